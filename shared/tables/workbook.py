"""The cells of an xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

from tieline.shared.errors import InputError
from tieline.shared.tables.cells import Cell, Row, check_size

MAX_UNPACKED_MB = 300
STRAY_BEYOND_COLUMNS = 100  # what lies behind as many empty columns is no part of the table

Filled = dict[int, dict[int, Cell | None]]  # by row and column. None: a formula with no stored value


def read_workbook(path: Path, content: bytes) -> tuple[dict[str, list[Row]], dict[str, list[str]]]:
    """By sheet: its rows, and the cells that hold a formula which no program has calculated."""
    from openpyxl.utils import get_column_letter

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that hold no data
            sheets = dict(_sheets(path, content))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{path}: not a readable .xlsx workbook ({error}); save it as .xlsx or CSV"
        ) from None
    tables, uncalculated = {}, {}
    for title, filled in sheets.items():
        used = sorted({column for cells in filled.values() for column in cells})
        last = next((a for a, b in pairwise(used) if b - a > STRAY_BEYOND_COLUMNS), used[-1] if used else 0)
        widths = {row: max((c for c in cells if c <= last), default=0) for row, cells in filled.items()}
        check_size(path, len(widths), sum(widths.values()))
        tables[title] = [
            (row, ["" if (cell := filled[row].get(c)) is None else cell for c in range(1, width + 1)])
            for row, width in widths.items()
            if width
        ]
        tables[title] = [row for row in tables[title] if any(cell != "" for cell in row[1])]
        uncalculated[title] = [
            f"{get_column_letter(column)}{row}"
            for row, cells in filled.items()
            for column, cell in cells.items()
            if cell is None and column <= last
        ]
    return tables, uncalculated


def _sheets(path: Path, content: bytes) -> Iterator[tuple[str, Filled]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
            raise InputError(f"{path}: unpacked, it is larger than the limit of {MAX_UNPACKED_MB} MB")
    # openpyxl gives either the formulas or their stored values, so a sheet with formulas is read twice.
    written, calculated = openpyxl.load_workbook(io.BytesIO(content), read_only=True), None
    count = 0
    for sheet in written.worksheets:
        filled: Filled = {}
        for cell in _cells(sheet):
            if (value := None if cell.data_type == "f" else _cell(cell.value)) != "":
                filled.setdefault(cell.row, {})[cell.column] = value
                check_size(path, len(filled), count := count + 1)
        if any(None in cells.values() for cells in filled.values()):
            calculated = calculated or openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True
            )
            for cell in _cells(calculated[sheet.title]):
                is_stored = cell.value is not None or cell.data_type == "str"  # which may be empty text
                if is_stored and cell.column in filled.get(cell.row, ()):
                    filled[cell.row][cell.column] = _cell(cell.value)
        yield sheet.title, filled


def _cells(sheet: Any) -> Iterator[Any]:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()  # some programs record a wrong size
    return (cell for row in sheet.rows for cell in row if cell is not EMPTY_CELL)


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
