"""Loads and availability over a horizon: read from tables, then spread over a network's buses and units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from tieline.services.inputs.build import Network
from tieline.services.inputs.case import Snapshots
from tieline.services.inputs.findings import Findings, listing
from tieline.services.inputs.names import Names
from tieline.services.inputs.settings import InputSettings
from tieline.services.inputs.tables.profiles import Profile, read_profile
from tieline.services.inputs.tables.times import label
from tieline.shared.arrays import Floats
from tieline.shared.interconnection import Horizon

KINDS = ("load", "bus_load", "available")


@dataclass
class Series:
    """MW, one value a slot. NaN stands where a fault has already been reported."""

    load: dict[str, Floats] = field(default_factory=dict)  # by region
    bus_load: dict[str, Floats] = field(default_factory=dict)
    available: dict[str, Floats] = field(default_factory=dict)  # by unit
    source: dict[str, str] = field(default_factory=dict)  # for each kind that is given, where from
    complete: bool = True  # False if a table could not be read, so that a missing column is no news


def read_profiles(
    folder: Path,
    settings: InputSettings,
    network: Network,
    regions: Names,
    found: Findings,
    start: datetime | None,
    slot_minutes: float | None,
) -> dict[str, list[Profile]]:
    names = {"load": regions, "bus_load": network.bus_names(), "available": network.unit_names()}
    profiles: dict[str, list[Profile]] = {kind: [] for kind in KINDS}
    for kind in KINDS:
        for file in getattr(settings, kind):
            with found.gathering():
                profile = read_profile(folder, file, names[kind], settings, found, start, slot_minutes)
                profiles[kind].append(profile)
                strangers = [
                    h for h in profile.sheet.header if not regions.find(h) and names["bus_load"].find(h)
                ]
                if kind == "load" and len(strangers) > 1:
                    found.add(
                        profile.sheet.source, ["its columns look like buses; if so, name it as bus_load"]
                    )
    return profiles


def series_for(
    horizon: Horizon | None,
    profiles: Mapping[str, list[Profile]],
    settings: InputSettings,
    network: Network,
    found: Findings,
) -> Series:
    """The tables' values. A kind with no table comes from the case's own time series, if it has any."""
    series = Series(complete=all(len(profiles[kind]) == len(getattr(settings, kind)) for kind in KINDS))
    for kind in KINDS:
        columns = getattr(series, kind)
        for profile in profiles[kind]:
            values = profile.values_mw(horizon, found)
            found.add(
                profile.sheet.source,
                (f"{n} is also in {series.source[kind]}" for n in values if n in columns),
            )
            columns |= values
            series.source[kind] = ", ".join(filter(None, [series.source.get(kind), profile.sheet.source]))
    if (snapshots := network.case.snapshots) and horizon:
        _add_snapshots(series, snapshots, horizon, network, found)
    return series


def _add_snapshots(
    series: Series, snapshots: Snapshots, horizon: Horizon, network: Network, found: Findings
) -> None:
    source = network.case.source
    bus_load = {} if series.source.keys() & {"load", "bus_load"} else snapshots.bus_load_mw
    available = {unit: mw for unit, mw in snapshots.available_mw.items() if unit not in series.available}
    if not bus_load and not available:
        return
    index = {time: row for row, time in enumerate(snapshots.times)}
    if missing := [time for time in horizon.times() if time not in index]:
        found.add(
            source, [f"its own time series have no snapshot at {label(missing[0])}, which the horizon has"]
        )
    elif len(index) > 1 and snapshots.slot_minutes != horizon.slot_minutes:
        found.add(
            source, [f"its snapshots last {snapshots.slot_minutes:g} minutes, unlike the horizon's slots"]
        )
    else:
        rows = [index[time] for time in horizon.times()]
        series.bus_load |= {bus: mw[rows] for bus, mw in bus_load.items()}
        series.available |= {unit: mw[rows] for unit, mw in available.items()}
        series.source = {"available": source} | ({"bus_load": source} if bus_load else {}) | series.source


def spread(total_mw: Floats, case_load_mw: Floats) -> Floats:
    """A region's load over its buses, in proportion to their load in the case."""
    return np.outer(total_mw, case_load_mw / (case_load_mw.sum() or 1.0))


def loads(network: Network, series: Series, slots: int, found: Findings) -> tuple[Floats, dict[str, Floats]]:
    """Slots × buses, shunts included; and each region's load without them."""
    buses, owner = network.grid.buses, np.array(network.grid.buses.region)
    load_mw, total_mw = np.zeros((slots, len(buses.id))), {}
    by_bus = {bus: mw for bus, mw in series.bus_load.items() if bus in network.position}
    for bus, mw in by_bus.items():
        load_mw[:, network.position[bus]] += np.nan_to_num(mw)
    if dead := [
        b.id for b in network.case.buses if not b.in_service and np.any(series.bus_load.get(b.id, 0))
    ]:
        found.add(series.source["bus_load"], [f"load is given for buses out of service: {listing(dead)}"])
    regions_by_bus = {buses.region[network.position[bus]] for bus in by_bus}
    source = series.source.get("load") or series.source.get("bus_load")
    for region in dict.fromkeys(buses.region):
        inside = owner == region
        case_mw = buses.load_mw[inside]
        if region in regions_by_bus:
            total_mw[region] = load_mw[:, inside].sum(axis=1)
            loaded = (b.id for b in network.case.buses if b.load_mw and b.id in network.position)
            missing = [bus for bus in loaded if inside[network.position[bus]] and bus not in by_bus]
            if region in series.load:
                found.add(source, [f"the load of region {region} is given both as a total and by bus"])
            elif missing and series.complete:
                fault = f"these buses have load in the case, but none is given here: {listing(missing)}"
                found.add(series.source["bus_load"], [fault])
        elif region in series.load:
            total_mw[region] = np.nan_to_num(series.load[region])
            load_mw[:, inside] = spread(total_mw[region], case_mw)
            if (
                case_mw.sum() <= 1e-9 * np.abs(case_mw).sum()
                and total_mw[region].any()
                and not (case_mw < 0).all()
            ):
                fault = (
                    f"region {region} has no net load in the case to spread its total over; give it by bus"
                )
                found.add(source, [fault])
        else:
            total_mw[region], load_mw[:, inside] = np.full(slots, case_mw.sum()), case_mw
            if source and case_mw.any() and series.complete:
                found.add(source, [f"no load is given for region {region}"])
    return load_mw + buses.shunt_mw, total_mw


def availability(network: Network, series: Series, horizon: Horizon, found: Findings) -> dict[str, Floats]:
    """For the units in service, in their order."""
    units, source = network.grid.units, series.source.get("available")
    available_mw, faults = {}, []
    for name, min_mw, max_mw in zip(units.name, units.min_mw, units.max_mw, strict=True):
        if (mw := series.available.get(name)) is None:
            continue
        available_mw[name] = mw
        if min_mw <= max_mw and (short := np.flatnonzero(mw < min_mw)).size:
            faults.append(
                f"unit {name} has {mw[short[0]]:g} MW available at {horizon.labels()[short[0]]}, "
                f"below its minimum output of {min_mw:g} MW" + f" (in {len(short)} slots)" * (len(short) > 1)
            )
    found.add(source, faults)
    if idle := [
        unit.name for unit in network.case.units if not unit.in_service and unit.name in series.available
    ]:
        found.notes.append(f"{source}: not used, since these units are out of service: {listing(idle)}")
    return available_mw
