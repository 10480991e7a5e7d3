"""Plans: a dispatch of the whole horizon for each story, with a window around it in each slot.

Any dispatches within a plan's windows keep every link between slots, in whatever order they follow one
another. So the pieces of one plan need no rows for ramps or stored energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.beliefs import CONTRACTS, EXTREME, GUESSED, TOLD, Beliefs, Story
from tieline.services.aggregation.outside import Outside
from tieline.services.aggregation.samples import RECOURSE_PRICE
from tieline.services.model.dispatch import Dispatch, DispatchBlock, Watchlist, solve
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.executor import Tasks, runs
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.tolerances import BROKEN_MW

TRADING_PLANS = 6
STORE_PLANS = 14  # in their place, where stores make each plan a different use of the day
# Of each ramp, what a plan's own dispatch may use. The next share is tried where the load needs more.
RAMP_SHARES = (0.9, 1.0)
# A typical MW of ramped range takes more than so many slots to cross where the slots are short for its ramps.
SHORT_FROM_STEPS = 2.5
# With more ramps than this, their windows add up to a wide range, and the slowest holds all weight back.
MANY_RAMPS = 150
# How far a story drifts. Weight that passes between calm plans does their drifting; stores live on it.
CALM_UNREST, UNREST, STORE_UNREST = 0.2, 0.8, 10.0
OVERSHOOT = 0.05  # of a large flow: mixes reach a corner of the ties' capacities only from beyond it
WIDENINGS = 3
PLANS_A_TASK = 4


class Calm(NamedTuple):
    """Calm plans leave part of each ramp unused, so that weight can pass between them."""

    plans: int
    ramp_shares: tuple[float, ...]  # as `RAMP_SHARES`
    window: float  # what such a plan's dispatch and its windows use together


# On short slots a window is narrow, so more plans must lie near the optimum, and the load needs more ramp.
NO_CALM, CALM, CALM_ON_SHORT_SLOTS = Calm(0, (), 0.0), Calm(6, (0.2, 0.5), 0.3), Calm(10, (0.5, 0.8), 0.7)


@dataclass(frozen=True)
class Plan:
    story: Story
    dispatch: Dispatch
    low_mw: Floats  # slots × `linked_controls`
    high_mw: Floats
    is_calm: bool


@dataclass(frozen=True)
class Plans:
    each: list[Plan]  # the base point's come first
    watchlist: Watchlist  # the rows that bind in some of them


def draw_stories(
    model: RegionModel, beliefs: Beliefs, random: np.random.Generator
) -> tuple[list[Story], list[Story]]:
    """For the brisk plans, then for the calm ones."""

    def trading(count: int, unrest: float, is_fine: bool = False) -> list[Story]:
        told = count // 2 * bool(beliefs.told)
        return [
            *beliefs.stories(GUESSED, count - told, random, unrest, is_fine),
            *beliefs.stories(TOLD, told, random),
        ]

    calm = _calm(model)
    brisk = [
        *beliefs.stories(CONTRACTS, int(not beliefs.knows_flows), random),
        *trading(
            (STORE_PLANS if model.sums.names else TRADING_PLANS) - 2 * bool(calm.plans),
            STORE_UNREST if model.sums.names else UNREST,
        ),
        *beliefs.stories(EXTREME, 2 * (not beliefs.is_refining), random),
    ]
    return brisk, trading(calm.plans, CALM_UNREST, calm == CALM_ON_SHORT_SLOTS)


def make_plans(
    model: RegionModel,
    base: BasePoint,
    beliefs: Beliefs,
    brisk: Sequence[Story],
    calm: Sequence[Story],
    tasks: Tasks,
) -> Plans:
    calls = [
        (model, base, beliefs, stories[run.start : run.stop], is_calm)
        for stories, is_calm in ((brisk, False), (calm, True))
        for run in runs(len(stories), PLANS_A_TASK)
    ]
    found = tasks.map(_dispatch_stories, calls)
    return Plans(
        [
            *(plan_around(model, story, base.operation.dispatch) for story in beliefs.base_stories()),
            *(plan for part in found for plan in part.each),
        ],
        base.shadow_prices.watchlist.union(*(part.watchlist for part in found)),
    )


def _calm(model: RegionModel) -> Calm:
    steps = _steps_to_cross(model)
    if len(model.ramps.controls) > MANY_RAMPS:
        return CALM if steps > SHORT_FROM_STEPS else NO_CALM
    return CALM_ON_SHORT_SLOTS if steps > SHORT_FROM_STEPS else CALM if steps > 1 else NO_CALM


def _steps_to_cross(model: RegionModel) -> float:
    ramps, (low_mw, high_mw) = model.ramps, model.useful_mw
    range_mw = (high_mw - low_mw).max(axis=0)[ramps.controls]
    if model.slots == 1 or not range_mw.any():
        return 0.0
    steps = range_mw / np.maximum(np.minimum(ramps.rise_mw, ramps.fall_mw).min(axis=0), BROKEN_MW)
    return float(np.quantile(steps, 0.5, weights=range_mw, method="inverted_cdf"))


def linked_controls(model: RegionModel) -> Indices:
    return np.union1d(model.ramps.controls, model.sums.controls).astype(int)


def sampling_block(model: RegionModel, beliefs: Beliefs, slots: range, watchlist: Watchlist) -> DispatchBlock:
    block = DispatchBlock(LinearProgram(), model, slots, RECOURSE_PRICE)
    low_mw, high_mw = (edge[block.slots, model.ties] for edge in (model.low_mw, model.high_mw))
    beyond_mw = OVERSHOOT * beliefs.mirror.tie_reach_mw * (low_mw < high_mw)
    far_mw = np.abs(beliefs.point[block.slots, : low_mw.shape[1]]) + 4 * beliefs.mirror.tie_reach_mw
    low_mw, high_mw = np.clip(-far_mw, low_mw, high_mw), np.clip(far_mw, low_mw, high_mw)
    block.program.set_bounds(block.export, low_mw - beyond_mw, high_mw + beyond_mw)
    block.watch(watchlist)
    return block


def _dispatch_stories(
    model: RegionModel, base: BasePoint, beliefs: Beliefs, stories: Sequence[Story], is_calm: bool
) -> Plans:
    plans, binding = [], set()
    for share in _calm(model).ramp_shares if is_calm else RAMP_SHARES:
        block = sampling_block(model, beliefs, range(model.slots), base.shadow_prices.watchlist)
        block.ramp_share = share
        if is_calm:  # weight passes only between plans that run their stores alike
            held_mw = base.operation.dispatch.control_mw[:, model.sums.controls]
            block.program.set_bounds(block.control[:, model.sums.controls], held_mw, held_mw)
        outside = Outside(block, beliefs.mirror, beliefs.unshaken(stories, block.slots), base.point)
        for number, story in enumerate(stories):
            outside.enter(number)
            if not solve([block], exact=False):
                break  # no story limits anything, so none has a dispatch
            plans.append(plan_around(model, story, block.dispatch(), is_calm))
            binding |= block.binding() if story.kind != EXTREME else set()
        if plans:
            break
    return Plans(plans, binding)


def plan_around(model: RegionModel, story: Story, dispatch: Dispatch, is_calm: bool = False) -> Plan:
    """Controls in a running sum keep to the dispatch. Others split what it leaves of each ramp:

    high(t+1) − low(t) ≤ rise, and high(t) − low(t+1) ≤ fall.
    """
    linked, ramps = linked_controls(model), model.ramps
    low_mw, high_mw = dispatch.control_mw[:, linked], dispatch.control_mw[:, linked]
    share = _calm(model).window if is_calm else 1.0
    held = np.isin(linked, model.sums.controls)
    floor_mw = np.where(held, low_mw, model.low_mw[:, linked])
    ceiling_mw = np.where(held, high_mw, model.high_mw[:, linked])
    rise_mw, fall_mw = np.full((2, model.slots - 1, len(linked)), np.inf)
    for by_control, by_ramp in ((rise_mw, ramps.rise_mw), (fall_mw, ramps.fall_mw)):
        np.minimum.at(by_control.T, np.searchsorted(linked, ramps.controls), share * by_ramp.T)
    for _ in range(WIDENINGS):
        rise_left_mw = np.maximum(rise_mw - (high_mw[1:] - low_mw[:-1]), 0.0)
        fall_left_mw = np.maximum(fall_mw - (high_mw[:-1] - low_mw[1:]), 0.0)
        up_mw = _least(ceiling_mw - high_mw, fall_left_mw, rise_left_mw)
        down_mw = _least(low_mw - floor_mw, rise_left_mw, fall_left_mw)
        rising, falling = (
            np.minimum(left_mw / np.maximum(wanted_mw, 1e-12), 1.0)
            for left_mw, wanted_mw in (
                (rise_left_mw, up_mw[1:] + down_mw[:-1]),
                (fall_left_mw, up_mw[:-1] + down_mw[1:]),
            )
        )
        high_mw = high_mw + up_mw * _least(np.ones(up_mw.shape), falling, rising)
        low_mw = low_mw - down_mw * _least(np.ones(up_mw.shape), rising, falling)
    return Plan(story, dispatch, low_mw, high_mw, is_calm)


def _least(by_slot: Floats, of_step_after: Floats, of_step_before: Floats) -> Floats:
    least = np.maximum(by_slot, 0.0)
    least[:-1] = np.minimum(least[:-1], of_step_after)
    least[1:] = np.minimum(least[1:], of_step_before)
    return least
