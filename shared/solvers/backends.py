"""Hands one self-contained problem to a solver: HiGHS, Clarabel, SCS or Gurobi."""

from contextlib import suppress

import clarabel
import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Floats
from tieline.shared.errors import SolverError
from tieline.shared.solvers.external import Stalled, by_gurobi, by_scs
from tieline.shared.solvers.linear import AT_LOW, AT_ZERO, BASIC, TIME_LIMIT_SECONDS, Basis, LinearProgram
from tieline.shared.solvers.problem import ConicProblem, Solution
from tieline.shared.solvers.substitution import pivot_pairs

_CLARABEL_OPTIONS = {"verbose": False, "max_iter": 400, "time_limit": TIME_LIMIT_SECONDS, "max_threads": 1}
# Thin sets can stall it near the optimum. Shorter steps, or another scaling, then get past.
_CLARABEL_ATTEMPTS: tuple[dict[str, float], ...] = (
    {},
    {"max_step_fraction": 0.9},
    {"equilibrate_enable": False},
    {"static_regularization_constant": 1e-10},
)
# Refining each step takes half of a large problem's time, and is seldom needed: its answer is checked.
_HASTY: dict[str, float] = {"iterative_refinement_enable": False, "max_iter": 100}
_HASTY_FROM_COLUMNS = 2_000
_ROW_TOLERANCE, _CONE_TOLERANCE = (
    2e-4,
    2e-7,
)  # rows are in MW; a cone's radius may stand for thousands of them
# Prices are exact if they balance every column's cost to this share of the largest cost or price.
_PRICE_TOLERANCE = 1e-6
_NEAR_OPTIMAL = 100.0  # times that
_DEFINE_FROM_COLUMNS = 50  # with fewer, the pivots are quicker


def solve_problem(problem: ConicProblem, solver: str) -> Solution | None:
    """None if there is no solution. Any other ending than an optimum raises."""
    if solver == "highs":
        return _by_highs(problem)
    form = _StandardForm(problem)
    found = _by_cone_solver(form, solver)
    return None if found is None else form.solution(*found)


def _by_highs(problem: ConicProblem) -> Solution | None:
    program = LinearProgram(scale_by_largest=True)
    program.add_columns(problem.cost.shape, problem.column_bounds[0], problem.column_bounds[1], problem.cost)
    program.add_matrix(problem.matrix, *problem.row_bounds)
    if problem.basis is not None:
        program.resume_from(_with_defined_columns(problem, problem.basis))
    if not program.solve():
        return None
    basis = program.basis_within(problem.column_bounds, problem.row_bounds)
    return Solution(program.value, program.dual, np.zeros(0), basis)


def _with_defined_columns(problem: ConicProblem, basis: Basis) -> Basis:
    """A free column that only new rows hold replaces the equality that defines it, and so saves a pivot."""
    is_idle = (basis.columns == AT_ZERO) & (problem.cost == 0)
    if is_idle.sum() < _DEFINE_FROM_COLUMNS:
        return basis
    is_idle[problem.matrix[np.flatnonzero(basis.rows != BASIC)].indices] = False
    equal = np.flatnonzero((basis.rows == BASIC) & np.equal(*problem.row_bounds))
    rows, columns, _ = pivot_pairs(problem.matrix[equal], is_idle)
    found = Basis(basis.columns.copy(), basis.rows.copy())
    found.columns[columns], found.rows[equal[rows]] = BASIC, AT_LOW
    return found


class _StandardForm:
    """limit − matrix · x is zero in the first rows, at least zero in the next, and then lies in each cone."""

    def __init__(self, problem: ConicProblem) -> None:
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

    def inexactness(self, value: Floats, multiplier: Floats) -> float:
        """The most by which a row, a cone or a price is off, as a multiple of what is harmless."""
        return max(self._missed(value), self._mispriced(value, multiplier))

    def is_near_optimal(self, value: Floats, multiplier: Floats) -> bool:
        """The rows hold, though the prices may have to be called inexact."""
        return self._missed(value) <= 1 and self._mispriced(value, multiplier) <= _NEAR_OPTIMAL

    def _mispriced(self, value: Floats, multiplier: Floats) -> float:
        """Optimal prices balance each column's cost, and leave no gap to the dual objective."""
        unbalanced = np.abs(self.cost + self.matrix.T @ multiplier).max(initial=0.0)
        size = max(np.abs(self.cost).max(initial=1.0), np.abs(multiplier).max(initial=1.0))
        gap = abs(self.cost @ value + self.limit @ multiplier) / max(np.abs(self.cost * value).sum(), size)
        return float(max(unbalanced / size, gap) / _PRICE_TOLERANCE)

    def _missed(self, value: Floats) -> float:
        slack, linear = self.limit - self.matrix @ value, self.equalities + self.inequalities
        by_rows = np.r_[np.abs(slack[: self.equalities]), -slack[self.equalities : linear]].max(initial=0.0)
        radius = slack[self.cone_starts]
        length = np.sqrt(np.maximum(np.add.reduceat(slack**2, self.cone_starts) - radius**2, 0.0))
        return float(max(by_rows / _ROW_TOLERANCE, (length - radius).max(initial=0.0) / _CONE_TOLERANCE))

    def solution(self, value: Floats, multiplier: Floats) -> Solution:
        dual = np.bincount(self._source, -self._sign * multiplier, self._row_count)[: self._row_count]
        inexactness = self.inexactness(value, multiplier)
        return Solution(value, dual.astype(float), multiplier[self.cone_starts], None, inexactness)


def _by_cone_solver(form: _StandardForm, solver: str) -> tuple[Floats, Floats] | None:
    with suppress(Stalled):
        if solver == "scs":
            return by_scs(form, _cost_unit(form.cost))
        if solver == "gurobi":
            return by_gurobi(form)
    return _by_clarabel(form)


def _by_clarabel(form: _StandardForm) -> tuple[Floats, Floats] | None:
    status, no_squares = clarabel.SolverStatus, sp.csc_array((len(form.cost),) * 2)
    cones = [
        clarabel.ZeroConeT(form.equalities),
        clarabel.NonnegativeConeT(form.inequalities),
        *map(clarabel.SecondOrderConeT, form.cone_sizes),
    ]
    answers = []
    hasty = [_HASTY] if len(form.cost) >= _HASTY_FROM_COLUMNS else []
    for attempt in (*hasty, *_CLARABEL_ATTEMPTS):
        unit = _cost_unit(form.cost) if attempt is _HASTY else 1.0
        settings = clarabel.DefaultSettings()
        for name, value in (_CLARABEL_OPTIONS | attempt).items():
            setattr(settings, name, value)
        found = clarabel.DefaultSolver(
            no_squares, form.cost / unit, form.matrix, form.limit, cones, settings
        ).solve()
        answer = np.array(found.x), np.array(found.z) * unit
        # Its test of the gap is relative to the objective, which is near zero where little can be saved.
        stalled = found.status in (status.NumericalError, status.InsufficientProgress, status.MaxIterations)
        solved = found.status in (status.Solved, status.AlmostSolved)  # that is, to its reduced tolerances
        if solved or (stalled and form.is_near_optimal(*answer)):
            answers.append(answer)
            if form.inexactness(*answers[-1]) <= 1:
                break
        elif attempt is not _HASTY and not stalled:
            break
    if answers:
        return min(answers, key=lambda answer: form.inexactness(*answer))
    if found.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible):
        return None
    raise SolverError(f"clarabel stopped without an answer: {found.status}")


def _cost_unit(cost: Floats) -> float:
    """In any currency, prices a little under one let unrefined steps reach the tolerances soonest."""
    return 4 * float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
