"""Intraday rounds at regular gates, each of which knows only the slots that have ended."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any, TypeVar

import numpy as np

from tieline.services.commitment.standing import keeping
from tieline.services.inputs.day.window import Edges, cut
from tieline.services.model.components import QUANTITIES
from tieline.services.model.data import RegionData
from tieline.services.unit_dispatch import BySlot, UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties import horizons
from tieline.study.model import Study
from tieline.study.replay.day.rounds import INTRADAY, DayRounds, operate, spliced
from tieline.study.replay.day.state import SystemDispatch, first_edge, ties_starting_in

LOOK_AHEAD_MINUTES = 120  # beyond the next gate, so that slow units and stores can prepare

Found = TypeVar("Found")


def through_gates(
    forecast: Study, actual: Study, plan: SystemDispatch, rounds: DayRounds, minutes: int
) -> SystemDispatch:
    """The day as it is operated. `plan` is the day-ahead round's."""
    horizon = forecast.interconnection.horizon
    step, ahead = round(minutes / horizon.slot_minutes), ceil(LOOK_AHEAD_MINUTES / horizon.slot_minutes)
    for gate in range(0, horizon.slots, step):
        slots = range(gate, min(gate + step + ahead, horizon.slots))
        expected, real = (
            replace(
                forecast,
                regions={
                    id: known_at(data, actual.regions[id], gate, until)
                    for id, data in forecast.regions.items()
                },
            )
            for until in (gate, gate + step)
        )
        done = _first_sound(expected, slots, plan, rounds.run, lambda each: each.dispatches)
        schedule = rounds.keep(f"{INTRADAY}-{horizon.times()[gate]:%Y%m%dT%H%MZ}", done)
        if done.dispatches.keys() == plan.units.keys():  # it may have started units
            plan = _with_part(plan, schedule, done.dispatches, gate)
        operated = _first_sound(
            real, slots, plan, partial(operate, schedule=schedule), lambda each: each.units
        )
        plan = _with_part(plan, operated.schedule, operated.units, gate)
    return plan


def _first_sound(
    day: Study,
    slots: range,
    plan: SystemDispatch,
    attempt: Callable[[Study], Found],
    units_of: Callable[[Found], Mapping[str, UnitDispatch]],
) -> Found:
    """As in a region's service, nothing is given up only to lead into the plan for later slots."""
    if slots.stop < day.interconnection.horizon.slots:
        with suppress(InfeasibleError):
            units = units_of(found := attempt(_window(day, slots, plan, leads_on=True)))
            if units.keys() == day.regions.keys() and not any(own.short_mw for own in units.values()):
                return found
    return attempt(_window(day, slots, plan, leads_on=False))


def known_at(forecast: RegionData, actual: RegionData, gate: int, until: int) -> RegionData:
    """The actual data before the slot `until`. After that, the forecast as updated at `gate`."""

    def series(expected: Floats, real: Floats, least: Floats | float = 0.0) -> Floats:
        if np.array_equal(expected, real):
            return expected
        newer = np.maximum(updated(expected, real[:gate]), np.minimum(expected, least))
        return np.concatenate([real[:until], newer[until:]])

    units = forecast.grid.units
    least_mw = dict(zip(units.name, np.maximum(units.min_mw, 0.0), strict=True))
    maxima = {
        unit: series(mw, actual.series["unit_max_mw"][unit], least_mw[unit])
        for unit, mw in forecast.series.get("unit_max_mw", {}).items()
    }
    loss_flow_mw = forecast.loss_flow_mw
    if loss_flow_mw is not None and actual.loss_flow_mw is not None:
        loss_flow_mw = np.concatenate([actual.loss_flow_mw[:until], loss_flow_mw[until:]])
    return replace(
        forecast,
        loss_flow_mw=loss_flow_mw,
        load_mw=series(forecast.load_mw, actual.load_mw),
        available_mw={u: series(mw, actual.available_mw[u]) for u, mw in forecast.available_mw.items()},
        reserve_up_mw=series(forecast.reserve_up_mw, actual.reserve_up_mw),
        reserve_down_mw=series(forecast.reserve_down_mw, actual.reserve_down_mw),
        series={**forecast.series, "unit_max_mw": maxima} if maxima else forecast.series,
    )


