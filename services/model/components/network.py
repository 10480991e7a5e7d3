"""The intact network: each island balances, and each branch keeps its rating."""

from collections.abc import Iterator

import numpy as np

from tieline.services.model.by_slot import by_slot, outages
from tieline.services.model.data import RegionData
from tieline.services.model.frame import Frame
from tieline.services.model.grid import Grid
from tieline.services.model.limits import Coefficients, Limits, LinearLimits, Ranges, Which
from tieline.services.model.period import Period, Points
from tieline.services.model.quantities import (
    Quantity,
    Values,
)
from tieline.shared.arrays import Floats, Indices

# Zero is refused because cases use it for no limit.
_RATING = Values("limit", lambda mw: mw > 0, "above zero; inf is no limit, and an outage opens a branch")
QUANTITIES = (Quantity("branch_rating_mw", _RATING),)  # either way


def limits(frame: Frame, period: Period) -> Iterator[Limits]:
    grid, network = frame.data.grid, period.network

    def island_name(island: int) -> str:
        where = f" in the island of bus {grid.buses.id[np.argmax(network.island == island)]}"
        return "the balance of supply and load" + (where if network.island_count > 1 else "")

    load_mw = period.island_load_mw
    balance = LinearLimits("the balance", period, island_name, (load_mw, load_mw), period.balance)
    balance.equalities = np.arange(network.island_count)
    yield balance
    yield _Ratings(grid, period, *ratings_mw(frame.data, period, emergency=False))


def ratings_mw(data: RegionData, period: Period, emergency: bool) -> tuple[Floats, Floats]:
    """Slots × branches, less the margins for forecast errors. Ratings that never change take one row."""
    branches, slots = data.grid.branches, len(data.load_mw)
    low, high = branches.min_mw, branches.max_mw
    usual_mw = np.maximum(-low, high)
    if emergency:
        low, high = -branches.emergency_mw, branches.emergency_mw
    if data.series.get("branch_rating_mw") or any(outage.kind == "branch" for outage in data.outages):
        rating_mw = by_slot(data, "branch_rating_mw", branches.id, usual_mw)
        left_mw = outages(data, "branch", branches.id)[1]
        rating_mw = np.minimum(rating_mw, np.where(left_mw > 0, left_mw, np.inf))
        changed, rated = rating_mw != usual_mw, np.isfinite(usual_mw) & (usual_mw > 0)
        # An emergency rating keeps its ratio. A side that an angle limit has narrowed stays as narrow.
        ratio = np.where(rated & emergency, high / np.where(rated, usual_mw, 1.0), 1.0)
        rating_mw = np.where(np.isinf(ratio), np.inf, rating_mw * np.nan_to_num(ratio, posinf=1.0))
        low, high = (
            sign
            * np.where(changed, np.minimum(rating_mw, _if_narrowed(sign * edge, -sign * other)), sign * edge)
            for sign, edge, other in ((-1.0, low, high), (1.0, high, low))
        )
    below, above = (0.0 if mw is None else mw for mw in (data.margin_below_mw, data.margin_above_mw))
    shape, closed = (slots, len(branches.id)), period.network.closed
    return (
        np.broadcast_to(np.where(closed, low + below, -np.inf), shape),
        np.broadcast_to(np.where(closed, high - above, np.inf), shape),
    )


def _if_narrowed(side_mw: Floats, other_side_mw: Floats) -> Floats:
    return np.where(side_mw < other_side_mw, side_mw, np.inf)


def branch_limit_name(grid: Grid, branch: int) -> str:
    ends = (grid.buses.id[bus[branch]] for bus in (grid.branches.from_bus, grid.branches.to_bus))
    return f"the limit of branch {grid.branches.id[branch]} (bus {' to '.join(ends)})"


class _Ratings(Limits):
    """min ≤ flow ≤ max"""

    def __init__(self, grid: Grid, period: Period, low_mw: Floats, high_mw: Floats) -> None:
        super().__init__("the branches' ratings", period, low_mw, high_mw)
        self._grid = grid

    def row_name(self, row: int) -> str:
        return branch_limit_name(self._grid, row)

    def values(self, at: Points, rows: Which = slice(None)) -> Floats:
        # `take` keeps each point's values together in memory, which sparse products need.
        return at.flow_mw[:, rows] if isinstance(rows, slice) else at.flow_mw.take(rows, axis=1)

    def coefficients(self, rows: Indices, slots: Indices) -> Coefficients:
        offset = self.period.idle_flow_mw[np.ix_(slots, rows)]
        return Coefficients(self.period.flow_rows(rows), np.zeros((len(rows), 0)), offset)

    def span(self, within: Ranges) -> Floats:
        return within.flow_mw

    def narrowed(self, within: Ranges) -> Ranges:
        return within._replace(flow_mw=within.flow_mw.clip(self.low[within.slot], self.high[within.slot]))
