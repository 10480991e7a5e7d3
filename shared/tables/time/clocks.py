"""Turns the clock times that label slots into instants, on the days when clocks change too.

Publishers label the slots around a change in three ways. With hours ending, in North America:

    by the clock at the slot's start    spring 1 2 4    autumn 1 2 2 3, or 1 2 25 3
    by the clock at the slot's end      spring 1 3 4    autumn 1 1 2 3
    counted from midnight               spring 1 2 3    autumn 1 2 3 ... 25

Only the right one gives evenly spaced slots, so each is tried in turn.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from tieline.shared.local_time import local
from tieline.shared.tables.headings import Edge
from tieline.shared.tables.time.dates import DAY, midnight
from tieline.shared.tables.time.zones import is_repeated, is_skipped, is_summer

HOUR = timedelta(hours=1)
Convention = Literal["start clock", "end clock", "counted"]


@dataclass
class Labels:
    """What one column, with the help of a date's, says of each row."""

    heading: str
    days: list[date]
    clocks: list[timedelta]  # since midnight; beyond 24:00 only if counted
    zones: Sequence[tzinfo | None]
    repeated: Sequence[bool | None]
    edge: Edge | None
    length: timedelta | None = None
    counted: Literal["hour", "period"] | None = None
    dated: bool = True
    own_zone: bool = False  # named by the table, and not by the settings
    conventions: tuple[Convention, ...] = ("start clock", "end clock")

    @property
    def walls(self) -> list[datetime]:
        return [midnight(day) + clock for day, clock in zip(self.days, self.clocks, strict=True)]


@dataclass
class Slots:
    starts: dict[int, datetime] = field(default_factory=dict)  # by position; an hour that never was has none
    length: timedelta | None = None
    faults: list[str] = field(default_factory=list)
    convention: Convention = "start clock"


def minutes(span: timedelta) -> float:
    return span.total_seconds() / 60


def usual_gap(times: Sequence[datetime]) -> timedelta | None:
    gaps = Counter(later - earlier for earlier, later in pairwise(sorted(times)) if later > earlier)
    return min(gaps, key=lambda gap: (-gaps[gap], gap), default=None)


def newest_first(walls: Sequence[datetime]) -> bool:
    steps = [later > earlier for earlier, later in pairwise(walls) if later != earlier]
    return 2 * sum(steps) < len(steps)


def slots_of(
    labels: Labels, edge: Edge, rows: Sequence[int], blank: Collection[int], length: timedelta | None
) -> Slots:
    """`blank` holds the positions of rows with no values. `length` serves a table of one row."""
    walls = labels.walls
    if edge == "end":
        walls = _midnights_last(walls)
        instants = [w.replace(tzinfo=z or UTC) for w, z in zip(walls, labels.zones, strict=True)]
        length = labels.length if labels.counted else usual_gap(instants) or labels.length or length
        if not length:
            return Slots(faults=["one row gives a slot's end, but not its length; give its start instead"])
    back = length if edge == "end" and length else timedelta()
    tried = []
    for convention in labels.conventions:
        if convention == "end clock" and not back:
            continue
        slots = Slots(convention=convention)
        if convention == "counted":
            _count(slots, labels, back, rows, blank)
        else:
            _follow_clock(slots, labels, walls, back, rows, blank)
        if not slots.faults:
            _space(slots, rows, back, zoned=all(labels.zones))
        if not slots.faults:
            return slots
        tried.append(slots)
    return min(tried, key=lambda slots: len(slots.faults))


def _midnights_last(walls: list[datetime]) -> list[datetime]:
    """The day's last slot may end at 00:00 and keep that day's date."""
    if newest_first([wall for wall in walls if wall != midnight(wall)]):
        return _moved_midnights(walls[::-1])[::-1]
    return _moved_midnights(walls)


def _moved_midnights(walls: list[datetime]) -> list[datetime]:
    late = DAY - 2 * HOUR
    return walls[:1] + [
        wall + DAY if wall == midnight(before) and before - wall > late else wall
        for before, wall in pairwise(walls)
    ]


def _follow_clock(
    slots: Slots,
    labels: Labels,
    walls: list[datetime],
    back: timedelta,
    rows: Sequence[int],
    blank: Collection[int],
) -> None:
    """Unless a mark says otherwise, the first of two equal clock times is the earlier."""
    before = back if slots.convention == "start clock" else timedelta()
    clocks = [wall - before for wall in walls]
    zones = [zone or UTC for zone in labels.zones]
    marks = _second_passings(labels, clocks, zones)
    seen = set()
    for index in range(len(clocks))[:: -1 if newest_first(walls) else 1]:
        clock, zone, second = clocks[index], zones[index], marks[index]
        if labels.counted and labels.clocks[index] - back >= DAY:
            hour = _repeated_hour(labels.days[index], zone) if labels.counted == "hour" else None
            if not hour or labels.clocks[index] - back >= DAY + HOUR or not before:
                slots.faults += _beyond_the_day(labels, index, rows) * (index not in blank)
                continue
            clock, second = hour + labels.clocks[index] - back - DAY, True
        if is_skipped(clock, zone):
            if index not in blank:
                slots.faults.append(f"row {rows[index]}: clocks in {zone} skip {clock:%Y-%m-%d %H:%M}")
            continue
        if (
            second
            and not is_repeated(clock, zone)
            and not (labels.own_zone and zone.utcoffset(None) is not None)
        ):
            cause = f"clocks in {zone} do not go back then" if labels.zones[index] else "no time_zone is set"
            slots.faults.append(f"row {rows[index]}: it is marked as the repeated hour, but {cause}")
        fold = clock in seen if second is None else second
        slots.starts[index] = clock.replace(tzinfo=zone, fold=int(fold)).astimezone(UTC) - (back - before)
        seen.add(clock)


