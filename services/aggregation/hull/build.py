"""Assembles a `hull` offer: plans, then each slot's pieces, then the proof. docs/method.md has the method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline.services.aggregation.base_point import BasePoint, header
from tieline.services.aggregation.beliefs import Beliefs
from tieline.services.aggregation.hull.plans import Plan, Plans, draw_stories, linked_controls, make_plans
from tieline.services.aggregation.hull.proof import PROVED_KINDS, Extent, prove_links, prove_slot
from tieline.services.aggregation.hull.recall import Sampled, guesses_again, stories_again
from tieline.services.aggregation.hull.room import room_for_loop_flows
from tieline.services.aggregation.hull.sampling import (
    Witnesses,
    sampled_slots,
    slots_a_program,
    varied_stories,
)
from tieline.services.aggregation.hull.shapes import fit_shapes
from tieline.services.aggregation.hull.ways import ways_between
from tieline.services.aggregation.outside import Guesses
from tieline.services.aggregation.samples import LEAST_EFFORT, affordable_effort
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.executor import Tasks, runs
from tieline.shared.offers.hull.message import HullOffer, HullSlot
from tieline.shared.tolerances import BROKEN_MW

MOST_EFFORT = 3.0  # times the setting `patterns`
COORDINATES_AT_FULL_EFFORT = 200  # with more there are fewer pieces, for the coordinator's memory
FEWEST_SLOTS_A_TASK = 4
SAME_MW = 0.01  # pieces that lie closer are one
# Rounding stays far within the proof's tolerance.
DECIMALS_MW, DECIMALS_RAD, DECIMALS_COST, DECIMALS_RADIUS = 6, 10, 2, 3


class _Slot(NamedTuple):
    published: HullSlot
    ramped_mw: Floats  # as `ways_between` takes them
    extent: Extent
    points: Floats  # of every sampled dispatch, scaled


def hull_offer(model: RegionModel, base: BasePoint, settings: OfferSettings, tasks: Tasks) -> HullOffer:
    model.require_kinds("the template hull", PROVED_KINDS)
    beliefs, random = Beliefs(model, base), np.random.default_rng([settings.seed, base.exchange])
    key = ("hull", settings.patterns, settings.seed, beliefs.knows_flows, bool(beliefs.told))
    recalled = None if beliefs.is_refining else base.memory.recall(key, model)
    stories = stories_again(recalled) if recalled else draw_stories(model, beliefs, random)
    plans = make_plans(model, base, beliefs, *stories, tasks.stage(0.0, 0.2))
    again = guesses_again(recalled, beliefs, plans) if recalled else None
    guesses = again or varied_stories(beliefs, plans, settings.patterns * _effort(model, plans), random)

    length = slots_a_program(model)
    length *= -(-FEWEST_SLOTS_A_TASK // length)
    calls = [
        (model, base, beliefs, plans, run, [each.in_slots(np.array(run)) for each in guesses])
        for run in runs(model.slots, length)
    ]
    slots = [slot for run in tasks.stage(0.2, 1.0).map(_proved_slots, calls) for slot in run]
    if not (again or beliefs.is_refining):
        points = np.stack([slot.points for slot in slots], axis=1)
        base.memory.keep(key, model, Sampled(stories, beliefs.point, guesses, points))

    steps = ways_between(model, plans.each, [slot.ramped_mw for slot in slots])
    prove_links(model, [slot.extent for slot in slots], steps)
    return HullOffer(**header(model, base), slots=[slot.published for slot in slots], steps=steps)


def _effort(model: RegionModel, plans: Plans) -> float:
    """Each limit that binds, and each coordinate, is one more direction in which the pieces must differ."""
    wanted = 0.6 + len(plans.watchlist) / model.slots / 12 + model.boundary.size / 40
    fitting = max(COORDINATES_AT_FULL_EFFORT / model.boundary.size, LEAST_EFFORT)
    return min(max(wanted, 1.0), MOST_EFFORT, affordable_effort(model), fitting)


def _proved_slots(
    model: RegionModel,
    base: BasePoint,
    beliefs: Beliefs,
    plans: Plans,
    slots: range,
    guesses: Sequence[Guesses],
) -> list[_Slot]:
    proved = []
    for sampled in sampled_slots(model, base, beliefs, plans, slots, guesses):
        published, kept = _publish(model, base, beliefs, plans.each, sampled)
        slot, baseline = kept.slot, float(base.baseline_cost_per_hour[kept.slot])
        extent = prove_slot(
            model, slot, published, base.point[slot], baseline, kept.control_mw, kept.recourses
        )
        ramped_mw = [kept.control_mw[plan][:, model.ramps.controls] for plan in published.plans]
        edges_mw = np.array([[edge(mw, axis=0) for mw in ramped_mw] for edge in (np.min, np.max)])
        proved.append(
            _Slot(
                published,
                edges_mw,
                extent,
                model.boundary_point(sampled.control_mw, slot) * model.boundary.scale,
            )
        )
    return proved


def _publish(
    model: RegionModel, base: BasePoint, beliefs: Beliefs, plans: Sequence[Plan], sampled: Witnesses
) -> tuple[HullSlot, Witnesses]:
    """The pieces come in the order of their coordinates, which says nothing of how they were found."""
    slot, boundary = sampled.slot, model.boundary
    linked_mw = sampled.control_mw[:, None, linked_controls(model)]
    low_mw, high_mw = np.array([(plan.low_mw[slot], plan.high_mw[slot]) for plan in plans]).swapaxes(0, 1)
    in_plan = ((linked_mw >= low_mw - BROKEN_MW) & (linked_mw <= high_mw + BROKEN_MW)).all(axis=2)
    # The angles follow the rounded exports: behind weak lines, a rounding moves them a hundred times as far.
    control_mw, base_mw = sampled.control_mw.copy(), base.point[slot, : len(boundary.ties)]
    control_mw[:, model.ties] = base_mw + (control_mw[:, model.ties] - base_mw).round(DECIMALS_MW)
    change = model.boundary_point(control_mw, slot) - base.point[slot]
    key = np.column_stack([np.round(change * boundary.scale / SAME_MW) + 0.0, in_plan])
    kept = np.unique(key, axis=0, return_index=True)[1]
    witnesses = Witnesses(slot, sampled.control_mw[kept], [sampled.recourses[each] for each in kept])

    room = room_for_loop_flows(model, witnesses, beliefs.mirror.tie_reach_mw)
    shapes = fit_shapes(room)
    cost = model.cost_per_hour(witnesses.control_mw, slot) - base.baseline_cost_per_hour[slot]
    factor = 10.0 ** np.where(np.arange(boundary.size) < len(boundary.ties), DECIMALS_MW, DECIMALS_RAD)
    published = HullSlot(
        loops=(np.round(room.to_boundary.T * 1e3 * factor) / (1e3 * factor) + 0.0).tolist(),
        E=[[axis[first:].tolist() for first, axis in enumerate(axes.T + 0.0)] for axes in shapes.axes],
        e=(np.round(change[kept] * factor) / factor + 0.0).tolist(),
        shape=shapes.chosen.tolist(),
        radius=(np.floor(shapes.radius * 10**DECIMALS_RADIUS) / 10**DECIMALS_RADIUS).tolist(),
        cost=(np.ceil(cost * 10**DECIMALS_COST) / 10**DECIMALS_COST + 0.0).tolist(),
        plans=[np.flatnonzero(members).tolist() for members in in_plan[kept].T],
    )
    return published, witnesses
