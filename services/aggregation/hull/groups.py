"""Which controls share their weights. Each group has a mix of its own in every slot.

One mix for a large region is stiff: its samples never hold the very combination that the neighbours need.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.samples import Samples
from tieline.services.model.frame import DRIFT
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask

FEWEST_UNITS = 5  # in a group. Fewer would come close to publishing single units
IDLE_SHARE = 0.15  # of the groups, at most: for the units that no likely scenario moves
SAME_MW = 1e-3


def groups_of(
    model: RegionModel, base: BasePoint, samples: Samples, most: int, random: np.random.Generator
) -> list[Indices]:
    """Each group's controls. A store counts as one unit, whatever its controls."""
    in_sums = abs(model.sums.step) + abs(model.sums.now)
    unit = connected_components(sp.csr_array(in_sums.T @ in_sums), directed=False)[1]
    members = sp.csr_array((np.ones(model.size), (unit, np.arange(model.size))))
    is_free = ((model.high_mw - model.low_mw).max(axis=0) > SAME_MW) & ~_is_cut_off(model)
    is_free[model.ties] = False
    alone = np.r_[model.indices(DRIFT), model.voltages, model.loss_controls]  # these are no units
    singles = [np.array([control]) for control in alone if is_free[control]]
    is_free[alone] = False

    change_mw = (samples.control_mw - base.operation.dispatch.control_mw)[samples.is_likely]
    change_mw[..., model.inner] *= np.where(model.supply_sign < 0, -1.0, 1.0)
    movement = members @ (change_mw - change_mw.mean(axis=0)).reshape(-1, model.size).T
    free, moves = members @ is_free > 0, np.abs(movement).max(axis=1) > SAME_MW
    stores = free & (members @ in_sums.sum(axis=0) > 0)

    # Stores stay apart from other units, which their plans would hold back.
    kinds = [np.flatnonzero(kind) for kind in (stores, free & ~stores & moves, free & ~stores & ~moves)]
    stored, active, idle = _filled_up(kinds, np.abs(movement).mean(axis=1), most)
    found = _clusters(stored, movement[stored], most // 4)
    # The ties see an idle unit by the angles that it drives.
    place = members @ (model.periods[0].to_boundary * model.boundary.scale[:, None]).T
    found += _clusters(
        idle, place[idle] - place[free].sum(axis=0) / max(free.sum(), 1), int(IDLE_SHARE * most)
    )
    found += _clusters(active, movement[active], most - len(found))
    controls = [np.flatnonzero(np.isin(unit, units) & is_free) for units in found] + singles
    return [controls[number] for number in random.permutation(len(controls))]


def _is_cut_off(model: RegionModel) -> Mask:
    """The controls that feed only islands from which no line leads to a tie. They stay as they are."""
    feeds = sp.csr_array(np.vstack([period.balance for period in model.periods]) != 0).astype(float)
    part = connected_components(feeds.T @ feeds, directed=False)[1]
    return (feeds.sum(axis=0) > 0) & ~np.isin(part, part[model.ties])


def _filled_up(given: Sequence[Indices], activity: Floats, most: int) -> list[Indices]:
    """A kind with too few units takes the least active of the later kinds, or else joins the kind before."""
    kinds = [units[np.argsort(activity[units], kind="stable")] for units in given]
    for number in range(len(kinds)):
        for later in range(number + 1, len(kinds)):
            if len(kinds[number]):
                wanted = len(kinds[later]) if most < len(kinds) else max(FEWEST_UNITS - len(kinds[number]), 0)
                taken, kinds[later] = np.split(kinds[later], [wanted])
                kinds[number] = np.r_[kinds[number], taken]
        before = [earlier for earlier in range(number) if len(kinds[earlier])]
        if before and len(kinds[number]) < FEWEST_UNITS:
            kinds[before[-1]], kinds[number] = np.r_[kinds[before[-1]], kinds[number]], kinds[number][:0]
    return kinds


def _clusters(units: Indices, features: Floats, most: int) -> list[Indices]:
    """Orders the units so that those which are alike are neighbours, and cuts that into equal runs."""
    count = min(most, len(units) // FEWEST_UNITS)
    if count < 2:
        return [units] if len(units) else []
    directions = features / np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-12)
    distance = np.sqrt(np.maximum(2 - 2 * directions @ directions.T, 0.0))
    return np.array_split(units[leaves_list(linkage(squareform(distance, checks=False), "ward"))], count)
