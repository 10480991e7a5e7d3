"""Finds the table in a CSV or xlsx file: its encoding, separator, sheet and header row."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from tieline.shared.errors import InputError
from tieline.shared.files import MAX_TABLE_MB, as_text, did_you_mean, read_bytes
from tieline.shared.tables.cells import Cell, Row, check_size
from tieline.shared.tables.findings import listing
from tieline.shared.tables.names import clean
from tieline.shared.tables.spelling import locate
from tieline.shared.tables.workbook import read_workbook

IsHeading = Callable[[str], bool]

HEADER_WITHIN_ROWS = 50
LONGEST_HEADING = 400  # a longer cell is a whole row, split at the wrong separator
HEAD_CHARACTERS = 1_000_000  # in which the separator shows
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
    content = read_bytes(path, MAX_TABLE_MB)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old .xls workbook, or one with a password; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        sheets, uncalculated = read_workbook(path, content)
        sheet, rows = _choose_sheet(path, sheets, found[2] if found else None, is_heading)
        if cells := uncalculated[sheet]:
            raise InputError(
                f"{path}#{sheet}: the formulas in {listing(cells)} have no stored value; "
                "open the workbook in a spreadsheet and save it, or write the values themselves"
            )
        return _table(f"{path}#{sheet}", rows, is_heading, "", may_be_empty, sheet)
    text = as_text(path, content, encoding).replace("\0", "")
    del content
    head = "\n".join(text[:HEAD_CHARACTERS].split("\n")[: 4 * HEADER_WITHIN_ROWS])
    separator = max(",;\t|", key=lambda mark: _header(_split(path, head, mark), is_heading)[0])
    check_size(path, text.count("\n"), text.count(separator))  # at once, before any cell is held
    return _table(str(path), _split(path, text, separator), is_heading, separator, may_be_empty)


def _split(path: Path, text: str, separator: str) -> list[Row]:
    lines = (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for typed in reader:
            cells: list[Cell] = [cell.strip() for cell in typed]
            if any(cells):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        if separator in text.partition("\n")[0] or rows:
            raise InputError(
                f"{path}, row {reader.line_num}: not a table; is a quote left open? ({error})"
            ) from None
    return rows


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
        known = sum(is_heading(text) for text in set(texts) if len(text) <= LONGEST_HEADING)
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
    cells = cells[: max(column for column, cell in enumerate(cells, 1) if cell != "")]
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
            hint = "; with commas between cells, a decimal comma needs quotes" if separator == "," else ""
            raise InputError(f"{source}, row {number}: {len(cells)} cells under {len(header)} headings{hint}")
    width = max([len(header), *(len(cells) for _, cells in body)])
    check_size(source, len(body), len(body) * width)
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
