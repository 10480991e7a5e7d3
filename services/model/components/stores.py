"""Batteries, pumped hydro and reservoirs.

A store that holds reserve, or helps after a contingency, keeps some power on standby, with the energy to
sustain it. Standby to discharge is counted below zero, so that it is the control's room to rise.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from tieline.services.model.by_slot import by_slot
from tieline.services.model.controls import Controls, Costs, UpDown
from tieline.services.model.data import Quantity, RegionData
from tieline.services.model.frame import Frame
from tieline.services.model.limits import Limits, LinearLimits
from tieline.services.model.links import RunningSum
from tieline.services.model.network import incidence
from tieline.services.model.period import Period
from tieline.services.model.topology import Topology
from tieline.shared.arrays import Floats, Indices

CHARGE, DISCHARGE, SPILL = "charge", "discharge", "spill"
STANDBY_UP, STANDBY_DOWN = "standby to discharge", "standby to charge"


def controls(topology: Topology) -> Iterator[Controls]:
    data, names = topology.data, [store.name for store in topology.data.stores]
    buses = np.array([topology.bus_position[store.bus] for store in data.stores], int)
    at_bus = incidence(buses, len(topology.bus_position))
    charge_mw, discharge_mw = _series(data, "store_charge_mw"), _series(data, "store_discharge_mw")
    idle = np.zeros(charge_mw.shape)
    yield Controls(CHARGE, names, -at_bus, idle, charge_mw)
    yield Controls(
        DISCHARGE, names, at_bus, idle, discharge_mw, Costs.straight(_series(data, "store_cost_per_mwh"))
    )

    def aside(name: str, which: Indices, low_mw: Floats, high_mw: Floats, way: str = "") -> Controls:
        """Controls that inject nothing, but may have room to move one `way`."""
        holds, helps = (
            UpDown(**{way: np.where(_each(data, flag)[which], np.inf, 0.0)} if way else {})
            for flag in ("holds_reserve", "helps_after_contingency")
        )
        return Controls(
            name,
            [names[store] for store in which],
            sp.csr_array((at_bus.shape[0], len(which))),
            low_mw[:, which],
            high_mw[:, which],
            reserve_mw=holds,
            redispatch_mw=helps,
            redispatch_injection=at_bus[:, which],
        )

    inflow_mw = np.maximum(_series(data, "store_inflow_mw"), 0.0)
    yield aside(SPILL, np.flatnonzero(inflow_mw.any(axis=0)), idle, inflow_mw)
    yield aside(STANDBY_UP, _on_standby(data), -charge_mw - discharge_mw, idle, "up")
    yield aside(STANDBY_DOWN, _on_standby(data), idle, charge_mw + discharge_mw, "down")


def limits(frame: Frame, period: Period) -> Iterator[Limits]:
    """discharge − charge + standby up ≤ most discharge, and likewise for charging"""
    if (which := _on_standby(frame.data)).size:
        up = _rows(frame, {DISCHARGE: 1.0, CHARGE: -1.0, STANDBY_UP: -1.0})
        down = _rows(frame, {DISCHARGE: -1.0, CHARGE: 1.0, STANDBY_DOWN: 1.0})
        most_mw = np.hstack([frame.declared[name].high_mw[:, which] for name in (DISCHARGE, CHARGE)])
        yield LinearLimits(
            "the stores' standby",
            period,
            lambda row: f"the power of store {frame.data.stores[which[row % len(which)]].name}",
            (np.full(most_mw.shape, -np.inf), most_mw),
            sp.vstack([up[which], down[which]]).toarray(),
        )


def links(frame: Frame) -> Iterator[RunningSum]:
    """The stored energy, and what standby needs of it, or of the room above it, at both ends of each slot."""
    data, energy = frame.data, stored_energy(frame)
    yield energy
    which, hours = _on_standby(data), _each(data, "sustain_minutes") / 60
    drawn = _rows(frame, {STANDBY_UP: hours / _each(data, "discharge_efficiency")})
    taken = _rows(frame, {STANDBY_DOWN: hours * _each(data, "charge_efficiency")})
    for standby in (drawn, taken):
        for undone in (0.0, 1.0):  # undoing the slot's own step gives the level at its start
            inflow_mwh = undone * energy.constant[:, which]
            yield RunningSum(
                [f"the energy for the standby of store {data.stores[store].name}" for store in which],
                energy.start[which],
                energy.step[which],
                (standby - undone * energy.step)[which],
                energy.constant[:, which],
                inflow_mwh,
                inflow_mwh + energy.high[:, which],
            )


def stored_energy(frame: Frame) -> RunningSum:
    """e(t) = e(t−1) + h (η_c c − d / η_d + inflow − spill), within 0 ≤ e ≤ capacity, and e(last) ≥ final."""
    data, hours = frame.data, frame.slot_hours
    gain: dict[str, ArrayLike] = {
        CHARGE: hours * _each(data, "charge_efficiency"),
        DISCHARGE: -hours / _each(data, "discharge_efficiency"),
        SPILL: -hours,
    }
    low_mwh = np.zeros((frame.slots, len(data.stores)))
    low_mwh[-1] = _each(data, "final_mwh")
    return RunningSum(
        [f"the stored energy of {store.name}" for store in data.stores],
        _each(data, "initial_mwh"),
        _rows(frame, gain),
        _rows(frame, {}),
        hours * _series(data, "store_inflow_mw"),
        low_mwh,
        np.tile(_each(data, "energy_mwh"), (frame.slots, 1)),
    )


def _each(data: RegionData, field: str) -> Floats:
    return np.array([getattr(store, field) for store in data.stores], float)


def _series(data: RegionData, quantity: Quantity) -> Floats:
    usual = _each(data, quantity.removeprefix("store_"))
    return by_slot(data, quantity, [store.name for store in data.stores], usual)


def _on_standby(data: RegionData) -> Indices:
    return np.flatnonzero(_each(data, "holds_reserve") + _each(data, "helps_after_contingency"))


def _rows(frame: Frame, terms: dict[str, ArrayLike]) -> sp.csr_array:
    """Stores × all controls, from each store's coefficient on each of the controls that it has."""
    position = {store.name: row for row, store in enumerate(frame.data.stores)}
    rows = np.zeros((len(position), frame.size))
    for name, coefficient in terms.items():
        which = [position[store] for store in frame.declared[name].of]
        rows[which, frame.indices(name)] = np.broadcast_to(coefficient, len(position))[which]
    return sp.csr_array(rows)
