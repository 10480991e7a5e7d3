"""Opens a case, and completes it from the tables of its equipment and the bus-to-region table."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tieline.services.inputs.case import Case, Unit
from tieline.services.inputs.formats import read_case
from tieline.services.inputs.grid.build import UNLIMITED_MW, as_limits
from tieline.services.inputs.grid.costs import piecewise_cost, polynomial_cost
from tieline.services.inputs.grid.stores import (
    DEMANDS,
    STORAGE,
    apply_demands,
    apply_stores,
    check_stores_and_demands,
    tell_apart,
)
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.components import QUANTITIES
from tieline.services.model.grid import Cost
from tieline.shared.errors import InputError
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names, clean, ids_by_name, loose
from tieline.shared.tables.records import Content, Layout, Record, heading_key, named, read_records
from tieline.shared.tables.sheet import read_sheet
from tieline.shared.tables.spelling import locate

_RAMPS = ("ramp_mw_per_minute", "ramp_down_mw_per_minute")
_POLYNOMIAL = ("cost_per_mw2h", "cost_per_mwh", "cost_per_hour")
_POINT = r"(mw|cost)_[1-9]\d?"
UNITS = Layout(
    {
        "name": "text",
        "in_service": "flag",
        "renewable": "flag",
        "min_mw": "limit",
        "max_mw": "limit",
        "initial_mw": "number",
        "ramp_mw_per_minute": "limit",
        "ramp_down_mw_per_minute": "limit",
        "reserve_up_price": "number",
        "reserve_down_price": "number",
        "cost_per_mw2h": "number",
        "cost_per_mwh": "number",
        "cost_per_hour": "number",
    },
    required=("name",),
    aliases={
        "unit": "name",
        "gen_name": "name",
        "pmin": "min_mw",
        "pmax": "max_mw",
        "status": "in_service",
        "ramp_up_mw_per_minute": "ramp_mw_per_minute",
    },
    numbered=_POINT,
)
DC_LINES = Layout(
    {
        "id": "text",
        "in_service": "flag",
        "min_mw": "limit",
        "max_mw": "limit",
        "cost_per_mwh": "number",
        "reverse_cost_per_mwh": "number",
    },
    required=("id",),
    aliases={"name": "id", "pmin": "min_mw", "pmax": "max_mw", "status": "in_service"},
)


BRANCHES = Layout({"id": "text"}, required=("id",), aliases={"name": "id", "branch": "id"})


def open_case(folder: Path, settings: InputSettings, found: Findings) -> Case:
    """Raises InputError if the case is too broken to go on with. Other faults go to `found`."""
    case = read_case(locate(folder, settings.case), settings)
    broken = Findings()
    broken.add(case.source, _identity_faults(case))
    if not case.buses or len({bus.id for bus in case.buses}) < len(case.buses):
        broken.raise_faults()
    found.faults += broken.faults
    found.notes += [f"{case.source}: {note}" for note in case.notes]
    _tell_units_apart(case, found)
    for kind in dict.fromkeys(item.kind for item in case.unsupported):
        items = [item for item in case.unsupported if item.kind == kind]
        what, instead = listing(item.what for item in items), dict.fromkeys(item.instead for item in items)
        effect = ", so ".join(
            filter(None, ["; ".join(filter(None, instead)), "flows and costs may differ from the file's"])
        )
        if kind in settings.leave_out:
            found.notes.append(f"{case.source}: left out, as the settings ask: {what}: {effect}")
        else:
            fault = (
                f'the model cannot represent {what}; to go on without, add "{kind}" to leave_out: {effect}'
            )
            found.add(case.source, [fault])
    for unit in case.units:
        unit.reserve_up_price = unit.reserve_up_price or settings.reserves.up_price
        unit.reserve_down_price = unit.reserve_down_price or settings.reserves.down_price
    tell_apart(case, found)
    for branch in case.branches if settings.free_phase_shifters else ():
        for edge, degrees in zip(("min", "max"), branch.shift_range_deg, strict=False):
            case.set_figure(f"branch_{edge}_shift_deg", branch.id, degrees)
    for kind, files in settings.equipment_files().items():
        for file in files:
            try:
                table = read_records(folder, file, TABLES[kind].layout, settings, found)
                TABLES[kind].apply(case, table.sheet.source, table.rows, found)
            except InputError as error:
                found.faults += error.faults
                for unit in case.units if kind == "units" else ():  # it may have had their costs
                    unit.cost = unit.cost or Cost()
    check_stores_and_demands(case, found)
    return case


def _identity_faults(case: Case) -> Iterator[str]:
    if not case.buses:
        yield "the case has no buses"
    for kind, equipment in (("bus", case.buses), ("branch", case.branches), ("DC line", case.dc_lines)):
        for id, count in Counter(item.id for item in equipment).items():
            if count > 1:
                yield f"{kind} {id} is listed {count} times"
    known = {bus.id for bus in case.buses}
    for kind, lines in (("branch", case.branches), ("DC line", case.dc_lines)):
        for line in lines:
            for end in (line.from_bus, line.to_bus):
                if line.in_service and end not in known:
                    yield f"{kind} {line.id} ends at bus {end}, which the case does not have"
    for unit in case.units:
        if unit.in_service and unit.bus not in known:
            yield f"unit {unit.name} is at bus {unit.bus}, which the case does not have"


def _tell_units_apart(case: Case, found: Findings) -> None:
    count = Counter(unit.name for unit in case.units)
    shared = [(row, unit) for row, unit in enumerate(case.units, 1) if count[unit.name] > 1]
    for row, unit in shared:
        unit.name = f"{unit.name}#{row}"
        while unit.name in count:
            unit.name += "#"
    if shared:
        found.notes.append(
            f"{case.source}: units that share a name are called {listing(u.name for _, u in shared)}"
        )


def _apply_units(case: Case, source: str, rows: Sequence[Record], found: Findings) -> None:
    units = {unit.name: unit for unit in case.units}
    faults: list[str] = []
    for name, record in named(rows, "name", Names("unit", units), faults):
        if not record.readable:  # the faulty cell may have been its cost
            units[name].cost = units[name].cost or Cost()
            continue
        faults += [f"{record.prefix}unit {name}: {cause}" for cause in _update(units[name], record.values)]
    found.add(source, faults)


def _apply_dc_lines(case: Case, source: str, rows: Sequence[Record], found: Findings) -> None:
    lines = {line.id: line for line in case.dc_lines}
    faults: list[str] = []
    for id, record in named(rows, "id", equipment_names(case, "dc"), faults):
        for key in (record.values.keys() & DC_LINES.columns) - {"id"}:
            setattr(lines[id], key, record.values[key])
    found.add(source, faults)


def _check_branches(case: Case, source: str, rows: Sequence[Record], found: Findings) -> None:
    """The table has no columns but those that components add."""
    faults: list[str] = []
    list(named(rows, "id", equipment_names(case, "branch"), faults))
    found.add(source, faults)


def equipment_names(case: Case, of: str) -> Names:
    """What may stand for each unit, branch, dc, store or demand of a case."""
    match of:
        case "branch":
            ids = [branch.id for branch in case.branches]
            return Names(of, ids, {f"ac-{id}": id for id in ids} | ids_by_name(case.branches))
        case "dc":
            ids = [line.id for line in case.dc_lines]
            return Names("DC line", ids, {f"dc-{id}": id for id in ids})
        case "store":
            return Names(of, [*(store.name for store in case.stores), *case.idle])
        case "demand":
            return Names(of, [*(demand.name for demand in case.demands), *case.idle])
    return Names(of, (unit.name for unit in case.units))


_CONTENTS: dict[str, Content] = {"flag": "flag", "plain": "share"}


class EquipmentTable:
    """One row a thing. A filled cell replaces what the case says; an empty one leaves it."""

    def __init__(
        self, of: str, layout: Layout, set_fields: Callable[[Case, str, Sequence[Record], Findings], None]
    ) -> None:
        self.of, self._set_fields = of, set_fields
        self.added = {q.column: q for q in QUANTITIES.values() if q.of == of and q.adds_column}
        columns: dict[str, Content] = {
            column: "limit" if q.values.may_be_infinite else _CONTENTS.get(q.values.holds, "number")
            for column, q in self.added.items()
        }
        self.layout = replace(layout, columns={**layout.columns, **columns})

    def apply(self, case: Case, source: str, rows: Sequence[Record], found: Findings) -> None:
        own = [replace(r, values={k: v for k, v in r.values.items() if k not in self.added}) for r in rows]
        self._set_fields(case, source, own, found)
        names, faults = equipment_names(case, self.of), []
        for record in rows:
            name = names.find(record.values.get(self.layout.required[0], ""))
            for column in record.values.keys() & self.added if name else ():
                figure, values = as_limits(np.array(record.values[column], float)), self.added[column].values
                if values.allowed(figure):
                    case.set_figure(self.added[column].name, str(name), float(figure))
                else:
                    faults.append(
                        f"{record.prefix}{column} of {name} must be {values.must_be}, not {figure:g}"
                    )
        found.add(source, faults)


TABLES = {
    "units": EquipmentTable("unit", UNITS, _apply_units),
    "dc_lines": EquipmentTable("dc", DC_LINES, _apply_dc_lines),
    "branches": EquipmentTable("branch", BRANCHES, _check_branches),
    "storage": EquipmentTable("store", STORAGE, apply_stores),
    "demands": EquipmentTable("demand", DEMANDS, apply_demands),
}


def _update(unit: Unit, values: dict[str, Any]) -> Iterator[str]:
    for key in (values.keys() & UNITS.columns) - {"name", *_POLYNOMIAL}:
        is_free = key in _RAMPS and not 0 != values[key] < UNLIMITED_MW  # 0 is no limit, as in MATPOWER
        setattr(unit, key, math.inf if is_free else values[key])
    points = sorted({int(key.split("_")[1]) for key in values if re.fullmatch(_POINT, key)})
    cost: Cost | str
    if points and values.keys() & _POLYNOMIAL:
        cost = "give its cost as points or as coefficients, not both"
    elif any(f"mw_{n}" not in values or f"cost_{n}" not in values for n in points):
        cost = "each point of its cost needs both mw_N and cost_N"
    elif points:
        cost = piecewise_cost([(values[f"mw_{n}"], values[f"cost_{n}"]) for n in points])
    elif values.keys() & _POLYNOMIAL:
        cost = polynomial_cost([values.get(key, 0.0) for key in _POLYNOMIAL])
    else:
        return
    unit.cost = Cost() if isinstance(cost, str) else cost
    if isinstance(cost, str):
        yield cost


def bus_labels(folder: Path, settings: InputSettings, case: Case, found: Findings) -> dict[str, str]:
    """Each bus's area or zone, or its entry in the bus-to-region table. Empty text where it has none."""
    labels = {bus.id: getattr(bus, settings.regions_from) for bus in case.buses}
    if settings.bus_regions:
        roles = {
            "bus": "bus",
            "bus_i": "bus",
            "bus_id": "bus",
            "region": "region",
            "area": "region",
            "zone": "region",
        }
        sheet = read_sheet(
            folder, settings.bus_regions, lambda text: heading_key(text) in roles, settings.encoding
        )
        keys = [heading_key(heading) for heading in sheet.header]
        columns = {role: keys.index(key) for key, role in reversed(roles.items()) if key in keys}
        if len(columns) < 2:
            raise InputError(f"{sheet.source}: the table needs the columns 'bus' and 'region'")
        names = Names("bus", labels, ids_by_name(case.buses))
        labels = dict.fromkeys(labels, "")
        spellings: dict[str, str] = {}
        faults: list[str] = []
        rows = (
            Record(row, {role: cells[i] for role, i in columns.items()}, True) for row, cells in sheet.rows
        )
        for bus, record in named(rows, "bus", names, faults):
            region = clean(record.values["region"])
            region = loose(region) if loose(region).isdecimal() else region
            labels[bus] = spellings.setdefault(loose(region), region)
        found.add(sheet.source, faults)
        if missing := [b.id for b in case.buses if b.in_service and not (labels[b.id] or b.follows)]:
            raise InputError(f"{sheet.source}: no region is given for these buses: {listing(missing)}")
    follows = {bus.id: bus.follows for bus in case.buses if bus.follows and not labels[bus.id]}
    for bus, leader in follows.items():
        for _ in follows:  # one made-up bus may follow another
            if leader not in follows:
                break
            leader = follows[leader]
        labels[bus] = labels.get(leader, "")
    return labels
