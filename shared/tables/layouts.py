"""Brings the layouts that operators publish to one: a row a slot, and a column a name."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from tieline.shared.errors import InputError
from tieline.shared.tables.cells import Cell, Row
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.headings import time_heading, time_role
from tieline.shared.tables.names import Names, clean, loose
from tieline.shared.tables.numbers import number, truth
from tieline.shared.tables.sheet import REMARKS, TOTAL, Sheet
from tieline.shared.tables.time.dates import plain
from tieline.shared.tables.units import Holds, split_unit

_HOUR_HEADING = re.compile(r"(he|hour ending|hour|hr|h)[ _]?(\d\d?[abx*]?)", re.I)
_INSTANT = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_NAME_HEADING = re.compile(
    r"(\w+[ _])*(name|region|zone|area|bus|node|unit|generator|resource|location|tie|line|branch|store|"
    r"interface|duid|gebiet|id)([ _]?(id|name|code))?"
)
_POWER_WORDS = r"load|demand|mtlf|consumption|netzlast|generation|output|power|available|availability|energy"
_VALUE_WORDS: dict[Holds, str] = {
    "power": _POWER_WORDS,
    "limit": _POWER_WORDS + "|limit|rating|capacity",
    "energy": r"energy|level|soc|state of charge",
    "rate": r"ramp|rate",
    "plain": r"angle|shift",
    "price": r"price|cost|lmp|lbmp|rrp",
    "flag": r"status|commit|online|\bon\b",
}
# Words that say what is measured, and so are no part of the name in a heading.
_MEASURE = re.compile(
    r"(?<![^\W_])(actual ?load|day-ahead|actual|forecast(ed)?|total|load|demand|mtlf|consumption|"
    r"netzlast|price|originalauflösungen|berechnete auflösungen|(original|calculated) resolutions)"
    r"(?![^\W_])|\b(bzn|cta|cty)\|",
    re.I,
)
_WHOLE_SYSTEM = re.compile(r"system[ _]?total|ercot|nyiso|miso|(pjm[ _])?rto|ca ?iso(-tac)?", re.I)
_IDENTIFIER = re.compile(r"ptid|pos|group|(\w+[ _])?(id|type|code)")
NO_VALUE = ("", "-", "–", "n/a", "n/e", "na", "nan", "#n/a", "null")


def is_layout_heading(text: str) -> bool:
    """Whether it helps to tell the header of a table with no names in it."""
    return bool(
        _HOUR_HEADING.fullmatch(text)
        or re.fullmatch(r"name|region(id)?|zone|area|node|bus|unit|value|load", loose(text))
    )


def is_total(text: str) -> bool:
    bare = split_unit(text)[0]
    return bool(TOTAL.fullmatch(bare) or _WHOLE_SYSTEM.fullmatch(_MEASURE.sub("", bare).strip()))


def name_in(heading: str, names: Names) -> str | None:
    """Also behind a unit and words such as "Actual Load"."""
    bare = split_unit(heading)[0]
    if name := names.find(heading) or names.find(bare):
        return name
    if TOTAL.fullmatch(bare):
        return None
    rest = " ".join(_MEASURE.sub(" ", bare).split()).strip(" _-:")
    if not rest and re.search(r"load|demand|netzlast", bare, re.I):
        return names.find("load")
    return names.find(rest) if rest else None


def only_columns(sheet: Sheet, kept: list[int]) -> Sheet:
    return replace(
        sheet,
        header=[sheet.header[i] for i in kept],
        rows=[(row, [cells[i] for i in kept]) for row, cells in sheet.rows],
        units=[sheet.units[i] for i in kept] if sheet.units else [],
    )


def without_record_marks(sheet: Sheet) -> Sheet:
    """AEMO starts each row with C, I or D, and a header or a record with three cells that name the report."""
    if sheet.header[0] != "I" or sheet.rows[0][1][0] != "D":
        return sheet
    if other := next((row for row, cells in sheet.rows if cells[0] not in ("C", "D")), None):
        raise InputError(f"{sheet.source}, row {other}: a second report starts here; keep one in the file")
    records = replace(sheet, rows=[row for row in sheet.rows if row[1][0] == "D"], title="")
    return only_columns(records, list(range(4, len(sheet.header))))


def with_units_row(sheet: Sheet) -> Sheet:
    """Takes a first row that has only units, zones and the like as part of the headings."""

    def describes(text: str) -> bool:
        bare, units = split_unit(text)
        said = time_heading(f"time ({text})")
        return not bare if units else not said.unknown and not re.search(r"^\W*\d", text)

    texts = [clean(cell) for cell in sheet.rows[0][1]]
    if sheet.units or len(sheet.rows) < 2 or not all(map(describes, texts)):
        return sheet
    return replace(sheet, units=texts, rows=sheet.rows[1:])


def hours_down(sheet: Sheet, names: Names) -> Sheet:
    """From a column an hour, as MISO has, to a row an hour. The date may stand in the title."""
    matches = {i: _HOUR_HEADING.fullmatch(heading) for i, heading in enumerate(sheet.header)}
    hours = {i: found for i, found in matches.items() if found and not names.find(found[0])}
    if len(hours) < 2:
        return sheet
    kept = [i for i in range(len(sheet.header)) if i not in hours]
    ending = all(found[1].lower() in ("he", "hour ending") for found in hours.values())
    header = [sheet.full_heading(i) for i in kept] + ["hour ending" if ending else "hour", "value"]
    rows: list[Row] = [
        (row, [*(cells[i] for i in kept), found[2], cells[column]])
        for row, cells in sheet.rows
        for column, found in hours.items()
    ]
    if not any(time_role(sheet.header[i]) in ("date", "day", "time") for i in kept):
        dates = set(re.findall(r"(?<!\d)\d{1,4}[-/.]\d\d?[-/.]\d{1,4}", sheet.title))
        if len(dates) != 1:
            raise InputError(f"{sheet.source}: the hours need their date, in a column 'date' or in the title")
        header, rows = ["date", *header], [(row, [*dates, *cells]) for row, cells in rows]
    return replace(sheet, header=header, rows=rows, units=[])


def times_down(sheet: Sheet, names: Names) -> Sheet:
    """From a row a name and a column a slot, as solvers write their results, to a row a slot."""
    slots = [
        i for i, heading in enumerate(sheet.header) if _INSTANT.match(heading) and not names.find(heading)
    ]
    if not slots:
        return sheet
    others = [i for i in range(len(sheet.header)) if i not in slots]
    label = next((i for i in others if any(names.find(cell) for cell in sheet.column(i))), None)
    if label is None or any(time_role(sheet.header[i]) == "time" for i in others if i != label):
        return sheet
    return replace(
        sheet,
        header=["time", *map(clean, sheet.column(label))],
        rows=[(i + 1, [sheet.header[i], *sheet.column(i)]) for i in slots],
        units=[],
        origins={(i + 1, n): row for i in slots for n, (row, _) in enumerate(sheet.rows, 1)},
    )


def chosen(sheet: Sheet, words: str, times: Mapping[str, int], names: Names) -> Sheet:
    """Of several series, the columns that have `words` in their heading, or the rows that have that cell."""
    key = loose(words)
    others = [i for i in range(len(sheet.header)) if i not in times.values()]
    columns = [i for i in others if loose(sheet.header[i]) == key]
    columns = columns or [i for i in others if key in loose(sheet.header[i])]
    if rows := [row for row in sheet.rows if any(loose(clean(row[1][i])) == key for i in others)]:
        return replace(sheet, rows=rows)
    if not columns:
        raise InputError(f"{sheet.source}: no heading has {words!r} in it, and no cell is that")
    label = name_column(sheet, times, names, anyhow=True)
    return only_columns(
        sheet, [i for i in range(len(sheet.header)) if i not in others or i in (*columns, label)]
    )


def name_column(sheet: Sheet, times: Mapping[str, int], names: Names, anyhow: bool = False) -> int | None:
    """The column that says whom each row is for, if the table has one."""
    others = [i for i in range(len(sheet.header)) if i not in times.values()]
    named = (sheet.header[i] for i in others if name_in(sheet.header[i], names))
    if not anyhow and any(_MEASURE.sub("", split_unit(heading)[0]).strip() for heading in named):
        return None
    best: tuple[tuple[float, bool], int] | None = None
    for column in others:
        heading = loose(sheet.header[column])
        typed = {clean(cell) for cell in sheet.column(column)}
        headed = bool(_NAME_HEADING.fullmatch(heading))
        if (
            names.find(heading)
            or REMARKS.fullmatch(heading)
            or not (headed or not any(map(_is_number, typed)))
        ):
            continue
        known = sum(bool(name_in(text, names)) for text in typed)
        if (known or (headed and not _IDENTIFIER.fullmatch(heading))) and (
            not best or (known, headed) > best[0]
        ):
            best = (known, headed), column
    return best[1] if best else None


def _is_number(cell: Cell) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def _value_column(sheet: Sheet, others: list[int], holds: Holds) -> int:
    def is_value(cell: Cell) -> bool:
        return _is_number(cell) or (holds == "flag" and truth(cell) is not None)

    numeric = [i for i in others if any(map(is_value, sheet.column(i)))]
    numeric = [i for i in numeric if not _IDENTIFIER.fullmatch(loose(sheet.header[i]))]
    kinds = ("price",) if holds == "price" else ("power", "energy")
    fitting = [
        i
        for i in numeric
        if re.search(_VALUE_WORDS[holds] + "|^value", loose(sheet.header[i]))
        or any(unit.kind in kinds for unit in split_unit(sheet.full_heading(i))[1])
    ]
    foreign = _VALUE_WORDS["power" if holds == "price" else "price"]
    candidates = fitting or [
        i for i in numeric if len(others) == 1 or not re.search(foreign, loose(sheet.header[i]))
    ]
    if not candidates:
        raise InputError(f"{sheet.source}: no column holds the values; name one 'value'")
    if len(candidates) > 1:
        headings = [sheet.header[i] for i in candidates]
        raise InputError(
            f"{sheet.source}: the columns {listing(map(repr, headings))} could each hold the values; "
            f'choose one after the name of the file, as in "{choice_example(sheet, headings[0])}"'
        )
    return candidates[0]


def choice_example(sheet: Sheet, words: str) -> str:
    return re.split(r"[/\\]", sheet.source)[-1] + "#" + words


def names_across(
    sheet: Sheet, times: Mapping[str, int], label: int, names: Names, holds: Holds, found: Findings
) -> Sheet:
    """From a row for each name and slot to a column a name. The time columns come first."""
    clock = [i for heading, i in times.items() if time_role(heading) != "issued"]
    others = [i for i in range(len(sheet.header)) if i not in (*times.values(), label)]
    value = _value_column(sheet, others, holds)
    unit_columns = [
        i for i in others if re.fullmatch(r"units?|uom|einheit|unit of measure", loose(sheet.header[i]))
    ]
    meaning = {text: name_in(text, names) for text in dict.fromkeys(map(clean, sheet.column(label)))}
    # A control centre's own table may be the one that is published for all zones.
    spare = {t for t, name in meaning.items() if not name and (is_total(t) or names.find("load"))}
    spare = spare if any(meaning.values()) else set()
    spelled: dict[str, str] = {}
    units: dict[str, str] = {}
    slots: dict[tuple[tuple[str, ...], int], dict[str, Row]] = {}
    passings: Counter[tuple[tuple[str, ...], str]] = Counter()
    faults: dict[str, str] = {}
    for row, cells in sheet.rows:
        text = clean(cells[label])
        if (name := meaning[text]) is None:
            if text not in spare:
                faults.setdefault(text, f"row {row}: {names.unknown(text)}")
            continue
        spelled.setdefault(name, text)
        unit = " ".join(f"({clean(cells[i])})" for i in unit_columns if cells[i] != "")
        if units.setdefault(name, unit) != unit or (unit and not split_unit(unit)[1]):
            faults.setdefault(name, f"row {row}: the unit {unit} is unknown, or unlike those above")
        time = tuple(plain(clean(cells[i])).replace("–", "-") for i in clock)
        slots.setdefault((time, passings[time, name]), {})[name] = row, cells
        passings[time, name] += 1
    if faults:
        lost = Findings()
        lost.add(sheet.source, faults.values())
        raise lost.error()
    if len(slots) >= 2 * len({time for time, _ in slots}) > 2:
        _refuse_several_series(
            sheet, slots, [i for i in range(len(sheet.header)) if i not in (*clock, value)]
        )
    unused = [
        repr(sheet.header[i])
        for i in range(len(sheet.header))
        if i not in (*clock, label, value, *unit_columns)
    ]
    found.notes.append(
        f"{sheet.source}: each row gives {sheet.header[value]!r} for the {names.kind} "
        + f"in {sheet.header[label]!r}"
        + (f"; not used are the columns {listing(unused)}" if unused else "")
        + (f"; not used are the rows of {listing(sorted(spare))}" if spare else "")
    )
    rows: list[Row] = []
    origins = {}
    for (time, _), given in slots.items():
        first = min(row for row, _ in given.values())
        rows.append((first, [*time, *(given[name][1][value] if name in given else "" for name in spelled)]))
        for column, name in enumerate(spelled, len(clock)):
            origins[first, column] = given[name][0] if name in given else 0
    said = " ".join(f"({unit.text})" for unit in split_unit(sheet.full_heading(value))[1])
    if (
        not said
        and not any(units.values())
        and re.search("energ", sheet.header[value], re.I)
        and holds != "price"
    ):
        said = "(MWh)"
    return replace(
        sheet,
        header=[sheet.full_heading(i) for i in clock] + list(spelled.values()),
        units=[""] * len(clock) + [f"{said} {units[name]}".strip() for name in spelled],
        rows=rows,
        origins=origins,
    )


def _refuse_several_series(
    sheet: Sheet, slots: Mapping[tuple[tuple[str, ...], int], dict[str, Row]], others: list[int]
) -> None:
    time = next(time for time, passing in slots if passing)
    name, (row, cells) = next(iter(slots[time, 1].items()))
    first, first_cells = slots[time, 0][name]
    differing = next((i for i in others if cells[i] != first_cells[i]), None)
    hint = ""
    if differing is not None:
        example = choice_example(sheet, clean(first_cells[differing]))
        hint = f'; choose by {sheet.header[differing]!r} after the name of the file, as in "{example}"'
    raise InputError(f"{sheet.source}, row {row}: {name} already has row {first} for this time{hint}")
