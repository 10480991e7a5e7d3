"""What one region is paid for a round. Money is in whole cents, so that sums are exact."""

from typing import Annotated, Literal

from pydantic import Field

from tieline.shared.messages.wire import MAX_SLOTS, Message, Name, Series

Cents = Annotated[list[Annotated[int, Field(ge=-(2**53), le=2**53)]], Field(max_length=MAX_SLOTS)]


class Statement(Message):
    """One value a slot, against the base. A payment is received; below zero, it is paid."""

    format: Literal[1] = 1
    region: Name
    traded_mwh: Series  # its net export beyond the base
    energy_cents: Cents  # its change from the base, at its boundary prices
    congestion_cents: Cents  # its half of the rent and the running costs of its ties
    help_cents: Cents  # at cost, for what the base asks of it because another region falls short
    adjustment_cents: Cents  # makes a region whole, or brings the gains to the agreed shares
    cost_change_cents: Cents

    @property
    def payment_cents(self) -> list[int]:
        parts = (self.energy_cents, self.congestion_cents, self.help_cents, self.adjustment_cents)
        return [sum(slot) for slot in zip(*parts, strict=True)]

    @property
    def gain_cents(self) -> list[int]:
        return [paid - cost for paid, cost in zip(self.payment_cents, self.cost_change_cents, strict=True)]

    def faults(self, slots: int) -> list[str]:
        """What a region can check by itself."""
        misshapen = [
            f"{name} has {len(values)} values for {slots} slots"
            for name, values in self
            if isinstance(values, list) and len(values) != slots
        ]
        if misshapen or (gain := sum(self.gain_cents)) >= 0:
            return misshapen
        return [f"it leaves region {self.region} worse off by {-gain / 100:.2f}"]
