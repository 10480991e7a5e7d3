"""SCS and Gurobi, for a problem in the standard form of `backends`.

Both are called directly. CVXPY drops Gurobi's errors, its licence's among them, and reports a time limit
with no solution as infeasibility.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import InputError, SolverError
from tieline.shared.solvers import linear

# A first-order method gets within a kW in a few thousand steps or, on thin sets, not in half a million.
_SCS_OPTIONS = {"verbose": False, "eps_abs": 1e-5, "eps_rel": 1e-8, "max_iters": 5_000}

Answer = tuple[Floats, Floats]  # the columns' values, and the rows' multipliers


class Stalled(Exception):
    """The solver could not reach the tolerances, as happens on thin sets. Another may."""


class StandardForm(Protocol):
    """limit − matrix · x is zero in the first rows, at least zero in the next, and then lies in each cone."""

    cost: Floats
    matrix: sp.csc_array
    limit: Floats
    equalities: int
    inequalities: int
    cone_sizes: list[int]
    cone_starts: Indices

    def is_near_optimal(self, value: Floats, multiplier: Floats) -> bool: ...


def by_scs(form: StandardForm, cost_unit: float) -> Answer:
    import scs

    data = {"A": sp.csc_matrix(form.matrix), "b": form.limit, "c": form.cost / cost_unit}
    cones = {"z": form.equalities, "l": form.inequalities, "q": form.cone_sizes}
    found = scs.solve(data, cones, time_limit_secs=linear.TIME_LIMIT_SECONDS, **_SCS_OPTIONS)
    if found["info"]["status_val"] != scs.SOLVED:  # at a limit of steps or time, it only guesses an ending
        raise Stalled
    return found["x"], found["y"] * cost_unit


def gurobi_environment() -> Any:
    """It holds a licence until it is closed."""
    try:
        import gurobipy
    except ImportError:
        raise InputError("the solver gurobi is not installed: pip install 'tieline[gurobi]'") from None
    try:
        return gurobipy.Env(params={"OutputFlag": 0})
    except gurobipy.GurobiError as error:
        raise InputError(f"Gurobi has no usable licence: {error}") from None


@contextmanager
def gurobi_model(problem: str, variables: int, instead: str) -> Iterator[Any]:
    """Gurobi's errors become ours. If the licence is too small, that names `problem` and `instead`."""
    with gurobi_environment() as environment:
        import gurobipy

        try:
            with gurobipy.Model(env=environment) as model:
                yield model
        except gurobipy.GurobiError as error:
            if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise InputError(
                    f"the Gurobi licence is too small for {problem} of {variables:,} variables: "
                    f"use a full licence, or {instead}"
                ) from None
            raise SolverError(f"gurobi failed: {error}") from None


def by_gurobi(form: StandardForm) -> Answer | None:
    """None if there is no solution. Any other ending than an optimum raises."""
    with gurobi_model("a clearing", len(form.cost), "the solver auto") as model:
        return _optimum(model, form)


def _optimum(model: Any, form: StandardForm) -> Answer | None:
    from gurobipy import GRB, GurobiError

    # Gurobi's cones are over variables, so each of their rows gets one for its slack.
    linear_rows, columns = form.equalities + form.inequalities, len(form.cost)
    in_cones, radii = len(form.limit) - linear_rows, form.cone_starts - linear_rows
    low = np.full(columns + in_cones, -np.inf)
    low[columns + radii] = 0.0
    variables = model.addMVar(len(low), lb=low, obj=np.pad(form.cost, (0, in_cones)))
    slacks = sp.vstack([sp.csr_array((linear_rows, in_cones)), sp.eye_array(in_cones)])
    senses = np.repeat(["=", "<", "="], [form.equalities, form.inequalities, in_cones])
    rows = model.addMConstr(sp.hstack([form.matrix, slacks], format="csr"), variables, senses, form.limit)
    for radius, size in zip(columns + radii, form.cone_sizes, strict=True):
        cone = variables[radius : radius + size]
        model.addMQConstr(np.diag([-1.0] + [1.0] * (size - 1)), None, "<", 0.0, cone, cone)
    model.setParam("TimeLimit", linear.TIME_LIMIT_SECONDS)
    model.setParam("QCPDual", 1)
    model.setParam("BarQCPConvTol", 1e-9)  # the duals of cones need more than the default
    model.optimize()
    if model.Status == GRB.INF_OR_UNBD:  # only without dual reductions can it tell which
        model.setParam("DualReductions", 0)
        model.optimize()
    if model.Status == GRB.INFEASIBLE:
        return None
    if model.Status in (GRB.OPTIMAL, GRB.SUBOPTIMAL, GRB.NUMERIC):
        with suppress(GurobiError, AttributeError):  # with cones, it may have an optimum and no duals
            if form.is_near_optimal(*(answer := (variables.X[:columns], -rows.Pi))):
                return answer
        raise Stalled
    names = {getattr(GRB.Status, name): name for name in dir(GRB.Status) if name.isupper()}
    raise SolverError(f"gurobi stopped without an answer: {names[model.Status].lower()}")
