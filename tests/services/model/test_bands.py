"""Banded costs, against the true curves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.services.model.bands import Bands
from tieline.services.model.controls import Costs


def test_edges_by_hand():
    """1.05 to the 61st is 19.613, and to the 62nd 20.594."""
    bottom, top = Bands(0.05, np.zeros(0)).edges(np.array([20.0, 20.4, -20.0, 0.0, 1.0, 1.05**2]))
    assert bottom == pytest.approx([19.613, 19.613, -20.594, 0, 1, 1.1025], abs=1e-3)
    assert top == pytest.approx([20.594, 20.594, -19.613, 0, 1.05, 1.1576], abs=1e-3)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), width=st.sampled_from([0.02, 0.05, 0.3]))
def test_a_banded_change_is_an_upper_bound_and_a_straight_one_is_within_a_band(seed, width):
    random, shape = np.random.default_rng(seed), (2, 12)
    low_mw = random.choice([0.0, -30.0, 12.5], shape)
    high_mw = low_mw + random.choice([0.0, 7.0, 340.0], shape)
    slope = np.sort(random.choice([-15, 0, 20, 20.4, 31, 90], (*shape, 3)), axis=2)
    kinks_mw = np.sort(random.uniform(-40, 300, (*shape, 3)).round(2), axis=2)
    intercept = random.uniform(0, 99, (*shape, 1)) - np.cumsum(np.diff(slope, prepend=0) * kinks_mw, axis=2)
    true = Costs(slope, intercept, random.choice([0, 0, 0.04], shape))
    around_mw = low_mw + (high_mw - low_mw) * random.choice([0, 1, 0.5, random.random()], shape)
    range_mw = np.array([low_mw, high_mw])

    banded = Bands(width, around_mw).costs(true, range_mw, range_mw)

    assert banded.per_hour(around_mw) == pytest.approx(0, abs=1e-9)
    for share in random.random((20, *shape)):
        at_mw = low_mw + share * (high_mw - low_mw)
        over = banded.per_hour(at_mw) - (true.per_hour(at_mw) - true.per_hour(around_mw))
        most = width * np.abs(slope).max(axis=2) * np.abs(at_mw - around_mw)
        assert over.min() >= -1e-8
        assert (over <= most + 1e-8)[true.quadratic == 0].all()
