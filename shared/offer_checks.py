"""Checks an offer against the interconnection before anything is computed from it."""

from collections.abc import Iterator, Sequence

import numpy as np

from tieline.shared.boundary import Boundary
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import BlendOffer, Box, BoxOffer, Ellipsoid, EllipsoidOffer, Offer, PlanesOffer


def offer_faults(offer: Offer, interconnection: Interconnection, region: str) -> list[str]:
    """Why `offer` is not a well-formed offer of `region`; empty if it is one."""
    if offer.region != region:
        return [f"the offer is from region {offer.region}, not from region {region}"]
    if offer.interconnection_digest != interconnection.digest():
        return ["the offer was built for another interconnection"]
    if offer.horizon_digest != interconnection.horizon_digest():
        return ["the offer was built for another horizon or reference schedule"]
    ties = {tie.id: tie for tie in interconnection.ties_of(region)}
    if sorted(tie for island in offer.islands for tie in island) != sorted(ties) or not all(offer.islands):
        return [f"islands must list each of these ties once: {', '.join(ties)}"]
    buses = [bus for island in offer.islands for bus in {ties[tie].bus_in(region) for tie in island}]
    if len(buses) != len(set(buses)):
        return ["islands must keep the ties of one bus together"]
    boundary = Boundary(interconnection, region, offer.islands)
    faults = list(_shape("anchor", offer.anchor, boundary.slots, boundary.size))
    if isinstance(offer, BlendOffer):
        return [*faults, *_blend_faults(offer, boundary)][:20]
    return [*faults, *_set_faults(offer, boundary), *_cost_faults(offer, boundary)][:20]


def _length(name: str, values: Sequence[object], length: int) -> Iterator[str]:
    if len(values) != length:
        yield f"{name} has {len(values)} entries, not {length}"


def _shape(name: str, matrix: Sequence[Sequence[float]], rows: int, columns: int) -> Iterator[str]:
    if len(matrix) != rows or any(len(row) != columns for row in matrix):
        yield f"{name} must be {rows} × {columns}"


def _set_faults(offer: PlanesOffer, boundary: Boundary) -> Iterator[str]:
    if isinstance(offer, EllipsoidOffer):
        yield from _bound_faults(offer, boundary)
        yield from _axis_faults("ellipsoids", offer.ellipsoids, boundary)
    elif isinstance(offer, BoxOffer):
        yield from _axis_faults("boxes", offer.boxes, boundary)
    else:
        yield from _length("vertices", offer.vertices, boundary.slots)
        for slot, vertices in enumerate(offer.vertices, 1):
            yield from _shape(f"vertices of slot {slot}", vertices, len(vertices), boundary.size)


def _bound_faults(offer: EllipsoidOffer, boundary: Boundary) -> Iterator[str]:
    slots, b = boundary.slots, offer.b
    for prefix, lower, upper, rows in (
        ("b.", b.lower, b.upper, slots),
        ("b.ramp_", b.ramp_lower, b.ramp_upper, slots - 1),
    ):
        misshapen = [
            *_shape(f"{prefix}lower", lower, rows, len(boundary.forms)),
            *_shape(f"{prefix}upper", upper, rows, len(boundary.forms)),
        ]
        yield from misshapen
        if not misshapen:
            for slot, form in np.argwhere(np.atleast_2d(np.greater(lower, upper)))[:3]:
                yield f"{prefix}lower exceeds {prefix}upper in slot {slot + 1}: {boundary.form_names()[form]}"


def _axis_faults(name: str, shapes: Sequence[Ellipsoid | Box], boundary: Boundary) -> Iterator[str]:
    yield from _length(name, shapes, boundary.slots)
    for slot, shape in enumerate(shapes, 1):
        yield from _shape(f"E of slot {slot}", shape.E, boundary.size, boundary.size)
        yield from _length(f"e of slot {slot}", shape.e, boundary.size)


def _cost_faults(offer: PlanesOffer, boundary: Boundary) -> Iterator[str]:
    yield from _length("cost", offer.cost, boundary.slots)
    for slot, planes in enumerate(offer.cost, 1):
        yield from _shape(f"cost.slope of slot {slot}", planes.slope, len(planes.intercept), boundary.size)


def _blend_faults(offer: BlendOffer, boundary: Boundary) -> Iterator[str]:
    ties, angles = len(boundary.ties), len(boundary.angles)
    yield from _shape("balance_by_export", offer.balance_by_export, len(offer.balance_by_export), ties)
    yield from _shape("angle_by_export", offer.angle_by_export, angles, ties)
    yield from _length("slots", offer.slots, boundary.slots)
    previous = 0
    for number, slot in enumerate(offer.slots, 1):
        patterns = len(slot.cost)
        for name, rows, columns in (
            ("balance_by_pattern", len(offer.balance_by_export), patterns),
            ("angle_by_pattern", angles, patterns),
            ("limit_by_pattern", len(slot.limit), patterns),
            ("limit_by_export", len(slot.limit), ties),
        ):
            yield from _shape(f"{name} of slot {number}", getattr(slot, name), rows, columns)
        yield from _length(f"cost of slot {number}", slot.cost, sum(slot.mixes))
        if number == 1 and slot.links:
            yield "slot 1 has links, but no slot before it"
        for link in slot.links:
            known = all(0 <= column < previous + patterns for column in link.columns)
            if not known or not len(link.entries) == len(link.columns) == len(set(link.columns)):
                yield f"a link of slot {number} needs one entry for each of its distinct, known columns"
        previous = patterns
