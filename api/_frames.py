"""The one shape of every frame over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from tieline.shared.messages.interconnection import Horizon


def time_index(horizon: Horizon) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(horizon.times(), name="time")


def by_slot(horizon: Horizon, columns: Mapping[Any, Any], *levels: str) -> pd.DataFrame:
    """One row a slot. With two `levels`, each key of `columns` is a pair."""
    keys: Sequence[Any] = list(columns)
    names = (
        pd.MultiIndex.from_tuples(keys, names=levels) if len(levels) > 1 else pd.Index(keys, name=levels[0])
    )
    frame = pd.DataFrame(dict(enumerate(columns.values())), index=time_index(horizon), dtype=float)
    return frame.set_axis(names, axis="columns")
