"""The dispatches behind the pieces: each is the cheapest within a plan's windows for a varied story."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.beliefs import EXTREME, NEAR, Beliefs
from tieline.services.aggregation.hull.plans import Plans, linked_controls, sampling_block
from tieline.services.aggregation.outside import Guesses, Outside
from tieline.services.model.dispatch import Dispatch, DispatchBlock, Recourses, recourse_mw, solve
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.executor import runs
from tieline.shared.tolerances import BROKEN_MW, PROOF_TOLERANCE_MW

CONTROLS_A_PROGRAM = 750  # a pivot's cost grows with a program's width, and each solve has a cost of its own
SLOTS_A_PROGRAM = (1, 2, 3, 4, 6, 12)  # these cut a day into equal tasks
MOST_EXTREMES_A_PLAN, MOST_NEAR = 12, 60


@dataclass(frozen=True)
class Witnesses:
    """Dispatches of one slot, each within all of that slot's limits."""

    slot: int
    control_mw: Floats  # dispatches × controls
    recourses: list[Recourses]


def slots_a_program(model: RegionModel) -> int:
    families = 1 + sum(model.limits[family].needs_search for family in model.limits_at(0))
    fitting = max(CONTROLS_A_PROGRAM / (model.size * families**0.5 + 1), 1)
    return max(length for length in SLOTS_A_PROGRAM if length <= fitting)


def varied_stories(
    beliefs: Beliefs, plans: Plans, count: float, random: np.random.Generator
) -> list[Guesses]:
    """For each plan, over the whole horizon. The plans of the usual kinds have about `count` between them."""
    each = max(round(count / sum(plan.story.kind != EXTREME for plan in plans.each)) - 1, 1)
    counts = {EXTREME: min(each, MOST_EXTREMES_A_PLAN), NEAR: min(max(round(count / 3), 1), MOST_NEAR)}
    return [beliefs.varied(plan.story, counts.get(plan.story.kind, each), random) for plan in plans.each]


def sampled_slots(
    model: RegionModel,
    base: BasePoint,
    beliefs: Beliefs,
    plans: Plans,
    slots: range,
    guesses: Sequence[Guesses],
) -> Iterator[Witnesses]:
    """The plans' own dispatches come first, then one for each of their `guesses`, which cover `slots`."""
    linked, ends = linked_controls(model), np.cumsum([len(each.price) for each in guesses]).tolist()
    for run in runs(len(slots), slots_a_program(model)):
        steps = slice(run.start, run.stop)
        block = sampling_block(model, beliefs, slots[steps], plans.watchlist)
        block.program.keep_costs_exact()
        outside = Outside(
            block, beliefs.mirror, Guesses.joined([each.in_slots(steps) for each in guesses]), base.point
        )
        found = [
            Dispatch(plan.dispatch.control_mw[block.slots], plan.dispatch.recourses) for plan in plans.each
        ]
        for number, (plan, first, end) in enumerate(zip(plans.each, [0, *ends], ends, strict=False)):
            window_mw = plan.low_mw[block.slots], plan.high_mw[block.slots]
            block.program.set_bounds(block.control[:, linked], *window_mw)
            found += [each or found[number] for each in _dispatch_each(block, outside, range(first, end))]
        for step, slot in enumerate(slots[steps]):
            control_mw = np.array([each.control_mw[step] for each in found])
            yield Witnesses(slot, control_mw, [each.recourses for each in found])


def _dispatch_each(block: DispatchBlock, outside: Outside, scenarios: range) -> list[Dispatch | None]:
    """The cheapest dispatch in each scenario, where one is found. The block's bounds must imply its ramps.

    Most solutions break none of the rows left out, and a check of many costs little more than one of each.
    """

    def solved(scenario: int, within_all_rows: bool) -> Dispatch | None:
        outside.enter(scenario)
        if within_all_rows:
            return block.dispatch() if solve([block], exact=False) else None
        if not block.program.solve():
            return None
        dispatch, first = block.dispatch(), int(block.slots[0])
        # Any other recourse was found for an earlier solution.
        opened = {key: w for key, w in dispatch.recourses.items() if (key[0] - first, key[1]) in block.opened}
        return replace(dispatch, recourses=opened)

    found = {scenario: solved(scenario, scenario == scenarios.start) for scenario in scenarios}
    again = {scenario: solved(scenario, True) for scenario in _broken(block, found, BROKEN_MW)}
    # The solver's tolerance is on scaled rows, and now and then too wide for the proof.
    return list((found | again | dict.fromkeys(_broken(block, again, PROOF_TOLERANCE_MW / 4))).values())


def _broken(block: DispatchBlock, found: Mapping[int, Dispatch | None], tolerance_mw: float) -> list[int]:
    """The scenarios whose dispatches miss some row of a slot."""
    model, dispatches = block.model, {scenario: each for scenario, each in found.items() if each}
    broken = np.zeros(len(dispatches), bool)
    for number in np.unique(model.period_number[block.slots]) if dispatches else ():
        steps = np.flatnonzero(model.period_number[block.slots] == number)
        control_mw = np.concatenate([dispatch.control_mw[steps] for dispatch in dispatches.values()])
        slots = np.tile(block.slots[steps], len(dispatches))
        known = [dispatch.recourses for dispatch in dispatches.values() for _ in steps]
        at = Points(model.periods[number], control_mw, slots)
        for family in model.limits_at(slots[0]):
            limits = model.limits[family]
            values = limits.values_with(at, recourse_mw(model, family, control_mw, slots, known))
            broken |= (limits.excess(values, slots) > tolerance_mw).reshape(len(dispatches), -1).any(axis=1)
            if broken.all():
                break
    return list(compress(dispatches, broken))
