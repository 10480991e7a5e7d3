"""Demand that responds to price, and the shedding of load."""

from collections.abc import Iterator

import numpy as np

from tieline.services.model.by_slot import by_slot
from tieline.services.model.controls import Controls, Costs
from tieline.services.model.network import incidence
from tieline.services.model.quantities import (
    POWER,
    PRICE,
    Quantity,
)
from tieline.services.model.topology import Topology

CONSUMPTION, SHEDDING = "consumption", "load shed at the bus"
QUANTITIES = (
    Quantity("demand_min_mw", POWER),
    Quantity("demand_max_mw", POWER),
    Quantity("demand_value_per_mwh", PRICE),
)


def controls(topology: Topology) -> Iterator[Controls]:
    """min ≤ d ≤ max, at a cost of −value · d. 0 ≤ shed ≤ load, at the stated price."""
    data, demands, buses = topology.data, topology.data.demands, len(topology.bus_position)
    names = [demand.name for demand in demands]
    high_mw = by_slot(data, "demand_max_mw", names, [demand.max_mw for demand in demands])
    yield Controls(
        CONSUMPTION,
        names,
        -incidence(np.array([topology.bus_position[demand.bus] for demand in demands], int), buses),
        np.minimum(by_slot(data, "demand_min_mw", names, [demand.min_mw for demand in demands]), high_mw),
        high_mw,
        Costs.straight(-by_slot(data, "demand_value_per_mwh", names, [d.value_per_mwh for d in demands])),
    )

    price = data.shedding_price_per_mwh
    loaded = np.flatnonzero((data.load_mw > 0).any(axis=0) & (price is not None))
    load_mw = np.maximum(data.load_mw[:, loaded], 0.0)
    yield Controls(
        SHEDDING,
        [data.grid.buses.id[bus] for bus in loaded],
        incidence(loaded, buses),
        np.zeros(load_mw.shape),
        load_mw,
        Costs.straight(np.full(load_mw.shape, price or 0.0)),
    )
