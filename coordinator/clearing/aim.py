"""The first of two exchanges: the schedule that the regions should commit their units for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tieline.coordinator.clearing.limits import LimitRows
from tieline.coordinator.clearing.program import TIE_BREAK_PER_MWH, Market
from tieline.shared.arrays import Indices
from tieline.shared.errors import SolverError
from tieline.shared.messages.schedule import Prices, Schedule
from tieline.shared.offers.block import OfferBlock
from tieline.shared.offers.outlook.block import WHOLE, OutlookBlock
from tieline.shared.offers.programs import has_cones, offer_block, program_for, solve_within
from tieline.shared.shortfall import LOAD_PRICE_PER_MWH
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.ties.coupling import Coupling
from tieline.shared.tolerances import TOLERANCE_MW

BREACH_PRICE_PER_MWH = 1e4  # dearer than nearly all energy
PLANS_TRIED = 3  # of a group whose plans are mixed: the heaviest
MOST_SOLVES = 60  # after which each group just takes its heaviest plan
MIXED_BELOW = 0.999  # the share of its heaviest plan


@dataclass(frozen=True)
class Aim:
    schedule: Schedule
    prices: dict[str, Prices]
    asked: dict[str, float]  # by region with an outlook: its cost for the schedule, against its baseline


def clear_aim(market: Market) -> Aim:
    """Outlooks stand in for the offers that carry them. Raises SolverError."""
    public = market.interconnection
    plain = [offer for offer in market.offers.values() if not offer.outlook]
    # A dive makes many small changes, which the simplex method follows from its last basis.
    program: Program = program_for(plain, market.solver) if any(map(has_cones, plain)) else LinearProgram()
    breach_price = (
        2 * LOAD_PRICE_PER_MWH if any(offer.short_slots for offer in plain) else BREACH_PRICE_PER_MWH
    )
    firm = {offer.region: offer_block(program, offer, public) for offer in plain}
    outlooks = {
        r: OutlookBlock(program, offer, public, breach_price)
        for r, offer in market.offers.items()
        if offer.outlook
    }
    blocks: dict[str, OfferBlock | OutlookBlock] = {**firm, **outlooks}
    coupling = Coupling(program, public, {region: block.boundary for region, block in blocks.items()})
    rows = {r: coupling.join(b.boundary, b.change, b.anchor, TOLERANCE_MW / 2) for r, b in blocks.items()}
    market.hold(program, coupling)
    LimitRows(program, coupling.flow, market.limits, TOLERANCE_MW / 2)
    size = program.add_columns((coupling.flow.size, 2), 0.0, np.inf, TIE_BREAK_PER_MWH)
    program.add_rows(len(size), [(1.0, coupling.flow.reshape(-1, 1)), ([-1.0, 1.0], size)], 0.0, 0.0)

    def cost() -> float:
        if not coupling.solve(lambda: solve_within(program, list(firm.values()))):
            raise SolverError("the outlooks hold no common schedule")
        return program.objective

    _dive(program, [weight for block in outlooks.values() for weight in block.choices], cost)
    return Aim(
        coupling.schedule(program.value),
        {r: b.boundary.prices(program.dual[rows[r]] * b.boundary.scale + 0.0) for r, b in blocks.items()},
        {region: block.cost() for region, block in outlooks.items()},
    )


def _dive(program: Program, choices: list[Indices], cost: Callable[[], float]) -> None:
    """Gives one group after another a single plan, and leaves the program solved.

    Half a plant is cheap in a mix, but some region would have to start all of it, or none.
    """

    def fix(weight: Indices, plan: int) -> float:
        program.set_bounds(weight, 0.0, np.where(np.arange(len(weight)) == plan, np.inf, 0.0))
        return cost()

    solves = 0
    cost()
    while mixed := [weight for weight in choices if program.value[weight].max() < MIXED_BELOW * WHOLE]:
        weight = mixed[0]
        shares = program.value[weight]
        plans = np.argsort(-shares, kind="stable")[: PLANS_TRIED if solves < MOST_SOLVES else 1]
        costs = {plan: fix(weight, plan) for plan in plans[shares[plans] > 1e-6 * WHOLE].tolist()}
        solves += len(costs)
        if (best := min(costs, key=costs.__getitem__)) != list(costs)[-1]:
            fix(weight, best)
