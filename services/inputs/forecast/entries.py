"""Turns what is said about a day, as JSON or in tables, into entries of the day's table."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from tieline.services.inputs.day.outages import Equipment, PlannedOutage, read_outages
from tieline.services.inputs.day.series import Series, column_names
from tieline.services.inputs.day.table import FORECASTS, LOADS, REGION, Entry
from tieline.services.inputs.folder import RegionFolder, own_series
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.inputs.grid.build import UNLIMITED_MW, NamedGrid
from tieline.services.inputs.grid.equipment import TABLES, equipment_names
from tieline.services.model.components import BY_SLOT
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names

SOURCE = "forecast"
SERIES = (*FORECASTS, *BY_SLOT)
RESERVES = ("reserve_up_mw", "reserve_down_mw")
SETTINGS = ("security_branches", "security_units", "shedding_price_per_mwh")
OUT = {"units_out": "unit", "branches_out": "branch", "dc_lines_out": "dc"}
EDGES = {"initial_mw": "unit", "following_mw": "unit", "initial_mwh": "store", "final_mwh": "store"}
OUTAGE_ROWS = TypeAdapter(list[PlannedOutage])
_KEYS = {"load": "load_mw", "bus_load": "bus_load_mw", "available": "available_mw", "unit_on": "commitment"}


def key_of(quantity: str) -> str:
    """As a `Forecast` has it."""
    return _KEYS.get(quantity, f"series.{quantity}" if quantity in BY_SLOT else quantity)


def constant(quantity: str, horizon: Horizon, values: Mapping[str, Any], source: str = SOURCE) -> Entry:
    return Entry(quantity=quantity, start=horizon.start, end=horizon.end, values=dict(values), source=source)


def series_entry(
    quantity: str, horizon: Horizon, columns: Mapping[str, Floats | Sequence[float]], source: str = SOURCE
) -> Entry:
    """It replaces its quantity. JSON has no infinity."""
    values = {name: np.clip(column, -UNLIMITED_MW, UNLIMITED_MW).tolist() for name, column in columns.items()}
    return constant(quantity, horizon, values, source).model_copy(
        update={"slot_minutes": horizon.slot_minutes, "replaces": True}
    )


def outage_entry(outages: Iterable[PlannedOutage], start: datetime, end: datetime) -> Entry:
    """A list is one figure, so a newer one calls off what it lacks."""
    rows = OUTAGE_ROWS.dump_python([o for o in outages if not o.end or o.end >= start], mode="json")
    return Entry(quantity="outages", start=start, end=end, values={REGION: rows}, replaces=True)


def cell_entries(
    table: str, rows: Iterable[tuple[str, Mapping[str, Any]]], horizon: Horizon, source: str
) -> Iterator[Entry]:
    """One a column. That for an edge of the horizon is the quantity that says so by itself."""
    layout, columns = TABLES[table].layout, dict[str, dict[str, Any]]()
    for name, cells in rows:
        for heading, cell in cells.items():
            if (column := layout.key(heading)) != layout.required[0]:
                column = column if layout.content(column) else heading
                quantity = column if EDGES.get(column) == TABLES[table].of else f"{table}.{column}"
                finite = min(max(cell, -UNLIMITED_MW), UNLIMITED_MW) if isinstance(cell, float) else cell
                columns.setdefault(quantity, {})[name] = finite
    return (constant(quantity, horizon, values, source) for quantity, values in columns.items())


def forecast_entries(forecast: Forecast, horizon: Horizon, found: Findings) -> Iterator[Entry]:
    """With the names as they are typed."""
    series: dict[str, Mapping[str, Sequence[float]]] = {
        "load": {} if forecast.load_mw is None else {REGION: forecast.load_mw},
        "bus_load": forecast.bus_load_mw,
        "available": forecast.available_mw,
    }
    for quantity in RESERVES:
        if amounts := getattr(forecast, quantity):
            series[quantity] = {REGION: amounts * horizon.slots if len(amounts) == 1 else amounts}
    series = {quantity: columns for quantity, columns in series.items() if columns} | forecast.series
    if forecast.commitment is not None:
        if "unit_on" in series:
            found.add(SOURCE, ["give commitment or series.unit_on, not both"])
        series["unit_on"] = forecast.commitment
    for quantity, columns in series.items():
        of = {"available": "unit", "bus_load": "bus"}.get(quantity, quantity.partition("_")[0])
        short = {name: len(values) for name, values in columns.items() if len(values) != horizon.slots}
        for name, count in short.items():
            whose = f"{of} {name}" if name else "it"
            found.add(SOURCE, [f"{key_of(quantity)}: {whose} has {count} values for {horizon.slots} slots"])
        source = f"{SOURCE}: commitment" if quantity == "unit_on" else SOURCE
        yield series_entry(
            quantity, horizon, {**columns, **dict.fromkeys(short, [np.nan] * horizon.slots)}, source
        )
    if forecast.outages is not None:
        listed = enumerate(forecast.outages, 1)
        outages = (PlannedOutage(**dict(outage), where=f"{SOURCE}: outages[{n}]") for n, outage in listed)
        yield outage_entry(outages, horizon.start, horizon.end)
    for table in TABLES:
        yield from cell_entries(table, getattr(forecast, table).items(), horizon, f"{SOURCE}: {table}")
    constants = {key: getattr(forecast, key) for key in EDGES}
    constants |= {key: dict.fromkeys(getattr(forecast, key), True) for key in OUT}
    constants |= {key: {REGION: value} for key in SETTINGS if (value := getattr(forecast, key)) is not None}
    yield from (constant(quantity, horizon, values) for quantity, values in constants.items() if values)


def table_entries(
    files: Mapping[str, list[str]],
    path: Path,
    folder: RegionFolder,
    network: NamedGrid,
    agreed: Interconnection,
    found: Findings,
) -> Iterator[Entry]:
    """Of the series and the outages in `files`, which the case's own series complete."""
    horizon, region = agreed.horizon, folder.data.id
    kinds = [kind for kind in SERIES if kind in files or (kind in LOADS and files.keys() & LOADS)]
    settings = folder.settings.with_profile_files(files)
    series = own_series(path, settings, network, agreed, region, found, set(SERIES) - set(kinds))
    if "load" in series.source and series.complete and region not in series.load and not series.bus_load:
        found.add(series.source["load"], [f"there is no column for region {region}"])
    yield from series_entries(series, kinds, horizon, folder)
    if "outages" in files:
        outages = read_outages(path, files["outages"], Equipment.of(network, agreed.ties), settings, found)
        yield outage_entry(outages, horizon.start, horizon.end)


