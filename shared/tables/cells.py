"""What a table is made of, and how much of it there may be."""

from tieline.shared.errors import InputError

Cell = str | float  # a float only where a workbook stores a number
Row = tuple[int, list[Cell]]  # with its number in the file, from 1

MAX_TABLE_ROWS = 1_100_000  # more than a spreadsheet has
MAX_TABLE_CELLS = 12_000_000  # a year of hours for 1,300 units, or a week of five minutes for 5,900 buses


def check_size(source: object, rows: int, cells: int) -> None:
    for count, most, what in ((rows, MAX_TABLE_ROWS, "rows"), (cells, MAX_TABLE_CELLS, "cells")):
        if count > most:
            raise InputError(
                f"{source}: it has more {what} than the limit of {most:,}; keep the days that you need"
            )
