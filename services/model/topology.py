"""Which buses hang together in each slot, and the boundary that this gives the region."""

import numpy as np

from tieline.services.model.by_slot import outages
from tieline.services.model.data import RegionData
from tieline.services.model.network import Network, network_of
from tieline.shared.arrays import Indices
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.ties.boundary import Boundary


class Topology:
    """The boundary is that of the grid with every branch closed, so its coordinates are the same all day."""

    def __init__(self, data: RegionData, interconnection: Interconnection) -> None:
        self.data, self.interconnection = data, interconnection
        self.slots, self.slot_hours = interconnection.horizon.slots, interconnection.horizon.slot_hours
        self.exchange_rate = (
            data.currency.rate_by_slot(interconnection.horizon) if data.currency else np.ones(self.slots)
        )
        grid, ties = data.grid, interconnection.ties_of(data.id)
        self.bus_position = {bus: index for index, bus in enumerate(grid.buses.id)}
        self.tie_bus = np.array([self.bus_position[tie.bus_in(data.id)] for tie in ties], int)
        origins = [self.bus_position[bus] for bus in interconnection.terminals_of(data.id)]
        self.whole_network = network_of(grid, origins)

        tie_island = self.whole_network.island[self.tie_bus]
        self.tied_islands = np.array(list(dict.fromkeys(tie_island.tolist())), int)
        islands = [
            [tie.id for tie, i in zip(ties, tie_island, strict=True) if i == k] for k in self.tied_islands
        ]
        self.boundary = Boundary(interconnection, data.id, islands)
        self.terminal_bus = np.array([self.bus_position[bus] for bus, _ in self.boundary.angles], int)

        closed = outages(data, "branch", grid.branches.id)[0]
        # The shares in which ties take over from a lost one depend on which others are in service.
        others = interconnection.ties if interconnection.tie_contingencies else self.boundary.reactive.ties
        state = np.column_stack([closed[:, ~closed.all(axis=0)], *map(interconnection.in_service, others)])
        state = np.column_stack([state, self.exchange_rate])  # alike slots share the prices of reserves
        if data.ac and data.ac.point:  # each slot is linearised by itself
            state = np.column_stack([state, np.arange(self.slots)])
        alike: dict[bytes, list[int]] = {}
        for slot, row in enumerate(state):
            alike.setdefault(row.tobytes(), []).append(slot)
        self.networks: list[tuple[Indices, Network]] = [
            (np.array(slots), network_of(grid, origins, closed[slots[0]])) for slots in alike.values()
        ]
        # Terminals that, in some slot, an outage makes the origin of an island of their own.
        every_origin = np.concatenate([network.origin for _, network in self.networks])
        self.parted_terminals = self.terminal_bus[np.isin(self.terminal_bus, every_origin)]
