"""Generating units: their outputs and costs, commitment, outages and ramps."""

from collections.abc import Iterator

import numpy as np

from tieline.services.model.by_slot import by_slot, outages
from tieline.services.model.controls import Controls, Costs, UpDown
from tieline.services.model.data import RegionData
from tieline.services.model.frame import Frame
from tieline.services.model.links import Ramp
from tieline.services.model.network import incidence
from tieline.services.model.quantities import (
    FLAG,
    LOWER_LIMIT,
    PRICE,
    RAMP,
    UPPER_LIMIT,
    Quantity,
)
from tieline.services.model.topology import Topology
from tieline.shared.arrays import Floats, Mask

OUTPUT = "output"
RESERVE_MINUTES = 10.0
QUANTITIES = (
    Quantity("unit_on", FLAG, otherwise=1.0),
    Quantity("unit_min_mw", LOWER_LIMIT),
    Quantity("unit_max_mw", UPPER_LIMIT),
    Quantity("unit_cost_per_mwh", PRICE),  # replaces the whole curve
    Quantity("unit_ramp_mw_per_minute", RAMP),  # of the step into the slot
    Quantity("unit_ramp_down_mw_per_minute", RAMP, like="unit_ramp_mw_per_minute"),
)


def controls(topology: Topology) -> Iterator[Controls]:
    """on · min ≤ p ≤ on · max. A minimum yields to a forecast or a derating that lies below it."""
    data, units, security = topology.data, topology.data.grid.units, topology.data.security
    on, left_mw = is_on(data), outages(data, "unit", units.name)[1]
    high_mw = np.minimum(by_slot(data, "unit_max_mw", units.name, units.max_mw), left_mw)
    renewable = np.array([name in data.available_mw for name in units.name], bool)
    for unit in np.flatnonzero(renewable):
        high_mw[:, unit] = np.minimum(data.available_mw[units.name[unit]], high_mw[:, unit])
    low_mw = np.minimum(by_slot(data, "unit_min_mw", units.name, units.min_mw), high_mw)

    # What it can do at short notice: its slowest ramp, starts and stops apart.
    steady = on == np.vstack([[data.initial_mw.get(name) != 0 for name in units.name], on[:-1]])
    rates = [
        np.minimum(usual, np.where(steady, rate, np.inf).min(axis=0))
        for usual, rate in zip(_usual_ramps(data), _ramps_mw_per_minute(data), strict=True)
    ]
    further_mw = np.where(renewable, security.renewable_redispatch_mw, np.inf)
    yield Controls(
        OUTPUT,
        units.name,
        incidence(units.bus, len(data.grid.buses.id)),
        np.where(on, low_mw, 0.0),
        np.where(on, high_mw, 0.0),
        _costs(data, on),
        reserve_mw=UpDown(*(np.where(renewable, 0.0, RESERVE_MINUTES * rate) for rate in rates)),
        reserve_price=UpDown(units.reserve_up_price, units.reserve_down_price),
        redispatch_mw=UpDown(
            *(np.minimum(_within(security.redispatch_minutes, rate), further_mw) for rate in rates)
        ),
    )


def links(frame: Frame) -> Iterator[Ramp]:
    """−fall ≤ p(t) − p(t−1) ≤ rise. A start or stop may step by the minimum. An outage drops at once."""
    data, units = frame.data, frame.data.grid.units
    before_mw, after_mw = (
        np.array([given.get(name, np.nan) for name in units.name], float)
        for given in (data.initial_mw, data.following_mw)
    )
    on, min_mw = is_on(data), by_slot(data, "unit_min_mw", units.name, units.min_mw)
    # Row t of these is the step into slot t. The last is the step out of the horizon.
    was_on, now_on = np.vstack([before_mw != 0, on]), np.vstack([on, after_mw != 0])
    start_mw = np.where(now_on & ~was_on, np.vstack([min_mw, min_mw[-1]]), 0.0)
    stop_mw = np.where(was_on & ~now_on, np.vstack([min_mw[0], min_mw]), 0.0)
    rise_mw, fall_mw = (
        np.maximum(np.vstack([rate, rate[-1]]) * 60 * frame.slot_hours, np.maximum(start_mw, stop_mw))
        for rate in _ramps_mw_per_minute(data)
    )
    for outage in data.outages:
        if outage.kind == "unit" and outage.first_slot <= frame.slots:
            fall_mw[outage.first_slot, units.name.index(outage.id)] = np.inf
    names = [f"the ramp of unit {name}" for name in units.name]
    yield Ramp.between(names, frame.indices(OUTPUT), (rise_mw, fall_mw), before_mw, after_mw)


def is_on(data: RegionData) -> Mask:
    """Slots × units: committed, and not out."""
    names = data.grid.units.name
    return (by_slot(data, "unit_on", names, 1.0) != 0) & outages(data, "unit", names)[0]


def _ramps_mw_per_minute(data: RegionData) -> tuple[Floats, Floats]:
    """Slots × units: up, then down. A unit with one ramp for both ways keeps that so in its series."""
    names, (usual_up, usual_down) = data.grid.units.name, _usual_ramps(data)
    up = by_slot(data, "unit_ramp_mw_per_minute", names, usual_up)
    down = np.where(usual_down == usual_up, up, usual_down)
    return up, by_slot(data, "unit_ramp_down_mw_per_minute", names, down)


def _usual_ramps(data: RegionData) -> tuple[Floats, Floats]:
    up, down = data.grid.units.ramp_mw_per_minute, data.grid.units.ramp_down_mw_per_minute
    return up, up if down is None else down


def _within(minutes: float, mw_per_minute: Floats) -> Floats:
    """A unit with no ramp limit moves at once, even in no time."""
    return np.where(np.isinf(mw_per_minute), np.inf, np.nan_to_num(mw_per_minute, posinf=0.0) * minutes)


def _costs(data: RegionData, on: Mask) -> Costs:
    units, series = data.grid.units, data.series.get("unit_cost_per_mwh", {})
    pieces = max((len(cost.slopes) for cost in units.cost), default=1)
    curves = np.reshape(
        [(part * pieces)[:pieces] for cost in units.cost for part in (cost.slopes, cost.intercepts)],
        (-1, 2, pieces),
    )
    slope, intercept = (np.tile(curves[:, part], (len(on), 1, 1)) for part in range(2))
    quadratic = np.array([cost.quadratic for cost in units.cost], float)
    for unit, name in enumerate(units.name):
        if name in series:
            slope[:, unit], intercept[:, unit], quadratic[unit] = series[name][:, None], 0.0, 0.0
    return Costs(slope, intercept * on[:, :, None], np.tile(quadratic, (len(slope), 1)))
