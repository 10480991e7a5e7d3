"""A `blend` offer on the wire."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from tieline.shared.messages.wire import MAX_ROWS, MAX_SLOTS, Message, Number, added
from tieline.shared.offers.message import (
    Matrix,
    OfferHeader,
    Vector,
    Wholes,
    length_faults,
    shape_faults,
)

if TYPE_CHECKING:
    from tieline.shared.ties.boundary import Boundary


class SparseRow(Message):
    """lower ≤ Σ entries · μ[columns] ≤ limit"""

    columns: Wholes
    entries: Wholes
    limit: Number
    lower: Number | None = None


class ExportRows(Message):
    """In place of the offer's own, in a slot whose topology differs from the first's."""

    balance_by_export: Matrix
    angle_by_export: Matrix


class RunningSums(Message):
    """lower ≤ Σ over the slots up to this one of step · μ + now · μ ≤ upper. All slots have the same sums."""

    step: Matrix
    now: Matrix = added([])  # empty: all zero
    lower: Vector
    upper: Vector


class BlendSlot(Message):
    """Rows over the weights μ ≥ 0 of the patterns and the change Δp of the exports from the anchor."""

    # How many of the weights, in order, each mix has. They sum to at most 1; the anchor takes the rest.
    mixes: list[Annotated[int, Field(ge=1, le=MAX_ROWS)]] = Field(max_length=MAX_ROWS)
    anchor_cost: Number
    cost: Vector  # cost = anchor_cost + cost · μ
    balance_by_pattern: Matrix  # balance_by_pattern · μ = balance_by_export · Δp
    angle_by_pattern: Matrix  # the change of the angles = angle_by_pattern · μ + angle_by_export · Δp
    limit_by_pattern: list[Wholes] = Field(max_length=MAX_ROWS)  # limit_by_pattern · μ + ...
    limit_by_export: Matrix  # ... limit_by_export · Δp ≤ limit
    limit: Vector
    links: list[SparseRow] = Field(max_length=MAX_ROWS)  # over the slot before's weights, then this slot's
    by_export: ExportRows | None = added()
    sums: RunningSums | None = added()


class BlendOffer(OfferHeader):
    """Convex mixes of whole dispatches, with the tie flows left free."""

    template: Literal["blend"] = "blend"
    balance_by_export: Matrix
    angle_by_export: Matrix
    slots: list[BlendSlot] = Field(max_length=MAX_SLOTS)

    def faults(self, boundary: "Boundary") -> Iterator[str]:
        ties, angles = len(boundary.ties), len(boundary.angles)
        every: list[ExportRows | BlendOffer] = [
            self,
            *(slot.by_export for slot in self.slots if slot.by_export),
        ]
        for rows in every:
            balances = rows.balance_by_export
            yield from shape_faults("balance_by_export", balances, len(balances), ties)
            yield from shape_faults("angle_by_export", rows.angle_by_export, angles, ties)
        yield from length_faults("slots", self.slots, boundary.slots)
        previous = 0
        for number, slot in enumerate(self.slots, 1):
            patterns = len(slot.cost)
            for name, height, columns in (
                ("balance_by_pattern", len(self.export_rows(slot).balance_by_export), patterns),
                ("angle_by_pattern", angles, patterns),
                ("limit_by_pattern", len(slot.limit), patterns),
                ("limit_by_export", len(slot.limit), ties),
            ):
                yield from shape_faults(f"{name} of slot {number}", getattr(slot, name), height, columns)
            yield from length_faults(f"cost of slot {number}", slot.cost, sum(slot.mixes))
            if number == 1 and slot.links:
                yield "slot 1 has links, but no slot before it"
            for link in slot.links:
                known = all(0 <= column < previous + patterns for column in link.columns)
                if not known or not len(link.entries) == len(link.columns) == len(set(link.columns)):
                    yield f"a link of slot {number} needs one entry for each of its distinct, known columns"
            yield from self._sum_faults(number, slot)
            previous = patterns

    def _sum_faults(self, number: int, slot: BlendSlot) -> Iterator[str]:
        first, sums = self.slots[0].sums, slot.sums
        if (first is None) != (sums is None):
            yield f"either all slots have running sums or none has, but slots 1 and {number} differ"
        elif first and sums:
            for name, rows in (("step", sums.step), ("now", sums.now or sums.step)):
                yield from shape_faults(f"{name} of slot {number}", rows, len(first.lower), len(slot.cost))
            for name, edge in (("lower", sums.lower), ("upper", sums.upper)):
                yield from length_faults(f"{name} of slot {number}", edge, len(first.lower))

    def export_rows(self, slot: BlendSlot) -> "ExportRows | BlendOffer":
        return slot.by_export or self
