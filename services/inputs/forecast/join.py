"""Joins the forecasts of consecutive stretches into one, for a round that spans several uploads."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from tieline.services.inputs.day.interfaces import interface_tables
from tieline.services.inputs.day.outages import Kind, PlannedOutage
from tieline.services.inputs.folder import RegionFolder
from tieline.services.inputs.forecast.apply import ForecastDay
from tieline.services.inputs.forecast.stated import Forecast, InForce
from tieline.services.inputs.grid.build import UNLIMITED_MW
from tieline.services.inputs.grid.lines import Lines
from tieline.services.model.components import BY_SLOT
from tieline.shared.files import validated
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.time.times import label

SOURCE = "the uploads"
_TABLE_OF = {"unit": "units", "dc": "dc_lines", "store": "storage", "demand": "demands"}
_OUT_KEYS: dict[Kind, str] = {"unit": "units_out", "branch": "branches_out", "dc": "dc_lines_out"}
_EDGES = {"initial_mw": 0, "initial_mwh": 0, "following_mw": -1, "final_mwh": -1}  # the part that gives each


def joined(parts: Sequence[tuple[Horizon, Forecast]], folder: RegionFolder) -> Forecast:
    """Each part is resolved and for its own horizon. These follow each other, in slots of one length.

    A figure that differs becomes a series, and being out of service an outage. Every part's contingencies
    hold throughout. Raises InputError for a difference that no series can express.
    """
    if len(parts) == 1:
        return parts[0][1]
    found = Findings()
    days = [Stretch(horizon, forecast, folder, found) for horizon, forecast in parts]
    found.add(SOURCE, _differences(days))
    found.raise_faults()
    content = days[0].forecast.model_dump() | _loads(days) | _service(days)
    series = {quantity: _series(quantity, days, found) for quantity in BY_SLOT}
    content["commitment"] = series.pop("unit_on")
    content["series"] = {quantity: columns for quantity, columns in series.items() if columns is not None}
    content["available_mw"] = {
        name: _end_to_end(days, [d.series.available.get(name, d.items["unit"][name]["max_mw"]) for d in days])
        for name in dict.fromkeys(name for day in days for name in day.series.available)
    }
    for key in ("up_mw", "down_mw"):
        content[f"reserve_{key}"] = _end_to_end(days, [getattr(day.settings.reserves, key) for day in days])
    for key in ("branches", "units"):
        listed = (name for day in days for name in getattr(day.settings.security, key))
        content[f"security_{key}"] = list(dict.fromkeys(listed))
    content |= {key: getattr(days[part].forecast, key) for key, part in _EDGES.items()}
    in_force = {key: getattr(days[part].forecast.in_force or InForce(), key) for key, part in _EDGES.items()}
    found.raise_faults()
    return validated(content, Forecast, SOURCE).starting_from(**in_force)


class Stretch:
    """A region's equipment and series, as one forecast has them for its own slots."""

    def __init__(self, horizon: Horizon, forecast: Forecast, folder: RegionFolder, found: Findings) -> None:
        day = ForecastDay(folder, horizon, found)
        day.change_equipment(forecast)
        self.horizon, self.forecast, self.network = horizon, forecast, day.network
        self.series, self.settings = day.series(forecast), day.settings(forecast)
        case, interfaces = day.case, interface_tables(folder.settings, day.network)
        self.items: dict[str, dict[str, dict[str, Any]]] = {  # by kind, by name, and then by field
            "unit": {unit.name: asdict(unit) for unit in case.units},
            "branch": {branch.id: asdict(branch) for branch in case.branches},
            "dc": {line.id: asdict(line) for line in case.dc_lines},
            "store": {store.name: asdict(store) for store in case.stores},
            "demand": {demand.name: asdict(demand) for demand in case.demands},
            "interface": {name: dict(table) for name, table in interfaces.items()},
        }
        self.names = {"unit": day.unit_names(), "branch": Lines(day.network, "ac").names}
        self.names["dc"] = Lines(day.network, "dc").names
        self.planned = [replace(o, id=self.names[o.kind].find(o.id) or o.id) for o in day.planned(forecast)]

    def usual(self, quantity: str, name: str) -> Any:
        """What holds with no series. None if no single figure can say it."""
        of = BY_SLOT[quantity].of
        item = self.items[of].get(name)
        if item is None or quantity == "unit_on":
            return None if item is None else 1.0
        match quantity:
            case "unit_cost_per_mwh":
                cost = item["cost"]
                is_plain = isinstance(cost, dict) and not cost["quadratic"] and cost["intercepts"] == (0.0,)
                return cost["slopes"][0] if is_plain else None
            case "branch_rating_mw":
                return item["max_mw"] if item["min_mw"] == -item["max_mw"] else None
            case "dc_reverse_cost_per_mwh" if item["reverse_cost_per_mwh"] is None:
                return self.series.by_slot.get("dc_cost_per_mwh", {}).get(name, item["cost_per_mwh"])
        figure = item.get(quantity.removeprefix(f"{of}_"))
        return figure if figure is not None else -np.inf if "min" in quantity else np.inf


