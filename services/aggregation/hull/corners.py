"""Chooses few of many points, so that the others are nearly mixes of them."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from tieline.services.aggregation.hull.groups import SAME_MW
from tieline.shared.arrays import Floats, Indices

FEWEST_A_GROUP = 3  # however small its units are


class Corners(NamedTuple):
    rows: Indices
    weights: Floats  # points × those rows: a mix that comes near to each


class _Hull:
    """Of some rows of one group's points. It starts with the first."""

    def __init__(self, points: Floats, rows: Indices, worth: Floats) -> None:
        change = points[rows] - points[rows[0]]
        key = np.round(change / SAME_MW) @ np.sqrt(np.arange(2, change.shape[1] + 2) + np.pi)
        _, first, self._twin = np.unique(key, True, True)
        self.rows, self._first, self._size = rows, first, max(np.abs(change).max(), SAME_MW)
        # The last entry makes the weights sum to one.
        self._lifted = np.column_stack([change[first] / self._size, np.full(len(first), 3.0)])
        self.worth = np.zeros(len(first))
        np.maximum.at(self.worth, self._twin, worth[rows])
        self.kept = [int(self._twin[0])]
        self._corners = self._lifted[self.kept].T
        self.distance_mw = np.linalg.norm(change[first], axis=1)  # at most
        self._nearest: list[Floats] = [np.ones(1)] * len(first)

    def is_measured(self, point: int) -> bool:
        return len(self._nearest[point]) == len(self.kept)

    def measure(self, point: int) -> None:
        self._nearest[point], missed = nnls(self._corners, self._lifted[point], maxiter=100 * len(self.kept))
        self.distance_mw[point] = missed * self._size

    def keep(self, point: int) -> None:
        self._nearest[point] = np.eye(1, len(self.kept) + 1, len(self.kept))[0]
        self.kept.append(point)
        self._corners = np.ascontiguousarray(self._lifted[self.kept].T)

    def corners(self, count: int, with_first: bool) -> Corners:
        weights = np.zeros((len(self._first), len(self.kept)))
        for row, nearest in zip(weights, self._nearest, strict=True):
            row[: len(nearest)] = nearest
        every = np.zeros((count, len(self.kept)))
        every[self.rows] = weights[self._twin]
        first = int(not with_first)
        return Corners(self.rows[self._first[self.kept[first:]]], every[:, first:])


def choose_corners(
    points: Sequence[Floats], plans: Sequence[Indices], worth: Floats, most: int
) -> list[Corners]:
    """For each group. The point farthest from its group's hull comes next, by its distance times its worth.

    A plan keeps its weight all day, so each has a hull of its own. The very first point needs no weight.
    """
    by_group = [
        [_Hull(own, np.flatnonzero(plan == number), worth) for number in np.unique(plan)]
        for own, plan in zip(points, plans, strict=True)
    ]
    hulls = [hull for group in by_group for hull in group]

    def entry(number: int, point: int) -> tuple[bool, float, int, int]:
        hull = hulls[number]
        return len(hull.kept) > FEWEST_A_GROUP, -hull.distance_mw[point] * hull.worth[point], number, point

    # A hull only grows, so a distance that was measured earlier is a bound.
    waiting = [
        entry(number, point)
        for number, hull in enumerate(hulls)
        for point in np.flatnonzero(hull.distance_mw > SAME_MW).tolist()
    ]
    heapq.heapify(waiting)
    while waiting and (most > 0 or not waiting[0][0]):
        had_enough, _, number, point = heapq.heappop(waiting)
        hull = hulls[number]
        if had_enough == (len(hull.kept) > FEWEST_A_GROUP):
            if hull.is_measured(point):
                hull.keep(point)
                most -= 1
                continue
            hull.measure(point)
        if hull.distance_mw[point] > SAME_MW:
            heapq.heappush(waiting, entry(number, point))
    found = []
    for group in by_group:
        parts = [hull.corners(len(worth), with_first=hull is not group[0]) for hull in group]
        found.append(Corners(np.concatenate([p.rows for p in parts]), np.hstack([p.weights for p in parts])))
    return found
