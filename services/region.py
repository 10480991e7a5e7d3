"""One region for one horizon: it builds offers, and delivers schedules."""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.memory import Memory
from tieline.services.aggregation.settings import PRICE_BAND, OfferSettings
from tieline.services.aggregation.templates import aggregate, sampling_model
from tieline.services.model.ac.linearised import for_offer
from tieline.services.model.bands import DECIMALS_MW
from tieline.services.model.components.shortfall import DOWN_RESERVE, UP_RESERVE
from tieline.services.model.contracts import contracted_point, usual_voltages
from tieline.services.model.data import RegionData
from tieline.services.model.diagnosis import explain
from tieline.services.model.dispatcher import Dispatcher, Operated, Operation, ShadowPrices
from tieline.services.model.emergency import in_emergency, is_winding_down, needs_mw, takes_help, without_caps
from tieline.services.model.outcome import unit_dispatch
from tieline.services.model.region_model import RegionModel
from tieline.services.model.warm_start import WarmStart
from tieline.services.round_model import round_model
from tieline.services.unit_dispatch import BySlot, UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError, InputError, SolverError
from tieline.shared.executor import Tasks
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Confirmation, Guidance, Prices, Schedule
from tieline.shared.offers.registry import Offer
from tieline.shared.tolerances import BROKEN_MW

Found = TypeVar("Found")


@dataclass(frozen=True)
class Delivery:
    confirmation: Confirmation  # public
    dispatch: UnitDispatch | None  # private; None if the schedule was refused
    operated: Operated | None = field(default=None, compare=False, repr=False)  # behind `dispatch`


class _Seen(NamedTuple):
    """The region as others may see it. With price bands, nothing in it tells the true costs."""

    model: RegionModel
    dispatcher: Dispatcher
    start: Operation  # for the baseline
    zero_per_hour: Floats  # what its costs count from


def _kept(known: dict[Hashable, Found], key: Hashable, find: Callable[[], Found], most: int = 8) -> Found:
    """From the last few that were asked for."""
    known[key] = known.pop(key) if key in known else find()
    while len(known) > most:
        del known[next(iter(known))]
    return known[key]


def _money_per_hour(model: RegionModel, operation: Operation) -> Floats:
    return operation.cost_per_hour - model.shortfall_cost_per_hour(operation.dispatch.control_mw)


def _shadow_prices(model: RegionModel, start: WarmStart | None, operation: Operation) -> ShadowPrices:
    return Dispatcher(model, start).shadow_prices(operation)


