"""A `box` offer on the wire."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from tieline.shared.messages.wire import MAX_SLOTS
from tieline.shared.offers.message import (
    Axes,
    PlanesOffer,
    axis_faults,
)

if TYPE_CHECKING:
    from tieline.shared.ties.boundary import Boundary


class Box(Axes):
    """The points e + Eξ with each |ξ| ≤ 1. E is diagonal, but for coordinates that follow from the others."""


class BoxOffer(PlanesOffer):
    """In each slot by itself, the convex hull of the anchor and a box."""

    template: Literal["box"] = "box"
    boxes: list[Box] = Field(max_length=MAX_SLOTS)

    def faults(self, boundary: "Boundary") -> Iterator[str]:
        yield from axis_faults("boxes", self.boxes, boundary)
        yield from super().faults(boundary)
