"""Turns a network that PowSyBl has read, from CGMES or UCTE-DEF, into a case."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

from tieline.services.inputs.ac import BusAc, UnitAc, branch_ac, given, with_reactive
from tieline.services.inputs.case import (
    Bus,
    Case,
    DcLine,
    Unit,
    Unsupported,
    is_weather,
    rated_branch,
    susceptance,
)
from tieline.services.inputs.formats.cgmes.limits import NO_LIMIT, End, Ratings
from tieline.services.inputs.formats.cgmes.profiles import (
    CimObject,
)
from tieline.services.inputs.formats.equivalents import bus_beside, resistive_share, state_losses
from tieline.services.inputs.formats.placeholders import is_placeholder, settle_unit_limits
from tieline.services.inputs.grid.costs import polynomial_cost
from tieline.services.model.grid import Store
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import clean

Row = dict[str, Any]

_SIDES = ("ONE", "TWO", "THREE")
_OUT = "Equipment.inService is false, so these are left out"
_NO_MINIMUM = "these units have no minimum output, so it is 0 unless a units table gives min_mw"
_NO_MAXIMUM = "these units have no maximum output, so they have no limit unless a units table gives max_mw"
_SHARED = "these machines share a generating unit, whose limits are divided among them by their ratedS"
_PRICED = "these units cost their GeneratingUnit.variableCost unless a units table says otherwise"
_NO_CAPACITY = (
    "the converters of these DC lines have no rating, so they may carry up to their set power "
    "unless a dc_lines table gives min_mw and max_mw"
)


class _Circuit(NamedTuple):
    """As PowSyBl has a branch: an ideal transformer, and then the impedance at the second end's voltage."""

    ohm: complex
    siemens: float  # of charging
    ratio: float = 1.0
    shift_deg: float = 0.0


def _in_series(*halves: Row) -> _Circuit:
    return _Circuit(
        sum((complex(half["r"], half["x"]) for half in halves), 0j), sum(half["b"] for half in halves)
    )


