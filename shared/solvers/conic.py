"""A linear program with second-order cones, built as a `LinearProgram` is, and solved in parts.

Columns that no row or cone joins are separate problems, and only those that have changed are solved again.
Until a ramp joins them the slots of a clearing are such parts, which keeps its time in step with its size.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.errors import InputError
from tieline.shared.executor import usable_cores
from tieline.shared.solvers.backends import solve_problem
from tieline.shared.solvers.external import gurobi_environment
from tieline.shared.solvers.linear import BASIC, Basis, Entries, LinearProgram, Term, flat
from tieline.shared.solvers.problem import ConicProblem

Solver = Literal["auto", "highs", "clarabel", "scs", "gurobi"]
THREAD_SAFE_SOLVERS = ("auto", "highs", "clarabel")  # the others are not known to be

FEWEST_COLUMNS_A_CALL = 100  # smaller parts are solved together: each call of a solver has a cost
FEWEST_COLUMNS_A_THREAD = 2_000  # a smaller part takes most of its time in Python, which has one thread
_UNSOLVED = -1  # in place of a column's status in the basis


class _Part(NamedTuple):
    columns: Indices
    rows: Indices
    cones: Indices


class ConicProgram:
    def __init__(self, solver: str) -> None:
        self._solver = solver
        self._columns: Floats = np.zeros((3, 0))  # low, high, cost; with room to grow
        self._stale: Mask = np.zeros(0, bool)  # for each column solved before: whether it has changed
        self._matrix, self._row_bounds = sp.csr_array((0, 0)), np.zeros((2, 0))
        self._new_rows: list[tuple[Entries, Floats]] = []
        self._cones: list[Indices] = []
        self._basis = Basis(np.zeros(0, int), np.zeros(0, int))
        self._inexactness: Floats = np.zeros(0)  # for each column, that of its part
        self.column_count = self.row_count = self._solved_rows = 0
        self.value: Floats = np.zeros(0)
        self.dual: Floats = np.zeros(0)
        self.cone_dual: Floats = np.zeros(0)  # the worth of a longer radius

    def add_columns(
        self,
        shape: tuple[int, ...],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
    ) -> Indices:
        first = self.column_count
        self.column_count += int(np.prod(shape))
        if self.column_count > self._columns.shape[1]:
            self._columns = np.pad(self._columns, [(0, 0), (0, self.column_count)])
        self._columns[:, first : self.column_count] = [flat(part, shape) for part in (low, high, cost)]
        return np.arange(first, self.column_count, dtype=np.int32).reshape(shape)

    def set_cost(self, columns: Indices, cost: ArrayLike) -> None:
        self._columns[2, columns] = cost
        self._touch(columns)

    def set_bounds(self, columns: Indices, low: ArrayLike, high: ArrayLike) -> None:
        self._columns[0, columns], self._columns[1, columns] = low, high
        self._touch(columns)

    def add_rows(self, count: int, terms: Sequence[Term], low: ArrayLike, high: ArrayLike) -> Indices:
        return self.add_entries(Entries.of_terms(terms, count), low, high)

    def add_matrix(self, matrix: sp.csr_array, low: ArrayLike, high: ArrayLike) -> Indices:
        return self.add_entries(Entries(matrix.data, matrix.indices, np.diff(matrix.indptr)), low, high)

    def add_entries(self, entries: Entries, low: ArrayLike, high: ArrayLike) -> Indices:
        count = len(entries.counts)
        self._new_rows.append((entries, np.array([flat(low, (count,)), flat(high, (count,))])))
        self._touch(entries.columns)
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count, dtype=np.int32)

    def set_row_bounds(self, rows: Indices, low: ArrayLike, high: ArrayLike) -> None:
        self._take_additions()
        self._row_bounds[0, rows], self._row_bounds[1, rows] = low, high
        self._touch(self._matrix[rows.ravel()].indices)

    def add_cones(self, radius: Indices, vectors: Indices) -> Indices:
        """‖vectors[i]‖ ≤ radius[i] for each i. Returns their positions in `cone_dual`."""
        self._cones += list(np.column_stack([radius, vectors]))
        self._touch(np.r_[radius, vectors.ravel()])
        return np.arange(len(self._cones) - len(radius), len(self._cones))

    def _touch(self, columns: Indices) -> None:
        self._stale[columns[columns < len(self._stale)]] = True

    @property
    def resumes_parts(self) -> bool:
        """Whether joined parts start from their own solutions. An interior-point method starts afresh."""
        return self._solver == "highs"

    @property
    def objective(self) -> float:
        return float(self._columns[2, : len(self.value)] @ self.value)

    def inexact(self, columns: Indices) -> Mask:
        """For each of `columns`, whether the solver missed its tolerance on the values or prices there."""
        return self._inexactness[columns] > 1

    def solve(self) -> bool:
        """True at an optimum, False if there is no solution. Any other ending raises."""
        self._take_additions()
        low, high = self._row_bounds[:, np.diff(self._matrix.indptr) == 0]
        if (low > 1e-7).any() or (high < -1e-7).any():  # a row with no entries belongs to no part
            return False
        parts = list(self._stale_parts())  # which frees their graph
        local = np.zeros(self.column_count, np.int32)
        for part in parts:
            local[part.columns] = np.arange(len(part.columns))
        large = sum(len(part.columns) >= FEWEST_COLUMNS_A_THREAD for part in parts)
        if large < 2 or self._solver not in THREAD_SAFE_SOLVERS:
            solved = all(self._solve_part(part, local) for part in parts)
        else:
            parts.sort(key=lambda part: -len(part.columns))
            with ThreadPoolExecutor(min(large, usable_cores())) as threads:
                solved = all(threads.map(self._solve_part, parts, repeat(local)))
        self._solved_rows = self.row_count
        return solved

    def _solve_part(self, part: _Part, local: Indices) -> bool:
        """`local` is each column's place in its own part."""
        columns, rows, cones = part
        entries, statuses = self._matrix[rows], self._basis.columns[columns]
        problem = ConicProblem(
            self._columns[2, columns],
            self._columns[:2, columns],
            sp.csr_array((entries.data, local[entries.indices], entries.indptr), (len(rows), len(columns))),
            self._row_bounds[:, rows],
            [local[self._cones[cone]] for cone in cones],
            None if _UNSOLVED in statuses else Basis(statuses, self._basis.rows[rows]),
            int((rows >= self._solved_rows).sum()),
        )
        if (found := solve_problem(problem, self._solver)) is None:
            return False
        self.value[columns], self.dual[rows], self.cone_dual[cones] = found.value, found.dual, found.cone_dual
        if found.basis is not None:
            self._basis.columns[columns], self._basis.rows[rows] = found.basis
        self._stale[columns], self._inexactness[columns] = False, found.inexactness
        return True

    def _take_additions(self) -> None:
        old = Entries(self._matrix.data, self._matrix.indices, np.diff(self._matrix.indptr))
        self._matrix = Entries.stacked([old, *(new for new, _ in self._new_rows)]).matrix(self.column_count)
        self._row_bounds = np.hstack([self._row_bounds, *(bounds for _, bounds in self._new_rows)])
        self._new_rows = []
        columns, rows = self.column_count, self.row_count
        self.value, self.dual = _extended(self.value, columns, 0.0), _extended(self.dual, rows, 0.0)
        self.cone_dual = _extended(self.cone_dual, len(self._cones), 0.0)
        self._inexactness = _extended(self._inexactness, columns, 0.0)
        self._stale = _extended(self._stale, columns, True)
        self._basis = Basis(
            _extended(self._basis.columns, columns, _UNSOLVED), _extended(self._basis.rows, rows, BASIC)
        )

    def _stale_parts(self) -> Iterator[_Part]:
        members = np.concatenate([self._matrix.indices, *self._cones])
        lengths = np.r_[np.diff(self._matrix.indptr), [len(cone) for cone in self._cones]].astype(int)
        # A graph whose nodes are the columns, then the rows, then the cones.
        starts, size = np.r_[np.zeros(self.column_count + 1, int), np.cumsum(lengths)], len(lengths)
        graph = sp.csr_array((np.ones(len(members)), members, starts), (self.column_count + size,) * 2)
        count, part = connected_components(graph, directed=False)
        of_columns = part[: self.column_count]
        is_stale = np.bincount(of_columns, self._stale, count) > 0
        width = np.bincount(of_columns, minlength=count) * is_stale
        call = np.where(is_stale, (np.cumsum(width) - width) // FEWEST_COLUMNS_A_CALL, -1)[part]
        order = np.argsort(call, kind="stable")
        first_cone = self.column_count + self.row_count
        for nodes in np.split(order, np.flatnonzero(np.diff(call[order])) + 1):
            if len(nodes) and call[nodes[0]] >= 0:
                columns, rows, cones = np.split(
                    nodes, np.searchsorted(nodes, [self.column_count, first_cone])
                )
                yield _Part(columns, rows - self.column_count, cones - first_cone)


def _extended(values: np.ndarray, length: int, filler: float) -> np.ndarray:
    return np.pad(values, (0, length - len(values)), constant_values=filler)


Program = LinearProgram | ConicProgram


def check_solver(solver: Solver, has_cones: bool = False) -> None:
    """Refuses one that could not clear, for callers that have yet to build or gather the offers."""
    if solver == "highs" and has_cones:
        raise InputError("highs cannot solve a problem with ellipsoids: choose clarabel, scs or gurobi")
    if solver == "gurobi":
        gurobi_environment().close()


def new_program(solver: Solver, has_cones: bool) -> ConicProgram:
    """With no cones, `auto` is HiGHS, which re-solves from its last basis."""
    check_solver(solver, has_cones)
    return ConicProgram("highs" if solver == "auto" and not has_cones else solver)
