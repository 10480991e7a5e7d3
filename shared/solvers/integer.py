"""A linear program of which some columns must be whole numbers, by HiGHS or Gurobi."""

from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError
from tieline.shared.solvers.external import gurobi_model
from tieline.shared.solvers.linear import LinearProgram

IntegerSolver = Literal["highs", "gurobi"]
Ending = Literal["gap", "nodes", "time"]  # the limit that it reached
_STATUS = highspy.HighsModelStatus
_ENDINGS: dict[Any, Ending] = {
    _STATUS.kOptimal: "gap",
    _STATUS.kSolutionLimit: "nodes",
    _STATUS.kTimeLimit: "time",
}


@dataclass(frozen=True)
class Effort:
    """A search ends at the first of these. Only the last depends on the machine and its load."""

    gap: float  # in the objective's own units
    nodes: int
    seconds: float
    solver: IntegerSolver = "highs"


@dataclass(frozen=True)
class Incumbent:
    value: Floats  # of every column
    objective: float
    bound: float  # no solution is cheaper
    ending: Ending


def integer_solution(
    program: LinearProgram, whole: Indices, effort: Effort, start: Floats | None = None
) -> Incumbent | None:
    """The best one found, or None if there is none. `start` has values for `whole`. Raises SolverError."""
    solve = _by_gurobi if effort.solver == "gurobi" else _by_highs
    return solve(program.stated(), whole.ravel(), effort, None if start is None else start.ravel())


def _by_highs(stated: Any, whole: Indices, effort: Effort, start: Floats | None) -> Incumbent | None:
    highs: Any = highspy.Highs()
    for option, value in (
        ("output_flag", False),
        ("threads", 1),
        ("mip_rel_gap", 0.0),
        ("mip_abs_gap", effort.gap),
        ("mip_max_nodes", effort.nodes),
        ("time_limit", effort.seconds),
    ):
        highs.setOptionValue(option, value)
    highs.passModel(stated)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
    if start is not None:
        highs.setSolution(len(whole), whole, start.astype(float))
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _STATUS.kNotset:
        highs.setOptionValue("threads", 0)  # as in `LinearProgram`
        highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
        return None
    if status not in _ENDINGS or info.primal_solution_status != highspy.kSolutionStatusFeasible:
        raise SolverError(f"HiGHS stopped without a whole-number answer: {highs.modelStatusToString(status)}")
    found = np.array(highs.getSolution().col_value)
    return Incumbent(found, info.objective_function_value, info.mip_dual_bound, _ENDINGS[status])


def _by_gurobi(stated: Any, whole: Indices, effort: Effort, start: Floats | None) -> Incumbent | None:
    with gurobi_model("a commitment", stated.num_col_, 'commitment_solver = "highs"') as model:
        return _gurobi_incumbent(model, stated, whole, effort, start)


def _gurobi_incumbent(
    model: Any, stated: Any, whole: Indices, effort: Effort, start: Floats | None
) -> Incumbent | None:
    from gurobipy import GRB

    entries, shape = stated.a_matrix_, (stated.num_row_, stated.num_col_)
    form = sp.csc_array if entries.format_ == highspy.MatrixFormat.kColwise else sp.csr_array
    matrix = sp.csr_array(form((entries.value_, entries.index_, entries.start_), shape=shape))
    kinds = np.where(np.isin(np.arange(shape[1]), whole), GRB.INTEGER, GRB.CONTINUOUS)
    columns = model.addMVar(shape[1], stated.col_lower_, stated.col_upper_, stated.col_cost_, kinds)
    low, high = np.array(stated.row_lower_), np.array(stated.row_upper_)
    for sense, edge, rows in (("=", low, low == high), (">", low, low < high), ("<", high, low < high)):
        if (kept := np.flatnonzero(rows & np.isfinite(edge))).size:
            model.addMConstr(matrix[kept], columns, sense, edge[kept])
    if start is not None:
        columns[whole].Start = start
    limits = {"MIPGap": 0.0, "MIPGapAbs": effort.gap, "NodeLimit": effort.nodes, "TimeLimit": effort.seconds}
    for name, value in limits.items():
        model.setParam(name, value)
    model.optimize()
    if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
        return None
    endings: dict[int, Ending] = {GRB.OPTIMAL: "gap", GRB.NODE_LIMIT: "nodes", GRB.TIME_LIMIT: "time"}
    if model.Status not in endings or not model.SolCount:
        raise SolverError(f"gurobi stopped without a whole-number answer: status {model.Status}")
    return Incumbent(columns.X, model.ObjVal, model.ObjBound, endings[model.Status])