class NetworkReader:
    def __init__(self, case: Case, network: Any, objects: dict[str, CimObject], ratings: Ratings) -> None:
        self._case, self._network, self._objects, self._ratings = case, network, objects, ratings
        self._buses: dict[str, Bus] = {}
        self._kv: dict[str, float] = {}
        self._noted: dict[str, list[str]] = defaultdict(list)  # by note, what it is about

    def _rows(self, table: str) -> list[tuple[Any, Row]]:
        frame = getattr(self._network, f"get_{table}")(all_attributes=True)
        return list(zip(frame.index, frame.to_dict("records"), strict=True))

    def read(self, settle_limits: bool = True) -> None:
        found = Findings()
        found.add(self._case.source, self._ratings.faults())
        found.raise_faults()
        self._open_idle_switches()
        self._read_buses()
        self._read_loads()
        self._read_generators()
        self._read_branches()
        self._read_shift_ranges()
        self._read_boundary()
        self._read_dc_lines()
        if settle_limits:
            settle_unit_limits(self._case, self._case.units, any_low_minimum=True)
        self._case.notes += [f"{note}: {listing(names)}" for note, names in self._noted.items()]
        self._case.notes += self._ratings.notes()

    def _live(self, connected: bool, *ids: str) -> bool:
        """PowSyBl says whether the terminals are connected, but ignores version 3.0's inService."""
        out = [id for id in ids if not self._objects[id].in_service]
        if connected and out:
            self._noted[_OUT].append(clean(self._objects[out[0]].attributes.get("name", out[0])))
        return connected and not out

    def _open_idle_switches(self) -> None:
        """Before the buses are asked for, since PowSyBl makes one bus of what closed switches join."""
        closed = [id for id, row in self._rows("switches") if not row["open"]]
        if idle := [id for id in closed if not self._live(True, id)]:
            self._network.update_switches(id=idle, open=[True] * len(idle))

    def _read_buses(self) -> None:
        """The zone is the geographical region. The area is the country, if PowSyBl can tell it."""
        levels, substations = dict(self._rows("voltage_levels")), dict(self._rows("substations"))
        for id, row in self._rows("bus_breaker_view_buses"):
            level = levels[row["voltage_level_id"]]
            station = substations.get(level["substation_id"], {})
            zone = clean(station.get("CGMES.regionName", ""))
            area = clean(station.get("country") or zone)
            kv = level["nominal_v"]
            ac = given(
                BusAc(kv),
                voltage_pu=row["v_mag"] / kv or None,
                angle_deg=row["v_angle"],
                min_pu=level["low_voltage_limit"] / kv,
                max_pu=level["high_voltage_limit"] / kv,
            )
            self._add_bus(Bus(id, area, zone, name=clean(row["name"]), ac=ac), kv)
        for id, row in self._rows("switches"):
            ends = row["bus_breaker_bus1_id"], row["bus_breaker_bus2_id"]
            if all(ends) and ends[0] != ends[1]:
                self._case.branches.append(
                    rated_branch(id, ends, math.inf, in_service=not row["open"], name=clean(row["name"]))
                )

    def _add_bus(self, bus: Bus, kv: float) -> None:
        self._buses[bus.id], self._kv[bus.id] = bus, kv
        self._case.buses.append(bus)

    def _made_up_bus(self, id: str, beside: str, kv: float) -> Bus:
        self._buses[id], self._kv[id] = bus_beside(self._case, id, self._buses[beside]), kv
        self._buses[id].ac = BusAc(kv)
        return self._buses[id]

    def _read_loads(self) -> None:
        converted: dict[str, list[str]] = defaultdict(list)  # the units behind each connection
        for id, described in self._objects.items():
            if connection := described.attributes.get("PowerElectronicsConnection"):
                converted[connection].append(id)
            if unit := described.attributes.get("PowerElectronicsUnit"):
                converted[id].append(unit)
        for id, row in self._rows("loads"):
            if not self._live(row["connected"], id):
                continue
            bus = self._buses[row["bus_breaker_bus_id"]]
            if self._objects[id].kind != "PowerElectronicsConnection":
                bus.load_mw += row["p0"]
                bus.ac = with_reactive(bus.ac, row["q0"])
            elif id not in converted and math.isfinite(set_mw := self._objects[id].number("p")):
                bus.shunt_mw += set_mw
            for unit in dict.fromkeys(converted.get(id, [])):
                if self._live(True, unit):
                    self._read_converted(unit, bus.id)
        for id, row in self._rows("shunt_compensators"):
            if self._live(row["connected"], id):
                bus = self._buses[row["bus_breaker_bus_id"]]
                bus.shunt_mw += row["g"] * self._kv[bus.id] ** 2
                bus.ac = with_reactive(bus.ac, shunt_mvar=row["b"] * self._kv[bus.id] ** 2)

    def _read_converted(self, id: str, bus: str) -> None:
        """A battery, or a solar or wind unit."""
        described = self._objects[id]
        name = clean(described.attributes.get("name", "")) or id
        low_mw, high_mw = described.number("minP"), described.number("maxP")
        if described.kind != "BatteryUnit":
            self._add_unit(Unit(name, bus, low_mw, high_mw, renewable=True))
            return
        charge_mw = high_mw if math.isnan(low_mw) else abs(min(low_mw, 0.0))
        levels_mwh = described.number("ratedE"), described.number("storedE")
        self._case.stores.append(Store(name, bus, charge_mw, high_mw, *levels_mwh))

    def _read_generators(self) -> None:
        rows, machines = self._rows("generators"), defaultdict(list)
        for _, row in rows:
            machines[row.get("CGMES.GeneratingUnit")].append(row["rated_s"])
        for id, row in rows:
            name, bus = clean(row["name"]) or id, row["bus_breaker_bus_id"]
            plant, kind = row.get("CGMES.GeneratingUnit", ""), row.get("CGMES.originalClass")
            live = self._live(row["connected"], id, plant)
            if kind == "EquivalentInjection":  # a set exchange, not a unit
                if live:
                    self._buses[bus].shunt_mw -= row["target_p"]
                    self._buses[bus].ac = with_reactive(self._buses[bus].ac, -row["target_q"])
                continue
            unit = Unit(name, bus, row["min_p"], row["max_p"], in_service=live)
            unit.follows_weather = is_weather(row.get("energy_source"))
            if (
                plant and len(mva := machines[plant]) > 1
            ):  # PowSyBl gives each machine the whole unit's limits
                share = row["rated_s"] / sum(mva) if all(each > 0 for each in mva) else 1 / len(mva)
                unit.min_mw, unit.max_mw = (
                    mw if is_placeholder(mw) else share * mw for mw in (unit.min_mw, unit.max_mw)
                )
                self._noted[_SHARED].append(name)
            unit.ac = self._unit_ac(row, live)
            if (price := self._objects[plant].number("variableCost")) > 0:  # 0 stands for none
                unit.cost = polynomial_cost([price, 0.0])
                self._noted[_PRICED].append(name)
            self._add_unit(unit, is_grid=kind == "ExternalNetworkInjection")

    def _unit_ac(self, row: Row, live: bool) -> UnitAc:
        """One that holds the voltage of a bus further off holds its own at the same per-unit figure."""
        bus = self._buses.get(row["bus_breaker_bus_id"])
        if live and row["voltage_regulator_on"] and bus and bus.ac:
            bus.ac = replace(bus.ac, holds_voltage=True)
        return given(
            UnitAc(),
            output_mvar=row["target_q"],
            voltage_pu=row["target_v"] / self._kv.get(row["regulated_bus_breaker_bus_id"], math.nan) or None,
            min_mvar=row["min_q_at_target_p"],
            max_mvar=row["max_q_at_target_p"],
        )

    def _add_unit(self, unit: Unit, is_grid: bool = False) -> None:
        if not abs(unit.min_mw) < NO_LIMIT:
            unit.min_mw = -math.inf if is_grid else 0.0
            if unit.in_service and not is_grid:
                self._noted[_NO_MINIMUM].append(unit.name)
        if not abs(unit.max_mw) < NO_LIMIT:
            unit.max_mw = math.inf
            if unit.in_service and not is_grid:
                self._noted[_NO_MAXIMUM].append(unit.name)
        self._case.units.append(unit)

    def _read_dc_lines(self) -> None:
        stations = dict(self._rows("vsc_converter_stations") + self._rows("lcc_converter_stations"))
        for id, row in self._rows("hvdc_lines"):
            converters = row["converter_station1_id"], row["converter_station2_id"]
            ends = [stations[converter]["bus_breaker_bus_id"] for converter in converters]
            live = self._live(row["connected1"] and row["connected2"], id, *converters)
            # PowSyBl's max_p is no limit of the file: it is made up as 120% of the set point.
            limit_mw = min(_converter_rating_mw(self._objects[converter]) for converter in converters)
            limits = -limit_mw, limit_mw
            if math.isinf(limit_mw):
                set_mw = row["target_p"]
                limits = (0.0, set_mw) if "SIDE_1_RECTIFIER" in row["converters_mode"] else (-set_mw, 0.0)
                if live:
                    self._noted[_NO_CAPACITY].append(f"{id} ({set_mw:g} MW)")
            self._case.dc_lines.append(DcLine(id, ends[0], ends[1], *limits, live))
            kept = math.prod(1 - stations[converter]["loss_factor"] / 100 for converter in converters)
            kept *= 1 - resistive_share(row["target_p"], row["r"], row["nominal_v"])
            state_losses(self._case, id, round(1 - kept, 9))
        for id, row in self._rows("voltage_source_converters"):
            what = f"the converter {row['name'] or id} of a detailed DC grid"
            self._case.unsupported.append(Unsupported("dc_grids", what, "it then carries nothing"))

    def _read_branches(self) -> None:
        for id, row in self._rows("lines") + self._rows("2_windings_transformers"):
            ends = row["bus_breaker_bus1_id"], row["bus_breaker_bus2_id"]
            at_tap = "_at_current_tap" if "x_at_current_tap" in row else ""
            ohm = complex(row["r" + at_tap], row["x" + at_tap])
            circuit = _Circuit(
                ohm, row.get("b1", 0.0) + row.get("b2", 0.0), row.get("rho", 1.0), -row.get("alpha", 0.0)
            )
            limited = {(id, "ONE"): ends[0], (id, "TWO"): ends[1]}
            live = self._live(row["connected1"] and row["connected2"], id)
            self._add_branch(id, row["name"], ends, circuit, limited, live)
        for id, row in self._rows("3_windings_transformers"):
            star = self._made_up_bus(f"star-{id}", row["bus_breaker_bus1_id"], row["rated_u0"])
            star.in_service = self._live(True, id)
            for leg, side in enumerate(_SIDES, 1):
                ends = row[f"bus_breaker_bus{leg}_id"], star.id
                ohm = complex(row[f"r{leg}_at_current_tap"], row[f"x{leg}_at_current_tap"])
                circuit = _Circuit(ohm, 0.0, row[f"rho{leg}"], -row[f"alpha{leg}"])
                limited, live = {(id, side): ends[0]}, row[f"connected{leg}"]
                self._add_branch(f"{id}-w{leg}", f"{row['name']}-w{leg}", ends, circuit, limited, live)

    def _read_shift_ranges(self) -> None:
        """Of the transformers with two windings, and of each leg of those with three."""
        angles_deg, steps = defaultdict(list), self._network.get_phase_tap_changer_steps(all_attributes=True)
        for (id, _), side, alpha in zip(steps.index, steps["side"], steps["alpha"], strict=True):
            angles_deg[f"{id}-w{_SIDES.index(side) + 1}" if side else id].append(-alpha)
        for branch in self._case.branches:
            if own := angles_deg.get(branch.id):
                branch.shift_range_deg = min(own), max(own)

    def _read_boundary(self) -> None:
        """Two halves that meet are one branch. A lone half ends at a bus that takes its set exchange."""
        halves = dict(self._rows("boundary_lines"))
        for id, row in self._rows("tie_lines"):
            ids = row["boundary_line1_id"], row["boundary_line2_id"]
            first, second = halves.pop(ids[0]), halves.pop(ids[1])
            ends = first["bus_breaker_bus_id"], second["bus_breaker_bus_id"]
            limited, live = (
                {(ids[0], "NONE"): ends[0], (ids[1], "NONE"): ends[1]},
                self._live(first["connected"] and second["connected"], *ids),
            )
            self._add_branch(id, row["name"], ends, _in_series(first, second), limited, live)
        generation = dict(self._rows("boundary_lines_generation"))
        for id, row in halves.items():
            near, key = row["bus_breaker_bus_id"], clean(row["pairing_key"])
            far = self._made_up_bus(
                key if key and key not in self._buses else f"boundary-{id}", near, self._kv[near]
            )
            far.boundary, far.in_service = True, self._live(row["connected"], id)
            if self._live(True, row.get("CGMES.EquivalentInjection", "")):
                far.shunt_mw = row["p0"] - generation.get(id, {}).get("target_p", 0.0)
                far.ac = with_reactive(far.ac, row["q0"])
            self._add_branch(
                id, row["name"], (near, far.id), _in_series(row), {(id, "NONE"): near}, far.in_service
            )
        if halves:
            self._case.notes.append(
                f"{len(halves)} lines end at the boundary, and keep their set exchange unless they are ties"
            )

    def _add_branch(
        self,
        id: str,
        name: str,
        ends: tuple[str, str],
        circuit: _Circuit,
        limited: dict[End, str],
        live: bool,
    ) -> None:
        ratings = [self._ratings.of(end, self._kv[bus]) for end, bus in limited.items()]
        branch = rated_branch(
            id,
            ends,
            susceptance(self._kv[ends[0]] * self._kv[ends[1]], circuit.ohm.imag / circuit.ratio),
            shift_deg=circuit.shift_deg,
            rating_mw=min(normal for normal, _ in ratings),
            emergency_mw=min(emergency for _, emergency in ratings),
            in_service=live,
            name=clean(name),
        )
        from_kv, to_kv = self._kv[ends[0]], self._kv[ends[1]]
        branch.ac = branch_ac(circuit.ohm, to_kv**2, circuit.siemens, to_kv / from_kv / circuit.ratio)
        self._case.branches.append(branch)


def _converter_rating_mw(converter: CimObject) -> float:
    """Its stated maximum, else its base power, else its rated DC voltage times current. Infinite if none."""
    direct_mw = converter.number("ratedUdc") * converter.number("ratedIdc") / 1e3
    figures_mw = converter.number("maxP"), converter.number("baseS"), direct_mw
    return next((mw for mw in figures_mw if 0 < mw < NO_LIMIT), math.inf)
