"""Carries each order to its parties, and puts it in force and into the ledger once all have signed."""

from contextlib import suppress
from datetime import datetime, timedelta
from itertools import groupby
from typing import NamedTuple

from tieline.coordinator.rounds.manual import Values, under
from tieline.coordinator.server.ledger.slots import HeldSlot
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.views import RoundRequest
from tieline.shared.controls.orders import drafted, next_minute, order_faults
from tieline.shared.controls.status import open_order
from tieline.shared.controls.views import OrderRequest
from tieline.shared.errors import InputError, TielineError
from tieline.shared.ledger.documents import Documents
from tieline.shared.ledger.entries import entry
from tieline.shared.messages.controls import ManualSlots, Order, Ruling
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.ledger import Entry
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.timeline import Span, spelled
from tieline.shared.runtime import clock
from tieline.shared.runtime.logs import log, warn
from tieline.shared.timeline.in_force import schedule_of, series_of
from tieline.shared.timeline.layers import MOMENT

LOOK_SECONDS = 10  # and after each exchange of documents with a region
TELL_SECONDS = 5  # for which an operator's request waits for the regions to hear


class _Changed(NamedTuple):
    start: datetime
    end: datetime
    agreed: Interconnection
    values: Values


class OrderKeeper:
    def __init__(self, service: CoordinatorService) -> None:
        self._service, self._store = service, service.store
        self._documents, self._bookkeeper = (
            Documents(service.store.ledger, service.keyring),
            service.ledger.bookkeeper,
        )
        service.hooks.on_start.append(
            lambda: service.ledger.sync.listeners.append(service.in_background(self._look, LOOK_SECONDS))
        )

    def propose(self, request: OrderRequest) -> str:
        with self._store.transaction():
            order = drafted(self._store, request, None)
            self._runs(order, order.start)  # so that nobody is asked to sign what cannot hold
            self._rule(Ruling(region=order.region, order=order, state="proposed", signed=[]))
        self._service.delivery.sync(order.parties, TELL_SECONDS)
        return order.id

    def decline(self, order_id: str) -> None:
        with self._store.transaction():
            ruling = open_order(self._service.limits, order_id)
            self._rule(ruling.model_copy(update={"state": "declined", "note": "the coordinator withdrew it"}))
        self._service.delivery.sync(ruling.order.parties, TELL_SECONDS)

    def _look(self) -> None:
        for each in self._store.controls.orders(clock.now()):
            try:
                self._advance(each.order)
            except Exception as error:  # whatever it is, the orders behind this one must still be ruled
                warn("manual schedule held up", order=each.order.id, error=error)

    def _advance(self, order: Order) -> None:
        service, store = self._service, self._store
        with store.transaction():
            held = next(
                each for each in store.controls.rulings(order.start, order.end) if each.order == order
            )
            due = self._next(held) if held.state == "proposed" else held
            has_news = self._rule(due)
        if due.since and not held.since:
            log("manual schedule in force", order=order.id, since=spelled(due.since))
            service.tell(service.hooks.on_change, Span(start=due.since, end=order.end))
            self._find_loop_flows(due)
        if has_news or due != held:
            service.delivery.sync(order.parties)
            service.look_for_trouble()

    def _next(self, held: Ruling) -> Ruling:
        """Of an order that is proposed. One that comes into force is ruled and booked here."""
        service, order = self._service, held.order
        answers = {
            r: agrees for r, agrees in self._store.controls.answers(order.id).items() if r in order.parties
        }
        held = held.model_copy(update={"signed": sorted({*held.signed, *filter(answers.get, answers)})})
        # After a restore, a party may yet give back a ruling that was lost, or the rounds beneath it.
        is_in_step = all(
            r in service.ledger.sync.agrees and r in service.delivery.comparison.last for r in answers
        )
        if not is_in_step:
            return held
        if refusing := [region for region, agrees in answers.items() if not agrees]:
            return held.model_copy(update={"state": "declined", "note": f"region {refusing[0]} declined it"})
        since = max(order.start, next_minute())
        try:
            if faults := order_faults(self._store, order):
                raise InputError(faults)
            if since >= order.end:
                raise InputError("its time has run out")
            is_signed = answers.keys() == set(order.parties)
            runs = self._runs(order, since) if is_signed or not self._store.controls.holders(order.id) else []
        except InputError as error:
            return held.model_copy(update={"state": "void", "note": "; ".join(error.faults)[:1_000]})
        if not is_signed:
            return held
        number = self._store.rounds.next_number()
        ruling = held.model_copy(update={"state": "in-force", "since": since, "number": number, "runs": runs})
        self._book(ruling)
        return ruling

    def _rule(self, ruling: Ruling) -> bool:
        """Makes it out to each party that lacks it. True if any did."""
        order = ruling.order
        held = self._store.controls.holders(order.id)
        parties = [region for region in order.parties if region in self._service.delivery.regions]
        lacking = [region for region in parties if held.get(region, -1) < ruling.progress]
        for region in lacking:
            self._documents.issue(ruling.model_copy(update={"region": region}))
        return bool(lacking)

    def _runs(self, order: Order, since: datetime) -> list[ManualSlots]:
        """Raises InputError if it cannot hold in some slot."""
        changed, covered = [], timedelta()
        for held in self._bookkeeper.reader.read(since, order.end, clock.now()):
            slot, start, end = held.slot, max(held.slot.start, since), min(held.slot.end, order.end)
            covered += end - start
            values = {
                key: series[piece.slot]
                for piece in self._service.in_force.pieces(start, start + MOMENT)
                for key, series in series_of(piece.layer.schedule).items()
            }
            try:
                found = under(order, slot.terms.agreed, slot.terms.slot_at(start), values, slot.contracted_mw)
            except InputError as error:
                raise InputError(f"from {Span(start=start, end=end)}, {error}") from None
            changed += [_Changed(start, end, slot.terms.agreed, found)] if found else []
        if covered < order.end - since:
            raise InputError("the coordinator has announced no horizon for some of its slots")
        return [_as_run(order, slots) for slots in _alike(changed)]

    def _book(self, ruling: Ruling) -> None:
        """At its price goes what it changes of the energy that the ties could carry."""
        order, read, now = ruling.order, self._bookkeeper.reader.read, clock.now()
        spans = [(run.horizon.start, run.horizon.end) for run in ruling.runs]
        before = [read(*span, now) for span in spans]
        self._rule(ruling)
        for span, earlier in zip(spans, before, strict=True):
            entries, later = list[Entry](), read(*span, now)
            for held in later:
                slot = held.slot
                old = next(each for each in earlier if each.slot.start <= slot.start < each.slot.end)
                mwh = (_beyond_mw(held, order.region) - _beyond_mw(old, order.region)) * slot.hours
                cents = round(100 * mwh * order.price_per_mwh)
                for region, sign in ((order.region, 1), (order.counterpart, -1)):
                    entries += entry(
                        slot.span, region, "manual", sign * cents, sign * mwh, order.price_per_mwh
                    )
            currency = later[0].slot.terms.agreed.currency
            self._bookkeeper.post("manual", entries, currency, span, order.id, order.parties)
            self._bookkeeper.bring_up_to_date(*span)

    def _find_loop_flows(self, ruling: Ruling) -> None:
        """Where a party has several terminals, an order's AC flows are a guess, which a round replaces."""
        order = ruling.order
        parts = [(region, part) for run in ruling.runs for region, part in run.parts.items()]
        if not self._is_by_dc(order) and any(len(part.angle_rad[region]) > 1 for region, part in parts):
            request = RoundRequest(id=f"after-{order.id}", start=ruling.since, end=self._end_of_day(order))
            with suppress(TielineError):  # such as where no slot of it is still to begin
                self._service.request_rounds(request, "manual")

    def _is_by_dc(self, order: Order) -> bool:
        wholes = self._store.horizons.between(order.start, order.end)
        ties = (tie for whole in wholes for tie in self._store.interconnection(whole).ties)
        return any(tie.id == order.tie and tie.kind == "dc" for tie in ties)

    def _end_of_day(self, order: Order) -> datetime:
        wholes = self._store.horizons.between(order.end - MOMENT, order.end)
        return wholes[0].end if wholes else order.end


