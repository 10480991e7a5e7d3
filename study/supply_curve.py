"""An offer as a supply curve: what it asks for each net export, with the flows that suit it best."""

import numpy as np

from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import InputError, SolverError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.block import OfferBlock
from tieline.shared.offers.programs import offer_block, program_for, solve_within
from tieline.shared.offers.registry import Offer

# Between the day of the least export and that of the most. The very ends leave a cone solver no interior.
MIXES = np.linspace(0.002, 0.998, 17)


def supply_curve(offer: Offer, public: Interconnection) -> tuple[Floats, Floats]:
    """Net exports, and the offered change in cost per hour: each points × slots.

    Each row is a whole day that lies in the offer, so ramps and stores count.
    """
    if not public.ties_of(offer.region):
        raise InputError(f"region {offer.region} has no tie, so it offers nothing")
    block, net = _with_net_export(offer, public, priced=False)
    ends_mw = []
    for sign in (1.0, -1.0):
        block.program.set_cost(net, sign)
        _solve(block)
        ends_mw.append(block.program.value[net])
    export_mw, cost = ends_mw[0] + np.outer(MIXES, ends_mw[1] - ends_mw[0]), []
    block, net = _with_net_export(offer, public, priced=True)
    block.stop_leaning()
    for mw in export_mw:
        block.program.set_bounds(net, mw, mw)
        _solve(block)
        cost.append(block.cost_per_hour())
    return export_mw, np.array(cost)


def _with_net_export(offer: Offer, public: Interconnection, priced: bool) -> tuple[OfferBlock, Indices]:
    block = offer_block(program := program_for([offer]), offer, public, priced)
    boundary = block.boundary
    export, net = block.point[:, : len(boundary.ties)], program.add_columns((boundary.slots,))
    program.set_bounds(export, boundary.low_export_mw, boundary.high_export_mw)
    program.add_rows(boundary.slots, [(1.0, export), (-1.0, net[:, None])], 0.0, 0.0)
    return block, net


def _solve(block: OfferBlock) -> None:
    if not solve_within(block.program, [block]):
        raise SolverError(f"the solver found no schedule in the offer of region {block.boundary.region}")