def _second_passings(labels: Labels, clocks: list[datetime], zones: list[tzinfo]) -> Sequence[bool | None]:
    """ERCOT's DST flag marks the repeated hour. Others' is set all summer, and so marks the first."""
    marks = labels.repeated
    if not any(marks):
        return marks
    twice = [is_repeated(clock, zone) for clock, zone in zip(clocks, zones, strict=True)]
    plain = [index for index, repeated in enumerate(twice) if not repeated]
    in_summer = any(marks[index] for index in plain) and all(
        bool(marks[index]) == is_summer(clocks[index], zones[index])
        for index in plain
        if not is_skipped(clocks[index], zones[index])
    )
    return (
        [repeated and not mark for repeated, mark in zip(twice, marks, strict=True)] if in_summer else marks
    )


def _repeated_hour(day: date, zone: tzinfo) -> datetime | None:
    hours = (midnight(day) + hour * HOUR for hour in range(24))
    return next((hour for hour in hours if is_repeated(hour, zone)), None)


@lru_cache(maxsize=8)
def _day_start(day: date, zone: tzinfo | None) -> datetime:
    return midnight(day).replace(tzinfo=zone or UTC).astimezone(UTC)


def _count(
    slots: Slots, labels: Labels, back: timedelta, rows: Sequence[int], blank: Collection[int]
) -> None:
    last: dict[date, int] = {}
    zones = [zone or UTC for zone in labels.zones]
    marks = _second_passings(labels, [wall - back for wall in labels.walls], zones)
    for index, (day, clock, zone) in enumerate(zip(labels.days, labels.clocks, labels.zones, strict=True)):
        start = _day_start(day, zone) + clock - back
        if start >= _day_start(day + DAY, zone) and (labels.counted == "hour" or index in blank):
            slots.faults += _beyond_the_day(labels, index, rows) * (index not in blank)
            continue
        if marks[index] and not start.astimezone(zones[index]).fold:
            slots.faults.append(f"row {rows[index]}: it is marked as the repeated hour, which it is not")
        slots.starts[index] = start
        if clock >= labels.clocks[last.setdefault(day, index)]:
            last[day] = index
    for day, index in last.items():
        full = labels.clocks[index] - back + (labels.length or HOUR) == DAY
        if full and labels.counted == "hour" and _repeated_hour(day, labels.zones[index] or UTC):
            slots.faults.append(f"row {rows[index]}: {day} has 25 hours in {labels.zones[index]}, not 24")


def _beyond_the_day(labels: Labels, index: int, rows: Sequence[int]) -> list[str]:
    zone = labels.zones[index]
    where = f" in {zone}" if zone else "; if clocks go back on that day, set time_zone"
    return [f"row {rows[index]}: {labels.days[index]} has no such {labels.counted}{where}"]


def _space(slots: Slots, rows: Sequence[int], length: timedelta, zoned: bool) -> None:
    if not slots.starts:
        slots.faults.append("no row is for a time that exists")
    slots.length = length or usual_gap(list(slots.starts.values()))
    slots.faults += uneven([(time, rows[i]) for i, time in slots.starts.items()], slots.length, zoned)


def uneven(starts: list[tuple[datetime, int]], step: timedelta | None, zoned: bool) -> Iterator[str]:
    """Names each gap and repeat among starts, which come with their rows."""
    for (earlier, row_before), (later, row) in pairwise(sorted(starts)):
        gap = later - earlier
        hint = "; if these are local times, set time_zone" if not zoned and later.hour <= 4 else ""
        if not gap or not step:
            yield f"row {row}: the time {local(later)} repeats row {row_before}{hint}"
        elif gap % step:
            yield (
                f"row {row}: {local(later)} comes {minutes(gap):g} minutes after row {row_before}, "
                f"but the slots are {minutes(step):g} minutes long"
            )
        elif gap > step:
            missing = local(earlier + step) + (f" to {local(later - step)}" if gap > 2 * step else "")
            yield f"row {row}: a gap before this row; there is no row for {missing}{hint}"
    if step and step > 7 * DAY:
        yield f"the times are {step.days} days apart; a slot lasts a week at most"
