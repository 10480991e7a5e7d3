"""Reads an upload's tables, and those of the folder that it leaves standing, into its forecast."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tieline.services.inputs.day.outages import Equipment, read_outages
from tieline.services.inputs.day.series import Series
from tieline.services.inputs.folder import RegionFolder, RegionSettings, own_series
from tieline.services.inputs.forecast.apply import ForecastDay
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.inputs.grid.build import UNLIMITED_MW
from tieline.services.inputs.grid.equipment import TABLES
from tieline.services.inputs.settings import SeriesSettings
from tieline.services.model.components import BY_SLOT
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.files import validated
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names
from tieline.shared.tables.records import Records, as_records, read_records
from tieline.shared.tables.sheet import Sheet

# The columns that belong to an edge of the horizon, and lapse when that moves.
_EDGE_COLUMNS = {"units": ("initial_mw",), "storage": ("initial_mwh", "final_mwh")}


def completed(
    forecast: Forecast,
    files: Mapping[str, list[str]],
    folder: RegionFolder,
    path: Path,
    earlier: Forecast | None = None,
) -> Forecast:
    """One that needs no file, for the horizon of `folder.interconnection`. Raises InputError.

    `files` has the uploaded tables by kind. Series and outages that are given replace the folder's of that
    kind, which are otherwise read afresh from `path`. Tables of equipment change the folder's cell by cell.
    An `earlier` complete forecast for the same horizon stands in for the folder.
    """
    found, region = Findings(), folder.data.id
    if both := [kind for kind in files if kind in _kinds_given(forecast)]:
        raise InputError(f"give a forecast either as series or as a table, not as both: {', '.join(both)}")
    uploaded = files.keys() | ({"load", "bus_load"} if files.keys() & {"load", "bus_load"} else set())
    tables = []
    if earlier:
        forecast = _on_top_of(earlier, forecast, uploaded | _kinds_given(forecast))
        tables = list(_equipment_tables(earlier, found))
    typed = _kinds_given(forecast)
    replaced = typed | uploaded
    settings = _with_files(folder.settings, {kind: files.get(kind, []) for kind in replaced})

    day = ForecastDay(folder, folder.interconnection.horizon, found)
    for kind, table in TABLES.items():
        for file in files.get(kind, []):
            with found.gathering():
                tables.append((kind, read_records(path, file, table.layout, settings, found)))
    day.change_equipment(forecast, tables)
    network = replace(day.network, case=replace(day.case, source=folder.network.case.source))
    series = own_series(path, settings, network, day.agreed, region, found, typed)
    if "load" in series.source and series.complete and region not in series.load and not series.bus_load:
        found.add(series.source["load"], [f"there is no column for region {region}"])
    series = day.series(forecast, series)
    planned = read_outages(path, settings.outages, Equipment.of(network, day.agreed.ties), settings, found)
    planned += day.planned(forecast) if forecast.outages is not None else []
    day.data(forecast, series, planned)

    content = forecast.model_dump() | _series_fields(series, day, folder)
    if settings.outages:
        content["outages"] = [
            o.fields() for o in planned if o.end is None or o.end > day.agreed.horizon.start
        ]
    for key in ("up_mw", "down_mw"):
        if len(amounts := getattr(day.settings(forecast).reserves, key)) > 1:
            content[f"reserve_{key}"] = amounts
    return validated(content | _equipment_fields(forecast, tables, day), Forecast, "forecast")


def _kinds_given(forecast: Forecast) -> set[str]:
    kinds: set[str] = set(forecast.quantities())
    if forecast.load_mw is not None or forecast.bus_load_mw:
        kinds |= {"load", "bus_load"}
    return kinds | {
        *["available"] * bool(forecast.available_mw),
        *["outages"] * (forecast.outages is not None),
    }


def _on_top_of(earlier: Forecast, forecast: Forecast, given: set[str]) -> Forecast:
    """All but the equipment's cells. `given` holds the kinds that are replaced."""
    kinds = {"load_mw": "load", "bus_load_mw": "bus_load", "available_mw": "available"}
    kinds |= {"commitment": "unit_on", "outages": "outages"}
    kept = {key: getattr(earlier, key) for key, kind in kinds.items() if kind not in given}
    kept["series"] = {q: columns for q, columns in earlier.series.items() if q not in given} | forecast.series
    kept["following_mw"] = earlier.following_mw | forecast.following_mw
    for key in ("units_out", "branches_out", "dc_lines_out"):
        kept[key] = list(dict.fromkeys([*getattr(earlier, key), *getattr(forecast, key)]))
    for key in (
        "security_branches",
        "security_units",
        "reserve_up_mw",
        "reserve_down_mw",
        "shedding_price_per_mwh",
    ):
        if getattr(forecast, key) is None:
            kept[key] = getattr(earlier, key)
    return forecast.model_copy(update=kept)


