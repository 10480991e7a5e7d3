"""PyPSA's storage units and stores."""

import math

import numpy as np

from tieline.services.inputs.formats.pypsa.components import Component, Target, varies
from tieline.services.inputs.formats.stand_ins import add_metered_store
from tieline.services.model.grid import Store
from tieline.shared.arrays import Floats
from tieline.shared.tables.findings import listing

_CYCLIC = "it then starts at its initial level, and ends with at least that"
_FREE = "the dispatch then chooses it"


def read_stores(target: Target, stores: list[Component]) -> None:
    """Of both kinds. Their powers and energies count `sign` times at the bus."""
    for store in stores:
        if store.static["sign"] <= 0:
            raise target.error(f"{store} has a sign of {store.static['sign']:g}; it must be above zero")
        (_read_store if store.kind == "Store" else _read_storage_unit)(target, store)
    if ending := [store.name for store in stores if not math.isnan(_set_levels(store)[-1])]:
        target.case.notes.append(f"these stores end with their set level or more: {listing(ending)}")


def _set_levels(store: Component) -> Floats:
    return store["e_set" if store.kind == "Store" else "state_of_charge_set"]


def _final_level(target: Target, store: Component, cyclic: str, initial: float) -> float:
    """In the store's own unit."""
    levels = _set_levels(store)
    if not np.isnan(levels[:-1]).all():
        target.refuse("set_points", f"the set level of {store} before the last snapshot", _FREE)
    if store.static[cyclic]:
        target.refuse("cyclic_storage", f"{cyclic} of {store}, which leaves its first level open", _CYCLIC)
    return float(np.nan_to_num(levels[-1], nan=initial if store.static[cyclic] else 0.0))


def _read_storage_unit(target: Target, unit: Component) -> None:
    name, static, sign = unit.name, unit.static, unit.static["sign"]
    size_mw = sign * static["p_nom"]
    charge_mw, discharge_mw = 0.0 - unit.scaled("p_min_pu", size_mw), unit.scaled("p_max_pu", size_mw)
    charge_efficiency = target.constant(unit, "efficiency_store")
    if not charge_efficiency and not charge_mw.any():  # as reservoirs are often written
        charge_efficiency = 1.0
    cost, inflow_mw = unit["marginal_cost"] / sign, sign * unit["inflow"]
    initial = static["state_of_charge_initial"]
    target.case.stores.append(
        Store(
            name,
            target.bus(unit).id,
            target.by_slot("store_charge_mw", name, charge_mw, charge_mw.max()),
            target.by_slot("store_discharge_mw", name, discharge_mw, discharge_mw.max()),
            size_mw * static["max_hours"],
            sign * initial,
            sign * _final_level(target, unit, "cyclic_state_of_charge", initial),
            charge_efficiency,
            target.constant(unit, "efficiency_dispatch"),
            target.by_slot("store_cost_per_mwh", name, cost, cost.mean()),
            target.by_slot("store_inflow_mw", name, inflow_mw, inflow_mw.mean()),
        )
    )


def _read_store(target: Target, store: Component) -> None:
    """It has no limit on its power, so it gets that which fills it in one slot."""
    static, sign = store.static, store.static["sign"]
    low, high = (store.scaled(share, static["e_nom"]) for share in ("e_min_pu", "e_max_pu"))
    if varies(high) or (store.slots > 1 and varies(low[:-1])) or low[-1] < low[0]:
        what = f"the time series of e_min_pu or e_max_pu of {store}"
        target.refuse("level_series", what, "the widest range then holds")
    floor, initial = float(low.min()), static["e_initial"]
    final = max(_final_level(target, store, "e_cyclic", initial), low[-1])
    if initial < floor and not static["e_cyclic"]:
        raise target.error(f"{store} starts with {initial:g}, below the {floor:g} that e_min_pu asks for")
    if not math.isfinite(energy_mwh := sign * (float(high.max()) - floor)):
        raise target.error(f"{store} has no finite e_nom; give it one that it cannot reach")
    if floor:
        target.case.notes.append(f"the level of {store} is counted from its minimum of {sign * floor:g} MWh")
    power_mw = energy_mwh * 60 / target.snapshots.slot_minutes
    levels_mwh = (sign * max(0.0, float(level) - floor) for level in (initial, final))
    bus = target.bus(store)
    add_metered_store(
        target.case,
        Store(store.name, bus.id, power_mw, power_mw, energy_mwh, *levels_mwh),
        bus,
        target.constant(store, "marginal_cost") / sign,
    )
