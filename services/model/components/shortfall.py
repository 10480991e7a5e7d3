"""What a region in trouble gives up. Only one whose data have `shortfall_mw` has any of these controls."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.services.model.controls import Controls, Costs, UpDown
from tieline.services.model.network import incidence
from tieline.services.model.topology import Topology
from tieline.shared.shortfall import LOAD_PRICE_PER_MWH, RESERVE_PRICE_PER_MWH, SECURITY_PRICE_PER_MWH


class Need(NamedTuple):
    """Reserve and security are met by a control's room, so those that rise into it lie below zero."""

    price_per_mwh: float
    sign: float = 1.0
    injects: float = 0.0  # at its bus
    reserve_mw: UpDown = UpDown()
    redispatch_mw: UpDown = UpDown()


UP_RESERVE, DOWN_RESERVE, LOAD, SURPLUS = "up reserve", "down reserve", "load", "surplus"
SUPPLY_AFTER, SURPLUS_AFTER = "supply after a contingency", "surplus after a contingency"
NEEDS = {
    UP_RESERVE: Need(RESERVE_PRICE_PER_MWH, -1.0, reserve_mw=UpDown(up=np.inf)),
    DOWN_RESERVE: Need(RESERVE_PRICE_PER_MWH, reserve_mw=UpDown(down=np.inf)),
    SUPPLY_AFTER: Need(SECURITY_PRICE_PER_MWH, -1.0, redispatch_mw=UpDown(up=np.inf)),
    SURPLUS_AFTER: Need(SECURITY_PRICE_PER_MWH, redispatch_mw=UpDown(down=np.inf)),
    LOAD: Need(LOAD_PRICE_PER_MWH, injects=1.0),
    SURPLUS: Need(LOAD_PRICE_PER_MWH, injects=-1.0),  # what is left once renewables are curtailed
}


def controls(topology: Topology) -> Iterator[Controls]:
    """0 ≤ sign · y ≤ cap, at a price that is the same for all regions in the interconnection's currency."""
    buses = len(topology.bus_position)
    for name, caps_mw in topology.data.shortfall_mw.items():
        need, places = NEEDS[name], list(caps_mw)
        far_mw = need.sign * np.column_stack(list(caps_mw.values()))
        at_bus = sp.csr_array((buses, len(places)))
        if name not in (UP_RESERVE, DOWN_RESERVE):
            at_bus = incidence(np.array([topology.bus_position[bus] for bus in places], int), buses)
        price = need.sign * need.price_per_mwh / topology.exchange_rate
        yield Controls(
            name,
            places,
            need.injects * at_bus,
            np.minimum(far_mw, 0.0),
            np.maximum(far_mw, 0.0),
            Costs.straight(np.broadcast_to(price[:, None], far_mw.shape)),
            reserve_mw=need.reserve_mw,
            redispatch_mw=need.redispatch_mw,
            redispatch_injection=None if need.injects else at_bus,
        )
