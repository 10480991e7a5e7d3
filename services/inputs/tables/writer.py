"""Writes profiles in the tidy form: UTF-8, commas, UTC, and every digit."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from tieline.shared.arrays import Floats
from tieline.shared.interconnection import Horizon


def write_profile(path: Path, horizon: Horizon, columns: Mapping[str, Floats | Sequence[float]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *map(as_text, columns)])
        for time, *values in zip(horizon.labels(), *columns.values(), strict=True):
            writer.writerow([time, *(repr(float(value)).removesuffix(".0") for value in values)])


def as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula. `Names` takes it off again."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "'")) else name
