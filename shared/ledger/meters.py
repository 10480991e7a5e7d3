"""Meter readings: from a table, and as means over the slots that they cover."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Tie
from tieline.shared.messages.ledger import MAX_READINGS, Reading
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names, loose
from tieline.shared.tables.profiles import read_profile
from tieline.shared.tables.spelling import Spelling

MAX_READING_MW = 1e6


def read_meters(
    folder: Path, file: str, ties: Sequence[Tie], spelling: Spelling, slot_minutes: float, found: Findings
) -> list[Reading]:
    """`time`, then one column a tie. An empty cell is no reading. Raises InputError with every fault.

    `slot_minutes` is the longest that a row may last, and the length of a table's only row.
    """
    aliases = {tie.id.removeprefix("ac-"): tie.id for tie in ties if tie.kind == "ac"}
    aliases |= {tie.eic: tie.id for tie in ties if tie.eic}
    names = Names("tie of this region", (tie.id for tie in ties), aliases)
    profile = read_profile(folder, file, names, spelling, found)
    sheet, timeline, columns = profile.sheet, profile.timeline, list(profile.columns.values())
    if timeline and not timeline.zoned:
        found.add(sheet.source, ["its times have no offset; add one, or set time_zone in region.toml"])
    if timeline and (timeline.slot_minutes or 0) > slot_minutes:  # such as two corrections, hours apart
        fault = f"its rows are {timeline.slot_minutes:g} minutes apart, but a slot lasts {slot_minutes:g}"
        found.add(sheet.source, [f"{fault}; give a row for each, with empty cells where there is no reading"])
    if len(sheet.rows) * len(columns) > MAX_READINGS:
        raise InputError(f"{sheet.source}: holds more than {MAX_READINGS:,} readings; give it in parts")
    is_empty = np.array([[loose(str(cells[c])) == "" for c in columns] for _, cells in sheet.rows], bool)
    filled = [(row, [cell if loose(str(cell)) else 0.0 for cell in cells]) for row, cells in sheet.rows]
    mw = replace(profile, sheet=replace(sheet, rows=filled)).cells_mw(range(len(filled)), found)
    found.add(
        sheet.source,
        (
            f"row {sheet.rows[row][0]}, column {sheet.header[columns[column]]!r}: too large for a tie's MW"
            for row, column in np.argwhere(np.abs(mw) > MAX_READING_MW)
        ),
    )
    if is_empty.all() and not found.faults:
        found.add(sheet.source, ["holds no reading"])
    found.raise_faults()
    assert timeline
    length = timedelta(minutes=timeline.slot_minutes or slot_minutes)
    return [
        Reading(start=start, end=start + length, tie=tie, mw=mw[row, column])
        for row, start in enumerate(timeline.times)
        for column, tie in enumerate(profile.columns)
        if not is_empty[row, column]
    ]


def mean_mw(newest_first: Iterable[Reading], start: datetime, end: datetime) -> float | None:
    """Of one meter. None unless its readings cover all of that time."""
    free, mean = [(start, end)], 0.0
    for reading in newest_first:
        left = []
        for low, high in free:
            mean += reading.mw * max((min(high, reading.end) - max(low, reading.start)) / (end - start), 0.0)
            left += [
                (a, b) for a, b in ((low, min(high, reading.start)), (max(low, reading.end), high)) if a < b
            ]
        if not (free := left):
            return mean
    return None
