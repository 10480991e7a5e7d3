"""The plain table of ties, one row each, from which an interconnection is written."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tieline.services.inputs.grid.ownership import REACTANCE_TOLERANCE
from tieline.shared.files import validated
from tieline.shared.messages.interconnection import BASE_MVA, MAX_LOSS_FACTOR, Tie
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import loose
from tieline.shared.tables.records import Layout, read_records
from tieline.shared.tables.spelling import Spelling

Fields = dict[str, Any]

ENDS = ("from_region", "from_bus", "to_region", "to_bus")
LAYOUT = Layout(
    {
        **dict.fromkeys(("id", "kind", *ENDS, "eic"), "text"),
        **dict.fromkeys(("rating_mw", "min_mw", "max_mw", "emergency_mw", "ramp_mw_per_hour"), "limit"),
        **dict.fromkeys(("reactance_pu", "reactance_ohm", "voltage_kv", "shift_deg"), "number"),
        **dict.fromkeys(("resistance_pu", "resistance_ohm", "min_shift_deg", "max_shift_deg"), "number"),
        **dict.fromkeys(("cost_per_mwh", "reverse_cost_per_mwh"), "number"),
        "loss_factor": "share",
    },
    required=ENDS,
    aliases={
        **dict.fromkeys(("name", "tie"), "id"),
        **dict.fromkeys(("limit_mw", "capacity_mw", "rate_a"), "rating_mw"),
        "type": "kind",
        "from_area": "from_region",
        "to_area": "to_region",
        "x_pu": "reactance_pu",
        "x_ohm": "reactance_ohm",
        "r_pu": "resistance_pu",
        "r_ohm": "resistance_ohm",
        "kv": "voltage_kv",
    },
    unused=(),
)
_KINDS = {"ac": "ac", "hvac": "ac", "dc": "dc", "hvdc": "dc"}
_TIGHTER = {"min_mw": max, "max_mw": min, "emergency_mw": min, "ramp_mw_per_hour": min}
_TIGHTER |= {"min_shift_deg": max, "max_shift_deg": min}
_SIGNED = ("min_mw", "max_mw", "shift_deg", "min_shift_deg", "max_shift_deg")


@dataclass
class _Entry:
    rows: dict[str, int | None]  # by the table that lists it
    fields: Fields

    @property
    def where(self) -> str:
        return " and ".join(f"{source}, row {row}" for source, row in self.rows.items())


def read_ties(paths: Sequence[Path], spelling: Spelling, found: Findings) -> list[Tie]:
    """Each region may bring a table of its own: rows of two tables with one id are the same tie."""
    entries: dict[str, _Entry] = {}
    regions: dict[str, str] = {}
    for path in paths:
        with found.gathering():
            table = read_records(path.parent, path.name, LAYOUT, spelling, found)
            source, circuits = table.sheet.source, Counter[str]()
            for record in (record for record in table.rows if record.readable):
                try:
                    fields = _tie_fields(record.values, regions, circuits)
                    entry = entries.setdefault(loose(fields["id"]), _Entry({}, fields))
                    if source in entry.rows:
                        raise ValueError(f"tie {fields['id']} is already in row {entry.rows[source]}")
                    if entry.rows:
                        _merge(entry, fields, found.notes)
                    entry.rows[source] = record.row
                except ValueError as error:
                    found.add(source, [f"row {record.row}: {error}"])
    found.raise_faults()
    found.faults += _listed_twice(entries.values())
    ties = []
    for entry in entries.values():
        with found.gathering():
            if empty := [key for key in ENDS if key not in entry.fields]:
                found.add(entry.where, [f"tie {entry.fields['id']}: fill in {' and '.join(empty)}"])
            else:
                ties.append(validated(entry.fields, Tie, entry.where))
    found.raise_faults()
    found.notes += [f"tie {tie.id} has no limit" for tie in ties if tie.min_mw is None and tie.max_mw is None]
    return ties


def usual_id(fields: Mapping[str, Any], circuits: Counter[str]) -> str:
    """The same whichever end lists the tie. `circuits` numbers parallel ones."""
    ends = sorted((fields.get(f"{end}_region", ""), fields.get(f"{end}_bus", "")) for end in ("from", "to"))
    id = "_".join("-".join(filter(None, end)) for end in ends) + ("_dc" if fields["kind"] == "dc" else "")
    circuits[id] += 1
    return id if circuits[id] == 1 else f"{id}_{circuits[id]}"


def _tie_fields(cells: Fields, regions: dict[str, str], circuits: Counter[str]) -> Fields:
    """`regions` holds the first spelling of each region."""
    fields: Fields = {key: _name(cell) if isinstance(cell, str) else cell for key, cell in cells.items()}
    for key in ("from_region", "to_region"):
        if key in fields:
            fields[key] = regions.setdefault(loose(fields[key]), fields[key])
    for part in (part for part in ("reactance", "resistance") if f"{part}_ohm" in fields):
        if f"{part}_pu" in fields or fields.get("voltage_kv", 0) <= 0:
            raise ValueError(f"give either {part}_pu, or {part}_ohm with a voltage_kv above zero")
        fields[f"{part}_pu"] = fields.pop(f"{part}_ohm") * BASE_MVA / fields["voltage_kv"] ** 2
    fields.pop("voltage_kv", None)
    kind = fields.get("kind", "ac")
    if loose(kind) not in _KINDS:
        raise ValueError(f"kind must be ac or dc, not {kind!r}")
    fields["kind"] = _KINDS[loose(kind)]
    if (rating_mw := fields.pop("rating_mw", None)) is not None:
        if rating_mw <= 0:
            raise ValueError(
                f"rating_mw is {rating_mw:g}; give one above zero, or leave it empty for no limit"
            )
        fields = {"min_mw": -rating_mw, "max_mw": rating_mw} | fields
    elif ("min_mw" in fields) != ("max_mw" in fields):
        raise ValueError("give both min_mw and max_mw (inf for no limit), or a rating_mw for either way")
    if fields.get("loss_factor", 0) > MAX_LOSS_FACTOR:
        raise ValueError("loss_factor should be the share that is lost, such as 0.02 or 2%")
    fields = {key: value for key, value in fields.items() if value != _no_limit(key)}
    return fields if "id" in fields else fields | {"id": usual_id(fields, circuits)}


def _name(text: str) -> str:
    """Without a spreadsheet's mark of text, or the decimals that it gives a bus's number."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text.removeprefix("'"))


