"""Algorithm 1: find an outlier and its nearest deliverable point, and draw the bounds back to that."""

from collections.abc import Callable

import numpy as np

from tieline.services.aggregation.paper.search.sets import Candidate, Projector
from tieline.shared.arrays import Floats
from tieline.shared.errors import ProofError

OUTLIER_MW = 1e-3  # half of the tolerance to which a schedule is delivered
# Bounds are drawn this share of their width past the nearest point. With none, the steps shrink without end.
MARGIN = 0.005
CLEARANCE = 0.02  # kept between the two sets: branching cannot tell touching from crossing in any fair time
# A search that is undecided after so many nodes gets more clearance, a few times; the last has no such limit.
SHORT_SEARCH_NODES, SHORT_SEARCHES = 200, 4
MOST_STEPS = 2_000
_CLIMBS = 8
_ON_BOUND = 1e-4  # as a share of its width

# Gives the direction in which an outlier lies, or None if none exists. It may be held to some nodes.
GlobalSearch = Callable[[int | None], Floats | None]


class Undecided(Exception):
    """A global search used up its nodes."""


def shrink(candidate: Candidate, projector: Projector, starts: Floats, search: GlobalSearch | None) -> int:
    """Returns the number of steps. Without `search`, outliers may remain that no start leads to."""
    steps, clearings = 0, 0
    while steps < MOST_STEPS:
        before = steps
        for direction in starts:
            while steps < MOST_STEPS and (pair := climb(candidate, projector, direction)):
                draw_back(candidate, *pair)
                steps += 1
        if steps > before:
            continue
        if search is None:
            return steps
        if not clearings:
            _draw_in(candidate, CLEARANCE)
            clearings = 1
        try:
            found = search(SHORT_SEARCH_NODES if clearings <= SHORT_SEARCHES else None)
        except Undecided:
            _draw_in(candidate, CLEARANCE)
            clearings += 1
            continue
        if found is None:
            return steps
        # If the local search cannot confirm the outlier, it lies within the solvers' tolerances.
        if pair := climb(candidate, projector, found):
            draw_back(candidate, *pair)
        _draw_in(candidate, MARGIN)
        starts, steps = np.vstack([found, starts]), steps + 1
    raise ProofError(f"outliers remain after {MOST_STEPS} steps of shrinking")


def _draw_in(candidate: Candidate, share: float) -> None:
    candidate.radius = (1 - share) * candidate.radius
    candidate.b = candidate.b - share * (candidate.b + np.roll(candidate.b, len(candidate.b) // 2)) / 2


def climb(candidate: Candidate, projector: Projector, direction: Floats) -> tuple[Floats, Floats] | None:
    """A local search: an outlier and its nearest point, or None. Each turn takes the two farther apart."""
    best, distance_mw = None, OUTLIER_MW / 2
    for _ in range(_CLIMBS):
        outlier = candidate.farthest(direction)
        direction = outlier - (nearest := projector.nearest(outlier))
        if (length_mw := float(np.linalg.norm(direction))) <= 1.02 * distance_mw:
            break
        best, distance_mw = (outlier, nearest), length_mw
    return best


def draw_back(candidate: Candidate, outlier: Floats, nearest: Floats) -> None:
    """b_j ← A_j · nearest and radius_t ← ‖E_t⁻¹ (nearest_t − e_t)‖, for the bounds that the outlier is on."""
    A, b, half = candidate.A, candidate.b, len(candidate.b) // 2
    width = b + np.roll(b, half)
    related = (b - A @ outlier <= _ON_BOUND * width + 1e-7) & (A @ (outlier - nearest) > OUTLIER_MW / 100)
    drawn = np.minimum(b, A @ nearest) - MARGIN * width
    candidate.b = np.where(related, np.maximum(drawn, b - width / 2), b)  # opposite bounds must not cross
    if len(candidate.e):
        radius, moved_mw = candidate.radius, np.abs(outlier - nearest).reshape(candidate.e.shape).max(axis=1)
        related = (candidate.gauge(outlier) >= (1 - _ON_BOUND) * radius) & (moved_mw > moved_mw.max() / 100)
        candidate.radius = np.where(
            related, (1 - MARGIN) * np.minimum(radius, candidate.gauge(nearest)), radius
        )
