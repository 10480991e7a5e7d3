"""Splits a PSS/E RAW file into its sections' records. Sections are known by order, not by their comments."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from tieline.shared.tables.names import clean

REVISIONS = range(30, 36)
_REVISION_BY_BUS_FIELDS = {11: 30, 9: 32, 13: 33}  # revision 31 is laid out like 32

# PSS/E does not escape a quote inside a name, so a line is tried in three readings, the strictest first.
_NOT_YET_CLOSED = r"""(?!\s*/[^,'"]*(?P=quote)\s*,)"""  # as in 'L'/EAU ', where the slash starts no comment
_READINGS = [
    re.compile(rf"""\s*(?:(?P<quote>['"])(?P<text>{text})(?P=quote)(?={after}|$){_NOT_YET_CLOSED}"""
               rf"""|(?P<comma>,)|(?P<bare>{bare})(?=[\s,/]|$)|/.*|$)""")
    for text, after, bare in (
        (r"(?:(?!(?P=quote)).)*", r"[\s,/]", r"""[^\s,/'"]+"""),  # no quote inside
        (r".*?", r"\s*(?:[,/]|$)", r"""[^\s,/'"][^\s,/]*(?<!['"])"""),  # commas separate
        (r".*?", r"[,/]|\s(?!\s*(?P=quote)(?:\s|$))", r"""[^\s,/'"][^\s,/]*"""),  # blanks separate
    )
]  # fmt: skip


class RawError(Exception):
    """Starts with the line's number."""


@dataclass(frozen=True)
class Record:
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
        raise RawError(f"line {self.line}: field {index + 1} should be a number, not {self.text(index)!r}")

    def limit(self, index: int, default: float) -> float:
        """Converters from other formats write Inf for no limit."""
        infinite = re.fullmatch(r"(?i)[-+]?inf(inity)?", self.text(index))
        return float(self.text(index)) if infinite else self.number(index, default)

    def figure(self, index: int) -> float:
        """For what is never a fault: NaN unless the field holds a number."""
        try:
            return self.number(index)
        except RawError:
            return math.nan

    def bus(self, index: int) -> str:
        return clean(abs(self.number(index)))  # a minus marks the metered end


@dataclass(frozen=True)
class Substation:
    nodes: list[Record]
    switches: list[Record]
    terminals: list[Record]


@dataclass
class RawFile:
    base_mva: float
    revision: int
    is_revision_stated: bool
    # By section, each piece of equipment's records: most have one, a transformer four or five.
    sections: dict[str, list[list[Record]]] = field(default_factory=lambda: defaultdict(list))
    substations: list[Substation] = field(default_factory=list)


def split_fields(line: str) -> list[str] | None:
    """Commas or blanks separate fields, and a slash starts a comment. None if the quotes do not pair up."""
    for reading in _READINGS:
        by_commas = reading is _READINGS[1]
        fields, position, expecting = [], 0, True
        while token := reading.match(line, position):
            if token["comma"]:
                fields += [""] * expecting
            elif token["quote"] and by_commas and not (expecting and "," in line):
                break
            elif token["bare"] or token["quote"]:
                fields.append(
                    token["bare"] or clean(token["text"].replace(token["quote"] * 2, token["quote"]))
                )
            else:
                return fields
            position, expecting = token.end(), bool(token["comma"])
    return None


def split_raw(text: str) -> RawFile:
    lines = [(n, line.rstrip("\r\x1a")) for n, line in enumerate(text.split("\n"), 1) if line[:2] != "@!"]
    while lines and not lines[0][1].strip():
        del lines[0]
    head = next(_records(lines[:1]), Record(1, []))
    records = list(_records(lines[3:]))
    base_mva = head.number(1, 100)
    named = re.search(r"(?i)/.*PSS\S{0,4}E[- ]*(\d\d)\b", lines[0][1]) if lines else None
    stated = head.number(2, 0) or (int(named[1]) if named else 0)
    revision = stated or _REVISION_BY_BUS_FIELDS.get(len(records[0].fields) if records else 0, 0)
    if revision not in REVISIONS:
        what = f"revision {revision:g}" if revision else "no revision"
        raise RawError(
            f"line {head.line}: the file states {what}; save it as revision {REVISIONS[0]} to {REVISIONS[-1]}"
        )
    if head.number(0, 0) or base_mva <= 0:
        raise RawError(f"line {head.line}: a whole case is needed, with IC = 0 and SBASE above zero")
    file = RawFile(base_mva, int(revision), bool(stated))
    _Splitter(file, records, records[-1].line if records else head.line).split()
    return file


def _records(lines: list[tuple[int, str]]) -> Iterator[Record]:
    """Up to the Q that ends the data."""
    for number, line in lines:
        if (fields := split_fields(line)) is None:
            raise RawError(f"line {number}: its quotes do not pair up, so its fields cannot be told apart")
        if fields:
            yield Record(number, fields)
        if fields in (["Q"], ["q"]):
            return


def _order(revision: int) -> list[str]:
    """The sections up to the transformers, which a file must have, and then the others."""
    return [
        *("bus", "load"),
        *(["fixed shunt"] if revision > 30 else []),
        *("generator", "branch"),
        *(["switching device"] if revision >= 34 else []),
        *("transformer", "area", "two-terminal DC", "VSC DC"),
        *(["switched shunt"] if revision == 30 else []),
        *("impedance correction", "multi-terminal DC", "multi-section", "zone", "transfer", "owner", "FACTS"),
        *(["switched shunt", "GNE", "induction machine"] if revision > 30 else []),
    ]


class _Splitter:
    def __init__(self, file: RawFile, records: list[Record], last_line: int) -> None:
        self._file, self._records, self._last_line = file, records[::-1], last_line

    def split(self) -> None:
        file = self._file
        if file.revision >= 34 and self._records and not re.match(r"[1-9]", self._records[-1].text(0)):
            self._loose_section()  # system-wide solver settings
        further: dict[str, Callable[[Record], list[Record]]] = {
            "transformer": lambda head: self._more(3 if head.number(2, 0) == 0 else 4),
            "two-terminal DC": lambda _: self._more(2),
            "VSC DC": lambda _: self._more(2),
            "impedance correction": self._more_points,
            "multi-terminal DC": lambda head: self._more(int(sum(head.number(i) for i in (1, 2, 3)))),
        }
        order = _order(file.revision)
        for position, name in enumerate(order):
            if name == "GNE":
                file.sections[name] = [[record] for record in self._loose_section()]
                continue
            for head in self._section(required=position <= order.index("transformer")):
                file.sections[name].append([head, *(further[name](head) if name in further else [])])
        for _ in self._section() if file.revision >= 34 else []:
            file.substations.append(Substation(*(list(self._section(required=True)) for _ in range(3))))

    def _has_more(self) -> bool:
        return bool(self._records) and self._records[-1].fields not in (["Q"], ["q"])

    def _section(self, required: bool = False) -> Iterator[Record]:
        while self._has_more():
            record = self._records.pop()
            if record.text(0) == "0":
                return
            yield record
        if required and not self._records:
            raise RawError(f"line {self._last_line}: the file ends inside a section; is it cut short?")

    def _loose_section(self) -> list[Record]:
        """One whose later lines may start with 0, so that only a 0 with no number after it ends it."""
        records = []
        while self._has_more():
            record = self._records.pop()
            if record.text(0) == "0" and not re.match(r"[-+.\d]", record.text(1)):
                break
            records.append(record)
        return records

    def _more(self, count: int) -> list[Record]:
        if count > len(self._records):
            raise RawError(f"line {self._last_line}: the file ends inside a record; is it cut short?")
        return [self._records.pop() for _ in range(count)]

    def _more_points(self, head: Record) -> list[Record]:
        """From revision 34 on, a table runs over lines of six points until a point of zeros."""
        lines = [Record(head.line, head.fields[1:])]
        while (
            self._file.revision >= 34
            and len(lines[-1].fields) >= 18
            and (lines[-1].number(16, 0) or lines[-1].number(17, 0))
            and self._has_more()
            and len(self._records[-1].fields) % 3 == 0  # a table's first line has its number too
        ):
            lines += self._more(1)
        return lines[1:]
