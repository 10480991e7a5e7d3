"""Dispatches a region over the whole horizon against what is asked of its boundary."""

from dataclasses import dataclass

import numpy as np

from tieline.services.model.diagnosis import explain
from tieline.services.model.dispatch import Dispatch, DispatchBlock, Watchlist, solve
from tieline.services.model.pull import Pull
from tieline.services.model.region_model import RegionModel
from tieline.services.model.warm_start import WarmStart, remember, resume
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError, SolverError
from tieline.shared.interconnection import TOLERANCE_MW
from tieline.shared.solvers.linear import LinearProgram

# A schedule may be missed within the tolerance, at these multiples of the dearest unit's cost. A solver's
# noise must come cheap: where units hardly move an angle, chasing it would take a large redispatch.
_MISS_MW, _MISS_PRICE = np.array([0.1, 0.9]) * TOLERANCE_MW, np.array([5.0, 100.0])
_UNBOUNDED_MW = 1e6


@dataclass(frozen=True)
class Operation:
    """A dispatch of the whole horizon, with what it gives at the boundary and what it costs."""

    dispatch: Dispatch
    point: Floats
    cost_per_hour: Floats


@dataclass(frozen=True)
class Margins:
    """What the limits that bind around an operation are worth."""

    own_price_per_mwh: Floats  # of one more MW of export, for each slot
    ramp_price: Floats  # as `DispatchBlock.ramp_prices`
    watchlist: Watchlist


class Dispatcher:
    """Keeps its program, so that each solve starts from the last one's limits and basis."""

    def __init__(self, model: RegionModel, start: WarmStart | None = None) -> None:
        self.model = model
        self._block = DispatchBlock(LinearProgram(), model)
        self._pull = Pull(self._block.program, self._block.boundary, len(_MISS_MW))
        self._is_tie = np.arange(model.boundary.size) < len(model.boundary.ties)
        self._first_size = self._block.program.column_count, self._block.program.row_count
        if start:
            resume(self._block, start)

    def warm_start(self) -> WarmStart:
        """From the last solve, which must have found a dispatch."""
        return remember(self._block, self._first_size)

    def deliver(self, point: Floats) -> Operation | None:
        """The cheapest dispatch that gives `point`, to within `TOLERANCE_MW`. None if there is none."""
        self._pull.aim(point * self.model.boundary.scale)
        self._pull.shape(_MISS_MW, _MISS_PRICE * self.model.dearest_per_mwh)
        return self._operation() if solve([self._block]) else None

    def baseline(self) -> Operation:
        """What costs are measured against: the reference or, with none, the dispatch that trades least."""
        model, reference = self.model, self.model.interconnection.reference
        if reference is None:
            self._hold_flows(np.zeros(self._block.boundary.shape))
            if solve([self._block]):
                return self._operation()
            raise InfeasibleError("\n".join(explain(model) or [f"region {model.data.id} has no dispatch"]))
        point = model.boundary.point(reference)
        if operation := self.deliver(point):
            return operation
        headline = f"region {model.data.id} cannot deliver the reference schedule"
        raise InfeasibleError("\n".join([headline, *explain(model, point)]))

    def margins(self, point: Floats) -> Margins:
        """With the angles held too, the duals at a corner of the region's set could be anything."""
        self._hold_flows(point)
        if not solve([self._block], exact=False):
            raise SolverError(f"region {self.model.data.id} lost a dispatch that it had just found")
        price = self._pull.gradient()[:, self._is_tie]
        own_price = np.median(price, axis=1) if price.size else np.zeros(self.model.slots)
        dearest = self.model.dearest_per_mwh
        return Margins(
            np.clip(own_price, -dearest, dearest), self._block.ramp_prices(), self._block.binding()
        )

    def priced_cost_bound(self, price: Floats) -> float:
        """A lower bound on Σ over the slots of (cost − price · x) per hour, whatever the boundary does."""
        model, block = self.model, self._block
        self._pull.shape(_UNBOUNDED_MW, 0.0)
        block.program.set_cost(block.boundary, -price / model.boundary.scale)
        try:
            if not solve([block]):
                raise SolverError(f"region {model.data.id} lost a dispatch that it had just found")
            best = self._operation()
            return float(best.cost_per_hour.sum() - np.sum(price * best.point) - block.costs.gap_per_hour())
        finally:
            block.program.set_cost(block.boundary, 0.0)

    def _hold_flows(self, point: Floats) -> None:
        self._pull.aim(point * self.model.boundary.scale)
        self._pull.shape(np.inf, (2 * self.model.dearest_per_mwh * self._is_tie)[:, None])

    def _operation(self) -> Operation:
        dispatch = self._block.dispatch()
        control_mw = dispatch.control_mw
        return Operation(
            dispatch, self.model.boundary_point(control_mw), self.model.cost_per_hour(control_mw)
        )
