"""A few shapes for a slot, and for each piece the one that gives it the most room.

A cheapest dispatch often sits on a line's limit. Its piece is then flat, and lies along that limit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from tieline.services.aggregation.hull.room import Room
from tieline.shared.arrays import Floats, Indices
from tieline.shared.tolerances import PROOF_TOLERANCE_MW

FEWEST_SHAPES, MOST_SHAPES = 5, 28  # in between, two more for every three loops; each costs size and time
MOST_ENTRIES = 28_000  # of a slot's shapes together, for the coordinator's memory
THIN = 1e-3  # of a large flow: less room than this counts as none
USUAL_LOOP = 0.15  # of a large flow: room far beyond this, on every loop at once, is of little more use
QUANTILE = 0.4  # of its pieces' room, that a shape is made for
TELLING_ROWS = 60  # those in which the pieces differ the most
REWEIGHTINGS = 5
PLAY_MW = PROOF_TOLERANCE_MW / 10  # so that rounding noise on a limit does not shrink a flat piece to nothing


@dataclass(frozen=True)
class Shapes:
    axes: list[Floats]  # each z × its axes, with zeros above the diagonal; the first has none
    chosen: Indices  # for each piece
    radius: Floats


def fit_shapes(room: Room) -> Shapes:
    """Pieces that lie near the same limits are clustered, and each cluster gets a shape made for it."""
    half = np.minimum(room.below, room.above)
    count, loops = len(half), room.rows.shape[1]
    enough, allowed = USUAL_LOOP * np.sqrt(loops), half + PLAY_MW / room.row_mw
    axes: list[Floats] = [np.zeros((loops, 0))]
    radii: list[Floats] = [np.zeros(count)]
    worths: list[Floats] = [np.full(count, THIN)]
    decimals = int(np.log10(room.row_mw.max(initial=1.0) * np.sqrt(loops + 1) / PLAY_MW)) + 1
    rows, half = _merged(room.rows, half)
    half = half[(half < THIN).sum(axis=1) < loops]  # the others sit in a corner
    most = min(FEWEST_SHAPES + 2 * loops // 3, MOST_SHAPES, 1 + 2 * MOST_ENTRIES // (loops**2 + 1))
    cluster = _clusters(half, enough, most)
    for number in np.unique(cluster):
        usual = np.sort(half[cluster == number], axis=0)[int(QUANTILE * (cluster == number).sum())]
        shape = _largest(rows, usual, room.farthest)
        lengths = np.linalg.norm(shape, axis=0)
        if shape.size:  # the same ellipsoid in half the numbers
            shape = np.linalg.qr(shape.T).R.T.round(decimals)
        width = np.linalg.norm(room.rows @ shape, axis=1)
        radius = (allowed / np.maximum(width, 1e-30)).min(axis=1, initial=4.0)
        radii.append(np.minimum(radius, room.farthest / lengths.max(initial=THIN)))
        worths.append((1 - 1 / (1 + np.outer(radii[-1], lengths / enough))).sum(axis=1))
        axes.append(shape)
    best = np.argmax(worths, axis=0)
    used, chosen = np.unique(np.r_[0, best], return_inverse=True)
    return Shapes([axes[number] for number in used], chosen[1:], np.array(radii)[best, np.arange(count)])


def _merged(rows: Floats, half: Floats) -> tuple[Floats, Floats]:
    """Of rows that point the same way, as those of parallel circuits do, only the nearest counts."""
    if not len(rows):
        return rows, half
    key = np.abs(rows @ np.random.default_rng(0).normal(size=rows.shape[1]))
    order = np.argsort(key, kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1.0) > 1e-10)
    return rows[order[starts]], np.minimum.reduceat(half[:, order], starts, axis=1)


def _clusters(half: Floats, enough: float, most: int) -> Indices:
    if len(half) < 2 or not half.size:
        return np.zeros(len(half), int)
    nearness = np.log(np.minimum(half / enough, 1.0) + 0.02)
    telling = np.argsort(-nearness.var(axis=0), kind="stable")[:TELLING_ROWS]
    return fcluster(linkage(nearness[:, telling], "ward"), most, "maxclust")


def _largest(rows: Floats, half: Floats, farthest: float) -> Floats:
    """Nearly the largest ellipsoid with |rows · z| ≤ half: the rows that it nears weigh more in each pass."""
    along, tight = np.eye(rows.shape[1]), half < THIN
    if tight.any():
        _, sizes, basis = np.linalg.svd(rows[tight])
        along = basis[(sizes > 1e-9).sum() :].T
    if not along.size:
        return along
    scaled = np.vstack([rows[~tight] @ along / half[~tight, None], np.eye(along.shape[1]) / farthest])
    weight = np.ones(len(scaled))
    for _ in range(REWEIGHTINGS):
        sizes, turn = np.linalg.eigh((scaled.T * weight) @ scaled)
        axes = turn / np.sqrt(np.maximum(sizes, 1e-14 * sizes.max()))
        reach = ((scaled @ axes) ** 2).sum(axis=1)
        weight = weight * reach + 1e-9
    axes = along @ axes / np.sqrt(reach.max())
    return axes[:, np.linalg.norm(axes, axis=0) > THIN]
