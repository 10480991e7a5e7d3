"""From a case to the grid that the model sees: checked, in service, with zero reactances merged."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tieline.services.inputs.case import Branch, Bus, Case, DcLine, Unit
from tieline.services.inputs.grid.jumpers import sort_branches
from tieline.services.inputs.grid.topology import island_labels
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.grid import Branches, Buses, Cost, DcLines, Demand, Grid, Store, Units
from tieline.shared.arrays import Floats, Indices
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names, ids_by_name

UNLIMITED_MW = 1e9  # some tools write a huge number for no limit


@dataclass(frozen=True)
class NamedGrid:
    """A grid, with what is needed to understand the names that people use for its parts."""

    grid: Grid
    case: Case  # with what is out of service or merged
    position: dict[str, int]  # in the grid, of each bus in service; merged buses share one
    stores: tuple[Store, ...] = ()  # those at the grid's buses, by the ids that it has for them
    demands: tuple[Demand, ...] = ()

    def region_of(self, bus: str) -> str | None:
        return self.grid.buses.region[self.position[bus]] if bus in self.position else None

    def bus_names(self) -> Names:
        return Names("bus", (bus.id for bus in self.case.buses), ids_by_name(self.case.buses))

    def branch_names(self) -> Names:
        aliases = {f"ac-{branch.id}": branch.id for branch in self.case.branches} | ids_by_name(
            self.case.branches
        )
        return Names("branch", (branch.id for branch in self.case.branches), aliases)

    def unit_names(self) -> Names:
        return Names("unit", (unit.name for unit in self.case.units))


def build_grid(
    case: Case,
    region_of: Mapping[str, str],
    settings: InputSettings,
    found: Findings,
    keep: Collection[str] = (),
) -> NamedGrid:
    """The buses in `region_of` that are in service, and what they connect. Merging spares the ids in `keep`.

    Faults go to `found`, and the grid is then good only for finding more of them.
    """
    buses = [bus for bus in case.buses if bus.in_service and bus.id in region_of]
    index = {bus.id: i for i, bus in enumerate(buses)}
    units = [unit for unit in case.units if unit.in_service and unit.bus in index]
    branches = [b for b in case.branches if b.in_service and b.from_bus in index and b.to_bus in index]
    dc_lines = [d for d in case.dc_lines if d.in_service and d.from_bus in index and d.to_bus in index]
    found.add(
        case.source,
        (f"bus {b.id}: its load is not finite" for b in buses if not math.isfinite(b.load_mw + b.shunt_mw)),
    )
    if not settings.profile_files()["unit_cost_per_mwh"]:  # else it is known only once those tables are read
        found.add(case.source, costless_faults(units))
    found.add(case.source, _unit_faults(units))
    found.add(case.source, _line_faults(branches, dc_lines))
    if cut_off := [b.id for b in case.buses if not b.in_service and b.load_mw and b.id in region_of]:
        found.notes.append(
            f"{case.source}: the load at buses out of service is not served: {listing(cut_off)}"
        )

    kinds = sort_branches(branches, region_of, settings.zero_reactance_pu)
    found.add(
        case.source,
        (
            f"{_describe(branch)} has zero reactance, and {cause}; "
            "give it a reactance, or set zero_reactance_pu = 1e-4"
            for branch, cause in kinds.refused
        ),
    )
    branches, couplers, buses = kinds.ordinary, kinds.couplers, buses + kinds.middles
    region_of = {**region_of, **{bus.id: region_of[bus.follows] for bus in kinds.middles}}
    index = {bus.id: i for i, bus in enumerate(buses)}
    group = island_labels(len(buses), _ends(couplers, "from_bus", index), _ends(couplers, "to_bus", index))
    leader: dict[int, int] = {}
    for i in [*(index[bus] for bus in keep if bus in index), *range(len(buses))]:
        leader.setdefault(group[i], i)
    leaders = sorted(leader.values())
    rank = {i: position for position, i in enumerate(leaders)}
    position = {bus.id: rank[leader[group[i]]] for i, bus in enumerate(buses)}
    if couplers:
        found.notes.append(
            f"{case.source}: these branches have zero reactance, so their buses are merged: "
            + listing(branch.id for branch in couplers)
        )
    # With both ends on one bus, a line moves no power between buses.
    branches = [b for b in branches if position[b.from_bus] != position[b.to_bus]]
    dc_lines = [d for d in dc_lines if position[d.from_bus] != position[d.to_bus] or d.further_outputs]

    def summed(name: str) -> Floats:
        return np.bincount(
            _ends(buses, "id", position), np.nan_to_num(_floats(buses, name), posinf=0, neginf=0)
        ).astype(float)

    def lines(kind: list[Any]) -> tuple[tuple[str, ...], Indices, Indices]:
        return (
            tuple(line.id for line in kind),
            _ends(kind, "from_bus", position),
            _ends(kind, "to_bus", position),
        )

    def placed(equipment: list[Any]) -> tuple[Any, ...]:
        return tuple(replace(item, bus=ids[position[item.bus]]) for item in equipment if item.bus in position)

    lossy = [line for line in dc_lines if line.efficiency != 1]
    found.add(
        case.source,
        (
            f"DC line {line.id} has losses and joins two regions; give a tie's loss_factor under [ties]"
            for line in lossy
            if region_of[line.from_bus] != region_of[line.to_bus]
        ),
    )
    found.add(case.source, _shared_bus_faults(dc_lines, buses, region_of))
    ids, shunt_mw = tuple(buses[i].id for i in leaders), summed("shunt_mw")
    for line in case.dc_lines:  # a tie's idle loss is no public term, but a load at its to-bus
        if (
            line.in_service
            and line.to_bus in position
            and region_of.get(line.from_bus) != region_of[line.to_bus]
        ):
            shunt_mw[position[line.to_bus]] += case.figures.get("dc_idle_loss_mw", {}).get(line.id, 0.0)
    further = tuple(
        {ids[position[bus]]: share for bus, share in line.further_outputs.items() if bus in position}
        for line in dc_lines
    )
    resistance_pu = _floats(branches, "loss_resistance_pu")
    grid = Grid(
        Buses(ids, tuple(region_of[id] for id in ids), summed("load_mw"), shunt_mw),
        Branches(
            *lines(branches),
            _floats(branches, "susceptance_mw_per_rad"),
            _floats(branches, "shift_rad"),
            _limits(branches, "min_mw"),
            _limits(branches, "max_mw"),
            _limits(branches, "emergency_mw"),
            resistance_pu if resistance_pu.any() else None,
        ),
        DcLines(
            *lines(dc_lines),
            _limits(dc_lines, "min_mw"),
            _limits(dc_lines, "max_mw"),
            _floats(dc_lines, "cost_per_mwh") if any(line.cost_per_mwh for line in dc_lines) else None,
            _other_way(dc_lines, "reverse_cost_per_mwh", "cost_per_mwh"),
            _floats(dc_lines, "efficiency") if lossy else None,
            further if any(further) else None,
        ),
        Units(
            name=tuple(unit.name for unit in units),
            bus=_ends(units, "bus", position),
            min_mw=_limits(units, "min_mw"),
            max_mw=_limits(units, "max_mw"),
            ramp_mw_per_minute=_floats(units, "ramp_mw_per_minute"),
            cost=tuple(unit.cost if isinstance(unit.cost, Cost) else Cost() for unit in units),
            reserve_up_price=_floats(units, "reserve_up_price"),
            reserve_down_price=_floats(units, "reserve_down_price"),
            ramp_down_mw_per_minute=_other_way(units, "ramp_down_mw_per_minute", "ramp_mw_per_minute"),
        ),
    )
    return NamedGrid(grid, case, position, placed(case.stores), placed(case.demands))


def _shared_bus_faults(lines: list[DcLine], buses: list[Bus], region_of: Mapping[str, str]) -> Iterator[str]:
    """A limit on fuel or emissions that several regions share is neither private nor a tie."""
    others = {bus.id: bus for bus in buses if bus.carrier}
    for line in lines:
        ends = [line.from_bus, line.to_bus, *line.further_outputs]
        if len({region_of.get(bus) for bus in ends}) == 1:
            continue
        is_pipe = all(bus in others and others[bus].area for bus in ends)
        if not is_pipe and (shared := next((bus for bus in ends if bus in others), None)):
            yield (
                f"several regions share bus {shared}, and its {others[shared].carrier} may run short; give "
                "each region its own such bus, or give this one a source that its links cannot exhaust"
            )
        elif line.further_outputs:
            yield f"link {line.id} has several outputs, so all of its buses must lie in one region"


def _floats(equipment: Iterable[Any], name: str) -> Floats:
    return np.array([getattr(item, name) for item in equipment], dtype=float)


def _limits(equipment: Iterable[Any], name: str) -> Floats:
    return as_limits(_floats(equipment, name))


def as_limits(limit_mw: Floats) -> Floats:
    return np.where(np.abs(limit_mw) >= UNLIMITED_MW, np.copysign(np.inf, limit_mw), limit_mw)


def _other_way(equipment: list[Any], name: str, usual: str) -> Floats | None:
    """A figure that is the `usual` one unless it is given. None if it never differs."""
    values = np.array([getattr(e, usual if getattr(e, name) is None else name) for e in equipment], float)
    return None if np.array_equal(values, _floats(equipment, usual)) else values


def _ends(equipment: Iterable[Any], name: str, position: Mapping[str, int]) -> Indices:
    return np.array([position[getattr(item, name)] for item in equipment], dtype=int)


def costless_faults(units: Iterable[Unit]) -> Iterator[str]:
    if costless := [unit.name for unit in units if unit.cost == ""]:
        yield (
            f"no cost is given for these units: {listing(costless)}; "
            'add a units table with the columns name and cost_per_mwh, as units = "units.csv"'
        )


def _unit_faults(units: list[Unit]) -> Iterator[str]:
    for unit in units:
        causes = [unit.cost] if isinstance(unit.cost, str) and unit.cost else []
        if isinstance(cost := unit.cost, Cost) and not (
            len(cost.slopes) == len(cost.intercepts) > 0
            and cost.quadratic >= 0
            and math.isfinite(sum(cost.slopes) + sum(cost.intercepts) + cost.quadratic)
        ):
            causes.append("its cost needs one finite intercept a slope, and a quadratic term of zero or more")
        if not (unit.min_mw < UNLIMITED_MW and unit.max_mw > -UNLIMITED_MW):
            causes.append(
                "the limits on its output are no usable numbers; give min_mw and max_mw in a units table"
            )
        elif unit.max_mw < unit.min_mw:
            causes.append(
                f"its maximum (PMAX) of {unit.max_mw:g} MW is below its minimum (PMIN) of {unit.min_mw:g} MW"
            )
        if not (unit.ramp_mw_per_minute >= 0 and (unit.ramp_down_mw_per_minute or 0) >= 0):
            causes.append("its ramp rate must not be negative")
        if (
            not 0
            <= min(unit.reserve_up_price, unit.reserve_down_price)
            <= unit.reserve_up_price + unit.reserve_down_price
            < math.inf
        ):
            causes.append("its reserve prices must be finite, and not negative")
        if not math.isfinite(unit.initial_mw or 0):
            causes.append("its initial output must be finite")
        yield from (f"unit {unit.name} at bus {unit.bus}: {cause}" for cause in causes)


def _describe(branch: Branch) -> str:
    return f"branch {branch.id} (bus {branch.from_bus} to {branch.to_bus})"


def _line_faults(branches: list[Branch], dc_lines: list[DcLine]) -> Iterator[str]:
    for branch in branches:
        if not abs(branch.susceptance_mw_per_rad) > 0 or not math.isfinite(branch.shift_rad):
            yield f"{_describe(branch)}: its reactance, tap ratio and phase shift must be finite numbers"
        elif not math.isfinite(branch.loss_resistance_pu):
            yield f"{_describe(branch)}: its resistance must be a finite number"
        elif not branch.min_mw <= branch.max_mw or not branch.emergency_mw >= 0:
            yield f"{_describe(branch)}: its ratings and angle limits allow no flow; is one negative?"
    for line in dc_lines:
        if not line.min_mw <= line.max_mw or line.min_mw == math.inf or line.max_mw == -math.inf:
            yield (
                f"DC line {line.id}: its maximum of {line.max_mw:g} MW "
                f"is below its minimum of {line.min_mw:g} MW"
            )
        if not 0 < line.efficiency < math.inf:
            yield f"DC line {line.id}: its efficiency must be above zero, not {line.efficiency:g}"
        reverse = line.cost_per_mwh if line.reverse_cost_per_mwh is None else line.reverse_cost_per_mwh
        if not 0 <= line.cost_per_mwh + reverse < math.inf:
            yield (
                f"DC line {line.id}: its costs each way, {line.cost_per_mwh:g} and {reverse:g}, must be "
                "finite and sum to zero or more, or it would earn by carrying power to and fro"
            )
