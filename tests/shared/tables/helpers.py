"""Reads one table for the regions West and East, with no study around it."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from tieline.shared.errors import InputError
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names
from tieline.shared.tables.profiles import read_profile
from tieline.shared.tables.spelling import Spelling

REGIONS = Names("region", ["West", "East"])


@dataclass
class Read:
    start: str
    minutes: float | None
    values: dict[str, list[float]]  # in the order of time
    notes: str


def read(folder: Path, table: str | None, file="load.csv", holds="power", names=REGIONS, **spelling) -> Read:
    if table is not None:
        (folder / "load.csv").write_text(table, encoding="utf-8")
    found = Findings()
    profile = read_profile(folder, file, names, Spelling(**spelling), found, holds=holds)
    found.raise_faults()
    times = profile.timeline.times
    cells = profile.cells_mw(sorted(range(len(times)), key=times.__getitem__), found)
    found.raise_faults()
    values = dict(zip(profile.columns, cells.T.tolist(), strict=True))
    return Read(f"{min(times):%Y-%m-%d %H:%M}", profile.timeline.slot_minutes, values, "\n".join(found.notes))


def refusal(folder: Path, table: str, **options) -> str:
    with pytest.raises(InputError) as caught:
        read(folder, table, **options)
    return str(caught.value)


def rows(header: str, *times: str) -> str:
    """West's values count the rows from 1. A time that ends in ! has no value."""
    values = iter(range(1, len(times) + 1))
    lines = [f"{time[:-1]}," if time.endswith("!") else f"{time},{next(values)}" for time in times]
    return "\n".join([f"{header},West", *lines])
