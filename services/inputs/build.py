"""From a case to the grid that the model sees: checked, in service, with zero reactances merged."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tieline.services.inputs.case import Branch, Case, DcLine, Unit
from tieline.services.inputs.findings import Findings, listing
from tieline.services.inputs.names import ENCODING_HINT, Names, ids_by_name
from tieline.services.inputs.settings import InputSettings
from tieline.services.inputs.topology import island_labels
from tieline.services.model.grid import Branches, Buses, Cost, DcLines, Grid, Units
from tieline.shared.arrays import Floats, Indices
from tieline.shared.files import UNREADABLE
from tieline.shared.interconnection import BASE_MVA

MIN_REACTANCE_PU = 1e-9  # anything less counts as zero


@dataclass(frozen=True)
class Network:
    """A grid, with what is needed to understand the names that people use for its parts."""

    grid: Grid
    case: Case  # with what is out of service or merged
    position: dict[str, int]  # in the grid, of each bus in service; merged buses share one

    def bus_names(self) -> Names:
        return Names("bus", (bus.id for bus in self.case.buses), ids_by_name(self.case.buses))

    def branch_names(self) -> Names:
        aliases = {f"ac-{branch.id}": branch.id for branch in self.case.branches} | ids_by_name(
            self.case.branches
        )
        return Names("branch", (branch.id for branch in self.case.branches), aliases)

    def unit_names(self) -> Names:
        return Names("unit", (unit.name for unit in self.case.units))


def build_network(
    case: Case,
    region_of: Mapping[str, str],
    settings: InputSettings,
    found: Findings,
    keep: Collection[str] = (),
) -> Network:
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
    found.add(case.source, _unit_faults(units))
    found.add(case.source, _line_faults(branches, dc_lines))
    if cut_off := [b.id for b in case.buses if not b.in_service and b.load_mw and b.id in region_of]:
        found.notes.append(
            f"{case.source}: the load at buses out of service is not served: {listing(cut_off)}"
        )

    branches, couplers = _split_off_couplers(branches, region_of, settings, found, case.source)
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
    dc_lines = [d for d in dc_lines if position[d.from_bus] != position[d.to_bus]]

    def summed(name: str) -> Floats:
        return np.bincount(
            _ends(buses, "id", position), np.nan_to_num(_floats(buses, name), posinf=0, neginf=0)
        ).astype(float)

    def lines(kind: list[Any], *columns: str) -> list[Any]:
        ends = (_ends(kind, end, position) for end in ("from_bus", "to_bus"))
        return [tuple(line.id for line in kind), *ends, *(_floats(kind, column) for column in columns)]

    ids = tuple(buses[i].id for i in leaders)
    grid = Grid(
        Buses(ids, tuple(region_of[id] for id in ids), summed("load_mw"), summed("shunt_mw")),
        Branches(*lines(branches, "susceptance_mw_per_rad", "shift_rad", "min_mw", "max_mw", "emergency_mw")),
        DcLines(*lines(dc_lines, "min_mw", "max_mw")),
        Units(
            name=tuple(unit.name for unit in units),
            bus=_ends(units, "bus", position),
            min_mw=_floats(units, "min_mw"),
            max_mw=_floats(units, "max_mw"),
            ramp_mw_per_minute=_floats(units, "ramp_mw_per_minute"),
            cost=tuple(unit.cost if isinstance(unit.cost, Cost) else Cost() for unit in units),
            reserve_up_price=_floats(units, "reserve_up_price"),
            reserve_down_price=_floats(units, "reserve_down_price"),
        ),
    )
    return Network(grid, case, position)


def _floats(equipment: Iterable[Any], name: str) -> Floats:
    return np.array([getattr(item, name) for item in equipment], dtype=float)


def _ends(equipment: Iterable[Any], name: str, position: Mapping[str, int]) -> Indices:
    return np.array([position[getattr(item, name)] for item in equipment], dtype=int)


def _unit_faults(units: list[Unit]) -> Iterator[str]:
    if costless := [unit.name for unit in units if unit.cost == ""]:
        yield (
            f"no cost is given for these units: {listing(costless)}; "
            'add a units table with the columns name and cost_per_mwh, as units = "units.csv"'
        )
    for unit in units:
        causes = [unit.cost] if isinstance(unit.cost, str) and unit.cost else []
        if isinstance(cost := unit.cost, Cost) and not (
            len(cost.slopes) == len(cost.intercepts) > 0
            and cost.quadratic >= 0
            and math.isfinite(sum(cost.slopes) + sum(cost.intercepts) + cost.quadratic)
        ):
            causes.append("its cost needs one finite intercept a slope, and a quadratic term of zero or more")
        if not math.isfinite(unit.min_mw) or math.isnan(unit.max_mw):
            causes.append("it has no finite limits on its output; give min_mw and max_mw in a units table")
        elif unit.max_mw < unit.min_mw:
            causes.append(
                f"its maximum (PMAX) of {unit.max_mw:g} MW is below its minimum (PMIN) of {unit.min_mw:g} MW"
            )
        if not unit.ramp_mw_per_minute >= 0:
            causes.append("its ramp rate must not be negative")
        if (
            not 0
            <= min(unit.reserve_up_price, unit.reserve_down_price)
            <= unit.reserve_up_price + unit.reserve_down_price
            < math.inf
        ):
            causes.append("its reserve prices must be finite, and not negative")
        if UNREADABLE in unit.name:
            causes.append(f"its name cannot be read: {ENCODING_HINT}")
        yield from (f"unit {unit.name} at bus {unit.bus}: {cause}" for cause in causes)


def _describe(branch: Branch) -> str:
    return f"branch {branch.id} (bus {branch.from_bus} to {branch.to_bus})"


def _line_faults(branches: list[Branch], dc_lines: list[DcLine]) -> Iterator[str]:
    for branch in branches:
        if not abs(branch.susceptance_mw_per_rad) > 0 or not math.isfinite(branch.shift_rad):
            yield f"{_describe(branch)}: its reactance, tap ratio and phase shift must be finite numbers"
        elif not branch.min_mw <= branch.max_mw or not branch.emergency_mw >= 0:
            yield f"{_describe(branch)}: its ratings and angle limits allow no flow; is one negative?"
    for line in dc_lines:
        if not line.min_mw <= line.max_mw or line.min_mw == math.inf or line.max_mw == -math.inf:
            yield (
                f"DC line {line.id}: its maximum of {line.max_mw:g} MW "
                f"is below its minimum of {line.min_mw:g} MW"
            )


def _split_off_couplers(
    branches: list[Branch],
    region_of: Mapping[str, str],
    settings: InputSettings,
    found: Findings,
    source: str,
) -> tuple[list[Branch], list[Branch]]:
    """Ordinary branches, and those of zero reactance whose buses can be merged with nothing lost."""
    ordinary, couplers, faults = [], [], []
    for branch in branches:
        if not abs(branch.susceptance_mw_per_rad) > BASE_MVA / MIN_REACTANCE_PU:
            ordinary.append(branch)
            continue
        losses = {
            "the border between two regions": region_of[branch.from_bus] != region_of[branch.to_bus],
            "its phase shift": branch.shift_rad != 0,
            "its rating": min(-branch.min_mw, branch.max_mw, branch.emergency_mw) < math.inf,
        }
        lost = next((what for what, applies in losses.items() if applies), None)
        if not lost:
            couplers.append(branch)
            continue
        ordinary.append(
            replace(branch, susceptance_mw_per_rad=BASE_MVA / (settings.zero_reactance_pu or 1e-4))
        )
        if not settings.zero_reactance_pu:
            faults.append(
                f"{_describe(branch)} has zero reactance, and merging its buses would lose {lost}; "
                "give it a reactance, or set zero_reactance_pu = 1e-4"
            )
    found.add(source, faults)
    return ordinary, couplers
