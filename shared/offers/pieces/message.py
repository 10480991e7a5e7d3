"""A stored `hull` offer of format 1."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from tieline.shared.messages.wire import MAX_ROWS, MAX_SLOTS, Message, Number
from tieline.shared.offers.message import Matrix, OfferHeader, Vector, length_faults, shape_faults

if TYPE_CHECKING:
    from tieline.shared.ties.boundary import Boundary

MAX_PLANS = 200

Share = Annotated[Number, Field(ge=0, le=1e3)]
Position = Annotated[int, Field(ge=0, lt=MAX_ROWS)]


class PiecesSlot(Message):
    """Piece k is anchor + e[k] + radius[k] · loopsᵀ · E[shape[k]] · ξ with ‖ξ‖ ≤ 1, at cost[k]."""

    loops: Matrix  # one row for each change of x that takes no redispatch
    # Each shape is its columns, over the loops. It is zero above the diagonal, and those zeros are left out.
    E: list[Matrix] = Field(min_length=1, max_length=MAX_ROWS)
    e: Matrix
    shape: list[Position] = Field(max_length=MAX_ROWS)
    radius: list[Annotated[Number, Field(ge=0)]] = Field(max_length=MAX_ROWS)
    cost: Vector
    # For each plan, the pieces that may carry its weight.
    plans: list[Annotated[list[Position], Field(min_length=1, max_length=MAX_ROWS)]] = Field(
        min_length=1, max_length=MAX_PLANS
    )

    def faults(self, size: int, where: str) -> Iterator[str]:
        pieces = len(self.cost)
        yield from shape_faults(f"e of {where}", self.e, pieces, size)
        yield from length_faults(f"shape of {where}", self.shape, pieces)
        yield from length_faults(f"radius of {where}", self.radius, pieces)
        loops = min(len(self.loops), size)
        yield from shape_faults(f"loops of {where}", self.loops, loops, size)
        if any(len(axis) != loops - first or not axis for axes in self.E for first, axis in enumerate(axes)):
            yield f"the columns of each E of {where} must have {loops} entries, then one fewer each"
        if max(self.shape, default=0) >= len(self.E):
            yield f"shape of {where} names an E that is not there"
        if any(max(plan) >= pieces or len(set(plan)) < len(plan) for plan in self.plans):
            yield f"each plan of {where} must list distinct pieces that are there"


class PiecesStep(Message):
    """The ways in which weight may pass from one slot's plans to the next one's.

    Way a carries π_a ≥ 0 from plan source[a] to plan target[a], with Σ π · rise ≤ 1 and Σ π · fall ≤ 1.
    """

    source: list[Position] = Field(min_length=1, max_length=MAX_ROWS)
    target: list[Position] = Field(max_length=MAX_ROWS)
    rise: list[Share] = Field(max_length=MAX_ROWS)
    fall: list[Share] = Field(max_length=MAX_ROWS)

    def faults(self, plans: int, where: str) -> Iterator[str]:
        for name in ("target", "rise", "fall"):
            yield from length_faults(f"{name} of {where}", getattr(self, name), len(self.source))
        if max(self.source + self.target) >= plans:
            yield f"{where} names a plan that is not there"


class PiecesOffer(OfferHeader):
    """In each slot, a convex mix of small ellipsoids. The weights of its plans are bounded between slots."""

    format: Literal[1] = 1
    template: Literal["hull"] = "hull"
    slots: list[PiecesSlot] = Field(max_length=MAX_SLOTS)
    steps: list[PiecesStep] = Field(default=[], max_length=MAX_SLOTS)  # none: each plan keeps its weight

    def faults(self, boundary: "Boundary") -> Iterator[str]:
        if self.steps and self.slots:
            yield from length_faults("steps", self.steps, boundary.slots - 1)
            for number, step in enumerate(self.steps, 1):
                yield from step.faults(len(self.slots[0].plans), f"step {number}")
        yield from length_faults("slots", self.slots, boundary.slots)
        for number, slot in enumerate(self.slots, 1):
            yield from length_faults(f"plans of slot {number}", slot.plans, len(self.slots[0].plans))
            yield from slot.faults(boundary.size, f"slot {number}")