def _equipment_tables(forecast: Forecast, found: Findings) -> Iterator[tuple[str, Records]]:
    for kind, table in TABLES.items():
        rows = {name: dict(cells) for name, cells in getattr(forecast, kind).items()}
        for column in _EDGE_COLUMNS.get(kind, ()):
            for name, figure in getattr(forecast, column).items():
                rows.setdefault(name, {})[column] = figure
        sheet = Sheet("the earlier upload", [], [], "", "")
        yield kind, Records(sheet, {}, as_records(rows, table.layout, sheet.source, found))


def _with_files(settings: RegionSettings, files: Mapping[str, list[str]]) -> RegionSettings:
    series = {kind: names for kind, names in files.items() if kind in SeriesSettings.model_fields}
    keys: dict[str, Any] = {
        "commitment" if kind == "unit_on" else kind: names
        for kind, names in files.items()
        if kind not in series and kind not in TABLES
    }
    return settings.model_copy(update=keys | {"series": settings.series.model_copy(update=series)})


def _series_fields(series: Series, day: ForecastDay, folder: RegionFolder) -> dict[str, Any]:
    """Without the columns that a table has for the neighbours."""

    def listed(columns: Mapping[str, Floats], names: Names | None = None) -> dict[str, list[float]]:
        return {
            name: np.clip(values, -UNLIMITED_MW, UNLIMITED_MW).tolist()
            for name, values in columns.items()
            if names is None or names.find(name) == name
        }

    units, buses = day.unit_names(), Names("bus", folder.network.position)
    by_slot = {
        quantity: listed(series.by_slot.get(quantity, {}), units if meaning.of == "unit" else None)
        for quantity, meaning in BY_SLOT.items()
        if series.by_slot.get(quantity) or folder.series.by_slot.get(quantity)
    }
    return {
        "load_mw": listed(series.load).get(folder.data.id),
        "bus_load_mw": listed(series.bus_load, buses),
        "available_mw": listed(series.available, units),
        "commitment": by_slot.pop("unit_on", None),
        "series": by_slot,
    }


def _equipment_fields(
    forecast: Forecast, tables: Sequence[tuple[str, Records]], day: ForecastDay
) -> dict[str, Any]:
    """The rows of `tables` and then the forecast's own, with each thing under one spelling."""
    ids = [line.id for line in day.case.dc_lines]
    names = {
        "units": day.network.unit_names(),
        "dc_lines": Names("DC line", ids, {f"dc-{id}": id for id in ids}),
        "branches": day.network.branch_names(),
        "storage": Names("store", [*(store.name for store in day.case.stores), *day.case.idle]),
        "demands": Names("demand", [*(demand.name for demand in day.case.demands), *day.case.idle]),
    }
    own = {"units": day.unit_names(), "storage": day.store_names()}
    fields: dict[str, Any] = {}
    for kind, table in TABLES.items():
        key = table.layout.required[0]
        rows = [(row.values[key], row.values) for k, records in tables if k == kind for row in records.rows]
        merged: dict[str, dict[str, Any]] = {}
        for typed, cells in [*rows, *getattr(forecast, kind).items()]:
            values = {table.layout.key(heading): _finite(cell) for heading, cell in cells.items()}
            merged.setdefault(names[kind].find(typed) or typed, {}).update(values)
        for column in _EDGE_COLUMNS.get(kind, ()):
            at_edge = {name: cells.pop(column) for name, cells in merged.items() if column in cells}
            at_edge = {name: figure for name, figure in at_edge.items() if own[kind].find(name) == name}
            fields[column] = at_edge | {own[kind].find(n): v for n, v in getattr(forecast, column).items()}
        for cells in merged.values():
            cells.pop(key, None)
        fields[kind] = {name: cells for name, cells in merged.items() if cells}
    return fields


def _finite(cell: Any) -> Any:
    """JSON has no infinity."""
    return min(max(cell, -UNLIMITED_MW), UNLIMITED_MW) if isinstance(cell, float) else cell
