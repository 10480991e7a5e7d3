"""One region for one horizon: it builds offers, and delivers schedules."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.memory import Memory
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.aggregation.templates import aggregate
from tieline.services.model.data import RegionData
from tieline.services.model.diagnosis import explain
from tieline.services.model.dispatcher import Dispatcher, Operation
from tieline.services.model.outcome import unit_dispatch
from tieline.services.model.region_model import RegionModel
from tieline.services.model.warm_start import WarmStart
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.executor import Tasks
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Confirmation, Guidance, Prices, Schedule
from tieline.shared.offers.registry import Offer
from tieline.shared.tolerances import BROKEN_MW


@dataclass(frozen=True)
class Delivery:
    confirmation: Confirmation  # public
    dispatch: UnitDispatch | None  # private; None if the schedule was refused


class Region:
    """Keeps its factorisation and its solver's basis between calls. Not thread-safe."""

    def __init__(
        self,
        data: RegionData,
        interconnection: Interconnection,
        start: WarmStart | None = None,
    ) -> None:
        """`start` is an earlier horizon's `warm_start`. It may change which of equal optima is found."""
        self.id = data.id
        self.warm_start = start  # this horizon's own, once its reference has been dispatched
        self._model = RegionModel(data, interconnection)
        self._memory = Memory(start.memory.kept if start and start.memory else None)

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self._model, self.warm_start)

    @cached_property
    def _baseline(self) -> Operation:
        baseline = self._dispatcher.baseline()
        self.warm_start = replace(self._dispatcher.warm_start(), memory=self._memory)
        return baseline

    @property
    def holds_reference(self) -> bool:
        """Whether there is a reference, and the region can deliver it."""
        _ = self._baseline
        return self._dispatcher.holds_reference

    def build_offer(
        self,
        settings: OfferSettings,
        guidance: Guidance | None = None,
        progress: Callable[[float], None] | None = None,
        executor: Executor | None = None,
        past_prices: Sequence[Prices] = (),
    ) -> Offer:
        """An offer around its baseline or, with `guidance`, around the coordinator's schedule and prices."""
        baseline, tasks = self._baseline, Tasks(executor, progress)
        if guidance is None:
            # A dispatcher of its own: the offer must not depend on what has been delivered since.
            dispatcher = Dispatcher(self._model, self.warm_start)
            shadow_prices = dispatcher.shadow_prices(baseline.point)
            anchor = BasePoint(baseline, shadow_prices, baseline.cost_per_hour, memory=self._memory)
            return aggregate(self._model, anchor, settings, tasks, past_prices)

        price = self._price(guidance)
        operation = self._dispatcher.deliver(self._point(guidance.schedule))
        if operation is None:
            raise InputError("the schedule to refine cannot be delivered")
        shadow_prices = self._dispatcher.shadow_prices(operation.point)
        anchor = BasePoint(operation, shadow_prices, baseline.cost_per_hour, price, guidance.exchange)
        bound = self._dispatcher.priced_cost_bound(price) - float(baseline.cost_per_hour.sum())
        offer = aggregate(self._model, anchor, settings, tasks)
        return offer.model_copy(update={"priced_cost_bound": bound * self._model.slot_hours})

    def deliver(self, part: Schedule) -> Delivery:
        """Dispatches the full model against the region's part of a schedule."""
        model, baseline = self._model, self._baseline
        point = self._point(part)
        is_baseline = np.abs((point - baseline.point) * model.boundary.scale).max(initial=0.0) < BROKEN_MW
        operation = baseline if is_baseline else self._dispatcher.deliver(point)
        if operation is None:
            reason = "no dispatch within its limits delivers the schedule"
            return Delivery(Confirmation(region=self.id, accepted=False, reason=reason), None)
        change = (operation.cost_per_hour - baseline.cost_per_hour) * model.slot_hours
        confirmation = Confirmation(
            region=self.id,
            accepted=True,
            cost_change=float(change.sum()),
            cost_change_by_slot=change.tolist(),
        )
        return Delivery(confirmation, unit_dispatch(self._model, operation))

    def dispatch_for(self, part: Schedule) -> UnitDispatch | None:
        """None if the part cannot be delivered. Unlike `deliver`, it needs no baseline."""
        operation = self._dispatcher.deliver(self._point(part))
        return None if operation is None else unit_dispatch(self._model, operation)

    def why_undeliverable(self, part: Schedule) -> list[str]:
        """The slots and limits at fault, which are private. Empty if the part can be delivered."""
        point = self._point(part)
        if self._dispatcher.deliver(point) is not None:
            return []
        return explain(self._model, point) or [f"region {self.id}: no dispatch delivers the schedule"]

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
