"""Batteries, pumped hydro and reservoirs.

A store that holds reserve, or helps after a contingency, keeps some power on standby, with the energy to
sustain it. Standby to discharge is counted below zero, so that it is the control's room to rise.

What depends on a store's level is a control too, which a running sum ties to that level: its leak, the
energy that it pays to hold, and the level at which a cyclic store starts.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from tieline.services.model.by_slot import by_slot, outages
from tieline.services.model.controls import Controls, Costs, UpDown
from tieline.services.model.data import RegionData
from tieline.services.model.frame import FAR_MW, Frame
from tieline.services.model.limits import Limits, LinearLimits
from tieline.services.model.links import RunningSum
from tieline.services.model.network import incidence
from tieline.services.model.period import Period
from tieline.services.model.quantities import (
    CAPACITY,
    LEAST_ENERGY,
    MOST_ENERGY,
    PRICE,
    Quantity,
    Values,
)
from tieline.services.model.topology import Topology
from tieline.shared.arrays import Floats, Indices

CHARGE, DISCHARGE, SPILL = "charge", "discharge", "spill"
STANDBY_UP, STANDBY_DOWN = "standby to discharge", "standby to charge"
LEAK, HELD, OPENING = "standing loss", "energy held", "first level"
_POWER_LIMIT = Values("limit", lambda mw: mw >= 0, "zero or more")
QUANTITIES = (
    Quantity("store_charge_mw", _POWER_LIMIT),
    Quantity("store_discharge_mw", _POWER_LIMIT),
    Quantity("store_min_charge_mw", CAPACITY, otherwise=0.0),
    Quantity("store_min_discharge_mw", CAPACITY, otherwise=0.0),
    Quantity("store_min_mwh", LEAST_ENERGY),  # at the end of the slot
    Quantity("store_max_mwh", MOST_ENERGY, field="energy_mwh"),
    Quantity("store_inflow_mw", CAPACITY),
    Quantity("store_cost_per_mwh", PRICE),
    Quantity("store_spill_cost_per_mwh", PRICE),
    Quantity("store_holding_cost_per_mwh", PRICE),
)


def controls(topology: Topology) -> Iterator[Controls]:
    data, names = topology.data, [store.name for store in topology.data.stores]
    buses = np.array([topology.bus_position[store.bus] for store in data.stores], int)
    at_bus = incidence(buses, len(topology.bus_position))
    left_mw = np.minimum(outages(data, "store", names)[1], FAR_MW)
    charge_mw, discharge_mw = (np.minimum(_series(data, f"{way}_mw"), left_mw) for way in (CHARGE, DISCHARGE))
    least_in_mw = np.minimum(by_slot(data, "store_min_charge_mw", names, 0.0), charge_mw)
    least_out_mw = np.minimum(by_slot(data, "store_min_discharge_mw", names, 0.0), discharge_mw)
    idle = np.zeros(charge_mw.shape)
    yield Controls(CHARGE, names, -at_bus, least_in_mw, charge_mw)
    yield Controls(
        DISCHARGE, names, at_bus, least_out_mw, discharge_mw, Costs.straight(_series(data, "cost_per_mwh"))
    )

    def aside(
        name: str, which: Indices, low_mw: Floats, high_mw: Floats, way: str = "", costs: Costs | None = None
    ) -> Controls:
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
            costs and costs.of(np.arange(topology.slots), which),
            reserve_mw=holds,
            redispatch_mw=helps,
            redispatch_injection=at_bus[:, which],
        )

    inflow_mw = np.maximum(_series(data, "inflow_mw"), 0.0)
    spilling = Costs.straight(_series(data, "spill_cost_per_mwh"))
    yield aside(SPILL, np.flatnonzero(inflow_mw.any(axis=0)), idle, inflow_mw, costs=spilling)
    yield aside(STANDBY_UP, _on_standby(data), -charge_mw - discharge_mw, idle, "up")
    yield aside(STANDBY_DOWN, _on_standby(data), idle, charge_mw + discharge_mw, "down")

    start_mwh, (low_mwh, high_mwh) = _start_mwh(data), _level_range_mwh(data)
    least_mwh, most_mwh = (
        np.minimum(low_mwh.min(axis=0), start_mwh),
        np.maximum(high_mwh.max(axis=0), start_mwh),
    )
    # A level that nothing limits must not pass for a dispatch with no least cost.
    opening_mwh = idle.copy()
    opening_mwh[0] = np.clip(high_mwh[-1] - start_mwh, 0.0, FAR_MW / 2)
    yield aside(OPENING, np.flatnonzero(_each(data, "cyclic")), idle, opening_mwh)
    leaking = np.flatnonzero(share := _leak_share(data, topology.slot_hours))
    per_hour = np.where(share, share, 1.0) / topology.slot_hours
    yield aside(LEAK, leaking, idle + least_mwh * per_hour, idle + most_mwh * per_hour)
    price = _series(data, "holding_cost_per_mwh")
    holding = Costs(price[..., None], (price * start_mwh)[..., None], np.zeros(price.shape))
    paying = np.flatnonzero(price.any(axis=0))  # HELD counts from the first level
    yield aside(HELD, paying, idle + least_mwh - start_mwh, idle + most_mwh - start_mwh, costs=holding)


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
    """The stored energy e, and what depends on it."""
    data, energy = frame.data, stored_energy(frame)
    yield energy
    moved = energy.step - _rows(frame, {OPENING: 1.0})  # undoing this gives the level at a slot's start
    none, zero = _rows(frame, {}), np.zeros(energy.low.shape)

    def of(which: Indices, what: str, *parts: Any) -> RunningSum:
        """`parts` are the other fields, for all stores."""
        start, step, now, *by_slot = parts
        names = [f"{what} of store {data.stores[store].name}" for store in which]
        return RunningSum(names, start[which], step[which], now[which], *(part[:, which] for part in by_slot))

    # Standby needs energy, or room above it, at both ends of each slot.
    hours, what = _each(data, "sustain_minutes") / 60, "the energy for the standby"
    drawn = _rows(frame, {STANDBY_UP: hours / _each(data, "discharge_efficiency")})
    taken = _rows(frame, {STANDBY_DOWN: hours * _each(data, "charge_efficiency")})
    least_mwh = np.maximum(np.minimum(_each(data, "min_mwh"), energy.start), -FAR_MW)
    most_mwh = np.where(np.isfinite(full := _each(data, "energy_mwh")), full, energy.high.max(axis=0))
    for standby in (drawn, taken):
        for undone in (0.0, 1.0):
            edges_mwh = (undone * energy.constant + mwh for mwh in (least_mwh, most_mwh))
            now = standby - undone * moved
            yield of(_on_standby(data), what, energy.start, energy.step, now, energy.constant, *edges_mwh)

    # h · leak(t) = share · e(t−1)
    share = _leak_share(data, frame.slot_hours)
    by_share, inflow_mwh = sp.diags_array(share, format="csr"), share * energy.constant
    now = -(by_share @ moved) - _rows(frame, {LEAK: frame.slot_hours})
    parts = share * energy.start, by_share @ energy.step, now, inflow_mwh, inflow_mwh, inflow_mwh
    yield of(np.flatnonzero(share), "the standing loss", *parts)

    # held(t) = e(t) − the first level
    paying, now = (
        np.flatnonzero(_series(data, "holding_cost_per_mwh").any(axis=0)),
        _rows(frame, {HELD: -1.0}),
    )
    yield of(paying, "the level", zero[0], energy.step, now, energy.constant, zero, zero)

    # e(last) = e(0)
    span_mwh = zero + energy.high.max(axis=0) - energy.low.min(axis=0)
    span_mwh[-1] = 0.0
    cyclic = np.flatnonzero(_each(data, "cyclic"))
    yield of(cyclic, "the cycle", zero[0], moved, none, energy.constant, -span_mwh, span_mwh)


def stored_energy(frame: Frame) -> RunningSum:
    """e(t) = e(t−1) + h (η_c c − d / η_d + inflow − spill − leak), with min ≤ e ≤ max and e(last) ≥ final."""
    data, hours = frame.data, frame.slot_hours
    gain: dict[str, ArrayLike] = {
        CHARGE: hours * _each(data, "charge_efficiency"),
        DISCHARGE: -hours / _each(data, "discharge_efficiency"),
        SPILL: -hours,
        LEAK: -hours,
        OPENING: 1.0,
    }
    start_mwh, inflow_mwh = _start_mwh(data), hours * _series(data, "inflow_mw")
    # Where a level has no limit, one that no dispatch reaches stands in.
    reach_mwh = np.abs(start_mwh) + inflow_mwh.sum(axis=0) + FAR_MW * hours * frame.slots
    low_mwh, high_mwh = (
        np.where(np.isinf(mwh), np.sign(mwh) * reach_mwh, mwh) for mwh in _level_range_mwh(data)
    )
    names = [f"the stored energy of {store.name}" for store in data.stores]
    return RunningSum(names, start_mwh, _rows(frame, gain), _rows(frame, {}), inflow_mwh, low_mwh, high_mwh)


def _level_range_mwh(data: RegionData) -> tuple[Floats, Floats]:
    """Slots × stores. A final level of zero asks nothing, also of a store whose level may be negative."""
    low_mwh, final_mwh = np.array(_series(data, "min_mwh")), _each(data, "final_mwh")
    low_mwh[-1] = np.where(final_mwh, np.maximum(low_mwh[-1], final_mwh), low_mwh[-1])
    names = [store.name for store in data.stores]
    return low_mwh, by_slot(data, "store_max_mwh", names, _each(data, "energy_mwh"))


def _start_mwh(data: RegionData) -> Floats:
    """That of a cyclic store is the least at which it may end, to which its OPENING adds."""
    least_mwh = np.nan_to_num(_level_range_mwh(data)[0][-1], neginf=-FAR_MW / 4)
    return np.where(_each(data, "cyclic"), least_mwh, _each(data, "initial_mwh"))


def _leak_share(data: RegionData, hours: float) -> Floats:
    return 1 - (1 - _each(data, "loss_per_hour")) ** hours


def _each(data: RegionData, field: str) -> Floats:
    return np.array([getattr(store, field) for store in data.stores], float)


def _series(data: RegionData, field: str) -> Floats:
    return by_slot(data, f"store_{field}", [store.name for store in data.stores], _each(data, field))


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
