"""Joins a table's dates, clock times and counts into the ways in which it tells the time."""

import re
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

from tieline.shared.errors import InputError
from tieline.shared.tables.headings import TimeHeading, edge_in_title
from tieline.shared.tables.names import loose
from tieline.shared.tables.time.clocks import HOUR, Labels
from tieline.shared.tables.time.columns import Column, TimeColumns
from tieline.shared.tables.time.counts import counted_labels
from tieline.shared.tables.time.dates import interval_ends

_BARE_INTERVAL = re.compile(r"(.*?)(?<![\d:])(\d\d?)(:\d\d)? ?[-–] ?(\d\d?)(:\d\d)?")


def labels_of(table: TimeColumns, today: date, slot_minutes: float | None) -> list[Labels]:
    """Each way in which the table tells the time. `today` serves clock times with no date."""
    _join_dates(table)
    timed, counting = [], []
    for column in table.of_role("", "time", "date", "day", "hour", "period", "minute"):
        column.texts = _fractions_as_clocks(column.texts)
        if column.says.role in ("time", "hour") and table.of_role("date", "day"):
            column.texts = _with_colons(column.texts)
        if column.counts:
            counting.append(column)
        else:
            timed += _ends_apart(column)
    for column in timed:
        table.parse(column)
    counting = [column for column in counting if column.says.role not in ("day", "date")]
    dates = [column for column in timed if column.is_date]
    clocks = [column for column in timed if not column.is_date]
    if not clocks and not counting:
        clocks, dates = dates, []
    labels = [_timed(table, column, dates, today) for column in clocks]
    dated = any(all(read.day for read in column.stamps) for column in clocks)
    if len(clocks) == 1 and clocks[0].says.role == "hour" and counting and not dated:
        labels, counting = [], [_hours_as_counts(clocks[0]), *counting]  # 01:00, then intervals 1 to 4
    spare = table.of_role("issued", "weekday") + (
        table.of_role("year", "month", "day", "date") if dated else []
    )
    if labels:  # beside times, only hours ending have one meaning that can be checked
        ending = [column for column in counting if (column.says.role, column.says.edge) == ("hour", "end")]
        spare += [column for column in counting if column not in ending]
        counting = ending
    if counting:
        labels.append(counted_labels(table, counting, dates, today, slot_minutes))
    if not labels:
        raise InputError(f"{table.sheet.source}: no column gives the start of each slot; name one 'time'")
    used = {one.heading for one in labels} | {column.heading for column in dates if counting}
    table.unused = [column.heading for column in spare if column.heading not in used]
    if not dated and not dates and (parts := table.of_role("year", "month", "day", "date")):
        table.unused += [column.heading for column in parts]
    return labels


def _join_dates(table: TimeColumns) -> None:
    parts = [table.of_role(role)[:1] for role in ("year", "month", "day")]
    if all(parts) and parts[2][0].counts:
        tidy = cache(loose)
        days = ["-".join(map(tidy, day)) for day in zip(*(part[0].texts for part in parts), strict=True)]
        table.columns.append(Column("date", TimeHeading("date"), days, []))
    for column in table.of_role("day"):
        if not any(character.isdecimal() for character in column.texts[0]):
            column.says = TimeHeading("weekday")


def _timed(table: TimeColumns, column: Column, dates: list[Column], today: date) -> Labels:
    dated = all(read.day for read in column.stamps)
    if not dated and any(read.day for read in column.stamps):
        row = next(row for row, read in zip(table.rows, column.stamps, strict=True) if not read.day)
        raise InputError(f"{table.sheet.source}, row {row}: this time has no date, though others do")
    partner = None if dated else table.date_for(column, dates)
    says = column.says
    if says.publisher == "AEMO" and dated and not column.is_date:
        eastern = not table.setting or re.match("Australia/(?!Perth)", table.setting.key)
        says = replace(says, edge="end", zone=says.zone or ("aest" if eastern else ""))
    if any(read.ending for read in column.stamps):
        says = replace(says, edge="end")
    zones, own_zone = table.zones(replace(column, says=says), partner)
    return Labels(
        column.heading,
        [read.day or today for read in (partner or column).stamps],
        [read.clock or timedelta() for read in column.stamps],
        zones,
        table.marks([read.repeated for read in column.stamps]),
        says.edge or edge_in_title(table.sheet.title),
        HOUR if says.role == "hour" or column.stamps[0].ending else None,
        dated=dated or bool(partner),
        own_zone=own_zone,
    )


def _hours_as_counts(column: Column) -> Column:
    if any((read.clock or timedelta()) % HOUR for read in column.stamps):
        return replace(column, stamps=[])  # and so refused as no slot number
    texts = [
        f"{(read.clock or timedelta()) // HOUR}{('*' if read.repeated else '')}" for read in column.stamps
    ]
    return replace(column, texts=texts)


def _fractions_as_clocks(texts: list[str]) -> list[str]:
    """A spreadsheet's times of day, when they have lost their format."""
    if not all(re.fullmatch(r"0([.,]\d+)?|1([.,]0+)?", text) for text in texts):
        return texts
    days = [float(text.replace(",", ".")) for text in texts]
    if all(day.is_integer() for day in days):
        return texts
    return ["{}:{:02}".format(*divmod(round(day * 1440), 60)) for day in days]


def _with_colons(texts: list[str]) -> list[str]:
    """Clock times such as 0130, which a spreadsheet may have made 130."""
    if not all(re.fullmatch(r"\d{1,4}", text) and int(text) % 100 in range(0, 60, 5) for text in texts):
        return texts
    if max(map(int, texts)) < 100:
        return texts
    return ["{}:{:02}".format(*divmod(int(text), 100)) for text in texts]


def _ends_apart(column: Column) -> list[Column]:
    """A column of intervals as one of starts and one of ends."""
    pairs = _bare_intervals(column.texts) or list(map(cache(interval_ends), column.texts))
    starts = [pair[0] for pair in pairs]
    if all(len(pair) == 1 for pair in pairs):
        return [replace(column, texts=starts)]
    start = replace(column, says=replace(column.says, edge="start", role="time"), texts=starts)
    if any(len(pair) == 1 for pair in pairs):
        return [start]
    if suffixes := [re.search(r"(?<=\d) ?\(?[a-z]{3,4}\)?$", pair[1]) for pair in pairs]:
        start.texts = [  # a zone after the end is the start's too
            text + zone[0] if zone and text[-1].isdecimal() and ":" in pair[1][:3] else text
            for text, zone, pair in zip(starts, suffixes, pairs, strict=True)
        ]
    return [start, replace(start, says=replace(start.says, edge="end"), texts=[pair[1] for pair in pairs])]


def _bare_intervals(texts: list[str]) -> list[list[str]] | None:
    """00:00-01:00 is an interval, and no offset from UTC, if its end moves along with its start."""
    pairs, spans = [], []
    for text in texts:
        found = _BARE_INTERVAL.fullmatch(text)
        if not found or bool(found[3]) != bool(found[5]) or (found[1] and not found[3]):
            return None
        pairs.append([f"{found[1]}{found[2]}{found[3] or ':00'}", f"{found[4]}{found[5] or ':00'}"])
        spans.append(bool(found[1]))
    ends = len({end for _, end in pairs})
    return pairs if not any(spans) or ends > 2 or ends == len(pairs) > 1 else None
