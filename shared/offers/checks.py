"""Checks an offer against the interconnection before anything is computed from it."""

from itertools import islice

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.message import shape_faults
from tieline.shared.offers.registry import Offer
from tieline.shared.ties.boundary import Boundary

MOST_FAULTS = 20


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
    faults = list(shape_faults("anchor", offer.anchor, boundary.slots, boundary.size))
    if offer.outlook:
        faults += islice(offer.outlook.faults(boundary.slots, boundary.size), MOST_FAULTS)
    return [*faults, *islice(offer.faults(boundary), MOST_FAULTS)]
