"""Carries the limits that bind in a dispatch, and the solver's basis, to a new program of the same grid."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from tieline.services.model.dispatch import DispatchBlock, Watchlist
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Indices
from tieline.shared.solvers.linear import AT_LOW, BASIC, Basis


@dataclass(frozen=True)
class WarmStart:
    """It only saves time: loads, forecasts, costs and ratings may all have changed since."""

    layout: Hashable
    watchlist: Watchlist
    ramps: Indices  # steps, then units
    reserves: list[tuple[int, int]]  # (side, step)
    statuses: dict[Hashable, Basis]  # of each part of the program


def remember(block: DispatchBlock, first_size: tuple[int, int]) -> WarmStart:
    """`first_size` is the number of columns and rows before any limit was found broken."""
    basis, dual = block.program.basis(), block.program.dual
    return WarmStart(
        _layout(block.model, first_size),
        block.binding(),
        np.array(np.nonzero(block.ramp_prices())),
        [key for key, (_, rows) in block.reserves.items() if dual[rows[-1]]],
        {
            key: Basis(basis.columns[columns], basis.rows[rows])
            for key, columns, rows in _parts(block, first_size)
        },
    )


def resume(block: DispatchBlock, start: WarmStart) -> None:
    """For a block that has not been solved. It does nothing if the topology has changed."""
    program = block.program
    first_size = program.column_count, program.row_count
    if start.layout != _layout(block.model, first_size):
        return
    block.add_ramps(*start.ramps)
    for side, step in start.reserves:
        if (side, step) not in block.reserves:
            block.add_reserve(side, step)
    block.watch(start.watchlist)
    basis = Basis(np.full(program.column_count, AT_LOW), np.full(program.row_count, BASIC))
    for key, columns, rows in _parts(block, first_size):
        known = start.statuses.get(key)
        if known and (len(known.columns), len(known.rows)) == (len(columns), len(rows)):
            basis.columns[columns], basis.rows[rows] = known
    program.start_from(basis)


def _layout(model: RegionModel, first_size: tuple[int, int]) -> Hashable:
    grid = model.data.grid
    outages = tuple((state.lost_branch, state.lost_unit, state.watches_angles) for state in model.states)
    ends = grid.branches.from_bus.tobytes(), grid.branches.to_bus.tobytes(), grid.units.bus.tobytes()
    return len(grid.buses.id), ends, outages, model.slots, first_size


def _parts(block: DispatchBlock, first_size: tuple[int, int]) -> Iterator[tuple[Hashable, Indices, Indices]]:
    """The program's columns and rows, by names that mean the same in another program."""
    none = np.zeros(0, int)
    yield "first", np.arange(first_size[0]), np.arange(first_size[1])
    for step, unit in np.argwhere(block.ramp_row >= 0).tolist():
        yield ("ramp", step, unit), none, block.ramp_row[step, unit, None]
    for watched, row in block.watched_row.items():
        yield ("watched", watched), none, np.array([row])
    for kind, groups in (("reserve", block.reserves), ("move", block.moves)):
        for key, (columns, rows) in groups.items():
            yield (kind, key), columns.ravel(), rows
