"""What a schedule costs the regions: their own dispatches, and each one's half of its DC ties' costs."""

from collections.abc import Mapping

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Confirmation, Schedule
from tieline.shared.ties.costs import tie_cost_per_hour


def tie_cost(interconnection: Interconnection, schedule: Schedule, region: str) -> Floats:
    """In each slot."""
    return tie_cost_per_hour(interconnection, schedule, region) * interconnection.horizon.slot_hours


def total_cost(interconnection: Interconnection, schedule: Schedule, own: Mapping[str, float]) -> float:
    """Of the regions in `own`, which gives the change in each one's cost from its own baseline."""
    return sum(
        cost + float(tie_cost(interconnection, schedule, region).sum()) for region, cost in own.items()
    )


def confirmed_cost(
    interconnection: Interconnection, schedule: Schedule, answers: Mapping[str, Confirmation]
) -> float:
    return total_cost(interconnection, schedule, {r: a.cost_change or 0.0 for r, a in answers.items()})


def cost_by_slot(answer: Confirmation | None, weights: Floats) -> Floats:
    """As the region gave it. If it gave only the total, that is spread by `weights`, or else evenly."""
    if answer is None:
        return np.zeros(len(weights))
    given, total = np.array(answer.cost_change_by_slot), answer.cost_change or 0.0
    if len(given) != len(weights):
        given = np.zeros(len(weights))
    shares = weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))
    return given + (total - given.sum()) * shares
