"""Writes a day's tables in the tidy form that the readers take back to the last digit."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tieline.services.inputs.day.outage_lists import COLUMNS
from tieline.services.inputs.day.outages import PlannedOutage
from tieline.services.inputs.grid.equipment import TABLES
from tieline.services.model.components import QUANTITIES
from tieline.services.model.grid import Demand, Interface, Store
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.spreadsheet import as_text
from tieline.shared.tables.writer import write_profile

Row = Mapping[str, Any]


@dataclass(frozen=True)
class DayTables:
    stores: Sequence[Store] = ()
    demands: Sequence[Demand] = ()
    outages: Sequence[PlannedOutage] = ()
    series: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    interfaces: Sequence[Interface] = ()
    units: Mapping[str, Row] = field(default_factory=dict)  # by name, the cells of the units table
    dc_lines: Mapping[str, Row] = field(default_factory=dict)
    figures: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # as in `RegionData`

    def keys(self) -> dict[str, Any]:
        """Those of study.toml or region.toml that go with the files."""
        keys: dict[str, Any] = {key: f"{key}.csv" for key in self._records()}
        series = {quantity: _file(quantity) for quantity, columns in self.series.items() if columns}
        if "unit_on" in series:
            keys["commitment"] = series.pop("unit_on")
        interfaces = {
            interface.name: {"branches": {**interface.branches, **interface.ties}}
            | {key: mw for key in ("min_mw", "max_mw") if math.isfinite(mw := getattr(interface, key))}
            for interface in self.interfaces
        }
        return keys | {key: table for key, table in (("series", series), ("interfaces", interfaces)) if table}

    def write(self, folder: Path, horizon: Horizon) -> None:
        for key, (columns, rows) in self._records().items():
            _write_records(folder / f"{key}.csv", columns, rows)
        for quantity, columns in self.series.items():
            if columns:
                write_profile(folder / _file(quantity), horizon, columns)

    def _records(self) -> dict[str, tuple[Iterable[str], list[Row]]]:
        cells: dict[str, dict[str, Row]] = {
            "unit": dict(self.units),
            "dc": dict(self.dc_lines),
            "branch": {},
            "store": {store.name: _stated(store) for store in self.stores},
            "demand": {demand.name: vars(demand) for demand in self.demands},
        }
        for name, figures in self.figures.items():
            own, column = cells[QUANTITIES[name].of], QUANTITIES[name].column
            own |= {id: {**own.get(id, {}), column: figure} for id, figure in figures.items()}
        records: dict[str, tuple[Iterable[str], list[Row]]] = {
            key: (
                t.layout.columns,
                [{t.layout.required[0]: id, **row} for id, row in cells[t.of].items() if row],
            )
            for key, t in TABLES.items()
        }
        records["outages"] = COLUMNS, [outage.fields() for outage in self.outages]
        return {key: table for key, table in records.items() if table[1]}


def _stated(store: Store) -> Row:
    return {f.name: value for f in fields(store) if (value := getattr(store, f.name)) != f.default}


def _file(quantity: str) -> str:
    return "commitment.csv" if quantity == "unit_on" else f"{quantity}.csv"


def _write_records(path: Path, known: Iterable[str], rows: Sequence[Row]) -> None:
    columns = [key for key in known if any(key in row for row in rows)]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([columns, *([_cell(row.get(key)) for key in columns] for row in rows)])


def _cell(value: Any) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "yes" if value else "no"
        case str():
            return as_text(value)
        case datetime():
            precision = "auto" if value.second or value.microsecond else "minutes"
            return value.astimezone(UTC).isoformat(timespec=precision).replace("+00:00", "Z")
    return repr(float(value)).removesuffix(".0")
