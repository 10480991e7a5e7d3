"""What a region publishes. docs/offers.md defines the sets; `boundary` defines the coordinates x.

Every cost is per hour, and is a change against the reference schedule.
"""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, ValidationError

from tieline.shared.errors import InputError
from tieline.shared.wire import MAX_ROWS, MAX_SLOTS, MAX_TIES, Message, Name, Number

Vector = Annotated[list[Number], Field(max_length=MAX_ROWS)]
Matrix = Annotated[list[Vector], Field(max_length=MAX_ROWS)]
Wholes = Annotated[list[Annotated[int, Field(ge=-(10**9), le=10**9)]], Field(max_length=MAX_ROWS)]


class OfferHeader(Message):
    format: Literal[1] = 1
    region: Name
    interconnection_digest: str = Field(max_length=64)
    horizon_digest: str = Field(max_length=64)
    islands: list[list[Name]] = Field(max_length=MAX_TIES)  # the region's ties, by the island they end in
    anchor: Matrix  # a deliverable x for each slot: the reference, or the schedule being refined
    # After guidance: a lower bound on (cost change − prices · x) over all that the region can deliver.
    priced_cost_bound: Number | None = None


class Bounds(Message):
    """b: one row a slot and one column for each of `Boundary.forms`."""

    lower: Matrix
    upper: Matrix
    ramp_lower: Matrix  # on the change from each slot to the next, so one row fewer
    ramp_upper: Matrix


class Ellipsoid(Message):
    """The points e + Eξ with ‖ξ‖ ≤ 1. E has one row a coordinate and may be singular."""

    E: Matrix
    e: Vector


class CostPlanes(Message):
    """cost(x) = max over the planes of intercept + slope · (x − anchor)."""

    slope: Matrix
    intercept: Vector = Field(min_length=1)


class EllipsoidOffer(OfferHeader):
    """The convex hull of the anchor and (ellipsoid ∩ bounds), within the ramp bounds."""

    template: Literal["ellipsoid"] = "ellipsoid"
    b: Bounds
    ellipsoids: list[Ellipsoid] = Field(max_length=MAX_SLOTS)
    cost: list[CostPlanes] = Field(max_length=MAX_SLOTS)
    # One weight on the anchor a slot; or one for all slots, and then the ramp bounds are inside the hull.
    hull: Literal["slot", "horizon"] = "slot"
    cost_error_per_hour: Number | None = None  # the planes' mean error on fresh points of the offer


class Box(Message):
    """The points e + Eξ with each |ξ| ≤ 1. E is diagonal, but for coordinates that follow from the others."""

    E: Matrix
    e: Vector


class BoxOffer(OfferHeader):
    """In each slot by itself, the convex hull of the anchor and a box."""

    template: Literal["box"] = "box"
    boxes: list[Box] = Field(max_length=MAX_SLOTS)
    cost: list[CostPlanes] = Field(max_length=MAX_SLOTS)
    cost_error_per_hour: Number | None = None


class TemporalOffer(OfferHeader):
    """In each slot by itself, the convex hull of the anchor and some vertices."""

    template: Literal["temporal"] = "temporal"
    vertices: list[Matrix] = Field(max_length=MAX_SLOTS)
    cost: list[CostPlanes] = Field(max_length=MAX_SLOTS)
    cost_error_per_hour: Number | None = None


class SparseRow(Message):
    """lower ≤ Σ entries · μ[columns] ≤ limit"""

    columns: Wholes
    entries: Wholes
    limit: Number
    lower: Number | None = None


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


class BlendOffer(OfferHeader):
    """Convex mixes of whole dispatches, with the tie flows left free."""

    template: Literal["blend"] = "blend"
    balance_by_export: Matrix
    angle_by_export: Matrix
    slots: list[BlendSlot] = Field(max_length=MAX_SLOTS)


PlanesOffer = EllipsoidOffer | BoxOffer | TemporalOffer  # those whose cost is planes over x
Offer = Annotated[EllipsoidOffer | BlendOffer | BoxOffer | TemporalOffer, Field(discriminator="template")]
_OFFER: TypeAdapter[Offer] = TypeAdapter(Offer)


def parse_offer(text: str | bytes) -> Offer:
    """Reads an offer's JSON. `offer_faults` then checks it against an interconnection."""
    try:
        return _OFFER.validate_json(text)
    except ValidationError as error:
        raise InputError(
            f"malformed offer: {'.'.join(map(str, fault['loc'])) or 'body'}: {fault['msg']}"
            for fault in error.errors(include_input=False)[:10]
        ) from None
