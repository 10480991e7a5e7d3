"""pandapower's JSON, read as plain data, with its element models as its DC power flow has them.

pandapower itself is not used: its loader imports whatever modules a file names.
"""

import cmath
import json
import math
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from tieline.services.inputs.ac import BusAc, branch_ac, given, with_reactive
from tieline.services.inputs.case import Bus, Case, Unsupported, rated_branch, susceptance
from tieline.services.inputs.formats.equivalents import bus_beside, star_legs
from tieline.services.inputs.formats.pandapower.injections import Injections, Row, is_live
from tieline.services.inputs.formats.placeholders import is_placeholder
from tieline.shared.errors import InputError
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import clean

_WITHOUT_ACTIVE_POWER = ("svc", "ssc", "measurement", "group", "characteristic")
_SIDES = ("hv", "mv", "lv")
_OWN_FIGURES = "its own figures then hold at every step"


def read_pandapower(path: Path, content: dict[str, Any], leave_out: Collection[str]) -> Case:
    try:
        net = _unwrapped(content)
        frames = {
            name: table
            for name, table in net.items()
            if isinstance(table, dict) and table.get("_class") == "DataFrame"
        }
        tables = {name: _rows(table) for name, table in frames.items() if not name.startswith(("res_", "_"))}
        version, hertz = str(net.get("version", "2")), net.get("f_hz")
    except (ValueError, KeyError, TypeError, AttributeError):
        tables = {}
    if "bus" not in tables:
        raise InputError(f"{path}: not a pandapower network as to_json writes it")
    if version.startswith(("0.", "1.")):
        raise InputError(f"{path}: pandapower {version} kept power in kW; save it with version 2 or later")
    return _Reader(str(path), tables, leave_out, hertz if isinstance(hertz, int | float) else 50.0).read()


def _unwrapped(value: Any) -> Any:
    value = value.get("_object", value)
    return json.loads(value) if isinstance(value, str) else value


def _rows(table: dict[str, Any]) -> list[Row]:
    frame = _unwrapped(table)
    if table.get("orient", "split") != "split":
        indices = dict.fromkeys(index for column in frame.values() for index in column)
        data = [[column.get(index) for column in frame.values()] for index in indices]
        frame = {"columns": list(frame), "index": list(indices), "data": data}
    return [
        {
            key: cell
            for key, cell in zip(frame["columns"], cells, strict=True)
            if cell is not None and cell == cell
        }
        | {"index": clean(index)}
        for index, cells in zip(frame["index"], frame["data"], strict=True)
    ]


