"""Reads a long study once, and gives any of its days as a study."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from itertools import chain
from pathlib import Path
from zoneinfo import ZoneInfo

from tieline.services.inputs.case import Snapshots
from tieline.services.inputs.day.series import series_for
from tieline.shared.errors import InputError
from tieline.shared.executor import collecting_nothing
from tieline.shared.files import validated
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Contracts, Horizon
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.time.times import Timeline
from tieline.study.borders.contracts import ZERO
from tieline.study.load import Change, StudyFiles, check_zones, read_study, study_for
from tieline.study.load.settings import NO_REFERENCE, STAND_ALONE
from tieline.study.model import Study
from tieline.study.replay.inputs.actual import as_happened, read_actual

DAY = timedelta(days=1)


@dataclass(frozen=True)
class DayData:
    """Both start from the day's contracts."""

    forecast: Study
    actual: Study | None  # None: the study has no `[actual]`
    notes: tuple[str, ...] = ()  # on the gaps in the actual data


class LongStudy:
    """A day runs from midnight to midnight in the study's `time_zone`, and so may have 23 or 25 hours."""

    def __init__(self, files: StudyFiles, found: Findings) -> None:
        settings, snapshots = files.settings, files.network.case.snapshots
        self._files, self.name = files, settings.name or files.name
        self._zone = ZoneInfo(settings.time_zone) if settings.time_zone else UTC
        self._actual = read_actual(files, found)
        tables = list(chain(*files.profiles.values()))
        check_zones([*tables, *(table.profile for table in self._actual)], found)
        if settings.reference.lower() not in (STAND_ALONE, NO_REFERENCE):
            found.add(files.path, ["a replay starts from contracts; give those in place of the reference"])
        found.raise_faults()
        timelines: list[Timeline | Snapshots] = [table.timeline for table in tables if table.timeline]
        timelines = timelines or ([snapshots] if snapshots else [])
        if not timelines:
            raise InputError(f"{files.path}: a replay needs tables over time, such as load or available")
        self.slot_minutes = settings.horizon.slot_minutes or timelines[0].slot_minutes or 60.0
        self._start = max(min(each.times) for each in timelines)
        self._end = min(max(each.times) for each in timelines) + timedelta(minutes=self.slot_minutes)
        self.notes, self.has_actual = tuple(found.notes), bool(self._actual)
        self.has_contracts = (settings.contracts or ZERO).strip().lower() != ZERO

    @classmethod
    def read(cls, path: Path, changes: Iterable[Change] = ()) -> "LongStudy":
        """Raises InputError with every fault that is not one of a single day."""
        with collecting_nothing():  # among a year's rows, collections take a third of the time
            return read_study(path, changes, cls)

    def dates(self, first: date | None, last: date | None) -> list[date]:
        """Both are included. By default, all whole days of the forecasts."""
        earliest = (self._start - timedelta(microseconds=1)).astimezone(self._zone).date() + DAY
        latest = self._end.astimezone(self._zone).date() - DAY
        where = f"{self._files.path}: its forecasts run from {local(self._start)} to {local(self._end)}"
        if latest < earliest:
            raise InputError(f"{where}, which holds no whole day from midnight in {self._zone}")
        if outside := [day for day in (first, last) if day and not earliest <= day <= latest]:
            raise InputError(f"{where}, so {outside[0]} is not among its days, {earliest} to {latest}")
        first, last = first or earliest, last or latest
        if last < first:
            raise InputError(f"the last day, {last}, lies before the first, {first}")
        return [first + number * DAY for number in range((last - first).days + 1)]

    def horizon(self, day: date) -> Horizon:
        start, end = (datetime.combine(each, time(), self._zone).astimezone(UTC) for each in (day, day + DAY))
        slots, rest = divmod(end - start, timedelta(minutes=self.slot_minutes))
        if rest:
            raise InputError(f"{self._files.path}: slots of {self.slot_minutes:g} minutes do not fill {day}")
        horizon = {"start": start, "slot_minutes": self.slot_minutes, "slots": slots}
        return validated(horizon, Horizon, str(self._files.path))

    def day(self, day: date) -> DayData:
        """Raises InputError with the faults of this day's rows."""
        files, horizon, found = self._files, self.horizon(day), Findings()
        series = series_for(horizon, files.profiles, files.settings, files.network, found)
        forecast = study_for(files, horizon, series, found)
        agreed = forecast.interconnection
        agreed = agreed.replaced(contracts=agreed.contracts or Contracts())
        forecast = replace(forecast, interconnection=agreed, wants_reference=False)
        if not self._actual:
            return DayData(forecast, None)
        found = Findings()
        series = as_happened(series, self._actual, horizon, files.network, found)
        notes = tuple(found.notes)
        once = replace(files, settings=files.settings.model_copy(update={"contracts": None}))
        actual = study_for(once, horizon, series, found)
        return DayData(forecast, replace(actual, interconnection=agreed, wants_reference=False), notes)
