"""A new offer after a small change of forecasts: only the scenarios that told the most are dispatched again.

A witness must meet today's load exactly, so no dispatch can be kept. But many scenarios gave nearly the same.
"""

from dataclasses import dataclass, replace

import numpy as np

from tieline.services.aggregation.beliefs import Beliefs, Story
from tieline.services.aggregation.hull.plans import Plans
from tieline.services.aggregation.memory import Recalled
from tieline.services.aggregation.outside import Guesses
from tieline.shared.arrays import Floats, Indices

KEPT_SHARE = 0.4  # of each plan's scenarios


@dataclass(frozen=True)
class Sampled:
    """What a fresh offer leaves in the region's memory."""

    stories: tuple[list[Story], list[Story]]
    base_point: Floats  # scaled
    guesses: list[Guesses]  # of each plan
    points: Floats  # dispatches × slots × scaled coordinates, in the order of `sampled_slots`


def stories_again(recalled: Recalled) -> tuple[list[Story], list[Story]]:
    """As `draw_stories` gives them."""
    slots = recalled.slots
    brisk, calm = (
        [replace(s, shock=s.shock[slots], told=None if s.told is None else s.told[slots]) for s in stories]
        for stories in recalled.found.stories
    )
    return brisk, calm


def guesses_again(recalled: Recalled, beliefs: Beliefs, plans: Plans) -> list[Guesses] | None:
    """Moved with the base point. None if some story no longer has a plan."""
    old: Sampled = recalled.found
    if len(old.guesses) != len(plans.each):
        return None
    mirror, points, found = beliefs.mirror, old.points[:, recalled.slots], []
    moved, first = beliefs.point - old.base_point[recalled.slots], len(old.guesses)
    for own, guesses in zip(points, old.guesses, strict=False):
        count = len(guesses.price)
        chosen = _spread_out(points[first : first + count], own, int(np.ceil(KEPT_SHARE * count)))
        kept = guesses.in_slots(recalled.slots).chosen(chosen)
        volume_mw = kept.volume_mw + moved[:, : len(mirror.area)] @ mirror.members.T
        found.append(replace(kept, volume_mw=volume_mw, level=kept.level + moved @ mirror.rows.T))
        first += count
    return found


def _spread_out(points: Floats, start: Floats, count: int) -> Indices:
    """For each slot, `count` of the points: each is the farthest from `start` and from those before it."""
    distance, slots, chosen = np.linalg.norm(points - start, axis=2), np.arange(len(start)), []
    for _ in range(count):
        chosen.append(distance.argmax(axis=0))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1], slots], axis=2))
    return np.sort(chosen, axis=0)
