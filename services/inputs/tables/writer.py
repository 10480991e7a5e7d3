"""Writes profiles in the tidy form: UTF-8, commas, UTC, and every digit."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from tieline.shared.arrays import Floats
from tieline.shared.interconnection import Horizon
from tieline.shared.spreadsheet import as_text


def write_profile(path: Path, horizon: Horizon, columns: Mapping[str, Floats | Sequence[float]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *map(as_text, columns)])
        for time, *values in zip(horizon.labels(), *columns.values(), strict=True):
            writer.writerow([time, *(repr(float(value)).removesuffix(".0") for value in values)])
