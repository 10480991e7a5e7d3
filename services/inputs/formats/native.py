"""grid.json: a grid exactly as the model holds it, so that a region's folder loses nothing."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from tieline.services.inputs.case import Branch, Bus, Case, DcLine, Unit
from tieline.services.model.grid import Grid
from tieline.shared.errors import InputError
from tieline.shared.files import validated
from tieline.shared.tables.names import clean

_SINCE_FORMAT_2 = {"ramp_down_mw_per_minute", "cost_per_mwh", "reverse_cost_per_mwh", "efficiency"}


class _GridFile(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    format: Literal[1, 2]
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


def write_native(path: Path, grid: Grid) -> None:
    """One line a piece of equipment, in the oldest format that fits. A limit that is left out is infinite."""
    tables, version = [], 1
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
                if value not in (math.inf, -math.inf) or name in _SINCE_FORMAT_2
            }
            for row in zip(*columns.values(), strict=True)
        ]
        unlimited = table == "units" and not all("min_mw" in row and "max_mw" in row for row in rows)
        version = 2 if unlimited or columns.keys() & _SINCE_FORMAT_2 else version
        lines = ",".join(f"\n  {json.dumps(row, ensure_ascii=False, allow_nan=False)}" for row in rows)
        tables.append(f' "{table}": [{lines}\n ]')
    path.write_text(f'{{\n "format": {version},\n' + ",\n".join(tables) + "\n}\n", encoding="utf-8")
