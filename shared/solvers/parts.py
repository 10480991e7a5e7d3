"""Solves a problem part by part. Columns that no row or cone joins are separate problems."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.executor import usable_cores
from tieline.shared.solvers.backends import solve_problem
from tieline.shared.solvers.linear import BASIC, Basis
from tieline.shared.solvers.problem import ConicProblem

THREAD_SAFE_SOLVERS = ("auto", "highs", "clarabel")  # the others are not known to be
FEWEST_COLUMNS_A_CALL = 100  # smaller parts are solved together: each call of a solver has a cost
FEWEST_COLUMNS_A_THREAD = 2_000  # a smaller part takes most of its time in Python, which has one thread
UNSOLVED = -1  # in place of a column's status in the basis


@dataclass
class Found:
    """The last solution of each part."""

    value: Floats = field(default_factory=lambda: np.zeros(0))
    dual: Floats = field(default_factory=lambda: np.zeros(0))
    cone_dual: Floats = field(default_factory=lambda: np.zeros(0))
    basis: Basis = field(default_factory=lambda: Basis(np.zeros(0, int), np.zeros(0, int)))
    stale: Mask = field(default_factory=lambda: np.zeros(0, bool))  # for each column: its part has changed
    inexactness: Floats = field(default_factory=lambda: np.zeros(0))  # for each column, that of its part
    part: Indices = field(default_factory=lambda: np.zeros(0, np.int32))  # for each column
    joined_rows: int = 0  # how many rows `part` has taken in

    def extend(self, columns: int, rows: int, cones: int = 0) -> None:
        """To so many in all."""
        self.value, self.dual = _extended(self.value, columns, 0.0), _extended(self.dual, rows, 0.0)
        self.cone_dual = _extended(self.cone_dual, cones, 0.0)
        self.basis = Basis(
            _extended(self.basis.columns, columns, UNSOLVED), _extended(self.basis.rows, rows, BASIC)
        )
        self.part = np.r_[self.part, np.arange(len(self.part), columns, dtype=np.int32)]
        self.stale = _extended(self.stale, columns, True)
        self.inexactness = _extended(self.inexactness, columns, 0.0)


class _Part(NamedTuple):
    columns: Indices
    rows: Indices
    cones: Indices


def solve_stale_parts(whole: ConicProblem, found: Found, solver: str) -> bool:
    """Brings `found` up to date. False if there is no solution. Any other ending than an optimum raises."""
    low, high = whole.row_bounds[:, np.diff(whole.matrix.indptr) == 0]
    if (low > 1e-7).any() or (high < -1e-7).any():  # a row with no entries belongs to no part
        return False
    parts = list(_stale_parts(whole, found))
    local = np.zeros(len(whole.cost), np.int32)  # each column's place in its own part
    for part in parts:
        local[part.columns] = np.arange(len(part.columns))

    def solve(part: _Part) -> bool:
        columns, rows, cones = part
        entries, statuses = whole.matrix[rows], found.basis.columns[columns]
        problem = ConicProblem(
            whole.cost[columns],
            whole.column_bounds[:, columns],
            sp.csr_array((entries.data, local[entries.indices], entries.indptr), (len(rows), len(columns))),
            whole.row_bounds[:, rows],
            [local[whole.cones[cone]] for cone in cones],
            None if UNSOLVED in statuses else Basis(statuses, found.basis.rows[rows]),
        )
        if (own := solve_problem(problem, solver)) is None:
            return False
        found.value[columns], found.dual[rows], found.cone_dual[cones] = own.value, own.dual, own.cone_dual
        if own.basis is not None:
            found.basis.columns[columns], found.basis.rows[rows] = own.basis
        found.stale[columns], found.inexactness[columns] = False, own.inexactness
        return True

    large = sum(len(part.columns) >= FEWEST_COLUMNS_A_THREAD for part in parts)
    if large < 2 or solver not in THREAD_SAFE_SOLVERS:
        return all(map(solve, parts))
    parts.sort(key=lambda part: -len(part.columns))
    with ThreadPoolExecutor(min(large, usable_cores())) as threads:
        return all(threads.map(solve, parts))


def _stale_parts(whole: ConicProblem, found: Found) -> Iterator[_Part]:
    _join_parts(whole, found)
    matrix, part = whole.matrix, found.part
    is_stale = np.bincount(part, found.stale) > 0
    width = np.bincount(part) * is_stale
    of_columns = np.where(is_stale, (np.cumsum(width) - width) // FEWEST_COLUMNS_A_CALL, -1)[part]
    of_rows, is_filled = np.full(matrix.shape[0], -1), np.diff(matrix.indptr) > 0
    of_rows[is_filled] = of_columns[matrix.indices[matrix.indptr[:-1][is_filled]]]
    call = np.r_[of_columns, of_rows, of_columns[[cone[0] for cone in whole.cones]]]
    order, first_cone = np.argsort(call, kind="stable"), len(part) + len(of_rows)
    for nodes in np.split(order, np.flatnonzero(np.diff(call[order])) + 1):
        if len(nodes) and call[nodes[0]] >= 0:
            columns, rows, cones = np.split(nodes, np.searchsorted(nodes, [len(part), first_cone]))
            yield _Part(columns, rows - len(part), cones - first_cone)


def _join_parts(whole: ConicProblem, found: Found) -> None:
    """By the new rows, and the cones."""
    starts, count = whole.matrix.indptr[found.joined_rows :], len(found.part)
    members = found.part[np.concatenate([whole.matrix.indices[starts[0] :], *whole.cones])]
    lengths = np.r_[np.diff(starts), [len(cone) for cone in whole.cones]].astype(int)
    firsts = (np.cumsum(lengths) - lengths)[lengths > 0]
    # Most rows lie within one part, and need only their first entry.
    is_kept = np.diff(members, prepend=-1) != 0
    is_kept[firsts] = True
    ends = np.r_[np.zeros(count, int), np.searchsorted(np.flatnonzero(is_kept), np.r_[firsts, len(members)])]
    # A graph whose nodes are the parts, and then those rows.
    graph = sp.csr_array((np.ones(ends[-1]), members[is_kept], ends), (len(ends) - 1,) * 2)
    found.part = connected_components(graph, directed=False)[1][found.part]
    found.joined_rows = whole.matrix.shape[0]


def _extended(values: np.ndarray, length: int, filler: float) -> np.ndarray:
    return np.concatenate([values, np.full(length - len(values), filler, values.dtype)])
