"""PyPSA's storage units and stores."""

import math
from dataclasses import replace

import numpy as np

from tieline.services.inputs.formats.equivalents import add_metered_store
from tieline.services.inputs.formats.pypsa.components import Component, Target, varies
from tieline.services.model.grid import Store
from tieline.shared.arrays import Floats

_CYCLIC = "it then starts at its initial level, and ends with at least that"
_FREE = "the dispatch then chooses it"


def read_stores(target: Target, stores: list[Component]) -> None:
    """Of both kinds. Their powers and energies count `sign` times at the bus."""
    for store in stores:
        if store.static["sign"] <= 0:
            raise target.error(f"{store} has a sign of {store.static['sign']:g}; it must be above zero")
        (_read_store if store.kind == "Store" else _read_storage_unit)(target, store)


def _read_storage_unit(target: Target, unit: Component) -> None:
    name, static, sign = unit.name, unit.static, unit.static["sign"]
    size_mw = sign * static["p_nom"]
    charge_mw, discharge_mw = 0.0 - unit.scaled("p_min_pu", size_mw), unit.scaled("p_max_pu", size_mw)
    charge_efficiency = target.constant(unit, "efficiency_store")
    if not charge_efficiency and not charge_mw.any():  # as reservoirs are often written
        charge_efficiency = 1.0
    cost, spill_cost, inflow_mw = (
        unit["marginal_cost"] / sign,
        unit["spill_cost"] / sign,
        sign * unit["inflow"],
    )
    store = Store(
        name,
        target.bus(unit).id,
        *_powers_mw(target, unit, charge_mw, discharge_mw),
        energy_mwh=size_mw * static["max_hours"] if size_mw and static["max_hours"] else 0.0,
        initial_mwh=sign * static["state_of_charge_initial"],
        charge_efficiency=charge_efficiency,
        discharge_efficiency=target.constant(unit, "efficiency_dispatch"),
        cost_per_mwh=target.by_slot("store_cost_per_mwh", name, cost, cost.mean()),
        inflow_mw=target.by_slot("store_inflow_mw", name, inflow_mw, inflow_mw.mean()),
        spill_cost_per_mwh=target.by_slot("store_spill_cost_per_mwh", name, spill_cost, spill_cost.mean()),
    )
    range_mwh = np.zeros(unit.slots), np.full(unit.slots, store.energy_mwh)
    levels = sign * unit["state_of_charge_set"]
    target.case.stores.append(_with_levels(target, unit, store, range_mwh, levels, "cyclic_state_of_charge"))


def _read_store(target: Target, item: Component) -> None:
    """It has no limit on its power, so it gets that which fills it in one slot."""
    static, sign, bus = item.static, item.static["sign"], target.bus(item)
    low_mwh, high_mwh = (sign * item.scaled(share, static["e_nom"]) for share in ("e_min_pu", "e_max_pu"))
    what = f"the time series of e_min_pu or e_max_pu of {item}"
    if (varies(high_mwh) or varies(low_mwh)) and not target.holds(
        "level_series", what, "the widest range then holds"
    ):
        low_mwh[:-1], high_mwh[:] = low_mwh.min(), high_mwh.max()
    initial_mwh = (
        0.0 if static["e_cyclic"] and "cyclic_storage" not in target.leave_out else sign * static["e_initial"]
    )
    least_mwh, most_mwh = float(low_mwh.min()), max(float(high_mwh.max()), initial_mwh)
    power_mw = np.full(
        item.slots, (most_mwh - min(least_mwh, initial_mwh)) * 60 / target.snapshots.slot_minutes
    )
    store = Store(
        item.name,
        bus.id,
        *_powers_mw(target, item, power_mw, power_mw),
        most_mwh,
        initial_mwh,
        min_mwh=least_mwh,
    )
    store = _with_levels(target, item, store, (low_mwh, high_mwh), sign * item["e_set"], "e_cyclic")
    add_metered_store(target.case, store, bus, target.constant(item, "marginal_cost") / sign)


def _powers_mw(
    target: Target, item: Component, charge_mw: Floats, discharge_mw: Floats
) -> tuple[float, float]:
    """The store's own limits each way. Where its power is set, it has that for its least and its most."""
    net_mw, usual_mw = item.static["sign"] * item["p_set"], []
    for way, most_mw, set_mw, attribute in (
        ("charge", charge_mw, np.maximum(-net_mw, 0.0), "p_store_set"),
        ("discharge", discharge_mw, np.maximum(net_mw, 0.0), "p_dispatch_set"),
    ):
        if attribute in item.static:
            set_mw = np.where(np.isnan(item[attribute]), set_mw, item.static["sign"] * item[attribute])
        if (set_mw > most_mw + 1e-6).any():
            raise target.error(f"{item} is set to {way} {np.nanmax(set_mw):g} MW, which is more than it can")
        usual_mw.append(target.by_slot(f"store_{way}_mw", item.name, most_mw, most_mw.max()))
        target.series(f"store_{way}_mw", item.name, np.fmin(set_mw, most_mw), usual_mw[-1])
        target.series(f"store_min_{way}_mw", item.name, np.nan_to_num(set_mw), 0.0)
    return usual_mw[0], usual_mw[1]


def _with_levels(
    target: Target,
    item: Component,
    store: Store,
    range_mwh: tuple[Floats, Floats],
    set_mwh: Floats,
    cyclic: str,
) -> Store:
    """With its limits and set levels by slot, and what depends on its level."""
    name, hours = store.name, target.snapshots.slot_minutes / 60
    what = f"the set level of {item} before the last snapshot"
    if not np.isnan(set_mwh[:-1]).all() and not target.holds("set_points", what, _FREE):
        set_mwh[:-1] = math.nan
    low_mwh, high_mwh = np.fmax(range_mwh[0], set_mwh), np.fmin(range_mwh[1], set_mwh)
    target.series("store_min_mwh", name, low_mwh, store.min_mwh)
    target.series("store_max_mwh", name, high_mwh, store.energy_mwh)
    price = item["marginal_cost_storage"] / item.static["sign"]
    store = replace(
        store,
        loss_per_hour=target.constant(item, "standing_loss"),
        holding_cost_per_mwh=target.by_slot("store_holding_cost_per_mwh", name, price, price.mean()),
    )
    if item.static[cyclic]:
        if target.holds("cyclic_storage", f"{cyclic} of {item}", _CYCLIC):
            return replace(store, initial_mwh=0.0, cyclic=True)
        store = replace(store, final_mwh=store.initial_mwh)
    if store.loss_per_hour and store.initial_mwh > 0:  # PyPSA loses nothing of the initial level
        inflow_mw = item.static["sign"] * item["inflow"] if "inflow" in item.static else np.zeros(item.slots)
        inflow_mw[0] += store.initial_mwh * (1 - (1 - store.loss_per_hour) ** hours) / hours
        target.series("store_inflow_mw", name, inflow_mw, store.inflow_mw)
    return store
