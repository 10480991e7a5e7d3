"""Decides which buses of a control center's case are its own, and checks its ties against the agreed ones."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tieline.services.inputs.case import Branch, Case, DcLine
from tieline.services.inputs.grid.topology import island_labels
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Tie
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names

REACTANCE_TOLERANCE = 0.01  # relative, between a tie in the case and in the interconnection
_HOW_TO_SAY = "say which buses are the region's own, with areas = [...] or a bus_regions table"

Line = tuple[str, Branch | DcLine]  # "ac" or "dc", and the line


def own_buses(
    case: Case,
    labels: Mapping[str, str],
    areas: Sequence[str],
    region: str,
    ties: Sequence[Tie],
    found: Findings,
) -> set[str]:
    """The buses labelled with one of `areas`. With no areas given, those on this side of the ties."""
    live = {bus.id for bus in case.buses if bus.in_service}
    lines: list[Line] = [("ac", branch) for branch in case.branches] + [
        ("dc", line) for line in case.dc_lines
    ]
    lines = [(kind, line) for kind, line in lines if line.in_service and {line.from_bus, line.to_bus} <= live]
    if areas:
        names = Names("area", set(labels.values()) - {""})
        if unknown := [area for area in areas if not names.find(area)]:
            raise InputError(f"{case.source}: {names.unknown(area)}" for area in unknown)
        wanted = {names.find(area) for area in areas}
        own = {bus for bus, label in labels.items() if label in wanted}
    else:
        own = _this_side(case, lines, labels, region, ties)
    own -= _replaced_by_ties(case, {tie.bus_in(region) for tie in ties})
    found.add(case.source, _border_faults(lines, own & live, region, ties))
    if foreign := [bus.id for bus in case.buses if bus.id not in own]:
        found.notes.append(f"{case.source}: these buses lie outside region {region}: {listing(foreign)}")
    return own


def _replaced_by_ties(case: Case, terminals: set[str]) -> set[str]:
    """A tie takes the place of a boundary bus's set exchange, whichever end of that line it starts from."""
    for bus in case.buses:
        if bus.boundary and bus.id in terminals:
            bus.shunt_mw = 0.0
    return {bus.id for bus in case.buses if bus.boundary and bus.follows in terminals} - terminals


def _tie_keys(ties: Sequence[Tie]) -> dict[tuple[str, frozenset[str]], list[Tie]]:
    keyed: dict[tuple[str, frozenset[str]], list[Tie]] = {}
    for tie in ties:
        keyed.setdefault((tie.kind, frozenset((tie.from_bus, tie.to_bus))), []).append(tie)
    return keyed


def _key(line: Line) -> tuple[str, frozenset[str]]:
    return line[0], frozenset((line[1].from_bus, line[1].to_bus))


def _this_side(
    case: Case, lines: list[Line], labels: Mapping[str, str], region: str, ties: Sequence[Tie]
) -> set[str]:
    agreed = _tie_keys(ties)
    present = {key for line in lines if (key := _key(line)) in agreed}
    areas = set(labels.values()) - {""}
    if not present:
        if region in areas and len(areas) > 1:
            raise InputError(f"{case.source}: the case has the areas {listing(sorted(areas))}; {_HOW_TO_SAY}")
        return set(labels)
    index = {bus: i for i, bus in enumerate(labels)}
    inner = np.array(
        [(index[e.from_bus], index[e.to_bus]) for k, e in lines if _key((k, e)) not in present], dtype=int
    )
    island = dict(zip(index, island_labels(len(index), *inner.reshape(-1, 2).T).tolist(), strict=True))
    near = {island[tie.bus_in(region)] for tie in ties if tie.bus_in(region) in island}
    far = {island[tie.bus_in(tie.neighbour_of(region))] for key in present for tie in agreed[key]}
    near_areas, far_areas = ({labels[bus] for bus in labels if island[bus] in side} for side in (near, far))
    # An island that no tie reaches goes with its area, if that settles it.
    apart = {bus.id for bus in case.buses if bus.in_service and island[bus.id] not in near | far}
    if near & far or any((labels[bus] in near_areas) == (labels[bus] in far_areas) for bus in apart):
        raise InputError(f"{case.source}: the ties do not divide the case into two sides; {_HOW_TO_SAY}")
    return {
        bus for bus in labels if island[bus] in near or (island[bus] not in far and labels[bus] in near_areas)
    }


def _border_faults(lines: list[Line], own: set[str], region: str, ties: Sequence[Tie]) -> Iterator[str]:
    agreed = _tie_keys(ties)
    room: Counter[tuple[str, str]] = Counter((tie.kind, tie.bus_in(region)) for tie in ties)
    for tie in ties:
        if (bus := tie.bus_in(region)) not in own:
            yield f"tie {tie.id} ends at bus {bus}, which is not among the region's buses in service"
    for kind, line in lines:
        inside = [bus for bus in (line.from_bus, line.to_bus) if bus in own]
        name = f"{'branch' if kind == 'ac' else 'DC line'} {line.id} (bus {line.from_bus} to {line.to_bus})"
        same_ends = agreed.get(_key((kind, line)), [])
        alike = [
            tie
            for tie in same_ends
            if not isinstance(line, Branch)
            or abs(tie.susceptance_mw_per_rad / (line.susceptance_mw_per_rad or np.nan) - 1)
            <= REACTANCE_TOLERANCE
            or np.isinf(line.susceptance_mw_per_rad)
        ]
        if len(inside) == 1:
            room[kind, inside[0]] -= 1
            if room[kind, inside[0]] < 0:
                yield f"{name} leaves the region, but the interconnection has no tie for it"
            elif same_ends and not alike:
                yield (
                    f"{name} has the ends of tie {same_ends[0].id} but another reactance; correct it or, "
                    f"if it is no tie, {_HOW_TO_SAY}"
                )
