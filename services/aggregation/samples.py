"""Sampled dispatches: the region's cheapest dispatch in each made-up scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.scenarios import (
    Scenarios,
    scenarios_for,
    trade_reach_mw,
    typical_price_per_mwh,
)
from tieline.services.model.dispatch import DispatchBlock, Recourses, Watchlist, solve
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.executor import Tasks, runs
from tieline.shared.solvers.linear import LinearProgram

SCENARIOS_A_TASK, FEWEST_SCENARIOS_A_TASK = 30, 16
ROWS_AT_FULL_EFFORT = 400_000  # of a slot: each sample is checked against all, so with more there are fewer
LEAST_EFFORT = 0.25  # times the setting `patterns`
CONTROLS_A_PROGRAM = 600  # a pivot's cost grows with a program's width, and each solve has a cost of its own
MOST_SLOTS_A_PROGRAM = 12
RAMP_SHARE = 0.998  # what is left lets a sample meet an offer's rows after they are rounded
OVERSHOOT = 0.005  # of a tie's capacity
RECOURSE_PRICE = 1e-4  # little redispatch after contingencies leaves a mix of samples more room
SUM_PRICE_SPREAD = 0.15  # of a typical price: how far the worth of each store's energy differs by scenario


@dataclass(frozen=True)
class Samples:
    control_mw: (
        Floats  # scenarios × slots × controls; each slot keeps its own limits, but maybe not the links
    )
    recourses: list[Recourses]
    watchlist: Watchlist  # the limits that bind in some scenario


def affordable_effort(model: RegionModel) -> float:
    """The most samples that a region has time for, as a multiple of the setting `patterns`."""
    rows = sum(model.limits[family].count for family in model.limits_at(0))
    return max(ROWS_AT_FULL_EFFORT / rows, LEAST_EFFORT)


def sample_dispatches(
    model: RegionModel, base: BasePoint, count: int, seed: int, tasks: Tasks, bold: bool = False
) -> Samples:
    """`bold` scenarios lean toward large trades: for a template that loses nothing by reaching far."""
    return dispatch_scenarios(model, base, [(scenarios_for(model, base, count, seed, bold), count)], tasks)


def dispatch_scenarios(
    model: RegionModel, base: BasePoint, sets: Sequence[tuple[Scenarios, int]], tasks: Tasks
) -> Samples:
    """Each set comes with its number of scenarios."""
    length = SCENARIOS_A_TASK if affordable_effort(model) >= 1 else FEWEST_SCENARIOS_A_TASK
    calls = [(model, base, each, batch) for each, count in sets for batch in runs(count, length)]
    found = tasks.map(_dispatch_batch, calls)
    return Samples(
        np.concatenate([part.control_mw for part in found]),
        [recourses for part in found for recourses in part.recourses],
        set().union(*(part.watchlist for part in found)),
    )


def _dispatch_batch(model: RegionModel, base: BasePoint, scenarios: Scenarios, batch: range) -> Samples:
    """Walks through the horizon a few slots at a time, so that the work grows linearly with its length."""
    fallback, boundary = base.operation.dispatch, model.boundary
    control_mw = np.tile(fallback.control_mw, (len(batch), 1, 1))
    recourses: list[Recourses] = [{} for _ in batch]
    watchlist: Watchlist = set()
    summed, spread = model.sums.controls, SUM_PRICE_SPREAD * typical_price_per_mwh(model, base)
    worth = np.random.default_rng(batch.start).normal(size=(len(batch), len(model.sums.names)))
    sum_noise = spread / model.slot_hours * (worth @ model.sums.step)[:, summed]
    families = 1 + sum(model.limits[family].needs_search for family in model.limits_at(0))
    length = int(np.clip(CONTROLS_A_PROGRAM // (model.size * families**0.5 + 1), 1, MOST_SLOTS_A_PROGRAM))
    for slots in runs(model.slots, length):
        first = slots.start
        block = DispatchBlock(LinearProgram(), model, slots, RECOURSE_PRICE)
        block.ramp_share = RAMP_SHARE
        # A sample that ended exactly at a tie's capacity would blur which of the two sets the price.
        beyond_mw = OVERSHOOT * trade_reach_mw(model) * boundary.in_service[slots]
        block.program.set_bounds(
            block.export,
            boundary.low_export_mw[slots] - beyond_mw,
            boundary.high_export_mw[slots] + beyond_mw,
        )
        block.watch(base.shadow_prices.watchlist)
        cost = block.costs.slope.copy()
        if slots.stop < model.slots:  # the slots beyond are felt through the base point's ramp prices
            cost[-1] -= base.shadow_prices.ramp_price[slots.stop - 1]
        if len(slots) < model.slots:
            cost += base.shadow_prices.sum_price[slots]
        block.program.set_cost(block.control, cost)
        outside = scenarios.attach(block)
        for row, scenario in enumerate(batch):
            outside.enter(scenario)
            if summed.size:
                block.program.set_cost(block.control[:, summed], cost[:, summed] - sum_noise[row])
            if _solve_after(block, control_mw[row, first - 1] if first else None):
                dispatch = block.dispatch()
                control_mw[row, slots] = dispatch.control_mw
                recourses[row] |= dispatch.recourses
                watchlist |= block.binding()
            else:
                recourses[row] |= {key: w for key, w in fallback.recourses.items() if key[0] in slots}
    return Samples(control_mw, recourses, watchlist)


def _solve_after(block: DispatchBlock, previous_mw: Floats | None) -> bool:
    """Within a ramp of the slot before if that can be done; an offer guards the ramps either way."""
    model, slot, ramps = block.model, block.slots[0], block.model.ramps
    low, high = (limit[slot, ramps.controls] for limit in (model.low_mw, model.high_mw))
    if previous_mw is not None:
        steps_mw = RAMP_SHARE * np.array([-ramps.fall_mw[slot - 1], ramps.rise_mw[slot - 1]])
        columns = block.control[0, ramps.controls]
        block.program.set_bounds(columns, *np.clip(previous_mw[ramps.controls] + steps_mw, low, high))
        if solve([block], exact=False):
            return True
        block.program.set_bounds(columns, low, high)
    return solve([block], exact=False)
