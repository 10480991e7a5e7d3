"""A region's equipment as the day's table changes it, which may differ from slot to slot."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.services.inputs.case import Case
from tieline.services.inputs.day.commitment import committable
from tieline.services.inputs.day.interfaces import interface_tables
from tieline.services.inputs.day.outages import TIE_OUTAGE_IS_PUBLIC, PlannedOutage
from tieline.services.inputs.day.table import DaySlice, Entry, part_of
from tieline.services.inputs.folder import RegionFolder
from tieline.services.inputs.forecast.entries import OUT, SOURCE
from tieline.services.inputs.grid.equipment import TABLES, equipment_names
from tieline.services.inputs.grid.lines import Lines
from tieline.services.model.components import BY_SLOT, QUANTITIES
from tieline.services.model.grid import Cost
from tieline.shared.arrays import OPEN, Floats
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.records import as_records

_TABLE_OF = {table.of: key for key, table in TABLES.items()}


def changed_case(
    folder: RegionFolder, agreed: Interconnection, entries: Sequence[Entry], found: Findings
) -> Case:
    """With the cells of `entries`, and without what they take out. The oldest comes first."""
    case, own = replace(folder.network.case.copy(), source=SOURCE, origins={}), folder.interconnection.horizon
    lapsed = {"start": agreed.horizon.start != own.start, "end": agreed.horizon.end != own.end}
    case.figures = {q: cells for q, cells in case.figures.items() if not lapsed.get(QUANTITIES[q].holds_for)}
    for unit in case.units if lapsed["start"] else ():
        unit.initial_mw = None
    for key, table in TABLES.items():
        rows: dict[str, dict[str, Any]] = {}
        for entry in (cells := [entry for entry in entries if entry.quantity.startswith(f"{key}.")]):
            for name, cell in entry.values.items():
                rows.setdefault(name, {})[entry.quantity.partition(".")[2]] = cell
        if cells:
            source = ", ".join(dict.fromkeys(entry.source for entry in cells))
            table.apply(case, source, as_records(rows, table.layout, source, found), found)
    for entry in (entry for entry in entries if entry.quantity in OUT):
        faults = _take_out(case, folder, agreed, OUT[entry.quantity], list(entry.values))
        found.add(SOURCE, (f"{entry.quantity}: {fault}" for fault in faults))
    return case


def _take_out(
    case: Case, folder: RegionFolder, agreed: Interconnection, of: str, typed: list[str]
) -> Iterator[str]:
    items = _by_name(case, of)
    if of == "unit":  # `spelled` names those that the grid lacks
        for unit in filter(None, map(equipment_names(case, of).find, typed)):
            items[unit].in_service = False
        return
    ties = agreed.ties_of(folder.data.id)
    ac, dc = Lines(folder.network, "ac", ties), Lines(folder.network, "dc", ties)
    lines, others = (ac, dc) if of == "branch" else (dc, ac)
    always_out = {tie.id for tie in ties if not agreed.in_service(tie).any()}
    for name in typed:
        is_other = not (lines.names.find(name) or name.isdecimal()) and others.names.find(name)
        kind = others if is_other else lines
        if (id := kind.names.find(name)) is None:
            yield lines.names.unknown(name)
        elif kind.role(id) == "tie":
            if not always_out.intersection(kind.ties(id)):
                yield f"{kind.describe(id)} joins two regions: {TIE_OUTAGE_IS_PUBLIC}"
        elif is_other:
            yield f"{name} is a {kind.names.kind}, not a {lines.names.kind}"
        elif kind.role(id) == "outside the region":
            yield f"{kind.describe(id)} is not inside the region"
        else:
            items[id].in_service = False


def _by_name(case: Case, of: str) -> dict[str, Any]:
    if of in ("branch", "dc"):
        return {line.id: line for line in (case.branches if of == "branch" else case.dc_lines)}
    items: dict[str, list[Any]] = {"unit": case.units, "store": case.stores, "demand": case.demands}
    return {item.name: item for item in items[of]}


class DayEquipment:
    """One case for a horizon. What differs between its slots becomes a series, or an outage."""

    def __init__(self, folder: RegionFolder, agreed: Interconnection, day: DaySlice, found: Findings) -> None:
        changes = [
            e for e in day.entries[::-1] if e.quantity in OUT or e.quantity.partition(".")[0] in TABLES
        ]
        self._horizon, self._runs = day.horizon, []
        for slots, entries in day.runs(changes):
            case = changed_case(folder, agreed, entries, found)
            items = {of: _by_name(case, of) for of in _TABLE_OF}
            items["interface"] = dict(interface_tables(folder.settings, folder.network))
            self._runs.append((slots, case, items))
        self.case: Case = self._runs[0][1].copy()
        self.outages: list[PlannedOutage] = []
        self.varying: dict[str, set[str]] = {}  # by quantity, the names
        for of in _TABLE_OF if len(self._runs) > 1 else ():
            found.add("the uploads", self._join(of))

    def usual(self, quantity: str, name: str, series: dict[str, dict[str, Floats]]) -> Floats:
        """By slot, what holds with no series. NaN where no single figure says it."""
        figures = [_figure(quantity, name, case, items) for _, case, items in self._runs]
        values = np.repeat(figures, [len(slots) for slots, _, _ in self._runs])
        if like := QUANTITIES[quantity].like:
            other = series.get(like, {}).get(name)
            values = np.where(
                np.isnan(values), self.usual(like, name, series) if other is None else other, values
            )
        return values

    def _join(self, of: str) -> Iterator[str]:
        """Yields the differences that no series can express."""
        own, (_, first_case, first) = _by_name(self.case, of), self._runs[0]
        by_slot = [q for q, quantity in BY_SLOT.items() if quantity.of == of]
        fixed = [q.name for q in QUANTITIES.values() if q.of == of and q.name not in BY_SLOT]
        for slots, case, items in self._runs[1:]:
            start = local(part_of(self._horizon, slots).start)
            advice = f"differs from {start} on; upload one forecast for all of these slots"
            for name in first[of] | items[of]:
                if name not in first[of] or name not in items[of]:
                    yield f"{_TABLE_OF[of]}: whether {name} is in service {advice}"
                    continue
                if first[of][name] == items[of][name] and case.figures == first_case.figures:
                    continue
                differing = {
                    q: pair
                    for q in (*by_slot, *fixed)
                    if not np.array_equal(
                        *(pair := (_figure(q, name, first_case, first), _figure(q, name, case, items))), True
                    )
                }
                for quantity in differing.keys() & by_slot:
                    self.varying.setdefault(quantity, set()).add(name)
                free = {"in_service", *(QUANTITIES[q].field or QUANTITIES[q].column for q in by_slot)}
                keys = [
                    key
                    for key in first[of][name].__dataclass_fields__
                    if getattr(first[of][name], key) != getattr(items[of][name], key)
                    and key not in free
                    and not (key == "cost" and "unit_cost_per_mwh" in differing)
                ]
                if keys := keys + [QUANTITIES[q].column for q in fixed if q in differing]:
                    yield f"{_TABLE_OF[of]}: the {listing(keys)} of {name} {advice}"
        for name, item in own.items() if of in OUT.values() else ():
            out = [part_of(self._horizon, s) for s, _, items in self._runs if not items[of][name].in_service]
            if 0 < len(out) < len(self._runs):
                item.in_service = True
                self.outages += [PlannedOutage(of, name, part.start, part.end) for part in out]  # type: ignore[arg-type]


def _figure(quantity: str, name: str, case: Case, items: dict[str, dict[str, Any]]) -> float:
    declared = QUANTITIES[quantity]
    if (item := items[declared.of].get(name)) is None:
        return math.nan
    if name in case.figures.get(quantity, ()):
        return case.figures[quantity][name]
    match quantity:
        case "unit_on" if name in committable(case):
            return OPEN
        case "unit_cost_per_mwh":
            is_plain = (
                isinstance(item.cost, Cost) and not item.cost.quadratic and item.cost.intercepts == (0.0,)
            )
            return item.cost.slopes[0] if is_plain else math.nan
        case "branch_rating_mw":
            return item.max_mw if item.min_mw == -item.max_mw else math.nan
        case "branch_min_shift_deg" | "branch_max_shift_deg":
            return math.degrees(item.shift_rad)
    figure = getattr(item, declared.field or declared.column, None)
    return declared.otherwise if figure is None else figure
