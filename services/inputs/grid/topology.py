"""Checks on how a grid hangs together: islands with no supply, and outages that split it."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tieline.services.model.grid import Grid
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.tables.findings import listing


def island_labels(size: int, start: Indices, end: Indices) -> Indices:
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1])


def _islands(grid: Grid, without_branch: int = -1) -> Indices:
    """DC lines join islands here, since power can cross them."""
    kept = np.arange(len(grid.branches.id)) != without_branch
    start = np.r_[grid.branches.from_bus[kept], grid.dc_lines.from_bus]
    return island_labels(len(grid.buses.id), start, np.r_[grid.branches.to_bus[kept], grid.dc_lines.to_bus])


def named_buses(grid: Grid, inside: Mask) -> str:
    ids = [grid.buses.id[i] for i in np.flatnonzero(inside)]
    return f"{'bus' if len(ids) == 1 else 'buses'} {listing(ids)}"


def unsupplied_islands(grid: Grid, load_mw: Floats, sources: Collection[int] = ()) -> Iterator[str]:
    """`sources` are the buses with a supply other than a unit: a store, or a tie that leaves the grid."""
    island = _islands(grid)
    supplied = set(island[grid.units.bus[grid.units.max_mw > 0]]) | {island[bus] for bus in sources}
    for label in sorted(set(island) - supplied):
        if (peak_mw := load_mw[:, island == label].sum(axis=1).max()) > 1e-6:
            buses = named_buses(grid, island == label)
            yield f"the island of {buses} has {peak_mw:g} MW of load and no supply"


def splitting_outages(grid: Grid, branches: Sequence[str], terminals: Collection[int] = ()) -> Iterator[str]:
    """An outage may divide a region only if both parts keep a tie."""
    row_of = {id: row for row, id in enumerate(grid.branches.id)}
    for id in branches:
        row = row_of[id]
        island = _islands(grid, without_branch=row)
        sides = {island[grid.branches.from_bus[row]], island[grid.branches.to_bus[row]]}
        if len(sides) == 2 and (loose := sides - {island[bus] for bus in terminals}):
            part = min((island == side for side in sorted(loose)), key=np.sum)
            yield f"the outage of branch {id} splits the network: it cuts off {named_buses(grid, part)}"
