"""Made-up outsides against which a region dispatches itself, to learn where it is likely to operate.

They are drawn from the region's own prices and the public interconnection, and from nothing else.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.model.contracts import ContractPull
from tieline.services.model.dispatch import DispatchBlock
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.solvers.distance import DistancePenalty

INSISTING = 5.0  # in high prices: a base must bear its loop flows even where that takes a dear redispatch


class Scenarios(Protocol):
    def attach(self, block: DispatchBlock) -> "Outside": ...


class Outside(Protocol):
    def enter(self, scenario: int) -> None:
        """Sets the block's program to one scenario."""


def scenarios_for(model: RegionModel, base: BasePoint, count: int, seed: int, bold: bool) -> Scenarios:
    random = np.random.default_rng([seed, base.exchange])
    if base.price is None:
        return GuessedScenarios.draw(model, base, count, random, bold)
    return NearbyScenarios.draw(model, base, base.price, count, random)


def _stratified(count: int, width: int, random: np.random.Generator) -> Floats:
    """A Latin hypercube in the open unit cube: each column meets each of `count` strata once."""
    strata = random.permuted(np.tile(np.arange(count), (width, 1)), axis=1).T
    return (strata + random.uniform(0.01, 0.99, strata.shape)) / count


def trade_reach_mw(model: RegionModel) -> Floats:
    """For each tie, the size of a large flow: its capacity, unless that is more than the region could use."""
    boundary = model.boundary
    return np.clip((boundary.max_export_mw - boundary.min_export_mw) / 2, 1e-3, model.flexible_mw / 2)


def typical_price_per_mwh(model: RegionModel, base: BasePoint) -> float:
    """A scale for prices that survives hours, and whole days, of free surplus."""
    middle_mw = np.pad(np.mean(model.useful_mw, axis=0), [(0, 0), (0, len(model.boundary.ties))])
    marginal = (model.costs.per_hour(middle_mw + 0.5) - model.costs.per_hour(middle_mw - 0.5))[:, model.inner]
    fleet = float(np.sum(np.abs(marginal) * model.flexibility_mw) / (model.slots * model.flexible_mw))
    return max(
        float(np.mean(base.shadow_prices.own_price_per_mwh)), fleet / 2, model.high_price_per_mwh / 100
    )


@dataclass(frozen=True)
class GuessedScenarios:
    """Each neighbour pays a price that falls as it buys more, and the far ends of its AC ties give softly:

    Δθ_terminal + θ_island − θ_neighbour = softness · x_tie · (Δp − loop flow), in changes from the anchor.
    """

    anchor_point: Floats
    members: Floats  # neighbours × ties
    reach_mw: Floats  # for each neighbour, a large trade
    typical_per_mwh: float
    price_per_mwh: (
        Floats  # scenarios × slots × ties, when the neighbour buys `volume_mw` more than at the anchor
    )
    volume_mw: Floats  # scenarios × neighbours
    steepness: Floats  # scenarios: the fall of the price over a large trade, in typical prices
    softness: Floats  # scenarios × ties
    loop_mw: Floats  # scenarios × ties

    @classmethod
    def draw(
        cls, model: RegionModel, base_point: BasePoint, count: int, random: np.random.Generator, bold: bool
    ) -> "GuessedScenarios":
        ties = model.boundary.ties
        names, neighbour = np.unique([tie.neighbour_of(model.data.id) for tie in ties], return_inverse=True)
        members = (neighbour == np.arange(len(names))[:, None]).astype(float)
        uniform = _stratified(count, 5 + 2 * len(names), random)
        size, memory, level, thirst, depth = uniform[:, :5].T[:, :, None]
        by_neighbour, own_thirst = np.split(ndtri(uniform[:, 5:]), 2, axis=1)
        # Nobody knows whether a little or a lot will be traded, so the scenarios come in all sizes.
        size = 3.0 * 0.04 ** (size**2) if bold else 1.3 * 0.05**size

        own, typical = base_point.shadow_prices.own_price_per_mwh, typical_price_per_mwh(model, base_point)
        base = (memory * own + (1 - memory) * (own.mean() + typical) / 2) * np.exp(0.6 * size * ndtri(level))
        apart = size * (0.35 * by_neighbour[:, neighbour] + 0.17 * random.normal(size=(count, len(ties))))
        # Where energy is nearly free, congestion outside still sets prices apart.
        spread = np.maximum(np.abs(base), 0.3 * typical)
        price = base[:, :, None] + spread[:, :, None] * np.expm1(apart)[:, None]

        tie_reach_mw = trade_reach_mw(model)
        reach_mw = members @ tie_reach_mw * min(1.0, model.flexible_mw / 2 / tie_reach_mw.sum(initial=1e-3))
        volume_mw = 0.7 * size * reach_mw * (ndtri(thirst) + 0.7 * own_thirst)
        steepness = 0.1 * 30**depth
        softness = 30 ** random.random(apart.shape)
        loop_mw = 0.35 * size * tie_reach_mw * random.normal(size=apart.shape)
        return cls(
            base_point.point, members, reach_mw, typical, price, volume_mw, steepness, softness, loop_mw
        )

    def attach(self, block: DispatchBlock) -> Outside:
        return _GuessedOutside(self, block)


