"""Made-up outsides against which a region dispatches itself, to learn where it is likely to operate.

They are drawn from the region's own prices and the public interconnection, and from nothing else.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from tieline.services.aggregation.anchor import Anchor
from tieline.services.model.dispatch import DispatchBlock
from tieline.services.model.pull import Pull
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats


class Worlds(Protocol):
    def attach(self, block: DispatchBlock) -> "Outside": ...


class Outside(Protocol):
    def enter(self, world: int) -> None:
        """Sets the block's program to one world."""


def worlds_for(model: RegionModel, anchor: Anchor, count: int, seed: int, bold: bool) -> Worlds:
    random = np.random.default_rng([seed, anchor.exchange])
    if anchor.price is None:
        return GuessedWorlds.draw(model, anchor, count, random, bold)
    return NearbyWorlds.draw(model, anchor, anchor.price, count, random)


def _stratified(count: int, width: int, random: np.random.Generator) -> Floats:
    """A Latin hypercube in the open unit cube: each column meets each of `count` strata once."""
    strata = random.permuted(np.tile(np.arange(count), (width, 1)), axis=1).T
    return (strata + random.uniform(0.01, 0.99, strata.shape)) / count


def trade_reach_mw(model: RegionModel) -> Floats:
    """For each tie, the size of a large flow: its capacity, unless that is more than the region could use."""
    boundary = model.boundary
    flexible_mw = max(float((model.high_mw - model.low_mw)[:, model.units].sum(axis=1).mean()), 1.0)
    return np.clip((boundary.max_export_mw - boundary.min_export_mw) / 2, 1e-3, flexible_mw / 2)


def typical_price_per_mwh(model: RegionModel, anchor: Anchor) -> float:
    """A scale for prices that survives hours, and whole days, of free surplus."""
    range_mw = (model.high_mw - model.low_mw)[:, model.units].mean(axis=0)
    middle_mw = (model.high_mw[:, model.units] + model.low_mw[:, model.units]).mean(axis=0) / 2
    marginal = model.unit_cost_per_hour(middle_mw + 0.5) - model.unit_cost_per_hour(middle_mw - 0.5)
    fleet = float(np.abs(marginal) @ range_mw / max(range_mw.sum(), 1e-9))
    return max(float(np.mean(anchor.margins.own_price_per_mwh)), fleet / 2, model.dearest_per_mwh / 100)


@dataclass(frozen=True)
class GuessedWorlds:
    """Each neighbour pays a price that falls as it buys more, and the far ends of its AC ties give softly:

    Δθ_terminal + θ_island − θ_neighbour = softness · x_tie · (Δp − loop flow), in changes from the anchor.
    """

    anchor_point: Floats
    members: Floats  # neighbours × ties
    reach_mw: Floats  # for each neighbour, a large trade
    typical_per_mwh: float
    price_per_mwh: (
        Floats  # worlds × slots × ties, when the neighbour buys `volume_mw` more than at the anchor
    )
    volume_mw: Floats  # worlds × neighbours
    steepness: Floats  # worlds: the fall of the price over a large trade, in typical prices
    softness: Floats  # worlds × ties
    loop_mw: Floats  # worlds × ties

    @classmethod
    def draw(
        cls, model: RegionModel, anchor: Anchor, count: int, random: np.random.Generator, bold: bool
    ) -> "GuessedWorlds":
        ties = model.boundary.ties
        names, neighbour = np.unique([tie.neighbour_of(model.data.id) for tie in ties], return_inverse=True)
        members = (neighbour == np.arange(len(names))[:, None]).astype(float)
        uniform = _stratified(count, 5 + 2 * len(names), random)
        size, memory, level, thirst, depth = uniform[:, :5].T[:, :, None]
        by_neighbour, own_thirst = np.split(ndtri(uniform[:, 5:]), 2, axis=1)
        # Nobody knows whether a little or a lot will be traded, so the worlds come in all sizes.
        size = 3.0 * 0.04 ** (size**2) if bold else 1.3 * 0.05**size

        own, typical = anchor.margins.own_price_per_mwh, typical_price_per_mwh(model, anchor)
        base = (memory * own + (1 - memory) * (own.mean() + typical) / 2) * np.exp(0.6 * size * ndtri(level))
        apart = size * (0.35 * by_neighbour[:, neighbour] + 0.17 * random.normal(size=(count, len(ties))))
        # Where energy is nearly free, congestion outside still sets prices apart.
        spread = np.maximum(np.abs(base), 0.3 * typical)
        price = base[:, :, None] + spread[:, :, None] * np.expm1(apart)[:, None]

        tie_reach_mw = trade_reach_mw(model)
        flexible_mw = float((model.high_mw - model.low_mw)[:, model.units].sum(axis=1).mean())
        reach_mw = (
            members @ tie_reach_mw * min(1.0, max(flexible_mw, 1.0) / 2 / tie_reach_mw.sum(initial=1e-3))
        )
        volume_mw = 0.7 * size * reach_mw * (ndtri(thirst) + 0.7 * own_thirst)
        steepness = 0.1 * 30**depth
        softness = 30 ** random.random(apart.shape)
        loop_mw = 0.35 * size * tie_reach_mw * random.normal(size=apart.shape)
        return cls(anchor.point, members, reach_mw, typical, price, volume_mw, steepness, softness, loop_mw)

    def attach(self, block: DispatchBlock) -> Outside:
        return _GuessedOutside(self, block)


