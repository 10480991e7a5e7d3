"""A `hull` or a `blend` offer on the wire. docs/method.md defines the set."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from tieline.shared.messages.wire import MAX_ROWS, MAX_SLOTS, Message, Number, added
from tieline.shared.offers.message import (
    Axes,
    Matrix,
    OfferHeader,
    Vector,
    Wholes,
    length_faults,
    shape_faults,
)

if TYPE_CHECKING:
    from tieline.shared.ties.boundary import Boundary

WHOLE_RAMP = 40  # the share that stands for all of a ramp
LEAST_SHARE, MOST_SHARE = -4 * WHOLE_RAMP, 1_000 * WHOLE_RAMP  # a step back makes up for one too far

Count = Annotated[int, Field(ge=0, le=MAX_ROWS)]
Shares = Annotated[list[Annotated[int, Field(ge=LEAST_SHARE, le=MOST_SHARE)]], Field(max_length=MAX_ROWS)]


class Ways(Message):
    """Bounds how a mix's weights change from the slot before, for its rises or for its falls.

    The weight must be able to pass from the old patterns to the new at a mean share of `WHOLE_RAMP` at most.
    """

    mix: Count
    share: list[Shares] = Field(max_length=MAX_ROWS)  # old × new patterns, each with the anchor first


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


class LossTerms(Message):
    """The losses of one part of the region: cover_by_pattern · μ + cover_by_export · Δp = Σ z².

    Each z is a row of by_pattern · μ + by_export · Δp, or an entry of `by_tie` times that tie's Δp. Its
    square follows the chords between whole multiples of `step`. The left side may be up to `spare_mw` more.
    """

    cover_by_pattern: Vector
    cover_by_export: Vector
    by_pattern: Matrix
    by_export: Matrix
    by_tie: Vector
    step: float = Field(ge=1e-6, le=1e6)
    spare_mw: Number = Field(ge=0)
    rest_by_pattern: Vector = added([])  # rest_by_pattern · μ ≤ most_rest_mw
    most_rest_mw: Number = added(0.0, ge=0)

    def faults(self, where: str, patterns: int, ties: int) -> Iterator[str]:
        lengths = {"cover_by_pattern": patterns, "cover_by_export": ties, "by_tie": ties}
        for name, length in (
            lengths | ({"rest_by_pattern": patterns} if self.rest_by_pattern else {})
        ).items():
            yield from length_faults(f"{name} {where}", getattr(self, name), length)
        for name, width in (("by_pattern", patterns), ("by_export", ties)):
            yield from shape_faults(f"{name} {where}", getattr(self, name), len(self.by_pattern), width)


class HullSlot(Message):
    """Rows over the weights μ ≥ 0 of the patterns and the change Δp of the exports from the anchor."""

    # How many of the weights, in order, each mix has. They sum to at most 1; the anchor takes the rest.
    mixes: list[Count] = Field(max_length=MAX_ROWS)
    anchor_cost: Number
    cost: Vector  # cost = anchor_cost + cost · μ
    balance_by_pattern: Matrix  # balance_by_pattern · μ = balance_by_export · Δp
    angle_by_pattern: Matrix  # the change of the angles = angle_by_pattern · μ + angle_by_export · Δp
    limit_by_pattern: list[Wholes] = Field(max_length=MAX_ROWS)  # limit_by_pattern · μ + ...
    limit_by_export: Matrix  # ... limit_by_export · Δp ≤ limit
    limit: Vector
    # With price bands: the cost at prices near the bands' middles, which the clearing minimises.
    likely_cost: Vector = added([])
    zero_by_pattern: Matrix = added([])  # zero_by_pattern · μ = 0
    ellipsoid: Axes | None = added()  # Δp = e + E · ξ with ‖ξ‖ ≤ 1
    by_export: ExportRows | None = added()
    losses: list[LossTerms] = added([], max_length=MAX_ROWS)
    # Between slots, a `hull` has these two.
    ways: list[Ways] = added([], max_length=MAX_ROWS)
    plan: list[Count] = added([], max_length=MAX_ROWS)  # of each weight. Each but 0 keeps its sum all day
    # A `blend` has these. A link is over the slot before's weights, and then this slot's.
    links: list[SparseRow] = Field([], max_length=MAX_ROWS)
    sums: RunningSums | None = added()


class MixesOffer(OfferHeader):
    """Convex mixes of dispatches, each over a group of units, with the ties' flows left free."""

    balance_by_export: Matrix
    angle_by_export: Matrix
    slots: list[HullSlot] = Field(max_length=MAX_SLOTS)

    def faults(self, boundary: "Boundary") -> Iterator[str]:
        ties, angles = len(boundary.ties), boundary.size - len(boundary.ties)
        every: list[ExportRows | MixesOffer] = [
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
                ("zero_by_pattern", len(slot.zero_by_pattern), patterns),
                ("angle_by_pattern", angles, patterns),
                ("limit_by_pattern", len(slot.limit), patterns),
                ("limit_by_export", len(slot.limit), ties),
            ):
                yield from shape_faults(f"{name} of slot {number}", getattr(slot, name), height, columns)
            yield from length_faults(f"cost of slot {number}", slot.cost, sum(slot.mixes))
            if slot.ellipsoid:
                yield from _ellipsoid_faults(f"of slot {number}", slot.ellipsoid, ties)
            for terms in slot.losses:
                yield from terms.faults(f"of the losses of slot {number}", patterns, ties)
            if slot.likely_cost:
                yield from length_faults(f"likely_cost of slot {number}", slot.likely_cost, patterns)
            if slot.plan:
                yield from length_faults(f"plan of slot {number}", slot.plan, patterns)
            if number == 1 and (slot.links or slot.ways):
                yield "slot 1 has links or ways, but no slot before it"
            yield from _way_faults(f"of slot {number}", slot, self.slots[number - 2])
            for link in slot.links:
                known = all(0 <= column < previous + patterns for column in link.columns)
                if not known or not len(link.entries) == len(link.columns) == len(set(link.columns)):
                    yield f"a link of slot {number} needs one entry for each of its distinct, known columns"
            yield from self._sum_faults(number, slot)
            previous = patterns

    def _sum_faults(self, number: int, slot: HullSlot) -> Iterator[str]:
        first, sums = self.slots[0].sums, slot.sums
        if (first is None) != (sums is None):
            yield f"either all slots have running sums or none has, but slots 1 and {number} differ"
        elif first and sums:
            for name, rows in (("step", sums.step), ("now", sums.now or sums.step)):
                yield from shape_faults(f"{name} of slot {number}", rows, len(first.lower), len(slot.cost))
            for name, edge in (("lower", sums.lower), ("upper", sums.upper)):
                yield from length_faults(f"{name} of slot {number}", edge, len(first.lower))

    def export_rows(self, slot: HullSlot) -> "ExportRows | MixesOffer":
        return slot.by_export or self


class HullOffer(MixesOffer):
    """No row stands for one unit or store."""

    format: Literal[2] = 2
    template: Literal["hull"] = "hull"


class BlendOffer(MixesOffer):
    """It may have a row for each ramp and each store."""

    format: Literal[1, 2] = 2
    template: Literal["blend"] = "blend"


def _ellipsoid_faults(where: str, shape: Axes, ties: int) -> Iterator[str]:
    yield from length_faults(f"e {where}", shape.e, ties)
    if faults := list(shape_faults(f"E {where}", shape.E, ties, ties)):
        yield from faults
    elif any(row[tie] <= 0 or any(row[tie + 1 :]) for tie, row in enumerate(shape.E)):
        yield f"E {where} must be positive on its diagonal, and zero above it"


def _way_faults(where: str, slot: HullSlot, before: HullSlot) -> Iterator[str]:
    for ways in slot.ways:
        if ways.mix >= min(len(slot.mixes), len(before.mixes)):
            yield f"the ways {where} name a mix that is not there"
        else:
            old, new = before.mixes[ways.mix] + 1, slot.mixes[ways.mix] + 1
            yield from shape_faults(f"the ways' shares {where}", ways.share, old, new)
