"""The region's ends of its ties."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from tieline.services.model.controls import Controls
from tieline.services.model.frame import DRIFT, EXPORT
from tieline.services.model.network import incidence
from tieline.services.model.topology import Topology


def controls(topology: Topology) -> Iterator[Controls]:
    """The exports, and the angle of each island that an outage parts from its origin, which is then free."""
    boundary, buses, parted = topology.boundary, len(topology.bus_position), topology.parted_terminals
    reach = np.zeros((topology.slots, len(parted)))  # in rad times `Boundary.scale`
    for slots, network in topology.networks:
        reach[slots] = np.isin(parted, network.origin) * np.pi * boundary.mw_per_rad
    names = [f"bus {topology.data.grid.buses.id[bus]}" for bus in parted]
    yield Controls(DRIFT, names, sp.csr_array((buses, len(parted))), -reach, reach)
    yield Controls(
        EXPORT,
        [tie.id for tie in boundary.ties],
        -incidence(topology.tie_bus, buses),
        boundary.low_export_mw,
        boundary.high_export_mw,
    )
