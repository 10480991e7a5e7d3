"""Stores and demands: their tables, and the checks on each one's own figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, fields, replace
from typing import Any

import numpy as np

from tieline.services.inputs.case import Case
from tieline.services.model.grid import Demand, Store
from tieline.shared.arrays import Floats
from tieline.shared.files import did_you_mean
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names, ids_by_name
from tieline.shared.tables.records import Layout, Record
from tieline.shared.tolerances import BROKEN_MW
from tieline.shared.wording import slot_ranges

STORAGE = Layout(
    {
        "name": "text",
        "bus": "text",
        "charge_mw": "limit",
        "discharge_mw": "limit",
        "energy_mwh": "limit",
        "initial_mwh": "number",
        "final_mwh": "number",
        "charge_efficiency": "share",
        "discharge_efficiency": "share",
        "cost_per_mwh": "number",
        "inflow_mw": "number",
        "holds_reserve": "flag",
        "helps_after_contingency": "flag",
        "sustain_minutes": "number",
        "min_mwh": "limit",
        "loss_per_hour": "share",
        "spill_cost_per_mwh": "number",
        "holding_cost_per_mwh": "number",
        "cyclic": "flag",
        "in_service": "flag",
    },
    required=("name",),
    aliases={"store": "name", "standing_loss": "loss_per_hour", "status": "in_service"},
)
DEMANDS = Layout(
    {
        "name": "text",
        "bus": "text",
        "min_mw": "number",
        "max_mw": "number",
        "value_per_mwh": "number",
        "in_service": "flag",
    },
    required=("name",),
    aliases={"demand": "name", "status": "in_service"},
)
_NO_LIMIT = dict.fromkeys(("charge_mw", "discharge_mw", "energy_mwh"), math.inf) | {"min_mwh": -math.inf}


def store_faults(store: Store) -> Iterator[str]:
    if broken := [
        key
        for key, value in vars(store).items()
        if isinstance(value, float) and not math.isfinite(value) and value != _NO_LIMIT.get(key)
    ]:
        yield f"{listing(broken)} must be finite"
        return
    levels = ("energy_mwh", "initial_mwh", "final_mwh") if store.min_mwh >= 0 else ()
    for key in ("charge_mw", "discharge_mw", *levels, "inflow_mw"):
        if getattr(store, key) < 0:
            yield f"{key} must not be negative, but is {getattr(store, key):g}"
    for key in ("initial_mwh", "final_mwh", "min_mwh"):
        if getattr(store, key) > store.energy_mwh >= 0:
            yield f"{key} of {getattr(store, key):g} exceeds its energy_mwh of {store.energy_mwh:g}"
    if not 0 <= store.loss_per_hour <= 1:
        yield f"loss_per_hour must be a share from 0 to 1, such as 0.002 or 0.2%, not {store.loss_per_hour:g}"
    for key in ("charge_efficiency", "discharge_efficiency"):
        if not 0 < getattr(store, key) <= 1:
            yield f"{key} must be above 0 and at most 1, such as 0.92 or 92%, not {getattr(store, key):g}"
    if store.sustain_minutes <= 0:
        yield "sustain_minutes must be above 0"


def final_level_faults(
    store: Store, series: Mapping[str, Mapping[str, Floats]], horizon: Horizon
) -> Iterator[str]:
    """Whether charging in every slot would do. What the grid can spare for that is the model's to say."""
    if store.cyclic or not store.final_mwh or any(store_faults(store)):
        return
    charge_mw = series.get("store_charge_mw", {}).get(store.name, store.charge_mw)
    inflow_mw = series.get("store_inflow_mw", {}).get(store.name, store.inflow_mw)
    gain_mw = np.broadcast_to(store.charge_efficiency * charge_mw + inflow_mw, horizon.slots)
    most_mwh = store.initial_mwh + horizon.slot_hours * gain_mw.sum()
    if store.final_mwh > most_mwh + BROKEN_MW:
        yield (
            f"store {store.name}: its final_mwh of {store.final_mwh:g} cannot be reached: from "
            f"{store.initial_mwh:g} MWh, charging in full with all inflow gives {most_mwh:g} MWh "
            f"by the end of {slot_ranges([horizon.slots - 1], horizon)}"
        )


