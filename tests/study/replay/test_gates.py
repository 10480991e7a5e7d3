"""What a round at a gate expects."""

from dataclasses import replace

import numpy as np
import pytest

from tests.study.replay.two_buses import START, study, table
from tieline.study.replay.day.gates import known_at, updated
from tieline.study.replay.inputs.days import LongStudy


@pytest.mark.parametrize(
    ("seen", "expected"),
    [([], 60), ([15], 65), ([15, 25, 45], 65), ([15, 20, 30], 40), ([15, 10, 5], 5), ([0, 30, 90], 110)],
)
def test_a_forecast_counts_as_far_as_its_steps_came_true(seen, expected):
    assert updated(np.array([10.0, 20, 40, 60]), np.array(seen, float))[-1] == pytest.approx(expected)


def test_nothing_after_the_gate_changes_what_is_known(tmp_path):
    random = np.random.default_rng(0)
    path = study(tmp_path, [], wind=table({"Wind": random.integers(0, 200, 24)}, 1))
    forecast = LongStudy.read(path).day(START.date()).forecast.regions["1"]
    for gate in range(24):
        mw = random.uniform(0, 200, (2, 24))
        mw[1, :gate] = mw[0, :gate]
        one, other = (
            known_at(
                forecast, replace(forecast, available_mw={"Wind": own}, load_mw=own[:, None]), gate, gate
            )
            for own in mw
        )
        assert np.array_equal(one.load_mw, other.load_mw)
        assert np.array_equal(one.available_mw["Wind"], other.available_mw["Wind"])
        assert np.array_equal(one.available_mw["Wind"][:gate], mw[0, :gate])
