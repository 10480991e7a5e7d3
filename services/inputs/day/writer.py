"""Writes a day's tables in the tidy form that the readers take back to the last digit."""

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tieline.services.inputs.day.outages import OUTAGES, PlannedOutage
from tieline.services.inputs.grid.equipment import TABLES
from tieline.services.model.data import Quantity
from tieline.services.model.grid import Demand, Interface, Store
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.spreadsheet import as_text
from tieline.shared.tables.records import Layout
from tieline.shared.tables.writer import write_profile

Row = Mapping[str, Any]


@dataclass(frozen=True)
class DayTables:
    stores: Sequence[Store] = ()
    demands: Sequence[Demand] = ()
    outages: Sequence[PlannedOutage] = ()
    series: Mapping[Quantity, Mapping[str, Floats]] = field(default_factory=dict)
    interfaces: Sequence[Interface] = ()
    units: Mapping[str, Row] = field(default_factory=dict)  # by name, the cells of the units table
    dc_lines: Mapping[str, Row] = field(default_factory=dict)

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

    def format(self) -> int:
        """The oldest that holds them."""
        columns = {key for cells in self.units.values() for key in cells}
        return (
            2 if self.keys().keys() - {"units"} or columns - {"reserve_up_price", "reserve_down_price"} else 1
        )

    def write(self, folder: Path, horizon: Horizon) -> None:
        for key, (layout, rows) in self._records().items():
            _write_records(folder / f"{key}.csv", layout, rows)
        for quantity, columns in self.series.items():
            if columns:
                write_profile(folder / _file(quantity), horizon, columns)

    def _records(self) -> dict[str, tuple[Layout, list[Row]]]:
        rows: dict[str, list[Row]] = {
            "units": [{"name": name, **cells} for name, cells in self.units.items() if cells],
            "dc_lines": [{"id": id, **cells} for id, cells in self.dc_lines.items() if cells],
            "storage": [vars(store) for store in self.stores],
            "demands": [vars(demand) for demand in self.demands],
            "outages": [outage.fields() for outage in self.outages],
        }
        layouts = {key: table.layout for key, table in TABLES.items()} | {"outages": OUTAGES}
        return {key: (layouts[key], own) for key, own in rows.items() if own}


def _file(quantity: Quantity) -> str:
    return "commitment.csv" if quantity == "unit_on" else f"{quantity}.csv"


def _write_records(path: Path, layout: Layout, rows: Sequence[Row]) -> None:
    columns = [key for key in layout.columns if any(key in row for row in rows)]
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
