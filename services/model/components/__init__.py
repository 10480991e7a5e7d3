"""Each component declares its controls, its limits within a slot and its links between slots, here once."""

from tieline.services.model.components import (
    contingencies,
    dc_lines,
    demand,
    energy_budgets,
    interfaces,
    network,
    phase_shifters,
    reserves,
    stores,
    ties,
    units,
)

CONTROLS = (
    units.controls,
    dc_lines.controls,
    phase_shifters.controls,
    stores.controls,
    demand.controls,
    ties.controls,
)  # ties last
LIMITS = (
    network.limits,
    dc_lines.limits,
    reserves.limits,
    stores.limits,
    interfaces.limits,
    contingencies.limits,
)
LINKS = (units.links, dc_lines.links, stores.links, energy_budgets.links)

_READING = (units, energy_budgets, network, phase_shifters, dc_lines, interfaces, stores, demand)
QUANTITIES = {quantity.name: quantity for component in _READING for quantity in component.QUANTITIES}
BY_SLOT = {name: quantity for name, quantity in QUANTITIES.items() if quantity.holds_for == "slot"}
