"""Opens a case, and completes it from the units table and the bus-to-region table."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from tieline.services.inputs.case import Case, Unit
from tieline.services.inputs.costs import piecewise_cost, polynomial_cost
from tieline.services.inputs.findings import Findings, listing
from tieline.services.inputs.formats import read_case
from tieline.services.inputs.names import ENCODING_HINT, Names, clean, ids_by_name, loose
from tieline.services.inputs.settings import InputSettings, locate
from tieline.services.inputs.tables.numbers import decimal_mark, number, why_not_a_number
from tieline.services.inputs.tables.sheet import REMARKS, Cell, Sheet, read_sheet
from tieline.services.model.grid import Cost
from tieline.shared.errors import InputError
from tieline.shared.files import UNREADABLE, did_you_mean

_LIMITS = ("min_mw", "max_mw", "ramp_mw_per_minute", "reserve_up_price", "reserve_down_price")
_POLYNOMIAL = ("cost_per_mw2h", "cost_per_mwh", "cost_per_hour")
_UNIT_COLUMNS = ("name", "in_service", *_LIMITS, *_POLYNOMIAL)
_POINT = re.compile(r"(mw|cost)_[1-9]\d?")
_DESCRIPTIONS = ("fuel", "type")  # columns that the model has no use for
_TRUTH = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)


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
        what = listing(item.what for item in case.unsupported if item.kind == kind)
        if kind in settings.leave_out:
            found.notes.append(f"{case.source}: left out, as the settings ask: {what}")
        else:
            found.add(
                case.source,
                [f'the model cannot represent {what}; to go on without, add "{kind}" to leave_out'],
            )
    for unit in case.units:
        unit.reserve_up_price = unit.reserve_up_price or settings.reserves.up_price
        unit.reserve_down_price = unit.reserve_down_price or settings.reserves.down_price
    if settings.units:
        try:
            _apply_units_table(folder, settings.units, settings, case, found)
        except InputError as error:
            found.faults += error.faults
            for unit in case.units:  # whether the table has their costs is not known yet
                unit.cost = unit.cost or Cost()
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


def _key(heading: str) -> str:
    key = re.sub(r"[\W_]+", "_", loose(heading)).strip("_")
    return {
        "unit": "name",
        "gen_name": "name",
        "pmin": "min_mw",
        "pmax": "max_mw",
        "status": "in_service",
    }.get(key, key)


def _apply_units_table(folder: Path, file: str, settings: InputSettings, case: Case, found: Findings) -> None:
    """A filled cell replaces what the case says; an empty one leaves it."""

    def is_heading(text: str) -> bool:
        return _key(text) in _UNIT_COLUMNS or bool(_POINT.fullmatch(_key(text)))

    sheet = read_sheet(folder, file, is_heading, settings.encoding)
    columns = {_key(heading): i for i, heading in enumerate(sheet.header) if is_heading(heading)}
    if "name" not in columns:
        raise InputError(f"{sheet.source}: the column 'name' is missing")
    faults = [
        f"column {i + 1}: {heading!r} is given twice"
        if is_heading(heading)
        else f"column {i + 1}: unknown heading {heading!r}"
        + (did_you_mean(_key(heading), _UNIT_COLUMNS) or f"; the headings are {', '.join(_UNIT_COLUMNS)}")
        for i, heading in enumerate(sheet.header)
        if i not in columns.values() and _key(heading) not in _DESCRIPTIONS and not REMARKS.fullmatch(heading)
    ]
    numeric = {key: i for key, i in columns.items() if key not in ("name", "in_service")}
    decimal = decimal_mark(sheet, numeric.values(), settings.decimal)
    units = {unit.name: unit for unit in case.units}
    for row, name, cells in _named_rows(sheet, columns["name"], Names("unit", units), faults):
        values = {}
        for key, cell in ((key, cells[i]) for key, i in numeric.items() if cells[i] != ""):
            unlimited = key in ("max_mw", "ramp_mw_per_minute") and str(cell).lower() in ("inf", "infinity")
            if (value := math.inf if unlimited else number(cell, decimal)) is None:
                faults.append(f"row {row}, column {key!r}: {why_not_a_number(cell, decimal)}")
            values[key] = value or 0.0
        status = loose(clean(cells[columns["in_service"]])) if "in_service" in columns else ""
        faults += [f"row {row}: unit {name}: {cause}" for cause in _update(units[name], values, status)]
    found.add(sheet.source, faults)


def _update(unit: Unit, values: dict[str, float], status: str) -> Iterator[str]:
    if status and status not in _TRUTH:
        yield f"in_service must be yes or no, not {status!r}"
    unit.in_service = _TRUTH.get(status, unit.in_service)
    for key in values.keys() & _LIMITS:
        setattr(unit, key, values[key])
    if values.get("ramp_mw_per_minute") == 0:  # no limit, as in MATPOWER
        unit.ramp_mw_per_minute = math.inf
    points = sorted({int(key.split("_")[1]) for key in values if _POINT.fullmatch(key)})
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


def _named_rows(
    sheet: Sheet, column: int, names: Names, faults: list[str]
) -> Iterator[tuple[int, str, list[Cell]]]:
    seen: dict[str, int] = {}
    for row, cells in sheet.rows:
        name = names.find(cells[column])
        if name is None:
            faults.append(f"row {row}: {names.unknown(cells[column])}")
        elif name in seen:
            faults.append(f"row {row}: {names.kind} {name} is already in row {seen[name]}")
        else:
            seen[name] = row
            yield row, name, cells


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
        sheet = read_sheet(folder, settings.bus_regions, lambda text: _key(text) in roles, settings.encoding)
        keys = [_key(heading) for heading in sheet.header]
        columns = {role: keys.index(key) for key, role in reversed(roles.items()) if key in keys}
        if len(columns) < 2:
            raise InputError(f"{sheet.source}: the table needs the columns 'bus' and 'region'")
        names = Names("bus", labels, ids_by_name(case.buses))
        labels = dict.fromkeys(labels, "")
        spellings: dict[str, str] = {}
        faults: list[str] = []
        for row, bus, cells in _named_rows(sheet, columns["bus"], names, faults):
            region = clean(cells[columns["region"]])
            region = loose(region) if loose(region).isdecimal() else region
            labels[bus] = spellings.setdefault(loose(region), region)
            if UNREADABLE in region:
                faults.append(f"row {row}: region {region!r} cannot be read: {ENCODING_HINT}")
        found.add(sheet.source, faults)
        if missing := [b.id for b in case.buses if b.in_service and not (labels[b.id] or b.follows)]:
            raise InputError(f"{sheet.source}: no region is given for these buses: {listing(missing)}")
    return labels | {
        bus.id: labels.get(bus.follows, "") for bus in case.buses if bus.follows and not labels[bus.id]
    }
