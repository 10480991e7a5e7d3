"""The global search for an outlier: the paper's Stackelberg game, with the follower replaced by its dual.

The distance of x = e + Eξ from R_L is the greatest λ·(x − d) − f·π − g·ν with Cᵀλ = Fᵀπ + Gᵀν and π ≥ 0.
Fixing ‖Eᵀλ‖₁ = 1 measures it in ξ, where thin and wide axes are alike. Over the ellipsoids the problem is
bilinear with cones, so it takes spatial branching, and its work grows exponentially with the horizon.
"""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.paper.inscribe import Inscribed
from tieline.services.aggregation.paper.search.cuts import Leader, row_excess_mw
from tieline.services.aggregation.paper.search.sets import Candidate, Deliverable
from tieline.services.aggregation.paper.search.shrink import OUTLIER_MW, Undecided
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError, ProofError, SolverError

SearchSolver = Literal["scip", "gurobi"]


class _Scip:
    def __init__(self) -> None:
        try:
            import pyscipopt
        except ImportError:
            raise InputError("the certifier search needs the extra: pip install 'tieline[scip]'") from None
        self._model, self.total = pyscipopt.Model(), pyscipopt.quicksum
        self._model.hideOutput()
        self.require, self.value = self._model.addCons, self._model.getVal

    def variable(self, low: float, high: float, binary: bool = False) -> Any:
        low_or_none, high_or_none = (edge if np.isfinite(edge) else None for edge in (low, high))
        return self._model.addVar(lb=low_or_none, ub=high_or_none, vtype="B" if binary else "C")

    def exceeds(self, objective: Any, level: float, seconds: float, nodes: int | None) -> bool | None:
        """Whether some solution is above `level`; None if time ran out first."""
        model = self._model
        model.setObjective(objective, "maximize")
        model.setObjlimit(level)
        model.setParams({"limits/time": seconds, "limits/primal": 2 * level, "numerics/feastol": 1e-7})
        model.setParam("limits/totalnodes", nodes or -1)
        model.optimize()
        if model.getNSols() and model.getSolObjVal(model.getBestSol()) > level:
            return True
        if (status := model.getStatus()) == "userinterrupt":
            raise KeyboardInterrupt
        if status == "totalnodelimit":
            raise Undecided
        if status not in ("infeasible", "optimal", "timelimit"):
            raise SolverError(f"SCIP stopped without an answer: {status}")
        return None if status == "timelimit" else False


class _Gurobi:
    def __init__(self) -> None:
        try:
            import gurobipy
        except ImportError:
            raise InputError("searching with Gurobi needs the extra: pip install 'tieline[gurobi]'") from None
        self._api, self.total = gurobipy, gurobipy.quicksum
        try:
            self._model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0, "Threads": 1}))
        except gurobipy.GurobiError as error:
            raise InputError(f"Gurobi has no usable licence; search with scip instead ({error})") from None
        self.require = self._model.addConstr

    def variable(self, low: float, high: float, binary: bool = False) -> Any:
        return self._model.addVar(lb=low, ub=high, vtype="B" if binary else "C")

    def value(self, variable: Any) -> float:
        return variable.X

    def exceeds(self, objective: Any, level: float, seconds: float, nodes: int | None) -> bool | None:
        model, codes = self._model, self._api.GRB
        model.setObjective(objective, codes.MAXIMIZE)
        settings = {"Cutoff": level, "BestObjStop": 2 * level, "TimeLimit": seconds, "FeasibilityTol": 1e-7}
        for name, setting in (
            settings | {"NonConvex": 2, "DualReductions": 0, "NodeLimit": nodes or np.inf}
        ).items():
            model.setParam(name, setting)
        try:
            model.optimize()
        except self._api.GurobiError as error:
            if error.errno == codes.Error.SIZE_LIMIT_EXCEEDED:
                raise InputError(
                    f"the Gurobi licence is too small for this search of {model.NumVars:,} variables; "
                    "use a full licence, or search with scip"
                ) from None
            raise SolverError(f"Gurobi failed: {error}") from None
        if model.SolCount and model.ObjVal > level:
            return True
        if model.Status == codes.NODE_LIMIT:
            raise Undecided
        if model.Status not in (codes.CUTOFF, codes.INFEASIBLE, codes.OPTIMAL, codes.TIME_LIMIT):
            raise SolverError(f"Gurobi stopped without an answer: status {model.Status}")
        return None if model.Status == codes.TIME_LIMIT else False


