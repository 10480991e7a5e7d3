"""A problem as the method wants it: minimise cost · x with matrix · x = right, scaled to entries near one.

The columns that are at least zero come first, then those in cones, and then the free ones.
"""

import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Floats
from tieline.shared.solvers.interior.cells import NO_CELL, nearest_cells
from tieline.shared.solvers.interior.cones import Cones
from tieline.shared.solvers.problem import ConicProblem

SCALING_PASSES = 4


class EqualityForm:
    def __init__(self, problem: ConicProblem) -> None:
        """No column of a cone may have a bound, or be in another cone."""
        (rows, self._columns), (row_low, row_high) = problem.matrix.shape, problem.row_bounds
        # Each inequality gets a column that holds its value.
        open_rows = np.flatnonzero(row_low != row_high)
        matrix = sp.hstack([problem.matrix.tocsc(), -sp.eye_array(rows, format="csc")[:, open_rows]], "csc")
        low, high = np.hstack([problem.column_bounds, problem.row_bounds[:, open_rows]])
        # Each column is measured from a bound, and a second bound takes a row and a column for what is left.
        has_low, has_high = low > -np.inf, high < np.inf
        self._origin = np.where(has_low, low, np.where(has_high, high, 0.0))
        boxed = np.flatnonzero(has_low & has_high & (low < high))
        right = np.r_[
            np.where(row_low == row_high, row_low, 0.0) - matrix @ self._origin, (high - low)[boxed]
        ]
        boxes = [sp.eye_array(len(low), format="csr")[boxed].tocsc(), sp.eye_array(len(boxed), format="csc")]
        matrix = sp.block_array([[matrix, sp.csc_array((rows, len(boxed)))], boxes], format="csc")

        in_cones = np.concatenate([np.zeros(0, int), *problem.cones])
        signed = np.r_[np.flatnonzero((has_low | has_high) & (low < high)), len(low) + np.arange(len(boxed))]
        free = np.setdiff1d(np.flatnonzero(~has_low & ~has_high), in_cones)
        self._order = order = np.r_[signed, in_cones, free]
        self.signed, self.conic = slice(0, len(signed)), slice(len(signed), len(signed) + len(in_cones))
        self.free = slice(self.conic.stop, len(order))
        self.cones = Cones(np.array([len(cone) for cone in problem.cones], int))

        matrix = matrix[:, order]
        matrix.eliminate_zeros()
        self._rows = np.flatnonzero(np.bincount(matrix.indices))  # others have only fixed columns
        self._row_count, added = rows, len(open_rows) + len(boxed)
        self.matrix = self._with_full_cones(matrix[self._rows])
        self._column_scale = np.r_[np.where(has_high & ~has_low, -1.0, 1.0), np.ones(len(boxed))][order]
        self.matrix.data *= self._column_scale.repeat(np.diff(self.matrix.indptr))
        self.row_scale = np.ones(len(self._rows))
        for _ in range(SCALING_PASSES):
            self._scale()
        self.right = right[self._rows] * self.row_scale
        self.cost = np.pad(problem.cost, (0, added))[order] * self._column_scale
        cell = np.pad(problem.cell, (0, added), constant_values=NO_CELL)[order]
        self.cell = nearest_cells(self.matrix, cell)

    def _with_full_cones(self, matrix: sp.csc_array) -> sp.csc_array:
        """Each column of a cone gets an entry in every row of that cone, since the scaling mixes them."""
        own, cone = matrix[:, self.conic], self.cones.spread(np.arange(self.cones.count))
        members = sp.csr_array(
            (np.ones(len(cone)), cone, np.arange(len(cone) + 1)), (len(cone), self.cones.count)
        )
        touched = (abs(own) @ members).tocsc()
        full = touched[:, cone]
        self._column_of_entry = column = np.arange(len(cone)).repeat(np.diff(full.indptr))
        self._cone_row_of_entry = (touched.indptr[cone] - full.indptr[:-1])[column] + np.arange(full.nnz)
        if full.nnz:
            full.data = own[full.indices, column]
        return sp.hstack([matrix[:, self.signed], full, matrix[:, self.free]], "csc")

    def _scale(self) -> None:
        """One pass of Ruiz's equilibration. The columns of a cone share a factor."""
        matrix, lengths = self.matrix, np.diff(self.matrix.indptr)
        size, by_row, by_column = np.abs(matrix.data), np.zeros(matrix.shape[0]), np.ones(matrix.shape[1])
        np.maximum.at(by_row, matrix.indices, size)
        by_column[lengths > 0] = np.maximum.reduceat(size, matrix.indptr[:-1][lengths > 0])
        by_column[self.conic] = self.cones.spread(
            np.maximum.reduceat(by_column[self.conic], self.cones.heads)
        )
        by_row, by_column = by_row**-0.5, by_column**-0.5
        matrix.data *= by_row[matrix.indices] * by_column.repeat(lengths)
        self.row_scale *= by_row
        self._column_scale *= by_column

    def entries_times(self, factor: Floats, v: Floats) -> Floats:
        """Of the matrix, with each column times its factor, and each cone's also times 2·v·vᵀ − J."""
        starts = self.matrix.indptr
        entries = self.matrix.data * factor.repeat(np.diff(starts))
        own, column = entries[starts[self.conic.start] : starts[self.conic.stop]], self._column_of_entry
        along = np.bincount(self._cone_row_of_entry, own * v[column])[self._cone_row_of_entry]
        own[:] = 2 * along * v[column] - self.cones.sign[column] * own
        return entries

    def unscaled_costs(self, by_column: Floats) -> Floats:
        return by_column / self._column_scale

    def answer(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The problem's values, its rows' duals, and the duals of its cones' columns."""
        moved = np.bincount(self._order, x * self._column_scale, self._columns)[: self._columns]
        dual = np.bincount(self._rows, y * self.row_scale, self._row_count)[: self._row_count]
        return self._origin[: self._columns] + moved, dual.astype(float), self.unscaled_costs(z)[self.conic]
