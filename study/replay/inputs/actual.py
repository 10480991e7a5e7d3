"""The tables of `[actual]`, which replace the forecasts."""

from copy import deepcopy
from dataclasses import replace
from functools import cached_property

import numpy as np

from tieline.services.inputs.day.series import Series, loads, read_profiles
from tieline.services.inputs.grid.build import NamedGrid
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.layouts import NO_VALUE
from tieline.shared.tables.profiles import Profile
from tieline.study.load import StudyFiles


class ActualTable:
    def __init__(self, kind: str, profile: Profile) -> None:
        self.kind, self.profile, self.source = kind, profile, profile.sheet.source

    @cached_property
    def _start_seconds(self) -> Floats:
        assert self.profile.timeline
        return np.array([time.timestamp() for time in self.profile.timeline.times])

    def averaged(self, horizon: Horizon, found: Findings) -> tuple[Floats, Floats]:
        """Slots × columns: its part of each slot's mean, and the share of the slot that it lacks."""
        assert self.profile.timeline
        row_seconds = 60 * (self.profile.timeline.slot_minutes or horizon.slot_minutes)
        edges = np.array([time.timestamp() for time in (*horizon.times(), horizon.end)])[:, None]
        starts = self._start_seconds
        rows = np.flatnonzero((starts < edges[-1]) & (starts + row_seconds > edges[0]))
        overlap = np.minimum(edges[1:], starts[rows] + row_seconds) - np.maximum(edges[:-1], starts[rows])
        weight = overlap.clip(min=0.0) / (60 * horizon.slot_minutes)
        mw, is_empty = self._cells_mw(rows.tolist(), found)
        return weight @ np.nan_to_num(mw), (1 - weight @ ~is_empty).round(9)

    def _cells_mw(self, rows: list[int], found: Findings) -> tuple[Floats, np.ndarray]:
        """With zero where a reading is missing, and where that is."""
        sheet, columns = self.profile.sheet, list(self.profile.columns.values())
        is_empty, filled = np.zeros((len(rows), len(columns)), bool), []
        for position, (number, cells) in enumerate(sheet.rows[row] for row in rows):
            is_empty[position] = [str(cells[column]).lower() in NO_VALUE for column in columns]
            empty = {column for column, lacks in zip(columns, is_empty[position], strict=True) if lacks}
            filled.append((number, [0.0 if at in empty else cell for at, cell in enumerate(cells)]))
        part = replace(self.profile, sheet=replace(sheet, rows=filled))
        return part.cells_mw(range(len(rows)), found), is_empty


def read_actual(files: StudyFiles, found: Findings) -> list[ActualTable]:
    settings = files.settings.with_profile_files(dict(files.settings.actual))
    folder, minutes = files.path.parent, files.settings.horizon.slot_minutes
    profiles = read_profiles(
        folder, settings, files.network, files.regions.names, found, files.start, minutes
    )
    tables = [ActualTable(kind, profile) for kind, own in profiles.items() for profile in own]
    first_in: dict[tuple[str, str], ActualTable] = {}
    for table in tables:
        if not table.profile.columns and not found.faults:
            found.add(table.source, ["it has times, but no column of values"])
        for name in table.profile.columns:
            if (first := first_in.setdefault((table.kind, name), table)) is not table:
                found.add(table.source, [f"{name} is also in {first.source}"])
    snapshots = files.network.case.snapshots
    forecast = {name for profile in files.profiles["available"] for name in profile.columns}
    forecast |= set(snapshots.available_mw if snapshots else ())
    for table in tables:
        if table.kind == "available" and (new := [u for u in table.profile.columns if u not in forecast]):
            found.add(table.source, [f"these units have no forecast under `available`: {listing(new)}"])
    return tables


def as_happened(
    forecast: Series, tables: list[ActualTable], horizon: Horizon, network: NamedGrid, found: Findings
) -> Series:
    """What the tables lack happened as forecast. A region's total comes before the figures of its buses."""
    series = deepcopy(forecast)
    for table in sorted(tables, key=lambda table: table.kind != "load"):
        given_mw, lacking = table.averaged(horizon, found)
        for column, name in enumerate(table.profile.columns):
            _replace(series, table.kind, name, given_mw[:, column], lacking[:, column], network)
        series.source[table.kind] = table.source
        if gaps := [
            name for name, share in zip(table.profile.columns, lacking.T, strict=True) if share.any()
        ]:
            found.notes.append(f"{table.source}: the forecast stands in for what it lacks of {listing(gaps)}")
    return series


def _replace(
    series: Series, kind: str, name: str, given_mw: Floats, lacking: Floats, network: NamedGrid
) -> None:
    """A load may be forecast by region and measured by bus, or the other way round."""
    if kind == "available":
        series.available[name] = given_mw + lacking * series.available[name]
        return
    if kind == "bus_load" and name not in network.position:  # out of service, which `loads` checks
        series.bus_load[name] = given_mw
        return
    buses, region = network.grid.buses, name if kind == "load" else str(network.region_of(name))
    own = [bus for bus in series.bus_load if bus in network.position and network.region_of(bus) == region]
    if kind == "load":
        before_mw = loads(network, series, len(given_mw), Findings())[1][region]
        total_mw = given_mw + lacking * before_mw
        if own and before_mw.all():
            series.bus_load |= {bus: series.bus_load[bus] * total_mw / before_mw for bus in own}
        else:
            series.bus_load = {bus: mw for bus, mw in series.bus_load.items() if bus not in own}
            series.load[region] = total_mw
        return
    if not own:
        by_bus_mw = loads(network, series, len(given_mw), Findings())[0] - buses.shunt_mw
        series.load.pop(region, None)
        for bus in network.case.buses:  # merged ones share their place's load
            if bus.id in network.position and network.region_of(bus.id) == region:
                at = network.position[bus.id]
                share = bus.load_mw / buses.load_mw[at] if buses.load_mw[at] else 0.0
                series.bus_load[bus.id] = share * by_bus_mw[:, at]
    series.bus_load[name] = given_mw + lacking * series.bus_load.get(name, 0.0)
