"""Finds the table in a CSV or xlsx file: its encoding, separator, sheet and header row."""

import csv
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from pathlib import Path

from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean, read_bytes, read_text
from tieline.shared.tables.names import clean
from tieline.shared.tables.spelling import locate

Cell = str | float  # a float only where a workbook stores a number
Row = tuple[int, list[Cell]]  # with its number in the file, from 1
IsHeading = Callable[[str], bool]

HEADER_WITHIN_ROWS = 50
REMARKS = re.compile(r"comments?|notes?|remarks?|description", re.I)
# What a row of units may hold. Any other unit, such as kW, is left to be refused as a faulty row.
_UNIT = re.compile(r"[(\[]?(-|UTC|MW(/min)?|([$€£]|EUR|USD|GBP)(/(MW[²2]?)?h?)?|)[)\]]?")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d")
TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|итого|合计|合計):?", re.I)


@dataclass(frozen=True)
class Sheet:
    source: str
    header: list[str]
    rows: list[Row]  # as wide as the header, and none empty
    title: str  # whatever stands above the header, remarks below it, and a sheet's name
    separator: str  # empty for a workbook
    units: list[str] = field(default_factory=list)  # the row of units, if there is one
    # Where rows were gathered into one: the file's row for each (row number, column).
    origins: dict[tuple[int, int], int] = field(default_factory=dict)

    def column(self, position: int) -> list[Cell]:
        return [cells[position] for _, cells in self.rows]

    def full_heading(self, position: int) -> str:
        """With what the row of units says of it."""
        unit = self.units[position].strip("()[]-") if self.units else ""
        return f"{self.header[position]} ({unit})" if unit else self.header[position]


def read_sheet(
    folder: Path, name: str, is_heading: IsHeading, encoding: str | None = None, may_be_empty: bool = False
) -> Sheet:
    """The header is the row with the most headings that the caller knows. `book.xlsx#Load` picks a sheet."""
    found = re.fullmatch(r"(.*\.xls[xm])#(.+)", name, re.I)
    path = locate(folder, found[1] if found else name)
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old .xls workbook, or one with a password; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        sheet, rows = _choose_sheet(path, _workbook(path, content), found[2] if found else None, is_heading)
        return _table(f"{path}#{sheet}", rows, is_heading, "", may_be_empty, sheet)
    text = read_text(path, encoding)
    head = "\n".join(text.split("\n", 4 * HEADER_WITHIN_ROWS)[: 4 * HEADER_WITHIN_ROWS])
    separator = max(",;\t|", key=lambda mark: _header(_split(path, head, mark), is_heading)[0])
    return _table(str(path), _split(path, text, separator), is_heading, separator, may_be_empty)


def _split(path: Path, text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text.replace("\0", "")), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows.append((reader.line_num, [cell.strip() for cell in cells]))
    except csv.Error as error:
        if separator in text.partition("\n")[0] or rows:
            raise InputError(
                f"{path}, row {reader.line_num}: not a table; is a quote left open? ({error})"
            ) from None
    return rows


def _workbook(path: Path, content: bytes) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                rows = enumerate(([_cell(value) for value in row] for row in sheet.values), 1)
                sheets[sheet.title] = [(n, cells) for n, cells in rows if any(c != "" for c in cells)]
            return sheets
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{path}: not a readable .xlsx workbook ({error}); save it as .xlsx or CSV"
        ) from None


def _cell(value: object) -> Cell:
    if isinstance(value, datetime):  # stored as a fraction of a day, so a hair off the second
        return (value + timedelta(seconds=0.5)).replace(microsecond=0).isoformat()
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _choose_sheet(
    path: Path, sheets: dict[str, list[Row]], wanted: str | None, is_heading: IsHeading
) -> tuple[str, list[Row]]:
    if wanted:
        names = [name for name in sheets if clean(name).casefold() == clean(wanted).casefold()]
        if not names:
            raise InputError(f"{path}: no sheet is named {wanted!r}{did_you_mean(wanted, sheets)}")
    else:
        known = {name: _header(rows, is_heading)[0][0] for name, rows in sheets.items() if rows}
        names = [name for name in known if known[name] >= min(2, max(known.values()))]
        if not names:
            raise InputError(f"{path}: the workbook is empty")
        if len(names) > 1:
            raise InputError(
                f"{path}: the sheets {', '.join(map(repr, names))} could each be the table; "
                f'name one, as in "{path.name}#{names[0]}"'
            )
    return names[0], sheets[names[0]]


