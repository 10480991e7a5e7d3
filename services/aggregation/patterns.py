"""Patterns: the region's cheapest dispatch in each made-up world."""

from dataclasses import dataclass

import numpy as np

from tieline.services.aggregation.anchor import Anchor
from tieline.services.aggregation.worlds import Worlds, trade_reach_mw, worlds_for
from tieline.services.model.dispatch import DispatchBlock, Moves, Watchlist, solve
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.executor import Tasks, runs
from tieline.shared.solvers.linear import LinearProgram

WORLDS_A_TASK = 30
CONTROLS_A_PROGRAM = 600  # a pivot's cost grows with a program's width, and each solve has a cost of its own
MOST_SLOTS_A_PROGRAM = 12
RAMP_SHARE = 0.998  # what is left lets a pattern meet an offer's rows after they are rounded
OVERSHOOT = 0.005  # of a tie's capacity
MOVE_PRICE = 1e-4  # small moves after outages leave a mix of patterns more room


@dataclass(frozen=True)
class Patterns:
    control_mw: Floats  # worlds × slots × controls; each slot of each world is within all of its limits
    moves: list[Moves]
    watchlist: Watchlist  # the limits that bind in some world


def find_patterns(
    model: RegionModel, anchor: Anchor, count: int, seed: int, tasks: Tasks, bold: bool = False
) -> Patterns:
    """`bold` worlds lean toward large trades: for a template that loses nothing by reaching far."""
    worlds = worlds_for(model, anchor, count, seed, bold)
    found = tasks.map(
        _dispatch_worlds, [(model, anchor, worlds, batch) for batch in runs(count, WORLDS_A_TASK)]
    )
    return Patterns(
        np.concatenate([part.control_mw for part in found]),
        [moves for part in found for moves in part.moves],
        set().union(*(part.watchlist for part in found)),
    )


def _dispatch_worlds(model: RegionModel, anchor: Anchor, worlds: Worlds, batch: range) -> Patterns:
    """Walks through the horizon a few slots at a time, so that the work grows linearly with its length."""
    fallback, boundary = anchor.operation.dispatch, model.boundary
    control_mw = np.tile(fallback.control_mw, (len(batch), 1, 1))
    moves: list[Moves] = [{} for _ in batch]
    watchlist: Watchlist = set()
    length = int(
        np.clip(CONTROLS_A_PROGRAM // (model.size * len(model.states) ** 0.5 + 1), 1, MOST_SLOTS_A_PROGRAM)
    )
    for slots in runs(model.slots, length):
        first = slots.start
        block = DispatchBlock(LinearProgram(), model, slots, MOVE_PRICE)
        block.ramp_mw = RAMP_SHARE * model.ramp_mw
        # A pattern that ended exactly at a tie's capacity would blur which of the two sets the price.
        beyond_mw = OVERSHOOT * trade_reach_mw(model)
        block.program.set_bounds(
            block.export, boundary.min_export_mw - beyond_mw, boundary.max_export_mw + beyond_mw
        )
        block.watch(anchor.margins.watchlist)
        if slots.stop < model.slots:  # the slots beyond are felt through the anchor's ramp prices
            block.program.set_cost(
                block.output[-1], block.costs.slope - anchor.margins.ramp_price[slots.stop - 1]
            )
        outside = worlds.attach(block)
        for row, world in enumerate(batch):
            outside.enter(world)
            if _solve_after(block, control_mw[row, first - 1, model.units] if first else None):
                dispatch = block.dispatch()
                control_mw[row, slots] = dispatch.control_mw
                moves[row] |= dispatch.moves
                watchlist |= block.binding()
            else:
                moves[row] |= {key: move for key, move in fallback.moves.items() if key[0] in slots}
    return Patterns(control_mw, moves, watchlist)


def _solve_after(block: DispatchBlock, previous_mw: Floats | None) -> bool:
    """Within a ramp of the slot before if that can be done; an offer guards the ramps either way."""
    model = block.model
    low, high = (limit[block.slots[0], model.units] for limit in (model.low_mw, model.high_mw))
    if previous_mw is not None:
        window = (np.clip(previous_mw + sign * block.ramp_mw, low, high) for sign in (-1, 1))
        block.program.set_bounds(block.output[0], *window)
        if solve([block], exact=False):
            return True
        block.program.set_bounds(block.output[0], low, high)
    return solve([block], exact=False)
