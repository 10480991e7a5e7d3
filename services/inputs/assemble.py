"""Puts one region's grid, loads, reserves, contingencies and day together."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from tieline.services.inputs.day.network import Day
from tieline.services.inputs.grid.build import NamedGrid
from tieline.services.inputs.grid.partition import subgrid
from tieline.services.inputs.grid.topology import splitting_outages, unsupplied_islands
from tieline.services.inputs.settings import ReserveSettings, SecuritySettings
from tieline.services.model.components import BY_SLOT, QUANTITIES
from tieline.services.model.data import RegionData, Security
from tieline.shared.arrays import Floats
from tieline.shared.tables.findings import Findings


def listed_outages(
    network: NamedGrid,
    security: SecuritySettings,
    source: str,
    found: Findings,
    terminals: Collection[int] = (),
) -> SecuritySettings:
    """`security` with its outages checked, and spelled as the grid spells them."""
    grid, faults = network.grid, []
    branch_names, unit_names = network.branch_names(), network.unit_names()
    case_branches = {branch.id: branch for branch in network.case.branches}
    rows = {id: row for row, id in enumerate(grid.branches.id)}
    branches, units = [], []
    for typed in security.branches:
        if (id := branch_names.find(typed)) is None:
            faults.append(branch_names.unknown(typed))
            continue
        ends = [network.position.get(bus) for bus in (case_branches[id].from_bus, case_branches[id].to_bus)]
        regions = {None if end is None else grid.buses.region[end] for end in ends}
        if not case_branches[id].in_service:
            faults.append(f"branch {id} is out of service")
        elif None in regions:
            faults.append(f"branch {id} is a tie, lies outside the region, or ends at a bus out of service")
        elif len(regions) > 1:
            faults.append(
                f"branch {id} is a tie; its loss is agreed by all, under [tie_contingencies.ac-{id}]"
            )
        elif id not in rows:
            faults.append(f"branch {id} cannot be lost, since zero reactance has merged its two buses")
        else:
            branches.append(id)
    for typed in security.units:
        if (name := unit_names.find(typed)) is None:
            faults.append(unit_names.unknown(typed))
        elif name not in grid.units.name:
            faults.append(f"unit {name} is out of service, or lies outside the region")
        else:
            units.append(name)
    branches, units = list(dict.fromkeys(branches)), list(dict.fromkeys(units))
    found.add(
        source, (f"security: {fault}" for fault in [*faults, *splitting_outages(grid, branches, terminals)])
    )
    return security.model_copy(update={"branches": branches, "units": units})


def reserve_faults(reserves: ReserveSettings, slots: int) -> list[str]:
    return [
        f"reserves.{key} has {len(amounts)} values for {slots} slots"
        for key, amounts in (("up_mw", reserves.up_mw), ("down_mw", reserves.down_mw))
        if len(amounts) not in (1, slots)
    ]


def island_faults(
    network: NamedGrid, load_mw: Floats, shedding: Collection[str], terminals: Collection[int] = ()
) -> Iterator[str]:
    """`shedding` holds the regions that may leave load unserved."""
    sources = [*terminals, *(network.position[store.bus] for store in network.stores if store.discharge_mw)]
    return unsupplied_islands(
        network.grid, load_mw * ~np.isin(network.grid.buses.region, list(shedding)), sources
    )


def region_data(
    network: NamedGrid,
    region: str,
    load_mw: Floats,
    total_mw: Floats,
    day: Day,
    reserves: ReserveSettings,
    security: SecuritySettings,
    shedding_price_per_mwh: float | None,
) -> RegionData:
    """One region's share of inputs that have passed their checks, and may cover the whole network."""
    inside = np.array(network.grid.buses.region) == region
    grid = subgrid(network.grid, inside)
    renewable = {name: day.available_mw[name] for name in grid.units.name if name in day.available_mw}
    stores = tuple(store for store in network.stores if network.region_of(store.bus) == region)
    demands = tuple(demand for demand in network.demands if network.region_of(demand.bus) == region)
    interfaces = tuple(day.interfaces.by_region.get(region, ()))
    can_hold = len(renewable) < len(grid.units.name) or any(store.holds_reserve for store in stores)
    own = {
        "unit": set(grid.units.name),
        "branch": set(grid.branches.id),
        "dc": set(grid.dc_lines.id),
        "interface": {interface.name for interface in interfaces},
        "store": {store.name for store in stores},
        "demand": {demand.name for demand in demands},
    }
    series = {
        quantity: {
            name: values for name, values in day.series.get(quantity, {}).items() if name in own[meaning.of]
        }
        for quantity, meaning in BY_SLOT.items()
    }
    renewable_mw = security.renewable_redispatch_mw
    return RegionData(
        id=region,
        grid=grid,
        load_mw=load_mw[:, inside],
        available_mw=renewable,
        reserve_up_mw=can_hold * (reserves.up * np.maximum(total_mw, 0) + reserves.up_mw),
        reserve_down_mw=can_hold * (reserves.down * np.maximum(total_mw, 0) + reserves.down_mw),
        security=Security(
            branches=tuple(id for id in security.branches if id in own["branch"]),
            units=tuple(name for name in security.units if name in own["unit"]),
            redispatch_minutes=security.redispatch_minutes,
            renewable_redispatch_mw=math.inf if renewable_mw is None else renewable_mw,
            angle_change_rad=security.angle_change_rad,
        ),
        interfaces=interfaces,
        stores=stores,
        demands=demands,
        shedding_price_per_mwh=shedding_price_per_mwh,
        outages=tuple(outage for outage in day.outages if outage.id in own[outage.kind]),
        series={quantity: columns for quantity, columns in series.items() if columns},
        figures={
            quantity: cells
            for quantity, given in sorted(day.figures.items())
            if (cells := {name: given[name] for name in sorted(given.keys() & own[QUANTITIES[quantity].of])})
        },
        initial_mw={
            unit.name: unit.initial_mw
            for unit in network.case.units
            if unit.initial_mw is not None and unit.name in own["unit"]
        },
    )
