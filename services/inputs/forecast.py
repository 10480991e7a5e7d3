"""A region's data for a new horizon, from its folder and its operator's forecasts. No file is read."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from pydantic import Field

from tieline.services.inputs.build import build_network
from tieline.services.inputs.findings import Findings, listing
from tieline.services.inputs.folder import RegionFolder, checked_data
from tieline.services.inputs.names import Names
from tieline.services.inputs.series import Series
from tieline.services.inputs.settings import Labels
from tieline.services.model.data import RegionData
from tieline.shared import wire
from tieline.shared.arrays import Floats
from tieline.shared.interconnection import Horizon

SOURCE = "forecast"


class Forecast(wire.Message):
    """What changes from one horizon to the next. Each series has one value a slot, in MW."""

    load_mw: wire.Series | None = Field(default=None, description="The region's total; or give bus_load_mw")
    bus_load_mw: dict[wire.Name, wire.Series] = Field(default={}, description="For every bus that has load")
    available_mw: dict[wire.Name, wire.Series] = Field(
        default={}, description="For every renewable unit in service"
    )
    units_out: Labels = Field(default=[], description="Out of service for the whole horizon")
    branches_out: Labels = Field(default=[])
    dc_lines_out: Labels = Field(default=[])
    security_branches: Labels | None = Field(default=None, description="Replaces the folder's listed outages")
    security_units: Labels | None = None


def forecast_data(folder: RegionFolder, horizon: Horizon, forecast: Forecast) -> RegionData:
    """Raises InputError with every fault. A listed outage of something already out of service lapses."""
    found, network, region = Findings(), folder.network, folder.data.id
    case = network.case
    own = dict.fromkeys(network.position, region)

    def meant(key: str, names: Names, typed: Iterable[str]) -> set[str]:
        found.add(SOURCE, (f"{key}: {names.unknown(name)}" for name in typed if not names.find(name)))
        return {id for name in typed if (id := names.find(name))}

    def columns(key: str, names: Names, given: Mapping[str, list[float]]) -> dict[str, Floats]:
        known = {id: mw for name, mw in given.items() if (id := names.find(name))}
        if len(meant(key, names, given)) < sum(bool(names.find(name)) for name in given):
            found.add(SOURCE, [f"{key}: a {names.kind} is given twice, in two spellings"])
        short = {id: len(mw) for id, mw in known.items() if len(mw) != horizon.slots}
        found.add(
            SOURCE,
            (f"{key}: {names.kind} {id} has {n} values for {horizon.slots} slots" for id, n in short.items()),
        )
        return {
            id: np.full(horizon.slots, np.nan) if id in short else np.array(mw) for id, mw in known.items()
        }

    unit_names = Names("unit", (unit.name for unit in case.units if unit.bus in own))
    units_out = meant("units_out", unit_names, forecast.units_out)
    branches_out = meant("branches_out", network.branch_names(), forecast.branches_out)
    dc_out = meant("dc_lines_out", Names("DC line", network.grid.dc_lines.id), forecast.dc_lines_out)
    outer = [b.id for b in case.branches if b.id in branches_out and not {b.from_bus, b.to_bus} <= own.keys()]
    found.add(
        SOURCE,
        (
            f"branches_out: branch {id} is not inside the region; ties are in the interconnection"
            for id in outer
        ),
    )

    series = Series(
        load={}
        if forecast.load_mw is None
        else columns("load_mw", Names("region", [region]), {region: forecast.load_mw}),
        bus_load=columns("bus_load_mw", network.bus_names(), forecast.bus_load_mw),
        available=columns("available_mw", unit_names, forecast.available_mw),
        source=dict.fromkeys(("load", "bus_load", "available"), SOURCE),
    )
    if foreign := [bus for bus in series.bus_load if bus not in own]:
        found.add(
            SOURCE, [f"bus_load_mw: these buses are not the region's, or not in service: {listing(foreign)}"]
        )
    if missing := [name for name in folder.data.available_mw if name not in {*series.available, *units_out}]:
        found.add(SOURCE, [f"available_mw: these renewable units are missing: {listing(missing)}"])

    changed = replace(
        case,
        source=SOURCE,
        units=[replace(unit, in_service=False) if unit.name in units_out else unit for unit in case.units],
        branches=[replace(b, in_service=False) if b.id in branches_out else b for b in case.branches],
        dc_lines=[replace(d, in_service=False) if d.id in dc_out else d for d in case.dc_lines],
    )
    standing = folder.data.security
    branches = [id for id in standing.branches if id not in branches_out]
    units = [name for name in standing.units if name not in units_out]
    security = folder.settings.security.model_copy(
        update={
            "branches": branches if forecast.security_branches is None else forecast.security_branches,
            "units": units if forecast.security_units is None else forecast.security_units,
        }
    )
    ties = folder.interconnection.ties_of(region)
    network = build_network(changed, own, folder.settings, found, keep=[tie.bus_in(region) for tie in ties])
    settings = folder.settings.model_copy(update={"security": security})
    data = checked_data(network, region, ties, horizon, series, settings, SOURCE, found)
    if folder.uncertainty:  # the margins follow this horizon's topology
        data = folder.uncertainty.applied(data, folder.interconnection.for_horizon(horizon, None), found)
        found.raise_faults()
    return data
