"""Writes rows as they are published: shuffled, scaled at random, and rounded to the safe side."""

from typing import Any

import numpy as np

from tieline.services.aggregation.blend.mixes import Mixes
from tieline.services.aggregation.blend.rows import NOISE_MW, Domain, Rows
from tieline.services.aggregation.scenarios import trade_reach_mw
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.offers.registry import SparseRow

ROW_SCALE = 4_000  # a row's largest entry, as a whole number, lies between half of this and this
COARSE = 0.004  # the step of an unlikely row's entries, as a part of its room


def limit_fields(
    model: RegionModel, domain: Domain, rows: Rows, random: np.random.Generator
) -> dict[str, Any]:
    """Limits that no scenario comes near are merged, and get few digits."""
    is_likely = domain.are_likely(rows)
    table = np.vstack([rows[is_likely].table, domain.merged(rows[~is_likely]).table])
    order = random.permutation(len(table))
    rows, is_unlikely = Rows(table[order], rows.patterns), order >= is_likely.sum()

    floor = np.abs(rows.by_export * trade_reach_mw(model)).max(axis=1, initial=0.0) / 10
    scale = _scale(rows.by_pattern, np.maximum(floor, is_unlikely * rows.room * ROW_SCALE * COARSE), random)
    rows = Rows(rows.table * scale[:, None], rows.patterns)
    farthest_mw = np.abs(domain.export_change_mw).max(axis=0)
    coarse = np.where(np.isfinite(farthest_mw), np.round(rows.by_export, 3), rows.by_export)
    room = rows.room - np.abs(coarse - rows.by_export) @ np.nan_to_num(farthest_mw, posinf=0.0)
    is_coarse = is_unlikely & (room > 0.95 * rows.room)
    noise = np.where(is_unlikely, 1e-9, NOISE_MW * scale)[:, None]
    return {
        "limit_by_pattern": _rounded_up(rows.by_pattern, noise).astype(int).tolist(),
        "limit_by_export": trimmed(np.where(is_coarse[:, None], coarse, rows.by_export), 8),
        "limit": trimmed(np.where(is_coarse, np.floor(room), rows.room), 4),
    }


def links(model: RegionModel, previous: Mixes, mixes: Mixes, random: np.random.Generator) -> list[SparseRow]:
    """One row for each ramp that could be exceeded, or two where rounding would cut the base point off."""
    ramps, units = model.ramps, model.ramps.controls
    before, now = (each.change(each.control_mw)[:, units].T for each in (previous, mixes))
    rise_mw = np.hstack([-before, now])

    def most(rows: Floats) -> Floats:
        return previous.most(rows[:, : before.shape[1]]) + mixes.most(rows[:, before.shape[1] :])

    step_mw = (mixes.control_mw[0] - previous.control_mw[0])[units]
    room_mw = np.maximum(
        [ramps.rise_mw[previous.slot] - step_mw, ramps.fall_mw[previous.slot] + step_mw], 0.0
    )
    could_bind = np.array([most(rise_mw), most(-rise_mw)]) > room_mw + NOISE_MW
    scale = _scale(rise_mw, 0.0, random)
    rise, room = rise_mw * scale[:, None], room_mw * scale
    nearest = np.round(rise)
    left = np.floor(10 * (room - np.array([most(rise - nearest), most(nearest - rise)]))) / 10
    two_sided = could_bind.all(axis=0) & (left > 0.99 * room).all(axis=0)

    rows = []
    for unit in np.flatnonzero(could_bind.any(axis=0)).tolist():
        if two_sided[unit]:
            side = int(random.integers(2))
            rows.append(_sparse((1 - 2 * side) * nearest[unit], left[side, unit], -left[1 - side, unit]))
            continue
        for side in np.flatnonzero(could_bind[:, unit]).tolist():
            whole = _rounded_up((1 - 2 * side) * rise[unit], NOISE_MW * scale[unit])
            rows.append(_sparse(whole, round(room[side, unit], 4), None))
    return [rows[position] for position in random.permutation(len(rows))]


def trimmed(values: Floats, decimals: int) -> list[Any]:
    return (np.round(values, decimals) + 0.0).tolist()


def _scale(entries: Floats, floor: Floats | float, random: np.random.Generator) -> Floats:
    largest = np.maximum(np.abs(entries).max(axis=1, initial=1e-3), floor)
    return ROW_SCALE * random.uniform(0.5, 1.0, len(largest)) / largest


def _rounded_up(entries: Floats, noise: Floats) -> Floats:
    """Since μ ≥ 0, that only tightens a row."""
    return np.ceil(np.where(np.abs(entries) < noise, 0.0, entries))


def _sparse(whole: Floats, limit: float, lower: float | None) -> SparseRow:
    entries = whole[whole != 0].astype(int).tolist()
    return SparseRow(columns=np.flatnonzero(whole).tolist(), entries=entries, limit=limit, lower=lower)
