"""What makes a large linear clearing quick changes no answer, as SciPy and brute force find it."""

from itertools import product

import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from tieline.shared.offers.windows import WINDOW_SLOTS, lightest_cuts, nested_windows
from tieline.shared.solvers import backends
from tieline.shared.solvers.conic import ConicProgram
from tieline.shared.solvers.substitution import Substitution

BOXED, FREE, LIMITS = 8, 10, 6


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


def test_a_program_resumed_without_its_free_columns_has_the_values_and_duals_of_the_whole(monkeypatch):
    removed = []

    def counted(problem, basis):
        step = Substitution(problem, basis)
        removed.append(len(problem.cost) - len(step.smaller.cost))
        return step

    monkeypatch.setattr(backends, "Substitution", counted)
    monkeypatch.setattr(backends, "_has_far_to_go", lambda problem: True)
    for seed in range(25):
        random, program = np.random.default_rng(seed), ConicProgram("highs")
        shape = FREE, BOXED + FREE
        # Each free column follows from the boxed ones and from the free ones before it.
        defining = np.tril(random.normal(size=shape) * (random.random(shape) < 0.25), BOXED - 1)
        defining[:, BOXED:] += np.diag(random.uniform(0.5, 2.0, FREE))
        cost, inside = random.normal(size=BOXED + FREE), random.uniform(-1, 2, BOXED + FREE)
        limits = random.normal(size=(LIMITS, BOXED + FREE))
        right, caps = defining @ inside, limits @ inside + 0.1
        bounds = [(-1.0, 2.0)] * BOXED + [(-np.inf, np.inf)] * FREE
        program.add_columns(cost.shape, *np.transpose(bounds), cost)
        program.add_matrix(sp.csr_array(defining), right, right)
        assert program.solve()

        for count in range(1, LIMITS + 1):
            program.add_matrix(sp.csr_array(limits[[count - 1]]), -np.inf, caps[count - 1])
            assert program.solve()

            whole = linprog(cost, limits[:count], caps[:count], defining, right, bounds)
            assert program.value == approx(whole.x, abs=1e-6)
            assert program.dual == approx(np.r_[whole.eqlin.marginals, whole.ineqlin.marginals], abs=1e-6)

        program.add_matrix(sp.csr_array(limits[:1]), caps[0] + 1, np.inf)
        assert not program.solve()
    assert sum(removed) > 25 * LIMITS * FREE / 2
