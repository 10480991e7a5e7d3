"""Carries the limits that bind in a dispatch, and the solver's basis, to a new program of the same grid."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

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
    ramps: Indices  # steps, then controls
    statuses: dict[Hashable, Basis]  # of each part of the program
    memory: Any = None  # what the offer's template keeps


def remember(block: DispatchBlock, first_size: tuple[int, int]) -> WarmStart:
    """`first_size` is the number of columns and rows before any limit was found broken."""
    basis = block.program.basis()
    return WarmStart(
        _layout(block.model, first_size),
        block.binding(),
        np.array(np.nonzero(block.ramp_prices())),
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
    steps, controls = start.ramps
    known, which = np.nonzero(controls[:, None] == block.model.ramps.controls)
    block.add_ramps(steps[known], which)
    block.watch(start.watchlist)
    basis = Basis(np.full(program.column_count, AT_LOW), np.full(program.row_count, BASIC))
    for key, columns, rows in _parts(block, first_size):
        part = start.statuses.get(key)
        if part and (len(part.columns), len(part.rows)) == (len(columns), len(rows)):
            basis.columns[columns], basis.rows[rows] = part
    program.start_from(basis)


def _layout(model: RegionModel, first_size: tuple[int, int]) -> Hashable:
    families = tuple((limits.name, limits.count, limits.period.slots.tobytes()) for limits in model.limits)
    ends = model.topology.whole_network.ends
    return ends.indices.tobytes(), model.injection.tocsc().indices.tobytes(), families, first_size


def _parts(block: DispatchBlock, first_size: tuple[int, int]) -> Iterator[tuple[Hashable, Indices, Indices]]:
    """The program's columns and rows, by names that mean the same in another program."""
    none = np.zeros(0, int)
    yield "first", np.arange(first_size[0]), np.arange(first_size[1])
    for step, which in np.argwhere(block.ramp_row >= 0).tolist():
        yield ("ramp", step, int(block.model.ramps.controls[which])), none, block.ramp_row[step, which, None]
    for watched, row in block.watched_row.items():
        yield ("watched", watched), none, np.array([row])
    for key, (_, columns, rows) in block.opened.items():
        yield ("recourse", key), columns.ravel(), rows
