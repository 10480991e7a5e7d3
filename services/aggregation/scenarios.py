"""What a region expects of the outside, from its own data, the interconnection and prices that it was told.

A scenario is one guess at the whole day: a price, how much each area buys, congestion that sets the ties'
prices apart, and loop flows, all of which drift. Nobody knows whether a little or a lot will be traded, so
scenarios come in all sizes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.equivalent import Scenarios
from tieline.services.model.equivalent import Equivalent, top_price_per_mwh
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.tolerances import TOLERANCE_MW

# The standard deviations in a scenario of size one. Volumes vary far more than prices: guessed volumes
# spread evenly over what the ties can carry, while most guessed prices would only fill them.
LEVEL = 0.15  # of the logarithm of the price
BY_NEIGHBOUR, BY_TIE = 0.35, 0.2  # of the price
VOLUME, LOOP = 0.7, 0.25  # of a large trade, and of a large flow
UNSEEN_LOOP = 1.2  # the size of the loop flows of which no schedule tells
DRIFT, DRIFT_HOURS = (
    0.7,
    (36.0, 20.0, 11.0),
)  # a scenario's waves against its constant part, and their periods
BOLD, BOLD_SHARE = 7.0, 0.3  # this share of the guessed scenarios moves the price so many times as far
NEAR_APART = 0.2  # where little is saved, congestion outside sets prices little apart
TOLD_FALL = 0.1  # a market is this much deeper where its price is known and its volume is not
CLOSING = 0.5  # each refinement looks this much closer than the last
# One ellipsoid must lie near the faces on which small trades are, and be wide in the loop flows.
CAUTION, STIRRING = 0.65, 2.8
EXTREME_PRICE = 10.0  # in top prices


class Kind(NamedTuple):
    """Of scenario."""

    name: str
    sizes: tuple[float, float]  # the least and the greatest


GUESSED = Kind("guessed", (0.1, 2.0))
NEAR = Kind("near the base point, where a small saving lies", (0.03, 1.0))
TOLD = Kind("around prices that a coordinator set", (0.02, 1.0))
CONTRACTS = Kind("keeping the contracts", (0.02, 1.0))
EXTREME = Kind("an emergency, at any price", (1.0, 1.0))


def typical_price_per_mwh(model: RegionModel, base: BasePoint) -> float:
    """What the energy that the region pays for costs, unless it pays for next to none."""
    control_mw = base.operation.dispatch.control_mw
    marginal = model.costs.marginal_per_mwh(control_mw)[:, model.inner]
    used_mw = np.maximum(control_mw[:, model.inner], 0.0) * (model.supply_sign > 0)
    used_mw *= (marginal > 0) & (marginal <= model.high_price_per_mwh)
    mean = float((used_mw * marginal).sum() / max(used_mw.sum(), TOLERANCE_MW))
    return max(mean, model.high_price_per_mwh / 6)


class ScenarioGenerator:
    def __init__(self, model: RegionModel, base: BasePoint, seed: int, is_bold: bool) -> None:
        """`is_bold` is for a template that loses nothing by reaching far."""
        boundary, reference = model.boundary, model.interconnection.reference
        self.outside = outside = Equivalent.of(model)
        self._point, self._random = base.point * boundary.scale, np.random.default_rng([seed, base.exchange])
        self._is_refining, self._has_reference = base.price is not None, reference is not None
        self._told = [p / boundary.scale for p in (base.past_prices if base.price is None else [base.price])]
        # Only a schedule of the whole system says what the loop flows are.
        self._knows_flows = self._is_refining or base.is_reference(model)
        self._hours = np.arange(model.slots) * model.slot_hours
        self._typical, self._high = typical_price_per_mwh(model, base), model.high_price_per_mwh
        self._top = top_price_per_mwh(model)
        self._own = np.clip(base.shadow_prices.own_price_per_mwh, -self._top, self._top)
        self._boldness, self._stirring = (1.0, 1.0) if is_bold else (CAUTION, STIRRING)
        self._closing = CLOSING ** (base.exchange - 1) if self._is_refining else 1.0
        widths = {
            "volume": len(outside.area_reach_mw),
            "level": 1,
            "neighbour": outside.neighbour.max() + 1,
            "tie": len(boundary.ties),
            "loop": len(outside.ac),
            "rest": 1,
            "dear": 1,
        }
        ends = np.cumsum(list(widths.values()))
        self._parts = {name: slice(end - widths[name], end) for name, end in zip(widths, ends, strict=True)}
        self._width = int(ends[-1])

    def likely(self, count: int, contracts: float = 0.4) -> Scenarios:
        """Where the loop flows are unknown, some keep the contracts: so many for each of the others."""
        shares = {
            NEAR: 0.25,
            CONTRACTS: 0.0 if self._knows_flows else contracts,
            TOLD: 0.5 if self._told else 0.0,
            GUESSED: 0.25 if self._told else 0.75,
        }
        ends = np.round(count * np.cumsum(list(shares.values())) / sum(shares.values())).astype(int)
        counts = np.diff(ends, prepend=0).tolist()
        return Scenarios.joined([self.draw(kind, n) for kind, n in zip(shares, counts, strict=True) if n])

    def draw(self, kind: Kind, count: int) -> Scenarios:
        normal = ndtri(self._fractions(count, 1 + 2 * len(DRIFT_HOURS), self._width))
        turn = 2 * np.pi * self._hours[:, None] / DRIFT_HOURS
        waves = DRIFT / np.sqrt(len(DRIFT_HOURS)) * np.hstack([np.cos(turn), np.sin(turn)])
        shock = np.column_stack([np.ones(len(turn)), waves]) @ normal / np.hypot(1.0, DRIFT)
        drawn = self._fractions(count, 6)
        shock *= self._sizes(kind, drawn[:, :4])[:, None]
        # In the order of their volumes, each scenario takes the solver few steps from the last.
        shock, memory, depth = shock[shock[:, :, 0].mean(axis=1).argsort()], drawn[:, 4:5], drawn[:, 5:]
        if kind == NEAR:  # a market that takes anything at its price finds the supply curve's kinks
            memory, depth = 0.75 + memory / 4, 1.5 * depth - 0.5
            shock[..., self._parts["neighbour"]] *= NEAR_APART
            shock[..., self._parts["tie"]] *= NEAR_APART
        scenarios = self._scenarios(kind, shock, 1.0 if kind == CONTRACTS else memory, depth)
        if kind != EXTREME:
            return scenarios
        # All day, the first wants all that it can get, and the next all that it can shed.
        direction = self._random.normal(size=scenarios.price.shape[::2]) * (np.arange(count) > 1)[:, None]
        direction[:, : len(self.outside.area)] += (-1.0) ** np.arange(count)[:, None] / 2
        price = np.broadcast_to(EXTREME_PRICE * self._top * direction[:, None], scenarios.price.shape)
        return replace(scenarios, price=price, fall_per_mwh=0 * scenarios.fall_per_mwh)

    def _fractions(self, count: int, *shape: int) -> Floats:
        drawn = qmc.LatinHypercube(int(np.prod(shape)), seed=self._random).random(count)
        return drawn.reshape(count, *shape).clip(1e-4, 1 - 1e-4)

    def _sizes(self, kind: Kind, drawn: Floats) -> Floats:
        """Of each entry of each scenario's shock, from four fractions for each."""
        (least, most), (size, congested, stirred, bold) = kind.sizes, drawn.T[..., None]
        size = self._boldness * self._closing * most * (least / most) ** (size**2)
        sizes = np.repeat(size, self._width, axis=-1)
        sizes[:, self._parts["level"]] *= np.where(bold < BOLD_SHARE * (kind == GUESSED), BOLD, 1.0)
        # Congestion outside and loop flows grow more slowly than the trade, and there may be next to none.
        slower = np.minimum(size, np.sqrt(size))
        for name in ("neighbour", "tie"):
            sizes[:, self._parts[name]] = slower * 2.5 * congested**2
        if kind == TOLD and not self._is_refining:  # prices say nothing of the flows
            slower, sizes[:, self._parts["volume"]] = 1.0, 1.0
        unseen = UNSEEN_LOOP * (not self._knows_flows)
        sizes[:, self._parts["loop"]] = np.hypot(
            slower * (1.0 if self._is_refining else self._stirring), unseen
        ) * 2 ** (3 * stirred - 2)
        sizes[:, self._parts["rest"]] = sizes[:, self._parts["dear"]] = 1.0
        return sizes

    def _scenarios(self, kind: Kind, shock: Floats, memory: Floats | float, depth: Floats) -> Scenarios:
        """`memory` is how far the outside's price follows the region's own.

        `depth` runs from a market that takes anything at its price, 0, to one that insists on its volume, 1.
        """
        outside, point, ties = self.outside, self._point, len(self.outside.area)
        volume, level, neighbour, tie, loop, rest, dear = (shock[..., part] for part in self._parts.values())
        price = np.zeros((*shock.shape[:2], point.shape[1]))
        # The neighbours' costs are now and then of another order than the region's own.
        typical = self._typical * (self._top / self._typical) ** (ndtr(dear) ** 8)
        fall = 0.1 * typical[..., 0] * max(30.0, 10 * self._high / self._typical) ** depth
        if kind == TOLD:
            price += [self._told[number % len(self._told)] for number in range(len(shock))]
            usual = price[..., :ties].mean(axis=2, keepdims=True)
            price[..., :ties] += np.maximum(np.abs(usual), 0.7 * self._typical) * LEVEL * level
            fall = fall * (self._closing if self._is_refining else TOLD_FALL)
        else:
            usual = memory * self._own + (1 - memory) * (self._own.mean() + typical[..., 0]) / 2
            price[..., :ties] = usual = usual[..., None] * np.exp(np.clip(LEVEL * level, -3.0, 3.0))
        apart = np.expm1(BY_NEIGHBOUR * neighbour.clip(-5.0, 5.0))[..., outside.neighbour]
        apart += BY_TIE * tie @ outside.price_field
        # Where energy is nearly free, congestion outside still sets prices apart.
        price[..., :ties] += np.maximum(np.abs(usual), 0.7 * typical) * apart

        at_rest = point @ outside.rows.T
        if not (self._knows_flows or self._has_reference):
            # The outside's own angles lie between being level, and being like the region's.
            at_rest = at_rest * np.clip(0.5 + 0.3 * rest, -0.25, 1.25)
        return Scenarios(
            price,
            point[:, :ties] @ outside.members.T + VOLUME * outside.area_reach_mw * volume,
            np.broadcast_to(fall, shock.shape[:2]),
            at_rest - LOOP * loop @ outside.stirred.T,
            np.full(len(shock), kind != EXTREME),
            np.full(len(shock), kind == CONTRACTS),
        )
