"""How far the ties' flows may stray from each sampled dispatch while all else holds still."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from tieline.services.aggregation.hull.sampling import Witnesses
from tieline.services.model.dispatch import recourse_mw
from tieline.services.model.frame import DRIFT
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats

FARTHEST = 2.0  # in large flows on every tie at once: where no limit ends a piece, this does
UNTOUCHED = 1e-9  # MW on a row for each large flow: below this, it is rounding noise


@dataclass(frozen=True)
class Room:
    """Dispatch k stays within its limits under the loop flow z if −below[k] ≤ rows · z ≤ above[k].

    z counts in large flows, and must also keep ‖z‖ ≤ `farthest`.
    """

    to_boundary: Floats  # coordinates × z
    rows: Floats  # each of length one
    below: Floats
    above: Floats
    row_mw: Floats  # for each row, the MW that one unit of it stands for
    farthest: float


def room_for_loop_flows(model: RegionModel, witnesses: Witnesses, tie_reach_mw: Floats) -> Room:
    slot, control_mw, period = witnesses.slot, witnesses.control_mw, model.period_at(witnesses.slot)
    loops = _loops_mw(model, slot, tie_reach_mw)
    farthest, slots = FARTHEST * np.sqrt(max(len(loops), 1)), np.full(len(control_mw), slot)
    drift = model.columns[DRIFT]
    rows = [loops[:, drift].T]
    below, above = (
        [control_mw[:, drift] - model.low_mw[slot, drift]],
        [model.high_mw[slot, drift] - control_mw[:, drift]],
    )
    at, change = Points(period, control_mw, slots), Points(period, loops)
    for family in model.limits_at(slot):
        limits = model.limits[family]
        by_loop = limits.values(change).T
        length = np.linalg.norm(by_loop, axis=1)
        if (length > UNTOUCHED).any():
            values = limits.values_with(
                at, recourse_mw(model, family, control_mw, slots, witnesses.recourses)
            )
            low, high = limits.low[slot], limits.high[slot]
            near = np.minimum(high - values.max(axis=0), values.min(axis=0) - low) < farthest * length
            rows.append(by_loop[near])
            below.append(values[:, near] - low[near])
            above.append(high[near] - values[:, near])
    by_loop = np.vstack(rows)
    length = np.linalg.norm(by_loop, axis=1)
    kept = length > UNTOUCHED
    below_all, above_all = (
        np.maximum(np.hstack(side)[:, kept], 0.0) / length[kept] for side in (below, above)
    )
    return Room(
        period.to_boundary @ loops.T,
        by_loop[kept] / length[kept, None],
        below_all,
        above_all,
        length[kept],
        farthest,
    )


def _loops_mw(model: RegionModel, slot: int, tie_reach_mw: Floats) -> Floats:
    """A basis of the changes of the ties, and of parted islands' angles, that leave every equality alone."""
    reach_mw = np.zeros(model.size)
    reach_mw[model.ties], reach_mw[model.columns[DRIFT]] = tie_reach_mw, tie_reach_mw.mean()
    free = np.flatnonzero(reach_mw * (model.low_mw[slot] < model.high_mw[slot]))
    each = np.zeros((len(free), model.size))
    each[np.arange(len(free)), free] = reach_mw[free]
    change = Points(model.period_at(slot), each)
    families = [model.limits[family] for family in model.limits_at(slot)]
    equalities = np.hstack([limits.values(change, limits.equalities) for limits in families]).T
    equalities[np.abs(equalities) < 1e-6] = 0.0
    return null_space(equalities, 1e-9).T @ each if len(free) else each
