"""Which controls an outlook shows only as a sum."""

import numpy as np

from tieline.services.aggregation.hull.groups import FEWEST_UNITS, SAME_MW
from tieline.services.commitment.fleet import Fleet
from tieline.services.commitment.plans import Plans
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask

MOST_GROUPS = 8  # of each kind
HEAVY_SHARE = 0.2  # of the fleet's greatest lump


def is_heavy(fleet: Fleet) -> Mask:
    """For each unit: whether it matters that it cannot half run."""
    lump = _lump(fleet)
    return lump > HEAVY_SHARE * max(lump.max(), 0.0)


def _lump(fleet: Fleet) -> Floats:
    """What it costs to start, to run for an hour at the minimum, and to stop."""
    return (fleet.start_cost + fleet.stop_cost + fleet.costs.per_hour(fleet.low_mw)).max(axis=0)


def groups_of(model: RegionModel, fleet: Fleet, plans: Plans) -> list[Indices]:
    """Heavy units, the heaviest first; the stores; light units; and the rest, by where they lie.

    Each has five units or more, if there are so many. A zone's losses, which are no unit, stand alone.
    """
    is_free = (model.high_mw - model.low_mw).max(axis=0) > SAME_MW
    is_free[model.ties] = is_free[model.loss_controls] = False
    switched = fleet.controls[np.argsort(-_lump(fleet), kind="stable")]
    heavy, light = np.split(switched, [is_heavy(fleet).sum()])
    stored = np.setdiff1d(np.intersect1d(model.sums.controls, np.flatnonzero(is_free)), switched)
    others = np.setdiff1d(np.flatnonzero(is_free), np.r_[switched, stored])
    others = others[np.argsort(np.ptp(plans.control_mw, axis=0).mean(axis=0)[others], kind="stable")]
    stores = len(model.data.stores) + len(np.intersect1d(stored, model.indices(OUTPUT)))

    groups: list[Indices] = []
    sizes: list[int] = []

    def add(controls: Indices, units: int, most: int = MOST_GROUPS) -> None:
        if sizes and min(units, sizes[-1]) < FEWEST_UNITS:
            groups[-1], sizes[-1] = np.r_[groups[-1], controls], sizes[-1] + units
        elif len(controls):
            count = max(min(units // FEWEST_UNITS, most), 1)
            groups.extend(np.array_split(controls, count))
            sizes.extend([units // count] * count)

    def topped_up(controls: Indices, units: int) -> tuple[Indices, int]:
        """With the least active of the others."""
        nonlocal others
        taken, others = np.split(others, [max(FEWEST_UNITS - units, 0) * bool(len(controls))])
        return np.r_[controls, taken], units + len(taken)

    add(*topped_up(heavy, len(heavy)))
    add(*topped_up(stored, stores), most=1)
    add(*topped_up(light, len(light)))
    place = (model.periods[0].to_boundary * model.boundary.scale[:, None]).sum(axis=0)
    add(others[np.argsort(place[others], kind="stable")], len(others))
    return groups + [np.array([control]) for control in model.loss_controls]
