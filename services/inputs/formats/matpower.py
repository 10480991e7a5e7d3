"""MATPOWER cases, as .m text or as .mat files."""

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tieline.services.inputs.case import (
    Branch,
    Bus,
    Case,
    DcLine,
    Unit,
    Unsupported,
    rated_branch,
    susceptance,
)
from tieline.services.inputs.costs import piecewise_cost, polynomial_cost
from tieline.services.inputs.findings import Findings
from tieline.services.inputs.formats.matlab import evaluate
from tieline.services.inputs.names import clean
from tieline.services.model.grid import Cost
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.files import read_bytes, read_text

Row = dict[str, float]

# Each table's columns in order, and how many of them a case must have.
_TABLES = {
    "bus": (
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        13,
    ),
    "gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
        "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
        10,
    ),
    "branch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
        "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
        11,
    ),
    "dcline": ("F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1", 11),
}
_VERSION_2_GEN_COLUMNS = 21
_USED = {
    "bus": "BUS_I BUS_TYPE PD GS BUS_AREA ZONE",
    "gen": "GEN_BUS GEN_STATUS PMAX PMIN RAMP_30",
    "branch": "F_BUS T_BUS BR_X RATE_A RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "dcline": "F_BUS T_BUS BR_STATUS PMIN PMAX LOSS0 LOSS1",
}
# Fields that change the problem, by the word with which `leave_out` accepts their loss.
_EXTENSIONS = {
    "user_constraints": ("A", "N", "H", "Cw", "user_constraints"),
    "interfaces": ("if",),
    "zonal_reserves": ("reserves",),
    "soft_limits": ("softlims",),
    "storage": ("storage",),
    "switches": ("switch",),
    "dc_grids": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
}


def _index_functions() -> dict[str, dict[str, int]]:
    """What idx_bus and its kin return, in their order, which is not that of the columns."""

    def numbered(table: str, *spans: tuple[int, int]) -> dict[str, int]:
        names = _TABLES[table][0].split()
        return {names[n - 1]: n for first, last in spans for n in range(first, last + 1)}

    return {
        "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | numbered("bus", (1, 17)),
        "idx_gen": numbered("gen", (1, 10), (22, 25), (11, 21)),
        "idx_brch": numbered("branch", (1, 11), (14, 19), (12, 13), (20, 21)),
        "idx_cost": {
            "PW_LINEAR": 1,
            "POLYNOMIAL": 2,
            "MODEL": 1,
            "STARTUP": 2,
            "SHUTDOWN": 3,
            "NCOST": 4,
            "COST": 5,
        },
    }


def read_m(path: Path, encoding: str | None) -> Case:
    text = read_text(path, encoding)
    variables = evaluate(text, str(path), _index_functions())
    result = re.search(r"(?m)^\s*function\s+\[?\s*(\w+)\s*\]?\s*=", text)
    return _case(str(path), _struct(str(path), variables, result[1] if result else "mpc"))


def read_mat(path: Path) -> Case:
    from scipy.io import loadmat

    content = read_bytes(path)
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: a version 7.3 MAT-file; save it with save(file, 'mpc', '-v7')")
    try:
        stored = {name: value for name, value in loadmat(io.BytesIO(content)).items() if name[0] != "_"}
        variables = {name: _plain(value) for name, value in stored.items()}
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise InputError(
            f"{path}: not a readable MAT-file ({error}); save it with save(file, 'mpc', '-v7')"
        ) from None
    for name in ["mpc"] if "mpc" in stored else stored:
        if "bus" in (stored[name].dtype.names or ()) and stored[name].size > 1:
            raise InputError(f"{path}: {name} is an array of {stored[name].size} cases; keep one")
    return _case(str(path), _struct(str(path), variables, "mpc"))


def _plain(value: Any) -> Any:
    """A value from `loadmat`, in the form that `evaluate` gives."""
    if not isinstance(value, np.ndarray):
        return np.ones(np.minimum(value.shape, 1))  # a sparse matrix, of which only the presence matters
    if value.dtype.names:
        return {name: _plain(value.flat[0][name]) for name in value.dtype.names} if value.size else {}
    if value.dtype.kind == "U":
        return "".join(value.flat) if value.size <= 1 else [[text] for text in value.flat]
    if value.dtype == object:
        return [[_plain(cell) for cell in row] for row in np.atleast_2d(value)]
    return np.atleast_2d(value)


