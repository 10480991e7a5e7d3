"""Turns a table's time columns into evenly spaced instants, and checks that the columns agree."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from tieline.shared.errors import InputError
from tieline.shared.local_time import local
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.headings import Edge, time_role
from tieline.shared.tables.sheet import Sheet
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tables.time.clocks import (
    HOUR,
    Labels,
    Slots,
    minutes,
    slots_of,
    uneven,
    usual_gap,
)
from tieline.shared.tables.time.columns import TimeColumns
from tieline.shared.tables.time.dates import DAY, could_be_month_first, midnight
from tieline.shared.tables.time.labels import labels_of
from tieline.shared.tables.time.zones import LOOSELY_USED, is_summer, zone_named

__all__ = ["UNDATED", "Timeline", "read_timeline", "time_role"]

UNDATED = datetime(2000, 1, 1, tzinfo=UTC)  # the start of a horizon that nothing dates
_INCLUSIVE_END = timedelta(minutes=1)  # an hour may be written 01:00 - 01:59
_WIDEST_OFFSET = timedelta(hours=15)


@dataclass(frozen=True)
class Timeline:
    times: list[datetime]  # in UTC, one for each row of the sheet that is not skipped
    slot_minutes: float | None  # None if there is only one row, and it does not say
    zoned: bool  # False: nothing says which zone the times are in, so they were taken as UTC
    skipped: frozenset[int] = frozenset()  # the positions of empty rows, for times that never were
    notes: tuple[str, ...] = ()


def read_timeline(
    sheet: Sheet,
    columns: Mapping[str, int],
    spelling: Spelling,
    start: datetime | None,
    slot_minutes: float | None,
    blank: Collection[int] = (),
) -> Timeline:
    """`columns` maps headings to positions, and `blank` holds the positions of rows with no values.

    `start` and `slot_minutes` serve tables that only count slots. Raises InputError.
    """
    doubtful = [
        cell
        for position in columns.values()
        for cell in sheet.column(position)[:1]
        if spelling.date_order is None and could_be_month_first(str(cell))
    ]
    readers, errors = [], []
    for day_first in (True, False) if doubtful else (spelling.date_order != "month-first",):
        try:
            reader = _Reader(TimeColumns(sheet, columns, spelling, day_first), start, slot_minutes, blank)
            readers.append(reader)
        except InputError as error:
            errors.append(error)
    if not readers:
        raise min(errors, key=lambda error: len(error.faults))
    sound = [reader for reader in readers if not reader.slots.faults]
    if len(sound) > 1 and sound[0].slots.starts != sound[1].slots.starts:
        raise InputError(either_order(sheet, sheet.rows[0][0], str(doubtful[0])))
    best = min(readers, key=lambda reader: len(reader.slots.faults))
    if len(sound) == 1 < len(readers):
        order = "day" if best.columns.day_first else "month"
        best.notes.append(f"dates are read with the {order} first, since the times fit only that way")
    return best.timeline()


def either_order(sheet: Sheet, row: int, text: str) -> str:
    return (
        f"{sheet.source}, row {row}: in {text!r} either the day or the month could come first; "
        'set date_order = "day-first" or "month-first"'
    )


def check_heading_zone(columns: TimeColumns, name: str, walls: Sequence[datetime]) -> list[str]:
    """Notes on a zone that a heading or title names. Raises InputError if it could mean two things."""
    zone, setting = zone_named(name, columns.setting), columns.setting
    if setting and all(zone.utcoffset(wall) == setting.utcoffset(wall) for wall in walls):
        return []
    if (changing := LOOSELY_USED.get(name)) and any(is_summer(w, zone_named(changing, None)) for w in walls):
        raise InputError(
            f"{columns.sheet.source}: the table says {name.upper()}, but its dates are in summer"
            + (f", when time_zone = {str(setting)!r} is not {name.upper()}" if setting else "")
            + f"; write {changing.upper()} if its clocks change, or {zone} if they do not"
        )
    return [f"its times are read in {name.upper()}, as it says, and not in time_zone"] if setting else []


class _Reader:
    """Takes the times from the column that says most, and checks the others against it."""

    def __init__(
        self, columns: TimeColumns, start: datetime | None, slot_minutes: float | None, blank: Collection[int]
    ) -> None:
        self.columns, self.rows = columns, columns.rows
        self.notes: list[str] = []
        start = start or UNDATED
        every = labels_of(columns, start.astimezone(columns.setting or UTC).date(), slot_minutes)
        self.main = main = max(every, key=_authority)
        self.others = [labels for labels in every if labels is not main]
        self.stated = columns.stated_minutes()
        self.edge: Edge = main.edge or "start"
        if main.counted and not main.dated:
            self.slots = self._from(start)
            return
        known = next((min(lengths) for lengths in self.stated.values()), None) or slot_minutes
        tried = []
        for edge in self._edges():
            slots = slots_of(main, edge, self.rows, blank, timedelta(minutes=known) if known else None)
            if not slots.faults:
                slots.length = slots.length or self._only_length(slots)
                slots.faults += self._disagreements(slots)
            tried.append((edge, slots))
            if not slots.faults:
                tried = tried[-1:]
                break
        self.edge, self.slots = tried[0]

    def _from(self, start: datetime) -> Slots:
        back = (self.main.length or timedelta()) * (self.edge == "end")
        starts = [start + clock - back for clock in self.main.clocks]
        length = back or usual_gap(starts)
        faults = list(uneven(list(zip(starts, self.rows, strict=True)), length, zoned=True))
        return Slots(dict(enumerate(starts)), length, faults)

    def _edges(self) -> list[Edge]:
        main = self.main
        if not main.counted and DAY in main.clocks and main.edge != "end":
            index = main.clocks.index(DAY)
            if main.edge or (midnight(main.days[index]) in main.walls[:1] + main.walls[-1:]):
                cause = "the column gives starts" if main.edge else "that day also has a row for 00:00"
                raise InputError(
                    f"{self.columns.sheet.source}, row {self.rows[index]}: 24:00 is the end of a slot, but "
                    f"{cause}; label every slot by its start, or every slot by its end"
                )
            return ["end"]
        if main.edge:
            return [main.edge]
        return ["start", "end"] if any(other.edge for other in self.others) else ["start"]

    def _only_length(self, slots: Slots) -> timedelta | None:
        """Of a table's only slot."""
        for other in self.others:
            if other.edge == "end" and not other.counted and other.zones[0] == self.main.zones[0]:
                span = other.walls[0] - self.main.walls[0]
                span = span if other.dated and span > timedelta() else span % DAY
                return span + (-span) % (5 * _INCLUSIVE_END) or None
        return next((timedelta(minutes=min(lengths)) for lengths in self.stated.values()), None)

    def _disagreements(self, slots: Slots) -> list[str]:
        faults = [
            f"{heading!r} says that slots last {length:g} minutes, not {minutes(slots.length):g}"
            for heading, lengths in self.stated.items()
            for length in sorted(lengths)
            if slots.length and length != minutes(slots.length)
        ]
        for other in self.others:
            edges: list[Edge] = [other.edge] if other.edge else ["start", "end"]
            zones = [other.zones] + ([self.main.zones] if not other.own_zone else [])
            misfits = min((self._misfits(other, e, z, slots) for e in edges for z in zones), key=len)
            faults += [
                f"row {self.rows[index]}: {other.heading!r} does not fit the slot"
                + (f" of {minutes(slots.length):g} minutes" if slots.length else "")
                + f" that starts at {local(slots.starts[index])}"
                + (f" by {self.main.heading!r}" if other.heading != self.main.heading else "")
                for index in misfits
            ]
        return faults

    def _misfits(self, other: Labels, edge: Edge, zones: Sequence[tzinfo | None], slots: Slots) -> list[int]:
        length, walls = slots.length or timedelta(), other.walls
        if not zones[0] and self.main.zones[0] not in (None, UTC):
            zones = self.main.zones
        offsets = {}
        for index, start in slots.starts.items():
            if other.clocks[index] > DAY:
                continue  # hour 25 is no clock time
            zone = zones[index] or UTC
            wall = start.astimezone(zone).replace(tzinfo=None)
            span = other.length if other.counted and other.length else length
            if other.counted:  # the hour in which the slot lies
                wall -= (wall - midnight(wall)) % span
            offset = walls[index] - wall - span * (edge == "end")
            if not other.dated or (edge == "end" and not other.clocks[index]):
                offset = (offset + DAY / 2) % DAY - DAY / 2
            slack = timedelta()
            if _clocks_change(start, zone, DAY if other.counted else length + HOUR):
                slack = DAY if other.counted else HOUR  # publishers label these slots in several ways
            if not -slack - _INCLUSIVE_END * (edge == "end") <= offset <= slack:
                offsets[index] = offset
        if not zones[0] and self.main.zones[0] and offsets:
            # A local clock in a zone that nothing names can only be seen to keep pace.
            usual = sorted(offsets.values())[len(offsets) // 2]
            return [
                index
                for index, offset in offsets.items()
                if abs(offset - usual) > HOUR or abs(offset) > _WIDEST_OFFSET
            ]
        return list(offsets)

    def timeline(self) -> Timeline:
        main, slots, source = self.main, self.slots, self.columns.sheet.source
        found = Findings()
        found.add(source, slots.faults)
        found.raise_faults()
        zoned = all(main.zones) or bool(main.counted and not main.dated)
        column = next(column for column in self.columns.columns if column.heading == main.heading)
        if not zoned and (column.says.local or "local time" in self.columns.sheet.title.lower()):
            raise InputError(f"{source}: {main.heading!r} gives local times; set time_zone")
        if main.own_zone and main.dated and not any(read.zone for read in column.stamps):
            names = {c.says.zone for c in self.columns.columns if c.is_date} - {""}
            if name := column.says.zone or next(iter(names), "") or self.columns.zone_name(column):
                notes = check_heading_zone(self.columns, name, main.walls)
                self.notes += notes * (name not in ("utc", "gmt"))
        if column.says.publisher == "AEMO" and self.edge == "end":
            self.notes.append(
                f"{main.heading!r} is read as AEMO writes it: each slot's end, in {main.zones[0]}"
            )
        elif self.edge == "end" and not main.counted:
            self.notes.append(f"{main.heading!r} is read as the end of each slot")
        if slots.convention == "counted" and main.counted == "hour" and self._spans_a_change():
            self.notes.append(
                "on the day when clocks change, hours are counted from midnight, not by the clock"
            )
        if main.heading and not column.says.role and self.edge == "start":
            self.notes.append(f"the heading {main.heading!r} is not known, and is read as each slot's start")
        if self.columns.unused:
            unused = listing(map(repr, self.columns.unused))
            self.notes.append(f"the times are those of {main.heading!r}; not used are the columns {unused}")
        skipped = frozenset(range(len(self.rows))) - slots.starts.keys()
        if skipped:
            rows = listing(str(self.rows[index]) for index in sorted(skipped))
            self.notes.append(f"these rows are empty, and for times that clocks skip: {rows}")
        times = [slots.starts[index] for index in sorted(slots.starts)]
        notes_of_file = tuple(f"{source}: {note}" for note in self.notes)
        return Timeline(times, minutes(slots.length) if slots.length else None, zoned, skipped, notes_of_file)

    def _spans_a_change(self) -> bool:
        zone = self.main.zones[0] or UTC
        return any(
            _clocks_change(midnight(day).replace(tzinfo=UTC), zone, DAY) for day in set(self.main.days)
        )


def _authority(labels: Labels) -> tuple[bool, ...]:
    fixed = labels.own_zone and all(zone and zone.utcoffset(None) is not None for zone in labels.zones)
    unended = labels.edge != "end"
    return labels.dated, not labels.counted, fixed, labels.own_zone, labels.edge == "start", unended


def _clocks_change(time: datetime, zone: tzinfo, within: timedelta) -> bool:
    return (time - within).astimezone(zone).utcoffset() != (time + within).astimezone(zone).utcoffset()
