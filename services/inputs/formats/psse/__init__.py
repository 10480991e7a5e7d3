"""PSS/E RAW, revisions 30 to 35."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from tieline.services.inputs.ac import BranchAc, BusAc, UnitAc, branch_ac, given, with_reactive
from tieline.services.inputs.case import Bus, Case, DcLine, Unit, Unsupported, rated_branch, susceptance
from tieline.services.inputs.formats.equivalents import bus_beside, resistive_share, star_legs, state_losses
from tieline.services.inputs.formats.placeholders import PLACEHOLDER_MW, settle_ratings, settle_unit_limits
from tieline.services.inputs.formats.psse.records import RawError, RawFile, Record, split_raw
from tieline.services.inputs.formats.psse.substations import switching, terminal
from tieline.shared.errors import InputError
from tieline.shared.files import read_text
from tieline.shared.messages.interconnection import BASE_MVA
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import clean

_LOAD_BUS, _GENERATOR_BUS, _SWING_BUS, _ISOLATED_BUS = 1, 2, 3, 4
_CONTROLS_POWER = 3, 5  # as COD: RMA and RMI are then angles
_TURNS_RATIOS = 0.5, 1.5  # a correction table that reaches beyond these is one of phase angles

_AT_LOAD_BUS = "these units are in service at a load bus (type 1); PSS/E ignores them, but here they run"
_BREAKERS = "open breakers in the substation data disconnect"
_NO_CAPACITY = "RAW gives a two-terminal DC line no capacity, so these may carry up to their set power"
_BEYOND_TABLE = "these windings lie beyond their impedance correction table, and take its nearest factor"


def read_raw(path: Path, encoding: str | None) -> Case:
    try:
        return _Reader(str(path), split_raw(read_text(path, encoding))).read()
    except RawError as fault:
        raise InputError(f"{path}, {fault}") from None


class _Reader:
    def __init__(self, source: str, file: RawFile) -> None:
        self._case, self._file, self._revision = Case(source), file, file.revision
        self._switching = switching(file)
        self._buses: dict[str, Bus] = {}
        self._base_kv: dict[str, float] = {}
        self._load_buses: set[str] = set()
        self._corrections: dict[float, tuple[list[float], list[complex]]] = {}
        self._noted: dict[str, list[str]] = defaultdict(list)  # by note, what it is about
        self._ratings = 12 if self._revision >= 34 else 3

    def read(self) -> Case:
        case, found = self._case, Findings()
        readers: dict[str, Callable[..., None]] = {
            "bus": self._bus,
            "load": self._load,
            "fixed shunt": self._shunt,
            "switched shunt": self._switched_shunt,
            "generator": self._generator,
            "branch": self._line,
            "switching device": self._switch,
            "impedance correction": self._correction_table,
            "transformer": self._transformer,
            "two-terminal DC": self._two_terminal_dc,
            "VSC DC": self._converter_dc,
        }
        faults = []
        for section, read in readers.items():
            for records in self._file.sections[section]:
                try:
                    read(*records)
                except RawError as fault:
                    faults.append(str(fault))
        found.add(case.source, faults)
        found.raise_faults()
        self._read_unsupported()
        for number, ends in enumerate(self._switching.couplers, 1):
            case.branches.append(rated_branch(f"substation-switch-{number}", ends, math.inf))
        settle_unit_limits(case, case.units, any_low_minimum=True)
        settle_ratings(case)
        case.notes += [f"{note}: {listing(dict.fromkeys(names))}" for note, names in self._noted.items()]
        if parts := [part for parts in self._switching.parts.values() for part in parts]:
            case.notes.append(f"open breakers in the substation data split off the buses {listing(parts)}")
        if rated := self._switching.rated_switches:
            case.notes.append(f"the ratings of {rated} closed switches inside substations are not applied")
        if not self._file.is_revision_stated:
            case.notes.append(f"the file states no revision; its buses are laid out as in {self._revision}")
        return case

    def _read_unsupported(self) -> None:
        sections, unsupported = self._file.sections, self._case.unsupported
        for head, *_ in sections["multi-terminal DC"]:
            if head.number(4, 0):
                what = f"multi-terminal DC line {head.text(0)}"
                unsupported.append(Unsupported("dc_grids", what, "it then carries nothing"))
        for (record,) in sections["FACTS"]:
            if record.number(2, 0) and record.number(3, 1):  # with no second bus it gives only reactive power
                what = f"series FACTS device {record.text(0)}"
                unsupported.append(Unsupported("facts", what, "it is then open"))
        for (record,) in sections["GNE"][:1]:
            what = f"the GNE device data from line {record.line}"
            unsupported.append(Unsupported("gne_devices", what, "they then carry nothing"))
        for (record,) in sections["induction machine"]:
            if record.number(2, 1):
                what = f"induction machine {record.text(0)}-{record.text(1)}"
                unsupported.append(Unsupported("induction_machines", what, "it then takes no power"))

    def _at(self, record: Record, index: int = 0) -> Bus:
        if record.bus(index) not in self._buses:
            raise RawError(f"line {record.line}: bus {record.bus(index)} is not in the bus data")
        return self._buses[record.bus(index)]

    def _switched(
        self, what: str, live: bool, bus: str, kind: str, id: str, others: Sequence[str] = ()
    ) -> tuple[str, bool]:
        """The bus at which the breakers leave a terminal, and whether it is still live."""
        end = terminal(bus, kind, id, others)
        if live and end in self._switching.disconnected:
            self._noted[_BREAKERS].append(what)
            return bus, False
        return self._switching.moved.get(end, bus), live

    def _injection_bus(self, record: Record, what: str, kind: str) -> Bus | None:
        """That of a load or a shunt. None if it is out."""
        if not record.number(2, 1):
            return None
        bus, id = self._at(record).id, record.text(1, "1")
        bus, live = self._switched(f"{what} {bus}-{id}", True, bus, kind, id)
        return self._buses[bus] if live else None

    def _bus(self, record: Record) -> None:
        area = 6 if self._revision == 30 else 4  # before it stand the shunt's GL and BL
        labels = clean(record.number(area, 1)), clean(record.number(area + 1, 1))
        bus = Bus(
            record.bus(0), *labels, in_service=record.number(3, 1) != _ISOLATED_BUS, name=record.text(1)
        )
        bus.shunt_mw = record.number(4, 0) if self._revision == 30 else 0.0
        kind, limits = record.number(3, 1), self._revision >= 33
        bus.ac = given(
            BusAc(holds_voltage=kind in (_GENERATOR_BUS, _SWING_BUS), is_reference=kind == _SWING_BUS),
            base_kv=record.figure(2),
            shunt_mvar=record.figure(5) if self._revision == 30 else 0.0,
            voltage_pu=record.figure(7 + (self._revision == 30)),
            angle_deg=record.figure(8 + (self._revision == 30)),
            **({"max_pu": record.figure(9), "min_pu": record.figure(10)} if limits else {}),
        )
        self._buses[bus.id], self._base_kv[bus.id] = bus, record.number(2, 0)
        self._case.buses.append(bus)
        if record.number(3, 1) == _LOAD_BUS:
            self._load_buses.add(bus.id)
        for part in self._switching.parts.get(bus.id, []):
            self._buses[part] = bus_beside(self._case, part, bus)

    def _load(self, record: Record) -> None:
        if bus := self._injection_bus(record, "load", "L"):
            # Constant power, current and admittance, at nominal voltage.
            bus.load_mw += sum(record.number(index, 0) for index in (5, 7, 9))
            for index, sign in ((6, 1), (8, 1), (10, -1)):  # an admittance is negative if it takes power
                bus.ac = with_reactive(bus.ac, sign * record.figure(index))
            if self._revision >= 34 and record.number(16, 0):  # distributed generation
                bus.shunt_mw -= record.number(14, 0)
                bus.ac = with_reactive(bus.ac, -record.figure(15))

    def _shunt(self, record: Record) -> None:
        if bus := self._injection_bus(record, "shunt", "F"):
            bus.shunt_mw += record.number(3, 0)
            bus.ac = with_reactive(bus.ac, shunt_mvar=record.figure(4))

    def _switched_shunt(self, record: Record) -> None:
        """At its present step."""
        status, initial = (4, 11) if self._revision >= 35 else (3, 9) if self._revision >= 32 else (None, 7)
        if (bus := self._buses.get(record.text(0))) and not (status and record.figure(status) == 0):
            bus.ac = with_reactive(bus.ac, shunt_mvar=record.figure(initial))

    def _generator(self, record: Record) -> None:
        status, id = 14 + (self._revision >= 35), record.text(1, "1")
        name = f"{record.bus(0)}-{id}"
        limits = record.limit(status + 3, -PLACEHOLDER_MW), record.limit(status + 2, PLACEHOLDER_MW)
        bus, live = self._switched(f"unit {name}", record.number(status, 1) > 0, record.bus(0), "M", id)
        figures = zip(("output_mvar", "max_mvar", "min_mvar", "voltage_pu"), range(3, 7), strict=True)
        ac = given(UnitAc(), **{key: record.figure(index) for key, index in figures})
        self._case.units.append(Unit(name, bus, *limits, in_service=live, ac=ac))
        if live and record.bus(0) in self._load_buses:
            self._noted[_AT_LOAD_BUS].append(name)

    def _line(self, record: Record) -> None:
        first_rating = 6 + (self._revision >= 34)
        ac = branch_ac(complex(record.figure(3), record.number(4)), self._file.base_mva, record.figure(5))
        self._series(record, ac, first_rating, first_rating + self._ratings + 4)
        line = self._case.branches[-1]
        for end, index in ((line.from_bus, 1), (line.to_bus, 3)) if line.in_service else ():
            if bus := self._buses.get(end):  # the line's own shunt there
                mvar = record.figure(first_rating + self._ratings + index) * self._file.base_mva
                bus.ac = with_reactive(bus.ac, shunt_mvar=mvar)

    def _switch(self, record: Record) -> None:
        self._series(record, branch_ac(1j * record.number(3, 1e-4), self._file.base_mva), 4, 16)

    def _ends(self, start: str, end: str, circuit: str, id: str, live: bool) -> tuple[tuple[str, str], bool]:
        from_bus, live = self._switched(f"branch {id}", live, start, "B", circuit, [end])
        to_bus, live = self._switched(f"branch {id}", live, end, "B", circuit, [start])
        return (from_bus, to_bus), live

    def _series(self, record: Record, ac: BranchAc, first_rating: int, status: int) -> None:
        named = record.bus(0), record.bus(1), record.text(2, "1")
        ends, live = self._ends(*named, "-".join(named), record.number(status, 1) > 0)
        self._add_branch("-".join(named), ends, ac, record, first_rating, live)

    def _add_branch(
        self,
        id: str,
        ends: tuple[str, str],
        ac: BranchAc,
        record: Record,
        first_rating: int,
        live: bool,
        shift_deg: float = 0.0,
    ) -> None:
        branch = rated_branch(
            id,
            ends,
            susceptance(BASE_MVA, ac.reactance_pu * ac.tap),
            shift_deg=shift_deg,
            rating_mw=record.limit(first_rating, 0),
            emergency_mw=record.limit(first_rating + 2, 0),
            in_service=live,
        )
        branch.ac = ac
        self._case.branches.append(branch)

    def _transformer(self, head: Record, impedances: Record, *windings: Record) -> None:
        buses = [self._at(head, index).id for index in range(len(windings))]
        circuit, status = head.text(3, "1"), head.number(11, 1)
        id = "-".join([*buses, circuit])
        ratios = [self._ratio(head, winding, bus) for winding, bus in zip(windings, buses, strict=True)]
        if len(windings) == 2:
            ends, live = self._ends(buses[0], buses[1], circuit, id, status > 0)
            factor = self._correction(id, windings[0], ratios[0]) if live else 1
            impedance_pu = self._impedance_pu(head, impedances, 0) * factor * ratios[1] ** 2
            ac = branch_ac(impedance_pu, self._file.base_mva, tap=ratios[0] / (ratios[1] or 1.0))
            self._add_winding(id, ends, ac, windings[0], live)
            return
        factors = [
            self._correction(f"{id}-w{n + 1}", windings[n], ratios[n]) if status else 1 for n in range(3)
        ]
        between = [self._impedance_pu(head, impedances, index) for index in (0, 3, 6)]
        if self._revision >= 34 and head.number(21, 0):  # ZCOD: the tables correct the measured impedances
            between, factors = [z * factor for z, factor in zip(between, factors, strict=True)], [1, 1, 1]
        legs_pu = [leg * factor for leg, factor in zip(star_legs(between), factors, strict=True)]
        star = bus_beside(self._case, f"star-{id}", self._buses[buses[0]])
        star.in_service = status > 0
        for n, status_when_out in enumerate((4, 2, 3)):
            leg, others = f"{id}-w{n + 1}", buses[:n] + buses[n + 1 :]
            live = status not in (0, status_when_out)
            bus, live = self._switched(f"branch {leg}", live, buses[n], "3", circuit, others)
            ac = branch_ac(legs_pu[n], self._file.base_mva, tap=ratios[n])
            self._add_winding(leg, (bus, star.id), ac, windings[n], live)

    def _add_winding(self, id: str, ends: tuple[str, str], ac: BranchAc, winding: Record, live: bool) -> None:
        self._add_branch(id, ends, ac, winding, 3, live, winding.number(2, 0))
        if abs(winding.figure(3 + self._ratings)) in _CONTROLS_POWER:
            most = 5 + self._ratings + (self._revision >= 35)
            range_deg = winding.figure(most + 1), winding.figure(most)
            self._case.branches[-1].shift_range_deg = range_deg if range_deg[0] < range_deg[1] else ()

    def _ratio(self, head: Record, winding: Record, bus: str) -> float:
        """Per unit of the bus's base. CW says whether the file has that, kV, or per unit of NOMV."""
        code, base_kv, nominal_kv = head.number(4, 1), self._base_kv[bus], winding.number(1, 0)
        if code == 1 or (code == 3 and not nominal_kv):
            return winding.number(0, 1)
        if code not in (2, 3):
            raise RawError(f"line {head.line}: CW is {code:g}, not 1, 2 or 3")
        if base_kv <= 0:
            raise RawError(
                f"line {winding.line}: the winding is given in kV, but bus {bus} has a base of 0 kV"
            )
        return (winding.number(0, base_kv) if code == 2 else winding.number(0, 1) * nominal_kv) / base_kv

    def _impedance_pu(self, head: Record, record: Record, first: int) -> complex:
        """On the system base. CZ says whether the file has that, its own base, or watts and |Z|."""
        code, resistance, reactance = head.number(5, 1), record.number(first, 0), record.number(first + 1)
        own_mva = record.number(first + 2, self._file.base_mva)
        if code == 1:
            return complex(resistance, reactance)
        if code not in (2, 3) or own_mva <= 0:
            raise RawError(f"line {head.line}: CZ must be 1, 2 or 3, and the winding's MVA base above zero")
        if code == 3:
            resistance /= 1e6 * own_mva
            if abs(resistance) > abs(reactance):
                raise RawError(f"line {record.line}: the load loss exceeds what the impedance allows")
            reactance = math.copysign(math.sqrt(reactance**2 - resistance**2), reactance)
        return complex(resistance, reactance) * self._file.base_mva / own_mva

    def _correction_table(self, head: Record, *further: Record) -> None:
        """Points of a tap and its factor, which is complex from revision 34 on. A factor of 0 ends them."""
        width = 3 if self._revision >= 34 else 2
        taps, factors = [], []
        for record in (head, *further):
            for index in range(record is head, len(record.fields), width):
                if factor := complex(*(record.number(index + part, 0) for part in range(1, width))):
                    taps.append(record.number(index))
                    factors.append(factor)
        self._corrections[head.number(0)] = taps, factors

    def _correction(self, id: str, winding: Record, ratio: float) -> complex:
        """The factor on the impedance at the winding's present tap."""
        if not (table := winding.number(10 + self._ratings + (self._revision >= 35), 0)):
            return 1
        taps, factors = self._corrections.get(table, ([], []))
        if not taps or (np.diff(taps) <= 0).any():
            cause = "has taps that do not rise" if taps else "is not in the file"
            raise RawError(
                f"line {winding.line}: impedance correction table {table:g}, which {id} uses, {cause}"
            )
        by_angle = taps[0] < _TURNS_RATIOS[0] or taps[-1] > _TURNS_RATIOS[1]
        tap = winding.number(2, 0) if by_angle else ratio
        if not taps[0] <= round(tap, 9) <= taps[-1]:
            self._noted[_BEYOND_TABLE].append(id)
        return complex(np.interp(tap, taps, factors))

    def _add_dc(
        self, head: Record, kind: str, ends: Sequence[Record], mw: tuple[float, float], live: bool
    ) -> None:
        name = head.text(0)
        from_bus, live = self._switched(f"DC line {name}", live, ends[0].bus(0), kind, name)
        to_bus, live = self._switched(f"DC line {name}", live, ends[1].bus(0), kind, name)
        self._case.dc_lines.append(DcLine(name, from_bus, to_bus, *mw, live))

    def _two_terminal_dc(self, head: Record, *ends: Record) -> None:
        mode = head.number(1, 0)  # blocked, or set in MW, or set in amperes
        power_mw = abs(head.number(3)) * (head.number(4) / 1e3 if mode == 2 else 1)
        self._add_dc(head, "D", ends, (0.0, power_mw), mode > 0)
        state_losses(self._case, head.text(0), resistive_share(power_mw, head.figure(2), head.figure(4)))
        if mode:
            self._noted[_NO_CAPACITY].append(f"{head.text(0)} ({power_mw:g} MW)")

    def _converter_dc(self, head: Record, *ends: Record) -> None:
        limit_mw = min(end.limit(8, 0) or math.inf for end in ends)
        live = head.number(1, 1) > 0 and all(end.number(1, 1) for end in ends)
        self._add_dc(head, "V", ends, (-limit_mw, limit_mw), live)
        setting = {end.number(1, 1): end.figure(3) for end in ends}  # one holds the kV, and the other the MW
        kv, idle_kw, kw_per_ampere = setting.get(1, 0.0), *(sum(e.number(i, 0) for e in ends) for i in (5, 6))
        share = resistive_share(setting.get(2, 0.0), head.figure(2), kv) + (
            kw_per_ampere / kv if kv > 0 else 0
        )
        state_losses(self._case, head.text(0), share, idle_kw / 1e3)
