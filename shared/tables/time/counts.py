"""Slots that a table numbers: hours, periods of a day, and intervals within an hour."""

from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

from tieline.shared.errors import InputError
from tieline.shared.tables.headings import edge_in_title
from tieline.shared.tables.names import loose
from tieline.shared.tables.time.clocks import HOUR, Convention, Labels, newest_first
from tieline.shared.tables.time.columns import COUNT, Column, TimeColumns
from tieline.shared.tables.time.dates import MARKS

_SLOT_MINUTES_BY_PERIODS = {
    hours * 60 // minutes: minutes for minutes in (5, 10, 15, 30, 60) for hours in (23, 24, 25)
}
_LATEST_REPEATED_HOUR = 4  # the hour ending 04:00, in eastern Europe


def counted_labels(
    table: TimeColumns, counting: list[Column], dates: list[Column], today: date, slot_minutes: float | None
) -> Labels:
    by_role = {("period" if c.says.role in ("", "time") else c.says.role): c for c in reversed(counting)}
    counts = {role: table.each(column.texts, _count, "a slot number") for role, column in by_role.items()}
    if any(text.startswith("he") for text in counting[0].texts):  # HE 1, HE 2, ...
        hours = counting[0]
        role = next(role for role, column in by_role.items() if column is hours)
        del by_role[role]
        by_role["hour"] = replace(hours, says=replace(hours.says, edge="end"))
        counts["hour"] = counts.pop(role)
    numbers = {role: [number for number, _ in pairs] for role, pairs in counts.items()}
    if max(numbers.get("period", [0])) > 12 and _divides_hours(numbers, "period"):
        del by_role["hour"]  # the periods run through the day
    role = next(role for role in ("hour", "period", "minute") if role in by_role)
    column = by_role[role]
    partner = table.date_for(column, dates)
    days = [read.day or today for read in partner.stamps] if partner else [today] * len(table.rows)
    zones, own_zone = table.zones(column, partner)
    marks = table.marks([mark for _, mark in counts[role]])
    labels = Labels(column.heading, days, [], zones, marks, "start", dated=bool(partner), own_zone=own_zone)
    if role == "hour":
        return _hours(table, labels, column, numbers)
    if role == "minute":
        labels.clocks = [timedelta(minutes=number) for number in numbers[role]]
        return replace(labels, edge=column.says.edge, counted="period", conventions=("counted",))
    first = min(1, *numbers[role])
    minutes = column.says.minutes or slot_minutes
    if not minutes and partner:
        minutes = _SLOT_MINUTES_BY_PERIODS.get(max(numbers[role]) + 1 - first)
    if not minutes:
        raise InputError(
            f"{table.sheet.source}: the slots are numbered, and nothing gives their length; "
            "write times, or set slot_minutes under [horizon]"
        )
    labels.clocks = [timedelta(minutes=minutes * (number - first)) for number in numbers[role]]
    by_clock = column.says.role == "time" and minutes == 60 and not first
    order: tuple[Convention, ...] = ("counted", "start clock")
    return replace(labels, counted="period", conventions=order[::-1] if by_clock else order)


def _hours(table: TimeColumns, labels: Labels, column: Column, numbers: dict[str, list[int]]) -> Labels:
    hours = numbers["hour"]
    edge = column.says.edge or edge_in_title(table.sheet.title)
    if not edge and "minute" in numbers and max(hours) < 24:
        edge = "start"
    if not edge and min(hours) > 1 and max(hours) < 24:
        raise InputError(
            f"{table.sheet.source}: hour {hours[0]} could start or end at {hours[0]}:00; "
            "write times, or name the column 'hour ending' or 'hour beginning'"
        )
    labels.edge = edge or ("end" if min(hours) else "start")
    labels.counted, labels.length = "hour", HOUR
    labels.clocks = [hour * HOUR for hour in hours]
    within: list[timedelta] = []  # from the hour's start to the slot's
    if _divides_hours(numbers, "period"):
        first = min(numbers["period"])
        parts = max(numbers["period"]) + 1 - min(1, first)
        if parts not in (2, 4, 6, 12):
            raise InputError(f"{table.sheet.source}: {parts} intervals do not fill an hour; write times")
        labels.length = HOUR / parts
        within = [(period - min(1, first)) * labels.length for period in numbers["period"]]
    elif any(numbers.get("minute", ())):
        marks = sorted(set(numbers["minute"]))
        labels.length = timedelta(minutes=min((b - a for a, b in pairwise(marks)), default=60))
        late = labels.length * (marks[-1] == 60)
        within = [timedelta(minutes=minute) - late for minute in numbers["minute"]]
    if within:
        shift = labels.length - HOUR if labels.edge == "end" else timedelta()
        labels.clocks = [clock + part + shift for clock, part in zip(labels.clocks, within, strict=True)]
    labels.conventions = _conventions(table, labels, hours, column)
    return labels


def _conventions(
    table: TimeColumns, labels: Labels, hours: list[int], column: Column
) -> tuple[Convention, ...]:
    """Hour 25 is the repeated hour if it stands beside the first passing, and else the day's last."""
    if labels.edge == "start":
        return ("start clock", "counted") if max(hours) < 24 else ("counted",)
    if 25 not in hours or not labels.dated:
        return "start clock", "end clock", "counted"
    ordered = hours[::-1] if newest_first(labels.walls) else hours
    before = ordered[ordered.index(25) - 1] if ordered.index(25) else 0
    if column.says.publisher == "CAISO" or before <= _LATEST_REPEATED_HOUR:
        return ("start clock",)
    if before != 24:
        raise InputError(
            f"{table.sheet.source}, row {table.rows[hours.index(25)]}: hour 25 could be the repeated hour "
            "or the day's last; put the rows in the order of time"
        )
    return "counted", "start clock"


def _count(text: str) -> tuple[int, bool | None]:
    if not (found := COUNT.fullmatch(loose(text))):
        raise ValueError
    return int(found[2]), MARKS.get(found[3])


def _divides_hours(numbers: dict[str, list[int]], role: str) -> bool:
    """Whether the column of `role` changes within an hour."""
    if role not in numbers or "hour" not in numbers:
        return False
    pairs = set(zip(numbers["hour"], numbers[role], strict=True))
    return len(pairs) >= 2 * len(set(numbers["hour"])) - 1 and len(pairs) > len(set(numbers["hour"]))
