"""The region's data that follow from its folder and a slice of its day's table. No file is read."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, groupby
from typing import Any

import numpy as np

from tieline.services.inputs.case import Case
from tieline.services.inputs.day.outages import PlannedOutage
from tieline.services.inputs.day.series import Series
from tieline.services.inputs.day.table import REGION, DaySlice, Statement, day_slice, part_of
from tieline.services.inputs.day.window import Edges, joined_store
from tieline.services.inputs.folder import RegionFolder, RegionSettings, checked_data
from tieline.services.inputs.forecast.entries import (
    OUTAGE_ROWS,
    RESERVES,
    SOURCE,
    forecast_entries,
    key_of,
    spelled,
)
from tieline.services.inputs.forecast.equipment import DayEquipment
from tieline.services.inputs.forecast.own_tables import as_first_read
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.inputs.grid.build import UNLIMITED_MW, NamedGrid, build_grid
from tieline.services.inputs.grid.stores import check_stores_and_demands
from tieline.services.model.components import BY_SLOT
from tieline.services.model.data import Outage, RegionData
from tieline.shared.arrays import Mask
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.numbers import truth


def day_data(
    folder: RegionFolder,
    agreed: Interconnection,
    day: DaySlice,
    in_force: Edges | None = None,
    found: Findings | None = None,
) -> RegionData:
    """Raises InputError with every fault. What is `in_force` yields to the table, but not to the folder."""
    found, in_force, region = found or Findings(), in_force or Edges(), folder.data.id
    equipment = DayEquipment(folder, agreed, day, found)
    case, named = equipment.case, replace(folder.network, case=equipment.case)
    day = replace(day, entries=list(spelled(day.entries, folder, named, agreed, found)))
    _set_edges(case, day, in_force)
    check_stores_and_demands(case, found)
    own = {bus.id: region for bus in case.buses if bus.id in folder.network.position}
    network = build_grid(
        case, own, folder.settings, found, [tie.bus_in(region) for tie in agreed.ties_of(region)]
    )

    found.faults += (lacking := list(missing(folder, day)))
    series = _series(day, equipment, network, found)
    series.complete = not lacking
    planned = _merged([*_planned(day), *equipment.outages])
    settings = _settings(folder, day, network, found)
    data = checked_data(network, region, agreed, series, planned, settings, SOURCE, found)

    following_mw = {**in_force.following_mw, **day.merged("following_mw")}
    following_mw = {unit: following_mw[unit] for unit in data.grid.units.name if unit in following_mw}
    next_outages = tuple(_starting_next(planned, network, following_mw, day.horizon))
    data = replace(data, following_mw=following_mw, outages=data.outages + next_outages)
    if folder.uncertainty:  # the margins follow this horizon's topology
        data = folder.uncertainty.applied(data, agreed, found)
        found.raise_faults()
    return data


def forecast_data(
    folder: RegionFolder, horizon: Horizon, forecast: Forecast, agreed: Interconnection | None = None
) -> RegionData:
    """For one forecast alone, over what the folder said when it was read."""
    found, agreed = Findings(), agreed or folder.interconnection.for_horizon(horizon, None)
    entries = list(forecast_entries(forecast, horizon, found))
    said = Statement(source="upload", start=horizon.start, end=horizon.end, entries=entries)
    day = day_slice([as_first_read(folder, horizon), said], horizon)
    return day_data(folder, agreed, day, forecast.in_force, found)


def missing(folder: RegionFolder, day: DaySlice) -> Iterator[str]:
    """What the table has yet to say before the horizon has a forecast."""
    lacking = [entry for entry in day.entries if entry.faults]
    for entry in lacking:
        if day.of(entry.quantity):
            yield f"no file gives the {entry.quantity} for {local(entry.start)}"
        else:
            yield from entry.faults
    horizon, case, nowhere = day.horizon, folder.network.case, np.zeros(day.horizon.slots, bool)

    def gaps(quantity: str, needed: dict[str, Mask], words: str) -> Iterator[str]:
        columns, first = day.merged(quantity), dict[int, list[str]]()
        for name, slots in needed.items():
            if (empty := slots & ~_given(columns.get(name), horizon)).any():
                first.setdefault(int(empty.argmax()) if name in columns else -1, []).append(name)
        source = next((entry.source for entry in day.of(quantity)), SOURCE)
        for slot, names in first.items():
            when = f" for {local(horizon.times()[slot])}" if slot >= 0 else ""
            yield f"{source}: {words}{when}: {listing(names)}"

    if by_bus := day.merged("bus_load"):
        in_use = np.any([_given(column, horizon) for column in by_bus.values()], axis=0)
        loaded = {bus.id: in_use for bus in case.buses if bus.load_mw and bus.id in folder.network.position}
        yield from gaps("bus_load", loaded, "these buses have load in the case, but none is given here")
    if not any(entry.quantity == "available" for entry in lacking):
        running = {unit: ~nowhere for unit in folder.data.grid.units.name if unit in folder.series.available}
        for quantity, is_out in (("units_out", True), ("units.in_service", False)):
            for entry in day.of(quantity):
                for unit in (unit for unit in running if unit in entry.values):
                    if truth(entry.values[unit]) is is_out:
                        running[unit] = running[unit] & ~entry.slots(horizon)
        yield from gaps("available", running, "available_mw: these renewable units are missing")


def _given(column: list[float | None] | None, horizon: Horizon) -> Mask:
    if column is None or None not in column:
        return np.full(horizon.slots, column is not None)
    return np.array([value is not None for value in column])


def _set_edges(case: Case, day: DaySlice, in_force: Edges) -> None:
    """What is in force may name what has since gone out of service, or shrunk."""
    initial_mw = {**in_force.initial_mw, **day.merged("initial_mw")}
    for unit in case.units:
        unit.initial_mw = initial_mw.get(unit.name, unit.initial_mw)
    for edge, flow_mw in (("initial_mw", in_force.initial_dc_mw), ("following_mw", in_force.following_dc_mw)):
        for id in flow_mw.keys() - day.merged(f"dc_lines.{edge}").keys():
            case.set_figure(f"dc_{edge}", id, flow_mw[id])
    given = {key: day.merged(key) for key in ("initial_mwh", "final_mwh")}
    for i, store in enumerate(case.stores):
        levels = {}
        for key, own in given.items():
            if store.name in own:
                levels[key] = own[store.name]
            elif (mwh := getattr(in_force, key).get(store.name)) is not None:
                levels[key] = min(max(mwh, min(store.min_mwh, 0.0)), store.energy_mwh)
        case.stores[i] = store = joined_store(store, levels)
        if store.name in in_force.initial_mwh and not any(store.name in own for own in given.values()):
            # The level that it has come to is a fact, so the target yields.
            gain_mw = store.charge_efficiency * store.charge_mw + store.inflow_mw
            most_mwh = store.initial_mwh + day.horizon.slots * day.horizon.slot_hours * gain_mw
            case.stores[i] = replace(store, final_mwh=min(store.final_mwh, most_mwh))


def _series(day: DaySlice, equipment: DayEquipment, network: NamedGrid, found: Findings) -> Series:
    """A slot that a series leaves out has the equipment's own figure."""
    series, horizon = Series(), day.horizon
    series.source = {entry.quantity: entry.source for entry in day.entries if entry.slot_minutes}
    for quantity in (*BY_SLOT, "available"):
        columns = dict.fromkeys(sorted(equipment.varying.get(quantity, ()))) | day.merged(quantity)
        for name, column in columns.items():
            values, given = np.array(column or [None] * horizon.slots, float), _given(column, horizon)
            if not given.all():
                usual = equipment.usual(
                    "unit_max_mw" if quantity == "available" else quantity, name, series.by_slot
                )
                values = np.where(given, values, usual.clip(-UNLIMITED_MW, UNLIMITED_MW))
                if (unknown := ~given & np.isnan(usual)).any():
                    fault = (
                        f"{key_of(quantity)}: {name} has none for {local(horizon.times()[unknown.argmax()])}"
                    )
                    found.add(
                        SOURCE, [f"{fault}, and no single figure of its own; give it for all of these slots"]
                    )
            series.columns(quantity)[name] = values
            series.source.setdefault(quantity, SOURCE)
    _add_loads(series, day, network)
    return series


