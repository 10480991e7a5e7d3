"""What an operator sends and sees of the controls."""

from typing import Self

from pydantic import model_validator

from tieline.shared.messages.controls import Cap, Megawatts, Order, OrderKind, OrderState, Price, Reason
from tieline.shared.messages.protocol import RoundId
from tieline.shared.messages.timeline import Instant, Span
from tieline.shared.messages.wire import Message, Name


class OrderRequest(Message):
    """For the slots that it touches, from the moment at which the last party has signed."""

    kind: OrderKind = "schedule"
    tie: Name | None = None  # DC, or AC in no mesh. `mw` is then its flow, in its own direction
    region: Name | None = None  # or `mw` is this region's net export. At a region, by default its own
    counterpart: Name | None = None  # which takes up the change of that
    mw: Megawatts
    price_per_mwh: Price
    start: Instant | None = None  # None: now
    end: Instant
    reason: Reason = ""

    @model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        if bool(self.tie) == bool(self.counterpart) or (self.tie and self.region):
            raise ValueError("give a tie, or else the regions between which it is")
        if self.kind == "curtailment" and self.mw < 0:
            raise ValueError("a curtailment holds either way, so its MW are zero or more")
        return self


class CapStatus(Cap):
    text: str


class OrderStatus(Message):
    id: str
    kind: OrderKind
    region: Name
    counterpart: Name
    tie: Name | None
    mw: float
    price_per_mwh: float
    start: Instant
    end: Instant
    reason: str
    proposer: Name | None  # None: the coordinator
    parties: list[Name]
    signed: list[Name]
    state: OrderState
    note: str  # why it is declined or void
    since: Instant | None  # in force
    awaits_me: bool
    text: str

    @classmethod
    def of(cls, order: Order, **more: object) -> "OrderStatus":
        return cls.model_validate(order.model_dump(exclude={"nonce"}) | {"id": order.id} | more)


class Controls(Message):
    """Those that are not over. A region has its own caps, and the orders to which it is a party."""

    shadow: list[Span]  # announced under shadow terms
    caps: list[CapStatus]
    manual: list[OrderStatus]
    sent: bool  # whether the other side holds all that this one has signed
    id: str | None = None  # of what a request has made or changed


class WouldGet(Message):
    payment_cents: int = 0
    gain_cents: int = 0  # at a region by its true costs, where it has dispatched the base too


class ShadowSlot(Span):
    round: RoundId  # the last for these slots
    flow_mw: dict[Name, float]
    regions: dict[Name, WouldGet]


class ShadowReport(Message):
    """What rounds in shadow mode would have done. None of it was in force, and none is owed."""

    currency: str | None
    slots: list[ShadowSlot]
    totals: dict[Name, WouldGet]
