"""The convex hull of some points, which may be flat."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, QhullError

from tieline.shared.arrays import Floats

FACETS_UP_TO = 5  # dimensions; beyond these a hull has too many facets to list
FLAT_MW = 1e-5


class Hull:
    """Within the points' affine hull: normals · x ≤ limits, with normals of length one."""

    def __init__(self, points: Floats) -> None:
        self._points, self.middle = points, points.mean(axis=0)
        _, sizes, basis = np.linalg.svd(points - self.middle, full_matrices=False)
        kept = sizes > FLAT_MW * np.sqrt(len(points))
        self.basis, self.rank = basis[kept], int(kept.sum())
        self.whitening = self.basis / sizes[kept, None]

    @cached_property
    def _facets(self) -> tuple[Floats, Floats]:
        white = (self._points - self.middle) @ self.whitening.T
        if self.rank < 2:
            ends = [white.argmax(), white.argmin()] if self.rank else [0]
            return self._points[ends], np.vstack([self.basis, -self.basis])
        try:
            hull = ConvexHull(white)
        except QhullError:  # many points share each facet
            hull = ConvexHull(white, qhull_options="QJ")
        distinct = np.unique(hull.equations.round(7), axis=0, return_index=True)[1]
        normals = hull.equations[distinct, :-1] @ self.whitening
        return self._points[hull.vertices], normals / np.linalg.norm(normals, axis=1, keepdims=True)

    @property
    def vertices(self) -> Floats:
        return self._facets[0]

    @property
    def normals(self) -> Floats:
        return self._facets[1]

    @cached_property
    def limits(self) -> Floats:
        return (self.vertices @ self.normals.T).max(axis=0)

    def holds(self, points: Floats, tolerance: float) -> NDArray[np.bool_]:
        """For each point, whether it lies in the hull."""
        offsets = points - self.middle
        inside = np.linalg.norm(offsets - offsets @ self.basis.T @ self.basis, axis=1) <= tolerance
        for first in range(0, len(self.normals), 128):
            facets, rows = slice(first, first + 128), np.flatnonzero(inside)
            inside[rows] = (points[rows] @ self.normals[facets].T <= self.limits[facets] + tolerance).all(
                axis=1
            )
        return inside