def _end_to_end(days: Sequence[Stretch], values: Sequence[Any]) -> list[float]:
    by_part = [np.broadcast_to(part, day.horizon.slots) for day, part in zip(days, values, strict=True)]
    return np.concatenate(by_part).clip(-UNLIMITED_MW, UNLIMITED_MW).tolist()


def _differences(days: Sequence[Stretch]) -> Iterator[str]:
    """In what has one value for a whole horizon."""
    first = days[0]
    for day in days[1:]:
        advice = f"differs from {label(day.horizon.start)} on; upload one forecast for all of these slots"
        if day.settings.shedding_price_per_mwh != first.settings.shedding_price_per_mwh:
            yield f"shedding_price_per_mwh {advice}"
        for of, table in _TABLE_OF.items():
            free = {quantity.removeprefix(f"{of}_") for quantity in BY_SLOT if "ramp" not in quantity} | {
                "in_service",
                *_EDGES,
            }
            for name in first.items[of] | day.items[of]:
                one, other = (part.items[of].get(name) for part in (first, day))
                if one is None or other is None:
                    yield f"{table}: whether {name} is in service {advice}"
                    continue
                is_plain = of == "unit" and None not in [
                    p.usual("unit_cost_per_mwh", name) for p in (first, day)
                ]
                if keys := [
                    k for k in one if one[k] != other[k] and k not in free and not (k == "cost" and is_plain)
                ]:
                    yield f"{table}: the {listing(keys)} of {name} {advice}"


def _loads(days: Sequence[Stretch]) -> dict[str, Any]:
    network = days[0].network
    case_mw = {
        bus.id: bus.load_mw for bus in network.case.buses if bus.load_mw and bus.id in network.position
    }
    total_mw = [next(iter(day.series.load.values()), sum(case_mw.values())) for day in days]
    if not any(day.series.bus_load for day in days):
        return {"load_mw": _end_to_end(days, total_mw)}
    by_bus: list[dict[str, Any]] = [
        day.series.bus_load
        or {bus: total * mw / (sum(case_mw.values()) or 1.0) for bus, mw in case_mw.items()}
        for day, total in zip(days, total_mw, strict=True)
    ]
    buses = dict.fromkeys(bus for part in by_bus for bus in part)
    return {
        "load_mw": None,
        "bus_load_mw": {b: _end_to_end(days, [p.get(b, 0.0) for p in by_bus]) for b in buses},
    }


def _series(quantity: str, days: Sequence[Stretch], found: Findings) -> dict[str, list[float]] | None:
    """None if no part speaks of it."""
    of, given = BY_SLOT[quantity].of, [day.series.by_slot.get(quantity, {}) for day in days]
    names = dict.fromkeys(name for part in given for name in part)
    columns = {}
    is_field = of in _TABLE_OF and "ramp" not in quantity
    for name in days[0].items[of] if is_field else names:
        values = [part.get(name, day.usual(quantity, name)) for day, part in zip(days, given, strict=True)]
        if name not in names and all(np.ndim(v) == 0 and v == values[0] for v in values):
            continue
        if lacking := [day for day, part in zip(days, values, strict=True) if part is None]:
            fault = f"series.{quantity}: {name} has none from {label(lacking[0].horizon.start)}"
            found.add(SOURCE, [f"{fault}, and no single figure of its own; give it for all of these slots"])
        else:
            columns[name] = _end_to_end(days, values)
    return columns if columns or any(quantity in day.series.by_slot for day in days) else None


def _service(days: Sequence[Stretch]) -> dict[str, Any]:
    """What is out in every part stays out of service, and all else that is out becomes an outage."""
    outages = [
        replace(o, start=max(o.start or h.start, h.start), end=min(o.end or h.end, h.end))
        for day in days
        for o in day.planned
        if o.slots(h := day.horizon)
    ]
    end = days[-1].horizon.end
    outages += [
        replace(o, start=max(o.start or end, end)) for o in days[-1].planned if not o.end or o.end > end
    ]
    content: dict[str, Any] = {
        "units": dict(days[0].forecast.units),
        "dc_lines": dict(days[0].forecast.dc_lines),
    }
    for kind, key in _OUT_KEYS.items():
        for name in days[0].items[kind]:
            out = [day.horizon for day in days if not day.items[kind][name]["in_service"]]
            if 0 < len(out) < len(days):
                outages += [PlannedOutage(kind, name, horizon.start, horizon.end) for horizon in out]
                if kind in _TABLE_OF:
                    rows = content[_TABLE_OF[kind]]
                    rows[name] = rows.get(name, {}) | {"in_service": True}
        ids = filter(None, map(days[0].names[kind].find, getattr(days[0].forecast, key)))
        content[key] = [id for id in ids if not any(day.items[kind][id]["in_service"] for day in days)]
    return content | {"outages": [outage.fields() for outage in _merged(outages)]}


def _merged(outages: list[PlannedOutage]) -> list[PlannedOutage]:
    """One that goes on across a join is one outage, since a unit may drop at once only where it starts."""
    merged: list[PlannedOutage] = []
    for outage in sorted(outages, key=lambda outage: outage.start.timestamp() if outage.start else 0.0):
        for i, earlier in enumerate(merged):
            if replace(earlier, start=earlier.end, end=outage.end) == outage:
                merged[i] = replace(earlier, end=outage.end)
                break
        else:
            merged.append(outage)
    return merged