class _Reader:
    def __init__(
        self, source: str, tables: dict[str, list[Row]], leave_out: Collection[str], hertz: float
    ) -> None:
        self._hertz, self._leave_out = hertz, leave_out
        self._steps = {
            (step.get("id_characteristic"), step.get("step")): step
            for step in tables.get("trafo_characteristic_table", [])
        }
        self._case, self._tables = Case(source), tables
        self._buses: dict[str, Bus] = {}
        self._kv: dict[str, float] = {}
        self._open: set[tuple[str, str, str]] = set()  # kind, element and bus of each open switch
        self._injections = Injections(self._case, self._buses, leave_out)

    def read(self) -> Case:
        injections = self._injections
        readers: dict[str, Callable[[str, Row], None]] = {
            "bus": self._bus,
            "switch": self._switch,
            **dict.fromkeys(("poly_cost", "pwl_cost"), injections.cost),
            **dict.fromkeys(("ext_grid", "gen", "sgen"), injections.unit),
            **dict.fromkeys(
                ("load", "storage", "motor", "asymmetric_load", "asymmetric_sgen"), injections.load
            ),
            **dict.fromkeys(("shunt", "ward", "xward"), self._shunt),
            "line": self._line,
            **dict.fromkeys(("trafo", "trafo3w"), self._transformer),
            "impedance": self._impedance,
            "dcline": injections.dc_line,
        }
        faults = []
        for table, read in readers.items():
            for row in self._tables.get(table, []):
                try:
                    read(table, row)
                except KeyError as error:
                    faults.append(f"{table} {row['index']}: {error.args[0]} is missing")
                except (ValueError, TypeError, ArithmeticError) as error:
                    faults.append(f"{table} {row['index']}: its values cannot be used: {error}")
        found = Findings()
        found.add(self._case.source, faults)
        found.raise_faults()
        for table, rows in self._tables.items():
            if table not in readers and table not in _WITHOUT_ACTIVE_POWER:
                for row in (row for row in rows if row.get("in_service")):
                    instead = (
                        "nothing is then controlled" if table == "controller" else "it then carries nothing"
                    )
                    self._unsupported(table, f"{table} {row['index']}", instead)
        rated = [row for table in ("line", "trafo", "trafo3w") for row in self._tables.get(table, [])]
        if any("max_loading_percent" not in row for row in rated):
            self._case.notes.append(
                "branches with no max_loading_percent may be loaded to 100%, "
                "though pandapower's own optimum leaves them unlimited"
            )
        injections.finish()
        return self._case

    def _unsupported(self, kind: str, what: str, instead: str) -> None:
        self._case.unsupported.append(Unsupported(kind, what, instead))

    def _at(self, row: Row, key: str = "bus") -> str:
        return self._injections.bus(row, key).id

    def _bus(self, _: str, row: Row) -> None:
        zone = clean(row.get("zone", ""))
        bus = Bus(
            row["index"],
            clean(row.get("area", zone)),
            zone,
            0.0,
            0.0,
            is_live(row),
            clean(row.get("name", "")),
        )
        bus.ac = given(
            BusAc(), base_kv=row["vn_kv"], min_pu=row.get("min_vm_pu"), max_pu=row.get("max_vm_pu")
        )
        self._buses[bus.id], self._kv[bus.id] = bus, float(row["vn_kv"])
        self._case.buses.append(bus)

    def _switch(self, _: str, row: Row) -> None:
        if row["et"] == "b":
            ends = self._at(row), self._at(row, "element")
            reactance_ohm = row.get("z_ohm", 0.0) / math.sqrt(5)  # pandapower takes R/X = 2 for a switch
            stiffness = susceptance(self._kv[ends[0]] ** 2, reactance_ohm)
            self._case.branches.append(
                rated_branch(f"switch-{row['index']}", ends, stiffness, in_service=bool(row["closed"]))
            )
            if reactance_ohm:
                self._case.branches[-1].ac = branch_ac((2 + 1j) * reactance_ohm, self._kv[ends[0]] ** 2)
        elif not row["closed"]:
            self._open.add((row["et"], clean(row["element"]), self._at(row)))

    def _shunt(self, table: str, row: Row) -> None:
        bus = self._buses[self._at(row)]
        if is_live(row) and table != "shunt":
            bus.shunt_mw += row["ps_mw"] + row["pz_mw"]
            bus.ac = with_reactive(bus.ac, row.get("qs_mvar"), -row.get("qz_mvar", 0.0))
        elif is_live(row):
            scale = row.get("step", 1) * (self._kv[bus.id] / row.get("vn_kv", self._kv[bus.id])) ** 2
            bus.shunt_mw += row["p_mw"] * scale
            bus.ac = with_reactive(bus.ac, shunt_mvar=-row.get("q_mvar", 0.0) * scale)
            if row.get("step_dependency_table"):
                self._unsupported("step_tables", f"the step table of shunt {row['index']}", _OWN_FIGURES)

    def _add(
        self,
        id: str,
        kind: str,
        row: Row,
        ends: tuple[str, str],
        impedance_pu: complex,
        mva: float,
        shift_deg: float = 0.0,
        charging_pu: float = 0.0,
        tap: float = 1.0,
    ) -> None:
        """Per unit is on 1 MVA, and for one of the parallel circuits."""
        parallel = row.get("parallel", 1)
        branch = rated_branch(
            id,
            ends,
            susceptance(parallel, impedance_pu.imag * tap),
            shift_deg=shift_deg,
            rating_mw=mva * parallel * row.get("df", 1.0) * row.get("max_loading_percent", 100.0) / 100,
            in_service=is_live(row) and not any((kind, row["index"], end) in self._open for end in ends),
            name=clean(row.get("name", "")),
        )
        branch.ac = branch_ac(impedance_pu, parallel, charging_pu, tap) if parallel else None
        self._case.branches.append(branch)

    def _line(self, _: str, row: Row) -> None:
        ends = self._at(row, "from_bus"), self._at(row, "to_bus")
        kv = self._kv[ends[0]]
        impedance_pu = complex(row.get("r_ohm_per_km", 0.0), row["x_ohm_per_km"]) * row["length_km"] / kv**2
        charging_pu = math.tau * self._hertz * row.get("c_nf_per_km", 0.0) / 1e9 * row["length_km"] * kv**2
        limit_ka = 0.0 if is_placeholder(row.get("max_i_ka", 0.0)) else row.get("max_i_ka", 0.0)
        self._add(
            f"line-{row['index']}",
            "l",
            row,
            ends,
            impedance_pu,
            math.sqrt(3) * kv * limit_ka,
            charging_pu=charging_pu,
        )

    def _impedance(self, _: str, row: Row) -> None:
        if is_live(row) and not math.isclose(row["xft_pu"], row["xtf_pu"]):
            what = f"the second reactance of impedance {row['index']}"
            self._unsupported("asymmetric_impedance", what, "xft_pu then holds both ways")
        ends = self._at(row, "from_bus"), self._at(row, "to_bus")
        impedance_pu = complex(row.get("rft_pu", 0.0), row["xft_pu"]) / row["sn_mva"]
        self._add(f"impedance-{row['index']}", "", row, ends, impedance_pu, row["sn_mva"])

    def _transformer(self, table: str, row: Row) -> None:
        """A phase shifter's range is that of its windings' shifts at the two ends of its taps."""
        read, branches = self._trafo if table == "trafo" else self._trafo3w, self._case.branches
        first, ends_deg = len(branches), []
        if table == "trafo3w":
            hv_bus = self._buses[self._at(row, "hv_bus")]
            star = bus_beside(self._case, f"star-{row['index']}", hv_bus)
            star.in_service, self._kv[star.id] = is_live(row), self._kv[hv_bus.id]
        for tap in (row.get("tap_min"), row.get("tap_max")):
            with suppress(KeyError, ValueError, TypeError):  # it then has no range
                read(self._at_step(row | {"tap_pos": tap}))
                ends_deg.append([math.degrees(branch.shift_rad) for branch in branches[first:]])
            del branches[first:]
        read(self._at_step(row))
        for branch, *range_deg in zip(branches[first:], *ends_deg, strict=True):
            if len(range_deg) == 2 and not math.isclose(*range_deg, abs_tol=1e-9):
                branch.shift_range_deg = tuple(sorted(range_deg))
        unread = "tap_tables" in self._leave_out and row.get("tap_dependency_table")
        if is_live(row) and (unread or row.get("tap_dependent_impedance")):
            self._unsupported("tap_tables", f"the tap table of {table} {row['index']}", _OWN_FIGURES)

    def _at_step(self, row: Row) -> Row:
        """With the ratio, the angle and the impedances that its table has for its tap."""
        if not (row.get("tap_dependency_table") and is_live(row)) or "tap_tables" in self._leave_out:
            return row
        if (step := self._steps.get((row["id_characteristic_table"], row["tap_pos"]))) is None:
            raise ValueError(f"trafo_characteristic_table has no row for its tap, {row['tap_pos']:g}")
        factor = cmath.rect(step.get("voltage_ratio", 1.0), math.radians(step.get("angle_deg", 0.0)))
        return (
            row | {key: value for key, value in step.items() if key.startswith("vk")} | {"tap_factor": factor}
        )

    def _trafo(self, row: Row) -> None:
        taps = {side: _tap(row, "tap", side) * _tap(row, "tap2", side) for side in ("hv", "lv")}
        impedance_pu = _impedance_pu(row["vk_percent"], row["vkr_percent"]) / row["sn_mva"]
        self._winding(
            f"trafo-{row['index']}",
            row,
            (self._at(row, "hv_bus"), self._at(row, "lv_bus")),
            (row["vn_hv_kv"] * taps["hv"], row["vn_lv_kv"] * taps["lv"]),
            _with_magnetising(impedance_pu, row, row["sn_mva"]),
            row["sn_mva"],
            row.get("shift_degree", 0.0),
        )

    def _trafo3w(self, row: Row) -> None:
        mva = [row[f"sn_{side}_mva"] for side in _SIDES]
        between = [  # hv to mv, mv to lv, lv to hv, each given on the smaller winding's rating
            _impedance_pu(row[f"vk_{side}_percent"], row[f"vkr_{side}_percent"])
            / min(mva[i], mva[(i + 1) % 3])
            for i, side in enumerate(_SIDES)
        ]
        for i, (side, leg_pu) in enumerate(zip(_SIDES, star_legs(between), strict=True)):
            if row.get("loss_side", "hv") == side:
                leg_pu = _with_magnetising(leg_pu, row, mva[i])
            tap, at_star = _tap(row, "tap", side), row.get("tap_at_star_point")
            outer = self._at(row, f"{side}_bus"), row[f"vn_{side}_kv"] * (1 if at_star else tap)
            inner = f"star-{row['index']}", row["vn_hv_kv"] / (tap if at_star else 1)
            first, second = (outer, inner) if side == "hv" else (inner, outer)
            id, shift_deg = f"trafo3w-{row['index']}-{side}", row.get(f"shift_{side}_degree", 0.0)
            self._winding(id, row, (first[0], second[0]), (first[1], second[1]), leg_pu, mva[i], shift_deg)

    def _winding(
        self,
        id: str,
        row: Row,
        ends: tuple[str, str],
        kv: tuple[complex, complex],
        impedance_pu: complex,
        mva: float,
        shift_deg: float,
    ) -> None:
        """`kv` has each winding's voltage at its tap, with the tap's angle. `impedance_pu` is on 1 MVA."""
        first, second = abs(kv[0]) / self._kv[ends[0]], abs(kv[1]) / self._kv[ends[1]]
        shift_deg += math.degrees(cmath.phase(kv[0] / kv[1]))
        kind = "t3" if id.startswith("trafo3w") else "t"
        self._add(id, kind, row, ends, impedance_pu * second**2, mva, shift_deg, tap=first / second)