def _header(rows: list[Row], is_heading: IsHeading) -> tuple[tuple[int, int], int]:
    """How good the best header is (known headings, then width), and its position."""
    best, position = (0, 0), 0
    for index, (_, cells) in enumerate(rows[:HEADER_WITHIN_ROWS]):
        texts = [clean(cell) for cell in cells if cell != ""]
        if best[0] and len(texts) > 1 and _DATE.match(texts[0]):
            break  # the data have begun
        known = sum(map(is_heading, set(texts)))
        dates = [text for text in texts if _DATE.match(text)]
        if not best[0] and len(dates) > 1 and _heads_slots(cells, rows[index + 1 : HEADER_WITHIN_ROWS]):
            return (len(dates), len(cells)), index
        if known <= 2 * len(dates):
            known = 0  # data, or a title such as "From, 2030-03-04, To, 2030-03-05"
        is_data = best[0] > 0 and texts[0][:1].isdecimal()  # though its values may look like names
        width = max(column for column, cell in enumerate(cells, 1) if cell != "")
        if not is_data and (known > best[0] or (best[0] == known <= 1 and width > best[1])):
            best, position = (known, width), index
    return best, position


def _heads_slots(cells: list[Cell], below: list[Row]) -> bool:
    """Whether a row has a time above each column of figures, and no row below it has a date."""
    is_date = [bool(_DATE.match(str(cell))) for cell in cells]
    return (
        is_date == sorted(is_date)
        and not is_date[0]
        and ":" in str(cells[-1])
        and any(len(row) >= len(cells) for _, row in below)
        and not any(_DATE.match(str(cell)) for _, row in below for cell in row)
    )


def _table(
    source: str, rows: list[Row], is_heading: IsHeading, separator: str, may_be_empty: bool, name: str = ""
) -> Sheet:
    if not rows:
        raise InputError(f"{source}: the table is empty")
    _, position = _header(rows, is_heading)
    below = [row for row in rows[position + 1 :] if row[1] != rows[position][1]]  # joined files repeat it
    body = [row for row in below if not _is_remark(row[1])]
    units: list[str] = []
    if body and all(_UNIT.fullmatch(str(cell)) for cell in body[0][1]):
        units = [str(cell) for cell in body.pop(0)[1]]
    if not body and not may_be_empty:
        raise InputError(f"{source}: the table needs a header and at least one row below it")
    header = [clean(cell) for cell in rows[position][1]]
    if len(body) > 1 and TOTAL.fullmatch(next(str(cell) for cell in body[-1][1] if cell != "")):
        body.pop()
    for number, cells in body:
        if separator and any(cells[len(header) :]):
            hint = "; with commas between cells, a decimal comma needs quotes" * (separator == ",")
            raise InputError(f"{source}, row {number}: {len(cells)} cells under {len(header)} headings{hint}")
    width = max([len(header), *(len(cells) for _, cells in body)])
    header += [""] * (width - len(header))
    for _, cells in body:
        cells += [""] * (width - len(cells))
    used = [i for i in range(width) if header[i] or any(cells[i] != "" for _, cells in body)]
    if len(used) < width:
        header, body = [header[i] for i in used], [(n, [cells[i] for i in used]) for n, cells in body]
    around = rows[:position] + [row for row in below if _is_remark(row[1])]
    title = " | ".join([*(str(cell) for _, cells in around for cell in cells if cell != ""), name])
    units = [units[i] if i < len(units) else "" for i in used] if units else []
    return Sheet(source, header, body, title, separator, units)


def _is_remark(cells: list[Cell]) -> bool:
    return str(cells[0]).startswith("# ") and not any(cell != "" for cell in cells[1:])
