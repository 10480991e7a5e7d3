"""Tidies a PyPSA CSV folder that a spreadsheet has touched, since PyPSA would misread it without a word."""

import csv
import math
import re
from collections.abc import Iterable
from pathlib import Path

from tieline.shared.files import read_bytes
from tieline.shared.tables.cells import Cell
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names, clean, loose
from tieline.shared.tables.numbers import decimal_mark, number, truth, why_not_a_number
from tieline.shared.tables.sheet import REMARKS, Sheet, read_sheet
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tables.time.times import read_timeline

_LIMITS = "p_min_pu p_max_pu p_set marginal_cost marginal_cost_quadratic"
# Each table of components, with the attributes that may be series.
_COMPONENTS = {
    "buses": "",
    "generators": f"{_LIMITS} ramp_limit_up ramp_limit_down stand_by_cost status",
    "loads": "p_set",
    "lines": "s_max_pu",
    "transformers": "s_max_pu phase_shift",
    "links": f"{_LIMITS} efficiency efficiency2 efficiency3 efficiency4 ramp_limit_up ramp_limit_down status",
    "storage_units": f"{_LIMITS} inflow efficiency_store efficiency_dispatch state_of_charge_set "
    "p_dispatch_set p_store_set standing_loss spill_cost marginal_cost_storage",
    "stores": "e_min_pu e_max_pu e_set p_set marginal_cost marginal_cost_quadratic standing_loss "
    "marginal_cost_storage",
    "shunt_impedances": "",
}
_SERIES = {f"{table}-{name}": table for table, names in _COMPONENTS.items() for name in names.split()}
_MAY_HAVE_GAPS = re.compile(r"(?!loads).*(_set|ramp_limit_\w+)")  # where empty means free
_HEADINGS = ("name", "bus", "bus0", "bus1", "v_nom", "p_nom", "p_set", "snapshot", "objective")
_LABELS = re.compile(r"name|bus\d*|type|carrier|region|area|country|zone|snapshot|")
_QUANTITIES = re.compile(
    r"[xrg]|[evps]_(nom|set|init(ial)?|m(in|ax)_pu)|marginal_cost(_quadratic)?|ramp_limit_\w+|length|sign"
    r"|efficiency(_store|_dispatch)?|max_hours|inflow|state_of_charge_(initial|set)|standing_loss"
    r"|tap_ratio|phase_shift(_m(in|ax))?|e_sum_m(in|ax)|spill_cost|efficiency\d+"
)
_FLAGS = re.compile(r"active|committable|\w+_extendable|e_cyclic|cyclic_state_of_charge")
# Goes before text that pandas would take for an empty cell, such as Namibia's NA, or for a number or a flag.
TEXT_MARK = "\ue000"
_NOT_TEXT_TO_PANDAS = re.compile(
    r"(?!nan$|NaN$|(0|[1-9]\d*)(\.0)?$)(?i:n/?a|nan|null|none|true|false|inf|[-+.\d][-+.\de]*)"
)
_PYPSA_WORDS = ("", "nan", "inf", "-inf")  # what it writes for no value and for no limit


def tidy_copy(folder: Path, copy: Path, spelling: Spelling) -> None:
    """Rewrites the tables that the model uses as PyPSA writes them, and copies the other files."""
    found, names = Findings(), dict[str, list[str]]()
    for file in folder.glob("*"):
        if file.is_file() and file.suffix.lower() in (".csv", ".json"):
            (copy / file.name.lower()).write_bytes(read_bytes(file))
    for table in (*_COMPONENTS, "snapshots", *_SERIES):
        if not (copy / f"{table}.csv").exists():
            continue
        with found.gathering():
            if table in _SERIES:
                known = Names(_SERIES[table][:-1].replace("_", " "), names.get(_SERIES[table], []))
                rows = _series(folder, table, known, spelling, found)
            else:
                rows = _static(folder, table, spelling, found)
                names[table] = [row[0].removeprefix(TEXT_MARK) for row in rows[1:]]
            with (copy / f"{table}.csv").open("w", encoding="utf-8", newline="") as file_out:
                csv.writer(file_out).writerows(rows)
    found.raise_faults()


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", loose(heading)).strip("_")