def demand_faults(demand: Demand) -> Iterator[str]:
    if not math.isfinite(demand.min_mw + demand.max_mw + demand.value_per_mwh):
        yield "its limits and its value must be finite"
    elif demand.max_mw < demand.min_mw:
        yield f"its max_mw of {demand.max_mw:g} is below its min_mw of {demand.min_mw:g}"


def check_stores_and_demands(case: Case, found: Findings) -> None:
    buses = {bus.id for bus in case.buses}
    checked: list[tuple[Store | Demand, Iterator[str]]] = [
        *((store, store_faults(store)) for store in case.stores),
        *((demand, demand_faults(demand)) for demand in case.demands),
    ]
    for item, own_faults in checked:
        causes = list(own_faults)
        if item.bus not in buses:
            causes.append(f"the case has no bus {item.bus}")
        found.add(
            case.origins.get(item.name, case.source),
            (f"{type(item).__name__.lower()} {item.name}: {cause}" for cause in causes),
        )


def apply_stores(case: Case, source: str, rows: Sequence[Record], found: Findings) -> None:
    _apply(Store, case.stores, case, source, rows, found)


def apply_demands(case: Case, source: str, rows: Sequence[Record], found: Findings) -> None:
    _apply(Demand, case.demands, case, source, rows, found)


def _apply(
    kind: type, equipment: list[Any], case: Case, source: str, rows: Sequence[Record], found: Findings
) -> None:
    """A row adds one, or changes the one of that name."""
    word, held = kind.__name__.lower(), {item.name: item for item in equipment}
    known, buses = Names(word, held), Names("bus", (bus.id for bus in case.buses), ids_by_name(case.buses))
    taken = {name: other for name, other in _dispatched(case) if other != word}
    dead = {bus.id for bus in case.buses if not bus.in_service}
    needed = [field.name for field in fields(kind) if field.default is MISSING]
    seen: dict[str, Record] = {}
    faults = []
    for record in rows:
        values = dict(record.values)
        typed = values.get("name", "")
        name = values["name"] = known.find(typed) or typed.removeprefix("'")
        bus = buses.find(values["bus"]) if "bus" in values else ""
        in_service, cause = values.pop("in_service", True), ""
        if not 0 < len(name) <= 200:
            cause = "its name must have 1 to 200 characters"
        elif name in seen:
            cause = f"it {record.repeats(seen[name])}"
        elif name in taken:
            cause = f"a {taken[name]} has that name too, and they share a dispatch table"
        elif bus is None:
            cause = buses.unknown(values["bus"])
        elif name not in held and (missing := [key for key in needed if key not in values]):
            hint = did_you_mean(name, held) if "bus" in missing else ""
            if record.readable:
                cause = f"no {word} has that name yet, and a new one needs {listing(missing)}{hint}"
        elif not in_service:
            held.pop(name, None)
            case.idle.add(name)
        elif bus in dead:
            cause = f"bus {bus} is out of service"
        else:
            values |= {"bus": bus} if bus else {}
            held[name] = replace(held[name], **values) if name in held else kind(**values)
            case.origins[name] = record.place(source)
        seen.setdefault(name, record)
        if cause:
            faults.append(f"{record.prefix}{word} {name}: {cause}")
    found.add(source, faults)
    equipment[:] = held.values()


def _dispatched(case: Case) -> Iterator[tuple[str, str]]:
    yield from ((unit.name, "unit") for unit in case.units if unit.in_service)
    yield from ((store.name, "store") for store in case.stores)
    yield from ((demand.name, "demand") for demand in case.demands)


def tell_apart(case: Case, found: Findings) -> None:
    """A case may name each kind on its own, but units, stores and demands share a dispatch table."""
    taken, renamed = {unit.name for unit in case.units}, []
    series = case.snapshots.series if case.snapshots else {}
    kinds: dict[str, list[Any]] = {"store": case.stores, "demand": case.demands}
    for word, equipment in kinds.items():
        names = {item.name for item in equipment}
        for i, item in enumerate(equipment):
            name = item.name
            if name in taken:
                name = f"{name} ({word})"
                while name in taken or name in names:
                    name += "#"
                equipment[i] = replace(item, name=name)
                renamed.append(name)
                if sum(other.name == item.name for other in equipment) == 0:
                    for quantity, columns in series.items():
                        if quantity.startswith(word) and item.name in columns:
                            columns[name] = columns.pop(item.name)
            taken.add(name)
    if renamed:
        found.notes.append(f"{case.source}: since their names are taken, these are called {listing(renamed)}")
