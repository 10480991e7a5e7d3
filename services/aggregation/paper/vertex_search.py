"""Finds the vertices of a polytope that is known only by its farthest point in any direction.

This is progressive vertex enumeration: push out each facet of the hull so far, until none moves.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from tieline.shared.arrays import Floats
from tieline.shared.offers.point_hull import FACETS_UP_TO, Hull

SAME_MW = 1e-4

Farthest = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Vertices:
    points: Floats
    exact: bool  # False: they all lie in the polytope, but their hull is only a part of it


def search_vertices(farthest: Farthest, size: int, most: int, random: np.random.Generator) -> Vertices:
    """Stops near `most` points. Past `FACETS_UP_TO` dimensions the directions are random."""
    points = _spanning_points(farthest, size)
    confirmed: set[bytes] = set()
    while True:
        hull = Hull(np.array(points))
        if hull.rank > FACETS_UP_TO:
            directions = random.normal(size=(max(most - len(points), 0), hull.rank)) @ hull.whitening
            return Vertices(np.array([*points, *map(farthest, directions)]), False)
        points, known = list(hull.vertices), len(hull.vertices)
        for facet in random.permutation(np.c_[hull.normals, hull.limits]):
            if (key := (facet.round(7) + 0.0).tobytes()) in confirmed:
                continue
            if len(points) >= most:
                return Vertices(np.array(points), False)
            normal, limit = facet[:-1], facet[-1] + SAME_MW
            if (np.array(points[known:]).reshape(-1, size) @ normal > limit).any():
                continue  # a point of this pass has already broken through it
            if normal @ (point := farthest(normal)) > limit:
                points.append(point)
            else:
                confirmed.add(key)
        if len(points) == known:
            return Vertices(np.array(points), True)


def _spanning_points(farthest: Farthest, size: int) -> list[Floats]:
    """Points whose affine hull is the polytope's."""
    points, settled = [farthest(np.zeros(size))], np.zeros((0, size))
    for _ in range(size):
        direction = null_space(settled)[:, 0] if len(settled) else np.eye(size)[0]
        ends = [farthest(direction), farthest(-direction)]
        step = ends[0] - ends[1]
        if direction @ step > SAME_MW:
            points += ends
            direction = step / np.linalg.norm(step)
        settled = np.vstack([settled, direction])
    return points