def _impedance_pu(vk_percent: float, vkr_percent: float) -> complex:
    return complex(vkr_percent, math.copysign(math.sqrt(vk_percent**2 - vkr_percent**2), vk_percent)) / 100


def _with_magnetising(impedance_pu: complex, row: Row, mva: float) -> complex:
    """The series impedance of the π circuit that equals pandapower's T circuit: z + z_hv · z_lv · y."""
    iron_mw = row.get("pfe_kw", 0.0) / 1e3
    admittance_pu = complex(
        iron_mw, -math.sqrt(max(0.0, (row.get("i0_percent", 0.0) / 100 * mva) ** 2 - iron_mw**2))
    )
    hv_pu = complex(
        impedance_pu.real * row.get("leakage_resistance_ratio_hv", 0.5),
        impedance_pu.imag * row.get("leakage_reactance_ratio_hv", 0.5),
    )
    return impedance_pu + hv_pu * (impedance_pu - hv_pu) * admittance_pu


def _tap(row: Row, prefix: str, side: str) -> complex:
    """The factor by which a tap changer multiplies one winding's voltage."""
    if row.get(f"{prefix}_side") == side and f"{prefix}_factor" in row:
        return row[f"{prefix}_factor"]
    before_version_3 = {True: "Ideal", False: "Ratio"}.get(row.get(f"{prefix}_phase_shifter", False))
    kind = row.get(f"{prefix}_changer_type", None if "tap_dependency_table" in row else before_version_3)
    if row.get(f"{prefix}_side") != side or not {f"{prefix}_pos", f"{prefix}_neutral"} <= row.keys():
        return 1.0
    steps = row[f"{prefix}_pos"] - row[f"{prefix}_neutral"]
    share, angle_rad = (
        row.get(f"{prefix}_step_percent", 0.0) / 100,
        math.radians(row.get(f"{prefix}_step_degree", 0.0)),
    )
    if kind == "Ideal":
        return cmath.rect(1.0, steps * angle_rad if angle_rad else 2 * math.asin(steps * share / 2))
    return 1 + cmath.rect(steps * share, angle_rad) if kind in ("Ratio", "Symmetrical") else 1.0
