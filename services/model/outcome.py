"""Gives an operation's controls the names of the equipment that they belong to."""

from collections.abc import Sequence

import numpy as np

from tieline.services.model.components import dc_lines, demand, phase_shifters, stores, units
from tieline.services.model.dispatcher import Operation
from tieline.services.model.limits import Headroom
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.services.model.switching import hours_at_start, is_committable, switches
from tieline.services.unit_dispatch import IN_LOAD, SURPLUS, TOTAL, BySlot, PlannedOutage, UnitDispatch
from tieline.shared.arrays import Floats, Mask
from tieline.shared.tolerances import TOLERANCE_MW

SHORT_MW = 0.01  # less is what the tolerances of a schedule leave


def unit_dispatch(model: RegionModel, operation: Operation) -> UnitDispatch:
    data, control_mw = model.data, operation.dispatch.control_mw

    def named(name: str, by_control: Floats = control_mw) -> BySlot:
        return _named(model.declared[name].of, by_control[:, model.columns[name]])

    store_names, up_mw, down_mw = model.declared[stores.CHARGE].of, *_held_mw(model, control_mw)
    charge_mw, discharge_mw = (
        control_mw[:, model.columns[name]] for name in (stores.CHARGE, stores.DISCHARGE)
    )
    energy = stores.stored_energy(model)
    # A store with no losses may do both to no effect.
    is_lossy = [store.charge_efficiency * store.discharge_efficiency < 1 for store in data.stores]
    cost = (operation.cost_per_hour - model.shortfall_cost_per_hour(control_mw)) * model.slot_hours
    short_mw = {need: np.abs(control_mw[:, model.columns[need]]).sum(axis=1) for need in data.shortfall_mw}
    starts = switches(data).starts
    interface_mw, binding = _shown_limits(model, control_mw)
    return UnitDispatch(
        output_mw=named(units.OUTPUT) | _named(store_names, discharge_mw - charge_mw),
        reserve_up_mw=named(units.OUTPUT, up_mw) | named(stores.STANDBY_UP, up_mw),
        reserve_down_mw=named(units.OUTPUT, down_mw) | named(stores.STANDBY_DOWN, down_mw),
        cost=float(cost.sum()),
        cost_by_slot=cost.tolist(),
        stored_mwh=_named(
            store_names, energy.values(control_mw).clip(energy.low.min(axis=0).clip(max=0.0), energy.high)
        ),
        charged_while_discharging_mw=_if_any(
            _named(store_names, np.minimum(charge_mw, discharge_mw) * is_lossy)
        ),
        consumption_mw=named(demand.CONSUMPTION),
        shed_mw=_if_any(named(demand.SHEDDING)),
        short_mw=_if_any({need: (mw * (mw > SHORT_MW)).tolist() for need, mw in short_mw.items()}),
        losses_mw=_losses_mw(model, control_mw),
        dc_flow_mw=named(dc_lines.DC_FLOW),
        shift_deg=_named(
            model.declared[phase_shifters.SHIFT].of, phase_shifters.shift_deg(model, control_mw)
        ),
        off_slots=_slots_where(data.grid.units.name, ~units.is_on(data)),
        starts={
            data.grid.units.name[unit]: (np.flatnonzero(starts[:, unit]) + 1).tolist()
            for unit in np.flatnonzero(is_committable(data))
        },
        initial_hours=hours_at_start(data),
        outages=[
            PlannedOutage(kind=each.kind, id=each.id, slots=slots, limit_mw=each.limit_mw)
            for each in data.outages
            if (slots := list(range(each.first_slot + 1, min(each.end_slot, model.slots) + 1)))
        ],
        interface_mw=interface_mw,
        binding_interfaces=binding,
    )


def _losses_mw(model: RegionModel, control_mw: Floats) -> BySlot:
    if (losses := model.losses) is None:
        return {}
    flow_mw = model.line_flow_mw(control_mw)
    parts = {
        TOTAL: losses.total_mw(flow_mw),
        IN_LOAD: losses.included_mw * model.data.load_includes_losses,
        SURPLUS: losses.surplus_mw(control_mw, flow_mw, slice(None)),
    }
    return {part: (mw.sum(axis=1) + 0.0).tolist() for part, mw in parts.items()}


def _held_mw(model: RegionModel, control_mw: Floats) -> tuple[Floats, Floats]:
    """Up, then down."""
    up_mw, down_mw = np.zeros(control_mw.shape), np.zeros(control_mw.shape)
    for limits in model.limits:
        if isinstance(limits, Headroom):
            slots, held_mw = limits.period.slots, up_mw if limits.sign > 0 else down_mw
            held_mw[np.ix_(slots, limits.recourse.controls)] = limits.held_mw(control_mw[slots], slots)
    return up_mw, down_mw


def _shown_limits(model: RegionModel, control_mw: Floats) -> tuple[BySlot, dict[str, list[int]]]:
    names = list(dict.fromkeys(name for limits in model.limits for name in limits.shown_as))
    value_mw, binds = np.zeros((model.slots, len(names))), np.zeros((model.slots, len(names)), bool)
    for limits in model.limits:
        if limits.shown_as:
            slots = limits.period.slots
            which = np.ix_(slots, np.array([names.index(name) for name in limits.shown_as]))
            value_mw[which] = limits.values(Points(limits.period, control_mw[slots], slots))
            binds[which] = limits.excess(value_mw[which], slots) > -TOLERANCE_MW
    return _named(names, value_mw), _slots_where(names, binds)


def _named(names: Sequence[str], by_slot: Floats) -> BySlot:
    return dict(zip(names, (by_slot.T + 0.0).tolist(), strict=True))


def _if_any(by_name: BySlot) -> BySlot:
    return {name: mw for name, mw in by_name.items() if max(mw) > TOLERANCE_MW}


def _slots_where(names: Sequence[str], holds: Mask) -> dict[str, list[int]]:
    return {
        name: (np.flatnonzero(each) + 1).tolist()
        for name, each in zip(names, holds.T, strict=True)
        if each.any()
    }
