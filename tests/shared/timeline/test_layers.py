"""Overlapping series against a minute-by-minute count."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.timeline.layers import gaps, pieces, resampled

ORIGIN, MINUTE, MINUTES = datetime(2030, 1, 1, tzinfo=UTC), timedelta(minutes=1), 700
HORIZONS = st.builds(
    Horizon,
    start=st.integers(0, 60).map(lambda step: ORIGIN + 5 * step * MINUTE),
    slot_minutes=st.sampled_from([5, 15, 20, 60]),
    slots=st.integers(1, 6),
)


@dataclass
class Layer:
    horizon: Horizon
    values: list[float]


@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(horizons=st.lists(HORIZONS, max_size=5), target=HORIZONS)
def test_the_first_layer_to_cover_a_minute_holds_in_it(horizons, target):
    layers = [
        Layer(h, [100.0 * number + slot for slot in range(h.slots)]) for number, h in enumerate(horizons)
    ]
    by_minute = np.full(MINUTES, np.nan)
    for layer in reversed(layers):
        first, values = (
            (layer.horizon.start - ORIGIN) // MINUTE,
            np.repeat(layer.values, int(layer.horizon.slot_minutes)),
        )
        by_minute[first : first + len(values)] = values
    wanted = by_minute[(target.start - ORIGIN) // MINUTE : (target.end - ORIGIN) // MINUTE]

    found = pieces(layers, target.start, target.end)

    means = resampled(found, target, lambda layer: {"x": layer.values}).get("x", [np.nan] * target.slots)
    np.testing.assert_allclose(means, wanted.reshape(target.slots, -1).mean(axis=1))
    assert (
        sum((end - start) // MINUTE for start, end in gaps(found, target.start, target.end))
        == np.isnan(wanted).sum()
    )
