"""PSS/E RAW, revisions 32 to 35. Sections are known by their order, whatever their comments say."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tieline.services.inputs.case import Bus, Case, DcLine, Unit, Unsupported, rated_branch, susceptance
from tieline.services.inputs.findings import Findings
from tieline.services.inputs.names import clean
from tieline.shared.errors import InputError
from tieline.shared.files import read_text

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/.*|,|[^\s,/]+""")


class _Fault(Exception):
    pass


@dataclass(frozen=True)
class _Record:
    line: int
    fields: list[str]

    def text(self, index: int, default: str = "") -> str:
        return (self.fields[index] if index < len(self.fields) else "") or default

    def number(self, index: int, default: float | None = None) -> float:
        """An empty or missing field takes the format's default, if it has one."""
        if not self.text(index) and default is not None:
            return default
        try:
            if math.isfinite(value := float(self.text(index).lower().replace("d", "e"))):
                return value
        except ValueError:
            pass
        raise _Fault(f"line {self.line}: field {index + 1} should be a number, not {self.text(index)!r}")

    def bus(self, index: int) -> str:
        return clean(abs(self.number(index)))  # a minus marks the metered end


def _fields(line: str) -> list[str]:
    """Commas or blanks separate fields, and a slash starts a comment."""
    fields, expecting = [], True
    for token in _TOKEN.findall(line):
        if token[0] == "/":
            break
        if token != ",":
            fields.append(clean(token[1:-1] if token[0] in "'\"" else token))
        elif expecting:
            fields.append("")
        expecting = token == ","
    return fields


def read_raw(path: Path, encoding: str | None) -> Case:
    lines = [(n, line) for n, line in enumerate(read_text(path, encoding).split("\n"), 1) if line[:2] != "@!"]
    while lines and not lines[0][1].strip():
        del lines[0]
    found = Findings()
    try:
        head = _Record(lines[0][0], _fields(lines[0][1])) if lines else _Record(1, [])
        reader = _Reader(str(path), head, [_Record(n, f) for n, line in lines[3:] if (f := _fields(line))])
        reader.read()
    except _Fault as fault:
        raise InputError(f"{path}, {fault}") from None
    found.add(path, reader.faults)
    found.raise_faults()
    return reader.case


