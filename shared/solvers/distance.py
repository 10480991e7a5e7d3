"""Holds columns of a linear program at a target, or draws them toward it."""

import numpy as np
from numpy.typing import ArrayLike

from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term


class DistancePenalty:
    """columns = target + Σ rises − Σ falls, with a convex, piecewise linear penalty on the distance."""

    def __init__(self, program: Program, columns: Indices, segments: int = 1) -> None:
        self._program, self._columns = program, columns
        self._steps = program.add_columns((2, *columns.shape, segments), 0.0, 0.0)
        rises, falls = self._steps.reshape(2, columns.size, segments)
        terms: list[Term] = [(1.0, columns.reshape(-1, 1)), (-1.0, rises), (1.0, falls)]
        self._rows = program.add_rows(columns.size, terms, 0.0, 0.0).reshape(columns.shape)

    def aim(self, target: Floats) -> None:
        self._program.set_row_bounds(self._rows, target, target)

    def shape(self, width: ArrayLike, slope: ArrayLike) -> None:
        """The width and the penalty of each segment, nearest first, along the last axis."""
        self._program.set_bounds(self._steps, 0.0, width)
        self._program.set_cost(self._steps, slope)

    def shape_quadratic(self, stiffness: ArrayLike, nearest: float, farthest: float) -> None:
        """Chords of ½ · stiffness · distance², with corners in geometric steps between two distances."""
        segments = self._steps.shape[-1]
        ends = nearest * (farthest / nearest) ** (np.arange(segments) / (segments - 1))
        width = ends - np.append(0.0, ends[:-1])
        self.shape(np.append(width[:-1], np.inf), np.multiply.outer(stiffness, ends - width / 2))

    def distance(self) -> Floats:
        """Signed, from the target."""
        rises, falls = self._program.value[self._steps].sum(axis=-1)
        return rises - falls

    def gradient(self) -> Floats:
        """Of the optimum, with respect to the target."""
        return self._program.dual[self._rows]
