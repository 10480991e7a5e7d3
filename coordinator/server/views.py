"""What the coordinator's operator sends and sees."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from tieline.coordinator.rounds.result import Exchange, Outcome
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import MAX_REFINE, Digest, RoundId
from tieline.shared.messages.sync import OfferState
from tieline.shared.messages.timeline import Instant, Span
from tieline.shared.messages.wire import Message, Name, Number, added
from tieline.shared.solvers.conic import Solver

Stage = Literal["queued", "gathering", "clearing", "confirming", "refining"]


class HorizonStatus(Message):
    id: Digest
    interconnection_digest: Digest
    horizon: Horizon
    has_reference: bool
    round_in_force: RoundId | None  # the last with a share in its slots; with none, the reference holds
    part_of: Digest | None = added()  # the horizon from which it was cut for a later round


class RoundRequest(Message):
    horizon: Digest | None = None  # None: the newest that holds `start`, or else the one added last
    id: RoundId | None = None  # choose one to make the request safe to repeat
    refine: int = Field(default=0, ge=0, le=MAX_REFINE)
    solver: Solver = "auto"
    start: Instant | None = (
        added()
    )  # only the slots that start from then on; those that have begun never count
    end: Instant | None = added()  # and before then


class RoundStatus(Message):
    id: RoundId
    horizon: Digest
    refine: int
    solver: Solver
    # Once decided: "committing" while the regions are being told, "done" when all have stored the decision,
    # and "resending" while some have not.
    state: Stage | Literal["committing", "resending", "done"]
    requested_at: datetime
    decided_at: datetime | None
    outcome: Outcome | None
    reason: str  # why nothing was traded
    absent: dict[str, str]  # regions held at the reference, each with the reason
    exchanges: list[Exchange]  # so far
    undelivered: dict[str, str]  # regions that have not stored the decision, each with the last reason
    round_in_force: RoundId | None  # of its horizon
    part_of: Digest | None = added()  # the horizon that was asked for, if `horizon` was cut from it
    in_force: bool | None = added()  # whether its result's schedule is, in all its slots; not in lists
    cause: str = added("operator")  # or timetable, retry, cap, manual, shortage, recovered, or "region:ID"


class TieOutage(Message):
    """It holds for the slots that it touches."""

    tie: Name
    start: Instant | None = None  # None: now
    end: Instant | None = None  # None: to the end of the last horizon
    limit_mw: Number | None = Field(default=None, ge=0)  # a derating, either way. None: out of service


class RegionContact(Message):
    region: str
    url: str | None
    fingerprints: list[str]  # of its trusted cards
    fault: str | None  # why it is not ready now; None if it is
    protocol: int | None = added()  # None: it has not been heard, or names none
    # From its last report:
    compared_at: datetime | None = added()
    offers: dict[Digest, OfferState] = added({})  # by horizon
    undeliverable: list[Span] = added([])
    differences: list[RoundId] = added([])  # rounds that it does not hold as the coordinator does


def round_title(round_id: str, in_force: bool) -> str:
    return f"Round {round_id}" + ("" if in_force else " (NOT IN FORCE: see the timeline)")
