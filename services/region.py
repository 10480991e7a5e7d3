"""One region for one horizon: it builds offers, and delivers schedules."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieline.services.aggregation.anchor import Anchor
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.aggregation.templates import aggregate
from tieline.services.model.data import RegionData
from tieline.services.model.dispatcher import Dispatcher, Operation
from tieline.services.model.region_model import RegionModel
from tieline.services.model.warm_start import WarmStart
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.executor import Tasks
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import Offer
from tieline.shared.schedule import Confirmation, Guidance, Schedule


@dataclass(frozen=True)
class Delivery:
    confirmation: Confirmation  # public
    dispatch: UnitDispatch | None  # private; None if the schedule was refused


class Region:
    """Keeps its factorisation and its solver's basis between calls. Not thread-safe."""

    def __init__(
        self, data: RegionData, interconnection: Interconnection, start: WarmStart | None = None
    ) -> None:
        """`start` is an earlier horizon's `warm_start`. It may change which of equal optima is found."""
        self.id = data.id
        self.warm_start = start  # this horizon's own, once its reference has been dispatched
        self._model = RegionModel(data, interconnection)

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self._model, self.warm_start)

    @cached_property
    def _baseline(self) -> Operation:
        baseline = self._dispatcher.baseline()
        self.warm_start = self._dispatcher.warm_start()
        return baseline

    def build_offer(
        self,
        settings: OfferSettings,
        guidance: Guidance | None = None,
        progress: Callable[[float], None] | None = None,
        executor: Executor | None = None,
    ) -> Offer:
        """An offer around the reference or, with `guidance`, around the coordinator's schedule and prices."""
        baseline, tasks = self._baseline, Tasks(executor, progress)
        if guidance is None:
            # A dispatcher of its own: the offer must not depend on what has been delivered since.
            dispatcher = Dispatcher(self._model, self.warm_start)
            anchor = Anchor(baseline, dispatcher.margins(baseline.point), baseline.cost_per_hour)
            return aggregate(self._model, anchor, settings, tasks)

        price = self._price(guidance)
        operation = self._dispatcher.deliver(self._point(guidance.schedule))
        if operation is None:
            raise InputError("the schedule to refine cannot be delivered")
        margins = self._dispatcher.margins(operation.point)
        anchor = Anchor(operation, margins, baseline.cost_per_hour, price, guidance.exchange)
        bound = self._dispatcher.priced_cost_bound(price) - float(baseline.cost_per_hour.sum())
        offer = aggregate(self._model, anchor, settings, tasks)
        return offer.model_copy(update={"priced_cost_bound": bound * self._model.slot_hours})

    def deliver(self, part: Schedule) -> Delivery:
        """Dispatches the full model against the region's part of a schedule."""
        model, baseline = self._model, self._baseline
        point = self._point(part)
        is_baseline = np.abs((point - baseline.point) * model.boundary.scale).max(initial=0.0) < 1e-6
        operation = baseline if is_baseline else self._dispatcher.deliver(point)
        if operation is None:
            reason = "no dispatch within its limits delivers the schedule"
            return Delivery(Confirmation(region=self.id, accepted=False, reason=reason), None)
        change = float((operation.cost_per_hour - baseline.cost_per_hour).sum() * model.slot_hours)
        return Delivery(
            Confirmation(region=self.id, accepted=True, cost_change=change), self._by_unit(operation)
        )

    def _point(self, part: Schedule) -> Floats:
        if faults := self._model.interconnection.shape_faults(part, self.id):
            raise InputError(f"schedule: {fault}" for fault in faults)
        return self._model.boundary.point(part)

    def _price(self, guidance: Guidance) -> Floats:
        if guidance.exchange < 1:
            raise InputError("guidance follows an exchange, so its number is at least 1")
        try:
            return self._model.boundary.price_array(guidance.prices)
        except (KeyError, ValueError):
            raise InputError("prices: each tie and each angle of the offer needs one price a slot") from None

    def _by_unit(self, operation: Operation) -> UnitDispatch:
        model, control_mw = self._model, operation.dispatch.control_mw
        output, up, down = (
            dict(zip(model.data.grid.units.name, (values.T + 0.0).tolist(), strict=True))
            for values in (control_mw[:, model.units], *model.held_reserve_mw(control_mw, slice(None)))
        )
        cost = float(operation.cost_per_hour.sum() * model.slot_hours)
        return UnitDispatch(output_mw=output, reserve_up_mw=up, reserve_down_mw=down, cost=cost)
