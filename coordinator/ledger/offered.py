"""What a region's offer asks for a given schedule. Payments rest on that, and on no confirmation."""

from collections.abc import Mapping

import numpy as np

from tieline.coordinator.rounds.result import RoundResult
from tieline.shared.arrays import Floats
from tieline.shared.errors import SolverError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Prices, Schedule
from tieline.shared.offers.programs import offer_block, program_for, solve_within
from tieline.shared.offers.registry import Offer
from tieline.shared.tolerances import TOLERANCE_MW

MISS_PRICE_PER_MWH = 1e4  # dearer than nearly all energy, yet no trouble for a cone solver


def offered_cost(
    offer: Offer,
    interconnection: Interconnection,
    schedule: Schedule,
    prices: Prices | None = None,
    at_edges: bool = False,
) -> Floats:
    """In each slot, against the region's baseline. Raises SolverError.

    For a schedule outside the offer, it is the cost of the nearest one inside, and the rest at `prices`.
    """
    program = program_for([offer])
    block = offer_block(program, offer, interconnection)
    if at_edges:
        block.stop_leaning()
    boundary = block.boundary
    change = boundary.point(schedule) * boundary.scale - block.anchor
    miss = program.add_columns((change.size, 2), 0.0, np.inf, MISS_PRICE_PER_MWH)
    # A cleared schedule lies on the offer's edge, where a solver needs a little room.
    edges = change.ravel() - TOLERANCE_MW / 10, change.ravel() + TOLERANCE_MW / 10
    program.add_rows(change.size, [(1.0, block.change.reshape(-1, 1)), ([1.0, -1.0], miss)], *edges)
    if not solve_within(program, [block]):
        raise SolverError(f"the offer of region {offer.region} holds no schedule")
    rest = (change - program.value[block.change]) / boundary.scale
    rest_per_hour = (boundary.price_array(prices) * rest).sum(axis=1) if prices else 0.0
    return (block.cost_per_hour() + rest_per_hour) * interconnection.horizon.slot_hours


def with_standing_costs(
    interconnection: Interconnection,
    result: RoundResult,
    offers: Mapping[str, Offer],
    in_force: Schedule | None,
) -> RoundResult:
    """Adds what the offers ask for a whole schedule in force. They count from the horizon's own terms."""
    base = result.base
    if base is None or in_force is None or not result.committed:
        return result
    prices = result.clearing.prices if result.clearing else {}
    costs = {
        region: offered_cost(offers[region], interconnection, in_force, prices.get(region)).tolist()
        for region in (result.committed if base.kind == "in force" else base.help_mw)
    }
    field = "offered_cost" if base.kind == "in force" else "offered_before"
    return result.model_copy(update={"base": base.model_copy(update={field: costs})})
