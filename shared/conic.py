"""A linear program with second-order cones, solved through CVXPY. It is built as a `LinearProgram` is."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import InputError, SolverError
from tieline.shared.linear import TIME_LIMIT_SECONDS, LinearProgram, Term, flat, term_matrix

Solver = Literal["auto", "highs", "clarabel", "scs", "gurobi"]

_OPTIONS: dict[str, dict[str, float | bool | str]] = {
    "clarabel": {"time_limit": TIME_LIMIT_SECONDS, "max_iter": 400},
    "scs": {"time_limit_secs": TIME_LIMIT_SECONDS, "eps_abs": 1e-5, "eps_rel": 1e-8, "max_iters": 500_000},
    "gurobi": {"TimeLimit": TIME_LIMIT_SECONDS, "QCPDual": True},
}


class ConicProgram:
    def __init__(self, solver: str) -> None:
        self._solver = solver
        self._columns: Floats = np.zeros((3, 0))  # low, high, cost
        self._blocks: list[sp.csr_array] = []
        self._row_limits: list[Floats] = []
        self._cones: list[tuple[Indices, Indices]] = []
        self.column_count = self.row_count = 0
        self.value: Floats = np.zeros(0)
        self.dual: Floats = np.zeros(0)
        self.cone_dual: list[Floats] = []  # for each call of `add_cones`: the worth of a longer radius
        self.objective = 0.0

    def add_columns(
        self,
        shape: tuple[int, ...],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
    ) -> Indices:
        self._columns = np.hstack([self._columns, [flat(part, shape) for part in (low, high, cost)]])
        first, self.column_count = self.column_count, self._columns.shape[1]
        return np.arange(first, self.column_count, dtype=np.int32).reshape(shape)

    def set_cost(self, columns: Indices, cost: ArrayLike) -> None:
        self._columns[2, columns] = cost

    def set_bounds(self, columns: Indices, low: ArrayLike, high: ArrayLike) -> None:
        self._columns[0, columns], self._columns[1, columns] = low, high

    def add_rows(self, count: int, terms: Sequence[Term], low: ArrayLike, high: ArrayLike) -> Indices:
        self._blocks.append(term_matrix(terms, count, self.column_count))
        self._row_limits.append(np.array([flat(low, (count,)), flat(high, (count,))]))
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count, dtype=np.int32)

    def add_cones(self, radius: Indices, vectors: Indices) -> int:
        """‖vectors[i]‖ ≤ radius[i] for each i. Returns the position in `cone_dual`."""
        self._cones.append((radius, vectors))
        return len(self._cones) - 1

    def solve(self) -> bool:
        """True at an optimum, False if there is no solution. Any other ending raises."""
        import cvxpy as cp  # slow to import

        if self._solver.upper() not in cp.installed_solvers():
            raise InputError(
                f"the solver {self._solver} is not installed: pip install 'tieline[{self._solver}]'"
            )
        for block in self._blocks:
            block.resize((block.shape[0], self.column_count))
        matrix = sp.vstack([*self._blocks, sp.eye_array(self.column_count)], format="csr")
        low, high = np.hstack([*self._row_limits, self._columns[:2]])
        equal = low == high
        capped, floored = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal

        x = cp.Variable(self.column_count)
        inequalities = sp.vstack([matrix[capped], -matrix[floored]], format="csr")
        linear = [matrix[equal] @ x == high[equal], inequalities @ x <= np.r_[high[capped], -low[floored]]]
        cones = [
            cp.SOC(x[radius], cp.reshape(x[vectors.ravel()], vectors.shape, order="C"), axis=1)
            for radius, vectors in self._cones
        ]
        problem = cp.Problem(cp.Minimize(self._columns[2] @ x), [*(c for c in linear if c.size), *cones])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the status says the same
                problem.solve(solver=self._solver.upper(), **_OPTIONS[self._solver])
        except Exception as error:  # each solver has errors of its own, its licence's among them
            raise SolverError(f"{self._solver} failed: {error}") from None
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            return False
        # Clarabel says "inaccurate" when it has converged to its reduced tolerances; SCS, when it gave up.
        if problem.status != cp.OPTIMAL and (problem.status, self._solver) != (
            cp.OPTIMAL_INACCURATE,
            "clarabel",
        ):
            raise SolverError(f"{self._solver} stopped without an answer: {problem.status}")

        self.value, self.objective = np.asarray(x.value), float(problem.value)
        of_equal, of_unequal = (np.ravel(c.dual_value) if c.size else np.zeros(0) for c in linear)
        dual = np.zeros(len(low))
        dual[equal] = -of_equal
        dual[capped] -= of_unequal[: capped.sum()]
        dual[floored] += of_unequal[capped.sum() :]
        self.dual = dual[: self.row_count]
        self.cone_dual = [np.ravel(cone.dual_value[0]) for cone in cones]
        return True


Program = LinearProgram | ConicProgram


def new_program(solver: Solver, has_cones: bool) -> Program:
    """`auto` is Clarabel where there are cones, and otherwise HiGHS, which re-solves from its last basis."""
    if solver == "highs" and has_cones:
        raise InputError("highs cannot solve a problem with ellipsoids: choose clarabel, scs or gurobi")
    if solver == "highs" or (solver == "auto" and not has_cones):
        return LinearProgram()
    return ConicProgram("clarabel" if solver == "auto" else solver)