class _Reader:
    def __init__(self, source: str, head: _Record, records: list[_Record]) -> None:
        self.base_mva, self.revision = head.number(1, 100), head.number(2, 0)
        if not 32 <= self.revision <= 35:
            stated = f"revision {self.revision:g}" if self.revision else "no revision"
            raise _Fault(f"line {head.line}: the file states {stated}; save it as revision 32 to 35")
        if head.number(0, 0) or self.base_mva <= 0:
            raise _Fault(f"line {head.line}: a whole case is needed, with IC = 0 and SBASE above zero")
        self.case, self.faults = Case(source), list[str]()
        self._records, self._last_line = records[::-1], records[-1].line if records else head.line
        self._buses: dict[str, Bus] = {}
        self._base_kv: dict[str, float] = {}
        self._ratings = 12 if self.revision >= 34 else 3

    def read(self) -> None:
        if self.revision >= 34 and self._records and not re.match(r"[1-9]", self._records[-1].text(0)):
            self._skip()  # system-wide solver settings
        switches = [self._switch] * (self.revision >= 34)
        for read in (
            self._bus,
            self._load,
            self._shunt,
            self._generator,
            self._line,
            *switches,
            self._transformer,
        ):
            for record in self._section(required=True):
                try:
                    read(record)
                except _Fault as fault:
                    self.faults.append(str(fault))
        self._skip()  # areas
        for record in self._section():
            self._two_terminal_dc(record)
        for record in self._section():
            self._converter_dc(record)
        self._skip()  # impedance correction tables, which are named at the transformers that use them
        for record in self._section():
            self._more(int(sum(record.number(index) for index in (1, 2, 3))))
            if record.number(4, 0):
                self._unsupported("dc_grids", f"multi-terminal DC line {record.text(0)}")
        for _ in ("multi-section groups", "zones", "inter-area transfers", "owners"):
            self._skip()
        for record in self._section():
            if record.number(2, 0) and record.number(3, 1):  # with no second bus it gives only reactive power
                self._unsupported("facts", f"series FACTS device {record.text(0)}")
        self._skip()  # switched shunts
        if devices := self._skip():
            self._unsupported("gne_devices", f"the GNE device data from line {devices[0].line}")
        for record in self._section():
            if record.number(2, 1):
                self._unsupported(
                    "induction_machines", f"induction machine {record.text(0)}-{record.text(1)}"
                )

    def _section(self, required: bool = False) -> Iterator[_Record]:
        while self._records and self._records[-1].fields != ["Q"]:
            record = self._records.pop()
            if record.text(0) == "0":
                return
            yield record
        if required and not self._records:
            raise _Fault(
                f"line {self._last_line}: the file ends before its transformer data do; is it cut short?"
            )

    def _skip(self) -> list[_Record]:
        """A section whose later lines may start with 0, so that only a 0 with no number after it ends it."""
        skipped = []
        while self._records and self._records[-1].fields != ["Q"]:
            record = self._records.pop()
            if record.text(0) == "0" and not re.match(r"[-+.\d]", record.text(1)):
                break
            skipped.append(record)
        return skipped

    def _more(self, count: int) -> list[_Record]:
        if count > len(self._records):
            raise _Fault(f"line {self._last_line}: the file ends inside a record; is it cut short?")
        return [self._records.pop() for _ in range(count)]

    def _unsupported(self, kind: str, what: str) -> None:
        self.case.unsupported.append(Unsupported(kind, what))

    def _at(self, record: _Record, index: int = 0) -> Bus:
        if record.bus(index) not in self._buses:
            raise _Fault(f"line {record.line}: bus {record.bus(index)} is not in the bus data")
        return self._buses[record.bus(index)]

    def _bus(self, record: _Record) -> None:
        bus = Bus(record.bus(0), clean(record.number(4, 1)), clean(record.number(5, 1)), name=record.text(1))
        bus.in_service = record.number(3, 1) != 4
        self._buses[bus.id], self._base_kv[bus.id] = bus, record.number(2, 0)
        self.case.buses.append(bus)

    def _load(self, record: _Record) -> None:
        if record.number(2, 1):  # constant power, current and admittance, at nominal voltage
            self._at(record).load_mw += sum(record.number(index, 0) for index in (5, 7, 9))
            if self.revision >= 34 and record.number(16, 0):  # distributed generation
                self._at(record).shunt_mw -= record.number(14, 0)

    def _shunt(self, record: _Record) -> None:
        if record.number(2, 1):
            self._at(record).shunt_mw += record.number(3, 0)

    def _generator(self, record: _Record) -> None:
        status = 14 + (self.revision >= 35)
        name, limits = (
            f"{record.bus(0)}-{record.text(1, '1')}",
            (record.number(status + 3, -9999), record.number(status + 2, 9999)),
        )
        self.case.units.append(Unit(name, record.bus(0), *limits, in_service=record.number(status, 1) > 0))

    def _line(self, record: _Record) -> None:
        first_rating = 6 + (self.revision >= 34)
        self._series(record, record.number(4), first_rating, first_rating + self._ratings + 4)

    def _switch(self, record: _Record) -> None:
        self._series(record, record.number(3, 1e-4), 4, 16)

    def _series(self, record: _Record, reactance_pu: float, first_rating: int, status: int) -> None:
        branch = rated_branch(
            f"{record.bus(0)}-{record.bus(1)}-{record.text(2, '1')}",
            (record.bus(0), record.bus(1)),
            susceptance(self.base_mva, reactance_pu),
            rating_mw=record.number(first_rating, 0),
            emergency_mw=record.number(first_rating + 2, 0),
            in_service=record.number(status, 1) > 0,
        )
        self.case.branches.append(branch)

    def _transformer(self, head: _Record) -> None:
        count = 2 if head.text(2, "0") == "0" else 3
        impedances, *windings = self._more(1 + count)
        buses = [self._at(head, index) for index in range(count)]
        id, status = "-".join([*(bus.id for bus in buses), head.text(3, "1")]), head.number(11, 1)
        ratios = [self._ratio(head, winding, bus.id) for winding, bus in zip(windings, buses, strict=True)]
        if count == 2:
            reactance_pu = self._reactance_pu(head, impedances, 0) * ratios[0] * ratios[1]
            self._winding(id, (buses[0].id, buses[1].id), reactance_pu, windings[0], status > 0)
            return
        x12, x23, x31 = (self._reactance_pu(head, impedances, index) for index in (0, 3, 6))
        legs_pu = ((x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2)
        star = Bus(f"star-{id}", buses[0].area, buses[0].zone, in_service=status > 0, follows=buses[0].id)
        self.case.buses.append(star)
        for leg, status_when_out in enumerate((4, 2, 3)):
            ends, live = (buses[leg].id, star.id), status not in (0, status_when_out)
            self._winding(f"{id}-w{leg + 1}", ends, legs_pu[leg] * ratios[leg], windings[leg], live)

    def _ratio(self, head: _Record, winding: _Record, bus: str) -> float:
        """Per unit of the bus's base. CW says whether the file has that, kV, or per unit of NOMV."""
        code, base_kv, nominal_kv = head.number(4, 1), self._base_kv[bus], winding.number(1, 0)
        if code == 1 or (code == 3 and not nominal_kv):
            return winding.number(0, 1)
        if code not in (2, 3):
            raise _Fault(f"line {head.line}: CW is {code:g}, not 1, 2 or 3")
        if base_kv <= 0:
            raise _Fault(f"line {winding.line}: the winding is given in kV, but bus {bus} has a base of 0 kV")
        return (winding.number(0, base_kv) if code == 2 else winding.number(0, 1) * nominal_kv) / base_kv

    def _reactance_pu(self, head: _Record, record: _Record, first: int) -> float:
        """On the system base. CZ says whether the file has that, its own base, or watts and |Z|."""
        code, reactance_pu = head.number(5, 1), record.number(first + 1)
        own_mva = record.number(first + 2, self.base_mva)
        if code == 1:
            return reactance_pu
        if code not in (2, 3) or own_mva <= 0:
            raise _Fault(f"line {head.line}: CZ must be 1, 2 or 3, and the winding's MVA base above zero")
        if code == 3:
            resistance_pu = record.number(first, 0) / 1e6 / own_mva
            if abs(resistance_pu) > abs(reactance_pu):
                raise _Fault(f"line {record.line}: the load loss exceeds what the impedance allows")
            reactance_pu = math.copysign(math.sqrt(reactance_pu**2 - resistance_pu**2), reactance_pu)
        return reactance_pu * self.base_mva / own_mva

    def _winding(
        self, id: str, ends: tuple[str, str], reactance_pu: float, record: _Record, live: bool
    ) -> None:
        branch = rated_branch(
            id,
            ends,
            susceptance(self.base_mva, reactance_pu),
            shift_deg=record.number(2, 0),
            rating_mw=record.number(3, 0),
            emergency_mw=record.number(5, 0),
            in_service=live,
        )
        self.case.branches.append(branch)
        if live and record.number(10 + self._ratings + (self.revision >= 35), 0):
            self._unsupported("impedance_correction", f"the impedance correction of transformer {id}")

    def _two_terminal_dc(self, head: _Record) -> None:
        rectifier, inverter = self._more(2)
        mode = head.number(1, 0)  # blocked, or set in MW, or set in amperes
        power_mw = abs(head.number(3)) * (head.number(4) / 1e3 if mode == 2 else 1)
        self.case.dc_lines.append(
            DcLine(head.text(0), rectifier.bus(0), inverter.bus(0), 0.0, power_mw, mode > 0)
        )
        if mode:
            self.case.notes.append(
                f"RAW gives DC line {head.text(0)} no capacity; it may carry up to its set {power_mw:g} MW"
            )

    def _converter_dc(self, head: _Record) -> None:
        ends = self._more(2)
        limit_mw = min(end.number(8, 0) or math.inf for end in ends)
        live = head.number(1, 1) > 0 and all(end.number(1, 1) for end in ends)
        self.case.dc_lines.append(
            DcLine(head.text(0), ends[0].bus(0), ends[1].bus(0), -limit_mw, limit_mw, live)
        )