class _GuessedOutside:
    def __init__(self, scenarios: GuessedScenarios, block: DispatchBlock, for_base: bool = False) -> None:
        """`for_base`, all neighbours share one angle, so that their flows pass through, and they insist."""
        self._scenarios, self._block = scenarios, block
        program, model, boundary = block.program, block.model, block.model.boundary
        self._ac = np.flatnonzero([tie.kind == "ac" for tie in boundary.ties])
        ties, steps = [boundary.ties[j] for j in self._ac], len(block.slots)
        mw_per_rad = boundary.scale[-1] if boundary.angles else 1e3
        self._reactance = mw_per_rad / np.abs([tie.susceptance_mw_per_rad for tie in ties])

        # Which of the scaled coordinates is the angle of each tie's terminal; an origin has none.
        self._terminal = np.zeros((len(ties), boundary.size))
        for column, (bus, _) in enumerate(boundary.angles, len(boundary.ties)):
            self._terminal[:, column] = [tie.bus_in(model.data.id) == bus for tie in ties]
        _, island = np.unique(
            model.topology.whole_network.island[model.topology.tie_bus[self._ac]], return_inverse=True
        )
        _, neighbour = np.unique([tie.neighbour_of(model.data.id) for tie in ties], return_inverse=True)
        free_angle = program.add_columns((2, steps, len(ties)))
        # A scenario that asks the impossible is met as nearly as can be. A tie that is out asks nothing.
        miss_price = INSISTING * model.high_price_per_mwh if for_base else scenarios.typical_per_mwh
        closed = boundary.in_service[np.ix_(block.slots, self._ac)]
        miss = program.add_columns(
            (steps * len(ties), 2),
            0.0,
            np.inf,
            (miss_price / self._reactance * closed).reshape(-1, 1),
        )
        self._flow = block.export[:, self._ac]
        self._rows = program.add_rows(
            self._flow.size,
            [
                (np.tile(self._terminal, (steps, 1)), np.repeat(block.boundary, len(ties), axis=0)),
                (1.0, free_angle[0][:, island].reshape(-1, 1)),
                (-1.0, free_angle[1][:, neighbour * (not for_base)].reshape(-1, 1)),
                (-1.0, self._flow.reshape(-1, 1)),
                ([1.0, -1.0], miss),
            ],
            0.0,
            0.0,
        ).reshape(self._flow.shape)
        # What each neighbour buys, as a part of a large trade.
        bought = program.add_columns((steps, len(scenarios.members)))
        by_tie = np.tile(scenarios.members, (steps, 1)), np.repeat(block.export, bought.shape[1], axis=0)
        program.add_rows(
            bought.size,
            [by_tie, (-np.tile(scenarios.reach_mw, steps)[:, None], bought.reshape(-1, 1))],
            0.0,
            0.0,
        )
        self._market = DistancePenalty(program, bought, segments=5)

    def enter(self, scenario: int) -> None:
        scenarios, block = self._scenarios, self._block
        anchor = scenarios.anchor_point[block.slots] * block.model.boundary.scale
        give = self._reactance * scenarios.softness[scenario, self._ac]
        target = anchor @ self._terminal.T - give * (
            anchor[:, self._ac] + scenarios.loop_mw[scenario, self._ac]
        )
        block.program.set_cost(block.export, -scenarios.price_per_mwh[scenario, block.slots])
        block.program.set_coefficients(self._rows, self._flow, -give)
        block.program.set_row_bounds(self._rows, target, target)
        bought_mw = anchor[:, : block.export.shape[1]] @ scenarios.members.T + scenarios.volume_mw[scenario]
        self._market.aim(bought_mw / scenarios.reach_mw)
        self._market.shape_quadratic(
            scenarios.steepness[scenario] * scenarios.typical_per_mwh * scenarios.reach_mw, 0.06, 1.5
        )


