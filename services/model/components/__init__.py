"""Each component declares its controls, its limits within a slot and its links between slots, here once."""

from inspect import getmodule

from tieline.services.model.components import (
    contingencies,
    dc_lines,
    demand,
    energy_budgets,
    interfaces,
    losses,
    network,
    phase_shifters,
    reserves,
    shortfall,
    stores,
    ties,
    units,
    voltages,
)
from tieline.services.model.quantities import Quantity

CONTROLS = (
    units.controls,
    dc_lines.controls,
    phase_shifters.controls,
    stores.controls,
    demand.controls,
    shortfall.controls,
    losses.controls,
    voltages.controls,
    ties.controls,
)  # ties last
LIMITS = (
    network.limits,
    dc_lines.limits,
    reserves.limits,
    stores.limits,
    interfaces.limits,
    contingencies.limits,
    voltages.limits,
)
LINKS = (units.links, dc_lines.links, stores.links, energy_budgets.links)

QUANTITIES: dict[str, Quantity] = {
    quantity.name: quantity
    for declare in (*CONTROLS, *LIMITS, *LINKS)
    for quantity in getattr(getmodule(declare), "QUANTITIES", ())
}
BY_SLOT = {name: quantity for name, quantity in QUANTITIES.items() if quantity.holds_for == "slot"}
