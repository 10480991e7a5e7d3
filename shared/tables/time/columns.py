"""Reads the cells of a table's time columns, with their zones, flags and durations."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache, lru_cache
from typing import TypeVar
from zoneinfo import ZoneInfo

from tieline.shared.errors import InputError
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.headings import TimeHeading, span_minutes, time_heading
from tieline.shared.tables.names import clean, loose
from tieline.shared.tables.numbers import truth
from tieline.shared.tables.sheet import Sheet
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tables.time.dates import MARKS, Stamp, plain, stamp
from tieline.shared.tables.time.zones import ZoneError, abbreviated, zone_named, zones_in_title

Parsed = TypeVar("Parsed")

COUNT = re.compile(r"(he|hb|h|hr|hour(?: ending)?)? ?(\d{1,4}) ?\(?(dst|[abxr*])?\)?")


@dataclass
class Column:
    heading: str
    says: TimeHeading
    texts: list[str]
    stamps: list[Stamp]  # empty if the column counts, or holds no times

    @property
    def counts(self) -> bool:
        counted = (times for text, times in Counter(self.texts).items() if COUNT.fullmatch(loose(text)))
        return 2 * sum(counted) > len(self.texts)

    @property
    def is_date(self) -> bool:
        return bool(self.stamps) and all(read.day and not read.clock for read in self.stamps)


class TimeColumns:
    """One reading of them, with the day or the month first. Raises InputError."""

    def __init__(
        self, sheet: Sheet, positions: Mapping[str, int], spelling: Spelling, day_first: bool
    ) -> None:
        self.sheet, self.day_first = sheet, day_first
        self.rows = [number for number, _ in sheet.rows]
        self.setting = ZoneInfo(spelling.time_zone) if spelling.time_zone else None
        self.unused: list[str] = []  # headings, once `labels_of` has chosen
        tidy = lru_cache(maxsize=None, typed=True)(lambda cell: plain(clean(cell)))  # a year's cells repeat
        self.columns = [
            Column(heading, time_heading(heading), list(map(tidy, sheet.column(position))), [])
            for heading, position in positions.items()
        ]
        for column in self.columns:
            if column.says.unknown and column.says.role != "issued":
                raise InputError(
                    f"{sheet.source}: in the heading {column.heading!r}, {column.says.unknown[0]!r} is not "
                    "understood; take it out, or name a zone as in 'time (UTC+01:00)' or 'time (Europe/Rome)'"
                )

    def of_role(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.says.role in roles]

    def each(self, texts: Iterable[str], read: Callable[[str], Parsed], expected: str) -> list[Parsed]:
        values, faults, read = [], [], cache(read)
        for (row, cells), text in zip(self.sheet.rows, texts, strict=True):
            try:
                values.append(read(text))
            except ZoneError as error:
                faults.append(f"row {row}: {error}")
            except (ValueError, OverflowError, KeyError):
                typed = next((clean(cell) for cell in cells if plain(clean(cell)) == text), text)
                what = f"{typed!r} is not {expected}" if text else "the time is empty"
                faults.append(f"row {row}: {what}")
        found = Findings()
        found.add(self.sheet.source, faults)
        found.raise_faults()
        return values

    def parse(self, column: Column) -> None:
        day_first = self.day_first if column.says.day_first is None else column.says.day_first
        example = "a time such as 2030-01-31T18:00Z"
        column.stamps = self.each(column.texts, lambda text: stamp(text, day_first), example)

    def stated_minutes(self) -> dict[str, set[float]]:
        """The lengths of slots that headings, and columns of durations, give."""
        stated = {c.heading: {c.says.minutes} for c in self.columns if c.says.minutes}
        for column in self.of_role("length"):
            in_hours = bool(re.search(r"\b(h|hours?)\b", column.heading.lower()))

            def length(text: str, in_hours: bool = in_hours) -> float:
                if clock := re.fullmatch(r"(\d\d?):(\d\d)(:00)?", text):
                    return 60 * int(clock[1]) + int(clock[2])
                minutes = span_minutes(text)[0] or float(text.replace(",", ".")) * (60 if in_hours else 1)
                if not 0 < minutes <= 7 * 24 * 60:
                    raise ValueError
                return minutes

            stated[column.heading] = set(self.each(column.texts, length, "a duration such as PT15M"))
        return stated

    def date_for(self, column: Column, dates: list[Column]) -> Column | None:
        def fit(other: Column) -> tuple[bool, ...]:
            says = other.says
            return says.zone == column.says.zone, says.edge == column.says.edge, says.edge != "end"

        return max(dates, key=fit, default=None)

    def zone_name(self, column: Column, partner: Column | None = None) -> str:
        """The zone that a heading names, or else the title."""
        if name := column.says.zone or (partner.says.zone if partner else ""):
            return name
        names = [] if column.says.local else zones_in_title(self.sheet.title)
        if len({self._zone(name) for name in names}) > 1:
            raise InputError(
                f"{self.sheet.source}: the title names the zones {' and '.join(names).upper()}; "
                f"name the right one in the heading {column.heading!r}"
            )
        return names[0] if names else ""

    def _zone(self, name: str) -> tzinfo:
        try:
            return zone_named(name, self.setting)
        except ZoneError as error:
            raise InputError(f"{self.sheet.source}: {error}") from None

    def zones(self, column: Column, partner: Column | None = None) -> tuple[list[tzinfo | None], bool]:
        """A cell's zone comes first, then a column of zones, a heading's, the title's and the setting."""
        names = [read.zone for read in column.stamps] or [""] * len(self.rows)
        if column.says.zone not in ("utc", "gmt"):
            for other in self.of_role("zone"):
                names = [name or _as_zone(text) for name, text in zip(names, other.texts, strict=True)]
        heading = "" if all(names) else self.zone_name(column, partner)
        default = self._zone(heading) if heading else self.setting
        distinct: set[str] = set(names)
        zones = self.each(
            names, lambda name: zone_named(name, self.setting, distinct) if name else default, "a zone"
        )
        if any(zones) and not all(zones):
            raise InputError(
                f"{self.sheet.source}, row {self.rows[zones.index(None)]}: this time has no offset, though "
                "others do; add it, or set time_zone"
            )
        return zones, bool(heading) or all(names)

    def marks(self, own: Sequence[bool | None]) -> Sequence[bool | None]:
        for column in self.of_role("repeat"):
            flags = self.each(column.texts, _flag, f"yes or no, as {column.heading!r} needs")
            own = [bool(mark or flag) for mark, flag in zip(own, flags, strict=True)]
        return own


def _flag(text: str) -> bool:
    if (flag := MARKS.get(text, truth(text or "no"))) is None:
        raise ValueError
    return flag


def _as_zone(text: str) -> str:
    """A column of zones may hold offsets in hours, from which a spreadsheet drops the plus."""
    if re.fullmatch(r"[+-]?\d\d?[.,]\d+", text):
        hours, minutes = divmod(round(abs(float(text.replace(",", "."))) * 60), 60)
        text = f"{'-' * text.startswith('-')}{hours}:{minutes:02}"
    return f"+{text}" if text[:1].isdecimal() else abbreviated(text)
