"""Whole-day plans for an outlook: the relaxed commitment in guessed scenarios, rounded."""

from dataclasses import dataclass

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.equivalent import EquivalentRows
from tieline.services.aggregation.scenarios import ScenarioGenerator
from tieline.services.commitment.fleet import Fleet
from tieline.services.commitment.program import CommitmentBlock
from tieline.services.model.dispatch import Watchlist, solve
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Mask
from tieline.shared.solvers.linear import LinearProgram

THRESHOLDS = (0.15, 0.5, 0.85)  # a unit that the relaxation half runs gives a plan with it, and one without
CROSSED = 2  # further plans for each that is sampled


@dataclass(frozen=True)
class Plans:
    """The first is the commitment that the region would choose alone, with its dispatch."""

    on: Mask  # plans × slots × the fleet's units
    control_mw: Floats  # plans × slots × controls: of the scenario that each came from
    watchlist: Watchlist  # the limits that bind in some scenario


def sample_plans(
    model: RegionModel, fleet: Fleet, alone: Floats, base: BasePoint, count: int, seed: int
) -> Plans:
    generator = ScenarioGenerator(model, base, seed, is_bold=True)
    scenarios = generator.likely(count, contracts=0.0)
    block = CommitmentBlock(LinearProgram(), model, fleet)
    block.losses.linearise(base.operation.dispatch.control_mw)
    block.watch(base.shadow_prices.watchlist)
    far_mw = np.abs(base.point[:, : block.export.shape[1]]) + 4 * generator.outside.tie_reach_mw
    low_mw, high_mw = model.low_mw[:, model.ties], model.high_mw[:, model.ties]
    block.program.set_bounds(block.export, *np.clip([-far_mw, far_mw], low_mw, high_mw))
    rows = EquivalentRows(block, generator.outside, scenarios, base.point)
    on, control_mw, watchlist = (
        [alone > 0],
        [base.operation.dispatch.control_mw],
        set(base.shadow_prices.watchlist),
    )
    for scenario in range(len(scenarios.price)):
        rows.enter(scenario)
        if solve([block], exact=False):
            value = block.program.value
            on += [_within_minimum_times(fleet, value[block.on] > least) for least in THRESHOLDS]
            control_mw += [value[block.control]] * len(THRESHOLDS)
            watchlist |= block.binding()
    # No scenario is the day that comes, but each unit's own day may be in one of them.
    random, sampled = np.random.default_rng([seed, 6]), np.array(on)
    for plan in random.integers(len(sampled), size=CROSSED * len(sampled)).tolist():
        apart = (sampled != sampled[plan]).sum(axis=(1, 2))
        other = np.argsort(apart, kind="stable")[random.integers(max(len(sampled) // 3, 1))]
        on.append(np.where(random.random(len(fleet.names)) < 0.5, sampled[plan], sampled[other]))
        control_mw.append(control_mw[plan])
    on.append(fleet.given != 0)  # for a neighbour in trouble
    control_mw.append(control_mw[0])
    return Plans(np.array(on), np.array(control_mw), watchlist)


def _within_minimum_times(fleet: Fleet, on: Mask) -> Mask:
    """Runs that are too short go on, and so do units whose rest would be."""
    on, slots = on.copy(), len(on)
    for unit in np.flatnonzero((on != fleet.was_on).any(axis=0)).tolist():
        own, may_run, before = on[:, unit], fleet.given[:, unit] != 0, fleet.was_on[unit]
        for slot in range(slots):
            starts = own[slot] and not before
            rest = slice(slot, slot + (fleet.up_slots if starts else fleet.down_slots)[unit])
            if starts:
                own[rest] |= may_run[rest]
            elif before and not own[slot] and own[rest].any():
                until = slice(slot, slot + int(own[rest].argmax()))
                own[until] |= may_run[until]
            before = own[slot]
    return on
