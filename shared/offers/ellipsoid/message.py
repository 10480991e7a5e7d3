"""An `ellipsoid` offer on the wire."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from tieline.shared.messages.wire import MAX_SLOTS, Message
from tieline.shared.offers.message import (
    Axes,
    Matrix,
    PlanesOffer,
    axis_faults,
    shape_faults,
)

if TYPE_CHECKING:
    from tieline.shared.ties.boundary import Boundary


class Bounds(Message):
    """b: one row a slot and one column for each of `Boundary.forms`."""

    lower: Matrix
    upper: Matrix
    ramp_lower: Matrix  # on the change from each slot to the next, so one row fewer
    ramp_upper: Matrix


class Ellipsoid(Axes):
    """The points e + Eξ with ‖ξ‖ ≤ 1. E may be singular."""


class EllipsoidOffer(PlanesOffer):
    """The convex hull of the anchor and (ellipsoid ∩ bounds), within the ramp bounds."""

    template: Literal["ellipsoid"] = "ellipsoid"
    b: Bounds
    ellipsoids: list[Ellipsoid] = Field(max_length=MAX_SLOTS)
    # One weight on the anchor a slot; or one for all slots, and then the ramp bounds are inside the hull.
    hull: Literal["slot", "horizon"] = "slot"

    def faults(self, boundary: "Boundary") -> Iterator[str]:
        yield from self._bound_faults(boundary)
        yield from axis_faults("ellipsoids", self.ellipsoids, boundary)
        yield from super().faults(boundary)

    def _bound_faults(self, boundary: "Boundary") -> Iterator[str]:
        slots, b = boundary.slots, self.b
        for prefix, lower, upper, rows in (
            ("b.", b.lower, b.upper, slots),
            ("b.ramp_", b.ramp_lower, b.ramp_upper, slots - 1),
        ):
            misshapen = [
                *shape_faults(f"{prefix}lower", lower, rows, len(boundary.forms)),
                *shape_faults(f"{prefix}upper", upper, rows, len(boundary.forms)),
            ]
            yield from misshapen
            if not misshapen:
                crossed = [
                    (slot, form)
                    for slot, edges in enumerate(zip(lower, upper, strict=True), 1)
                    for form, (low, high) in enumerate(zip(*edges, strict=True))
                    if low > high
                ]
                for slot, form in crossed[:3]:
                    yield f"{prefix}lower exceeds {prefix}upper in slot {slot}: {boundary.form_names()[form]}"
