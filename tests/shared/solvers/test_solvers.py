"""A program that is solved in parts has the optimum of the whole, as SciPy and CVXPY find it."""

from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from tieline.shared.errors import SolverError
from tieline.shared.solvers import backends, parts
from tieline.shared.solvers.conic import ConicProgram
from tieline.shared.solvers.linear import LinearProgram

PARTS, WIDTH = 5, 4


@pytest.fixture(autouse=True, scope="module")
def every_part_apart():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts, "FEWEST_COLUMNS_A_CALL", 1)
        patch.setattr(parts, "FEWEST_COLUMNS_A_THREAD", 1)
        yield


def random_row(random, parts):
    row = np.zeros((PARTS, WIDTH))
    row[parts] = random.normal(size=(len(parts), WIDTH))
    return row.ravel()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), solver=st.sampled_from(["highs", "clarabel"]))
def test_rows_and_costs_that_come_later_give_the_optimum_and_duals_of_the_whole(seed, solver):
    random, program = np.random.default_rng(seed), ConicProgram(solver)
    cost = random.normal(size=PARTS * WIDTH)
    columns = program.add_columns(cost.shape, -1.0, 2.0, cost)
    rows, limits = [], []
    for joined in [*([part] for part in range(PARTS)), [0, 1], [3], [1, 2], [4, 0]]:
        rows.append(random_row(random, joined))
        limits.append(random.uniform(0, 1))
        sign = random.choice([-1, 1])  # half of them are given as lower bounds
        bounds = (-np.inf, limits[-1]) if sign > 0 else (-limits[-1], np.inf)
        program.add_matrix(sp.csr_array(sign * rows[-1][None]), *bounds)
        changed = random.integers(len(cost), size=1)
        cost[changed] = random.normal()
        program.set_cost(columns[changed], cost[changed])

        assert program.solve()

        whole = linprog(cost, rows, limits, bounds=(-1, 2))
        assert program.objective == approx(whole.fun, abs=1e-5)
        assert program.dual[-1] * sign == approx(whole.ineqlin.marginals[-1], abs=1e-3)


@pytest.mark.parametrize("solver", ["clarabel", "scs", "gurobi"])
def test_cones_give_the_optimum_and_the_worth_of_their_radius(solver):
    random, program = np.random.default_rng(0), ConicProgram(solver)
    cost, radii = random.normal(size=(PARTS, WIDTH)), np.arange(1.0, PARTS + 1)
    columns = program.add_columns(cost.shape, cost=cost)
    cones = program.add_cones(program.add_columns((PARTS,), radii, radii), columns)
    assert program.solve()
    assert program.cone_dual[cones] == approx(np.linalg.norm(cost, axis=1), abs=1e-3)

    program.add_rows(1, [(1.0, columns[0]), (-1.0, columns[3])], 1.0, 1.0)
    assert program.solve()

    x = cp.Variable(cost.shape)
    within = [cp.norm(x, axis=1) <= radii, cp.sum(x[0] - x[3]) == 1]
    assert program.objective == approx(
        cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, x))), within).solve(), abs=1e-3
    )


def test_only_the_part_that_changed_is_solved_again(monkeypatch):
    sizes, solve_problem, program = [], parts.solve_problem, ConicProgram("highs")
    monkeypatch.setattr(parts, "solve_problem", lambda p, s: sizes.append(len(p.cost)) or solve_problem(p, s))
    columns = program.add_columns((3, 2), 0.0, 1.0, -1.0)
    program.add_rows(3, [(1.0, columns)], -np.inf, 1.5)
    assert program.solve()
    program.add_rows(1, [(1.0, columns[1:].ravel())], -np.inf, 2.0)
    assert program.solve()
    assert (sizes, program.objective) == ([2, 2, 2, 4], approx(-3.5))


@pytest.mark.parametrize("solver", ["highs", "clarabel", "scs", "gurobi"])
@pytest.mark.parametrize("coefficient", [1.0, 0.0])
def test_one_part_with_no_solution_leaves_the_whole_with_none(solver, coefficient):
    program = ConicProgram(solver)
    columns = program.add_columns((3,), 0.0, 1.0, 1.0)
    program.add_rows(1, [(coefficient, columns[2])], 2.0, np.inf)
    assert not program.solve()


@pytest.mark.parametrize("solver", ["highs", "clarabel", "scs", "gurobi"])
def test_an_unbounded_program_is_no_success(solver):
    program = ConicProgram(solver)
    program.add_rows(1, [([1.0, -1.0], program.add_columns((2,), 0.0, np.inf, -1.0))], 0.0, 1.0)
    with pytest.raises(SolverError, match="stopped without an answer"):
        program.solve()


def test_highs_solves_after_other_code_has_used_more_threads():
    def solve_after_another():
        other = highspy.Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", 2)
        other.minimize(other.addVariable(1, 2))
        program = LinearProgram()
        columns = program.add_columns((2,), 0.0, 5.0, [1.0, 2.0])
        program.add_rows(1, [(1.0, columns)], 7.0, 7.0)
        return program.solve(), program.objective

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(solve_after_another).result() == (True, 9.0)


def test_a_cone_solver_that_stops_early_says_so(monkeypatch):
    def solve():
        program = ConicProgram("clarabel")
        radius, point = program.add_columns((1,), 0.0, 5.0), program.add_columns((1, 2), cost=[3.0, 4.0])
        program.add_cones(radius, point)
        assert program.solve()
        return program.inexact(point).any()

    assert not solve()
    monkeypatch.setattr(
        backends, "_CLARABEL_ATTEMPTS", [{"tol_gap_abs": 0.5, "tol_gap_rel": 0.5, "tol_feas": 0.5}]
    )
    assert solve()


@pytest.mark.parametrize("seed", range(5))
def test_the_basis_read_from_the_bounds_is_the_solvers_own(seed):
    random, program = np.random.default_rng(seed), LinearProgram()
    column_bounds = np.array([np.full(30, -1.0), np.full(30, 2.0)])
    row_bounds = np.array([random.choice([-np.inf, -1.0], 12), np.ones(12)])
    program.add_columns((30,), *column_bounds, random.normal(size=30))
    program.add_matrix(sp.csr_array(random.normal(size=(12, 30))), *row_bounds)
    assert program.solve()

    read, own = program.basis_within(column_bounds, row_bounds), program.basis()

    assert np.concatenate(read).tolist() == np.concatenate(own).tolist()


@pytest.mark.parametrize("weights", [[1.0, -1.0], [1e-12, 0.0]])
def test_a_part_whose_only_row_comes_to_nothing_is_solved(weights):
    program = ConicProgram("highs")
    column = program.add_columns((1,), 0.0, 2.0, -1.0)
    program.add_rows(1, [(weights, column[[0, 0]])], -1.0, 1.0)

    assert program.solve() and program.value == approx([2.0])


@pytest.mark.parametrize("lost_paths", [1, 2])
def test_a_resumed_solve_that_gets_lost_still_finds_the_optimum(monkeypatch, lost_paths):
    program = ConicProgram("highs")
    columns = program.add_columns((2,), 0.0, 1.0, [-1.0, -2.0])
    program.add_rows(1, [(1.0, columns)], -np.inf, 1.5)
    assert program.solve()
    lost, run = [highspy.HighsModelStatus.kUnknown] * lost_paths, LinearProgram._run_dense
    monkeypatch.setattr(LinearProgram, "_run_dense", lambda self: lost.pop() if lost else run(self))
    program.add_rows(1, [([1.0, -1.0], columns)], 0.0, np.inf)
    assert program.solve()
    assert (lost, program.value) == ([], approx([0.75, 0.75]))