class Region:
    """Keeps its factorisation and its solver's basis between calls. Not thread-safe."""

    def __init__(
        self,
        data: RegionData,
        interconnection: Interconnection,
        start: WarmStart | None = None,
    ) -> None:
        """`start` is an earlier horizon's `warm_start`. It may change which of equal optima is found.

        It commits any open units for what stands. A `CommittingRegion` also commits them for a round.
        """
        self.id = data.id
        self.warm_start = start  # this horizon's own, once its reference has been dispatched
        self._model = self._firm = round_model(data, interconnection)
        self._memory = Memory(start.memory.kept if start and start.memory else None)
        self._helped_baseline: Operation | None = None  # gives nothing up, but counts on help
        self._operations: dict[Hashable, Operation | None] = {}
        self._dispatchers: dict[Hashable, Dispatcher] = {}
        self._changes: dict[Hashable, Floats | None] = {}

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self._model, self.warm_start)

    @cached_property
    def _baseline(self) -> Operation:
        """If the region cannot get by without help, this also changes its model to one that may give way."""
        try:
            baseline = self._dispatcher.baseline()
        except InfeasibleError:
            if (in_trouble := self._baseline_in_trouble()) is None:
                raise
            baseline = in_trouble
        else:
            model, is_held = self._model, self._dispatcher.holds_reference
            if not is_held and takes_help(model, contracted_point(model), baseline.point):
                self._helped_baseline, baseline = baseline, self._baseline_in_trouble() or baseline
        self.warm_start = replace(self._dispatcher.warm_start(), memory=self._memory)
        return baseline

    def _baseline_in_trouble(self) -> Operation | None:
        standing = contracted_point(self._model)
        if (model := in_emergency(self._model, standing)) is None:
            return None
        self._model, self._dispatcher = model, Dispatcher(model)
        return self._dispatcher.nearest(standing)

    @property
    def short_slots(self) -> list[int]:
        """From 1: those in which it cannot get by without help."""
        _ = self._baseline
        model = self._model
        may_give_way = (model.ceiling_mw > model.floor_mw)[:, model.is_shortfall].any(axis=1)
        return (np.flatnonzero(may_give_way) + 1).tolist()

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
        slots, source = self.short_slots, self
        # One shape cannot reach both the shortfall and the trade, so it starts from the help if it can.
        if slots and self._helped_baseline and settings.template not in ("hull", "blend"):
            source = Region(self._firm.data, self._firm.interconnection)
            source._baseline = self._helped_baseline
        offer = source._offer(settings, guidance, Tasks(executor, progress), past_prices)
        if not slots:
            return offer
        winds_down = is_winding_down(self._firm, contracted_point(self._firm))
        return offer.model_copy(
            update={"short_slots": slots, "winding_down": [s for s in slots if winds_down[s - 1]]}
        )

    def _offer(
        self, settings: OfferSettings, guidance: Guidance | None, tasks: Tasks, past_prices: Sequence[Prices]
    ) -> Offer:
        band = settings.price_band
        seen, price = self._seen(band), self._price(guidance) if guidance else None
        # A dispatcher of its own: the offer must not depend on what has been delivered since. Nor may a
        # banded one start from a basis that the true costs chose.
        operation = seen.dispatcher.deliver(self._point(guidance.schedule)) if guidance else seen.start
        if operation is None:
            raise InputError("the schedule to refine cannot be delivered")
        model = for_offer(sampling_model(seen.model, settings), operation)
        start = None if band else self.warm_start
        shadow_prices = partial(_shadow_prices, model, start, operation)
        if guidance is None or price is None:
            anchor = BasePoint(seen.start, shadow_prices, seen.zero_per_hour, memory=self._memory)
            return aggregate(model, anchor, settings, tasks, past_prices)

        anchor = BasePoint(operation, shadow_prices, seen.zero_per_hour, price, guidance.exchange)
        offer = aggregate(model, anchor, settings, tasks)
        # A lower bound on the true costs would tell what the bands hide. With a shortfall it is no money.
        if band or self.short_slots:
            return offer
        bound = Dispatcher(model, start).priced_cost_bound(price) - float(seen.zero_per_hour.sum())
        return offer.model_copy(update={"priced_cost_bound": bound * model.slot_hours})

    def deliver(
        self, part: Schedule, price_band: float = PRICE_BAND, base: Schedule | None = None
    ) -> Delivery:
        """Dispatches the full model against the region's part of a schedule, by its true costs.

        The cost that it confirms is in bands. They lie around its dispatch for `base`, which is what the
        round counts from, so that the difference of two confirmations bounds the true one from above.
        """
        point, base_point = self._point(part), self._point(base) if base else None
        operation, change = self._operation(point), None
        if operation and (start := self._baseline if base_point is None else self._operation(base_point)):
            before = self._change_per_hour(price_band, self._baseline, start, base_point)
            after = self._change_per_hour(price_band, start, operation, point)
            change = None if before is None or after is None else (before + after) * self._model.slot_hours
        if operation is None or change is None:
            reason = "no dispatch within its limits delivers the schedule"
            return Delivery(Confirmation(region=self.id, accepted=False, reason=reason), None)
        own = unit_dispatch(self._model, operation)
        grave_mw = [mw for need, mw in own.short_mw.items() if need not in (UP_RESERVE, DOWN_RESERVE)]
        confirmation = Confirmation(
            region=self.id,
            accepted=True,
            cost_change=float(change.sum()),
            cost_change_by_slot=change.tolist(),
            short_slots=(np.flatnonzero(np.any(grave_mw, axis=0)) + 1).tolist(),
        )
        return Delivery(confirmation, own, Operated(self._model, operation))

    def dispatch_for(self, part: Schedule) -> UnitDispatch | None:
        """None if the part cannot be delivered. Unlike `deliver`, it needs no baseline."""
        operation = self._dispatcher.deliver(self._point(part))
        return None if operation is None else unit_dispatch(self._model, operation)

    def needs_mw(self, part: Schedule) -> BySlot:
        """By need: what it lacks with no help beyond this part, even if it takes back all that it can."""
        return needs_mw(self._firm, self._point(part))

    def dispatch_short_for(self, part: Schedule) -> UnitDispatch | None:
        """Like `dispatch_for`, but it gives up what it must."""
        operation = Dispatcher(model := without_caps(self._firm)).deliver(self._point(part))
        return None if operation is None else unit_dispatch(model, operation)

    def _operation(self, point: Floats) -> Operation | None:
        """The same point always gets the very same dispatch."""
        if np.abs((point - self._baseline.point) * self._model.boundary.scale).max(initial=0.0) < BROKEN_MW:
            return self._baseline
        return _kept(self._operations, point.tobytes(), lambda: self._dispatcher.deliver(point))

    def _change_per_hour(
        self, band: float, start: Operation, end: Operation, asked: Floats | None
    ) -> Floats | None:
        """`asked` is the point that `end` delivers, as the coordinator gave it."""
        if not band or end is start or asked is None:
            return _money_per_hour(self._model, end) - _money_per_hour(self._model, start)

        def bound() -> Floats | None:
            found = (dispatcher := self._banded(band, start)).deliver(asked)
            return _money_per_hour(dispatcher.model, found) if found else None

        return _kept(self._changes, (band, start.point.tobytes(), asked.tobytes()), bound)

    def _banded(self, band: float, around: Operation) -> Dispatcher:
        def made() -> Dispatcher:
            return Dispatcher(self._model.banded(band, around.dispatch.control_mw))

        return _kept(self._dispatchers, (band, around.point.tobytes()), made, most=2)

    def _seen(self, band: float) -> _Seen:
        baseline, model = self._baseline, self._model
        if not band:
            return _Seen(model, self._dispatcher, baseline, baseline.cost_per_hour)
        # The true costs leave their mark on a solver's noise.
        point = (np.round(baseline.point * model.boundary.scale, DECIMALS_MW) + 0.0) / model.boundary.scale
        if self.holds_reference and model.interconnection.reference:
            point = model.boundary.point(model.interconnection.reference)
        dispatcher = Dispatcher(model.banded(band, baseline.dispatch.control_mw))
        if (start := dispatcher.deliver(point)) is None:
            raise SolverError(f"region {self.id} lost a dispatch that it had just found")
        self._dispatchers[band, baseline.point.tobytes()] = dispatcher
        return _Seen(dispatcher.model, dispatcher, start, np.zeros(model.slots))

    def why_undeliverable(self, part: Schedule) -> list[str]:
        """The slots and limits at fault, which are private. Empty if the part can be delivered."""
        point = self._point(part)
        if self._dispatcher.deliver(point) is not None:
            return []
        return explain(self._model, point) or [f"region {self.id}: no dispatch delivers the schedule"]

    def _point(self, part: Schedule) -> Floats:
        if faults := self._model.interconnection.shape_faults(part, self.id):
            raise InputError(f"schedule: {fault}" for fault in faults)
        point, reactive = self._model.boundary.point(part), slice(self._model.boundary.real_size, None)
        if self._model.voltages.size and not part.voltage_pu:  # such as a manual schedule
            point[:, reactive] = usual_voltages(self._model)
        return point

    def _price(self, guidance: Guidance) -> Floats:
        if guidance.exchange < 1:
            raise InputError("guidance follows an exchange, so its number is at least 1")
        try:
            return self._model.boundary.price_array(guidance.prices)
        except (KeyError, ValueError):
            raise InputError("prices: each tie and each angle of the offer needs one price a slot") from None
