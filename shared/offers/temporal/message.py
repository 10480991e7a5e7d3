"""A `temporal` offer on the wire."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from tieline.shared.messages.wire import MAX_SLOTS
from tieline.shared.offers.message import (
    Matrix,
    PlanesOffer,
    length_faults,
    shape_faults,
)

if TYPE_CHECKING:
    from tieline.shared.ties.boundary import Boundary


class TemporalOffer(PlanesOffer):
    """In each slot by itself, the convex hull of the anchor and some vertices."""

    template: Literal["temporal"] = "temporal"
    vertices: list[Matrix] = Field(max_length=MAX_SLOTS)

    def faults(self, boundary: "Boundary") -> Iterator[str]:
        yield from length_faults("vertices", self.vertices, boundary.slots)
        for slot, vertices in enumerate(self.vertices, 1):
            yield from shape_faults(f"vertices of slot {slot}", vertices, len(vertices), boundary.size)
        yield from super().faults(boundary)
