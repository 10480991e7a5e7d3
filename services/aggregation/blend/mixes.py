"""Splits a slot's samples into separate mixes, each over a group of units that tend to move together.

One mix for a large region is stiff: it cannot change from slot to slot without breaking some unit's ramp.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage, to_tree
from scipy.optimize import nnls

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.blend.merit_order import merit_order_mw
from tieline.services.aggregation.samples import Samples
from tieline.services.model.dispatch import recourse_mw
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask

FEWEST_UNITS_A_MIX = 5  # a mix of fewer would come close to publishing single units
MOST_CONTROLS_ORDERED = 800  # the best order of the leaves takes cubic time
SAME_MW = 1e-3
NEARLY_A_MIX = 0.08  # of a sample's distance from the base point, once a mix has many


@dataclass(frozen=True)
class Mixes:
    """One column of the offer for each row of `source`, mix after mix. The base point is in every mix."""

    slot: int
    control_mw: Floats  # the base point, then every scenario, then some by merit order
    recourse_mw: Callable[[int], Floats]  # of a family of limits, for each of those rows
    sizes: list[int]  # columns in each mix
    source: Indices  # for each column, its row of `control_mw`
    members: Mask  # columns × controls: those that the column's mix moves
    weights: Floats  # scenarios × columns: the mix that comes nearest to each scenario

    @property
    def mix(self) -> Indices:
        """For each column."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def change(self, by_control: Floats, controls: Indices | slice = slice(None)) -> Floats:
        """Of any quantity that each of `controls` has in each row of `control_mw`: columns × those."""
        return (by_control[self.source] - by_control[0]) * self.members[:, controls]

    def most(self, by_column: Floats) -> Floats:
        """The largest sum that the weights can make of each row of `by_column`."""
        if not self.sizes:
            return np.zeros(len(by_column))
        starts = np.cumsum([0, *self.sizes[:-1]])
        return np.maximum(np.maximum.reduceat(by_column, starts, axis=1), 0.0).sum(axis=1)


def mixes_of(
    model: RegionModel,
    base: BasePoint,
    samples: Samples,
    slot: int,
    balanced: Mask,
    most: int,
    random: np.random.Generator,
) -> Mixes:
    """The `balanced` controls stay in one mix, as do those whose recourse must balance."""
    sampled_mw = np.vstack([base.operation.dispatch.control_mw[slot], samples.control_mw[:, slot]])
    known = [base.operation.dispatch.recourses, *samples.recourses]

    def sampled_recourse_mw(family: int) -> Floats:
        return recourse_mw(model, family, sampled_mw, np.full(len(sampled_mw), slot), known)

    together, pinned, recourse_key = balanced.copy(), np.zeros(model.size, bool), np.zeros(len(sampled_mw))
    for family in model.limits_at(slot):
        limits = model.limits[family]
        if limits.recourse is not None and limits.needs_search:
            amount_mw, controls = sampled_recourse_mw(family), limits.recourse.controls
            together[controls] |= amount_mw.any(axis=0)
            pinned[controls] |= limits.recourse.low_mw[slot] > model.low_mw[slot, controls]
            pinned[controls] |= limits.recourse.high_mw[slot] < model.high_mw[slot, controls]
            recourse_key += amount_mw @ random.normal(size=amount_mw.shape[1])
    # In these further rows, all that a searched recourse involves stays as at the base point.
    further_mw = np.where(together | pinned, sampled_mw[0], merit_order_mw(model, base, slot, sampled_mw))
    control_mw, like = (
        np.vstack([sampled_mw, further_mw]),
        np.pad(np.arange(len(sampled_mw)), (0, len(further_mw))),
    )
    groups, recourse_key = _groups(model, control_mw, together, most), recourse_key[like]

    def recourse_of(family: int) -> Floats:
        if model.limits[family].needs_search:
            return sampled_recourse_mw(family)[like]
        return model.limits[family].guess(control_mw, np.full(len(control_mw), slot))

    sources, members, weights = [np.zeros(0, int)], [np.zeros((0, model.size), bool)], [sampled_mw[1:, :0]]
    own_cost = model.costs.per_hour(control_mw, slot)
    for position in random.permutation(len(groups)):
        group = groups[position]
        cost, total_mw = ((each[:, group] - each[0, group]).sum(axis=1) for each in (own_cost, control_mw))
        # Only the cost that the total output does not explain tells samples apart.
        cost = (
            10
            * (cost - total_mw * (cost @ total_mw) / (total_mw @ total_mw + 1e-9))
            / model.high_price_per_mwh
        )
        corners, nearest = _corners(
            np.column_stack([control_mw[:, group], cost, recourse_key * together[group[0]]])
        )
        if len(corners):
            order = random.permutation(len(corners))  # their order says nothing of the scenarios
            sources.append(corners[order])
            weights.append(nearest[1 : len(sampled_mw), order])
            members.append(np.tile(np.isin(np.arange(model.size), group), (len(corners), 1)))
    sizes = [len(source) for source in sources[1:]]
    return Mixes(
        slot, control_mw, recourse_of, sizes, np.concatenate(sources), np.vstack(members), np.hstack(weights)
    )


