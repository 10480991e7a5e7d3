"""What makes a large linear clearing quick changes no answer, as SciPy and brute force find it."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from tests.services.aggregation.hull.test_deliverable import FEW, in_quarter_hours
from tests.support.systems import random_study
from tieline.coordinator.clearing.clear import clear
from tieline.services.region import Region
from tieline.shared.offers.windows import WINDOW_SLOTS, lightest_cuts, nested_windows
from tieline.shared.solvers import conic, working_set
from tieline.shared.solvers.conic import ConicProgram

BOXED, FREE, LIMITS = 40, 10, 8


def longest_window(is_cut):
    return np.diff(np.flatnonzero(np.r_[True, is_cut, True])).max()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    steps=st.lists(st.tuples(st.integers(0, 9), st.sampled_from([False, False, True])), max_size=8),
    most_slots=st.integers(1, 5),
)
def test_the_cuts_are_the_lightest_and_then_the_fewest(steps, most_slots):
    weight, kept = np.array([w for w, _ in steps], int), np.array([k for _, k in steps], bool)
    every = (np.array(each, bool) for each in product([False, True], repeat=len(steps)))
    allowed = [cuts for cuts in every if cuts[kept].all() and longest_window(cuts) <= most_slots]

    found = lightest_cuts(weight, most_slots, kept)

    assert any((found == cuts).all() for cuts in allowed)
    assert (weight[found].sum(), found.sum()) == min((weight[cuts].sum(), cuts.sum()) for cuts in allowed)


def test_each_window_lies_within_a_longer_one():
    short, middle, long = windows = nested_windows(np.random.default_rng(0).integers(0, 50, 95))

    assert middle[short].all() and long[middle].all() and not long.all()
    assert all(longest_window(~each) <= slots for each, slots in zip(windows, WINDOW_SLOTS, strict=True))


@pytest.fixture
def set_sizes(monkeypatch):
    """Narrows every program, and collects the columns that the solver gets in each step."""
    sizes, solve = [], working_set.solve_stale_parts

    def counted(problem, found, solver):
        sizes.append(len(problem.cost))
        return solve(problem, found, solver)

    monkeypatch.setattr(conic, "NARROW_FROM_COLUMNS", 0)
    monkeypatch.setattr(conic, "MOST_NARROWINGS", 100)
    monkeypatch.setattr(working_set, "solve_stale_parts", counted)
    return sizes


def solved(program):
    while program.solve():
        if program.is_optimal:
            return True
    return False


@pytest.mark.parametrize("short_row", [0, 100])
def test_a_narrowed_program_has_the_values_and_duals_of_the_whole(set_sizes, monkeypatch, short_row):
    monkeypatch.setattr(working_set, "SHORT_ROW", short_row)
    for seed in range(15):
        random, program = np.random.default_rng(seed), ConicProgram("highs")
        shape = FREE, BOXED + FREE
        # Each free column follows from the boxed ones and from the free ones before it.
        defining = np.tril(random.normal(size=shape) * (random.random(shape) < 0.1), BOXED - 1)
        defining[:, BOXED:] += np.diag(random.uniform(0.5, 2.0, FREE))
        cost, inside = random.normal(size=BOXED + FREE), random.uniform(-1, 2, BOXED + FREE)
        limits = random.normal(size=(LIMITS, BOXED + FREE)) * (random.random((LIMITS, BOXED + FREE)) < 0.2)
        right, caps = defining @ inside, limits @ inside + 0.1
        bounds = [(-1.0, 2.0)] * BOXED + [(-np.inf, np.inf)] * FREE
        columns = program.add_columns(cost.shape, *np.transpose(bounds), cost)
        program.add_matrix(sp.csr_array(defining), right, right)
        assert program.solve()

        for count in range(1, LIMITS + 1):
            program.narrow()
            program.add_matrix(sp.csr_array(limits[[count - 1]]), -np.inf, caps[count - 1])
            if count == LIMITS // 2:
                program.set_cost(columns, cost := cost + random.normal(size=len(cost)) / 3)
            assert solved(program)

            whole = linprog(cost, limits[:count], caps[:count], defining, right, bounds)
            assert program.value == approx(whole.x, abs=1e-6)
            assert program.dual == approx(np.r_[whole.eqlin.marginals, whole.ineqlin.marginals], abs=1e-6)

        program.narrow()
        program.add_matrix(sp.csr_array(limits[:1]), caps[0] + 1, np.inf)
        assert not solved(program)
    assert len(set_sizes) > 15 * LIMITS / 2 and np.median(set_sizes) < BOXED


@pytest.mark.parametrize("template", ["hull", "blend"])
def test_a_clearing_under_tight_ramps_costs_what_another_solver_finds(set_sizes, template):
    study = in_quarter_hours(random_study(3))
    public = study.interconnection
    offers = {
        name: Region(data, public).build_offer(FEW.model_copy(update={"template": template, "price_band": 0}))
        for name, data in study.regions.items()
    }

    narrowed, other = (clear(public, offers, solver) for solver in ("highs", "clarabel"))

    assert set_sizes
    assert sum(narrowed.promised_cost_change.values()) == approx(
        sum(other.promised_cost_change.values()), abs=0.01
    )