def series_entries(
    series: Series, kinds: Collection[str], horizon: Horizon, folder: RegionFolder
) -> Iterator[Entry]:
    for kind in kinds:
        columns = own_columns(kind, series.columns(kind), folder)
        yield series_entry(kind, horizon, columns, series.source.get(kind, SOURCE))


def own_columns(kind: str, columns: Mapping[str, Floats], folder: RegionFolder) -> dict[str, Floats]:
    """A table may also have columns for the neighbours."""
    network = folder.network
    if kind == "load":
        return {REGION: columns[folder.data.id]} if folder.data.id in columns else {}
    if kind == "bus_load":
        dead = {bus.id for bus in network.case.buses if not bus.in_service}  # a load there is a fault
        return {
            bus: mw for bus, mw in columns.items() if bus in network.position or (bus in dead and mw.any())
        }
    foreign = {unit.name for unit in network.case.units if unit.bus not in network.position}
    is_of_units = kind == "available" or BY_SLOT[kind].of == "unit"
    return {name: values for name, values in columns.items() if not (is_of_units and name in foreign)}


def spelled(
    entries: Iterable[Entry],
    folder: RegionFolder,
    network: NamedGrid,
    agreed: Interconnection,
    found: Findings,
) -> Iterator[Entry]:
    """With each name as the grid spells it, so that a newer figure finds the older one."""
    case, position = network.case, folder.network.position
    own = replace(
        case,
        units=[unit for unit in case.units if unit.bus in position],
        stores=[store for store in case.stores if store.bus in position],
    )
    for entry in entries:
        quantity, table = entry.quantity, TABLES.get(entry.quantity.partition(".")[0])
        if REGION in entry.values or not entry.values or quantity in ("branches_out", "dc_lines_out"):
            yield entry
            continue
        if table:
            names = equipment_names(case, table.of)
        elif of := (EDGES | OUT).get(quantity):
            names = equipment_names(own, of)
        else:
            regions, ties = Names("region", []), agreed.ties_of(folder.data.id)
            names = column_names(quantity, folder.settings, replace(network, case=own), regions, ties)
        meant = {typed: names.find(typed) or (typed if table else None) for typed in entry.values}
        values = {name: entry.values[typed] for typed, name in meant.items() if name}
        faults = [names.unknown(typed) for typed, name in meant.items() if not name]
        if len(values) + len(faults) < len(meant) and quantity not in OUT:
            faults.append(f"a {names.kind} is given twice, in two spellings")
        if quantity == "bus_load" and (foreign := [bus for bus in values if bus not in position]):
            faults.append(f"these buses are not the region's, or not in service: {listing(foreign)}")
        found.add(
            entry.source.removesuffix(": commitment"), (f"{key_of(quantity)}: {fault}" for fault in faults)
        )
        yield entry.model_copy(update={"values": values})
