"""Tables with one row a slot and one column of values for each region, bus, unit or tie."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from tieline.shared.arrays import OPEN, Floats
from tieline.shared.errors import InputError
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.tables import layouts
from tieline.shared.tables.cells import Cell
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.headings import time_role
from tieline.shared.tables.names import Names, clean, loose
from tieline.shared.tables.numbers import decimal_mark, infinity, number, truth, why_not_a_number
from tieline.shared.tables.sheet import REMARKS, Sheet, read_sheet
from tieline.shared.tables.spelling import Spelling, locate
from tieline.shared.tables.time.times import Timeline, read_timeline
from tieline.shared.tables.units import CURRENCY, Holds, Unit, split_unit, units_in_title

__all__ = ["Holds", "Profile", "check_units", "read_profile", "value_columns"]

MAX_MW = 1e9
_MONEY = re.compile(rf"(?:{CURRENCY})(?: ?/ ?mwh)?", re.I)


@dataclass(frozen=True)
class Profile:
    sheet: Sheet
    columns: dict[str, int]  # by the name that each heading means
    timeline: Timeline | None  # None if the times are faulty
    decimal: str
    holds: Holds = "power"
    scales: dict[int, float] = field(default_factory=dict)  # by column, from its unit to ours
    may_be_open: Collection[str] = ()  # of flags: the names whose empty cells are `OPEN`

    def values_mw(self, horizon: Horizon | None, found: Findings) -> dict[str, Floats]:
        """The horizon's rows, NaN where they are faulty. With no horizon, only reports faulty cells."""
        rows = self._rows(horizon, found) if horizon else None
        values = self.cells_mw(rows or range(len(self.sheet.rows)), found)
        if not rows:
            values = np.full((horizon.slots if horizon else 1, len(self.columns)), np.nan)
        return {name: values[:, position].copy() for position, name in enumerate(self.columns)}

    def cells_mw(self, rows: Sequence[int], found: Findings) -> Floats:
        """Rows × `columns`, NaN where a cell is faulty."""
        values = np.full((len(rows), len(self.columns)), np.nan)
        faults = []
        for slot, index in enumerate(rows):
            row, cells = self.sheet.rows[index]
            for position, (name, column) in enumerate(self.columns.items()):
                if name in self.may_be_open and (cells[column] == "" or number(cells[column], ".") == OPEN):
                    values[slot, position] = OPEN
                    continue
                try:
                    values[slot, position] = self._value(cells[column], self.scales.get(column, 1.0))
                except ValueError as cause:
                    heading = self.sheet.header[column]
                    if origin := self.sheet.origins.get((row, column), row):
                        faults.append(f"row {origin}, column {heading!r}: {cause}")
                    else:
                        faults.append(f"row {row}: there is no row for {heading!r} at this row's time")
        found.add(self.sheet.source, faults)
        return values

    def _value(self, cell: Cell, scale: float) -> float:
        if self.holds == "flag":
            if (flag := truth(cell)) is None:
                raise ValueError(
                    f"must be 1 or 0, not {clean(cell)!r}" if cell != "" else "the cell is empty"
                )
            return float(flag)
        if isinstance(cell, str):
            if self.holds in ("limit", "energy", "rate") and (infinite := infinity(cell)):
                return infinite
            if cell.endswith("MW") and (scale != 1 or self.holds == "price"):
                raise ValueError(f"{cell!r} is in MW, unlike its column")
        if (value := number(cell, self.decimal)) is None:
            raise ValueError(why_not_a_number(cell, self.decimal))
        if abs(value * scale) > MAX_MW:
            raise ValueError("too large for a price" if self.holds == "price" else "too large for MW")
        return value * scale

    def _rows(self, horizon: Horizon, found: Findings) -> list[int] | None:
        if not self.timeline:
            return None
        minutes, times = self.timeline.slot_minutes, self.timeline.times
        if minutes and abs(minutes - horizon.slot_minutes) > 1e-6:
            fault = f"its slots last {minutes:g} minutes, but the horizon's last {horizon.slot_minutes:g}"
            found.add(self.sheet.source, [fault])
            return None
        index = {time: i for i, time in enumerate(times)}
        if missing := [time for time in horizon.times() if time not in index]:
            fault = (
                f"there is no row for {local(missing[0])}"
                + (f" and {len(missing) - 1} more of the horizon's slots" if len(missing) > 1 else "")
                + f"; the table runs from {local(min(times))} to {local(max(times))}"
            )
            found.add(self.sheet.source, [fault])
            return None
        return [index[time] for time in horizon.times()]


