"""What the coordinator's operator sends and sees."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from tieline.coordinator.result import Exchange
from tieline.shared.interconnection import Horizon
from tieline.shared.service.protocol import MAX_REFINE, Digest, Outcome, RoundId
from tieline.shared.solvers.conic import Solver
from tieline.shared.wire import Message

Stage = Literal["queued", "gathering", "clearing", "confirming", "refining"]


class HorizonStatus(Message):
    id: Digest
    interconnection_digest: Digest
    horizon: Horizon
    has_reference: bool
    round_in_force: RoundId | None  # the last that traded; with none, the reference holds


class RoundRequest(Message):
    horizon: Digest | None = None  # None: the one added last
    id: RoundId | None = None  # choose one to make the request safe to repeat
    refine: int = Field(default=0, ge=0, le=MAX_REFINE)
    solver: Solver = "auto"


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


class RegionContact(Message):
    region: str
    url: str | None
    fingerprints: list[str]  # of its trusted cards
    fault: str | None  # why it is not ready now; None if it is
