"""Reads numbers with either decimal mark and any thousands separator, and never guesses between them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from tieline.shared.errors import InputError
from tieline.shared.tables.cells import Cell
from tieline.shared.tables.names import clean, loose
from tieline.shared.tables.sheet import Sheet

SOLVER_NOISE = 1e-4  # by which a solver may miss 0 or 1

_SPELLING = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}

_TRUTH = {
    **dict.fromkeys(
        [
            "1",
            "y",
            "yes",
            "true",
            "t",
            "on",
            "ja",
            "wahr",
            "oui",
            "vrai",
            "sí",
            "si",
            "verdadero",
            "vero",
            "waar",
            "истина",
            "да",
            "是",
        ],
        True,
    ),
    **dict.fromkeys(
        [
            "0",
            "n",
            "no",
            "false",
            "f",
            "off",
            "nein",
            "falsch",
            "non",
            "faux",
            "falso",
            "nee",
            "onwaar",
            "ложь",
            "нет",
            "否",
        ],
        False,
    ),
}


def infinity(text: str) -> float | None:
    """+∞ or −∞, if the text spells one."""
    found = re.fullmatch(r"(?:\+|([-−]))?(?:inf|infinity|∞)", text, re.I)
    return None if not found else -math.inf if found[1] else math.inf


def truth(cell: Cell) -> bool | None:
    """None unless the cell says yes or no, as solvers do, and people in several languages."""
    if (said := _TRUTH.get(loose(clean(cell)))) is not None:
        return said
    value = number(clean(cell).replace(",", "."), ".")
    return next(
        (bool(flag) for flag in (0, 1) if value is not None and abs(value - flag) <= SOLVER_NOISE), None
    )


def number(cell: Cell, decimal: str) -> float | None:
    """None unless the cell holds a finite number."""
    if isinstance(cell, str):
        text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
        text = text.removesuffix("MW").rstrip()
        if text.endswith((")", "-")):  # negative, as accountants write it
            text = re.sub(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", text)
        if not _SPELLING[decimal].fullmatch(text):
            return None
        cell = float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))
    return cell if math.isfinite(cell) else None


def why_not_a_number(cell: Cell, decimal: str) -> str:
    if cell == "":
        return "the cell is empty"
    if number(cell, "," if decimal == "." else ".") is not None:
        return f"{cell!r} is not a number with the decimal mark {decimal!r} that this table is read with"
    return f"{cell!r} is not a number"


def decimal_mark(sheet: Sheet, columns: Iterable[int], setting: str | None) -> str:
    """The mark that the cells show. The setting decides only where each could be read both ways."""
    votes = {".": 0, ",": 0}
    doubt: tuple[int, str] | None = None
    wanted = list(columns)
    for row, cells in sheet.rows:
        for cell in (cells[column] for column in wanted):
            if isinstance(cell, str) and not cell.isdecimal():
                point, comma = number(cell, "."), number(cell, ",")
                if (point is None) != (comma is None):
                    votes["," if point is None else "."] += 1
                elif point != comma and (doubt is None or "," in cell):
                    doubt = row, cell
        if max(votes.values()) > 100:
            break
    if any(votes.values()) or not doubt:
        return max(votes, key=lambda mark: votes[mark])
    if sheet.separator == "," and "," not in doubt[1]:
        return "."  # where the decimal mark is a comma, cells are not separated by one
    if setting:
        return setting
    row, cell = doubt
    raise InputError(
        f"{sheet.source}, row {row}: {cell!r} could be {number(cell, '.'):g} or {number(cell, ','):g}; "
        'set decimal = "." or decimal = ","'
    )
