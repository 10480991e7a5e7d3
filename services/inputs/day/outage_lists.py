"""Reads a list of outages, one's own or as an operator publishes it, down to the rows that still hold."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean
from tieline.shared.tables.cells import Cell
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.layouts import NO_VALUE, only_columns
from tieline.shared.tables.names import clean, loose
from tieline.shared.tables.numbers import decimal_mark, number, truth, why_not_a_number
from tieline.shared.tables.profiles import check_units
from tieline.shared.tables.records import heading_key
from tieline.shared.tables.sheet import REMARKS, Sheet, read_sheet
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tables.time.instants import bare_heading, read_instants

COLUMNS = ("kind", "id", "start", "end", "limit_mw")

# Each column's role, by a pattern for its heading without spaces and without the words that add nothing.
_FILLER = re.compile(r"outage|curtailment|unavailability|event|date|time(stamp)?|(?<=.)(ts|dt|utc)$")
_START, _END = "start|begin|from", "end|stop|finish|to|until|return"
_TIMES = {
    "actual_start": f"actual({_START})|({_START})series",
    "start": f"(planned|scheduled)?({_START})",
    "actual_end": f"actual({_END})|({_END})series",
    "end": f"(planned|scheduled|expected|estimated)?({_END})",
    "period": "period|interval",
}
_OTHERS = {
    "kind": "kind",
    "id": "id|name|tie|unit|generator|equipment|element|asset",
    "unit": r"(resource|generation|generating|affected)?unit(code|name|id|eic)|affectedunit"
    r"|\w*psrname|duid|assetid",
    "plant": "(production|power)?(resource|plant|station|unit|asset|facility)(name|id|eic|code)?",
    "limit_mw": r"limitmw|(mw)?(avail(able)?|remaining)(qty|capacity)?(mw)?(during(outage)?)?",
    "reduction_mw": r"(effective)?(mw)?(reduction|reduced|unavailable|curtail(ment|ed)|lost|outage|offline)"
    r"(duetooutage|capacity)?(mw)?|mwout",
    "installed_mw": r"(resource)?pmax(mw)?|availablemwmaximum"
    r"|(nominal|installed|normal|technical)(power|capacity)?(mw)?",
    "status": "(doc|outage|event|message)?(status|state)",
    "cancelled": "(is)?(cancell?ed|withdrawn)",
    "number": "(outage)?mrid|(outage|message|event|ticket|umm)(id|no|number)|ticket|instancecode",
    "revision": "(revision|version|rev)(no|number)?",
    "published": "(createddoc|publish(ed)?|publication|(last)?updated?|report)(date|time|at)*",
    "uom": "qtyuom",
}
_DESCRIBES = re.compile(r"reason|cause|region|area|fuel(type)?|(outage)?type|nature(ofwork)?|")
_SEVERAL = ("unit", "plant")  # a name and a code, say
_AMOUNTS = ("limit_mw", "reduction_mw", "installed_mw")
_POWER = re.compile(r"[kmg]w|capacity|limit|power|percent|%", re.I)
_NO_TIME = re.compile(
    r"nat|none|open([- ]ended)?|ongoing|tb[acd]|unknown|indefinite(ly)?|until further notice|ufn"
    r"|∞|inf(inity)?|(.*\D)?(9999|0001)(\D.*)?|99991231.*|2958465(\.\d+)?"  # Excel's last day
)
_CALLED_OFF = re.compile(
    r"cancell?ed|withdrawn|dismissed|inactive|deleted|denied|rejected|recalled|superseded|annul+(ed|ée?)"
    r"|storniert|a09|a13"
)
_STANDING = re.compile(
    r"active?|aktiv|approved|accepted|confirmed|planned|unplanned|scheduled|forced|submitted|received"
    r"|proposed|pending|open|ongoing|in progress|implemented|revised|updated|extended|completed?|closed"
    r"|ended|requested|expired|finished|out|a05|"
)


@dataclass(frozen=True)
class ListedOutage:
    source: str
    row: int
    kind: str  # as typed, and perhaps empty
    names: tuple[str, ...]  # of the equipment itself
    plants: tuple[str, ...]  # of the plant, which may have other units too
    start: datetime | None
    end: datetime | None
    limit_mw: float | None = None  # what remains
    reduction_mw: float | None = None  # what is taken away
    installed_mw: float | None = None
    number: str = ""  # the publisher's, which its revisions and its parts share
    revision: tuple[float, float] = (0.0, 0.0)  # its own count, and then when it was published
    is_called_off: bool = False

    @property
    def where(self) -> str:
        return f"{self.source}, row {self.row}"


@dataclass(frozen=True)
class OutageList:
    source: str
    is_published: bool  # for a whole market, and so also with equipment that the grid lacks
    rows: list[ListedOutage] = field(default_factory=list)


def read_outage_list(
    folder: Path, file: str, spelling: Spelling, found: Findings, need_zone: bool
) -> OutageList:
    """Raises InputError if the file is no such list at all. Other faults go to `found`."""
    sheet = read_sheet(folder, file, lambda text: bool(_role(text)), spelling.encoding, may_be_empty=True)
    check_units(sheet)
    sheet = _with_clocks_joined(_with_periods_split(sheet))
    columns: dict[str, list[int]] = defaultdict(list)
    for position, heading in enumerate(sheet.header):
        columns[_role(heading)].append(position)
    columns = dict(columns)
    needed = {"id": ("id", *_SEVERAL), "start": ("start", "actual_start"), "end": ("end", "actual_end")}
    if missing := [key for key, roles in needed.items() if not columns.keys() & roles]:
        raise InputError(f"{sheet.source}: the column {key!r} is missing" for key in missing)
    is_published = bool(columns.keys() & _SEVERAL) and bool(columns.keys() & {"number", "installed_mw"})
    found.add(sheet.source, _heading_faults(sheet, columns, is_published))
    rows = list(_rows(sheet, columns, spelling, found, need_zone))
    standing = sorted((row for row in _newest(rows) if not row.is_called_off), key=lambda row: row.row)
    if dropped := len(rows) - len(standing):
        found.notes.append(f"{sheet.source}: {dropped} of its rows are cancelled, or revised by another")
    return OutageList(sheet.source, is_published, standing)


def _role(heading: str) -> str:
    """Empty if it has none."""
    whole, bare = (heading_key(text).replace("_", "") for text in (heading, bare_heading(heading)))
    about_time = _FILLER.sub("", bare)
    roles = [role for role, pattern in _TIMES.items() if re.fullmatch(pattern, about_time)]
    if "%" not in heading:
        roles += [role for role, pattern in _OTHERS.items() if re.fullmatch(pattern, whole)]
    return roles[0] if roles else ""


def _with_periods_split(sheet: Sheet) -> Sheet:
    """From a column of "start - end" to two, which keep the zone that its heading or a cell names."""
    position = next((i for i, heading in enumerate(sheet.header) if _role(heading) == "period"), None)
    if position is None:
        return sheet

    def halves(cell: Cell) -> list[Cell]:
        text, zone = re.fullmatch(r"(.*?) ?(\(.*\))?", clean(cell)).groups("")  # type: ignore[union-attr]
        start, *end = re.split(r" [-–] ?|/(?=\d{4}-)", text, maxsplit=1)
        return [f"{half} {zone.strip('()')}".strip() if half else "" for half in (start, "".join(end))]

    zone = "".join(re.findall(r" ?[(\[].*", sheet.header[position]))
    return replace(
        sheet,
        header=[*sheet.header[:position], f"start{zone}", f"end{zone}", *sheet.header[position + 1 :]],
        rows=[(n, [*c[:position], *halves(c[position]), *c[position + 1 :]]) for n, c in sheet.rows],
        units=[],
    )


def _with_clocks_joined(sheet: Sheet) -> Sheet:
    """From a column of dates and one of clock times, such as "Start date" and "Start time", to one."""
    for role in _TIMES:
        pair = [i for i, heading in enumerate(sheet.header) if _role(heading) == role]
        if len(pair) != 2 or ["date" in loose(sheet.header[i]) for i in pair] != [True, False]:
            continue
        for _, cells in sheet.rows:
            day, clock = (clean(cells[i]) for i in pair)
            cells[pair[1]] = f"{day.removesuffix('T00:00:00')} {clock}".strip()
        sheet = only_columns(sheet, [i for i in range(len(sheet.header)) if i != pair[0]])
    return sheet


def _heading_faults(sheet: Sheet, columns: dict[str, list[int]], is_published: bool) -> Iterator[str]:
    for role, positions in columns.items():
        for position in positions[1:] if role and role not in (*_SEVERAL, "published") else ():
            yield f"column {position + 1}: {sheet.header[position]!r} is given twice"
    has_amount = columns.keys() & {"limit_mw", "reduction_mw"}
    for position in columns.get("", ()):
        heading = sheet.header[position]
        if REMARKS.fullmatch(heading) or _DESCRIBES.fullmatch(heading_key(heading).replace("_", "")):
            continue
        if not is_published or (not has_amount and _POWER.search(heading)):
            known = (*COLUMNS, "reduction_mw", "status", "outage_id", "revision")
            hint = did_you_mean(heading_key(heading), known) or f"; the headings are {', '.join(known)}"
            yield f"column {position + 1}: unknown heading {heading!r}{hint}"


def _rows(
    sheet: Sheet, columns: dict[str, list[int]], spelling: Spelling, found: Findings, need_zone: bool
) -> Iterator[ListedOutage]:
    timed = {role: columns[role][0] for role in _TIMES if role in columns}
    amounts = {role: columns[role][0] for role in (*_AMOUNTS, "revision") if role in columns}
    for _, cells in sheet.rows:
        for role in columns.keys() - {"", "id", *_SEVERAL}:
            text = loose(clean(cells[columns[role][0]]))
            if text in NO_VALUE or text in ("none", "<na>") or (role in timed and _NO_TIME.fullmatch(text)):
                cells[columns[role][0]] = ""
    times = dict(zip(timed, read_instants(sheet, [*timed.values()], spelling, found, need_zone), strict=True))
    published: list[datetime | None] = [None] * len(sheet.rows)
    if "published" in columns and "number" in columns:  # it only orders revisions, so its zone is no matter
        published = read_instants(sheet, columns["published"][:1], spelling, Findings())[0]
    decimal, faults = decimal_mark(sheet, amounts.values(), spelling.decimal), list[str]()
    for index, (row, cells) in enumerate(sheet.rows):
        texts = {role: [text for i in own if (text := clean(cells[i]))] for role, own in columns.items()}
        said = {role: "".join(texts.get(role, [])[:1]) for role in _OTHERS}
        figures = {role: number(cells[i], decimal) for role, i in amounts.items() if cells[i] != ""}
        own = [
            f"row {row}, column {sheet.header[amounts[role]]!r}: "
            + why_not_a_number(cells[amounts[role]], decimal)
            for role, figure in figures.items()
            if figure is None
        ]
        own += [f"row {row}: {fault}" for fault in _word_faults(said)]
        faults += own
        if own or any(cells[i] != "" and not times[role][index] for role, i in timed.items()):
            continue
        when = {role: instants[index] for role, instants in times.items()}
        yield ListedOutage(
            sheet.source,
            row,
            said["kind"],
            (*texts.get("unit", ()), *texts.get("id", ())),
            tuple(texts.get("plant", ())),
            when.get("actual_start") or when.get("start"),
            when.get("actual_end") or when.get("end"),
            figures.get("limit_mw"),
            figures.get("reduction_mw"),
            figures.get("installed_mw"),
            number=said["number"],
            revision=(figures.get("revision") or 0.0, at.timestamp() if (at := published[index]) else 0.0),
            is_called_off=bool(_CALLED_OFF.fullmatch(loose(said["status"])) or truth(said["cancelled"])),
        )
    found.add(sheet.source, faults)


def _word_faults(said: dict[str, str]) -> Iterator[str]:
    if not (_CALLED_OFF.fullmatch(status := loose(said["status"])) or _STANDING.fullmatch(status)):
        yield f"status must say whether the outage holds, as active or cancelled do, not {said['status']!r}"
    if said["cancelled"] and truth(said["cancelled"]) is None:
        yield f"cancelled must be yes or no, not {said['cancelled']!r}"
    if loose(said["uom"]) not in ("", "maw", "mw"):
        yield f"its figures must be in MW, not {said['uom']}"


def _newest(rows: list[ListedOutage]) -> Iterator[ListedOutage]:
    """Of each outage, the rows of its last revision. Of two that start alike, the later row holds.

    With no number to tell outages apart, a revision replaces those of its equipment that it overlaps.
    """
    alike: dict[object, list[ListedOutage]] = defaultdict(list)
    for row in rows:
        alike[row.number, row.names, row.plants].append(row)
    for own in alike.values():
        count, published = max(row.revision for row in own)
        if own[0].number:
            # The parts of one revision may be published at different times, as in daily reports.
            last = sorted((row for row in own if row.revision[0] == count), key=lambda row: row.revision)
            if not (last[-1].is_called_off and published > last[0].revision[1]):
                yield from _without_overlaps(last)
        else:
            first = min(row.revision[0] for row in own)
            revised = [row for row in own if row.revision[0] > first]
            yield from (
                r for r in own if not any(o.revision > r.revision and _overlap(o, r) for o in revised)
            )


def _without_overlaps(rows: list[ListedOutage]) -> Iterator[ListedOutage]:
    """An open end yields to the next part of the same outage."""
    by_start = {row.start: row for row in rows}
    starts = sorted(filter(None, by_start))
    following = dict(zip([None, *starts], starts, strict=False))
    for start, row in by_start.items():
        yield replace(row, end=row.end or following.get(start))


def _overlap(one: ListedOutage, other: ListedOutage) -> bool:
    return not any(a.end and b.start and a.end <= b.start for a, b in ((one, other), (other, one)))
