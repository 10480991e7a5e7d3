"""A region that decides which units run: alone at first, and then for the schedule that a round aims at."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.settings import PRICE_BAND, OfferSettings
from tieline.services.aggregation.templates import price_arrays
from tieline.services.commitment.choice import choose_alone, choose_toward, with_running_kept
from tieline.services.commitment.fleet import is_open, with_commitment
from tieline.services.commitment.outlook import build_outlook
from tieline.services.commitment.search import Choice
from tieline.services.model.bands import Bands
from tieline.services.model.contracts import contract_rows
from tieline.services.model.data import RegionData
from tieline.services.model.dispatcher import Dispatcher, Operation
from tieline.services.model.outcome import unit_dispatch
from tieline.services.model.region_model import RegionModel
from tieline.services.model.warm_start import WarmStart
from tieline.services.region import Delivery, Region
from tieline.shared.errors import InputError, SolverError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Confirmation, Guidance, Prices, Schedule
from tieline.shared.offers.registry import Offer
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW


@dataclass(frozen=True)
class Choices:
    """Private. With these, another process answers for the same offers without a search."""

    alone: Choice
    second: Choice | None = None  # for a round's aim, if that differs
    anchor: Schedule | None = None  # the part that the second offer is built around. None: what stands


class CommittingRegion(Region):
    """As a `Region`, it has the commitment that it would choose alone. With no open unit, that is all."""

    def __init__(
        self,
        data: RegionData,
        interconnection: Interconnection,
        settings: OfferSettings | None = None,
        start: WarmStart | None = None,
        known: Choices | None = None,
    ) -> None:
        self._interconnection = interconnection
        self.choices = known or Choices(choose_alone(data, interconnection, settings))
        self._second: Region | None = None
        super().__init__(with_commitment(data, self.choices.alone.on), interconnection, start)
        # Whatever runs, the load holds the losses of the dispatch that the region would have alone.
        self._open_data = replace(self._firm.data, series=data.series)

    def recall(self, known: Choices) -> None:
        """The second commitment of an earlier round, or none."""
        assert known.alone.on == self.choices.alone.on
        if known != self.choices:
            self.choices, self._second = known, None

    @cached_property
    def _open_model(self) -> RegionModel:
        return RegionModel(self._open_data, self._interconnection)

    @property
    def _has_outlook(self) -> bool:
        """In trouble, all that helps is on. And the AC model is linearised for one commitment only."""
        is_barred = self.short_slots or self._interconnection.ac or not self._model.boundary.size
        return is_open(self._open_data) and not is_barred

    def build_offer(
        self,
        settings: OfferSettings,
        guidance: Guidance | None = None,
        progress: Callable[[float], None] | None = None,
        executor: Executor | None = None,
        past_prices: Sequence[Prices] = (),
    ) -> Offer:
        """The first has an outlook. One for another commitment has a lump cost."""
        if guidance and guidance.commit:
            return self._commit(settings, guidance, progress, executor)
        if guidance and guidance.recommitted:
            return self._second_offer(settings, guidance, progress, executor)
        offer = super().build_offer(settings, guidance, progress, executor, past_prices)
        if not is_open(self._open_data):
            return offer
        if guidance or not self._has_outlook:
            return _without_bound(offer)
        seen = self._seen(settings.price_band)
        prices = Dispatcher(seen.model).shadow_prices(seen.start)
        base = BasePoint(
            seen.start, prices, seen.zero_per_hour, past_prices=price_arrays(self._model, past_prices)
        )
        return offer.model_copy(
            update={"outlook": build_outlook(self._open_model, self.choices.alone.on, base, settings)}
        )

    def _commit(
        self,
        settings: OfferSettings,
        guidance: Guidance,
        progress: Callable[[float], None] | None,
        executor: Executor | None,
    ) -> Offer:
        if not self._has_outlook:
            raise InputError("its offer had no outlook, so it has no units to commit")
        aim, alone, boundary = self._point(guidance.schedule), self.choices.alone, self._model.boundary
        if guidance.for_help:
            return self._commit_to_help(settings, guidance.schedule, progress, executor)
        second, nearest = choose_toward(self._open_model, aim, self._price(guidance), settings, alone.on)
        # Where all regions anchor at the aim, their offers are sure to meet.
        anchor = guidance.schedule if nearest is None else boundary.schedule(nearest)
        guidance = guidance.model_copy(update={"schedule": anchor})
        if second.on == alone.on:
            self.recall(Choices(alone))
            return _without_bound(super().build_offer(settings, guidance, progress, executor))
        self.recall(Choices(alone, second, anchor))
        return self._second_offer(settings, guidance, progress, executor)

    def _commit_to_help(
        self,
        settings: OfferSettings,
        aim: Schedule,
        progress: Callable[[float], None] | None,
        executor: Executor | None,
    ) -> Offer:
        """It only adds units, so it can still keep what stands, and this offer holds the round's base."""
        alone = self.choices.alone
        kept = with_running_kept(self._open_model, alone.on)
        more = choose_alone(kept, self._interconnection, settings, aim)
        self.recall(Choices(alone, replace(more, on=alone.on | more.on)))
        if alone.on | more.on != alone.on and self._keeps_what_stands(self._recommitted()):
            return self._second_offer(settings, None, progress, executor)
        self.recall(Choices(alone))
        return super().build_offer(settings, None, progress, executor)

    def _keeps_what_stands(self, other: Region) -> bool:
        """If minimum outputs left it with a surplus, the helper would be the one in trouble."""
        if other.short_slots or other.holds_reference != self.holds_reference:
            return False
        apart_mw = (other._baseline.point - self._baseline.point)[:, : len(self._model.boundary.ties)]
        return bool(np.abs(apart_mw @ contract_rows(self._model).T).max() <= CONTRACT_TOLERANCE_MW)

    def running(self, offer: Offer) -> Region:
        """The region with the commitment of one of its offers."""
        return self if offer.lump_cost is None else self._recommitted()

    def _second_offer(
        self,
        settings: OfferSettings,
        guidance: Guidance | None,
        progress: Callable[[float], None] | None,
        executor: Executor | None,
    ) -> Offer:
        offer = self._recommitted().build_offer(settings, guidance, progress, executor)
        return _without_bound(offer).model_copy(update={"lump_cost": self._lump_cost(settings.price_band)})

    def _recommitted(self) -> Region:
        second, anchor = self.choices.second, self.choices.anchor
        if second is None:
            raise InputError("it has made no offer for another commitment")
        if self._second is None:
            data, public = with_commitment(self._open_data, second.on), self._interconnection
            self._second = _Anchored(data, public, anchor) if anchor else Region(data, public)
        return self._second

    def _lump_cost(self, band: float) -> float:
        """From its baseline to the second offer's, starts included. It is at the top of its band."""
        per_hour = self._recommitted()._baseline.cost_per_hour - self._baseline.cost_per_hour
        cost = per_hour.sum() * self._model.slot_hours
        rate = self._model.topology.exchange_rate.mean()  # bands are in the region's own currency
        return float(rate * Bands(band, cost).price(cost / rate, 1.0) if band else cost)

    def deliver(
        self,
        part: Schedule,
        price_band: float = PRICE_BAND,
        base: Schedule | None = None,
        recommitted: bool = False,
    ) -> Delivery:
        """If `recommitted`, with the units of its second offer, and with the lump cost."""
        deliver = self._deliver_second if recommitted else super().deliver
        return self._noted(deliver(part, price_band, base), recommitted)

    def _deliver_second(self, part: Schedule, price_band: float, base: Schedule | None) -> Delivery:
        # A base for help has these units too. From any other, the cost goes back to the baseline, over by the
        # lump cost, and on to the part. Each leg is an upper bound, so their sum is one.
        is_help, baseline = self.choices.anchor is None, self._baseline
        delivery = self._recommitted().deliver(part, price_band, base if is_help else None)
        point = self._point(base) if base and not is_help else None
        start = baseline if point is None else self._operation(point)
        there = self._change_per_hour(price_band, baseline, start, point) if start else None
        back = self._change_per_hour(price_band, start, baseline, baseline.point) if start else None
        if delivery.dispatch is None or there is None or back is None:
            reason = delivery.confirmation.reason or "no dispatch within its limits delivers the base"
            return Delivery(Confirmation(region=self.id, accepted=False, reason=reason), None)
        change = delivery.confirmation.cost_change_by_slot + (there + back) * self._model.slot_hours
        change += self._lump_cost(price_band) / len(change)  # by slot, it would tell when units start
        costs = {"cost_change": float(change.sum()), "cost_change_by_slot": change.tolist()}
        alone = unit_dispatch(self._model, baseline).starts
        return replace(
            delivery,
            confirmation=delivery.confirmation.model_copy(update=costs),
            dispatch=delivery.dispatch.model_copy(update={"starts_alone": alone}),
        )

    def _noted(self, delivery: Delivery, recommitted: bool) -> Delivery:
        """Its dispatch says so if a search behind it was cut short."""
        choices = filter(None, (self.choices.alone, self.choices.second if recommitted else None))
        notes = list(filter(None, (choice.note(f"Region {self.id}") for choice in choices)))
        if not (notes and delivery.dispatch):
            return delivery
        return replace(delivery, dispatch=delivery.dispatch.model_copy(update={"searches": notes}))


class _Anchored(Region):
    """It need not be able to keep its contracts, so its costs count from its dispatch for `anchor`."""

    def __init__(self, data: RegionData, interconnection: Interconnection, anchor: Schedule) -> None:
        super().__init__(data, interconnection)
        self._anchor = anchor

    @cached_property
    def _baseline(self) -> Operation:
        if (operation := self._dispatcher.deliver(self._point(self._anchor))) is None:
            raise SolverError(f"region {self.id} lost a dispatch that it had just found")
        return operation


def _without_bound(offer: Offer) -> Offer:
    """A bound on the cost would hold for one commitment only."""
    return offer.model_copy(update={"priced_cost_bound": None})
