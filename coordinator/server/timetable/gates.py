"""When the rounds of a timetable start, and for which slots. Nothing here reads a clock."""

import math
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import MAX_REFINE
from tieline.shared.messages.timeline import Gate
from tieline.shared.solvers.conic import Solver

DAY = timedelta(days=1)


class TimetableSettings(BaseModel):
    """The `[timetable]` of the coordinator's service.toml. A day runs from one local midnight to the next."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    time_zone: str
    """A day runs from midnight there, so it has 23 to 25 hours."""
    slot_minutes: int = Field(default=60, ge=1, le=60)
    """Must divide an hour."""
    day_ahead: time = time(13)
    """When the gate for tomorrow closes."""
    retry_minutes: int = Field(default=60, ge=1, le=1_440)
    """Between tries, while some of tomorrow has no deliverable schedule."""
    intraday_minutes: int = Field(default=60, ge=0, le=1_440)
    """Between rounds for the rest of the day; 0 for none."""
    gate_minutes: int = Field(default=30, ge=1, le=720)
    """From such a gate to its first slot."""
    prepare_minutes: int = Field(default=10, ge=0, le=720)
    """From announcing its horizon to the gate."""
    refine: int = Field(default=0, ge=0, le=MAX_REFINE)
    solver: Solver = "auto"
    """As for `coordinator round`."""

    @field_validator("time_zone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as Europe/Berlin") from None
        return name

    @field_validator("day_ahead", mode="before")
    @classmethod
    def _is_no_number(cls, value: object) -> object:
        if isinstance(value, int | float):  # it would be read as seconds after midnight
            raise ValueError('give a local time such as "13:00"')
        return value

    @model_validator(mode="after")
    def _fits_the_slots(self) -> Self:
        if self.day_ahead.tzinfo or self.day_ahead.second:
            raise ValueError("day_ahead is a local time in whole minutes, with no offset")
        if 60 % self.slot_minutes:
            raise ValueError(f"slot_minutes must divide an hour, and {self.slot_minutes} does not")
        if self.intraday_minutes % self.slot_minutes:
            raise ValueError(
                f"intraday_minutes must be a whole number of slots of {self.slot_minutes} minutes"
            )
        return self

    def date_at(self, moment: datetime) -> date:
        return moment.astimezone(ZoneInfo(self.time_zone)).date()

    def day(self, day: date) -> Horizon:
        """Of 23, 24 or 25 hours."""
        start, end = self._moment(day, time()), self._moment(day + DAY, time())
        slots = math.ceil((end - start) / timedelta(minutes=self.slot_minutes))
        return Horizon(start=start, slot_minutes=self.slot_minutes, slots=slots)

    def day_ahead_gate(self, day: date, attempt: int = 0) -> Gate:
        horizon = self.day(day)
        return Gate(
            kind="day-ahead",
            closes_at=self._moment(day - DAY, self.day_ahead)
            + attempt * timedelta(minutes=self.retry_minutes),
            start=horizon.start,
            end=horizon.end,
            round=f"day-ahead-{day:%Y%m%d}" + (f"-{attempt + 1}" if attempt else ""),
        )

    def intraday_gates(self, day: date) -> Iterator[Gate]:
        """They count elapsed time, so an hour that the clocks repeat has two, and one that they skip none."""
        horizon = self.day(day)
        starts = (
            horizon.times()[:: self.intraday_minutes // self.slot_minutes] if self.intraday_minutes else []
        )
        for start in starts:
            closes_at = start - timedelta(minutes=self.gate_minutes)
            if closes_at > self.day_ahead_gate(day).closes_at:
                name = f"intraday-{start:%Y%m%dT%H%M}Z"
                yield Gate(kind="intraday", closes_at=closes_at, start=start, end=horizon.end, round=name)

    def next_gates(self, now: datetime) -> list[Gate]:
        """The next of each kind, earliest first."""
        days = [self.date_at(now) + ahead * DAY for ahead in range(3)]
        kinds = map(self.day_ahead_gate, days), (gate for day in days for gate in self.intraday_gates(day))
        found = (next((gate for gate in gates if gate.closes_at > now), None) for gates in kinds)
        return sorted(filter(None, found), key=lambda gate: gate.closes_at)

    def _moment(self, day: date, local: time) -> datetime:
        """A time that the clocks repeat is its first, and one that they skip is moved on with them."""
        return datetime.combine(day, local, ZoneInfo(self.time_zone)).astimezone(UTC)
