"""What all offers share. docs/offers.md defines the sets; `Boundary` defines the coordinates x.

Every cost is per hour, and is a change against the region's baseline.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from tieline.shared.messages.wire import (
    MAX_ROWS,
    MAX_SLOTS,
    MAX_TIES,
    Message,
    Name,
    Number,
    SlotNumbers,
    added,
)
from tieline.shared.offers.outlook.message import Outlook

if TYPE_CHECKING:
    from tieline.shared.ties.boundary import Boundary

Vector = Annotated[list[Number], Field(max_length=MAX_ROWS)]
Matrix = Annotated[list[Vector], Field(max_length=MAX_ROWS)]
Wholes = Annotated[list[Annotated[int, Field(ge=-(10**9), le=10**9)]], Field(max_length=MAX_ROWS)]


class OfferHeader(Message):
    format: Literal[1, 2] = 1
    region: Name
    interconnection_digest: str = Field(max_length=64)
    horizon_digest: str = Field(max_length=64)
    islands: list[list[Name]] = Field(max_length=MAX_TIES)  # the region's ties, by the island they end in
    anchor: Matrix  # a deliverable x for each slot: the reference, or the schedule being refined
    # After guidance: a lower bound on (cost change − prices · x) over all that the region can deliver.
    priced_cost_bound: Number | None = None
    price_band: Number = added(0.0, ge=0, le=1)  # the width of the bands that its costs are in
    commitment: str | None = added(pattern=r"^[0-9a-f]{64}$")  # SHA-256 of its salted inputs, for an audit
    # From 1: where the region cannot get by without help, and its costs hold the prices of a shortfall.
    short_slots: SlotNumbers = added([])
    # Those of them in which it only has to ramp from a trade that ran up to the first. That is no emergency.
    winding_down: SlotNumbers = added([])
    outlook: Outlook | None = added()  # of a region that would commit its units otherwise, if that paid
    # If this offer is for such a commitment: what its own baseline costs over that of the first, in all.
    lump_cost: Number | None = added()
    template: str

    def faults(self, boundary: "Boundary") -> Iterator[str]:
        """Why the template's own fields do not fit the boundary."""
        raise NotImplementedError


class CostPlanes(Message):
    """cost(x) = max over the planes of intercept + slope · (x − anchor)."""

    slope: Matrix
    intercept: Vector = Field(min_length=1)


class Axes(Message):
    """A shape around the centre e, with one row of E a coordinate."""

    E: Matrix
    e: Vector


class PlanesOffer(OfferHeader):
    """An offer whose cost in each slot is the highest of some planes over x."""

    cost: list[CostPlanes] = Field(max_length=MAX_SLOTS)
    cost_error_per_hour: Number | None = None  # the planes' mean error on fresh points of the offer

    def faults(self, boundary: "Boundary") -> Iterator[str]:
        yield from length_faults("cost", self.cost, boundary.slots)
        for slot, planes in enumerate(self.cost, 1):
            yield from shape_faults(
                f"cost.slope of slot {slot}", planes.slope, len(planes.intercept), boundary.size
            )


def length_faults(name: str, values: Sequence[object], length: int) -> Iterator[str]:
    if len(values) != length:
        yield f"{name} has {len(values)} entries, not {length}"


def shape_faults(name: str, matrix: Sequence[Sequence[float]], rows: int, columns: int) -> Iterator[str]:
    if len(matrix) != rows or any(len(row) != columns for row in matrix):
        yield f"{name} must be {rows} × {columns}"


def axis_faults(name: str, shapes: Sequence[Axes], boundary: "Boundary") -> Iterator[str]:
    yield from length_faults(name, shapes, boundary.slots)
    for slot, shape in enumerate(shapes, 1):
        yield from shape_faults(f"E of slot {slot}", shape.E, boundary.size, boundary.size)
        yield from length_faults(f"e of slot {slot}", shape.e, boundary.size)
