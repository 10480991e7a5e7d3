"""Series over a horizon: read from tables or taken from the case, and loads spread over the buses."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from tieline.services.inputs.case import Snapshots
from tieline.services.inputs.day.commitment import with_open_cells
from tieline.services.inputs.day.interfaces import interface_tables
from tieline.services.inputs.grid.build import NamedGrid
from tieline.services.inputs.grid.lines import Lines
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.components import BY_SLOT
from tieline.shared.arrays import Floats
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Horizon, Tie
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names
from tieline.shared.tables.profiles import Profile, read_profile
from tieline.shared.tables.units import Holds


@dataclass
class Series:
    """One value a slot. NaN stands where a fault has already been reported."""

    load: dict[str, Floats] = field(default_factory=dict)  # by region
    bus_load: dict[str, Floats] = field(default_factory=dict)
    available: dict[str, Floats] = field(default_factory=dict)  # by unit
    by_slot: dict[str, dict[str, Floats]] = field(default_factory=dict)
    source: dict[str, str] = field(default_factory=dict)  # for each kind that is given, where from
    complete: bool = True  # False if a table could not be read, so that a missing column is no news

    def columns(self, kind: str) -> dict[str, Floats]:
        """A kind is one of the three forecasts, or a quantity."""
        if kind in BY_SLOT:
            return self.by_slot.setdefault(kind, {})
        return {"load": self.load, "bus_load": self.bus_load, "available": self.available}[kind]


def column_names(
    kind: str, settings: InputSettings, network: NamedGrid, regions: Names, agreed: Sequence[Tie] = ()
) -> Names:
    """What may head the columns of a kind of series."""
    of = BY_SLOT[kind].of if kind in BY_SLOT else kind
    match of:
        case "load":
            return regions
        case "bus_load":
            return network.bus_names()
        case "branch" | "dc":
            return Lines(network, "ac" if of == "branch" else "dc", agreed).names
        case "interface":
            return Names(of, interface_tables(settings, network))
        case "store":
            return Names(of, [*(store.name for store in network.case.stores), *network.case.idle])
        case "demand":
            return Names(of, [*(demand.name for demand in network.case.demands), *network.case.idle])
    return network.unit_names()


def read_profiles(
    folder: Path,
    settings: InputSettings,
    network: NamedGrid,
    regions: Names,
    found: Findings,
    start: datetime | None,
    slot_minutes: float | None,
    agreed: Sequence[Tie] = (),
) -> dict[str, list[Profile]]:
    profiles: dict[str, list[Profile]] = {}
    for kind, files in settings.profile_files().items():
        profiles[kind] = []
        holds: Holds = BY_SLOT[kind].values.holds if kind in BY_SLOT else "power"
        for file in files:
            names = column_names(kind, settings, network, regions, agreed)
            with found.gathering():
                profile = read_profile(folder, file, names, settings, found, start, slot_minutes, holds)
                profiles[kind].append(with_open_cells(profile, kind, network.case))
                if kind == "load" and _has_bus_columns(profile, regions, network.bus_names()):
                    found.add(
                        profile.sheet.source, ["its columns look like buses; if so, name it as bus_load"]
                    )
    return profiles


def _has_bus_columns(profile: Profile, regions: Names, buses: Names) -> bool:
    return (
        sum(bool(buses.find(heading) and not regions.find(heading)) for heading in profile.sheet.header) > 1
    )


def series_for(
    horizon: Horizon | None,
    profiles: Mapping[str, list[Profile]],
    settings: InputSettings,
    network: NamedGrid,
    found: Findings,
    settled: Collection[str] = (),
) -> Series:
    """The tables' values, completed from the case's own time series but for the `settled` kinds."""
    files = settings.profile_files()
    series = Series(complete=all(len(profiles[kind]) == len(files[kind]) for kind in files))
    for kind in files:
        for profile in profiles[kind]:
            values, columns = profile.values_mw(horizon, found), series.columns(kind)
            found.add(
                profile.sheet.source,
                (f"{n} is also in {series.source[kind]}" for n in values if n in columns),
            )
            columns |= values
            series.source[kind] = ", ".join(filter(None, [series.source.get(kind), profile.sheet.source]))
    if (snapshots := network.case.snapshots) and horizon:
        _add_snapshots(series, snapshots, settled, horizon, network, found)
    return series


def _add_snapshots(
    series: Series,
    snapshots: Snapshots,
    settled: Collection[str],
    horizon: Horizon,
    network: NamedGrid,
    found: Findings,
) -> None:
    source, grid = network.case.source, network.grid
    own = {
        "unit": set(grid.units.name),
        "branch": set(grid.branches.id),
        "dc": set(grid.dc_lines.id),
        "store": {store.name for store in network.stores},
        "demand": {demand.name for demand in network.demands},
    }
    wanted: dict[str, dict[str, Floats]] = {
        "bus_load": {} if series.source.keys() & {"load", "bus_load"} else snapshots.bus_load_mw,
        "available": {
            unit: mw for unit, mw in snapshots.available_mw.items() if unit not in series.available
        },
    }
    for quantity, columns in snapshots.series.items():
        open_names = own.get(BY_SLOT[quantity].of, set()) - series.by_slot.get(quantity, {}).keys()
        wanted[quantity] = {name: values for name, values in columns.items() if name in open_names}
    if not (wanted := {kind: columns for kind, columns in wanted.items() if columns and kind not in settled}):
        return
    index = {time: row for row, time in enumerate(snapshots.times)}
    if missing := [time for time in horizon.times() if time not in index]:
        fault = f"its own time series have no snapshot at {local(missing[0])}, which the horizon has"
        found.add(source, [f"{fault}; they give {listing(wanted).replace('unit_on', 'commitment')}"])
    elif len(index) > 1 and snapshots.slot_minutes != horizon.slot_minutes:
        found.add(
            source, [f"its snapshots last {snapshots.slot_minutes:g} minutes, unlike the horizon's slots"]
        )
    else:
        rows = [index[time] for time in horizon.times()]
        for kind, columns in wanted.items():
            series.columns(kind).update({name: values[rows] for name, values in columns.items()})
            series.source.setdefault(kind, source)


def spread(total_mw: Floats, case_load_mw: Floats) -> Floats:
    """A region's load over its buses, in proportion to their load in the case."""
    return np.outer(total_mw, case_load_mw / (case_load_mw.sum() or 1.0))


def loads(
    network: NamedGrid, series: Series, slots: int, found: Findings
) -> tuple[Floats, dict[str, Floats]]:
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
