"""What is in force over time, as any party tells its operator."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime

from tieline.shared.local_time import local_span
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import Digest, RoundId
from tieline.shared.messages.settlement import Statement
from tieline.shared.messages.wire import Message, Name, added


def _in_utc(time: datetime) -> datetime:
    if not 1900 <= time.year <= 9000:
        raise ValueError("the year must lie between 1900 and 9000")
    return time.astimezone(UTC)


Instant = Annotated[AwareDatetime, AfterValidator(_in_utc)]


def spelled(time: datetime) -> str:
    """For files and programs. People get `local_time.local`."""
    return time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ" if time.second else "%Y-%m-%dT%H:%MZ")


class Span(Message):
    """From `start` up to but not including `end`."""

    start: Instant
    end: Instant

    def __str__(self) -> str:
        return local_span(self.start, self.end)


class Notice(Message):
    """Something that is wrong for now, and what to do about it."""

    code: str
    text: str  # at a region it may be private
    advice: str
    region: Name | None = None
    span: Span | None = None  # the slots that it is about
    about: str | None = added()  # tells it from others of its code, such as a file's name


class TimelineSlot(Span):
    round: RoundId | None  # that put it in force. None: it is the horizon's reference
    horizon: Digest
    flow_mw: dict[Name, float]  # by tie. A tie whose flow hangs on an absent region's grid is missing


class Timeline(Span):
    slots: list[TimelineSlot]  # in order. One that the range only touches is given whole
    gaps: list[Span]  # where nothing is in force
    # By region: names what rounds have put in force on its ties. It is the same at it and at the coordinator.
    digests: dict[Name, Digest]
    warnings: list[Notice]


class Gate(Span):
    """A round of the timetable, for these slots."""

    kind: Literal["day-ahead", "intraday"]
    closes_at: Instant  # the round starts then, from the data that each region has
    round: RoundId


class Timetable(Message):
    now: Instant  # by the service's clock
    time_zone: str | None  # None: the coordinator has no timetable
    gates: list[Gate]  # the next of each kind, earliest first
    own_zone: str | None = added()  # the party's own, if its settings name one

    @property
    def shown_zone(self) -> str:
        return self.own_zone or self.time_zone or "UTC"


class RoundStatements(Message):
    round: RoundId
    horizon: Horizon
    statements: list[Statement]  # at a region, its own


class Amounts(Message):
    payment_cents: int  # received; below zero, paid
    # None where a slot has been settled more than once, and so on different forecasts.
    cost_change_cents: int | None
    gain_cents: int | None

    @classmethod
    def of(cls, payment_cents: int, cost_change_cents: int | None) -> "Amounts":
        gain_cents = None if cost_change_cents is None else payment_cents - cost_change_cents
        return cls(payment_cents=payment_cents, cost_change_cents=cost_change_cents, gain_cents=gain_cents)


class Settlement(Message):
    """Sums over the slots that start in a range."""

    start: Instant | None
    end: Instant | None
    totals: dict[Name, Amounts]  # by region
    rounds: list[RoundId]  # that count, in order
    unsettled: list[RoundId]  # traded with a coordinator, or by a version, that makes no statements
    currency: str | None = added()
