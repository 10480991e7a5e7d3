"""Samples: the region's cheapest dispatch in each scenario. They steer an offer to where it is needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.equivalent import EquivalentRows, Scenarios
from tieline.services.aggregation.scenarios import EXTREME, ScenarioGenerator
from tieline.services.model.dispatch import DispatchBlock, Recourses, Watchlist, solve
from tieline.services.model.equivalent import Equivalent
from tieline.services.model.frame import ALLOWANCE, FAR_VOLTAGE
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.executor import Tasks, runs
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.ties.reactive import ALLOWANCE_PRICE

SCENARIOS_A_TASK, FEWEST_SCENARIOS_A_TASK, PLANS_A_TASK = 30, 16, 6
SCENARIOS_A_PLAN = 5
EXTREMES = 8  # further scenarios: a neighbour in an emergency needs the far ends, at any price
ROWS_AT_FULL_EFFORT = 400_000  # of a slot: each sample is checked against all, so with more there are fewer
LEAST_EFFORT = 0.25  # times the setting `patterns`
CONTROLS_A_PROGRAM = 600  # a pivot's cost grows with a program's width, and each solve has a cost of its own
MOST_SLOTS_A_PROGRAM = 12
FARTHEST_RAMPS = 400  # from the base point: it only holds back a unit that can hardly move at all
OVERSHOOT = 0.005  # of a large flow
RECOURSE_PRICE = 1e-4  # little redispatch after contingencies leaves a mix of samples more room


@dataclass(frozen=True)
class Samples:
    """Each keeps every slot's limits and the running sums, and mostly the ramps."""

    control_mw: Floats  # scenarios × slots × controls
    recourses: list[Recourses]
    watchlist: Watchlist  # the limits that bind in some scenario
    plan: Indices  # samples of one plan run the stores alike. The base point's is 0
    is_likely: Mask
    keeps_contracts: Mask

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([part.control_mw for part in parts]),
            [recourses for part in parts for recourses in part.recourses],
            set().union(*(part.watchlist for part in parts)),
            np.concatenate([part.plan for part in parts]),
            np.concatenate([part.is_likely for part in parts]),
            np.concatenate([part.keeps_contracts for part in parts]),
        )


def affordable_effort(model: RegionModel) -> float:
    """The most samples that a region has time for, as a multiple of the setting `patterns`."""
    rows = sum(model.limits[family].count for family in model.limits_at(0))
    return max(ROWS_AT_FULL_EFFORT / rows, LEAST_EFFORT)


def is_vast(model: RegionModel) -> bool:
    """If so, an offer keeps near its samples: far from them, thousands of its limits could bind."""
    return affordable_effort(model) < 1


def reach_mw(model: RegionModel, base: BasePoint) -> Floats:
    """The least, then the most, of each control in each slot of any sample."""
    ramps, at_mw = model.ramps, base.operation.dispatch.control_mw
    step_mw = np.pad(np.minimum(ramps.rise_mw, ramps.fall_mw), [(1, 1), (0, 0)], constant_values=np.inf)
    away_mw = np.full(at_mw.shape, np.inf)
    np.minimum.at(away_mw.T, ramps.controls, FARTHEST_RAMPS * np.minimum(step_mw[:-1], step_mw[1:]).T)
    return np.clip([at_mw - away_mw, at_mw + away_mw], model.low_mw, model.high_mw)


