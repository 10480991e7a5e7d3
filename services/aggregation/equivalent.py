"""An external equivalent: a guess at the rest of the system, against which a region dispatches itself.

Nothing is known of the neighbours' grids, so they are taken to be as stiff as the region's own: a mirror
image of its impedances between the terminals lies behind the ties. Neighbours that AC ties join without
the region form one area, with one angle and one market.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from tieline.services.model.contracts import contract_rows
from tieline.services.model.dispatch import DispatchBlock
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.solvers.linear import Term

# In top prices a MW: a scenario that asks the impossible is met as nearly as can be.
MISSED_FLOW_PRICE, MISSED_CONTRACT_PRICE = 2.0, 50.0
TOP_PRICE = 30.0  # in high prices
LARGEST_TRANSIT_MW = 1_000.0  # a greater capacity is often a placeholder


def top_price_per_mwh(model: RegionModel) -> float:
    """Enough to call on every control, unless that is so dear that it would only trouble the solvers."""
    return min(model.dearest_per_mwh, TOP_PRICE * model.high_price_per_mwh)


def trade_reach_mw(model: RegionModel) -> Floats:
    """For each tie, the size of a large flow: its capacity, unless that is more than the region could use."""
    boundary = model.boundary
    return np.clip((boundary.max_export_mw - boundary.min_export_mw) / 2, 1e-3, _usable_mw(model))


def _usable_mw(model: RegionModel) -> float:
    """Half of its own flexibility or, if it has little, what could pass through it."""
    capacity_mw = (model.boundary.max_export_mw - model.boundary.min_export_mw) / 2
    rated_mw = capacity_mw[np.isfinite(capacity_mw)]
    through_mw = min(np.median(rated_mw), LARGEST_TRANSIT_MW) if len(rated_mw) > 1 else 0.0
    return max(model.flexible_mw / 2, float(through_mw), 1.0)


@dataclass(frozen=True)
class Equivalent:
    """θ_terminal + θ_island − θ_area = give · (p − loop flow), on the AC ties and in scaled coordinates."""

    ac: Indices  # positions among the region's ties
    island: Indices  # of each AC tie
    area: Indices  # of each tie
    neighbour: Indices  # of each tie
    terminal: Floats  # AC ties × coordinates: picks the angle of each one's terminal; an origin has none
    give: Floats  # AC ties × AC ties: the impedances of the ties and of the outside together
    stirred: Floats  # likewise: the angles outside for a large injection behind each tie
    price_field: Floats  # ties × ties: makes independent prices alike where the terminals lie close
    tie_reach_mw: Floats  # for each tie, a large flow
    area_reach_mw: Floats  # for each area, a large trade

    @classmethod
    def of(cls, model: RegionModel) -> Self:
        boundary, region = model.boundary, model.data.id
        ac = np.flatnonzero([tie.kind == "ac" for tie in boundary.ties])
        ties = [boundary.ties[index] for index in ac]
        terminal = np.zeros((len(ac), boundary.size))
        for column, (bus, _) in enumerate(boundary.angles, len(boundary.ties)):
            terminal[:, column] = [tie.bus_in(region) == bus for tie in ties]
        island = boundary.forms[boundary.size :, ac].argmax(axis=0)
        neighbour, area = _neighbours_and_areas(model)

        tie_reach_mw = trade_reach_mw(model)
        area_reach_mw = np.bincount(area, tie_reach_mw) * min(1.0, _usable_mw(model) / tie_reach_mw.sum())

        # What is exported spreads over the ties to an area by their capacities, and drives no loop flow.
        period = max(model.periods, key=lambda each: len(each.slots))
        together = (island[:, None] == island) & (area[ac, None] == area[ac])
        weight = together * tie_reach_mw[ac, None]
        spread = np.eye(len(ac)) - weight / weight.sum(axis=0)
        by_export = (period.to_boundary[:, model.ties] * boundary.scale[:, None])[:, ac]
        own = spread.T @ (together * -(terminal @ by_export)) @ spread
        sizes, axes = np.linalg.eigh((own + own.T) / 2)
        own = (axes * np.abs(sizes)) @ axes.T  # a series capacitor's reactance is negative
        mw_per_rad = boundary.mw_per_rad if boundary.angles else 1e3
        reactance = np.diag(mw_per_rad / np.abs([tie.susceptance_mw_per_rad for tie in ties]))
        far_ends = [(tie.neighbour_of(region), tie.bus_in(tie.neighbour_of(region))) for tie in ties]
        same_end = np.reshape([[one == other for other in far_ends] for one in far_ends], own.shape)
        stirred = (own + same_end / same_end.sum(axis=0) @ reactance) * tie_reach_mw[ac]

        centred = np.eye(len(ac)) - 1 / max(len(ac), 1)
        field, price_field = centred @ (own + reactance) @ centred, np.eye(len(area))
        price_field[np.ix_(ac, ac)] = field * np.sqrt(len(ac) / max((field**2).sum(), 1e-18))
        give = own + reactance
        return cls(
            ac, island, area, neighbour, terminal, give, stirred, price_field, tie_reach_mw, area_reach_mw
        )

    @property
    def members(self) -> Floats:
        """Areas × ties."""
        return 1.0 * (self.area == np.arange(len(self.area_reach_mw))[:, None])

    @property
    def rows(self) -> Floats:
        """θ_terminal − give · p, over the scaled coordinates."""
        rows = self.terminal.copy()
        rows[:, self.ac] -= self.give
        return rows


def _neighbours_and_areas(model: RegionModel) -> tuple[Indices, Indices]:
    region, position = model.data.id, {id: n for n, id in enumerate(model.interconnection.region_ids)}
    joined = np.zeros((len(position), len(position)))
    for tie in model.interconnection.ties:
        if tie.kind == "ac" and region not in (tie.from_region, tie.to_region):
            joined[position[tie.from_region], position[tie.to_region]] = 1.0
    neighbour = np.array([position[tie.neighbour_of(region)] for tie in model.boundary.ties], int)
    area = connected_components(joined, directed=False)[1][neighbour]
    return np.unique(neighbour, return_inverse=True)[1], np.unique(area, return_inverse=True)[1]


_BY_SLOT = ("price", "volume_mw", "fall_per_mwh", "level")


@dataclass(frozen=True)
class Scenarios:
    """Scenarios × slots of what the outside might do."""

    price: Floats  # … × scaled coordinates: what it pays, while each area buys `volume_mw`
    volume_mw: Floats  # … × areas
    fall_per_mwh: Floats  # of an area's price, as it buys a large trade more
    level: Floats  # … × AC ties: of `Equivalent.rows`
    follows_physics: Mask  # for each scenario. If not, it takes any flows and angles
    keeps_contracts: Mask  # for each scenario

    def part(self, scenarios: range, slots: range) -> Self:
        which = slice(scenarios.start, scenarios.stop)
        return replace(
            self,
            follows_physics=self.follows_physics[which],
            keeps_contracts=self.keeps_contracts[which],
            **{name: getattr(self, name)[which, slots.start : slots.stop] for name in _BY_SLOT},
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))


class EquivalentRows:
    """An equivalent in a block's program. Scenarios differ only in costs and bounds, so solves start warm."""

    def __init__(
        self, block: DispatchBlock, outside: Equivalent, scenarios: Scenarios, contracted: Floats
    ) -> None:
        """`scenarios` are for the block's slots, and `contracted` is a point that keeps the contracts."""
        self._block, self._outside, self._scenarios = block, outside, scenarios
        program, model, steps, ties = block.program, block.model, len(block.slots), len(outside.ac)
        self._in_service = model.boundary.in_service[np.ix_(block.slots, outside.ac)]
        island_angle, area_angle = (
            program.add_columns((steps, group.max(initial=0) + 1))[:, group].reshape(-1, 1)
            for group in (outside.island, outside.area[outside.ac])
        )
        miss_price = MISSED_FLOW_PRICE * top_price_per_mwh(model) / np.tile(np.diag(outside.give), steps)
        terms: list[Term] = [
            (np.tile(outside.rows, (steps, 1)), np.repeat(block.boundary, ties, axis=0)),
            (1.0, island_angle),
            (-1.0, area_angle),
            ([1.0, -1.0], program.add_columns((steps * ties, 2), 0.0, np.inf, miss_price[:, None])),
        ]
        self._rows = program.add_rows(steps * ties, terms, 0.0, 0.0).reshape(steps, ties)
        self._market = DistancePenalty(
            program, self._sums(outside.members / outside.area_reach_mw[:, None]), 5
        )
        self._contracts = None
        if scenarios.keeps_contracts.any():
            forms = contract_rows(model)
            self._contracts = DistancePenalty(program, self._sums(forms))
            self._contracts.aim(contracted[block.slots, : forms.shape[1]] @ forms.T)

    def _sums(self, forms: Floats) -> Indices:
        """Columns for some weighted sums of each slot's exports."""
        block = self._block
        sums = block.program.add_columns((len(block.slots), len(forms)))
        by_tie = np.tile(forms, (len(block.slots), 1)), np.repeat(block.export, len(forms), axis=0)
        block.program.add_rows(sums.size, [by_tie, (-1.0, sums.reshape(-1, 1))], 0.0, 0.0)
        return sums

    def enter(self, scenario: int) -> None:
        scenarios, block, reach_mw = self._scenarios, self._block, self._outside.area_reach_mw
        block.program.set_cost(block.boundary, -scenarios.price[scenario])
        play = np.where(self._in_service & scenarios.follows_physics[scenario], 0.0, np.inf)
        block.program.set_row_bounds(
            self._rows, scenarios.level[scenario] - play, scenarios.level[scenario] + play
        )
        self._market.aim(scenarios.volume_mw[scenario] / reach_mw)
        self._market.shape_quadratic(scenarios.fall_per_mwh[scenario, :, None] * reach_mw, 0.06, 1.5)
        if self._contracts:
            price = MISSED_CONTRACT_PRICE * top_price_per_mwh(block.model)
            self._contracts.shape(np.inf, price * scenarios.keeps_contracts[scenario])