def open_solver(name: SearchSolver) -> _Scip | _Gurobi:
    return _Scip() if name == "scip" else _Gurobi()


def find_outlier(
    deliverable: Deliverable,
    candidate: Candidate,
    policies: Sequence[Inscribed],
    solver_name: SearchSolver,
    seconds: float,
    nodes: int | None = None,
) -> Floats | None:
    """A direction in which the candidate sticks out of R_L, or None once it is proved that none exists.

    `policies` deliver each slot's ellipsoid, at radius one, with no regard to ramps.
    """
    size = candidate.e.shape[1]
    free = np.concatenate([slot * size + policy.free for slot, policy in enumerate(policies)])
    if not free.size:
        return None  # the candidate is one point, and the nearest-point problem has settled it exactly
    centre = np.concatenate([policy.centre for policy in policies])
    axes = sp.block_diag(
        [p.axes.T * radius for p, radius in zip(policies, candidate.radius, strict=True)], "csr"
    )
    slot_of = np.repeat(np.arange(len(policies)), [len(policy.free) for policy in policies])
    to_x, room_mw = deliverable.C @ axes, deliverable.f - deliverable.F @ centre
    left_mw = candidate.b - candidate.A @ candidate.e.ravel()
    leader = Leader(len(policies), slot_of, candidate.A @ to_x, left_mw, centre, axes.toarray())
    excess_mw = row_excess_mw(deliverable, leader)
    level = OUTLIER_MW / max(float(abs(to_x).sum(axis=1).max()), 1.0)

    solver = open_solver(solver_name)

    def variables(count: int, low: float, high: float, binary: bool = False) -> list[Any]:
        return [solver.variable(low, high, binary) for _ in range(count)]

    def products(matrix: Any, columns: Sequence[Any]) -> list[Any]:
        rows = sp.csr_array(matrix)
        spans = (slice(*rows.indptr[row : row + 2]) for row in range(rows.shape[0]))
        pairs = (zip(rows.data[span].tolist(), rows.indices[span].tolist(), strict=True) for span in spans)
        return [solver.total(entry * columns[column] for entry, column in row) for row in pairs]

    # The leader: x = e + to_x · ξ
    xi = variables(len(slot_of), -1, 1)
    for slot in np.unique(slot_of):
        solver.require(solver.total(xi[i] * xi[i] for i in np.flatnonzero(slot_of == slot)) <= 1)
    for row, limit in zip(products(leader.rows, xi), left_mw.tolist(), strict=True):
        solver.require(row <= limit)

    # The follower's dual, with Eᵀλ = up − down and a binary for each sign.
    up, down, signs = variables(len(free), 0, 1), variables(len(free), 0, 1), variables(len(free), 0, 1, True)
    pi, nu = variables(len(room_mw), 0, np.inf), variables(len(deliverable.g), -np.inf, np.inf)
    price = variables(len(free), -np.inf, np.inf)
    solver.require(solver.total([*up, *down]) == 1)
    for rise, fall, row in zip(up, down, products(to_x[free].T, price), strict=True):
        solver.require(rise - fall == row)
    for rise, fall, sign in zip(up, down, signs, strict=True):
        solver.require(rise <= sign)
        solver.require(fall <= 1 - sign)
    stacked = sp.vstack([-deliverable.C[free], deliverable.F, deliverable.G])
    for row in products(stacked.T, [*price, *pi, *nu]):
        solver.require(row == 0)
    distance = solver.variable(-np.inf, np.inf)
    spent, bound = products(np.array([room_mw, excess_mw]), pi)
    terms = zip(up, down, xi, strict=True)
    solver.require(distance + spent <= solver.total(rise * x - fall * x for rise, fall, x in terms))
    solver.require(distance <= bound)

    found = solver.exceeds(distance, level, seconds, nodes)
    if found is None:
        raise ProofError(
            f"the search for outliers did not finish in {seconds:g} s; "
            "raise search_seconds, shorten the horizon, or use the certifier policy"
        )
    if not found:
        return None
    direction = np.zeros(candidate.e.size)
    direction[free] = [solver.value(variable) for variable in price]
    return direction