def _add_loads(series: Series, day: DaySlice, network: NamedGrid) -> None:
    """With no figure, a slot has the case's load. If any has loads by bus, all are spread over the buses."""
    horizon, region = day.horizon, network.grid.buses.region[0]
    case_mw = {
        bus.id: bus.load_mw for bus in network.case.buses if bus.load_mw and bus.id in network.position
    }
    total, by_bus = day.merged("load").get(REGION), day.merged("bus_load")
    has_total, usual_mw = _given(total, horizon), sum(case_mw.values())
    total_mw = np.where(has_total, np.array(total or np.nan, float), usual_mw)
    has_buses = np.any([_given(column, horizon) for column in (None, *by_bus.values())], axis=0)
    if total and (not by_bus or (has_total & has_buses).any()):  # both at once are a fault
        series.load[region] = total_mw
    for bus in by_bus | case_mw if by_bus else ():
        spread_mw = np.where(has_buses, 0.0, total_mw * case_mw.get(bus, 0.0) / (usual_mw or 1.0))
        given = _given(by_bus.get(bus), horizon)
        series.bus_load[bus] = np.where(given, np.array(by_bus.get(bus, np.nan), float), spread_mw)


def _planned(day: DaySlice) -> Iterator[PlannedOutage]:
    """Each list holds in its own slots. The last one also says what comes after them."""
    lists = [(run, own[0].values[REGION] if own else []) for run, own in day.runs(day.of("outages"))]
    for rows, alike in groupby(lists, lambda pair: pair[1]):
        runs = [run for run, _ in alike]
        part = part_of(day.horizon, range(runs[0].start, runs[-1].stop))
        for outage in OUTAGE_ROWS.validate_python(rows):
            is_last = part.end == day.horizon.end
            if part == day.horizon:
                yield outage
            elif outage.slots(part) or (is_last and outage.start and outage.start >= part.end):
                end = outage.end if is_last else min(outage.end or part.end, part.end)
                yield replace(outage, start=max(outage.start or part.start, part.start), end=end)


