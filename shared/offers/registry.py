"""The templates that every party knows. Nothing else asks which template an offer has."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from tieline.shared.errors import InputError
from tieline.shared.offers.box.message import Box as Box
from tieline.shared.offers.box.message import BoxOffer as BoxOffer
from tieline.shared.offers.ellipsoid.message import Bounds as Bounds
from tieline.shared.offers.ellipsoid.message import Ellipsoid as Ellipsoid
from tieline.shared.offers.ellipsoid.message import EllipsoidOffer as EllipsoidOffer
from tieline.shared.offers.hull.message import BlendOffer as BlendOffer
from tieline.shared.offers.hull.message import HullOffer as HullOffer
from tieline.shared.offers.message import CostPlanes as CostPlanes
from tieline.shared.offers.pieces.message import PiecesOffer
from tieline.shared.offers.temporal.message import TemporalOffer as TemporalOffer


@dataclass(frozen=True)
class Template:
    block: str  # its rows for clearing; by name, since a party that only passes offers on needs no solver


TEMPLATES = {
    "hull": Template("tieline.shared.offers.hull.block:HullBlock"),
    "ellipsoid": Template("tieline.shared.offers.ellipsoid.block:EllipsoidBlock"),
    "blend": Template("tieline.shared.offers.hull.block:HullBlock"),
    "box": Template("tieline.shared.offers.box.block:BoxBlock"),
    "temporal": Template("tieline.shared.offers.temporal.block:TemporalBlock"),
}
TEMPLATE_NAMES = tuple(TEMPLATES)

_Hull = Annotated[HullOffer | PiecesOffer, Field(discriminator="format")]
Offer = Annotated[
    _Hull | EllipsoidOffer | BlendOffer | BoxOffer | TemporalOffer, Field(discriminator="template")
]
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
