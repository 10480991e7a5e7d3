"""The AC power flow, linearised around a region's operating point in each slot."""

from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from pypower.dSbr_dV import dSbr_dV
from pypower.dSbus_dV import dSbus_dV
from scipy.sparse.linalg import SuperLU, splu

from tieline.services.model.ac.circuit import Circuit
from tieline.services.model.ac.data import OperatingPoint
from tieline.services.model.data import RegionData
from tieline.services.model.network import incidence
from tieline.shared.arrays import Floats, Mask
from tieline.shared.errors import SolverError
from tieline.shared.messages.interconnection import BASE_MVA, Interconnection

# A unit that is within each of these shares of its reactive range from a limit may reach it in trade.
NEAR_LIMIT = (0.1, 0.35)
UNKNOWN_RANGE_MVAR = 200.0  # stands for that range where the other limit is missing

_kept: WeakKeyDictionary[OperatingPoint, list["Tangent"]] = WeakKeyDictionary()


class Regime:
    """With some units holding their voltages and the others at their limits: matrix · Δstate = Δinput.

    The state is each bus's angle, then each one's voltage, then what makes up each island's losses. The
    input is each bus's `given_mw`, then its voltage if it holds that and else its Mvar, then zeros.
    """

    def __init__(self, matrix: sp.csc_array, step: Floats) -> None:
        """`step` is the input that takes further units to their limits."""
        self._matrix, self.step = matrix, step

    @cached_property
    def factors(self) -> SuperLU:
        try:
            return splu(self._matrix)
        except RuntimeError:
            raise SolverError("the AC operating point lies at the edge of a voltage collapse") from None


class Tangent:
    """Of one slot."""

    def __init__(
        self,
        circuit: Circuit,
        point: OperatingPoint,
        slot: int,
        power: tuple[sp.csr_array, Floats],
        flow: tuple[sp.csr_array, Floats],
    ) -> None:
        """Each pair is a derivative by the angles and voltages, and a value: of buses, and of branches."""
        size, self.circuit, self._slot = circuit.size, circuit, slot
        island = np.unique(circuit.island[slot], return_inverse=True)[1]
        self.width = width = 2 * size + island.max() + 1
        self.voltage_pu, self.flow_mw = point.voltage_pu[slot], flow[1]
        self.flow_rows = sp.hstack([flow[0], sp.csr_array((len(flow[1]), width - 2 * size))], "csr")
        self.voltage_rows = sp.eye_array(size, width, k=size, format="csr")
        self._holds = circuit.can_hold[slot] & (point.at_limit[slot] == 0)
        self._mvar = power[1].imag + circuit.load_mvar[slot]

        # At a closed tie's far end, the equation is that of the tie's export.
        closed = circuit.closed[slot, circuit.inner :]
        balances = np.r_[np.ones(circuit.own), ~closed]
        made_up = incidence(island, width - 2 * size, point.share[slot]).T
        exports = incidence(circuit.far, size, circuit.export_sign * closed) @ self.flow_rows[circuit.inner :]
        real = sp.diags_array(balances) @ sp.hstack([power[0].real, -made_up]) + exports
        references = incidence(np.flatnonzero(circuit.is_reference[slot]), width).T
        reactive = sp.hstack([power[0].imag, sp.csr_array(made_up.shape)])
        self._equations = sp.vstack([real, reactive, references, self.voltage_rows], "csr")

    def _regime(self, reaching: Mask, limit_mvar: Floats) -> Regime:
        size, order = self.circuit.size, np.arange(self.width)
        held = np.flatnonzero(self._holds & ~reaching)
        order[size + held] = self.width + held
        step = np.zeros(self.width)
        step[size + np.flatnonzero(reaching)] = (limit_mvar - self._mvar)[reaching]
        return Regime(self._equations[order].tocsc(), step)

    @cached_property
    def usual(self) -> Regime:
        """That of the operating point."""
        return self._regime(np.zeros(self.circuit.size, bool), self._mvar)

    @cached_property
    def at_limits(self) -> list[tuple[int, Regime | None]]:
        """Those in which more units absorb their most, −1, or give it, 1. None where one adds no unit.

        A unit that can absorb no more lets voltages rise, and the true voltage is the highest that any choice
        of such units gives. So an upper limit must hold in each of these regimes, and a lower one likewise.
        """
        least, most = self.circuit.min_mvar[self._slot], self.circuit.max_mvar[self._slot]
        range_mvar = np.where(np.isfinite(most - least), most - least, UNKNOWN_RANGE_MVAR)
        found = []
        for side, limit_mvar in ((-1, least), (1, most)):
            before = 0
            for share in NEAR_LIMIT:
                near = self._holds & (np.abs(limit_mvar - self._mvar) <= share * range_mvar)
                found.append((side, self._regime(near, limit_mvar) if near.sum() > before else None))
                before = near.sum()
        return found


def tangents(data: RegionData, interconnection: Interconnection, point: OperatingPoint) -> list[Tangent]:
    """They are kept for as long as the point is, since a round states one region's model many times."""
    assert data.ac
    if point not in _kept:
        unsolved = replace(data, ac=replace(data.ac, point=None, probes=()))  # or it would keep its key alive
        _kept[point] = _tangents(Circuit(unsolved, interconnection), point)
    return _kept[point]


def _tangents(circuit: Circuit, point: OperatingPoint) -> list[Tangent]:
    grid = circuit.admittances(np.arange(circuit.slots), point.shift_rad)
    voltage = (point.voltage_pu * np.exp(1j * point.angle_rad)).ravel()
    mva = BASE_MVA * voltage * np.conj(grid.of_buses @ voltage)
    by_voltage, by_angle = dSbus_dV(grid.of_buses, voltage)
    *derivatives, sent, received = dSbr_dV(grid.branch, grid.at_from, grid.at_to, voltage)
    middles = [
        (at_from - at_to).real / 2 for at_from, at_to in zip(derivatives[:2], derivatives[2:], strict=True)
    ]
    flow_mw, buses, branches = BASE_MVA * (sent - received).real / 2, circuit.size, len(circuit.start)

    def of_slot(
        slot: int, parts: list[sp.csr_matrix], value: Floats, height: int
    ) -> tuple[sp.csr_array, Floats]:
        rows, columns = slice(slot * height, (slot + 1) * height), slice(slot * buses, (slot + 1) * buses)
        return BASE_MVA * sp.csr_array(sp.hstack([part[rows, columns] for part in parts])), value[rows]

    powers = [by_angle.tocsr(), by_voltage.tocsr()]
    return [
        Tangent(
            circuit, point, slot, of_slot(slot, powers, mva, buses), of_slot(slot, middles, flow_mw, branches)
        )
        for slot in range(circuit.slots)
    ]
