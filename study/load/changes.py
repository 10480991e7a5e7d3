"""Turns keyword arguments, frames among them, into keys of study.toml."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import pandas as pd


def as_keys(value: Any, scratch: Path, decimal: str, key: str = "") -> Any:
    """Each frame becomes a file in a folder of its own under `scratch`, so that it is checked like any."""
    if key == "bus_regions" and isinstance(value, pd.Series | Mapping):
        value = pd.Series(value).rename("region").rename_axis("bus")
    if isinstance(value, pd.DataFrame | pd.Series):
        path = Path(mkdtemp(dir=scratch), f"{key if key.isidentifier() else 'table'}.csv")
        _write(pd.DataFrame(value), path, decimal)
        return str(path)
    if isinstance(value, Mapping):
        return {name: as_keys(part, scratch, decimal, str(name)) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [as_keys(part, scratch, decimal, key) for part in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value.expanduser().resolve()) if isinstance(value, Path) else value


def _write(frame: pd.DataFrame, path: Path, decimal: str) -> None:
    if isinstance(frame.columns, pd.MultiIndex):  # (region, name), as results have them
        frame = frame.set_axis(frame.columns.get_level_values(-1), axis="columns")
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = (frame * 1).rename_axis("time")
    is_counter = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    label = False if is_counter else frame.index.name or "name"
    frame.to_csv(
        path, sep=";" if decimal == "," else ",", decimal=decimal, index=bool(label), index_label=label
    )