def sample_dispatches(
    model: RegionModel, base: BasePoint, count: int, seed: int, tasks: Tasks, is_bold: bool = False
) -> Samples:
    """With running sums, some scenarios plan the whole horizon, and the others follow those plans."""
    generator = ScenarioGenerator(model, base, seed, is_bold)
    extremes = EXTREMES * (is_bold and base.price is None and not is_vast(model))
    planned = count // SCENARIOS_A_PLAN if model.sums.names else 0
    plans_mw, parts = base.operation.dispatch.control_mw[None], []
    whole = range(model.slots)
    calls: list[tuple[object, ...]]
    if planned:
        scenarios = generator.likely(planned, contracts=1.0)
        if extremes:
            scenarios = Scenarios.joined([scenarios, generator.draw(EXTREME, 2)])
        calls = [
            (model, base, generator.outside, scenarios.part(run, whole), np.add(run, 1), None)
            for run in runs(len(scenarios.price), PLANS_A_TASK)
        ]
        parts = tasks.stage(0.0, 0.4).map(_dispatch_batch, calls)
        plans_mw = np.concatenate([plans_mw, *(part.control_mw for part in parts)])
    scenarios = generator.likely(count - planned)
    if extremes:
        scenarios = Scenarios.joined([scenarios, generator.draw(EXTREME, extremes)])
    plan = np.arange(len(scenarios.price)) % (planned + 1) * scenarios.follows_physics
    length = FEWEST_SCENARIOS_A_TASK if is_vast(model) else SCENARIOS_A_TASK
    length = -(-len(plan) // (2 * -(-len(plan) // (2 * length + 10))))  # equal runs, and an even number
    calls = [
        (model, base, generator.outside, scenarios.part(run, whole), plan[run], plans_mw)
        for run in runs(len(plan), length)
    ]
    return Samples.joined(parts + tasks.stage(0.4 * bool(planned), 1.0).map(_dispatch_batch, calls))


def _dispatch_batch(
    model: RegionModel,
    base: BasePoint,
    outside: Equivalent,
    scenarios: Scenarios,
    plan: Indices,
    plans_mw: Floats | None,
) -> Samples:
    """Walks through the horizon a few slots at a time, so that the work grows linearly with its length.

    With no `plans_mw` to follow, each scenario makes its own, in one program for the whole horizon.
    """
    fallback, summed, batch = base.operation.dispatch, model.sums.controls, range(len(plan))
    control_mw, reach = np.tile(fallback.control_mw, (len(plan), 1, 1)), reach_mw(model, base)
    recourses: list[Recourses] = [{} for _ in batch]
    watchlist: Watchlist = set()
    failed = np.zeros(len(plan), bool)
    families = 1 + sum(model.limits[family].needs_search for family in model.limits_at(0))
    length = int(np.clip(CONTROLS_A_PROGRAM // (model.size * families**0.5 + 1), 1, MOST_SLOTS_A_PROGRAM))
    linked = np.union1d(model.ramps.controls, summed).astype(int)
    for slots in runs(model.slots, model.slots if plans_mw is None else length):
        block = _sampling_block(model, base, outside, slots, reach)
        rows = EquivalentRows(block, outside, scenarios.part(batch, slots), base.point)
        for row in batch:
            rows.enter(row)
            within_mw = reach[:, slots]
            if plans_mw is not None:
                within_mw[:, :, summed] = plans_mw[plan[row]][slots][:, summed]
            previous_mw = control_mw[row, slots.start - 1] if slots.start else None
            if _solve_after(block, linked, within_mw, previous_mw):
                dispatch = block.dispatch()
                control_mw[row, slots] = dispatch.control_mw
                recourses[row] |= dispatch.recourses
                watchlist |= block.binding() if scenarios.follows_physics[row] else set()
            else:
                failed[row] = True
    control_mw[failed] = fallback.control_mw
    recourses = [fallback.recourses if failed[row] else recourses[row] for row in batch]
    return Samples(
        control_mw, recourses, watchlist, plan * ~failed, scenarios.follows_physics, scenarios.keeps_contracts
    )


def _sampling_block(
    model: RegionModel, base: BasePoint, outside: Equivalent, slots: range, reach: Floats
) -> DispatchBlock:
    block = DispatchBlock(LinearProgram(), model, slots, RECOURSE_PRICE)
    low_mw, high_mw = reach[:, slots, model.ties]
    far_mw = np.abs(base.point[slots, : low_mw.shape[1]]) + 4 * outside.tie_reach_mw
    # A sample that ended exactly at a tie's capacity would blur which of the two sets the price.
    beyond_mw = OVERSHOOT * outside.tie_reach_mw * (low_mw < high_mw)
    block.program.set_bounds(
        block.export,
        np.clip(-far_mw, low_mw, high_mw) - beyond_mw,
        np.clip(far_mw, low_mw, high_mw) + beyond_mw,
    )
    block.losses.linearise(base.operation.dispatch.control_mw)
    block.watch(base.shadow_prices.watchlist)
    if slots.stop < model.slots:  # the slots beyond are felt through the base point's ramp prices
        cost = block.costs.slope[-1] - base.shadow_prices.ramp_price[slots.stop - 1]
        block.program.set_cost(block.control[-1], cost)
    if FAR_VOLTAGE in model.columns:  # no scenario counts on the neighbours' reactive power
        far, allowance = model.columns[FAR_VOLTAGE], model.columns[ALLOWANCE]
        at_base = base.operation.dispatch.control_mw[slots]
        block.program.set_bounds(block.control[:, far], at_base[:, far], at_base[:, far])
        block.program.set_bounds(
            block.control[:, allowance], at_base[:, allowance], model.high_mw[slots, allowance]
        )
        block.program.set_cost(block.control[:, allowance], ALLOWANCE_PRICE)
    return block


def _solve_after(
    block: DispatchBlock, linked: Indices, within_mw: Floats, previous_mw: Floats | None
) -> bool:
    """Within a ramp of the slot before if that can be done; an offer guards the ramps either way."""
    slot, ramps, attempts = block.slots[0], block.model.ramps, [within_mw]
    if previous_mw is not None and ramps.controls.size:
        steps_mw = np.array([-ramps.fall_mw[slot - 1], ramps.rise_mw[slot - 1]])
        attempts.insert(0, near_mw := within_mw.copy())
        near_mw[:, 0, ramps.controls] = np.clip(
            previous_mw[ramps.controls] + steps_mw, *within_mw[:, 0, ramps.controls]
        )
    for bounds_mw in attempts:
        block.program.set_bounds(block.control[:, linked], *bounds_mw[:, :, linked])
        if solve([block], exact=False):
            return True
    return False