def _beyond_mw(held: HeldSlot, region: str) -> float:
    return held.slot.beyond_contract_mwh[region] / held.slot.hours


def _alike(changed: list[_Changed]) -> list[list[_Changed]]:
    """Slots that follow each other, with one length, one horizon and the same ties."""

    def likeness(numbered: tuple[int, _Changed]) -> object:
        number, each = numbered
        length = each.end - each.start
        return length, each.start - number * length, id(each.agreed), set(each.values)

    return [[each for _, each in run] for _, run in groupby(enumerate(changed), likeness)]


def _as_run(order: Order, slots: list[_Changed]) -> ManualSlots:
    first, agreed = slots[0], slots[0].agreed
    schedule = schedule_of({key: [each.values[key] for each in slots] for key in first.values})
    parts = {
        region: agreed.part(schedule, region)
        if all(tie.id in schedule.flow_mw for tie in agreed.ties_of(region))
        else Schedule(
            flow_mw={
                t.id: schedule.flow_mw[t.id] for t in agreed.ties_of(region) if t.id in schedule.flow_mw
            },
            angle_rad={region: schedule.angle_rad.get(region, {})},
        )
        for region in order.parties
    }
    minutes = (first.end - first.start) / timedelta(minutes=1)
    horizon = Horizon(start=first.start, slot_minutes=minutes, slots=len(slots))
    return ManualSlots(horizon=horizon, within=agreed.horizon_digest(), schedule=schedule, parts=parts)
