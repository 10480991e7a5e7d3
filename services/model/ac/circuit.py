"""A region's grid with its AC ties, as an AC power flow sees it. Each tie ends at a bus of its own."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from pypower import idx_brch, idx_bus
from pypower.makeYbus import makeYbus
from scipy.sparse.csgraph import connected_components

from tieline.services.model.by_slot import outages
from tieline.services.model.components.units import is_on
from tieline.services.model.data import RegionData
from tieline.services.model.network import incidence
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.ac_terms import AcTerms
from tieline.shared.messages.interconnection import BASE_MVA, Interconnection
from tieline.shared.ties.limits import in_service


class Admittances(NamedTuple):
    """Of some slots as one grid, in which each slot's buses follow those of the slot before."""

    branch: Floats  # PYPOWER's table
    of_buses: sp.csr_matrix
    at_from: sp.csr_matrix
    at_to: sp.csr_matrix


class Circuit:
    """The ties follow the inner branches, and their far ends the region's own buses."""

    def __init__(self, data: RegionData, interconnection: Interconnection) -> None:
        assert data.ac is not None
        self.data, self.ac, terms = data, data.ac, interconnection.ac or AcTerms()
        ac, branches, region = data.ac, data.grid.branches, data.id
        self.ties = ties = [tie for tie in interconnection.ties_of(region) if tie.kind == "ac"]
        self.own, self.inner = len(data.grid.buses.id), len(branches.id)
        self.size, self.slots = self.own + len(ties), len(data.load_mw)
        position = {bus: index for index, bus in enumerate(data.grid.buses.id)}
        self.near = np.array([position[tie.bus_in(region)] for tie in ties], int)
        self.far = self.own + np.arange(len(ties))
        self.export_sign = np.array([tie.export_sign(region) for tie in ties])

        self.start = np.r_[branches.from_bus, np.where(self.export_sign > 0, self.near, self.far)]
        self.end = np.r_[branches.to_bus, np.where(self.export_sign > 0, self.far, self.near)]
        self.tap = np.r_[ac.tap, [terms.tap.get(tie.id, 1.0) for tie in ties]]
        self.susceptance = np.r_[branches.susceptance_mw_per_rad, [t.susceptance_mw_per_rad for t in ties]]
        resistance_pu = np.r_[ac.resistance_pu, [tie.resistance_pu or 0.0 for tie in ties]]
        self.impedance_pu = resistance_pu + 1j * BASE_MVA / (self.susceptance * self.tap)
        self.charging_pu = np.r_[ac.charging_pu, [terms.charging_pu.get(tie.id, 0.0) for tie in ties]]
        self.closed: Mask = np.hstack(
            [outages(data, "branch", branches.id)[0], in_service(interconnection, ties)]
        )

        # With no agreed voltage, a far end is taken to stand as the region's own terminal usually does.
        far_pu = [
            terms.voltage_pu.get(other := tie.neighbour_of(region), {}).get(tie.bus_in(other), usual_pu)
            for tie, usual_pu in zip(ties, ac.usual_pu[self.near], strict=True)
        ]
        self.set_pu = np.tile(np.r_[ac.usual_pu, far_pu], (self.slots, 1))  # slots × buses, as are all below
        self.min_mvar, self.max_mvar = np.zeros((2, self.slots, self.size))
        self.min_mvar[:, self.far], self.max_mvar[:, self.far] = -np.inf, np.inf
        on, bus = is_on(data), data.grid.units.bus
        for unit in reversed(range(len(bus))):  # of a bus's running units, the first gives its set voltage
            self.min_mvar[on[:, unit], bus[unit]] += ac.min_mvar[unit]
            self.max_mvar[on[:, unit], bus[unit]] += ac.max_mvar[unit]
            if ac.min_mvar[unit] < ac.max_mvar[unit]:
                self.set_pu[on[:, unit], bus[unit]] = ac.set_pu[unit]

        self.load_mw = np.pad(data.load_mw, [(0, 0), (0, len(ties))])
        self.load_mvar = np.pad(ac.load_mvar * _load_factors(data), [(0, 0), (0, len(ties))])
        self.island, self.is_reference = self._islands()
        # An island's reference must hold its voltage, as the converter of one with no unit would.
        self.min_mvar[self.is_reference], self.max_mvar[self.is_reference] = -np.inf, np.inf
        self.can_hold: Mask = self.min_mvar < self.max_mvar

    def _islands(self) -> tuple[Indices, Mask]:
        """Each is numbered over all slots. Its reference is the bus with the most reactive power."""
        slot, branch = np.nonzero(self.closed)
        ends = slot * self.size + self.start[branch], slot * self.size + self.end[branch]
        joined = sp.coo_array((np.ones(len(slot)), ends), shape=(self.set_pu.size,) * 2)
        island = connected_components(joined, directed=False)[1]
        order = np.argsort((self.min_mvar - self.max_mvar).ravel(), kind="stable")
        is_reference = np.zeros(island.shape, bool)
        is_reference[order[np.unique(island[order], return_index=True)[1]]] = True
        return island.reshape(self.set_pu.shape), is_reference.reshape(self.set_pu.shape)

    @property
    def ends(self) -> sp.csr_array:
        """Buses × branches: 1 at each from-bus, and −1 at each to-bus."""
        return incidence(self.start, self.size) - incidence(self.end, self.size)

    def admittances(self, slots: Indices, shift_rad: Floats) -> Admittances:
        """`shift_rad` is for those slots. A tie's own shift only turns its far end, and is left out."""
        bus = np.zeros((len(slots), self.size, idx_bus.VMIN + 1))
        bus[..., idx_bus.BUS_I] = np.arange(len(slots) * self.size).reshape(len(slots), -1)
        bus[:, : self.own, idx_bus.BS] = self.ac.shunt_mvar  # the load has what shunts take of real power
        branch, first = (
            np.zeros((len(slots), len(self.start), idx_brch.ANGMAX + 1)),
            bus[:, :1, idx_bus.BUS_I],
        )
        for column, values in (
            (idx_brch.F_BUS, first + self.start),
            (idx_brch.T_BUS, first + self.end),
            (idx_brch.BR_R, self.impedance_pu.real),
            (idx_brch.BR_X, self.impedance_pu.imag),
            (idx_brch.BR_B, self.charging_pu),
            (idx_brch.TAP, self.tap),
            (idx_brch.BR_STATUS, self.closed[slots]),
        ):
            branch[..., column] = values
        branch[:, : self.inner, idx_brch.SHIFT] = np.degrees(shift_rad)
        bus_rows, branch_rows = (table.reshape(-1, table.shape[-1]) for table in (bus, branch))
        return Admittances(branch_rows, *makeYbus(BASE_MVA, bus_rows, branch_rows))


def _load_factors(data: RegionData) -> Floats:
    """Slots × buses: reactive load follows its bus's load or, where that has none, the region's."""
    usual_mw, load_mw = data.grid.buses.load_mw, data.load_mw - data.grid.buses.shunt_mw
    overall = load_mw.sum(axis=1, keepdims=True) / usual_mw.sum() if usual_mw.sum() > 0 else 1.0
    return np.where(usual_mw > 0, load_mw / np.where(usual_mw > 0, usual_mw, 1.0), overall)
