"""What each solver says is taken as it is meant: its limits, its licence, and its warm starts."""

import sys

import gurobipy
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import linprog

from tests.support.systems import random_study, settings
from tieline.services.region import Region
from tieline.shared.errors import InputError, SolverError
from tieline.shared.solvers import backends, external, linear
from tieline.shared.solvers.conic import ConicProgram
from tieline.shared.solvers.linear import LinearProgram
from tieline.study.local_round import solve_locally


def packing(program, rows=30, columns=40, seed=0):
    """The program's columns, and the optimum by SciPy."""
    random = np.random.default_rng(seed)
    cost, matrix = -random.uniform(20, 90, columns), random.uniform(size=(rows, columns))
    found = program.add_columns((columns,), 0.0, 100.0, cost)
    program.add_matrix(sp.csr_array(matrix), -np.inf, 500.0)
    return found, linprog(cost, matrix, np.full(rows, 500.0), bounds=(0, 100)).fun


def test_the_time_limit_of_highs_is_for_each_solve(monkeypatch):
    program, random = LinearProgram(), np.random.default_rng(0)
    columns, _ = packing(program)
    monkeypatch.setattr(linear, "TIME_LIMIT_SECONDS", limit := 0.5)  # a thousand times what one takes

    while program._highs.getRunTime() < 1.2 * limit:
        program.set_cost(columns, -random.uniform(size=len(columns)))
        assert program.solve()


@pytest.mark.parametrize("seed", range(8))
def test_a_warm_start_ends_where_a_cold_one_does(seed):
    """Each change is one that dispatches and clearings make, and entries span five decades."""
    random, width = np.random.default_rng(seed), 30
    program, cost = LinearProgram(scale_by_largest=seed % 2), random.uniform(-50, 4000, width)
    bounds, matrix, limits = np.tile([0.0, 300.0], (width, 1)), np.zeros((0, width)), np.zeros(0)
    columns, endings, basis = program.add_columns((width,), *bounds.T, cost), set(), None

    for step in range(40):
        some = random.choice(width, 5, replace=False).astype(np.int32)
        if step % 4 == 0:
            rows = random.normal(size=(4, width)) * 10 ** random.uniform(-5, 0, (4, width))
            matrix, limits = np.vstack([matrix, rows]), np.r_[limits, rows.sum(axis=1) * 100 + 5]
            program.add_matrix(sp.csr_array(rows), -np.inf, limits[-4:])
        elif step % 4 == 1:
            cost[some] = random.uniform(-50, 4000, 5)
            program.set_cost(columns[some], cost[some])
            program.resume_from(basis) if basis and len(basis.rows) == len(limits) else None
        elif step % 4 == 2:
            bounds[some] = np.c_[random.uniform(0, 100, 5), random.uniform(100, 300, 5)]
            program.set_bounds(columns[some], *bounds[some].T)
        else:
            limits = matrix.sum(axis=1) * 100 + random.uniform(0, 20, len(limits))
            limits[0] -= 1e4 * (step % 16 == 3)  # which leaves no solution until the next such change
            program.set_row_bounds(np.arange(len(limits), dtype=np.int32), -np.inf, limits)
        cold = linprog(cost, matrix, limits, bounds=bounds, method="highs-ipm")

        assert program.solve() == cold.success
        endings.add(cold.success)
        if cold.success:
            assert program.objective == approx(cold.fun, rel=1e-7) == cost @ program.value
            assert (matrix @ program.value <= limits + 1e-6).all()
            basis = program.basis()
    assert endings == {True, False}


@pytest.mark.parametrize("solver", ["scs", "gurobi"])
def test_it_solves_rows_with_real_prices_and_a_cone_by_itself(monkeypatch, solver):
    monkeypatch.delattr(backends, "_by_clarabel")
    program, disc = ConicProgram(solver), ConicProgram(solver)
    _, optimum = packing(program)
    disc.add_cones(disc.add_columns((1,), 2.0, 2.0), disc.add_columns((1, 2), cost=[3.0, 4.0]))

    assert program.solve() and program.objective == approx(optimum, rel=1e-6)
    assert disc.solve() and (disc.objective, *disc.cone_dual) == approx((-10, 5), abs=1e-3)


def test_what_scs_leaves_unfinished_is_no_answer_and_clarabel_solves_it(monkeypatch):
    monkeypatch.setitem(external._SCS_OPTIONS, "max_iters", 5)
    program = ConicProgram("scs")
    _, optimum = packing(program)

    assert program.solve() and program.objective == approx(optimum, rel=1e-6)


def test_gurobi_out_of_time_does_not_say_that_there_is_no_solution(monkeypatch):
    monkeypatch.setattr(linear, "TIME_LIMIT_SECONDS", 0.0)
    packing(program := ConicProgram("gurobi"))

    with pytest.raises(SolverError, match="without an answer: time_limit"):
        program.solve()


def test_gurobi_tells_infeasible_from_unbounded():
    program = ConicProgram("gurobi")
    x = program.add_columns((3,), 0.0, np.inf, [-1.0, 0.0, 0.0])  # the first could grow without end
    program.add_rows(1, [([-1.0, 1.0], x[:2])], -np.inf, 1.0)
    program.add_rows(2, [([[1.0, -1.0], [-1.0, 1.0]], x[1:])], 1.0, np.inf)

    assert not program.solve()


@pytest.mark.parametrize(
    ("code", "error", "cause"),
    [
        (10010, InputError, "licence is too small for a clearing of 40"),
        (10009, SolverError, "failed: as it says"),
    ],
)
def test_gurobis_errors_are_passed_on(monkeypatch, code, error, cause):
    def fail(*_):
        raise gurobipy.GurobiError(code, "as it says")

    monkeypatch.setattr(external, "_optimum", fail)
    packing(program := ConicProgram("gurobi"))

    with pytest.raises(error, match=cause):
        program.solve()


def without_a_licence(**_):
    raise gurobipy.GurobiError(10009, "License expired")


@pytest.mark.parametrize(
    ("solver", "spoil", "cause"),
    [
        ("highs", lambda _: None, "highs cannot solve a problem with ellipsoids"),
        ("gurobi", lambda patch: patch.setitem(sys.modules, "gurobipy", None), "not installed"),
        (
            "gurobi",
            lambda patch: patch.setattr(gurobipy, "Env", without_a_licence),
            "licence: License expired",
        ),
    ],
)
def test_a_solver_that_cannot_clear_is_refused_before_any_offer_is_built(monkeypatch, solver, spoil, cause):
    system = random_study(0)
    monkeypatch.delattr(Region, "build_offer")
    spoil(monkeypatch)

    with pytest.raises(InputError, match=cause):
        solve_locally(
            system,
            system.interconnection,
            dict.fromkeys(system.regions, settings("ellipsoid")),
            solver=solver,
        )
