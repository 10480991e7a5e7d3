"""What a region's operator sends and sees."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from tieline.services.server.day.upload import Table, Tables, Upload
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import Digest, Outcome, RoundId
from tieline.shared.messages.schedule import Prices, Schedule
from tieline.shared.messages.timeline import Instant, Notice, Span
from tieline.shared.messages.wire import Message, Name, Number, added

__all__ = [
    "Commitment",
    "DispatchSlot",
    "HorizonStatus",
    "Measurement",
    "PendingHorizon",
    "RoundRequest",
    "RoundStatus",
    "Table",
    "Tables",
    "Upload",
]


class HorizonStatus(Message):
    id: Digest
    interconnection_digest: Digest
    horizon: Horizon
    revision: int  # rises with each upload, and whenever else its offer is withdrawn
    updated_at: datetime
    # Of its offer. "waiting": no forecast covers it. One that has begun is "ready" with no offer of its own.
    state: Literal["waiting", "queued", "building", "ready", "failed"]
    progress: float  # from 0 to 1
    error: str | None  # why the build failed; private
    build_seconds: float | None
    round_in_force: RoundId | None  # the last that traded; with none, the reference holds
    rounds_in_doubt: list[RoundId]  # promised, and not yet decided
    part_of: Digest | None = added()  # the horizon from which it was cut for a later round
    warnings: list[Notice] = added([])


class Commitment(Message):
    """The region's part of the schedule in force."""

    round: RoundId | None  # the last with a share in it. None: it is the reference
    schedule: Schedule
    prices: Prices | None
    cost_change: float | None  # as confirmed; None if it is not one round's alone
    rounds_in_doubt: list[RoundId]  # any of these may still replace it
    warnings: list[Notice] = added([])


class RoundStatus(Message):
    id: RoundId
    horizon: Digest
    opened_at: datetime
    state: Literal["offered", "promised"] | Outcome
    revision: int | None  # of the horizon, behind its offer; None if the region made none
    proposals: int
    refinements: int
    errors: list[str]  # why it could not answer; private


class Measurement(Message):
    """The state of the region at one moment. Later rounds start from it."""

    at: Instant | None = None  # None: now
    output_mw: dict[Name, Number] = Field(default={})  # by unit
    stored_mwh: dict[Name, Number] = Field(default={})  # by store


class DispatchSlot(Span):
    round: RoundId | None  # whose schedule it delivers. None: the reference
    output_mw: dict[str, float]
    stored_mwh: dict[str, float]  # at the end of the slot


class PendingHorizon(Message):
    """One that the coordinator has announced, and in which the region takes no part until it consents."""

    id: Digest
    horizon: Horizon
    changes: list[str]  # against the region's own interconnection file


class RoundRequest(Message):
    """By default for the slots that the region cannot deliver, or else for all that have not begun."""

    start: Instant | None = None
    end: Instant | None = None
