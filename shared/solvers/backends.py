"""Hands one self-contained problem to a solver: HiGHS, Clarabel, or another through CVXPY."""

import warnings
from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import InputError, SolverError
from tieline.shared.solvers.linear import TIME_LIMIT_SECONDS, Basis, LinearProgram

_CLARABEL_OPTIONS = {"verbose": False, "max_iter": 400, "time_limit": TIME_LIMIT_SECONDS, "max_threads": 1}
# Thin sets can stall it near the optimum. Shorter steps, or another scaling, then get past.
_CLARABEL_ATTEMPTS: tuple[dict[str, float], ...] = (
    {},
    {"max_step_fraction": 0.9},
    {"equilibrate_enable": False},
    {"static_regularization_constant": 1e-10},
)
_ROW_TOLERANCE, _CONE_TOLERANCE = (
    2e-4,
    2e-7,
)  # rows are in MW; a cone's radius may stand for thousands of them
_CVXPY_OPTIONS: dict[str, dict[str, float | bool]] = {
    "scs": {"time_limit_secs": TIME_LIMIT_SECONDS, "eps_abs": 1e-5, "eps_rel": 1e-8, "max_iters": 500_000},
    "gurobi": {"TimeLimit": TIME_LIMIT_SECONDS, "QCPDual": True},
}


@dataclass(frozen=True)
class Problem:
    """Minimise cost · x, with x and matrix · x within bounds, and ‖x[c[1:]]‖ ≤ x[c[0]] for each cone c."""

    cost: Floats
    column_bounds: Floats  # low, then high
    matrix: sp.csr_array
    row_bounds: Floats
    cones: list[Indices]
    basis: Basis | None = None  # to start from


@dataclass(frozen=True)
class Solution:
    value: Floats
    dual: Floats  # as `LinearProgram.dual`
    cone_dual: Floats  # the worth of a longer radius
    basis: Basis | None = None


def solve_problem(problem: Problem, solver: str) -> Solution | None:
    """None if there is no solution. Any other ending than an optimum raises."""
    if solver == "highs":
        return _by_highs(problem)
    form = _StandardForm(problem)
    found = _by_clarabel(form) if solver == "clarabel" else _by_cvxpy(form, solver)
    return None if found is None else form.solution(*found)


def _by_highs(problem: Problem) -> Solution | None:
    program = LinearProgram(scale_by_largest=True)
    program.add_columns(problem.cost.shape, problem.column_bounds[0], problem.column_bounds[1], problem.cost)
    program.add_matrix(problem.matrix, *problem.row_bounds)
    if problem.basis is not None:
        program.start_from(problem.basis)
    return Solution(program.value, program.dual, np.zeros(0), program.basis()) if program.solve() else None


class _StandardForm:
    """limit − matrix · x is zero in the first rows, at least zero in the next, and then lies in each cone."""

    def __init__(self, problem: Problem) -> None:
        self.cost, self._row_count = problem.cost, problem.matrix.shape[0]
        identity = sp.eye_array(len(self.cost), format="csr")
        low, high = np.hstack([problem.row_bounds, problem.column_bounds])
        equal = low == high
        fixed, capped, floored = map(
            np.flatnonzero, (equal, (high < np.inf) & ~equal, (low > -np.inf) & ~equal)
        )
        in_cones = np.concatenate([np.zeros(0, int), *problem.cones])
        self.equalities, self.inequalities = len(fixed), len(capped) + len(floored)
        self.cone_sizes = [len(cone) for cone in problem.cones]
        self._source = np.concatenate([fixed, capped, floored, self._row_count + in_cones])
        self._sign = np.where(np.arange(len(self._source)) < len(fixed) + len(capped), 1.0, -1.0)
        self.matrix = sp.vstack([problem.matrix, identity], format="csr")[self._source].tocsc()
        self.matrix.data *= self._sign[self.matrix.indices]
        self.limit = np.concatenate([high[fixed], high[capped], -low[floored], np.zeros(len(in_cones))])
        self.cone_starts = self.equalities + self.inequalities + np.cumsum([0, *self.cone_sizes])[:-1]

    def inexactness(self, value: Floats) -> float:
        """The most by which a row or a cone is missed, as a multiple of what is harmless."""
        slack, linear = self.limit - self.matrix @ value, self.equalities + self.inequalities
        by_rows = np.r_[np.abs(slack[: self.equalities]), -slack[self.equalities : linear]].max(initial=0.0)
        radius = slack[self.cone_starts]
        length = np.sqrt(np.maximum(np.add.reduceat(slack**2, self.cone_starts) - radius**2, 0.0))
        return float(max(by_rows / _ROW_TOLERANCE, (length - radius).max(initial=0.0) / _CONE_TOLERANCE))

    def solution(self, value: Floats, multiplier: Floats) -> Solution:
        dual = np.bincount(self._source, -self._sign * multiplier, self._row_count)[: self._row_count]
        return Solution(value, dual.astype(float), multiplier[self.cone_starts])


def _by_clarabel(form: _StandardForm) -> tuple[Floats, Floats] | None:
    status, no_squares = clarabel.SolverStatus, sp.csc_array((len(form.cost),) * 2)
    cones = [
        clarabel.ZeroConeT(form.equalities),
        clarabel.NonnegativeConeT(form.inequalities),
        *map(clarabel.SecondOrderConeT, form.cone_sizes),
    ]
    answers = []
    for attempt in _CLARABEL_ATTEMPTS:
        settings = clarabel.DefaultSettings()
        for name, value in (_CLARABEL_OPTIONS | attempt).items():
            setattr(settings, name, value)
        found = clarabel.DefaultSolver(
            no_squares, form.cost, form.matrix, form.limit, cones, settings
        ).solve()
        if found.status in (status.Solved, status.AlmostSolved):  # that is, to its reduced tolerances
            answers.append((np.array(found.x), np.array(found.z)))
            if form.inexactness(answers[-1][0]) <= 1:
                break
        elif found.status not in (status.NumericalError, status.InsufficientProgress):
            break
    if answers:
        return min(answers, key=lambda answer: form.inexactness(answer[0]))
    if found.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible):
        return None
    raise SolverError(f"clarabel stopped without an answer: {found.status}")


def _by_cvxpy(form: _StandardForm, solver: str) -> tuple[Floats, Floats] | None:
    import cvxpy as cp  # slow to import

    if solver.upper() not in cp.installed_solvers():
        raise InputError(f"the solver {solver} is not installed: pip install 'tieline[{solver}]'")
    x, slack = cp.Variable(len(form.cost)), cp.Variable(len(form.limit))
    rows = form.matrix @ x + slack == form.limit
    linear = slack[: form.equalities + form.inequalities]
    constraints = [
        rows,
        *([linear[: form.equalities] == 0] if form.equalities else []),
        *([linear[form.equalities :] >= 0] if form.inequalities else []),
        *(
            cp.SOC(slack[start], slack[start + 1 : start + size])
            for start, size in zip(form.cone_starts, form.cone_sizes, strict=True)
        ),
    ]
    problem = cp.Problem(cp.Minimize(form.cost @ x), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says the same
            problem.solve(solver=solver.upper(), **_CVXPY_OPTIONS[solver])
    except Exception as error:  # each solver has errors of its own, its licence's among them
        raise SolverError(f"{solver} failed: {error}") from None
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return None
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"{solver} stopped without an answer: {problem.status}")
    return np.asarray(x.value), np.asarray(rows.dual_value)