def _kept_as_text(label: str) -> str:
    return TEXT_MARK + label if _NOT_TEXT_TO_PANDAS.fullmatch(label) else label


def _static(folder: Path, table: str, spelling: Spelling, found: Findings) -> list[list[str]]:
    sheet = read_sheet(folder, f"{table}.csv", lambda text: _key(text) in _HEADINGS, spelling.encoding)
    header = [_key(heading) for heading in sheet.header]
    numeric = [column for column, key in enumerate(header) if not _LABELS.fullmatch(key)]
    decimal = decimal_mark(sheet, numeric, spelling.decimal)

    def text(column: int, cell: Cell) -> str:
        if column not in numeric:
            return clean(cell) if table == "snapshots" else _kept_as_text(clean(cell))
        if _FLAGS.fullmatch(header[column]) and (on := truth(cell)) is not None:
            return str(on)
        value = number(cell, decimal)
        return clean(cell if value is None else value)

    rows = [[text(column, cell) for column, cell in enumerate(cells)] for _, cells in sheet.rows]
    faults = [
        f"row {row}, column {key!r}: {why_not_a_number(cell, decimal)}"
        for row, cells in sheet.rows
        for key, cell in zip(header, cells, strict=True)
        if _QUANTITIES.fullmatch(key)
        and number(cell, decimal) is None
        and clean(cell).lower() not in _PYPSA_WORDS
    ]
    faults += [
        f"row {row}, column {key!r}: {clean(cell)!r} is neither True nor False"
        for row, cells in sheet.rows
        for key, cell in zip(header, cells, strict=True)
        if _FLAGS.fullmatch(key) and clean(cell) and truth(cell) is None
    ]
    found.add(sheet.source, faults)
    if "snapshot" in header:
        for row, time in zip(rows, _times(sheet, header.index("snapshot"), spelling), strict=True):
            row[header.index("snapshot")] = time
    first = next((header.index(key) for key in ("name", "") if key in header), 0)
    return [[row[first], *row[:first], *row[first + 1 :]] for row in [header, *rows]]


def _times(sheet: Sheet, column: int, spelling: Spelling) -> Iterable[str]:
    """PyPSA's times are in UTC. Snapshots that are only labels or counters stay so."""
    labels = [clean(cells[column]) for _, cells in sheet.rows]
    if not re.search(r"\d\D+\d|^[3-6]\d{4}", labels[0]):
        return labels
    in_utc = spelling.model_copy(update={"time_zone": "UTC"})
    return (
        f"{time:%Y-%m-%d %H:%M:%S}"
        for time in read_timeline(sheet, {"time": column}, in_utc, None, None).times
    )


def _series(folder: Path, table: str, names: Names, spelling: Spelling, found: Findings) -> list[list[str]]:
    """PyPSA takes the rows in the order of the snapshots, whatever their first column says."""
    sheet = read_sheet(
        folder,
        f"{table}.csv",
        lambda text: bool(names.find(text)) or _key(text) == "snapshot",
        spelling.encoding,
    )
    index = next(
        (i for i, heading in enumerate(sheet.header) if _key(heading) in ("", "snapshot", "name")), 0
    )
    columns = {i: names.find(heading) for i, heading in enumerate(sheet.header) if i != index}
    faults = [
        names.unknown(sheet.header[i])
        for i, name in columns.items()
        if not (name or REMARKS.fullmatch(sheet.header[i]))
    ]
    if names.find(sheet.header[index]):
        faults.append("the first column must count or date the snapshots")
    known = {i: name for i, name in columns.items() if name}
    if len(set(known.values())) < len(known):
        faults.append(f"a {names.kind} has two columns")
    decimal = decimal_mark(sheet, known, spelling.decimal)
    rows = [["", *map(_kept_as_text, known.values())]]
    for row, cells in sheet.rows:
        values = {i: number(cells[i], decimal) for i in known}
        if _MAY_HAVE_GAPS.fullmatch(table):
            values |= {i: math.nan for i in known if clean(cells[i]).lower() in ("", "nan")}
        faults += [
            f"row {row}, column {known[i]!r}: {why_not_a_number(cells[i], decimal)}"
            for i in known
            if values[i] is None
        ]
        rows.append([str(len(rows) - 1), *map(repr, values.values())])
    found.add(sheet.source, faults)
    return rows
