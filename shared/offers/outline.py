"""An offer in brief, for people: its template, and how far it lets each tie move."""

import math

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.wire import Message, Name
from tieline.shared.offers.programs import offer_block, program_for
from tieline.shared.offers.registry import Offer


class OfferedBand(Message):
    """Bounds on a tie's flow, one a slot. None: no limit. The ties may not all reach theirs at once."""

    min_mw: list[float | None]
    max_mw: list[float | None]


class OfferOutline(Message):
    template: str
    bands: dict[Name, OfferedBand]  # by tie


def outline(offer: Offer, interconnection: Interconnection) -> OfferOutline:
    block = offer_block(program_for([offer]), offer, interconnection, priced=False)
    bands = {}
    for tie, edges in zip(block.boundary.ties, block.flow_band_mw().transpose(2, 0, 1).tolist(), strict=True):
        low, high = ([mw if math.isfinite(mw) else None for mw in edge] for edge in edges)
        bands[tie.id] = OfferedBand(min_mw=low, max_mw=high)
    return OfferOutline(template=offer.template, bands=bands)
