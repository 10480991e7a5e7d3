"""What a region expects of the outside, from its own data, the interconnection and prices that it was told.

A story is one guess at the whole day: a price, how much each area buys, congestion that sets the ties'
prices apart, and loop flows, all of which drift. Nobody knows whether a little or a lot will be traded, so
stories come in all sizes. A story's variations shake it afresh in each slot.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.outside import Guesses, Mirror, top_price_per_mwh
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.tolerances import TOLERANCE_MW

# The standard deviations in a scenario of size one. Volumes vary far more than prices: guessed volumes
# spread evenly over what the ties can carry, while most guessed prices would only fill them.
LEVEL = 0.15  # of the logarithm of the price
BY_NEIGHBOUR, BY_TIE = 0.35, 0.2  # of the price
VOLUME, LOOP = 0.7, 0.25  # of a large trade, and of a large flow
UNSEEN_LOOP = 0.9  # the size of the loop flows of which no schedule tells
DRIFT, DRIFT_HOURS = 0.7, (36.0, 20.0, 11.0)  # a story's waves against its constant part, and their periods
BOLD, BOLD_SHARE = 7.0, 0.3  # this share of the guessed scenarios moves the price so many times as far
LADDER = 1.1  # in large trades: the most that a guessed story buys or sells, over the day
NEARER = 0.4  # the stories spread the volumes already, so their variations need not
NEAR_APART = 0.2  # where little is saved, congestion outside sets prices little apart
TOLD_FALL = 0.1  # a market is this much deeper where its price is known and its volume is not
CLOSING = 0.5  # each refinement looks this much closer than the last
EXTREME_PRICE = 10.0  # in top prices


class Kind(NamedTuple):
    """Of story. Each pair is the least and the greatest size."""

    name: str
    story_sizes: tuple[float, float]
    variation_sizes: tuple[float, float]


GUESSED = Kind("guessed", (0.1, 2.0), (0.1, 3.0))
NEAR = Kind("near the base point, where a small saving lies", (0.0, 0.0), (0.08, 2.0))
TOLD = Kind("around prices that a coordinator set", (0.02, 0.3), (0.02, 1.0))
CONTRACTS = Kind("keeping the contracts", (0.05, 0.3), (0.02, 1.0))
EXTREME = Kind("an emergency, at any price", (1.0, 1.0), (1.0, 1.0))


@dataclass(frozen=True)
class Story:
    kind: Kind
    shock: Floats  # slots × the entries that `Beliefs` draws
    memory: float  # how far the outside's price follows the region's own
    depth: float  # from a market that takes anything at its price, 0, to one that insists on its volume, 1
    told: Floats | None = None  # slots × scaled coordinates: the prices of a story that was `TOLD`


def stratified(count: int, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    """A Latin hypercube in the open unit cube: each entry of `shape` meets each of `count` strata once."""
    strata = random.random((count, *shape)).argsort(axis=0)
    return (strata + random.uniform(0.01, 0.99, strata.shape)) / count


def _typical_price_per_mwh(model: RegionModel, base: BasePoint) -> float:
    """What the energy that the region pays for costs, unless it pays for next to none."""
    control_mw = base.operation.dispatch.control_mw
    marginal = model.costs.marginal_per_mwh(control_mw)[:, model.inner]
    used_mw = np.maximum(control_mw[:, model.inner], 0.0) * (model.supply_sign > 0)
    used_mw *= (marginal > 0) & (marginal <= model.high_price_per_mwh)
    mean = float((used_mw * marginal).sum() / max(used_mw.sum(), TOLERANCE_MW))
    return max(mean, model.high_price_per_mwh / 6)


class Beliefs:
    def __init__(self, model: RegionModel, base: BasePoint) -> None:
        boundary, reference = model.boundary, model.interconnection.reference
        self.mirror = mirror = Mirror.of(model)
        self.point = base.point * boundary.scale
        self.is_refining, self._has_reference = base.price is not None, reference is not None
        self.told = [p / boundary.scale for p in (base.past_prices if base.price is None else [base.price])]
        # Only a schedule of the whole system says what the loop flows are.
        self.knows_flows = self.is_refining or base.is_reference(model)
        self._hours = np.arange(model.slots) * model.slot_hours
        self._typical, self._high = _typical_price_per_mwh(model, base), model.high_price_per_mwh
        self._top = top_price_per_mwh(model)
        self._own = np.clip(base.shadow_prices.own_price_per_mwh, -self._top, self._top)
        self._closing = CLOSING ** (base.exchange - 1) if self.is_refining else 1.0
        widths = {
            "volume": len(mirror.area_reach_mw),
            "level": 1,
            "neighbour": mirror.neighbour.max() + 1,
            "tie": len(boundary.ties),
            "loop": len(mirror.ac),
            "rest": 1,
            "dear": 1,
        }
        ends = np.cumsum(list(widths.values()))
        self._parts = {name: slice(end - widths[name], end) for name, end in zip(widths, ends, strict=True)}
        self._width = int(ends[-1])

    def stories(
        self, kind: Kind, count: int, random: np.random.Generator, unrest: float = 1.0, is_fine: bool = False
    ) -> list[Story]:
        """A guessed story strays from its volume in proportion to that volume, times `unrest`.

        A fine ladder has more small volumes, whose markets are deep and follow the region's own price.
        """
        if not count:
            return []
        normal = ndtri(stratified(count, (1 + 2 * len(DRIFT_HOURS), self._width), random))
        turn = 2 * np.pi * self._hours[:, None] / DRIFT_HOURS
        waves = DRIFT / np.sqrt(len(DRIFT_HOURS)) * np.hstack([np.cos(turn), np.sin(turn)])
        shock = np.column_stack([np.ones(len(turn)), waves]) @ normal / np.hypot(1.0, DRIFT)
        shock *= self._sizes(kind, kind.story_sizes, stratified(count, (4,), random), 0.5)[:, None]
        memory, depth = stratified(count, (2,), random).T
        if kind == GUESSED:  # so few stories must not leave it to chance which volumes they reach
            volume, rungs = shock[..., self._parts["volume"]], np.linspace(-1.0, 1.0, count) * (count > 1)
            rungs = np.tile(
                self._closing * LADDER * np.sign(rungs) * np.abs(rungs) ** (2.2 if is_fine else 1.5),
                (volume.shape[2], 1),
            )
            rungs = random.permuted(rungs, axis=1).T[:, None]
            shock *= np.minimum(unrest * (np.abs(rungs).max(axis=2, keepdims=True) + 0.1), 1.0)
            volume += rungs / VOLUME - volume.mean(axis=1, keepdims=True)
            far = np.abs(rungs).max(axis=(1, 2)) / LADDER
            depth, memory = (
                (0.2 + 0.8 * far, 1 - far * (1 - memory)) if is_fine else (0.5 + depth / 2, memory)
            )
        if kind == EXTREME:  # all day, one wants all that it can get, and the next all that it can shed
            shock[..., self._parts["level"]] = (-1.0) ** np.arange(count)[:, None, None]
        told = [self.told[number % len(self.told)] if kind == TOLD else None for number in range(count)]
        return [Story(kind, *each) for each in zip(shock, memory, depth, told, strict=True)]

    def base_stories(self) -> list[Story]:
        """That nothing changes."""
        kinds = [TOLD, TOLD, NEAR] if self.is_refining else [NEAR] if self.knows_flows else [NEAR, CONTRACTS]
        still, told = np.zeros((len(self._hours), self._width)), self.told[0] if self.is_refining else None
        return [Story(kind, still, 1.0, 1.0, told if kind == TOLD else None) for kind in kinds]

    def _sizes(self, kind: Kind, between: tuple[float, float], drawn: Floats, aside: float = 1.0) -> Floats:
        """Of each entry of a shock, in place of the last axis of `drawn`, which holds four fractions."""
        (least, most), (size, congested, stirred, bold) = between, np.moveaxis(drawn[..., None], -2, 0)
        size = self._closing * most * (least / most) ** (size**2)
        sizes = np.repeat(size, self._width, axis=-1)
        sizes[..., self._parts["level"]] *= np.where(bold < BOLD_SHARE * (kind == GUESSED), BOLD, 1.0)
        # Congestion outside and loop flows grow more slowly than the trade, and there may be next to none.
        slower = np.minimum(size, np.sqrt(size))
        for name in ("neighbour", "tie"):
            sizes[..., self._parts[name]] = aside * slower * 2.5 * congested**2
        if kind == TOLD and not self.is_refining:  # prices say nothing of the flows
            slower, sizes[..., self._parts["volume"]] = 1.0, 1.0
        unseen = UNSEEN_LOOP * (not self.knows_flows)
        sizes[..., self._parts["loop"]] = aside * np.hypot(slower, unseen) * 2 ** (2 * stirred - 1)
        sizes[..., self._parts["rest"]] = sizes[..., self._parts["dear"]] = aside
        return sizes

    def unshaken(self, stories: Sequence[Story], slots: Indices) -> Guesses:
        """One scenario for each story."""
        return Guesses.joined(
            [self._guesses(each, slots, each.shock[None, slots], each.memory, each.depth) for each in stories]
        )

    def varied(self, story: Story, count: int, random: np.random.Generator) -> Guesses:
        slots = np.arange(len(self._hours))
        drawn = stratified(count, (len(slots), 6), random)
        shock = ndtri(stratified(count, (len(slots), self._width), random))
        shock *= self._sizes(story.kind, story.kind.variation_sizes, drawn[..., :4])
        shock[..., self._parts["volume"]] *= NEARER if story.kind in (GUESSED, NEAR) else 1.0
        # In the order of their volumes, each scenario takes the solver few steps from the last.
        shock = np.take_along_axis(shock, shock[:, :, :1].argsort(axis=0), axis=0)
        memory = np.where(drawn[..., 4] < 0.5, story.memory, 2 * drawn[..., 4] - 1)
        depth = drawn[..., 5]
        if story.kind == NEAR:  # a market that takes anything at its price finds the supply curve's kinks
            memory, depth = 0.75 + drawn[..., 4] / 4, 1.5 * depth - 0.5
            shock[..., self._parts["neighbour"]] *= NEAR_APART
            shock[..., self._parts["tie"]] *= NEAR_APART
        guesses = self._guesses(story, slots, story.shock[slots] + shock, memory, depth)
        if story.kind != EXTREME:
            return guesses
        direction = random.normal(size=guesses.price.shape)
        return replace(guesses, price=guesses.price / 2 + EXTREME_PRICE * self._top * direction)

    def _guesses(
        self, story: Story, slots: Indices, shock: Floats, memory: Floats | float, depth: Floats | float
    ) -> Guesses:
        mirror, point, ties = self.mirror, self.point[slots], len(self.mirror.area)
        volume, level, neighbour, tie, loop, rest, dear = (shock[..., part] for part in self._parts.values())
        price = np.zeros((*shock.shape[:2], point.shape[1]))
        # The neighbours' costs are now and then of another order than the region's own.
        typical = self._typical * (self._top / self._typical) ** (ndtr(dear) ** 8)
        fall = 0.1 * typical[..., 0] * max(30.0, 10 * self._high / self._typical) ** depth
        if story.told is not None:
            usual = story.told[slots, :ties].mean(axis=1, keepdims=True)
            price += story.told[slots]
            price[..., :ties] += np.maximum(np.abs(usual), 0.7 * self._typical) * LEVEL * level
            fall = fall * (self._closing if self.is_refining else TOLD_FALL)
        else:
            memory = 1.0 if story.kind == CONTRACTS else memory
            usual = memory * self._own[slots] + (1 - memory) * (self._own.mean() + typical[..., 0]) / 2
            price[..., :ties] = usual = usual[..., None] * np.exp(np.clip(LEVEL * level, -3.0, 3.0))
        apart = np.expm1(BY_NEIGHBOUR * neighbour.clip(-5.0, 5.0))[..., mirror.neighbour]
        apart += BY_TIE * tie @ mirror.price_field
        # Where energy is nearly free, congestion outside still sets prices apart.
        price[..., :ties] += np.maximum(np.abs(usual), 0.7 * typical) * apart
        if story.kind == EXTREME:
            price[..., :ties], fall = EXTREME_PRICE * self._top * story.shock[0, self._parts["level"]], 0.0

        at_rest = point @ mirror.rows.T
        if not (self.knows_flows or self._has_reference):
            # The outside's own angles lie between being level, and being like the region's.
            at_rest = at_rest * np.clip(0.5 + 0.3 * rest, -0.25, 1.25)
        return Guesses(
            price,
            point[:, :ties] @ mirror.members.T + VOLUME * mirror.area_reach_mw * volume,
            np.broadcast_to(fall, shock.shape[:2]),
            at_rest - LOOP * loop @ mirror.stirred.T,
            np.full(len(shock), story.kind != EXTREME),
            np.full(len(shock), story.kind == CONTRACTS),
        )
