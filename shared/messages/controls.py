"""Caps and manual schedules. As documents of the ledger, either side gets them back after a restore."""

from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import Digest
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.timeline import Instant, Span
from tieline.shared.messages.wire import MAX_REGIONS, MAX_SLOTS, Message, Name, Number, digest

MANUAL = "manual-"  # starts the id of an order, and of no round

Nonce = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{8}$")]
Reason = Annotated[str, StringConstraints(max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]
Megawatts = Annotated[Number, Field(ge=-1e6, le=1e6)]
Price = Annotated[Number, Field(ge=-1e6, le=1e6)]
OrderKind = Literal["schedule", "curtailment"]
OrderState = Literal["proposed", "in-force", "declined", "void"]


class During(Message):
    """It holds for the slots that it touches."""

    start: Instant | None = None  # None: every slot that a round can still change
    end: Instant | None = None  # None: until it is lifted
    reason: Reason = ""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("the end must lie after the start")
        return self


class CapTerms(During):
    """MW beyond the region's contracts. On an AC tie in a mesh, which no contract fixes, the whole flow."""

    tie: Name | None = None  # None: the net export
    export_mw: Megawatts | None = Field(default=None, ge=0)  # None: no limit that way
    import_mw: Megawatts | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.export_mw is None and self.import_mw is None:
            raise ValueError("a cap needs export_mw, import_mw or both")
        return self


class Cap(CapTerms):
    """From a region. The same again with `lifted` ends it for good."""

    type: Literal["cap"] = "cap"
    id: Nonce
    region: Name
    suspends: bool = False  # it also holds each of the region's DC ties at its contract
    lifted: bool = False


class Order(Span):
    """A manual schedule sets a tie's flow, or else the net export of `region`. A curtailment only cuts it.

    `counterpart` takes up the change, and the one that then exports more is paid for that.
    """

    nonce: Nonce
    kind: OrderKind
    region: Name  # with a tie, the end that positive flow leaves
    counterpart: Name
    tie: Name | None
    mw: Megawatts
    price_per_mwh: Price
    reason: Reason
    proposer: Name | None  # None: the coordinator
    parties: list[Name] = Field(min_length=2, max_length=MAX_REGIONS)  # at the ends of the ties that it moves

    @property
    def id(self) -> str:
        """From its content, so that a signature under one id is under one order."""
        return MANUAL + digest(self.model_dump(mode="json"))[:16]

    @property
    def range_mw(self) -> tuple[float, float]:
        return (self.mw, self.mw) if self.kind == "schedule" else (-self.mw, self.mw)


class Endorsement(Message):
    """A region's signature under an order, or its refusal."""

    type: Literal["endorsement"] = "endorsement"
    region: Name
    order: Order
    agrees: bool


class ManualSlots(Message):
    """A run of equal slots that an order changes. The rest of a slot that has begun is a run of its own."""

    horizon: Horizon
    within: Digest  # the announced horizon
    schedule: Schedule
    parts: dict[Name, Schedule] = Field(max_length=MAX_REGIONS)  # by party


class Ruling(Message):
    """From the coordinator to each party: where an order stands."""

    type: Literal["ruling"] = "ruling"
    region: Name
    order: Order
    state: OrderState
    signed: list[Name] = Field(max_length=MAX_REGIONS)
    note: str = Field(default="", max_length=1_000)  # why it is declined or void
    # Once it is in force:
    since: Instant | None = None
    number: int = Field(default=0, ge=0, le=2**53)  # among those of the rounds
    runs: list[ManualSlots] = Field(default=[], max_length=MAX_SLOTS)

    @model_validator(mode="after")
    def _changes_only_its_own_slots(self) -> Self:
        if (self.state == "in-force") != bool(self.since) or (self.runs and not self.since):
            raise ValueError("only an order in force has a start and slots")
        for run in self.runs:
            if not self.order.start <= run.horizon.start < run.horizon.end <= self.order.end:
                raise ValueError("some slots lie outside the order's")
        return self

    @property
    def progress(self) -> int:
        """Of two rulings on one order, the one with more holds."""
        return len(self.signed) + (1 + MAX_REGIONS) * {"proposed": 0, "in-force": 2}.get(self.state, 1)


def is_manual(round_id: str | None) -> bool:
    return bool(round_id and round_id.startswith(MANUAL))