def updated(forecast: Floats, seen: Floats) -> Floats:
    """last seen + β · (forecast − its figure for that slot), along the first axis.

    β is the share of the forecast's steps that has come true so far, by least squares. So a load keeps its
    last error, and wind whose forecast has been no guide stays as it is.
    """
    if not len(seen):
        return forecast
    steps, real_steps = np.diff(forecast[: len(seen)], axis=0), np.diff(seen, axis=0)
    squares = (steps**2).sum(axis=0)
    share = np.where(squares > 0, (steps * real_steps).sum(axis=0) / np.where(squares > 0, squares, 1.0), 1.0)
    return seen[-1] + share.clip(0.0, 1.0) * (forecast - forecast[len(seen) - 1])


def _window(day: Study, slots: range, plan: SystemDispatch, leads_on: bool) -> Study:
    """Some slots of the day, from where the system is. If it `leads_on`, then into the plan for the rest."""
    public, hours = day.interconnection, day.interconnection.horizon.slot_hours
    before = plan.state_after(slots.start) if slots.start else None
    last, after = plan.state_after(slots.stop), plan.state_after(slots.stop + 1) if leads_on else None
    regions = {}
    for id, data in day.regions.items():
        # A cyclic store starts, and ends, where the plan has it.
        cyclic = {
            store.name: plan.units[id].stored_mwh[store.name][-1] for store in data.stores if store.cyclic
        }
        edges = first_edge(before.regions[id]) if before else Edges(initial_mwh=cyclic)
        if after:
            edges = replace(
                edges,
                following_mw=after.regions[id].output_mw,
                following_dc_mw=after.regions[id].dc_flow_mw,
                final_mwh=last.regions[id].stored_mwh,
            )
        else:
            edges = replace(
                edges,
                final_mwh={name: mwh * (slots.stop == len(data.load_mw)) for name, mwh in cyclic.items()},
            )
        running = {unit: on[slots.start : slots.stop] for unit, on in plan.running(id).items()}
        part = keeping(cut(data, slots, edges), running, before.regions[id].hours_in_state if before else {})
        part = replace(part, initial_flow_mw=before.tie_flow_mw) if before else part
        regions[id] = replace(
            part, figures={**part.figures, **_budgets_left(data, slots, plan.units[id], hours)}
        )
    part_of_public = horizons.cut(public, slots.start, slots.stop, plan.schedule)
    return replace(
        day,
        regions=regions,
        interconnection=ties_starting_in(part_of_public, before) if before else part_of_public,
    )


def _budgets_left(
    data: RegionData, slots: range, plan: UnitDispatch, hours: float
) -> dict[str, dict[str, float]]:
    """Each of the day's energy budgets, less what the unit gives in the other slots."""
    return {
        quantity: {
            unit: round(mwh - hours * float(np.delete(plan.output_mw[unit], slots).sum()), 6)
            for unit, mwh in by_unit.items()
        }
        for quantity, by_unit in data.figures.items()
        if (QUANTITIES[quantity].of, QUANTITIES[quantity].holds_for) == ("unit", "horizon")
    }


def _with_part(
    day: SystemDispatch, schedule: Schedule, units: Mapping[str, UnitDispatch], first: int
) -> SystemDispatch:
    joined = {id: _units_with_part(own, units[id], first) for id, own in day.units.items()}
    return SystemDispatch(day.study, spliced(day.schedule, schedule, first), joined)


def _units_with_part(day: UnitDispatch, part: UnitDispatch, first: int) -> UnitDispatch:
    """A series that one of them lacks, such as load that is shed, is zero there."""
    end, fields = first + len(part.cost_by_slot), dict[str, Any]()

    def joined(old: list[float] | None, new: list[float] | None) -> list[float]:
        old = old or [0.0] * len(day.cost_by_slot)
        return [*old[:first], *(new or [0.0] * (end - first)), *old[end:]]

    for name, field in UnitDispatch.model_fields.items():
        if field.annotation == BySlot:
            old, new = getattr(day, name), getattr(part, name)
            fields[name] = {key: joined(old.get(key), new.get(key)) for key in old | new}
    fields["off_slots"] = {
        unit: sorted(
            [slot for slot in day.off_slots.get(unit, []) if not first < slot <= end]
            + [first + slot for slot in part.off_slots.get(unit, [])]
        )
        for unit in day.off_slots | part.off_slots
    }
    cost = joined(day.cost_by_slot, part.cost_by_slot)
    return day.model_copy(update=fields | {"cost": sum(cost), "cost_by_slot": cost})
