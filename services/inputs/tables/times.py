"""Turns a table's time columns into evenly spaced instants, and names gaps and repeats."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

from tieline.services.inputs.findings import Findings
from tieline.services.inputs.names import clean, loose
from tieline.services.inputs.settings import Spelling
from tieline.services.inputs.tables.dates import EndOfDay, moment
from tieline.services.inputs.tables.sheet import Cell, Sheet
from tieline.shared.errors import InputError

UNDATED = datetime(2000, 1, 1, tzinfo=UTC)  # the start of a horizon that nothing dates

_ROLES = {
    "time": "time|times|timestamp|time stamp|datetime|date time|date/time|snapshot|snapshots|start|start time"
    "|interval start|mtu|utc|zeit|uhrzeit|zeitstempel|heure|hora|время|时间",
    "date": "date|datum|fecha|дата|日期",
    "year": "year",
    "month": "month",
    "day": "day",
    "hour": "hour|hours|stunde",
    "hour ending": "hour ending|he",
    "period": "period|slot|interval|step|t|settlement period",
    "end": "end|end time|interval end",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split("|")}
_SLOT_MINUTES_BY_PERIODS = {
    hours * 60 // minutes: minutes for minutes in (5, 10, 15, 30, 60) for hours in (23, 24, 25)
}


@dataclass(frozen=True)
class Timeline:
    times: list[datetime]  # in UTC, one a row of the sheet
    slot_minutes: float | None  # None if there is only one row
    zoned: bool  # False: nothing says which zone the times are in, so they were taken as UTC


def time_role(heading: str) -> str | None:
    words = re.sub(r"[(\[].*[)\]]|(?<=.)\b(utc|gmt|local)\b", "", loose(heading).replace("_", " "))
    return _ROLE_OF.get(" ".join(words.split()))


def label(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ" if time.second else "%Y-%m-%dT%H:%MZ")


def read_timeline(
    sheet: Sheet,
    columns: dict[str, int],
    spelling: Spelling,
    start: datetime | None,
    slot_minutes: float | None,
) -> Timeline:
    """`columns` maps roles to positions. `start` and `slot_minutes` serve tables that only count slots."""
    reader = _Reader(sheet, columns, spelling, start, slot_minutes)
    first = reader.read(day_first=spelling.date_order != "month-first")
    if spelling.date_order is None and any(
        re.match(r"\D*\d\d?[-/ ]\d\d?[-/ ]", str(c)) for c in reader.dates
    ):
        second = reader.read(day_first=False)
        if not first[1].faults and not second[1].faults and first[0].times != second[0].times:
            raise InputError(
                f"{sheet.source}, row {sheet.rows[0][0]}: in {reader.dates[0]!r} either the day or the month "
                'could come first; set date_order = "day-first" or "month-first"'
            )
        first = min(first, second, key=lambda reading: len(reading[1].faults))
    first[1].raise_faults()
    return first[0]


class _Reader:
    def __init__(
        self,
        sheet: Sheet,
        columns: dict[str, int],
        spelling: Spelling,
        start: datetime | None,
        slot_minutes: float | None,
    ) -> None:
        self.sheet, self.start = sheet, start or UNDATED
        self.rows = [number for number, _ in sheet.rows]
        cells = {role: [row[column] for _, row in sheet.rows] for role, column in columns.items()}
        self.zone = _zone(" ".join(sheet.header[column] for column in columns.values()), spelling)
        if cells.keys() >= {"year", "month", "day"}:
            days = zip(cells.pop("year"), cells.pop("month"), cells.pop("day"), strict=True)
            cells["date"] = ["-".join(map(clean, day)) for day in days]
        days_given = cells.get("date") or cells.get("day")
        role = next((role for role in ("time", "hour", "hour ending", "period") if role in cells), None)
        self.dates: list[Cell] = days_given or []
        self.offsets: list[timedelta] | None = None
        if (
            role
            and sum(bool(re.fullmatch(r"\d{1,4}", loose(clean(c)))) for c in cells[role]) > len(self.rows) / 2
        ):
            counts = self._counts(cells[role])
            if (
                role in ("hour", "time") and days_given and not min(counts) and max(counts) == 23
            ):  # hours by the clock
                self.dates = _joined(days_given, [f"{hour}:00" for hour in counts])
            else:
                self.offsets = self._counted(counts, role, slot_minutes)
        elif role == "hour ending":
            raise InputError(f"{sheet.source}: the times must give each slot's start, not its end")
        elif role and days_given:
            self.dates = _joined(days_given, cells[role])
        elif role:
            self.dates = cells[role]
        elif not days_given:
            raise InputError(f"{sheet.source}: no column gives the start of each slot; name one 'time'")

    def _counts(self, cells: list[Cell]) -> list[int]:
        texts = [loose(clean(cell)) for cell in cells]
        found = Findings()
        pairs = zip(self.rows, texts, strict=True)
        found.add(
            self.sheet.source, (f"row {n}: {t!r} is not a slot number" for n, t in pairs if not t.isdecimal())
        )
        found.raise_faults()
        return [min(int(text), 10_000) for text in texts]

    def _counted(self, counts: list[int], role: str, slot_minutes: float | None) -> list[timedelta]:
        """Slots numbered from 0 or 1, within each day if there are dates."""
        first = min(1, *counts)
        if role == "hour" and min(counts) > 1 and max(counts) < 24:
            raise InputError(
                f"{self.sheet.source}: hour {counts[0]} could start or end at {counts[0]}:00; "
                "write times, or name the column 'hour ending'"
            )
        minutes = 60 if role.startswith("hour") else slot_minutes
        if not minutes and self.dates:
            minutes = _SLOT_MINUTES_BY_PERIODS.get(max(counts) + 1 - first)
        if not minutes:
            raise InputError(
                f"{self.sheet.source}: the slots are numbered, and nothing gives their length; "
                "write times, or set slot_minutes under [horizon]"
            )
        return [timedelta(minutes=minutes * (count - first)) for count in counts]

    def read(self, day_first: bool) -> tuple[Timeline, Findings]:
        found = Findings()
        if self.offsets and not self.dates:
            times, zoned = [self.start + offset for offset in self.offsets], True
        else:
            local = self._moments(day_first, found)
            zoned = bool(self.zone) or all(time.tzinfo for time in local)
            times = [] if found.faults else self._instants(local, found)
        step = None if found.faults else self._step(times, zoned, found)
        return Timeline(times, step, zoned), found

    def _moments(self, day_first: bool, found: Findings) -> list[datetime]:
        moments, faults = [], []
        default_day: date = self.start.astimezone(self.zone or UTC).date()
        for row, cell in zip(self.rows, self.dates, strict=True):
            try:
                moments.append(moment(cell, day_first, default_day))
            except EndOfDay:
                faults.append(
                    f"row {row}: {cell!r} is the end of a slot; the times must give each slot's start"
                )
            except (ValueError, OverflowError):
                what = (
                    f"{cell!r} is not a time such as 2030-01-31T18:00Z" if cell != "" else "the time is empty"
                )
                faults.append(f"row {row}: {what}")
        if not faults and not self.zone and len({time.tzinfo is None for time in moments}) > 1:
            row = next(row for row, time in zip(self.rows, moments, strict=True) if time.tzinfo is None)
            faults.append(f"row {row}: this time has no offset, though others do; add it, or set time_zone")
        found.add(self.sheet.source, faults)
        return moments

    def _instants(self, local: list[datetime], found: Findings) -> list[datetime]:
        """When clocks go back, the first of two equal local times is the earlier one."""
        zone = self.zone or UTC
        newest_first = local[0].replace(tzinfo=None) > local[-1].replace(tzinfo=None)
        order = range(len(local))[:: -1 if newest_first else 1]
        times, seen, faults = list(local), set(), []
        for index in order:
            time = local[index]
            if time.tzinfo is None:
                time = time.replace(tzinfo=zone, fold=int(local[index] in seen and not self.offsets))
                if time.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != local[index]:
                    faults.append(
                        f"row {self.rows[index]}: clocks in {zone} skip {local[index]:%Y-%m-%d %H:%M}"
                    )
            seen.add(local[index])
            times[index] = time.astimezone(UTC) + (self.offsets[index] if self.offsets else timedelta())
        found.add(self.sheet.source, faults)
        return times

    def _step(self, times: list[datetime], zoned: bool, found: Findings) -> float | None:
        ordered = list(pairwise(sorted(zip(times, self.rows, strict=True))))
        steps = Counter(later - earlier for (earlier, _), (later, _) in ordered if later > earlier)
        step = min(steps, key=lambda gap: (-steps[gap], gap), default=timedelta())
        faults = []
        for (earlier, row_before), (later, row) in ordered:
            gap = later - earlier
            hint = "; if these are local times, set time_zone" * (not zoned and later.hour <= 4)
            if not gap:
                faults.append(f"row {row}: the time {label(later)} repeats row {row_before}{hint}")
            elif gap % step:
                faults.append(
                    f"row {row}: {label(later)} comes {_minutes(gap):g} minutes after row {row_before}, "
                    f"but the slots are {_minutes(step):g} minutes long"
                )
            elif gap > step:
                missing = label(earlier + step) + f" to {label(later - step)}" * (gap > 2 * step)
                faults.append(f"row {row}: a gap before this row; there is no row for {missing}{hint}")
        if step > timedelta(days=7):
            faults.append(f"the times are {step.days} days apart; a slot lasts a week at most")
        found.add(self.sheet.source, faults)
        return _minutes(step) or None


def _joined(days: list[Cell], clocks: Sequence[Cell]) -> list[Cell]:
    pairs = zip(days, clocks, strict=True)
    return [f"{clean(day).removesuffix('T00:00:00')} {clean(clock)}" for day, clock in pairs]


def _minutes(span: timedelta) -> float:
    return span.total_seconds() / 60


def _zone(headings: str, spelling: Spelling) -> tzinfo | None:
    """A zone in the time column's own heading comes before the setting."""
    if (named := re.search(r"[A-Z]\w+/[\w/-]+", headings)) and named[0] in available_timezones():
        return ZoneInfo(named[0])
    words = headings.replace("_", " ").upper()
    if offset := re.search(r"\b(?:UTC|GMT) ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?\b", words):
        return datetime.fromisoformat(
            f"2000-01-01T00:00{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}"
        ).tzinfo
    if re.search(r"\b(UTC|GMT)\b", words):
        return UTC
    if european := re.search(r"\b([CEW])ET/\1EST\b", words):
        return ZoneInfo({"C": "Europe/Brussels", "E": "Europe/Athens", "W": "Europe/Lisbon"}[european[1]])
    return ZoneInfo(spelling.time_zone) if spelling.time_zone else None