def read_profile(
    folder: Path,
    file: str,
    names: Names,
    spelling: Spelling,
    found: Findings,
    start: datetime | None = None,
    slot_minutes: float | None = None,
    holds: Holds = "power",
) -> Profile:
    """Raises InputError if the file is no table at all. Other faults go to `found`."""
    sheet = _row_a_slot(folder, file, names, spelling, holds, found)
    times = _time_columns(sheet, names)
    columns = value_columns(sheet, names, times.values(), found, lambda text: layouts.name_in(text, names))
    if holds == "price":
        _drop_currencies(sheet, columns.values())
    blank = {
        index
        for index, (_, cells) in enumerate(sheet.rows)
        if all(str(cells[column]).lower() in layouts.NO_VALUE for column in columns.values())
    }
    timeline = None
    with found.gathering():
        timeline = read_timeline(sheet, times, spelling, start, slot_minutes, blank)
        found.notes += timeline.notes
        sheet = replace(sheet, rows=[row for i, row in enumerate(sheet.rows) if i not in timeline.skipped])
    scales = {}
    if timeline:
        scales = _scales(sheet, columns, names, holds, timeline.slot_minutes or slot_minutes, found)
    decimal = decimal_mark(sheet, columns.values() if holds != "flag" else (), spelling.decimal)
    return Profile(sheet, columns, timeline, decimal, holds, scales)


def _row_a_slot(
    folder: Path, file: str, names: Names, spelling: Spelling, holds: Holds, found: Findings
) -> Sheet:
    def is_heading(text: str) -> bool:
        role = time_role(text)
        return role != "zone" and bool(
            role or layouts.name_in(text, names) or layouts.is_layout_heading(text)
        )

    choice = re.fullmatch(r"(.*\.xls[xm]#[^#]*|(?!.*\.xls[xm]#).*\.\w+)#(.+)", file, re.I)
    if choice and locate(folder, file).is_file():
        choice = None
    sheet = read_sheet(folder, choice[1].rstrip("#") if choice else file, is_heading, spelling.encoding)
    sheet = layouts.times_down(sheet, names)
    sheet = layouts.hours_down(layouts.with_units_row(layouts.without_record_marks(sheet)), names)
    if choice:
        sheet = layouts.chosen(sheet, choice[2], _time_columns(sheet, names), names)
    times = _time_columns(sheet, names)
    if (column := layouts.name_column(sheet, times, names)) is not None:
        return layouts.names_across(sheet, times, column, names, holds, found)
    return sheet


def _drop_currencies(sheet: Sheet, columns: Collection[int]) -> None:
    for _, cells in sheet.rows:
        for column in columns:
            if isinstance(cell := cells[column], str) and _MONEY.search(cell):
                cells[column] = _MONEY.sub("", cell).strip()


