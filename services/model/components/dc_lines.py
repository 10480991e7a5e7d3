"""DC lines within the region: controllable, and perhaps with a loss, or a cost either way."""

from collections.abc import Iterator

import numpy as np

from tieline.services.model.by_slot import by_slot, outages
from tieline.services.model.controls import Controls, Costs
from tieline.services.model.network import incidence
from tieline.services.model.topology import Topology

DC_FLOW = "flow on the DC line"


def controls(topology: Topology) -> Iterator[Controls]:
    """min ≤ f ≤ max, at a cost of max(forward · f, −reverse · f)"""
    data, lines, buses = topology.data, topology.data.grid.dc_lines, len(topology.bus_position)
    left_mw = outages(data, "dc", lines.id)[1]
    forward = by_slot(
        data, "dc_cost_per_mwh", lines.id, 0.0 if lines.cost_per_mwh is None else lines.cost_per_mwh
    )
    usual = forward if lines.reverse_cost_per_mwh is None else lines.reverse_cost_per_mwh
    yield Controls(
        DC_FLOW,
        lines.id,
        incidence(lines.to_bus, buses, lines.efficiency) - incidence(lines.from_bus, buses),
        np.clip(by_slot(data, "dc_min_mw", lines.id, lines.min_mw), -left_mw, left_mw),
        np.clip(by_slot(data, "dc_max_mw", lines.id, lines.max_mw), -left_mw, left_mw),
        Costs.straight(forward, -by_slot(data, "dc_reverse_cost_per_mwh", lines.id, usual)),
    )