def _groups(model: RegionModel, control_mw: Floats, together: Mask, most: int) -> list[Indices]:
    """Controls in running sums get mixes of their own: the sums would hold back any others with them."""
    moving = np.zeros(model.size, bool)
    moving[model.inner] = np.ptp(control_mw[:, model.inner], axis=0) > SAME_MW
    summed = np.isin(np.arange(model.size), model.sums.controls) & moving & ~together & (most > 1)
    groups = _cluster(control_mw, np.flatnonzero(moving & ~together & ~summed), most - int(together.any()))
    if together.any():
        too_few = len(groups) == 1 and min(len(groups[0]), (moving & together).sum()) < FEWEST_UNITS_A_MIX
        if too_few or most == 1:
            together[np.concatenate([np.zeros(0, int), *groups])], groups = True, []
        groups.append(np.flatnonzero(together))
    return groups + _cluster(control_mw, np.flatnonzero(summed), most)


def _corners(points: Floats) -> tuple[Indices, Floats]:
    """The points, other than the first, that are not (nearly) a mix of the first and the others returned.

    With them come the weights that make each point of them.
    """
    change = points - points[0]
    if not (size := np.abs(change).max()) > SAME_MW:
        return np.zeros(0, int), change[:, :0]
    _, distinct, twin = np.unique(np.round(change / SAME_MW) + 0.0, True, True, axis=0)
    lifted = np.column_stack([change / size, np.ones(len(points))])  # the last entry makes weights sum to one
    kept, weights = [0], np.zeros((len(points), len(points) + 1))
    farthest_first = np.argsort(-np.linalg.norm(change[distinct] - change.mean(axis=0), axis=1))
    for point in distinct[farthest_first].tolist():
        tolerance = NEARLY_A_MIX * min(1.0, len(kept) / 24) ** 2 * np.linalg.norm(lifted[point, :-1]) + 1e-9
        nearest, missed = nnls(lifted[kept].T, lifted[point], maxiter=100 * len(kept))
        if missed > tolerance:
            weights[point, len(kept)] = 1.0
            kept.append(point)
        else:
            weights[point, : len(kept)] = nearest
    return np.array(kept[1:], int), weights[distinct[twin], 1 : len(kept)]


def _cluster(control_mw: Floats, controls: Indices, most: int) -> list[Indices]:
    """Orders the controls so that those which move alike are neighbours, and cuts that into equal runs."""
    count = min(most, len(controls) // FEWEST_UNITS_A_MIX)
    if count < 2:
        return [controls] if len(controls) else []
    movement = control_mw[:, controls] - control_mw[:, controls].mean(axis=0)
    directions = (movement / np.linalg.norm(movement, axis=0)).T
    order = to_tree(
        linkage(directions, "ward", optimal_ordering=len(controls) <= MOST_CONTROLS_ORDERED)
    ).pre_order()
    return np.array_split(controls[order], count)