def _struct(source: str, variables: dict[str, Any], name: str) -> dict[str, Any]:
    if isinstance(variables.get(name), dict):
        return dict(variables[name])
    cases = [key for key, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) == 1:
        return dict(variables[cases[0]])
    if not cases and isinstance(variables.get("bus"), np.ndarray):
        # Version 1 has loose tables and no struct, but so has a later case that was saved with -struct.
        gen = variables.get("gen")
        is_wide = isinstance(gen, np.ndarray) and gen.shape[-1] >= _VERSION_2_GEN_COLUMNS
        return {"version": "2" if is_wide else "1"} | variables
    what = (
        f"several cases ({', '.join(cases)}); keep one" if cases else "no MATPOWER case: mpc.bus is not set"
    )
    raise InputError(f"{source}: the file holds {what}")


def _case(source: str, mpc: dict[str, Any]) -> Case:
    found = Findings()
    base = mpc.get("baseMVA")
    base_mva = float(base.item().real) if isinstance(base, np.ndarray) and base.size == 1 else math.nan
    if not 0 < base_mva < math.inf:
        found.add(source, ["mpc.baseMVA must be set to a number above zero"])
    bus, gen, branch, dcline = (_rows(source, mpc, table, found) for table in _TABLES)
    bus_names, unit_names, branch_names = (
        _names(source, mpc, table, len(rows), found)
        for table, rows in (("bus", bus), ("gen", gen), ("branch", branch))
    )
    costs = _costs(source, mpc, len(gen), found)
    found.raise_faults()
    case = Case(source)
    case.buses = [
        Bus(
            clean(r["BUS_I"]),
            clean(r["BUS_AREA"]),
            clean(r["ZONE"]),
            r["PD"],
            r["GS"],
            r["BUS_TYPE"] != 4,
            name,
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
        )
        for n, (row, name, cost) in enumerate(zip(gen, unit_names, costs, strict=True), 1)
    ]
    for n, row in enumerate(dcline, 1):
        ends = clean(row["F_BUS"]), clean(row["T_BUS"])
        case.dc_lines.append(DcLine(str(n), *ends, row["PMIN"], row["PMAX"], row["BR_STATUS"] > 0))
        if row["BR_STATUS"] > 0 and (row["LOSS0"] or row["LOSS1"]):
            case.notes.append(f"DC line {n} has losses; like every line, it is modelled without them")
    case.unsupported = list(_unsupported(mpc))
    return case


def _rows(source: str, mpc: dict[str, Any], name: str, found: Findings) -> list[Row]:
    columns, needed = _TABLES[name][0].split(), _TABLES[name][1]
    table = mpc.get(name, np.zeros((0, 0)) if name == "dcline" else None)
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
    return [dict(zip(used, row, strict=True)) for row in values.tolist()]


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


def _costs(source: str, mpc: dict[str, Any], units: int, found: Findings) -> list[Cost | str]:
    table = mpc.get("gencost")
    if table is None or not units or (isinstance(table, np.ndarray) and not table.size):
        return [""] * units
    if not isinstance(table, np.ndarray) or table.ndim != 2 or table.shape[1] < 4:
        found.add(source, ["mpc.gencost must be a table of numbers with at least 4 columns"])
    elif len(table) not in (units, 2 * units):
        found.add(source, [f"mpc.gencost has {len(table)} rows for the {units} rows of mpc.gen"])
    else:  # a second block of rows prices reactive power, which a DC model does not have
        return [_cost(row, number) for number, row in enumerate(table[:units].real.astype(float), 1)]
    return [""] * units


def _cost(row: Floats, number: int) -> Cost | str:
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
    return f"{cost} (mpc.gencost row {number})" if isinstance(cost, str) else cost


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
                yield Unsupported(kind, f"mpc.{field}")
    costs = mpc.get("dclinecost")
    for number, row in enumerate(costs if isinstance(costs, np.ndarray) else [], 1):
        if row[5::2].any() if row[0] == 1 else row[4:].any():
            yield Unsupported("dc_line_costs", f"the cost of DC line {number} (mpc.dclinecost)")
