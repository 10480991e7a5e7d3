"""Tables with one row a slot and one column of MW for each region, bus, unit or tie."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from tieline.services.inputs.findings import Findings
from tieline.services.inputs.names import Names, clean
from tieline.services.inputs.settings import Spelling
from tieline.services.inputs.tables.numbers import decimal_mark, number, why_not_a_number
from tieline.services.inputs.tables.sheet import REMARKS, TOTAL, Sheet, read_sheet
from tieline.services.inputs.tables.times import Timeline, label, read_timeline, time_role
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.interconnection import Horizon

MAX_MW = 1e9


@dataclass(frozen=True)
class Profile:
    sheet: Sheet
    columns: dict[str, int]  # by the name that each heading means
    timeline: Timeline | None  # None if the times are faulty
    decimal: str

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
            for position, column in enumerate(self.columns.values()):
                value = number(cells[column], self.decimal)
                if value is not None and abs(value) <= MAX_MW:
                    values[slot, position] = value
                else:
                    cause = (
                        why_not_a_number(cells[column], self.decimal) if value is None else "too large for MW"
                    )
                    faults.append(f"row {row}, column {self.sheet.header[column]!r}: {cause}")
        found.add(self.sheet.source, faults)
        return values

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
                f"there is no row for {label(missing[0])}"
                + f" and {len(missing) - 1} more of the horizon's slots" * (len(missing) > 1)
                + f"; the table runs from {label(min(times))} to {label(max(times))}"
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
) -> Profile:
    """Raises InputError if the file is no table at all. Other faults go to `found`."""
    sheet = read_sheet(
        folder, file, lambda text: bool(time_role(text) or names.find(text)), spelling.encoding
    )
    check_units(sheet)
    time_columns = _time_columns(sheet, names)
    columns = value_columns(sheet, names, set(time_columns.values()), found)
    timeline = None
    with found.gathering():
        timeline = read_timeline(sheet, time_columns, spelling, start, slot_minutes)
    return Profile(sheet, columns, timeline, decimal_mark(sheet, columns.values(), spelling.decimal))


def check_units(sheet: Sheet) -> None:
    if (unit := re.search(r"\b[kG]Wh?\b", sheet.title)) and not re.search(r"\bMW\b", sheet.title):
        raise InputError(f"{sheet.source}: the title speaks of {unit[0]}, but the values must be in MW")


def _time_columns(sheet: Sheet, names: Names) -> dict[str, int]:
    if len(sheet.header) == 1 and not time_role(sheet.header[0]):
        raise InputError(
            f"{sheet.source}: found only one column; separate cells with commas, semicolons or tabs"
        )
    columns: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        if (role := time_role(heading)) and (column == 0 or not names.find(heading)):
            columns.setdefault(role, column)
    if columns:
        return columns
    if re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d", sheet.header[0]):
        raise InputError(f"{sheet.source}: the header is missing: 'time', then one heading a {names.kind}")
    if names.find(sheet.header[0]):
        raise InputError(f"{sheet.source}: no column gives the start of each slot; add one named 'time'")
    if re.search(r"\bend(ing)?\b", sheet.header[0].replace("_", " "), re.I):
        raise InputError(
            f"{sheet.source}: column {sheet.header[0]!r} must give each slot's start, not its end"
        )
    return {"time": 0}


def value_columns(sheet: Sheet, names: Names, taken: set[int], found: Findings) -> dict[str, int]:
    columns: dict[str, int] = {}
    faults = []
    for column, heading in enumerate(sheet.header):
        if column in taken:
            continue
        name = names.find(heading)
        if name in columns:
            faults.append(f"columns {columns[name] + 1} and {column + 1} are both for {names.kind} {name}")
        elif name is not None:
            columns[name] = column
        elif TOTAL.fullmatch(heading) or REMARKS.fullmatch(heading):
            found.notes.append(f"{sheet.source}: the column {heading!r} is not used")
        elif heading:
            faults.append(f"column {column + 1}: {names.unknown(heading)}")
        elif [clean(cells[column]) for _, cells in sheet.rows] != [str(i) for i in range(len(sheet.rows))]:
            faults.append(f"column {column + 1} has values but no heading")  # and is not a row counter
    found.add(sheet.source, faults)
    return columns
