"""grid.json: a grid exactly as the model holds it, so that a region's folder loses nothing."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from tieline.services.inputs.ac import merged
from tieline.services.inputs.case import Branch, Bus, Case, DcLine, Unit
from tieline.services.inputs.grid.build import NamedGrid
from tieline.services.model.grid import Grid
from tieline.shared.errors import InputError
from tieline.shared.files import validated
from tieline.shared.tables.names import clean

FORMAT = 3  # 2 added costs and losses of DC lines and ramps down, and 3 further outputs and AC data


class _GridFile(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    format: Literal[1, 2, 3]
    buses: list[Bus]
    branches: list[Branch] = []
    dc_lines: list[DcLine] = []
    units: list[Unit] = []


def read_native(path: Path, content: Any) -> Case:
    file = validated(content, _GridFile, str(path))
    equipment: list[Any] = [*file.buses, *file.branches, *file.dc_lines, *file.units]
    for item in equipment:
        for key in ("id", "name", "area", "bus", "from_bus", "to_bus"):
            if hasattr(item, key):
                setattr(item, key, clean(getattr(item, key)))
        if not (item.name if isinstance(item, Unit) else item.id):
            raise InputError(f"{path}: every bus and line needs an id, and every unit a name")
    return Case(str(path), file.buses, file.branches, file.dc_lines, file.units)


def write_native(path: Path, grid: Grid, source: NamedGrid | None = None) -> None:
    """One line a piece of equipment, with the AC data of its `source`. A limit left out is infinite."""
    tables, ac = [], ac_by_equipment(source) if source else {}
    for table in ("buses", "branches", "dc_lines", "units"):
        columns: dict[str, Any] = {}
        for name, column in vars(getattr(grid, table)).items():
            if column is None:
                continue
            if name.endswith("bus"):
                columns[name] = [grid.buses.id[position] for position in column]
            elif name == "cost":
                columns[name] = [asdict(cost) for cost in column]
            else:
                columns["area" if name == "region" else name] = (
                    column if isinstance(column, tuple) else column.tolist()
                )
        rows = [
            {
                name: "inf" if value == math.inf else value
                for name, value in zip(columns, row, strict=True)
                if value not in (math.inf, -math.inf) or name == "ramp_down_mw_per_minute"
            }
            for row in zip(*columns.values(), strict=True)
        ]
        for row in rows:
            if own := ac.get((table, row.get("id", row.get("name")))):
                row["ac"] = {key: v if math.isfinite(v) else str(v) for key, v in asdict(own).items()}
                if row.get("resistance_pu") == max(getattr(own, "resistance_pu", 0.0), 0.0):
                    del row["resistance_pu"]  # it stands once
        lines = ",".join(f"\n  {json.dumps(row, ensure_ascii=False, allow_nan=False)}" for row in rows)
        tables.append(f' "{table}": [{lines}\n ]')
    path.write_text(f'{{\n "format": {FORMAT},\n' + ",\n".join(tables) + "\n}\n", encoding="utf-8")


def ac_by_equipment(source: NamedGrid) -> dict[tuple[str, Any], Any]:
    """By table and id. A bus takes the reactive load of those that are merged into it."""
    case, grid = source.case, source.grid
    stiffness = dict(zip(grid.branches.id, grid.branches.susceptance_mw_per_rad, strict=True))
    ac: dict[tuple[str, Any], Any] = {("units", unit.name): unit.ac for unit in case.units}
    ac |= {("branches", b.id): b.ac for b in case.branches if stiffness.get(b.id) == b.susceptance_mw_per_rad}
    for bus in case.buses:
        if bus.ac and bus.id in source.position:
            key = "buses", grid.buses.id[source.position[bus.id]]
            ac[key] = merged(ac[key], bus.ac) if key in ac else bus.ac
    return ac
