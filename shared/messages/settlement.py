"""What one region is paid for a round. Money is in whole cents, so that sums are exact."""

from typing import Annotated, Literal

from pydantic import Field

from tieline.shared.messages.ledger_terms import Currency
from tieline.shared.messages.wire import MAX_SLOTS, Message, Name, Series, added

Cents = Annotated[list[Annotated[int, Field(ge=-(2**53), le=2**53)]], Field(max_length=MAX_SLOTS)]
# 1: help and adjustments followed from confirmed costs. 2: every payment follows from the offers.
StatementFormat = Literal[1, 2]


class Statement(Message):
    """One value a slot, against the base. A payment is received; below zero, it is paid."""

    format: StatementFormat = 2
    region: Name
    traded_mwh: Series  # its net export beyond the base
    energy_cents: Cents  # its change from the base, at its boundary prices
    congestion_cents: Cents  # its half of the rent and the running costs of its ties
    help_cents: Cents  # for what one region makes up because another falls short
    adjustment_cents: Cents  # makes a region whole, or brings the gains to the agreed shares
    cost_change_cents: Cents  # as confirmed. It includes help and refunds, which are no gain of this round
    refund_cents: Cents = added([])  # for earlier trades that a tie's outage or a new contract cut
    currency: Currency | None = added()

    @property
    def payment_cents(self) -> list[int]:
        parts = (self.energy_cents, self.congestion_cents, self.help_cents, self.adjustment_cents)
        return [sum(slot) for slot in zip(*parts, *filter(None, [self.refund_cents]), strict=True)]

    @property
    def gain_cents(self) -> list[int]:
        return [paid - cost for paid, cost in zip(self.payment_cents, self.cost_change_cents, strict=True)]

    def with_refunds(self, cents: list[int]) -> "Statement":
        if not any(cents):
            return self
        cost = [sum(slot) for slot in zip(self.cost_change_cents, cents, strict=True)]
        return self.model_copy(update={"refund_cents": cents, "cost_change_cents": cost})

    def faults(self, slots: int) -> list[str]:
        """What a region can check by itself."""
        misshapen = [
            f"{name} has {len(values)} values for {slots} slots"
            for name, values in self
            if isinstance(values, list) and len(values) != slots and (values or name != "refund_cents")
        ]
        if misshapen or self.format > 1 or (gain := sum(self.gain_cents)) >= 0:
            return misshapen
        return [f"it leaves region {self.region} worse off by {-gain / 100:.2f}"]
