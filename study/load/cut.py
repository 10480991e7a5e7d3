"""Cuts a case into regions: connected, of like size, with few ties, and able to supply themselves."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import eigsh

from tieline.services.inputs.case import Case
from tieline.services.inputs.day.series import Series
from tieline.services.inputs.grid.topology import island_labels
from tieline.services.model.grid import Buses
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.errors import InputError
from tieline.shared.tables.names import Names

WHOLE = "total"  # in the load table of a case that is cut, the column for all of it
MODES, DENSE_UP_TO = 3, 200  # the Laplacian's slowest modes show where a graph is thin
SIZES = np.linspace(0.7, 1.3, 7)  # of a part, against an even share
SPARE = 1.05  # a region should have this much capacity for each MW of its load


def cut_labels(case: Case, count: int) -> dict[str, str]:
    """Each bus's region, R1 and up, in the order of their first buses. It takes no random choice."""
    node = _nodes(case)
    size = max(node.values(), default=-1) + 1
    lines = [line for line in (*case.branches, *case.dc_lines) if line.in_service]  # type: ignore[attr-defined]
    graph = _graph([(line.from_bus, line.to_bus) for line in lines], node, size)  # type: ignore[attr-defined]
    main = _largest(graph, np.ones(size, bool)) if size else np.zeros(0, bool)
    if count > main.sum():
        raise InputError(
            f"{case.source}: cut = {count}, but its grid has only {main.sum()} buses that can part"
        )
    parts, shares, spare_mw = [np.flatnonzero(main)], [count], _spare_mw(case, node, size)
    while len(parts) < count:
        # A part that has too few buses for its share leaves the rest to the others.
        which = max(range(len(parts)), key=lambda i: (len(parts[i]) > 1, shares[i], len(parts[i])))
        part, share = parts.pop(which), max(shares.pop(which), 2)
        side = _bisect(graph[part][:, part], share // 2 / share, spare_mw[part])
        parts += [part[side], part[~side]]
        shares += [share // 2, share - share // 2]
    region = np.zeros(size, int)  # an island that no line reaches joins the first
    for number, part in enumerate(sorted(parts, key=np.min)):
        region[part] = number
    names = [f"R{number + 1:0{len(str(count))}}" for number in range(count)]
    return {bus.id: names[region[node[bus.id]] if bus.id in node else 0] for bus in case.buses}


def load_names(case: Case, regions: list[str]) -> Names:
    """A load table may have a column for each new region, or one for all: `total`, or the one area."""
    areas = {bus.area for bus in case.buses if bus.in_service} - {""}
    return Names("region", [*regions, WHOLE], dict.fromkeys(areas if len(areas) == 1 else (), WHOLE))


def shared_out(series: Series, buses: Buses) -> Series:
    """Each region gets the share of a total load that it has in the case."""
    if WHOLE not in series.load or WHOLE in buses.region:
        return series
    if len(series.load) > 1:
        raise InputError(f"{series.source['load']}: the load is given both as a total and by region")
    if buses.load_mw.sum() <= 0:
        raise InputError(
            f"{series.source['load']}: the case has no load to spread a total over; give it by bus"
        )
    owner, total_mw = np.array(buses.region), series.load[WHOLE] / buses.load_mw.sum()
    return replace(
        series, load={r: total_mw * buses.load_mw[owner == r].sum() for r in dict.fromkeys(buses.region)}
    )


def _nodes(case: Case) -> dict[str, int]:
    """Numbers the buses in service. Those between which there can be no tie share a number."""
    position = {bus.id: i for i, bus in enumerate(bus for bus in case.buses if bus.in_service)}
    joined = [(bus.id, bus.follows) for bus in case.buses]
    joined += [
        (b.from_bus, b.to_bus) for b in case.branches if b.in_service and math.isinf(b.susceptance_mw_per_rad)
    ]
    for line in case.dc_lines:
        if line.in_service and (line.efficiency != 1 or line.further_outputs):
            joined += [(line.from_bus, bus) for bus in (line.to_bus, *line.further_outputs)]
    label = island_labels(len(position), *_ends(joined, position))
    return dict(zip(position, label.tolist(), strict=True))


def _ends(pairs: list[tuple[str, str]], number: dict[str, int]) -> Indices:
    return (
        np.array([(number[a], number[b]) for a, b in pairs if a in number and b in number], int)
        .reshape(-1, 2)
        .T
    )


def _graph(pairs: list[tuple[str, str]], node: dict[str, int], size: int) -> sp.csr_array:
    start, end = _ends(pairs, node)
    graph = sp.csr_array((1.0 * (start != end), (start, end)), shape=(size, size))
    return sp.csr_array(graph + graph.T)


def _spare_mw(case: Case, node: dict[str, int], size: int) -> Floats:
    """Nodes × slots × 2: by how much its units can exceed its load, and stay below it."""
    given = case.snapshots
    load_mw, available_mw = (given.bus_load_mw, given.available_mw) if given else ({}, {})
    slots = np.linspace(0, len(given.times) - 1 if given else 0, 24 if given else 1).astype(int)
    spare_mw = np.zeros((size, len(slots), 2))
    for bus in (bus for bus in case.buses if bus.id in node):
        own_mw = load_mw[bus.id][slots] if bus.id in load_mw else bus.load_mw
        spare_mw[node[bus.id]] += np.outer(own_mw + bus.shunt_mw, [-SPARE, 1 / SPARE])
    for unit in (unit for unit in case.units if unit.in_service and unit.bus in node):
        most_mw = available_mw[unit.name][slots] if unit.name in available_mw else unit.max_mw
        spare_mw[node[unit.bus], :, 0] += np.minimum(most_mw, 1e9)
        spare_mw[node[unit.bus], :, 1] -= max(unit.min_mw, -1e9)
    return spare_mw


def _bisect(graph: sp.csr_array, share: float, spare_mw: Floats) -> Mask:
    """One of two connected sides: the least short of supply, and then with few ties for its evenness."""

    def score(side: Mask) -> tuple[bool, float, float]:
        size = side.mean()
        evenness = min(size / share, (1 - size) / (1 - share))
        short_mw = sum(np.maximum(-spare_mw[each].sum(axis=0), 0.0).sum() for each in (side, ~side))
        return evenness < 0.5, round(float(short_mw), 3), side @ graph @ ~side / evenness**2

    return min(_sides(graph, share), key=score)


def _sides(graph: sp.csr_array, share: float) -> Iterator[Mask]:
    """Sweeps along each of the slowest modes, and along the sums and differences of each two."""
    size, matrix = graph.shape[0], laplacian(graph)
    if size <= DENSE_UP_TO:
        values, modes = np.linalg.eigh(matrix.toarray())
    else:
        values, modes = eigsh(sp.csc_array(matrix), MODES + 1, sigma=-1e-6, v0=np.cos(np.arange(size)))
    slow = modes[:, np.argsort(values)[1 : MODES + 1]].T
    slow = (
        slow * np.where(slow @ np.cos(np.arange(size)) < 0, -1.0, 1.0)[:, None]
    )  # a solver's sign is arbitrary
    mixed = [one + sign * other for i, one in enumerate(slow) for other in slow[:i] for sign in (1, -1)]
    for along in (*slow, *mixed):
        for rank in (np.argsort(np.argsort(np.round(sign * along, 9), kind="stable")) for sign in (1, -1)):
            for taken in np.unique(np.clip(np.round(SIZES * share * size), 1, size - 1)):
                yield ~_largest(graph, ~_largest(graph, rank < taken))


def _largest(graph: sp.csr_array, among: Mask) -> Mask:
    """The largest connected set of the nodes marked."""
    nodes, found = np.flatnonzero(among), np.zeros(len(among), bool)
    label = connected_components(graph[nodes][:, nodes], directed=False)[1]
    found[nodes[label == np.bincount(label).argmax()]] = True
    return found
