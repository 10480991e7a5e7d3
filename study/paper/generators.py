"""An offer's physical counterpart: one equivalent generator a tie (the paper's section IV-B)."""

from dataclasses import dataclass

from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.programs import offer_block, program_for
from tieline.shared.offers.registry import Offer
from tieline.shared.ties.boundary import Boundary


@dataclass(frozen=True)
class Generators:
    """Each array is slots × ties, of exports. The ramps lead to the next slot, so they have one row fewer.

    Every schedule of the offer keeps these bounds. Not every one within them is in the offer.
    """

    boundary: Boundary
    anchor_mw: Floats
    min_mw: Floats
    max_mw: Floats
    min_ramp_mw_per_hour: Floats
    max_ramp_mw_per_hour: Floats


def equivalent_generators(offer: Offer, interconnection: Interconnection) -> Generators:
    block = offer_block(program_for([offer]), offer, interconnection, priced=False)
    boundary, hours = block.boundary, interconnection.horizon.slot_hours
    ties = len(boundary.ties)
    anchor_mw = block.anchor[:, :ties]
    low_mw, high_mw = block.export_band_mw()
    fall_mw, rise_mw = block.step_band_mw()
    return Generators(boundary, anchor_mw, low_mw, high_mw, fall_mw / hours, rise_mw / hours)