def _merged(outages: list[PlannedOutage]) -> list[PlannedOutage]:
    """One that goes on from list to list is one outage, since a unit drops at once only where it starts."""
    merged: list[PlannedOutage] = []
    by_end: dict[PlannedOutage, int] = {}
    for outage in outages:
        if (i := by_end.pop(replace(outage, start=None, end=outage.start), None)) is None or not outage.start:
            i = len(merged)
            merged.append(outage)
        merged[i] = replace(merged[i], end=outage.end)
        by_end[replace(outage, start=None)] = i
    return merged


def _starting_next(
    planned: list[PlannedOutage], network: NamedGrid, units: Collection[str], horizon: Horizon
) -> Iterator[Outage]:
    """A unit that trips just after the last slot need not ramp down for that."""
    slots, names = horizon.slots, network.unit_names()
    longer = horizon.model_copy(update={"slots": slots + 1})
    for outage in planned:
        name = names.find(outage.id) if outage.kind == "unit" else None
        if name and name in units and outage.slots(longer) == range(slots, slots + 1):
            yield Outage("unit", name, slots, slots + 1, outage.limit_mw or None)


def _settings(folder: RegionFolder, day: DaySlice, network: NamedGrid, found: Findings) -> RegionSettings:
    """Every slot's contingencies hold throughout. One of something that is already out of service lapses."""
    own, standing = folder.settings, folder.data.security

    def by_run(quantity: str, usual: Any) -> list[Any]:
        return [entries[0].values[REGION] if entries else usual for _, entries in day.runs(day.of(quantity))]

    branches_out = {branch.id for branch in network.case.branches if not branch.in_service}
    usual = {
        "branches": [id for id in standing.branches if id not in branches_out],
        "units": [name for name in standing.units if name in network.grid.units.name],
    }
    security = {key: list(dict.fromkeys(chain(*by_run(f"security_{key}", usual[key])))) for key in usual}
    reserves = {}
    for quantity in RESERVES:
        key = quantity.removeprefix("reserve_")
        usual_mw = getattr(own.reserves, key)[0]
        reserves[key] = [usual_mw if mw is None else mw for mw in day.merged(quantity).get(REGION, [None])]
    price, *others = by_run("shedding_price_per_mwh", own.shedding_price_per_mwh)
    if any(other != price for other in others):
        found.add(
            "the uploads", ["shedding_price_per_mwh differs; upload one forecast for all of these slots"]
        )
    return own.model_copy(
        update={
            "security": own.security.model_copy(update=security),
            "reserves": own.reserves.model_copy(update=reserves),
            "shedding_price_per_mwh": price,
        }
    )
