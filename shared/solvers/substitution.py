"""A change of variables that takes unbounded columns out of a solved linear program, each with a tight row.

The row's value takes the column's place as a variable. So neither needs a row in the solver, and the basis
stays as it is. HiGHS's presolve would remove them too, but it discards the basis.
"""

import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.solvers.linear import largest_entries

MOST_STEPS = 4
MOST_NEW_ENTRIES = 10  # that one substitution may add, beyond those that it removes
LEAST_PIVOT = 1e-3  # of its row's largest entry: a smaller one would magnify the solver's errors


class Substitution:
    """x = step₁ · step₂ · … · u. Their product would be far denser than they are."""

    def __init__(self, tight: sp.csr_array, may_go: Mask) -> None:
        """`may_go` marks the columns that may be taken out."""
        self.row_in_place = np.full(len(may_go), -1)  # for each u: its row of `tight`, or −1 if it is its x
        self.rows_left, self.left = np.arange(tight.shape[0]), tight  # the other rows, over u
        self._steps: list[sp.csr_array] = []
        for _ in range(MOST_STEPS):
            rows, columns, pivots = pivot_pairs(self.left, may_go & (self.row_in_place < 0))
            if not len(rows):
                break
            self._steps.append(step := _solved_for(self.left[rows], columns, pivots))
            self.row_in_place[columns] = self.rows_left[rows]
            others = np.delete(np.arange(len(self.rows_left)), rows)
            self.rows_left, self.left = self.rows_left[others], self.left[others] @ step

    def over_u(self, over_x: sp.csr_array) -> sp.csr_array:
        for step in self._steps:
            over_x = over_x @ step
        return over_x

    def x(self, u: Floats) -> Floats:
        for step in reversed(self._steps):
            u = step @ u
        return u


def _solved_for(rows: sp.csr_array, columns: Indices, pivots: Floats) -> sp.csr_array:
    """The identity, but that each of `columns` follows from its row, whose value stands in its place."""
    size, counts = rows.shape[1], np.diff(rows.indptr)
    is_pivot = rows.indices == np.repeat(columns, counts)
    values = np.where(is_pivot, 1.0, -rows.data) / np.repeat(pivots, counts)
    place = np.arange(size)
    place[columns] = size + np.arange(len(columns))
    solved = sp.csr_array((values, rows.indices, rows.indptr), rows.shape)
    return sp.vstack([sp.eye_array(size, format="csr"), solved], format="csr")[place]


def pivot_pairs(matrix: sp.csr_array, may_go: Mask) -> tuple[Indices, Indices, Floats]:
    """Rows, columns and pivots. No row has an entry in another pair's column."""
    in_rows, largest = np.diff(matrix.indptr), largest_entries(matrix)
    entry = np.flatnonzero(may_go[matrix.indices])
    every_row, every_column = np.searchsorted(matrix.indptr, entry, "right") - 1, matrix.indices[entry]
    usable = np.abs(matrix.data[entry]) > LEAST_PIVOT * largest[every_row]
    row, column, pivot = every_row[usable], every_column[usable], matrix.data[entry[usable]]
    in_row, in_column = in_rows[row], np.bincount(every_column, minlength=len(may_go))[column]
    added = (in_row - 1) * (in_column - 1) - (in_row + in_column - 1)
    order = np.lexsort((in_row, added))[: np.count_nonzero(added <= MOST_NEW_ENTRIES)]
    for each in (row, column):
        order = order[np.sort(np.unique(each[order], return_index=True)[1])]
    # Of two pairs that touch, the later must wait. It need not wait for one that is waiting itself.
    pair_of_row, pair_of_column = np.full(len(in_rows), -1), np.full(len(may_go), -1)
    pair_of_row[row[order]] = pair_of_column[column[order]] = np.arange(len(order))
    touching = np.sort([pair_of_row[every_row], pair_of_column[every_column]], axis=0)
    earlier, later = touching[:, (touching[0] >= 0) & (touching[0] != touching[1])]
    is_open, is_chosen = np.ones(len(order), bool), np.zeros(len(order), bool)
    while is_open.any():
        is_chosen |= is_open & (np.bincount(later[is_open[earlier]], minlength=len(order)) == 0)
        is_open[is_chosen] = is_open[later[is_chosen[earlier]]] = False
    chosen = order[is_chosen]
    return row[chosen], column[chosen], pivot[chosen]
