"""Tables with one row a thing: a unit, a store, a demand, a DC line or an outage."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean
from tieline.shared.tables.cells import Cell
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names, clean, loose
from tieline.shared.tables.numbers import decimal_mark, infinity, number, truth, why_not_a_number
from tieline.shared.tables.sheet import REMARKS, Sheet, read_sheet
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tables.time.instants import bare_heading
from tieline.shared.tables.units import CURRENCY, units_in_title

# A limit is a number that may be infinite, and a share one that may be a percentage.
Content = Literal["text", "time", "flag", "number", "limit", "share"]

_MONEY = re.compile(rf"(?:{CURRENCY})(?![^\W\d_])", re.I)
_PRICED = re.compile("cost|price|value")


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Content]
    required: tuple[str, ...]
    aliases: Mapping[str, str] = field(default_factory=dict)
    numbered: str = ""  # a pattern for further columns of numbers
    unused: tuple[str, ...] = ("fuel", "type", "region")  # they describe, and the model has no use for them

    def key(self, heading: str) -> str:
        for key in (heading_key(heading), heading_key(bare_heading(heading))):
            key = self.aliases.get(key, key)
            # Only a time's brackets may be dropped: those of a number hold its unit.
            if key in self.columns and (self.columns[key] == "time" or key == self._plain(heading)):
                return key
        return self._plain(heading)

    def _plain(self, heading: str) -> str:
        return self.aliases.get(key := heading_key(_MONEY.sub("", heading)), key)

    def content(self, key: str) -> Content | None:
        return self.columns.get(key, "number" if self.numbered and re.fullmatch(self.numbered, key) else None)


@dataclass(frozen=True)
class Record:
    row: int | None  # None if it comes from no table
    values: dict[str, Any]  # of the filled cells, by column
    readable: bool = True  # False: a cell's fault has been reported, and its value is missing

    @property
    def prefix(self) -> str:
        """For a fault."""
        return f"row {self.row}: " if self.row else ""

    def place(self, source: str) -> str:
        return f"{source}, row {self.row}" if self.row else source

    def repeats(self, earlier: "Record") -> str:
        return f"is already in row {earlier.row}" if earlier.row else "is given twice, in two spellings"


@dataclass(frozen=True)
class Records:
    sheet: Sheet
    columns: dict[str, int]
    rows: list[Record]


def heading_key(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", loose(heading).replace("/", " per ")).strip("_")


def read_records(folder: Path, file: str, layout: Layout, spelling: Spelling, found: Findings) -> Records:
    """Raises InputError if the file is no such table at all. Other faults go to `found`."""

    def is_heading(text: str) -> bool:
        return layout.content(layout.key(text)) is not None

    sheet = read_sheet(folder, file, is_heading, spelling.encoding, may_be_empty=True)
    keys = [layout.key(heading) for heading in sheet.header]
    columns = {key: keys.index(key) for key in keys if layout.content(key)}
    if missing := [key for key in layout.required if key not in columns]:
        raise InputError(f"{sheet.source}: the column {key!r} is missing" for key in missing)
    faults = [
        f"column {i + 1}: {heading!r} is given twice"
        if key in columns
        else f"column {i + 1}: unknown heading {heading!r}"
        + (did_you_mean(key, layout.columns) or f"; the headings are {', '.join(layout.columns)}")
        for i, (key, heading) in enumerate(zip(keys, sheet.header, strict=True))
        if i not in columns.values() and key not in layout.unused and not REMARKS.fullmatch(heading)
    ]
    numeric = [i for key, i in columns.items() if layout.content(key) in ("number", "limit", "share")]
    faults += _settle_units(sheet, {key: i for key, i in columns.items() if i in numeric}, layout)
    decimal = decimal_mark(sheet, numeric, spelling.decimal)
    rows = []
    for row, cells in sheet.rows:
        values, known = {}, len(faults)
        for key, cell in ((key, cells[i]) for key, i in columns.items() if cells[i] != ""):
            if (value := _value(cell, layout.content(key), decimal)) is not None:
                values[key] = value
            elif layout.content(key) == "flag":
                faults.append(f"row {row}: {key} must be yes or no, not {loose(clean(cell))!r}")
            else:
                faults.append(f"row {row}, column {key!r}: {why_not_a_number(cell, decimal)}")
        rows.append(Record(row, values, len(faults) == known))
    found.add(sheet.source, faults)
    return Records(sheet, columns, rows)


def _settle_units(sheet: Sheet, columns: Mapping[str, int], layout: Layout) -> list[str]:
    """Drops currency signs and marks percentages in the cells. Returns the units that cannot be meant."""
    faults = [
        f"the title speaks of {unit.text}, but each column must be in the unit that its name gives"
        for unit in units_in_title(sheet.title)
        if unit.factor != 1
    ]
    for key, i in columns.items():
        in_percent = "%" in sheet.header[i]
        if in_percent and layout.content(key) != "share":
            faults.append(f"column {i + 1}: {key} cannot be given in percent")
            continue
        for _, cells in sheet.rows:
            if _PRICED.search(key) and isinstance(cell := cells[i], str):
                cells[i] = _MONEY.sub("", cell).strip() or cell
            elif in_percent and (number(str(cells[i]).replace(",", "."), ".") or 0) > 1:
                cells[i] = f"{cells[i]}%"  # a workbook stores a cell that shows 92% as 0.92
    return faults


def _value(cell: Cell, content: Content | None, decimal: str) -> str | float | None:
    text = clean(cell)
    if content in ("text", "time"):
        return text
    if content == "flag":
        return truth(cell)
    if isinstance(cell, bool):
        return None
    if content == "limit" and (infinite := infinity(text)):
        return infinite
    if content == "share" and text.endswith("%"):
        other = "," if decimal == "." else "."  # a share has no thousands, so either mark is a decimal one
        percent = number(text[:-1].strip().replace(other, decimal), decimal)
        return None if percent is None else percent / 100
    return number(cell, decimal)


def as_records(
    given: Mapping[str, Mapping[str, Any]], layout: Layout, source: str, found: Findings
) -> list[Record]:
    """The rows of a table that comes as JSON: by name, and then by column."""
    rows = []
    for name, cells in given.items():
        values: dict[str, Any] = {layout.required[0]: name}
        faults = []
        for heading, cell in cells.items():
            content = layout.content(key := layout.key(heading))
            if content is None or key in values:
                faults.append(f"unknown or repeated key {heading!r}{did_you_mean(key, layout.columns)}")
            elif (value := _value(cell, content, ".")) is None:
                faults.append(f"{key} must be {'yes or no' if content == 'flag' else 'a number'}: {cell!r}")
            else:
                values[key] = value
        found.add(source, (f"{name}: {fault}" for fault in faults))
        rows.append(Record(None, values, not faults))
    return rows


def named(rows: Iterable[Record], key: str, names: Names, faults: list[str]) -> Iterator[tuple[str, Record]]:
    """The rows whose `key` is one of `names`, each of which may have one row."""
    seen: dict[str, Record] = {}
    for record in rows:
        typed = record.values.get(key, "")
        if (name := names.find(typed)) is None:
            faults.append(record.prefix + names.unknown(typed))
        elif name in seen:
            faults.append(f"{record.prefix}{names.kind} {name} {record.repeats(seen[name])}")
        else:
            seen[name] = record
            yield name, record
