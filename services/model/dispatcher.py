"""Dispatches a region over the whole horizon against what is asked of its boundary."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieline.services.model.contracts import ContractPull, contracted_point
from tieline.services.model.diagnosis import explain
from tieline.services.model.dispatch import Dispatch, DispatchBlock, Watchlist, solve
from tieline.services.model.frame import FAR_MW
from tieline.services.model.loss_rows import Rules
from tieline.services.model.region_model import RegionModel
from tieline.services.model.warm_start import WarmStart, remember, resume
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError, SolverError
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.tolerances import TOLERANCE_MW

# A schedule may be missed within the tolerance, at these multiples of the dearest unit's cost. A solver's
# noise must come cheap: where units hardly move an angle, chasing it would take a large redispatch.
_MISS_MW, _MISS_PRICE = np.array([0.1, 0.9]) * TOLERANCE_MW, np.array([5.0, 100.0])


@dataclass(frozen=True)
class Operation:
    """A dispatch of the whole horizon, with what it gives at the boundary and what it costs."""

    dispatch: Dispatch
    point: Floats
    cost_per_hour: Floats


class Operated(NamedTuple):
    """An operation, with the model in which it was found."""

    model: RegionModel
    operation: Operation


@dataclass(frozen=True)
class ShadowPrices:
    """What the limits that bind around an operation are worth."""

    own_price_per_mwh: Floats  # of one more MW of export, for each slot
    ramp_price: Floats  # as `DispatchBlock.ramp_prices`
    sum_price: Floats  # as `DispatchBlock.sum_prices`
    watchlist: Watchlist


class Dispatcher:
    """Keeps its program, so that each solve starts from the last one's limits and basis."""

    def __init__(self, model: RegionModel, start: WarmStart | None = None) -> None:
        self.model = model
        self._block = DispatchBlock(LinearProgram(), model)
        self._pull = DistancePenalty(self._block.program, self._block.boundary, len(_MISS_MW))
        self._contracts = ContractPull(self._block)
        self.holds_reference = False  # whether `baseline` found the reference deliverable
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
        with self._block.losses.under(Rules(may_miss=True)):
            return self._operation() if solve([self._block]) else None

    def baseline(self) -> Operation:
        """What costs are measured against: the reference or else the contracts, as nearly as can be."""
        model, reference = self.model, self.model.interconnection.reference
        if reference is not None and (operation := self.deliver(model.boundary.point(reference))):
            self.holds_reference = True
            return operation
        return self.nearest(contracted_point(model))

    def nearest(self, point: Floats) -> Operation:
        """Keeps the contracts that `point` implies, and then its flows, as nearly as can be."""
        model = self.model
        self._hold_flows(point)
        with self._contracts.held(point):
            if not solve([self._block]):
                raise InfeasibleError(
                    "\n".join(explain(model) or [f"region {model.data.id} has no dispatch"])
                )
            return self._operation()

    def reference_faults(self) -> list[str]:
        """Why the region cannot deliver the reference. Empty if it can, or if there is none."""
        model, reference = self.model, self.model.interconnection.reference
        if reference is None or self.deliver(point := model.boundary.point(reference)):
            return []
        return [f"region {model.data.id} cannot deliver the reference schedule", *explain(model, point)]

    def shadow_prices(self, operation: Operation) -> ShadowPrices:
        """It leaves the losses linear around `operation`, so this must be the dispatcher's last use.

        With the angles held too, the duals at a corner of the region's set could be anything.
        """
        self._hold_flows(operation.point)
        self._block.losses.linearise(operation.dispatch.control_mw, keeps_surplus=True)
        if not solve([self._block], exact=False):
            raise SolverError(f"region {self.model.data.id} lost a dispatch that it had just found")
        price = self._pull.gradient()[:, self._is_tie]
        own_price = np.median(price, axis=1) if price.size else np.zeros(self.model.slots)
        dearest = self.model.dearest_per_mwh
        return ShadowPrices(
            np.clip(own_price, -dearest, dearest),
            self._block.ramp_prices(),
            self._block.sum_prices(),
            self._block.binding(),
        )

    def priced_cost_bound(self, price: Floats) -> float:
        """A lower bound on Σ over the slots of (cost − price · x) per hour, whatever the boundary does."""
        model, block = self.model, self._block
        self._pull.shape(FAR_MW, 0.0)
        block.program.set_cost(block.boundary, -price / model.boundary.scale)
        try:
            with block.losses.under(Rules(is_capped=False, price_per_mwh=0.0)):
                if not solve([block]):
                    raise SolverError(f"region {model.data.id} lost a dispatch that it had just found")
            best = self._operation(bounded=False)
            return float(best.cost_per_hour.sum() - np.sum(price * best.point) - block.costs.gap_per_hour())
        finally:
            block.program.set_cost(block.boundary, 0.0)

    def _hold_flows(self, point: Floats) -> None:
        self._pull.aim(point * self.model.boundary.scale)
        is_held = self._is_tie | (np.arange(len(self._is_tie)) >= self.model.boundary.real_size)
        self._pull.shape(np.inf, (2 * self.model.dearest_per_mwh * is_held)[:, None])

    def _operation(self, bounded: bool = True) -> Operation:
        dispatch = self._block.dispatch()
        control_mw = dispatch.control_mw
        if bounded:
            self.model.require_bounded(control_mw)
        return Operation(
            dispatch, self.model.boundary_point(control_mw), self.model.cost_per_hour(control_mw)
        )
