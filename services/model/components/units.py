"""Generating units: their outputs and costs, commitment, outages and ramps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tieline.services.model import switching
from tieline.services.model.by_slot import by_slot, figures, outages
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
    *switching.QUANTITIES,
)


class Steps(NamedTuple):
    """How far each unit may move. Row t is the step into slot t, and the last that out of the horizon."""

    rise_mw: Floats
    fall_mw: Floats
    start_mw: Floats
    stop_mw: Floats


def controls(topology: Topology) -> Iterator[Controls]:
    """on · min ≤ p ≤ on · max. An undecided unit may give less: `services/commitment` adds its rows."""
    data, units, security = topology.data, topology.data.grid.units, topology.data.security
    on, (low_mw, high_mw), undecided = is_on(data), range_mw(data), switching.is_undecided(data)
    renewable = np.array([name in data.available_mw for name in units.name], bool)
    costs = _costs(data, on, high_mw, topology.slot_hours)
    low_mw = np.where(undecided, np.minimum(low_mw, 0.0), low_mw)
    high_mw = np.where(undecided, np.maximum(high_mw, 0.0), high_mw)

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
        costs,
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
    on, steps, undecided = is_on(data), steps_mw(data, frame.slot_hours), switching.is_undecided(data)
    was_on, now_on = np.vstack([before_mw != 0, on]), np.vstack([on, after_mw != 0])
    rise_mw, fall_mw = (
        np.where(undecided, np.maximum(ramp_mw, switch_mw), np.where(switches, switch_mw, ramp_mw))
        for ramp_mw, switch_mw, switches in (
            (steps.rise_mw, steps.start_mw, now_on & ~was_on),
            (steps.fall_mw, steps.stop_mw, was_on & ~now_on),
        )
    )
    names = [f"the ramp of unit {name}" for name in units.name]
    yield Ramp.between(names, frame.indices(OUTPUT), (rise_mw, fall_mw), before_mw, after_mw)


def steps_mw(data: RegionData, slot_hours: float) -> Steps:
    names = data.grid.units.name
    min_mw = by_slot(data, "unit_min_mw", names, data.grid.units.min_mw)
    rise_mw, fall_mw = (np.vstack([rate, rate[-1]]) * 60 * slot_hours for rate in _ramps_mw_per_minute(data))
    first_mw, last_mw = (figures(data, f"unit_{way}_mw", names, np.nan) for way in ("start", "stop"))
    start_mw = np.maximum(np.where(np.isnan(first_mw), rise_mw, first_mw), np.vstack([min_mw, min_mw[-1]]))
    stop_mw = np.maximum(np.where(np.isnan(last_mw), fall_mw, last_mw), np.vstack([min_mw[0], min_mw]))
    for outage in data.outages:
        if outage.kind == "unit" and outage.first_slot <= len(min_mw):
            step = outage.first_slot, names.index(outage.id)
            fall_mw[step] = stop_mw[step] = np.inf
    return Steps(rise_mw, fall_mw, start_mw, stop_mw)


def range_mw(data: RegionData) -> tuple[Floats, Floats]:
    """Slots × units, while on. A minimum yields to a forecast or a derating that lies below it."""
    units, left_mw = data.grid.units, outages(data, "unit", data.grid.units.name)[1]
    high_mw = np.minimum(by_slot(data, "unit_max_mw", units.name, units.max_mw), left_mw)
    for unit, name in enumerate(units.name):
        if name in data.available_mw:
            high_mw[:, unit] = np.minimum(data.available_mw[name], high_mw[:, unit])
    return np.minimum(by_slot(data, "unit_min_mw", units.name, units.min_mw), high_mw), high_mw


def is_on(data: RegionData) -> Mask:
    """Slots × units: committed or still open, and not out."""
    return switching.states(data) != 0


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


def _costs(data: RegionData, on: Mask, high_mw: Floats, slot_hours: float) -> Costs:
    """With each start and stop in its slot. An undecided unit has its mean cost at full output."""
    costs, undecided = running_costs(data), switching.is_undecided(data)
    if undecided.any():
        full_mw = np.where(undecided & (high_mw != 0), high_mw, 1.0)
        costs.slope[:, undecided] = (costs.per_hour(full_mw) / full_mw * on)[:, undecided, None]
        costs.intercept[:, undecided] = costs.quadratic[:, undecided] = 0.0
    intercept = costs.intercept * on[:, :, None] + switching.switching_cost(data)[:, :, None] / slot_hours
    return Costs(costs.slope, intercept, costs.quadratic)


def running_costs(data: RegionData) -> Costs:
    """While on."""
    units, series = data.grid.units, data.series.get("unit_cost_per_mwh", {})
    pieces = max((len(cost.slopes) for cost in units.cost), default=1)
    curves = np.reshape(
        [(part * pieces)[:pieces] for cost in units.cost for part in (cost.slopes, cost.intercepts)],
        (-1, 2, pieces),
    )
    slope, intercept = (np.tile(curves[:, part], (len(data.load_mw), 1, 1)) for part in range(2))
    quadratic = np.array([cost.quadratic for cost in units.cost], float)
    for unit, name in enumerate(units.name):
        if name in series:
            slope[:, unit], intercept[:, unit], quadratic[unit] = series[name][:, None], 0.0, 0.0
    return Costs(slope, intercept, np.tile(quadratic, (len(slope), 1)))
