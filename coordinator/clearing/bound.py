"""A proven bound on what any schedule could save, by Lagrangian duality.

For any prices π and any schedule x that the regions can deliver,
Σ cost(x) = Σ (cost(x) − π·x) + Σ π·x ≥ Σ `priced_cost_bound` + the least Σ π·x of any schedule.
"""

from collections.abc import Mapping

import numpy as np

from tieline.shared.errors import SolverError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Prices
from tieline.shared.offers.registry import Offer
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.ties.boundary import Boundary
from tieline.shared.ties.coupling import Coupling

# Prices balance only to a solver's tolerance, so the payment is bounded only if every coordinate is.
FARTHEST_MW = 1e5


def least_cost_change(
    interconnection: Interconnection, offers: Mapping[str, Offer], prices: Mapping[str, Prices]
) -> float | None:
    """Over the horizon, from every region's answer to `prices`. None if one of them gave no bound."""
    bounds = [offer.priced_cost_bound for offer in offers.values() if offer.priced_cost_bound is not None]
    if len(bounds) < len(interconnection.regions):
        return None
    program = LinearProgram()
    boundaries = {
        region: Boundary(interconnection, region, offer.islands) for region, offer in offers.items()
    }
    coupling = Coupling(program, interconnection, boundaries)
    for region, boundary in boundaries.items():
        try:
            price = boundary.price_array(prices[region]) / boundary.scale
        except KeyError:  # the region has changed its islands since it was sent the prices
            return None
        coupling.join(boundary, program.add_columns(np.shape(price), -FARTHEST_MW, FARTHEST_MW, price))
    try:
        solved = program.solve()
    except SolverError:
        return None
    return sum(bounds) + program.objective * interconnection.horizon.slot_hours if solved else None