def _scales(
    sheet: Sheet, columns: dict[str, int], names: Names, holds: Holds, minutes: float | None, found: Findings
) -> dict[int, float]:
    """A column's own unit comes before the title's."""
    in_title = units_in_title(sheet.title) if holds != "flag" else []
    fitting = [
        unit for unit in in_title if unit.kind == "other" or (unit.kind == "price") == (holds == "price")
    ]
    scales, faults, converted = {}, [], []
    for name, column in columns.items():
        heading = sheet.header[column]
        bare, own = split_unit(heading)
        if own and names.find(heading) == name != names.find(bare):
            own = []  # part of a name, such as "Solar 500 kW"
        own += split_unit(f"({sheet.units[column]})")[1] if sheet.units else []
        units: list[Unit] = own or fitting or in_title
        where = f"column {heading!r}" if own else "the title"
        factors = set()
        for unit in units:
            try:
                factors.add(unit.scale(holds, minutes))
            except ValueError as cause:
                faults.append(f"{where} speaks of {unit.text}, {cause}")
        if len(factors) > 1:
            said = " and ".join(dict.fromkeys(unit.text for unit in units))
            faults.append(f"{where} speaks of both {said}; give each column one unit in its heading")
        elif factors - {1.0}:
            scales[column] = factors.pop()
            converted.append(f"values in {units[0].text} are multiplied by {scales[column]:g}")
    found.add(sheet.source, dict.fromkeys(faults))
    target = {"price": "a price per MWh", "energy": "MWh"}.get(holds, "MW")
    found.notes += [f"{sheet.source}: {note} to give {target}" for note in dict.fromkeys(converted)]
    return scales


def check_units(sheet: Sheet) -> None:
    """For a table whose rows are no slots, so that nothing is converted."""
    for unit in units_in_title(sheet.title) + split_unit(" ".join(sheet.units))[1]:
        if (unit.kind, unit.factor) != ("power", 1):
            raise InputError(f"{sheet.source}: the table speaks of {unit.text}, but the values must be in MW")


def _time_columns(sheet: Sheet, names: Names) -> dict[str, int]:
    """By their headings."""
    if len(sheet.header) == 1 and not time_role(sheet.header[0]):
        raise InputError(
            f"{sheet.source}: found only one column; separate cells with commas, semicolons or tabs"
        )
    columns: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        is_time = time_role(heading) and (column == 0 or not names.find(heading))
        if is_time and columns.setdefault(sheet.full_heading(column), column) != column:
            raise InputError(f"{sheet.source}: column {column + 1}: {heading!r} is given twice")
    if any(
        time_role(heading) not in ("zone", "repeat", "length", "issued", "weekday") for heading in columns
    ):
        return columns
    if re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d", sheet.header[0]):
        raise InputError(f"{sheet.source}: the header is missing: 'time', then one heading a {names.kind}")
    if names.find(sheet.header[0]) or 0 in columns.values():
        raise InputError(f"{sheet.source}: no column gives the start of each slot; add one named 'time'")
    return {sheet.full_heading(0): 0} | columns


def value_columns(
    sheet: Sheet,
    names: Names,
    taken: Collection[int],
    found: Findings,
    find: Callable[[str], str | None] | None = None,
) -> dict[str, int]:
    columns: dict[str, int] = {}
    faults = []
    for column, heading in enumerate(sheet.header):
        if column in taken:
            continue
        name = (find or names.find)(heading)
        if name in columns:
            fault = f"columns {columns[name] + 1} and {column + 1} are both for {names.kind} {name}"
            other = loose(sheet.header[columns[name]])
            if find and (words := [word for word in heading.split() if loose(word) not in other]):
                fault += (
                    f'; choose after the name of the file, as in "{layouts.choice_example(sheet, words[0])}"'
                )
            faults.append(fault)
        elif name is not None:
            columns[name] = column
        elif layouts.is_total(heading) or REMARKS.fullmatch(heading):
            found.notes.append(f"{sheet.source}: the column {heading!r} is not used")
        elif heading:
            faults.append(f"column {column + 1}: {names.unknown(heading)}")
        elif [clean(cells[column]) for _, cells in sheet.rows] != [str(i) for i in range(len(sheet.rows))]:
            faults.append(f"column {column + 1} has values but no heading")  # and is not a row counter
    found.add(sheet.source, faults)
    return columns
