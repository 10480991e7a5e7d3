"""What an offer tells those who read it, in plain words. docs/privacy.md has the reasons."""

from collections.abc import Iterator

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.hull.message import MixesOffer
from tieline.shared.offers.registry import Offer
from tieline.shared.ties.reactive import ReactiveBoundary


def disclosure(offer: Offer, interconnection: Interconnection | None = None) -> list[str]:
    """Only the `interconnection` tells whether the offer's boundary has voltages."""
    voltages = ReactiveBoundary(interconnection, offer.region).size if interconnection else 0
    return [
        f"From this offer of region {offer.region}, the coordinator learns:",
        *(f"- {line}" for line in _learned(offer, voltages)),
        "It does not learn the name of any unit, inner bus or line, a load, or the region's total cost.",
        "A neighbour sees no offer: only its own flows, prices and payments.",
    ]


def _learned(offer: Offer, voltages: int) -> Iterator[str]:
    """Each of the boundary's `voltages` is a mix of its own, and no group of units."""
    if band := offer.price_band:
        yield (
            f"In which bands, each {100 * band:g}% wide, the marginal costs of unnamed units lie, "
            "but not where within them."
        )
    else:
        yield "The exact marginal costs of many unnamed units, since price_band is 0."
    yield "How much more the region could export or import, and how that runs over the day."
    yield "The impedances between the ends of its ties."
    if voltages:
        yield "The voltages at the ends of its ties, and how they answer to trade and to reactive flows."
    if offer.outlook:
        yield (
            "What plans for starting and stopping groups of five or more units would cost and give, "
            "as sums of figures in bands, and so the bands of some unnamed units' sizes and start costs."
        )
    if offer.lump_cost is not None:
        yield "What it costs in all, or saves, to run other units than the region would alone."
    if not isinstance(offer, MixesOffer):
        yield "In what proportions the ties load whatever is congested inside."
        return
    groups = max(sum(size > 0 for size in slot.mixes) for slot in offer.slots) - voltages
    yield f"The summed moves of groups of five or more units, or of all if there are fewer. Groups: {groups}."
    if bounds := max(len(slot.limit) for slot in offer.slots):
        yield (
            f"Unnamed bounds, up to {bounds} a slot. With a public model of the network, "
            "they can point to the lines that they stand for."
        )
    if any(slot.losses for slot in offer.slots):
        yield "How its losses change with those moves and the ties' flows, along unnamed axes."
    if any(slot.ways for slot in offer.slots):
        yield "How many slots the slowest unit of a group needs for each of its moves, but no MW."
    if any(slot.plan for slot in offer.slots):
        yield "That some groups hold stores or limits on energy, and their summed plans for the day."
    if ramps := max(len(slot.links) for slot in offer.slots):
        yield f"The moves and ramps of single unnamed units, in up to {ramps} rows a slot."
    if sums := offer.slots[0].sums:
        yield f"The range of each unnamed store or limit on energy, up to a factor. Rows: {len(sums.lower)}."
