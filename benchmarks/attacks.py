"""Attacks on one offer. To name lines they get the region's network, as if it were public, but no ratings.

Costs and ranges: where three points of an offered supply curve are in line, their slope is taken for a unit's
marginal cost, and the longest stretch at that slope for its range. Lines: where an offer is limited or priced
along one direction of the loop flows, the lines that those flows load in that direction are named.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import null_space

from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.messages.schedule import Schedule

SAME_COST, SAME_RANGE, SAME_DIRECTION = 0.002, 0.02, 1e-3  # relative errors that still count as a hit
IN_LINE_PER_HOUR, APART_MW = 0.02, 1.0

Stretch = tuple[float, float]  # a marginal cost, and the MW over which it holds


def stretches_of_points(net_mw: Floats, cost_per_hour: Floats) -> Iterator[Stretch]:
    """The edges of the points' lower hull that have a third point on them."""
    corners: list[tuple[float, float]] = []
    for x, y in sorted(zip(net_mw.tolist(), cost_per_hour.tolist(), strict=True)):
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (y1 + IN_LINE_PER_HOUR - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            corners.pop()
        corners.append((x, y))
    for (x0, y0), (x1, y1) in pairwise(corners):
        if (between := (net_mw > x0 + APART_MW) & (net_mw < x1 - APART_MW)).any():
            slope = (y1 - y0) / (x1 - x0)
            if np.abs(cost_per_hour - y0 - slope * (net_mw - x0))[between].min() < IN_LINE_PER_HOUR:
                yield slope, x1 - x0


def ellipsoid_clues(offer: Any, loops: Floats, ties: int) -> Iterator[Stretch | Floats]:
    for planes in offer.cost:
        slope, intercept = np.array(planes.slope), np.array(planes.intercept)
        by_loop = slope @ loops
        is_even = np.abs(by_loop).max(axis=1, initial=0.0) < 1e-3
        yield from (null_space(row[None]) for row in by_loop[~is_even])
        price, first = np.unique(slope[is_even, :ties].mean(axis=1).round(3), return_index=True)
        kinks_mw = -np.diff(intercept[is_even][first]) / np.diff(price)
        yield from zip(price.tolist(), np.r_[0.0, np.diff(kinks_mw), 0.0].tolist(), strict=False)


def hull_clues(offer: Any, loops: Floats, ties: int) -> Iterator[Stretch | Floats]:
    for slot in offer.slots:
        net_mw, ends = np.sum(slot.balance_by_pattern, axis=0), np.cumsum(slot.mixes)
        for costs in filter(None, (slot.cost, slot.likely_cost)):
            for mw, cost in zip(np.split(net_mw, ends), np.split(np.array(costs), ends), strict=True):
                yield from stretches_of_points(np.append(mw, 0.0), np.append(cost, 0.0))
        yield from (null_space([row @ loops[:ties]]) for row in np.reshape(slot.limit_by_export, (-1, ties)))


ATTACKS: dict[str, Callable[..., Iterator[Stretch | Floats]]] = {
    "hull": hull_clues,
    "ellipsoid": ellipsoid_clues,
    "blend": hull_clues,
}


def true_stretches(model: RegionModel) -> list[Stretch]:
    """Each straight part of a unit's cost curve that has a cost. Twins count once."""
    found, units = set(), model.data.grid.units
    for cost, low_mw, high_mw in zip(units.cost, units.min_mw, units.max_mw, strict=True):
        if not cost.quadratic and low_mw < high_mw < np.inf:
            output_mw = np.linspace(low_mw, high_mw, 2_000)
            piece = (np.outer(output_mw, cost.slopes) + cost.intercepts).argmax(axis=1)
            for slope, count in Counter(np.take(cost.slopes, piece).round(4).tolist()).items():
                found |= {(slope, round((high_mw - low_mw) * count / 2_000, 1))} if slope > 0 else set()
    return sorted(found)


def critical_lines(model: RegionModel, schedules: list[Schedule]) -> set[int]:
    """Those at their rating in some slot, in the region's dispatch for one of `schedules`."""
    branches, found = model.data.grid.branches, set()
    for schedule in schedules:
        if operation := Dispatcher(model).deliver(model.boundary.point(schedule)):
            for period in model.periods:
                flow_mw = Points(period, operation.dispatch.control_mw[period.slots], period.slots).flow_mw
                excess_mw = np.maximum(flow_mw - branches.max_mw, branches.min_mw - flow_mw)
                found |= set(np.flatnonzero(excess_mw.max(axis=0) > -0.01).tolist())
    return found


def clues_in(model: RegionModel, offer: Any) -> tuple[list[Stretch | Floats], Floats]:
    """Stretches, and matrices of loop flows that leave some critical line alone; then the loops' controls."""
    period, ties = model.periods[0], len(model.boundary.ties)
    by_control = np.zeros((model.size, 0))
    if (by_export := null_space(period.balance[:, model.ties])).size:
        by_control = np.vstack([np.zeros((model.size - ties, by_export.shape[1])), by_export])
    return list(ATTACKS[offer.template](offer, period.to_boundary @ by_control, ties)), by_control


def score(model: RegionModel, offer: Any, critical: set[int]) -> Counter[str]:
    (clues, by_control), period = clues_in(model, offer), model.periods[0]
    guessed: dict[float, float] = {}
    for slope, mw in sorted(clue for clue in clues if isinstance(clue, tuple) and clue[0] > 0.01):
        key = next((known for known in guessed if slope < known * (1 + SAME_COST)), slope)
        guessed[key] = max(guessed.get(key, 0.0), mw)
    truth = true_stretches(model)
    hits = [
        (true, guess)
        for true in truth
        for guess in guessed.items()
        if abs(guess[0] / true[0] - 1) < SAME_COST
    ]
    # Twins are marginal together, so a whole multiple of a range gives it away too.
    ranged = {
        true for true, (_, mw) in hits if any(abs(mw / (n * true[1]) - 1) < SAME_RANGE for n in (1, 2, 3))
    }

    loading = period.flow_change_mw(by_control.T).T
    length, named = np.linalg.norm(loading, axis=1), set()
    for along in (clue for clue in clues if not isinstance(clue, tuple) and 0 < clue.shape[1] < len(clue)):
        moved = np.linalg.norm(loading @ np.linalg.qr(along).Q, axis=1)
        named |= set(np.flatnonzero((moved < SAME_DIRECTION * length) & (length > 1e-6)).tolist())
    return Counter(
        {
            "parts": len(truth),
            "costs": len({true for true, _ in hits}),
            "wrong costs": len(guessed) - len({guess for _, guess in hits}),
            "ranges": len(ranged),
            "critical": len(critical),
            "lines": len(named & critical),
            "other lines": len(named - critical),
        }
    )
