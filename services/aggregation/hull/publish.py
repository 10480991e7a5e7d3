"""Writes rows as they are published: merged, shuffled, scaled at random, and rounded to the safe side."""

from typing import Any, NamedTuple

import numpy as np

from tieline.services.aggregation.hull.rows import NOISE_MW, Domain, Rows
from tieline.shared.arrays import Floats, Indices

ROW_SCALE, FINEST_SCALE = 2_000, 1e8  # a row's largest entry, as a whole number: the least, and the most
NEARLY_FULL = 0.97  # a row of whose room some scenario uses this much is likely to bind
# Rounding tightens a row by half a step in each mix. The steps of all mixes together are at most so many MW
# in a likely row. In another they are this share of its room, times the square of what the scenarios leave.
FINE_MW, COARSE = 0.6, 0.08
LARGEST_ROOM = 1e9


class Published(NamedTuple):
    fields: dict[str, Any]
    # For each row that was given: which published one implies it, and what multiple of that it is.
    cover: Indices
    factor: Floats


def published_limits(domain: Domain, rows: Rows, fineness: float, random: np.random.Generator) -> Published:
    """Limits that no scenario comes near are merged, and get few digits. `fineness` divides each step."""
    likely = domain.use(rows) >= NEARLY_FULL
    others = rows[~likely]
    merged, implied_by = domain.merged(Rows(others.table / others.room[:, None], rows.patterns))
    cover, factor = np.cumsum(likely) - 1, np.where(likely, 1.0, rows.room)
    cover[~likely] = likely.sum() + implied_by
    order = random.permutation(likely.sum() + len(merged.room))
    rows, is_unlikely = (
        Rows(np.vstack([rows[likely].table, merged.table])[order], rows.patterns),
        order >= likely.sum(),
    )
    cover = np.argsort(order)[cover]

    by_exports = np.abs(rows.by_export * domain.farthest_mw).max(axis=1, initial=0.0) / 20
    largest = np.maximum(np.abs(rows.by_pattern).max(axis=1, initial=1e-3), by_exports)
    coarse_step = COARSE * rows.room * (1 - domain.use(rows).clip(0.0, NEARLY_FULL)) ** 2 / fineness
    step = np.where(is_unlikely, coarse_step, np.minimum(largest / ROW_SCALE, FINE_MW / fineness))
    step = np.max([step, largest / FINEST_SCALE, rows.room / LARGEST_ROOM], axis=0)
    scale = random.uniform(0.5, 1.0, len(step)) / step
    rows = Rows(rows.table * scale[:, None], rows.patterns)
    coarse = np.round(rows.by_export, 3)
    room = rows.room - np.abs(coarse - rows.by_export) @ domain.widest_mw
    is_coarse = is_unlikely & (room > 0.95 * rows.room)
    noise = np.where(is_unlikely, 0.0, NOISE_MW / 10 * scale)[:, None]
    fields = {
        "limit_by_pattern": rounded_up(rows.by_pattern, noise).astype(int).tolist(),
        "limit_by_export": trimmed(np.where(is_coarse[:, None], coarse, rows.by_export), 10),
        "limit": trimmed(np.floor(np.where(is_coarse, room, rows.room) * 1e4) / 1e4, 4),
    }
    return Published(fields, cover, factor / scale[cover])


def trimmed(values: Floats, decimals: int) -> list[Any]:
    return (np.round(values, decimals) + 0.0).tolist()


def rounded_up(entries: Floats, noise: Floats) -> Floats:
    """Since μ ≥ 0, that only tightens a row."""
    return np.ceil(np.where(np.abs(entries) < noise, 0.0, entries))
