"""What keeps the ramps and the running sums: ways and plans in a `hull`, and a row for each in a `blend`."""

from typing import Any

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.hull.patterns import Patterns
from tieline.services.aggregation.hull.publish import rounded_up, trimmed
from tieline.services.aggregation.hull.rows import NOISE_MW
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.offers.hull.message import (
    LEAST_SHARE,
    MOST_SHARE,
    WHOLE_RAMP,
    RunningSums,
    SparseRow,
    Ways,
)
from tieline.shared.tolerances import PROOF_TOLERANCE_MW

LINK_SCALE = 20_000  # a link's largest entry, as a whole number, lies between half of this and this
SUM_DECIMALS = 7  # rounding adds up over the day, and must stay below the proof's tolerance
ROOM_SHARE = 1 - 1e-6  # of a sum's room: rounding blurs its scale, which tells where the room is vast


def grouped_links(
    model: RegionModel, previous: Patterns | None, patterns: Patterns, plans: int
) -> dict[str, Any]:
    """`plans` is the most that any group has, so that no two groups' plans share a number."""
    rank = np.cumsum(np.bincount(patterns.mix, patterns.plan) > 0) - 1
    plan = np.where(patterns.plan > 0, patterns.plan + plans * rank[patterns.mix], 0)
    return {
        "ways": _ways(model, previous, patterns) if previous else [],
        "plan": plan.tolist() if plan.any() else [],
    }


def _ways(model: RegionModel, previous: Patterns, patterns: Patterns) -> list[Ways]:
    """A way's share is the most of any unit's ramp that the step between its two patterns takes."""
    ramps, found = model.ramps, []
    for mix in range(len(patterns.sizes)):
        own = np.flatnonzero(patterns.group[ramps.controls] == mix)
        old_mw, new_mw = (
            each.control_mw[np.ix_(np.r_[0, each.source[each.mix == mix]], ramps.controls[own])]
            for each in (previous, patterns)
        )
        for sign, ramp_mw in ((1.0, ramps.rise_mw), (-1.0, ramps.fall_mw)):
            step_mw = sign * (new_mw - old_mw[:, None]) - PROOF_TOLERANCE_MW / 4
            share = step_mw / np.maximum(ramp_mw[previous.slot, own], 1e-12)
            if (may_break := share.max(axis=(0, 1)) > 1).any():
                whole = np.ceil(WHOLE_RAMP * share[:, :, may_break].max(axis=2)).clip(LEAST_SHARE, MOST_SHARE)
                found.append(Ways.model_construct(mix=mix, share=whole.astype(int).tolist()))
    return found


def single_links(
    model: RegionModel, base: BasePoint, previous: Patterns | None, patterns: Patterns, seed: int
) -> tuple[dict[str, Any], list[tuple[int, float]]]:
    """With `Moves.link_hints`."""
    random = np.random.default_rng([seed, patterns.slot, 2])
    rows = _ramp_rows(model, previous, patterns, random) if previous else []
    fields = {"links": [row for row, _ in rows], "sums": _running_sums(model, base, patterns, seed)}
    return fields, [hint for _, hint in rows]


def _ramp_rows(
    model: RegionModel, previous: Patterns, patterns: Patterns, random: np.random.Generator
) -> list[tuple[SparseRow, tuple[int, float]]]:
    """One row for each ramp that could be exceeded, or two where rounding would cut the base point off."""
    ramps, units = model.ramps, model.ramps.controls
    before, now = (each.change_mw[:, units].toarray().T for each in (previous, patterns))
    rise_mw = np.hstack([-before, now])

    def most(rows: Floats) -> Floats:
        return previous.most(rows[:, : before.shape[1]]) + patterns.most(rows[:, before.shape[1] :])

    step_mw = (patterns.control_mw[0] - previous.control_mw[0])[units]
    room_mw = np.maximum(
        [ramps.rise_mw[previous.slot] - step_mw, ramps.fall_mw[previous.slot] + step_mw], 0.0
    )
    could_bind = np.array([most(rise_mw), most(-rise_mw)]) > room_mw + NOISE_MW
    scale = LINK_SCALE * random.uniform(0.5, 1.0, len(rise_mw)) / np.abs(rise_mw).max(axis=1, initial=1e-3)
    rise, room = rise_mw * scale[:, None], room_mw * scale
    nearest = np.round(rise)
    left = np.floor(10 * (room - np.array([most(rise - nearest), most(nearest - rise)]))) / 10
    two_sided = could_bind.all(axis=0) & (left > 0.99 * room).all(axis=0)

    rows = []
    for unit in np.flatnonzero(could_bind.any(axis=0)).tolist():
        if two_sided[unit]:
            side = int(random.integers(2))
            row = _sparse((1 - 2 * side) * nearest[unit], left[side, unit], -left[1 - side, unit])
            rows.append((row, (units[unit], (1 - 2 * side) / scale[unit])))
            continue
        for side in np.flatnonzero(could_bind[:, unit]).tolist():
            whole = rounded_up((1 - 2 * side) * rise[unit], NOISE_MW / 10 * scale[unit])
            row = _sparse(whole, round(room[side, unit], 4), None)
            rows.append((row, (units[unit], (1 - 2 * side) / scale[unit])))
    return [rows[position] for position in random.permutation(len(rows))]


def _sparse(whole: Floats, limit: float, lower: float | None) -> SparseRow:
    entries = whole[whole != 0].astype(int).tolist()
    return SparseRow(columns=np.flatnonzero(whole).tolist(), entries=entries, limit=limit, lower=lower)


def _running_sums(model: RegionModel, base: BasePoint, patterns: Patterns, seed: int) -> RunningSums | None:
    """In changes from the base point. Each has a random scale and place, the same in all slots."""
    sums, slot, random = model.sums, patterns.slot, np.random.default_rng([seed, 0, 2])
    if not sums.names:
        return None
    order, scale = random.permutation(len(sums.names)), random.uniform(1.0, 10.0, len(sums.names))
    at_base, change_mw = sums.values(base.operation.dispatch.control_mw)[slot], patterns.change_mw.toarray()
    step, now = (scale[:, None] * (rows @ change_mw.T)[order] for rows in (sums.step, sums.now))
    scale *= ROOM_SHARE
    return RunningSums(
        step=trimmed(step, SUM_DECIMALS),
        now=trimmed(now, SUM_DECIMALS) if sums.now.nnz else [],
        lower=trimmed(scale * np.minimum(sums.low[slot] - at_base, 0.0)[order], SUM_DECIMALS),
        upper=trimmed(scale * np.maximum(sums.high[slot] - at_base, 0.0)[order], SUM_DECIMALS),
    )
