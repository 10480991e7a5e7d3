"""Each component declares its controls, its limits within a slot and its links between slots, here once."""

from tieline.services.model.components import (
    contingencies,
    dc_lines,
    demand,
    interfaces,
    network,
    reserves,
    stores,
    ties,
    units,
)

CONTROLS = (units.controls, dc_lines.controls, stores.controls, demand.controls, ties.controls)  # ties last
LIMITS = (network.limits, reserves.limits, stores.limits, interfaces.limits, contingencies.limits)
LINKS = (units.links, stores.links)