def _no_limit(key: str) -> float:
    return -math.inf if key == "min_mw" else math.inf


def _reversed(fields: Fields) -> Fields:
    names = dict(zip(ENDS, ENDS[2:] + ENDS[:2], strict=True)) | {"min_mw": "max_mw", "max_mw": "min_mw"}
    names |= {"min_shift_deg": "max_shift_deg", "max_shift_deg": "min_shift_deg"}
    turned = {names.get(key, key): 0.0 - value if key in _SIGNED else value for key, value in fields.items()}
    if "reverse_cost_per_mwh" in fields:
        turned["cost_per_mwh"] = fields["reverse_cost_per_mwh"]
        turned["reverse_cost_per_mwh"] = fields.get("cost_per_mwh", 0.0)
    return turned


def _merge(entry: _Entry, other: Fields, notes: list[str]) -> None:
    """The first table gives the direction, either fills the other's gaps, and the tighter limit holds."""
    first, id = entry.fields, entry.fields["id"]
    if any(
        first.get(a, 0) == other.get(b)
        for a, b in (("from_region", "to_region"), ("to_region", "from_region"))
    ):
        other = _reversed(other)
    differences = []
    for key, value in other.items():
        first.setdefault(key, value)
        if (earlier := first[key]) == value or key == "id":
            continue
        if key in _TIGHTER:
            first[key] = _TIGHTER[key](earlier, value)
            notes.append(f"tie {id}: the tables give {key} as {earlier:g} and {value:g}; the tighter holds")
        elif not key.endswith("_pu") or not math.isclose(earlier, value, rel_tol=REACTANCE_TOLERANCE):
            differences.append(f"{key} is {earlier} there and {value} here")
    if differences:
        raise ValueError(
            f"tie {id} differs from {entry.where}, taken in its direction: {'; '.join(differences)}"
        )


def _listed_twice(entries: Iterable[_Entry]) -> list[str]:
    """Two tables that give one line different ids would double its capacity."""
    by_ends: dict[tuple[str, frozenset[tuple[str, str]]], list[_Entry]] = {}
    faults = []
    for entry in (entry for entry in entries if all(key in entry.fields for key in ENDS)):
        fields = entry.fields
        ends = frozenset((fields[f"{end}_region"], fields[f"{end}_bus"]) for end in ("from", "to"))
        alike = by_ends.setdefault((fields["kind"], ends), [])
        faults += [
            f"{entry.where}: tie {fields['id']} has the ends of tie {other.fields['id']} in {other.where}; "
            "give them one id if they are one line, or else list both in one table"
            for other in alike
            if other.rows.keys().isdisjoint(entry.rows)
        ]
        alike.append(entry)
    return faults
