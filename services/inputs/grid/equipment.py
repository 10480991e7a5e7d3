"""Opens a case, and completes it from the tables of its equipment and the bus-to-region table."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tieline.services.inputs.case import Case, Unit
from tieline.services.inputs.formats import read_case
from tieline.services.inputs.grid.build import UNLIMITED_MW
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
from tieline.services.model.grid import Cost
from tieline.shared.errors import InputError
from tieline.shared.files import UNREADABLE
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import ENCODING_HINT, Names, clean, ids_by_name, loose
from tieline.shared.tables.records import Layout, Record, heading_key, named, read_records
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
        effect = "; ".join(filter(None, instead))
        effect += ", so " * bool(effect) + "flows and costs may differ from the file's"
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
    for kind, files in settings.equipment_files().items():
        for file in files:
            try:
                table = read_records(folder, file, TABLES[kind].layout, settings, found)
                TABLES[kind].apply(case, table.sheet.source, table.rows, found)
            except InputError as error:
                found.faults += error.faults
                for unit in case.units * (kind == "units"):  # whether it has their costs is not known yet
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
    for id, record in named(rows, "id", Names("DC line", lines, {f"dc-{id}": id for id in lines}), faults):
        for key in record.values.keys() - {"id"}:
            setattr(lines[id], key, record.values[key])
    found.add(source, faults)


class EquipmentTable(NamedTuple):
    """One row a thing. A filled cell replaces what the case says; an empty one leaves it."""

    layout: Layout
    apply: Callable[[Case, str, Sequence[Record], Findings], None]


TABLES = {
    "units": EquipmentTable(UNITS, _apply_units),
    "dc_lines": EquipmentTable(DC_LINES, _apply_dc_lines),
    "storage": EquipmentTable(STORAGE, apply_stores),
    "demands": EquipmentTable(DEMANDS, apply_demands),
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
            if UNREADABLE in region:
                faults.append(f"row {record.row}: region {region!r} cannot be read: {ENCODING_HINT}")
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
