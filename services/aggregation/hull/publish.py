"""Writes rows as they are published: merged, shuffled, scaled at random, and rounded to the safe side."""

from typing import Any, NamedTuple

import numpy as np

from tieline.services.aggregation.hull.rows import NOISE_MW, Domain, Rows
from tieline.shared.arrays import Floats, Indices

ROW_SCALE = 20_000  # a row's largest entry, as a whole number, lies between half of this and this
COARSE = 0.02  # the step of an unlikely row's entries, as a part of its room, times the number of mixes
LARGEST_ROOM = 1e9


class Published(NamedTuple):
    fields: dict[str, Any]
    # For each row that was given: which published one implies it, and what multiple of that it is.
    cover: Indices
    factor: Floats


def published_limits(domain: Domain, rows: Rows, mixes: int, random: np.random.Generator) -> Published:
    """Limits that no scenario comes near are merged, and get few digits."""
    likely = domain.are_likely(rows)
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

    floor = np.abs(rows.by_export * domain.farthest_mw).max(axis=1, initial=0.0) / 20
    floor = np.maximum(
        floor, rows.room * ROW_SCALE * np.where(is_unlikely, COARSE / max(mixes, 10), 1 / LARGEST_ROOM)
    )
    scale = random_scale(rows.by_pattern, floor, random)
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


def random_scale(entries: Floats, floor: Floats | float, random: np.random.Generator) -> Floats:
    largest = np.maximum(np.abs(entries).max(axis=1, initial=1e-3), floor)
    return ROW_SCALE * random.uniform(0.5, 1.0, len(largest)) / largest


def rounded_up(entries: Floats, noise: Floats) -> Floats:
    """Since μ ≥ 0, that only tightens a row."""
    return np.ceil(np.where(np.abs(entries) < noise, 0.0, entries))
