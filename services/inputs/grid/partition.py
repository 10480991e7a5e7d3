"""Divides a grid into its regions and the ties between them."""

import math
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from tieline.services.model.grid import Branches, Buses, DcLines, Grid, Units
from tieline.shared.arrays import Mask
from tieline.shared.messages.interconnection import BASE_MVA

_OPTIONAL: tuple[tuple[str, str | float], ...] = (
    ("ramp_down_mw_per_minute", "ramp_mw_per_minute"),
    ("reverse_cost_per_mwh", "cost_per_mwh"),
    ("cost_per_mwh", 0.0),
    ("efficiency", 1.0),
    ("resistance_pu", 0.0),
)

Equipment = TypeVar("Equipment", Buses, Branches, DcLines, Units)


def select(equipment: Equipment, keep: Mask) -> Equipment:
    """The rows of one kind of equipment that `keep` marks."""
    rows = np.flatnonzero(keep)
    columns: dict[str, Any] = {}
    for field in fields(equipment):
        if (column := getattr(equipment, field.name)) is None:
            continue
        columns[field.name] = tuple(column[i] for i in rows) if isinstance(column, tuple) else column[rows]
    # A column that may be None is so wherever it adds nothing, as if these rows had been read alone.
    for name, usual in _OPTIONAL:
        if name in columns and np.all(
            columns[name] == (columns.get(usual, 0.0) if isinstance(usual, str) else usual)
        ):
            del columns[name]
    if not any(columns.get("further_outputs", ())):
        columns.pop("further_outputs", None)
    return type(equipment)(**columns)


def subgrid(grid: Grid, keep: Mask) -> Grid:
    """The marked buses, their units, and the lines with both ends among them."""
    position = np.cumsum(keep) - 1
    branches = select(grid.branches, keep[grid.branches.from_bus] & keep[grid.branches.to_bus])
    dc_lines = select(grid.dc_lines, keep[grid.dc_lines.from_bus] & keep[grid.dc_lines.to_bus])
    units = select(grid.units, keep[grid.units.bus])
    return Grid(
        buses=select(grid.buses, keep),
        branches=replace(branches, from_bus=position[branches.from_bus], to_bus=position[branches.to_bus]),
        dc_lines=replace(dc_lines, from_bus=position[dc_lines.from_bus], to_bus=position[dc_lines.to_bus]),
        units=replace(units, bus=position[units.bus]),
    )


def region_grid(grid: Grid, region: str) -> Grid:
    return subgrid(grid, np.array([owner == region for owner in grid.buses.region], dtype=bool))


def region_ids(grid: Grid) -> list[str]:
    """Numbers in their order, then names in theirs."""
    return sorted(set(grid.buses.region), key=lambda id: (0, int(id), id) if id.isdecimal() else (1, 0, id))


def ties_between(grid: Grid) -> list[dict[str, Any]]:
    """The fields of a `Tie` for each line between two regions: `ac-<its id>`, then `dc-<its id>`."""
    bus, region = grid.buses.id, grid.buses.region
    ties = []
    kinds: list[tuple[str, Branches | DcLines]] = [("ac", grid.branches), ("dc", grid.dc_lines)]
    for kind, lines in kinds:
        for row, (start, end) in enumerate(zip(lines.from_bus.tolist(), lines.to_bus.tolist(), strict=True)):
            if region[start] == region[end]:
                continue
            tie: dict[str, Any] = {
                "id": f"{kind}-{lines.id[row]}",
                "kind": kind,
                "from_region": region[start],
                "from_bus": bus[start],
                "to_region": region[end],
                "to_bus": bus[end],
                "min_mw": _limit(lines.min_mw[row]),
                "max_mw": _limit(lines.max_mw[row]),
            }
            if isinstance(lines, Branches):
                tie["reactance_pu"] = _tidy(BASE_MVA / lines.susceptance_mw_per_rad[row])
                tie["shift_deg"] = _tidy(math.degrees(lines.shift_rad[row]))
                if lines.resistance_pu is not None:
                    tie["resistance_pu"] = _tidy(lines.resistance_pu[row])
            ties.append(tie)
    return ties


def _limit(mw: float) -> float | None:
    return _tidy(mw) if math.isfinite(mw) else None


def _tidy(value: float) -> float:
    """Drops the last-digit noise of a change of units, since people read and agree on these numbers."""
    return float(f"{value:.14g}") + 0.0
