"""What a party's operator is told. Sentences give times in the party's zone."""

from tieline.shared.messages.timeline import Instant, Span
from tieline.shared.messages.wire import Message


class Cause(Message):
    # One of `HeldBy`, or "price", "round" or "no-round"
    kind: str
    about: str | None  # the tie, group, region or round
    text: str  # a clause


class SlotReason(Span):
    """Why no more was traded in a slot."""

    round: str | None  # the last that could have
    causes: list[Cause]  # all of them, the weightiest first
    text: str  # a sentence, with the first few


class TieFlow(Message):
    tie: str
    from_region: str
    to_region: str
    mw: float | None  # None: nothing is in force
    min_mw: float | None  # None: no limit
    max_mw: float | None
    state: str  # "out", "over" its limit, "full" or "free"


class SlotFlows(Span):
    ties: list[TieFlow]
    net_export_mw: dict[str, float | None]  # by region
    why: str


class TieChange(Message):
    """A round's largest change to a tie."""

    tie: str
    slot: Span
    before_mw: float | None  # None: nothing was in force
    after_mw: float
    slots: int  # in which it changed at all


class RoundChange(Span):
    round: str
    title: str
    outcome: str
    reasons: list[str]  # sentences
    ties: list[TieChange]  # the largest first


class Shift(Message):
    now: Instant
    present: SlotFlows | None  # None: no horizon has a slot now
    following: SlotFlows | None
    last_round: RoundChange | None