@dataclass(frozen=True)
class ContractScenarios:
    """Guessed scenarios in which the region keeps its contracts, so that only the loop flows differ."""

    guessed: GuessedScenarios

    def attach(self, block: DispatchBlock) -> Outside:
        ContractPull(block).hold(self.guessed.anchor_point[block.slots])
        return _GuessedOutside(self.guessed, block, for_base=True)


@dataclass(frozen=True)
class NearbyScenarios:
    """The coordinator's prices, shaken, with a pull toward its schedule that ranges from slight to firm."""

    target: Floats  # scenarios × slots × scaled coordinates
    price: Floats  # likewise, per scaled coordinate
    stiffness: Floats  # scenarios
    reach_mw: float

    @classmethod
    def draw(
        cls, model: RegionModel, base: BasePoint, price: Floats, count: int, random: np.random.Generator
    ) -> "NearbyScenarios":
        boundary, typical = model.boundary, typical_price_per_mwh(model, base)
        reach_mw = float(trade_reach_mw(model).mean()) if boundary.ties else 1.0
        ties = len(boundary.ties)
        shake, step = _stratified(count, 2, random).T
        closing = 0.8 ** (base.exchange - 1)
        shake, step_mw = closing * 0.003**shake, closing * reach_mw * 0.01**step
        noise, move = random.normal(size=(2, count, 1, boundary.size)) * [[[[1.5]]], [[[1.0]]]]
        noise[:, :, :ties] += random.normal(size=(count, 1, 1))
        noise[: count // 10] = move[: count // 10] = 0.0  # some take the prices as they are
        return cls(
            base.point * boundary.scale + move * step_mw[:, None, None],
            price / boundary.scale + typical * shake[:, None, None] * noise,
            typical * shake / step_mw,
            reach_mw,
        )

    def attach(self, block: DispatchBlock) -> Outside:
        return _NearbyOutside(self, block)


class _NearbyOutside:
    def __init__(self, scenarios: NearbyScenarios, block: DispatchBlock) -> None:
        self._scenarios, self._block = scenarios, block
        self._pull = DistancePenalty(block.program, block.boundary, segments=6)

    def enter(self, scenario: int) -> None:
        scenarios, block = self._scenarios, self._block
        block.program.set_cost(block.boundary, -scenarios.price[scenario, block.slots])
        self._pull.aim(scenarios.target[scenario, block.slots])
        self._pull.shape_quadratic(
            scenarios.stiffness[scenario], scenarios.reach_mw / 500, 2 * scenarios.reach_mw
        )
