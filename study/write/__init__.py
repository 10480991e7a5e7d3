"""Writes a study folder from a grid and its profiles: a MATPOWER case, tables and study.toml."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from tieline.services.inputs.day.writer import DayTables, Row
from tieline.services.inputs.grid.partition import region_ids
from tieline.services.inputs.settings import FORMAT
from tieline.services.model.components import BY_SLOT, QUANTITIES
from tieline.services.model.grid import Cost, Grid
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.files import validated, writing
from tieline.shared.messages.interconnection import BASE_MVA, Horizon
from tieline.shared.tables.writer import write_profile
from tieline.study.load import SETTINGS_FILE
from tieline.study.load.settings import StudySettings


def write_study(
    folder: Path,
    grid: Grid,
    horizon: Horizon,
    load_mw: Mapping[str, Floats],
    available_mw: Mapping[str, Floats] | None = None,
    settings: Mapping[str, Any] | None = None,
    comment: str = "",
    day: DayTables | None = None,
) -> None:
    """`load_mw` is by region and `available_mw` by unit. `settings` holds further keys of study.toml.

    Regions that are not numbers become named areas. Buses that are not numbers are numbered, and keep their
    ids as names. Lines take the number of their row, and `day` and the contingencies in `settings`
    follow them.
    """
    regions = region_ids(grid)
    area = dict(zip(regions, _numbers(regions), strict=True))
    day = _renumbered(_with_grid_columns(day or DayTables(), grid), grid)
    keys: dict[str, Any] = {"format": FORMAT, "case": "grid.m", "load": "load.csv"}
    if available_mw:
        keys["available"] = "available.csv"
    keys |= day.keys()
    if horizon.slots == 1:
        keys["horizon"] = {"slot_minutes": horizon.slot_minutes}
    keys |= settings or {}
    tables = {str(key): dict(table) for key, table in keys.get("regions", {}).items()}
    for region in (region for region in regions if region != str(area[region])):
        tables[str(area[region])] = {"name": region} | tables.pop(region, {})
    if tables:
        keys["regions"] = tables
    if "security" in keys:
        keys["security"] = dict(keys["security"])
    row = {id: number for number, id in enumerate(grid.branches.id, 1)}
    for owner in (keys, *tables.values()):
        if listed := owner.get("security", {}).get("branches"):
            if unknown := [str(id) for id in listed if str(id) not in row]:
                raise InputError(f"security: the grid has no branch {', '.join(unknown)}")
            owner["security"] = {**owner["security"], "branches": [row[str(id)] for id in listed]}
    validated(keys, StudySettings, str(folder / SETTINGS_FILE))
    case = _case(grid, area, comment)

    with writing(folder):
        (folder / "grid.m").write_text(case, encoding="utf-8")
        write_profile(folder / "load.csv", horizon, {str(area[region]): mw for region, mw in load_mw.items()})
        if available_mw:
            write_profile(folder / "available.csv", horizon, available_mw)
        day.write(folder, horizon)
        remarks = "".join(f"# {line}\n" for line in comment.splitlines())
        (folder / SETTINGS_FILE).write_text(remarks + tomli_w.dumps(keys), encoding="utf-8")


def _with_grid_columns(day: DayTables, grid: Grid) -> DayTables:
    """With what a MATPOWER case has no place for."""

    def rows(
        names: Sequence[str], equipment: Any, keys: Iterable[str], given: Mapping[str, Row]
    ) -> dict[str, Row]:
        columns = {key: column for key in keys if (column := getattr(equipment, key)) is not None}
        own = {name: {key: column[i] for key, column in columns.items()} for i, name in enumerate(names)}
        return {name: {**own.get(name, {}), **given.get(name, {})} for name in [*names, *given]}

    units, lines = grid.units, grid.dc_lines
    if lines.efficiency is not None:
        raise InputError("a written study has lossless DC lines, but this grid's have an efficiency")
    priced = bool(units.reserve_up_price.any() or units.reserve_down_price.any())
    unit_keys = ["ramp_down_mw_per_minute", *["reserve_up_price", "reserve_down_price"] * priced]
    return replace(
        day,
        units=rows(units.name, units, unit_keys, day.units),
        dc_lines=rows(lines.id, lines, ["cost_per_mwh", "reverse_cost_per_mwh"], day.dc_lines),
    )


def _renumbered(day: DayTables, grid: Grid) -> DayTables:
    """By the numbers that buses and lines have in the written case."""
    new_ids = {
        "bus": dict(zip(grid.buses.id, map(str, _numbers(grid.buses.id)), strict=True)),
        "branch": {id: str(row) for row, id in enumerate(grid.branches.id, 1)},
        "dc": {id: str(row) for row, id in enumerate(grid.dc_lines.id, 1)},
    }
    new_ids["tie"] = {
        f"{prefix}-{id}": f"{prefix}-{row}"
        for prefix, kind in (("ac", "branch"), ("dc", "dc"))
        for id, row in new_ids[kind].items()
    }

    def new(kind: str, id: str) -> str:
        if kind in new_ids and id not in new_ids[kind]:
            raise InputError(f"the grid has no {kind} {id}")
        return new_ids[kind][id] if kind in new_ids else id

    def keyed(kind: str, by_id: Mapping[str, Any]) -> dict[str, Any]:
        return {new(kind, id): value for id, value in by_id.items()}

    return replace(
        day,
        stores=[replace(store, bus=new("bus", store.bus)) for store in day.stores],
        demands=[replace(demand, bus=new("bus", demand.bus)) for demand in day.demands],
        outages=[replace(outage, id=new(outage.kind, outage.id)) for outage in day.outages],
        series={quantity: keyed(BY_SLOT[quantity].of, by_id) for quantity, by_id in day.series.items()},
        interfaces=[
            replace(each, branches=keyed("branch", each.branches), ties=keyed("tie", each.ties))
            for each in day.interfaces
        ],
        dc_lines=keyed("dc", day.dc_lines),
        figures={name: keyed(QUANTITIES[name].of, by_id) for name, by_id in day.figures.items()},
    )


def _numbers(ids: Sequence[str]) -> list[int]:
    if all(id.isdecimal() and id == str(int(id)) and 0 < int(id) < 1e14 for id in ids):
        return [int(id) for id in ids]
    return list(range(1, len(ids) + 1))


def _case(grid: Grid, area: Mapping[str, int], comment: str) -> str:
    buses, units, dc = grid.buses, grid.units, grid.dc_lines
    number = np.array(_numbers(buses.id))
    bus = np.tile([0.0, 1, 0, 0, 0, 0, 0, 1, 0, 230, 1, 1.1, 0.9], (len(number), 1))
    bus[:, [0, 2, 4, 6]] = np.c_[number, buses.load_mw, buses.shunt_mw, [area[r] for r in buses.region]]
    bus[units.bus, 1], bus[units.bus[:1], 1] = 2, 3
    gen = np.tile([0.0, 0, 0, 0, 0, 1, BASE_MVA, 1] + [0] * 13, (len(units.name), 1))
    ramp_30_mw = np.where(
        np.isinf(units.ramp_mw_per_minute), 0, np.maximum(30 * units.ramp_mw_per_minute, 1e-9)
    )
    gen[:, [0, 8, 9, 18]] = np.c_[number[units.bus], units.max_mw, units.min_mw, ramp_30_mw]
    dcline = np.tile([0.0, 0, 1, 0, 0, 0, 0, 1, 1] + [0] * 8, (len(dc.id), 1))
    dcline[:, [0, 1, 9, 10]] = np.c_[number[dc.from_bus], number[dc.to_bus], dc.min_mw, dc.max_mw]
    costs = [
        _cost_row(*unit) for unit in zip(units.name, units.cost, units.min_mw, units.max_mw, strict=True)
    ]
    width = max(map(len, costs), default=0)
    parts = [
        "function mpc = grid\n" + "".join(f"% {line}\n" for line in comment.splitlines()),
        f"mpc.version = '2';\nmpc.baseMVA = {BASE_MVA:g};\n",
        _table("bus", bus),
        _table("gen", gen),
        _table("branch", _branch_rows(grid, number)),
        _table("gencost", (row + [0.0] * (width - len(row)) for row in costs)),
        _table("dcline", dcline) if len(dcline) else "",
        _names("bus_name", buses.id) if list(map(str, number)) != list(buses.id) else "",
        _names("gen_name", units.name),
    ]
    return "".join(parts)


def _branch_rows(grid: Grid, number: Any) -> Floats:
    """Limits that differ by direction become a rating and a limit on the angle difference."""
    lines = grid.branches
    rating_mw = np.maximum(-lines.min_mw, lines.max_mw)
    limits_deg = np.degrees(
        np.c_[lines.min_mw, lines.max_mw] / lines.susceptance_mw_per_rad[:, None] + lines.shift_rad[:, None]
    )
    limits_deg = np.where(
        (lines.min_mw == -lines.max_mw)[:, None], [-360, 360], np.sort(limits_deg).clip(-360, 360)
    )
    rows = np.tile([0.0] * 10 + [1, 0, 0], (len(lines.id), 1))
    rows[:, [0, 1, 3]] = np.c_[
        number[lines.from_bus], number[lines.to_bus], BASE_MVA / lines.susceptance_mw_per_rad
    ]
    rows[:, 2] = 0.0 if lines.resistance_pu is None else lines.resistance_pu
    rows[:, 5:7] = np.where(np.isinf(rating_mw), 0, rating_mw)[:, None]
    rows[:, 7] = np.where(np.isinf(rating_mw) & np.isinf(lines.emergency_mw), 0, lines.emergency_mw)
    rows[:, [9, 11, 12]] = np.c_[np.degrees(lines.shift_rad), limits_deg]
    return rows


def _cost_row(name: str, cost: Cost, min_mw: float, max_mw: float) -> list[float]:
    if len(cost.slopes) == 1:
        return [2, 0, 0, 3, cost.quadratic, cost.slopes[0], cost.intercepts[0]]
    if cost.quadratic:
        raise InputError(f"unit {name}: MATPOWER has no cost that is both quadratic and piecewise")
    pieces = sorted(zip(cost.slopes, cost.intercepts, strict=True))
    pairs = ((a, b) for i, a in enumerate(pieces) for b in pieces[i + 1 :] if b[0] > a[0])
    crossings = [((a[1] - b[1]) / (b[0] - a[0]), a) for a, b in pairs]
    kinks = [
        mw
        for mw, (slope, intercept) in crossings
        if math.isclose(slope * mw + intercept, float(cost.per_hour(np.array(mw))), abs_tol=1e-9)
    ]
    min_mw = min_mw if math.isfinite(min_mw) else min([0.0, max_mw, *kinks]) - 1
    top_mw = max_mw if math.isfinite(max_mw) else max([min_mw, *kinks]) + 1
    points = [min_mw, *sorted(mw for mw in kinks if min_mw < mw < top_mw), max(top_mw, min_mw + 1e-3)]
    mw = np.array(points[:1] + [after for before, after in pairwise(points) if after - before > 1e-9])
    return [1, 0, 0, len(mw), *np.c_[mw, cost.per_hour(mw)].ravel().tolist()]


def _table(name: str, rows: Iterable[Iterable[float]]) -> str:
    lines = ("\t" + "\t".join(f"{value:.15g}".replace("inf", "Inf") for value in row) + ";\n" for row in rows)
    return f"mpc.{name} = [\n{''.join(lines)}];\n"


def _names(field: str, names: Iterable[str]) -> str:
    lines = ("\t'" + name.replace("'", "''") + "';\n" for name in names)
    return f"mpc.{field} = {{\n{''.join(lines)}}};\n"
