"""Our own interior-point method finds what Clarabel and dense algebra find, and gives way when it cannot."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tieline.shared.errors import SolverError
from tieline.shared.solvers import backends
from tieline.shared.solvers.conic import ConicProgram
from tieline.shared.solvers.interior import cells, method
from tieline.shared.solvers.interior.normal import NormalEquations

seeded = settings(max_examples=20, deadline=None, derandomize=True)


@pytest.fixture(autouse=True, scope="module")
def however_small():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backends, "_OWN_FROM_COLUMNS", 1)
        patch.setattr(backends, "_OWN_FROM_SHARE_IN_CELLS", 0.1)
        patch.setattr(cells, "SMALL_FRONT", 12)
        yield


def grid_program(seed, solver, has_cones=True):
    """Cells with each kind of column and row, joined to their neighbours. Zero meets every row."""
    random, program = np.random.default_rng(seed), ConicProgram(solver)
    height, width = random.integers(1, 5, size=2)
    grid = program.add_columns((height, width, 2))  # in no cell
    for free in grid.reshape(-1, 2):
        first = program.column_count
        low, high = [-1.0, -2.0, -np.inf, 0.0, -0.5, -3.0], [1.0, np.inf, 2.0, 0.0, 4.0, 0.2]
        cost = random.normal(size=6)
        cost[1], cost[2] = abs(cost[1]) + 5, -abs(cost[2]) - 5
        own = program.add_columns((6,), low, high, cost)
        if has_cones:
            cone = program.add_columns((1, 4), cost=[0.1, *random.normal(size=3)])
            program.add_cones(cone[:, 0], cone[:, 1:])
            program.add_rows(1, [(1.0, cone[:, :1]), (0.3, own[0])], 1.0, 1.0)
            own = np.r_[own, cone[0, 1:]]
        program.add_rows(2, [(random.normal(size=(2, len(own))), own), (-1.0, free[:, None])], 0.0, 0.0)
        entries = random.normal(size=(5, len(own)))
        program.add_rows(5, [(entries, own)], [-1, -np.inf, -2, -np.inf, -1], [1, 1, np.inf, np.inf, 3])
        program.add_rows(1, [(1.0, own[3])], -1.0, 1.0)  # of a fixed column alone
        program.add_cell(np.arange(first, program.column_count))
    for a, b in ((grid[1:, :, 0], grid[:-1, :, 0]), (grid[:, 1:, 1], grid[:, :-1, 1])):
        program.add_rows(a.size, [(1.0, a.reshape(-1, 1)), (-1.0, b.reshape(-1, 1))], -0.1, 0.2)
    return program


@seeded
@given(seed=st.integers(0, 10**6), has_cones=st.booleans())
def test_the_optimum_and_its_prices_are_clarabels(seed, has_cones):
    ours, theirs = (grid_program(seed, solver, has_cones) for solver in ("auto", "clarabel"))
    assert theirs.solve()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backends, "_by_clarabel", lambda _: pytest.fail("it gave way"))
        assert ours.solve()

    assert ours.objective == approx(theirs.objective, abs=1e-4)
    assert ours.value == approx(theirs.value, abs=0.02)
    assert ours.dual == approx(theirs.dual, abs=0.02)
    assert ours.cone_dual == approx(theirs.cone_dual, abs=0.02)


@seeded
@given(seed=st.integers(0, 10**6))
def test_the_factors_solve_as_dense_algebra_does(seed):
    random = np.random.default_rng(seed)
    rows, count = random.integers(2, 60), random.integers(1, 20)
    dense = np.hstack([np.eye(rows), random.normal(size=(rows, 3 * rows))])
    near = np.abs(np.arange(rows)[:, None] - np.arange(3 * rows) // 3) <= random.integers(0, 5, 3 * rows)
    dense[:, rows:] *= near | (random.random(near.shape) < 0.01)
    cell = np.unique(np.abs(dense).argmax(axis=0) * count // rows, return_inverse=True)[1]
    matrix, right = sp.csc_array(dense), random.normal(size=rows)
    equations = NormalEquations(matrix, cell)
    for _ in range(2):
        matrix.data *= random.uniform(0.5, 2.0, matrix.nnz)
        equations.factorise(matrix.data)
        assert equations.solve(right) == approx(np.linalg.solve((matrix @ matrix.T).toarray(), right))


def test_a_program_with_no_solution_is_known_as_such():
    program = grid_program(0, "auto")
    program.add_rows(1, [(1.0, program.column_count - 4)], 5.0, 5.0)  # a radius, which is at most 1.3
    assert not program.solve()


def test_an_unbounded_program_is_no_success():
    program = grid_program(0, "auto")
    program.add_rows(1, [(1.0, 0), ([1.0, -1.0], program.add_columns((2,), 0.0, np.inf, -1.0))], 0.0, 1.0)
    with pytest.raises(SolverError, match="stopped without an answer"):
        program.solve()


def test_a_point_short_of_the_optimum_is_never_taken(monkeypatch):
    monkeypatch.setattr(method, "MOST_STEPS", 3)
    ours, theirs = (grid_program(0, solver) for solver in ("auto", "clarabel"))
    assert ours.solve() and theirs.solve()
    assert ours.objective == approx(theirs.objective, abs=1e-6)
