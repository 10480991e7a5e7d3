"""MATPOWER cases: what the tables of `mpc` mean."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tieline.services.inputs.ac import BusAc, UnitAc, branch_ac, given
from tieline.services.inputs.case import (
    Branch,
    Bus,
    Case,
    DcLine,
    Unit,
    Unsupported,
    is_weather,
    rated_branch,
    susceptance,
)
from tieline.services.inputs.formats.equivalents import price_dc_line, state_losses
from tieline.services.inputs.formats.matpower.files import TABLES, struct_in_m, struct_in_mat
from tieline.services.inputs.formats.placeholders import settle_unit_limits
from tieline.services.inputs.grid.costs import piecewise_cost, polynomial_cost
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.grid import Cost, Interface, Store
from tieline.shared.arrays import Floats
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import clean

Row = dict[str, float]

_USED = {
    "bus": "BUS_I BUS_TYPE PD GS BUS_AREA ZONE",
    "gen": "GEN_BUS GEN_STATUS PMAX PMIN RAMP_30",
    "branch": "F_BUS T_BUS BR_X RATE_A RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "dcline": "F_BUS T_BUS BR_STATUS PMIN PMAX LOSS0 LOSS1",
    "storage": "STORAGE_BUS ENERGY ENERGY_RATING CHARGE_RATING DISCHARGE_RATING CHARGE_EFFICIENCY "
    "DISCHARGE_EFFICIENCY THERMAL_RATING P_LOSS STATUS",
}
_BUS_AC = {
    "base_kv": "BASE_KV",
    "load_mvar": "QD",
    "shunt_mvar": "BS",
    "voltage_pu": "VM",
    "angle_deg": "VA",
    "min_pu": "VMIN",
    "max_pu": "VMAX",
}
# Fields that change the problem, by the word with which `leave_out` accepts their loss.
_EXTENSIONS = {
    "user_constraints": ("A", "N", "H", "Cw", "user_constraints"),
    "zonal_reserves": ("reserves",),
    "soft_limits": ("softlims",),
    "switches": ("switch",),
    "dc_grids": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
}
_OPTIONAL = {"interfaces": "if", "storage": "storage"}  # read, unless `leave_out` has their word


def read_m(path: Path, settings: InputSettings) -> Case:
    return _case(str(path), struct_in_m(path, settings.encoding), settings.leave_out)


def read_mat(path: Path, settings: InputSettings) -> Case:
    return _case(str(path), struct_in_mat(path), settings.leave_out)


def _case(source: str, mpc: dict[str, Any], leave_out: Collection[str]) -> Case:
    found = Findings()
    unwanted = {word: field for word, field in _OPTIONAL.items() if word in leave_out and field in mpc}
    mpc = {field: value for field, value in mpc.items() if field not in unwanted.values()}
    base = mpc.get("baseMVA")
    base_mva = float(base.item().real) if isinstance(base, np.ndarray) and base.size == 1 else math.nan
    if not 0 < base_mva < math.inf:
        found.add(source, ["mpc.baseMVA must be set to a number above zero"])
    bus, gen, branch, dcline, storage = (_rows(source, mpc, table, found) for table in TABLES)
    bus_names, unit_names, branch_names = (
        _names(source, mpc, table, len(rows), found)
        for table, rows in (("bus", bus), ("gen", gen), ("branch", branch))
    )
    costs = _costs(source, mpc, "gencost", len(gen), found)
    dc_costs = _costs(source, mpc, "dclinecost", len(dcline), found)
    interfaces = _interfaces(source, mpc.get("if"), len(branch), found)
    found.raise_faults()
    case = Case(source, interfaces=interfaces)
    case.buses = [
        Bus(
            clean(r["BUS_I"]),
            clean(r["BUS_AREA"]),
            clean(r["ZONE"]),
            r["PD"],
            r["GS"],
            r["BUS_TYPE"] != 4,
            name,
            ac=_bus_ac(r),
        )
        for r, name in zip(bus, bus_names, strict=True)
    ]
    case.branches = [_branch(n, row, base_mva, branch_names[n - 1]) for n, row in enumerate(branch, 1)]
    case.units = [
        Unit(
            name or f"gen-{n}",
            clean(row["GEN_BUS"]),
            row["PMIN"],
            row["PMAX"],
            cost,
            row["RAMP_30"] / 30 or math.inf,
            in_service=row["GEN_STATUS"] > 0,
            ac=given(
                UnitAc(),
                output_mvar=row["QG"],
                min_mvar=row["QMIN"],
                max_mvar=row["QMAX"],
                voltage_pu=row["VG"],
            ),
        )
        for n, (row, name, cost) in enumerate(zip(gen, unit_names, costs, strict=True), 1)
    ]
    if isinstance(fuels := mpc.get("genfuel"), list) and fuels:
        for unit, fuel in zip(case.units, fuels[0] if len(fuels) == 1 else fuels, strict=False):
            unit.follows_weather = is_weather(fuel)
    settle_unit_limits(case, case.units)
    for number, (row, cost) in enumerate(zip(dcline, dc_costs, strict=True), 1):
        _add_dc_line(case, str(number), row, cost or Cost())
    for number, row in enumerate(storage, 1):
        if row["STATUS"] > 0:
            _add_store(case, f"storage-{number}", row)
    case.unsupported += [Unsupported(word, f"mpc.{field}") for word, field in unwanted.items()]
    case.unsupported += _unsupported(mpc)
    return case


def _bus_ac(row: Row) -> BusAc:
    kind = BusAc(holds_voltage=row["BUS_TYPE"] in (2, 3), is_reference=row["BUS_TYPE"] == 3)
    return given(kind, **{name: row[column] for name, column in _BUS_AC.items()})


def _add_dc_line(case: Case, id: str, row: Row, cost: Cost | str) -> None:
    line = DcLine(
        id, clean(row["F_BUS"]), clean(row["T_BUS"]), row["PMIN"], row["PMAX"], row["BR_STATUS"] > 0
    )
    case.dc_lines.append(line)
    if line.in_service:
        price_dc_line(case, line, cost)
    state_losses(case, id, row["LOSS1"], row["LOSS0"])
    if line.in_service and row["LOSS1"] and line.min_mw < 0:
        case.notes.append(f"DC line {id} loses LOSS1 either way, though backwards MATPOWER has it gain that")


def _add_store(case: Case, name: str, row: Row) -> None:
    bus, thermal_mw = clean(row["STORAGE_BUS"]), row["THERMAL_RATING"] or math.inf
    case.stores.append(
        Store(
            name,
            bus,
            charge_mw=min(row["CHARGE_RATING"], thermal_mw),
            discharge_mw=min(row["DISCHARGE_RATING"], thermal_mw),
            energy_mwh=row["ENERGY_RATING"],
            initial_mwh=row["ENERGY"],
            charge_efficiency=row["CHARGE_EFFICIENCY"],
            discharge_efficiency=row["DISCHARGE_EFFICIENCY"],
        )
    )
    for at in (at for at in case.buses if at.id == bus):
        at.shunt_mw += row["P_LOSS"]


def _interfaces(source: str, given: Any, branches: int, found: Findings) -> list[Interface]:
    """`map` lists each interface's branches, negative where they count backwards. `lims` has its limits."""
    if given is None or not (len(given) if isinstance(given, dict) else np.size(given)):
        return []
    members, limits = (given.get(key) if isinstance(given, dict) else None for key in ("map", "lims"))
    if not (
        isinstance(members, np.ndarray)
        and isinstance(limits, np.ndarray)
        and (members.shape[1:], limits.shape[1:]) == ((2,), (3,))
    ):
        found.add(source, ["mpc.if needs the tables map, of 2 columns, and lims, of 3"])
        return []
    weights: dict[float, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    faults = []
    for row, (number, branch) in enumerate(members.real.astype(float).tolist(), 1):
        if not (branch.is_integer() and 1 <= abs(branch) <= branches):
            faults.append(f"mpc.if.map row {row}: there is no branch {abs(branch):g}")
        weights[number][clean(abs(branch))] += math.copysign(1.0, branch)
    interfaces: list[Interface] = []
    for row, (number, low_mw, high_mw) in enumerate(limits.real.astype(float).tolist(), 1):
        if number not in weights:
            faults.append(f"mpc.if.lims row {row}: mpc.if.map gives interface {number:g} no branch")
        elif not low_mw <= high_mw:
            faults.append(f"mpc.if.lims row {row}: the limits {low_mw:g} and {high_mw:g} allow no flow")
        elif any(other.name == f"if-{clean(number)}" for other in interfaces):
            faults.append(f"mpc.if.lims row {row}: interface {number:g} already has limits")
        elif math.isfinite(low_mw) or math.isfinite(high_mw):
            interfaces.append(Interface(f"if-{clean(number)}", dict(weights[number]), low_mw, high_mw))
    found.add(source, faults)
    return interfaces


def _rows(source: str, mpc: dict[str, Any], name: str, found: Findings) -> list[Row]:
    columns, needed = TABLES[name][0].split(), TABLES[name][1]
    table = mpc.get(name, np.zeros((0, 0)) if name in ("dcline", "storage") else None)
    if not isinstance(table, np.ndarray) or table.ndim != 2:
        found.add(source, [f"mpc.{name} is {'missing' if table is None else 'not a table of numbers'}"])
        return []
    if table.size and table.shape[1] < needed:
        found.add(source, [f"mpc.{name} has {table.shape[1]} columns; it needs at least {needed}"])
        return []
    if not table.size:
        return []
    if np.ravel(mpc.get("version", "2")).tolist() in (["1"], [1]):
        table = table[:, :needed]  # its later columns hold results, not ramps and angle limits
    used = _USED[name].split()
    padded = np.pad(table.real.astype(float), [(0, 0), (0, len(columns))])
    values = padded[:, [columns.index(column) for column in used]]
    faults = (
        f"mpc.{name} row {row + 1}: {used[column]} is NaN" for row, column in np.argwhere(np.isnan(values))
    )
    found.add(source, faults)
    return [dict(zip(columns, row, strict=False)) for row in padded[:, : len(columns)].tolist()]


def _names(source: str, mpc: dict[str, Any], table: str, count: int, found: Findings) -> list[str]:
    cells = mpc.get(f"{table}_name")
    if not isinstance(cells, list) or not cells or not count:
        return [""] * count
    names = cells[0] if len(cells) == 1 and count > 1 else [row[0] for row in cells]
    if len(names) != count:
        found.add(source, [f"mpc.{table}_name has {len(names)} names for the {count} rows of mpc.{table}"])
        return [""] * count
    return [
        clean(name if isinstance(name, str) else np.ravel(name)[0]) if np.size(name) else "" for name in names
    ]


def _costs(source: str, mpc: dict[str, Any], name: str, count: int, found: Findings) -> list[Cost | str]:
    table, priced = mpc.get(name), name.removesuffix("cost")
    if table is None or not count or (isinstance(table, np.ndarray) and not table.size):
        return [""] * count
    if not isinstance(table, np.ndarray) or table.ndim != 2 or table.shape[1] < 4:
        found.add(source, [f"mpc.{name} must be a table of numbers with at least 4 columns"])
    elif len(table) not in (count, 2 * count):
        found.add(source, [f"mpc.{name} has {len(table)} rows for the {count} rows of mpc.{priced}"])
    else:  # a second block of rows prices reactive power, which a DC model does not have
        return [
            _cost(row, f"mpc.{name} row {n}") for n, row in enumerate(table[:count].real.astype(float), 1)
        ]
    return [""] * count


def _cost(row: Floats, where: str) -> Cost | str:
    model, count, values = row[0], row[3], row[4:].tolist()
    cost: Cost | str
    if model not in (1, 2):
        cost = f"its cost model is {model:g}, neither 1 (piecewise) nor 2 (polynomial)"
    elif not count.is_integer() or not 0 <= count * (3 - model) <= len(values):
        cost = f"NCOST is {count:g}, which does not fit the {len(values)} values after it"
    elif model == 2:
        cost = polynomial_cost(values[: int(count)])
    else:
        cost = piecewise_cost([(values[2 * i], values[2 * i + 1]) for i in range(int(count))])
    return f"{cost} ({where})" if isinstance(cost, str) else cost


def _branch(number: int, row: Row, base_mva: float, name: str) -> Branch:
    branch = rated_branch(
        str(number),
        (clean(row["F_BUS"]), clean(row["T_BUS"])),
        susceptance(base_mva, row["BR_X"] * (row["TAP"] or 1.0)),
        shift_deg=row["SHIFT"],
        rating_mw=row["RATE_A"],
        emergency_mw=row["RATE_C"],
        in_service=row["BR_STATUS"] > 0,
        name=name,
    )
    branch.ac = branch_ac(complex(row["BR_R"], row["BR_X"]), base_mva, row["BR_B"], row["TAP"] or 1.0)
    low_deg, high_deg = row["ANGMIN"], row["ANGMAX"]
    stiffness = branch.susceptance_mw_per_rad
    if (low_deg or high_deg) and math.isfinite(stiffness):  # as in MATPOWER, a single 0 is a limit
        limits_deg = (low_deg if low_deg > -360 else -math.inf, high_deg if high_deg < 360 else math.inf)
        flows_mw = [stiffness * (math.radians(limit) - branch.shift_rad) for limit in limits_deg]
        low_mw, high_mw = flows_mw if stiffness > 0 else flows_mw[::-1]
        branch.min_mw, branch.max_mw = max(branch.min_mw, low_mw), min(branch.max_mw, high_mw)
    return branch


def _unsupported(mpc: dict[str, Any]) -> Iterator[Unsupported]:
    for kind, fields in _EXTENSIONS.items():
        for field in fields:
            value = mpc.get(field, [])
            if value.size if isinstance(value, np.ndarray) else value:
                yield Unsupported(kind, f"mpc.{field}", "the case is then read as if it had no such field")
