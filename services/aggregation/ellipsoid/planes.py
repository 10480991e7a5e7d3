"""Cost hyperplanes: tangents of one slot's least cost as a function of its boundary, from LP duals.

They underestimate the cost wherever none touches, and the coordinator goes straight there. So they are
taken over the whole offer as well as near the likely points.
"""

from dataclasses import dataclass

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.model.dispatch import DispatchBlock, solve
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import SolverError
from tieline.shared.offers.registry import CostPlanes
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.solvers.linear import LinearProgram

FRESH_POINTS = 10
CHECK_EVERY = 15  # neighbours break the same limits, and a tangent that misses one still lies below the cost


class SlotCost:
    """One slot's least cost per hour, as a change from the reference, at any scaled change from the anchor.

    The slots around it are felt through the prices of the links at the anchor.
    """

    def __init__(self, model: RegionModel, base: BasePoint, slot: int) -> None:
        self._block = block = DispatchBlock(LinearProgram(), model, range(slot, slot + 1))
        block.watch(base.shadow_prices.watchlist)
        ramp_price = np.pad(base.shadow_prices.ramp_price, [(1, 1), (0, 0)])
        by_links = ramp_price[slot] - ramp_price[slot + 1] + base.shadow_prices.sum_price[slot]
        block.program.set_cost(block.control, block.costs.slope + by_links * (model.slots > 1))
        block.program.set_bounds(block.export, -np.inf, np.inf)  # the ties' capacities are the coordinator's
        block.losses.estimate()
        self._pull = DistancePenalty(block.program, block.boundary[0])
        self._pull.shape(np.inf, 20 * model.dearest_per_mwh)
        self._anchor, self._offset = base.point[slot] * model.boundary.scale, 0.0
        self._offset = base.cost_change_per_hour[slot] - self.at(np.zeros(model.boundary.size))[0]

    def at(self, change: Floats, checked: bool = True) -> tuple[float, Floats]:
        """The cost and its gradient. Unless `checked`, limits not yet met are ignored."""
        self._pull.aim(self._anchor + change)
        if not (solve([self._block], exact=False) if checked else self._solve_unchecked()):
            raise SolverError(f"region {self._block.model.data.id} lost a dispatch that it had just found")
        return self._block.program.objective + self._offset, self._pull.gradient()

    def _solve_unchecked(self) -> bool:
        """Losses bend the cost everywhere, so each point gets a tangent of its own."""
        block, program = self._block, self._block.program
        rows = program.row_count
        if not program.solve():
            return False
        block.losses.add_broken(program.value[block.control], is_settled=False)
        return program.row_count == rows or program.solve()


@dataclass(frozen=True)
class LikelySet:
    """One slot's ellipsoid within its bounds, in scaled changes from the anchor."""

    centre: Floats
    axes: Floats  # ξ × coordinates
    forms: Floats
    lower: Floats
    upper: Floats
    likely: Floats  # the ξ nearest to each scenario's own point

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Points of the offer: most among the likely ones, some anywhere, some on the way to the anchor."""
        first, second, third = self.likely[random.integers(len(self.likely), size=(3, count))]
        direction = first + 0.4 * random.random((count, 1)) * (second - third)
        anywhere = random.random(count) < 0.15
        direction[anywhere] = random.normal(size=direction[anywhere].shape)
        direction /= np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1.0)
        inner = self.centre + self.likely.mean(axis=0) @ self.axes
        ray = self.centre + direction @ self.axes - inner
        along, at = ray @ self.forms.T, self.forms @ inner
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(
                np.abs(along) > 1e-9, (np.where(along > 0, self.upper, self.lower) - at) / along, np.inf
            )
        points = inner + np.clip(room.min(axis=1, initial=1.0, keepdims=True), 0.0, 1.0) * ray
        return points * np.where(random.random((count, 1)) < 0.15, random.random((count, 1)), 0.999)


def tangent_planes(
    model: RegionModel, base: BasePoint, slot: int, shape: LikelySet, most: int, seed: int
) -> tuple[CostPlanes, float]:
    """At most `most` planes, and their mean error per hour on fresh points."""
    cost, random = SlotCost(model, base, slot), np.random.default_rng([seed, slot])
    points = np.vstack([np.zeros(model.boundary.size), _chained(shape.sample(3 * most // 2, random))])
    tangents = [cost.at(point, checked=number % CHECK_EVERY == 0) for number, point in enumerate(points)]
    values, slopes = (np.array(part) for part in zip(*tangents, strict=True))
    intercepts = values - np.einsum("ij,ij->i", slopes, points)
    heights = intercepts[:, None] + slopes @ points.T
    kept, fitted = [0], heights[0]
    while len(kept) < most and (values - fitted).max() > 1e-6 * np.ptp(values) + 1e-9:
        kept.append(int(np.argmax(values - fitted)))
        if kept[-1] in kept[:-1]:
            kept.pop()
            break
        fitted = np.maximum(fitted, heights[kept[-1]])
    fresh = shape.sample(FRESH_POINTS, random)
    error = np.array([cost.at(point)[0] for point in fresh]) - (
        intercepts[kept, None] + slopes[kept] @ fresh.T
    ).max(axis=0)
    slope = np.round(slopes[kept], 5) * model.boundary.scale
    planes = CostPlanes(
        slope=(np.round(slope, 5) + 0.0).tolist(), intercept=np.round(intercepts[kept], 3).tolist()
    )
    return planes, float(np.abs(error).mean())


def _chained(points: Floats) -> Floats:
    """Each point followed by its nearest, so that the solver has little to change."""
    squares = np.einsum("ij,ij->i", points, points)
    distance, order = squares[:, None] + squares - 2 * points @ points.T, [int(squares.argmin())]
    for _ in points[1:]:
        distance[:, order[-1]] = np.inf
        order.append(int(distance[order[-1]].argmin()))
    return points[order]
