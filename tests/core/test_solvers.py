"""A program that is solved in parts has the optimum of the whole, as SciPy and CVXPY find it."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from tieline.shared.errors import SolverError
from tieline.shared.solvers import conic
from tieline.shared.solvers.conic import ConicProgram

PARTS, WIDTH = 5, 4


@pytest.fixture(autouse=True, scope="module")
def every_part_apart():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(conic, "FEWEST_COLUMNS_A_CALL", 1)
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
    for parts in [*([part] for part in range(PARTS)), [0, 1], [3], [1, 2], [4, 0]]:
        rows.append(random_row(random, parts))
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


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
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
    sizes, solve_problem, program = [], conic.solve_problem, ConicProgram("highs")
    monkeypatch.setattr(conic, "solve_problem", lambda p, s: sizes.append(len(p.cost)) or solve_problem(p, s))
    columns = program.add_columns((3, 2), 0.0, 1.0, -1.0)
    program.add_rows(3, [(1.0, columns)], -np.inf, 1.5)
    assert program.solve()
    program.add_rows(1, [(1.0, columns[1:].ravel())], -np.inf, 2.0)
    assert program.solve()
    assert (sizes, program.objective) == ([2, 2, 2, 4], approx(-3.5))


@pytest.mark.parametrize("solver", ["highs", "clarabel", "scs"])
@pytest.mark.parametrize("coefficient", [1.0, 0.0])
def test_one_part_with_no_solution_leaves_the_whole_with_none(solver, coefficient):
    program = ConicProgram(solver)
    columns = program.add_columns((3,), 0.0, 1.0, 1.0)
    program.add_rows(1, [(coefficient, columns[2])], 2.0, np.inf)
    assert not program.solve()


@pytest.mark.parametrize("solver", ["highs", "clarabel", "scs"])
def test_an_unbounded_program_is_no_success(solver):
    program = ConicProgram(solver)
    program.add_rows(1, [([1.0, -1.0], program.add_columns((2,), 0.0, np.inf, -1.0))], 0.0, 1.0)
    with pytest.raises(SolverError, match="stopped without an answer"):
        program.solve()
