"""A linear program with second-order cones, built as a `LinearProgram` is, and solved in parts.

Only the parts that have changed are solved again. Until a ramp joins them the slots of a clearing are such
parts, which keeps its time in step with its size.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.errors import InputError, SolverError
from tieline.shared.solvers.external import gurobi_environment
from tieline.shared.solvers.linear import Entries, LinearProgram, Term, flat
from tieline.shared.solvers.parts import Found, solve_stale_parts
from tieline.shared.solvers.problem import ConicProblem
from tieline.shared.solvers.working_set import WorkingSet

Solver = Literal["auto", "highs", "clarabel", "scs", "gurobi"]

NARROW_FROM_COLUMNS = 2_000  # with fewer, a working set takes longer to keep than it saves
MOST_NARROWINGS = 4  # of one program: where sets keep proving too small, they only cost time


class ConicProgram:
    def __init__(self, solver: str) -> None:
        self._solver = solver
        self._columns: Floats = np.zeros((3, 0))  # low, high, cost; with room to grow
        self._matrix, self._row_bounds = sp.csr_array((0, 0)), np.zeros((2, 0))
        self._new_rows: list[tuple[Entries, Floats]] = []  # not yet in those two
        self._cones: list[Indices] = []
        self._found = Found()
        self._working_set: WorkingSet | None = None
        self._narrowings = 0
        self._narrowed_rows = 0  # how many of the new rows it has
        self.column_count = self.row_count = 0

    @property
    def value(self) -> Floats:
        return self._found.value

    @property
    def dual(self) -> Floats:
        return self._found.dual

    @property
    def cone_dual(self) -> Floats:
        """The worth of a longer radius."""
        return self._found.cone_dual

    @property
    def is_optimal(self) -> bool:
        """Of the last solution. Only after `narrow` can it be False."""
        return self._working_set is None or self._working_set.is_optimal

    def add_columns(
        self,
        shape: tuple[int, ...],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
    ) -> Indices:
        self.widen()
        first = self.column_count
        self.column_count += int(np.prod(shape))
        if self.column_count > self._columns.shape[1]:
            self._columns = np.pad(self._columns, [(0, 0), (0, self.column_count)])
        self._columns[:, first : self.column_count] = [flat(part, shape) for part in (low, high, cost)]
        return np.arange(first, self.column_count, dtype=np.int32).reshape(shape)

    def set_cost(self, columns: Indices, cost: ArrayLike) -> None:
        self.widen()
        self._columns[2, columns] = cost
        self._touch(columns)

    def set_bounds(self, columns: Indices, low: ArrayLike, high: ArrayLike) -> None:
        self.widen()
        self._columns[0, columns], self._columns[1, columns] = low, high
        self._touch(columns)

    def add_rows(self, count: int, terms: Sequence[Term], low: ArrayLike, high: ArrayLike) -> Indices:
        return self.add_entries(Entries.of_terms(terms, count), low, high)

    def add_matrix(self, matrix: sp.csr_array, low: ArrayLike, high: ArrayLike) -> Indices:
        return self.add_entries(Entries(matrix.data, matrix.indices, np.diff(matrix.indptr)), low, high)

    def add_entries(self, entries: Entries, low: ArrayLike, high: ArrayLike) -> Indices:
        count = len(entries.counts)
        bounds = np.array([flat(low, (count,)), flat(high, (count,))])
        if self._narrowings and np.equal(*bounds).any():
            # After such rows, as for stores, any further one moves too much of the solution.
            self.widen()
            self._narrowings = MOST_NARROWINGS
        self._new_rows.append((entries, bounds))
        self._touch(entries.columns)
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count, dtype=np.int32)

    def set_row_bounds(self, rows: Indices, low: ArrayLike, high: ArrayLike) -> None:
        self.widen()
        self._take_additions()
        self._row_bounds[0, rows], self._row_bounds[1, rows] = low, high
        self._touch(self._matrix[rows.ravel()].indices)

    def add_cones(self, radius: Indices, vectors: Indices) -> Indices:
        """‖vectors[i]‖ ≤ radius[i] for each i. Returns their positions in `cone_dual`."""
        self.widen()
        self._cones += list(np.column_stack([radius, vectors]))
        self._touch(np.r_[radius, vectors.ravel()])
        return np.arange(len(self._cones) - len(radius), len(self._cones))

    def _touch(self, columns: Indices) -> None:
        self._found.stale[columns[columns < len(self.value)]] = True

    @property
    def resumes_parts(self) -> bool:
        """Whether joined parts start from their own solutions. An interior-point method starts afresh."""
        return self._solver == "highs"

    @property
    def objective(self) -> float:
        return float(self._columns[2, : len(self.value)] @ self.value)

    def inexact(self, columns: Indices) -> Mask:
        """For each of `columns`, whether the solver missed its tolerance on the values or prices there."""
        return self._found.inexactness[columns] > 1

    def solve(self) -> bool:
        """False if there is no solution. Any ending but that or an optimum raises, unless it is narrowed."""
        if self._working_set:
            with suppress(SolverError):  # the whole then decides, as it does if the set is too small
                if self._step(self._working_set):
                    return True
            self.widen()
        self._take_additions()
        return solve_stale_parts(self._whole(), self._found, self._solver)

    def narrow(self) -> None:
        """At an optimum, for a caller that will add rows in many rounds, and solve until `is_optimal`.

        Each solve is then one step in a `WorkingSet`, until `widen` or any other change than a new row.
        """
        is_settled = not (self._working_set or self._new_rows or self._found.stale.any())
        is_worth_it = self.column_count >= NARROW_FROM_COLUMNS and self._narrowings < MOST_NARROWINGS
        if is_settled and is_worth_it and self.resumes_parts and len(self.value) == self.column_count:
            self._working_set, self._narrowed_rows = WorkingSet(self._whole(), self._found), 0
            self._narrowings += 1

    def widen(self) -> None:
        if (working_set := self._working_set) is not None:
            self._working_set, self._found.basis = None, working_set.basis()
            self._found.stale |= not working_set.is_optimal

    def _step(self, working_set: WorkingSet) -> bool:
        if new := self._new_rows[self._narrowed_rows :]:
            matrix = Entries.stacked([entries for entries, _ in new]).matrix(self.column_count)
            working_set.add_rows(matrix, np.hstack([bounds for _, bounds in new]))
            self._narrowed_rows = len(self._new_rows)
        if found := working_set.step():
            (self._found.value, self._found.dual), self._found.stale[:] = found, False
        return found is not None

    def _whole(self) -> ConicProblem:
        columns = self._columns[:, : self.column_count]
        return ConicProblem(columns[2], columns[:2], self._matrix, self._row_bounds, self._cones)

    def _take_additions(self) -> None:
        matrix, width = self._matrix, self.column_count
        self._matrix = sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))
        if self._new_rows:
            new = Entries.stacked([entries for entries, _ in self._new_rows]).matrix(width)
            self._matrix = sp.vstack([self._matrix, new], format="csr")
            self._row_bounds = np.hstack([self._row_bounds, *(bounds for _, bounds in self._new_rows)])
            self._new_rows = []
        self._found.extend(width, self.row_count, len(self._cones))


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
