"""Takes free columns out of a linear program, each with an equality that defines it.

A pivot costs as much as its program has rows, and half of a clearing's only define flows and angles. HiGHS's
presolve would remove them too, but it discards the basis. This keeps it: a free column stays basic.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.linear import AT_LOW, BASIC, Basis
from tieline.shared.solvers.problem import ConicProblem, Solution

MOST_NEW_ENTRIES = 10  # that one substitution may add, beyond those that it removes
LEAST_PIVOT = 1e-3  # of its row's largest entry: a smaller one would magnify the solver's errors


class _Pairs(NamedTuple):
    """Row i defines column i, and has no entry in another pair's column."""

    rows: Indices
    columns: Indices
    pivots: Floats


class Substitution:
    """x[taken] = offset + by_kept · x[kept], put into the other rows and the costs."""

    def __init__(self, problem: ConicProblem, basis: Basis) -> None:
        matrix, self._pairs = problem.matrix, _pairs(problem, basis)
        rows, columns, pivots = self._pairs
        self._kept_rows = np.delete(np.arange(matrix.shape[0]), rows)
        self._kept_columns = kept = np.delete(np.arange(matrix.shape[1]), columns)
        self._by_kept = sp.diags_array(-1 / pivots) @ matrix[rows][:, kept]
        self._offset, self._cost = problem.row_bounds[0, rows] / pivots, problem.cost[columns]
        others = matrix[self._kept_rows]
        self._by_taken = others[:, columns]
        self.smaller = replace(
            problem,
            cost=problem.cost[kept] + self._cost @ self._by_kept,
            column_bounds=problem.column_bounds[:, kept],
            matrix=others[:, kept] + self._by_taken @ self._by_kept,
            row_bounds=problem.row_bounds[:, self._kept_rows] - self._by_taken @ self._offset,
            basis=Basis(basis.columns[kept], basis.rows[self._kept_rows]),
        )

    def restored(self, found: Solution) -> Solution:
        """From the solution of `smaller`."""
        assert found.basis is not None
        rows, columns, pivots = self._pairs

        def of_columns(kept: np.ndarray, taken: Floats | int) -> np.ndarray:
            return _merged(self._kept_columns, kept, columns, taken)

        def of_rows(kept: np.ndarray, taken: Floats | int) -> np.ndarray:
            return _merged(self._kept_rows, kept, rows, taken)

        return replace(
            found,
            value=of_columns(found.value, self._offset + self._by_kept @ found.value),
            dual=of_rows(found.dual, (self._cost - found.dual @ self._by_taken) / pivots),
            basis=Basis(of_columns(found.basis.columns, BASIC), of_rows(found.basis.rows, AT_LOW)),
        )


def _merged(places: Indices, values: np.ndarray, other_places: Indices, others: Floats | int) -> np.ndarray:
    whole = np.empty(len(places) + len(other_places), values.dtype)
    whole[places], whole[other_places] = values, others
    return whole


def _pairs(problem: ConicProblem, basis: Basis) -> _Pairs:
    """Those that add the fewest entries come first."""
    matrix, (low, high) = problem.matrix, problem.row_bounds
    is_free = np.isinf(problem.column_bounds).all(axis=0) & (basis.columns == BASIC)
    defining = np.flatnonzero((low == high) & (basis.rows != BASIC))
    entries = matrix[defining].tocoo()
    largest = np.zeros(len(defining))
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    usable = is_free[entries.col] & (np.abs(entries.data) > LEAST_PIVOT * largest[entries.row])
    row, column, pivot = defining[entries.row[usable]], entries.col[usable], entries.data[usable]
    in_row, in_column = np.diff(matrix.indptr)[row], np.bincount(matrix.indices)[column]
    added = (in_row - 1) * (in_column - 1) - (in_row + in_column - 1)
    order = np.argsort(added, kind="stable")[: np.count_nonzero(added <= MOST_NEW_ENTRIES)]
    for each in (row, column):
        order = order[np.sort(np.unique(each[order], return_index=True)[1])]
    # Of two pairs that touch, the later must wait. It need not wait for one that is waiting itself.
    touching = matrix[row[order]][:, column[order]].tocoo()
    earlier, later = np.sort([touching.row, touching.col], axis=0)[:, touching.row != touching.col]
    is_open, is_chosen = np.ones(len(order), bool), np.zeros(len(order), bool)
    while is_open.any():
        is_chosen |= is_open & (np.bincount(later[is_open[earlier]], minlength=len(order)) == 0)
        is_open[is_chosen] = is_open[later[is_chosen[earlier]]] = False
    chosen = order[is_chosen]
    return _Pairs(row[chosen], column[chosen], pivot[chosen])