class _GuessedOutside:
    def __init__(self, worlds: GuessedWorlds, block: DispatchBlock) -> None:
        self._worlds, self._block = worlds, block
        program, model, boundary = block.program, block.model, block.model.boundary
        self._ac = np.flatnonzero([tie.kind == "ac" for tie in boundary.ties])
        ties, steps = [boundary.ties[j] for j in self._ac], len(block.slots)
        mw_per_rad = boundary.scale[-1] if boundary.angles else 1e3
        self._reactance = mw_per_rad / np.abs([tie.susceptance_mw_per_rad for tie in ties])

        # Which of the scaled coordinates is the angle of each tie's terminal; an origin has none.
        self._terminal = np.zeros((len(ties), boundary.size))
        for column, (bus, _) in enumerate(boundary.angles, len(boundary.ties)):
            self._terminal[:, column] = [tie.bus_in(model.data.id) == bus for tie in ties]
        _, island = np.unique(model.network.island[model.tie_bus[self._ac]], return_inverse=True)
        _, neighbour = np.unique([tie.neighbour_of(model.data.id) for tie in ties], return_inverse=True)
        free_angle = program.add_columns((2, steps, len(ties)))
        # A world that asks the impossible is met as nearly as can be.
        miss = program.add_columns(
            (steps * len(ties), 2),
            0.0,
            np.inf,
            worlds.typical_per_mwh / np.tile(self._reactance, steps)[:, None],
        )
        self._flow = block.export[:, self._ac]
        self._rows = program.add_rows(
            self._flow.size,
            [
                (np.tile(self._terminal, (steps, 1)), np.repeat(block.boundary, len(ties), axis=0)),
                (1.0, free_angle[0][:, island].reshape(-1, 1)),
                (-1.0, free_angle[1][:, neighbour].reshape(-1, 1)),
                (-1.0, self._flow.reshape(-1, 1)),
                ([1.0, -1.0], miss),
            ],
            0.0,
            0.0,
        ).reshape(self._flow.shape)
        # What each neighbour buys, as a part of a large trade.
        bought = program.add_columns((steps, len(worlds.members)))
        by_tie = np.tile(worlds.members, (steps, 1)), np.repeat(block.export, bought.shape[1], axis=0)
        program.add_rows(
            bought.size,
            [by_tie, (-np.tile(worlds.reach_mw, steps)[:, None], bought.reshape(-1, 1))],
            0.0,
            0.0,
        )
        self._market = Pull(program, bought, segments=5)

    def enter(self, world: int) -> None:
        worlds, block = self._worlds, self._block
        anchor = worlds.anchor_point[block.slots] * block.model.boundary.scale
        give = self._reactance * worlds.softness[world, self._ac]
        target = anchor @ self._terminal.T - give * (anchor[:, self._ac] + worlds.loop_mw[world, self._ac])
        block.program.set_cost(block.export, -worlds.price_per_mwh[world, block.slots])
        block.program.set_coefficients(self._rows, self._flow, -give)
        block.program.set_row_bounds(self._rows, target, target)
        bought_mw = anchor[:, : block.export.shape[1]] @ worlds.members.T + worlds.volume_mw[world]
        self._market.aim(bought_mw / worlds.reach_mw)
        self._market.shape_quadratic(
            worlds.steepness[world] * worlds.typical_per_mwh * worlds.reach_mw, 0.06, 1.5
        )


@dataclass(frozen=True)
class NearbyWorlds:
    """The coordinator's prices, shaken, with a pull toward its schedule that ranges from slight to firm."""

    target: Floats  # worlds × slots × scaled coordinates
    price: Floats  # likewise, per scaled coordinate
    stiffness: Floats  # worlds
    reach_mw: float

    @classmethod
    def draw(
        cls, model: RegionModel, anchor: Anchor, price: Floats, count: int, random: np.random.Generator
    ) -> "NearbyWorlds":
        boundary, typical = model.boundary, typical_price_per_mwh(model, anchor)
        reach_mw = float(trade_reach_mw(model).mean()) if boundary.ties else 1.0
        ties = len(boundary.ties)
        shake, step = _stratified(count, 2, random).T
        closing = 0.8 ** (anchor.exchange - 1)
        shake, step_mw = closing * 0.003**shake, closing * reach_mw * 0.01**step
        noise, move = random.normal(size=(2, count, 1, boundary.size)) * [[[[1.5]]], [[[1.0]]]]
        noise[:, :, :ties] += random.normal(size=(count, 1, 1))
        noise[: count // 10] = move[: count // 10] = 0.0  # some take the prices as they are
        return cls(
            anchor.point * boundary.scale + move * step_mw[:, None, None],
            price / boundary.scale + typical * shake[:, None, None] * noise,
            typical * shake / step_mw,
            reach_mw,
        )

    def attach(self, block: DispatchBlock) -> Outside:
        return _NearbyOutside(self, block)


class _NearbyOutside:
    def __init__(self, worlds: NearbyWorlds, block: DispatchBlock) -> None:
        self._worlds, self._block = worlds, block
        self._pull = Pull(block.program, block.boundary, segments=6)

    def enter(self, world: int) -> None:
        worlds, block = self._worlds, self._block
        block.program.set_cost(block.boundary, -worlds.price[world, block.slots])
        self._pull.aim(worlds.target[world, block.slots])
        self._pull.shape_quadratic(worlds.stiffness[world], worlds.reach_mw / 500, 2 * worlds.reach_mw)
