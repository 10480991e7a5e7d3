"""Reads columns whose cells are single instants, such as the start and end of an outage."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from tieline.shared.errors import InputError
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.headings import time_heading
from tieline.shared.tables.names import clean, loose
from tieline.shared.tables.sheet import Sheet
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tables.time.columns import TimeColumns
from tieline.shared.tables.time.dates import Stamp, could_be_month_first, midnight, plain, stamp
from tieline.shared.tables.time.times import check_heading_zone, either_order
from tieline.shared.tables.time.zones import is_repeated, is_skipped, split_zones


def bare_heading(heading: str) -> str:
    """Without its zone and its brackets, which `read_instants` reads."""
    return re.sub(r"[(\[].*[)\]]", "", split_zones(loose(heading))[1]).strip(" _")


def read_instants(
    sheet: Sheet, columns: Sequence[int], spelling: Spelling, found: Findings, need_zone: bool = False
) -> list[list[datetime | None]]:
    """One list a column, in UTC. None stands for an empty cell, and for a faulty one.

    A date alone is its midnight, and 24:00 is the next day's. Times with no zone are UTC, or with
    `need_zone` a fault.
    """
    by_row: list[dict[int, datetime]] = [{} for _ in columns]
    with found.gathering():
        day_first = _day_first(sheet, columns, spelling)
        for times, column in zip(by_row, columns, strict=True):
            times |= _column(sheet, column, spelling, day_first, found, need_zone)
    return [[times.get(row) for row, _ in sheet.rows] for times in by_row]


def _stamp(text: str, day_first: bool) -> Stamp | None:
    try:
        read = stamp(text, day_first)
    except (ValueError, OverflowError):
        return None
    return read if read.day and not read.ending else None


def _day_first(sheet: Sheet, columns: Sequence[int], spelling: Spelling) -> bool:
    for column in columns:
        if (stated := time_heading(sheet.full_heading(column)).day_first) is not None:
            return stated
    if spelling.date_order:
        return spelling.date_order == "day-first"
    texts = [(row, plain(clean(cells[column]))) for row, cells in sheet.rows for column in columns]
    both = [(row, t, _stamp(t, True), _stamp(t, False)) for row, t in texts if could_be_month_first(t)]
    if lead := sum(bool(day) - bool(month) for _, _, day, month in both):
        return lead > 0
    for row, text, day, month in both:
        if day != month:
            raise InputError(either_order(sheet, row, text))
    return True


def _column(
    sheet: Sheet, position: int, spelling: Spelling, day_first: bool, found: Findings, need_zone: bool
) -> dict[int, datetime]:
    heading = sheet.full_heading(position)
    if time_heading(heading).role in ("hour", "period") and time_heading(heading).edge == "end":
        raise InputError(f"{sheet.source}: {heading!r} labels slots, but this column needs instants")
    filled = [(row, cells) for row, cells in sheet.rows if cells[position] != ""]
    stamps = {row: _stamp(plain(clean(cells[position])), day_first) for row, cells in filled}
    faults = [
        f"row {row}: {cells[position]!r} is not a time such as 2030-01-31T18:00Z"
        for row, cells in filled
        if not stamps[row]
    ]
    found.add(sheet.source, faults)
    readable = replace(sheet, rows=[(row, cells) for row, cells in filled if stamps[row]])
    reader = TimeColumns(readable, {heading: position}, spelling, day_first)
    column = reader.columns[0]
    column.stamps = [read for read in stamps.values() if read]
    walls = [midnight(read.day) + (read.clock or timedelta()) for read in column.stamps if read.day]
    zones, _ = reader.zones(column) if walls else ([], False)
    if not all(read.zone for read in column.stamps) and (name := reader.zone_name(column)):
        notes = check_heading_zone(reader, name, walls)
        notes = [] if name in ("utc", "gmt") else notes
        found.notes += [line for note in notes if (line := f"{sheet.source}: {note}") not in found.notes]
    times, faults = {}, []
    for row, wall, zone, read in zip(reader.rows, walls, zones, column.stamps, strict=True):
        if not zone and (need_zone or column.says.local):
            faults.append(f"row {row}: this time has no offset; add it, or set time_zone")
        elif zone and is_skipped(wall, zone):
            faults.append(f"row {row}: clocks in {zone} skip {wall:%Y-%m-%d %H:%M}")
        elif zone and is_repeated(wall, zone) and read.repeated is None:
            faults.append(f"row {row}: clocks in {zone} show {wall:%Y-%m-%d %H:%M} twice; add its offset")
        else:
            times[row] = wall.replace(tzinfo=zone or UTC, fold=int(bool(read.repeated))).astimezone(UTC)
    found.add(sheet.source, faults)
    return times
