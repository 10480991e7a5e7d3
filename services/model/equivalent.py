"""An external equivalent: a guess at the rest of the system, against which a region dispatches itself.

Nothing is known of the neighbours' grids, so they are taken to be as stiff as the region's own: a mirror
image of its impedances between the terminals lies behind the ties. Neighbours that AC ties join without
the region form one area, with one angle and one market.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from tieline.services.model.dispatch import DispatchBlock
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.solvers.linear import Term

MISSED_FLOW_PRICE = 2.0  # in top prices a MW: what asks the impossible is met as nearly as can be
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

    def join(self, block: DispatchBlock) -> Indices:
        """Adds `rows` with no loop flow, for the block's slots × AC ties. They give way at a price."""
        program, model, steps, ties = block.program, block.model, len(block.slots), len(self.ac)
        island_angle, area_angle = (
            program.add_columns((steps, group.max(initial=0) + 1))[:, group].reshape(-1, 1)
            for group in (self.island, self.area[self.ac])
        )
        miss_price = MISSED_FLOW_PRICE * top_price_per_mwh(model) / np.tile(np.diag(self.give), steps)
        terms: list[Term] = [
            (np.tile(self.rows, (steps, 1)), np.repeat(block.boundary, ties, axis=0)),
            (1.0, island_angle),
            (-1.0, area_angle),
            ([1.0, -1.0], program.add_columns((steps * ties, 2), 0.0, np.inf, miss_price[:, None])),
        ]
        play = np.where(model.boundary.in_service[np.ix_(block.slots, self.ac)], 0.0, np.inf).ravel()
        return program.add_rows(steps * ties, terms, -play, play).reshape(steps, ties)


def _neighbours_and_areas(model: RegionModel) -> tuple[Indices, Indices]:
    region, position = model.data.id, {id: n for n, id in enumerate(model.interconnection.region_ids)}
    joined = np.zeros((len(position), len(position)))
    for tie in model.interconnection.ties:
        if tie.kind == "ac" and region not in (tie.from_region, tie.to_region):
            joined[position[tie.from_region], position[tie.to_region]] = 1.0
    neighbour = np.array([position[tie.neighbour_of(region)] for tie in model.boundary.ties], int)
    area = connected_components(joined, directed=False)[1][neighbour]
    return np.unique(neighbour, return_inverse=True)[1], np.unique(area, return_inverse=True)[1]
