"""The slots that share one topology: in them, flows and angles are one linear function of the controls."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from tieline.services.model.network import Network, incidence
from tieline.services.model.topology import Topology
from tieline.shared.arrays import Floats, Indices

NEGLIGIBLE = 1e-10  # distribution factors below this are rounding noise


class Period:
    """Its slots need not follow one another. Its arrays by slot cover the horizon, but hold only in them."""

    def __init__(
        self,
        topology: Topology,
        slots: Indices,
        network: Network,
        injection: sp.csr_array,
        drift: slice,
        flow: sp.csr_array,
        voltages: Indices,
    ) -> None:
        """`injection` and `flow` are as in `Controls`. Those in `drift` turn islands that an outage parts."""
        self._direct_flow = flow if flow.nnz else None
        self.slots, self.network, self.injection = slots, network, injection
        self.size, load_mw = injection.shape[1], topology.data.load_mw
        self._flow_rows: dict[int, Floats] = {}  # by branch, once asked for

        members = incidence(network.island, network.island_count)
        self.balance: Floats = (members @ injection).toarray()  # balance · y = island_load_mw
        self.island_load_mw: Floats = (members @ load_mw.T).T
        idle_rad = np.zeros(load_mw.shape)
        idle_rad[slots] = network.angles_rad(-load_mw[slots] - network.shift_injection_mw)
        self.idle_flow_mw = network.flows_mw(idle_rad) + network.shift_flow_mw  # with every control at zero

        # x = to_boundary · y + boundary_offset
        terminals, ties = topology.terminal_bus, len(topology.tie_bus)
        angles = self.angle_rows(terminals)
        if drift.stop > drift.start:
            in_island = network.origin[network.island[terminals], None] == topology.parted_terminals
            angles[:, drift] = in_island / topology.boundary.mw_per_rad
        reactive = np.zeros((len(voltages), self.size))
        reactive[:, voltages] = topology.boundary.reactive.by_voltages(slots[0])
        self.to_boundary = np.vstack([np.eye(ties, self.size, self.size - ties), angles, reactive])
        self.boundary_offset = np.pad(idle_rad[:, terminals], [(0, 0), (ties, len(voltages))])

    def by_control(self, by_bus: Floats) -> Floats:
        rows = (self.injection.T @ by_bus.T).T
        return np.where(np.abs(rows) > NEGLIGIBLE * np.abs(rows).max(initial=0.0), rows, 0.0)

    def flow_rows(self, branches: Indices) -> Floats:
        """Flow on each of `branches`, per MW of each control."""
        if new := sorted(set(branches.tolist()) - self._flow_rows.keys()):
            for branch, row in zip(new, self.network.ptdf(np.array(new)), strict=True):
                self._flow_rows[branch] = self.by_control(row)
                if self._direct_flow is not None:
                    direct = self._flow_rows[branch] + self._direct_flow[[branch]].toarray()[0]
                    self._flow_rows[branch] = np.where(np.abs(direct) > NEGLIGIBLE, direct, 0.0)
        return np.reshape([self._flow_rows[branch] for branch in branches.tolist()], (-1, self.size))

    def summed_flow_rows(self, weights: Floats) -> Floats:
        """Likewise, for each row's weighted sum of all branches' flows."""
        rows = self.by_control(self.network.summed_ptdf(weights))
        return rows if self._direct_flow is None else rows + (self._direct_flow.T @ weights.T).T

    def angle_rows(self, buses: Indices) -> Floats:
        return self.by_control(self.network.angles_rad(incidence(buses, self.injection.shape[0]).T.toarray()))

    def angle_change_rad(self, control_mw: Floats) -> Floats:
        return self.network.angles_rad((self.injection @ control_mw.T).T)

    def flow_change_mw(self, control_mw: Floats) -> Floats:
        """The part of every branch's flow that is due to each row of controls."""
        flow_mw = self.network.flows_mw(self.angle_change_rad(control_mw))
        return flow_mw if self._direct_flow is None else flow_mw + (self._direct_flow @ control_mw.T).T


class Points:
    """Rows of controls in one period. Their flows are found once, for all the limits that need them."""

    def __init__(self, period: Period, control_mw: Floats, slots: Indices | None = None) -> None:
        """Each row has its slot. With no `slots` the rows are changes, to which the load adds nothing."""
        self.period, self.control_mw, self.slots = period, control_mw, slots

    @cached_property
    def flow_mw(self) -> Floats:
        flow_mw = self.period.flow_change_mw(self.control_mw)
        return flow_mw if self.slots is None else flow_mw + self.period.idle_flow_mw[self.slots]
