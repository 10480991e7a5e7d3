"""Adds to the ledger whatever a round, an outage, a contract or a meter has changed."""

import secrets
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import groupby

import numpy as np

from tieline.coordinator.ledger.corrections import (
    balancing_entries,
    cut_entries,
    deviation_entries,
    unbalanced_round,
)
from tieline.coordinator.ledger.payments import slot_prices_per_mwh
from tieline.coordinator.ledger.settle import settle
from tieline.coordinator.ledger.trades import round_entries
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.ledger.slots import HeldSlot, SlotReader
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.ledger.documents import Documents
from tieline.shared.ledger.entries import by_span, slot_spans
from tieline.shared.ledger.terms import Terms
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.ledger import Cause, Entry, Posting
from tieline.shared.runtime import clock
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.timeline.in_force import Standing
from tieline.shared.timeline.layers import slot_length


class Bookkeeper:
    """`is_in_step` says whether the regions have given back all that a restore may have lost."""

    def __init__(self, store: CoordinatorStore, documents: Documents, is_in_step: Callable[[], bool]) -> None:
        self._store, self._documents, self._is_in_step = store, documents, is_in_step
        self.reader = SlotReader(store)
        self._put_off: set[tuple[datetime, datetime]] = set()  # guarded by the store's transaction

    def book_round(
        self, round_id: str, number: int, agreed: Interconnection, result: RoundResult
    ) -> RoundResult:
        """Call it in the transaction that decides, before that. The result gains the round's refunds."""
        horizon, now = agreed.horizon, clock.now()
        self._note_prices(number, agreed, result)
        if not (result.committed and (schedule := result.schedule)):
            return result
        before = self.reader.read(horizon.start, horizon.end, now)
        cut_slots = _slots_of(horizon, [each for each in before if each.slot.is_overloaded])
        helped_slots = {
            region: [slot + 1 for slot in slots]
            for region in (result.base.shortfall_mw if result.base else ())
            if (slots := _slots_of(horizon, [each for each in before if _has_helped(each, region)]))
        }
        if cut_slots or helped_slots:
            earlier = {"cut_slots": [slot + 1 for slot in cut_slots], "helped_slots": helped_slots}
            result = result.model_copy(update=earlier)
            result = result.model_copy(update={"settlement": settle(agreed, result)})
        traded_slots = _slots_of(horizon, [each for each in before if any(e.mwh for e in each.entries)])
        entries = list(round_entries(agreed, result, set(traded_slots)))

        standing = Standing(horizon, agreed.horizon_digest(), lambda: schedule, round_id, number)
        after, cuts = self.reader.read(horizon.start, horizon.end, now, standing), list[Entry]()
        for held, pending in zip(after, by_span(entries, [each.slot.span for each in after]), strict=True):
            is_cut = (held.slot.start - horizon.start) // slot_length(horizon) in cut_slots
            if not (held.is_frozen or held.is_partial) and (is_cut or not held.is_exempt):
                cuts += cut_entries(held.slot, held.entries, pending)
        self.post(
            "round",
            [*cuts, *entries],
            agreed.currency,
            (horizon.start, horizon.end),
            round_id,
            result.committed,
        )

        refunded = by_span(cuts, slot_spans(horizon))
        statements = {
            region: own.with_refunds(
                [sum(e.amount_cents for e in slot if e.region == region) for slot in refunded]
            )
            for region, own in result.settlement.items()
        }
        return result.model_copy(update={"settlement": statements})

    def bring_up_to_date(
        self, start: datetime, end: datetime, beneath: Terms | None = None, is_final: bool = False
    ) -> bool:
        """True if that added entries. `is_final` says that no round will come for a study's slots either."""
        added = False
        with self._store.transaction():
            for slots in self.slots(start, end, beneath, is_final):
                added |= self._book(slots)
        return added

    def put_off(self, start: datetime, end: datetime) -> None:
        self._put_off.add((start, end))

    def take_up_put_off(self) -> bool:
        with self._store.transaction():
            if not (self._put_off and self._is_in_step()):
                return False
            added = [self.bring_up_to_date(*span) for span in sorted(self._put_off)]
            self._put_off.clear()
        return any(added)

    def note_disputes(self, start: datetime, end: datetime) -> None:
        for slots in self.slots(start, end):
            disputes = [each for held in slots for each in held.slot.disputes()]
            self._store.slots.replace_disputes(slots[0].slot.start, slots[-1].slot.end, disputes)

    def add_horizon(self, agreed: Interconnection) -> str:
        """Its contracts hold from the next slot on. A tie's outage also counts for slots that have begun."""
        store, horizon = self._store, agreed.horizon
        with store.transaction():
            begun = [
                held.slot
                for slots in self.slots(horizon.start, min(clock.now(), horizon.end))
                for held in slots
                if held.slot.is_past and not held.is_exempt
            ]
            for _, alike in groupby(begun, lambda slot: id(slot.contracts)):
                slots = list(alike)
                store.slots.keep_contracts(slots[0].start, slots[-1].end, slots[0].contracts.agreed)
            horizon_id = store.horizons.add(agreed)
            self.bring_up_to_date(horizon.start, horizon.end)
        return horizon_id

    def remove_horizon(self, stored: StoredHorizon) -> None:
        """What was traded for slots to come is refunded. What has been operated stays as it is."""
        store, now = self._store, clock.now()
        terms = self.reader.terms_of(store.horizons.whole_of(stored))
        if stored.has_begun:
            store.slots.freeze(stored.start, min(now, stored.end))
        store.horizons.remove(stored.id)
        self.bring_up_to_date(stored.start, stored.end, terms)

    def slots(
        self, start: datetime, end: datetime, beneath: Terms | None = None, is_final: bool = False
    ) -> Iterator[list[HeldSlot]]:
        return self.reader.in_parts(start, end, clock.now(), beneath, is_final)

    def _book(self, slots: Sequence[HeldSlot]) -> bool:
        due: dict[tuple[Cause, str | None, str | None], list[Entry]] = defaultdict(list)
        for held in slots:
            slot, entries, currency = held.slot, held.entries, held.slot.terms.agreed.currency
            if held.is_partial and not self._is_in_step():
                self.put_off(*slot.span)
            elif not held.is_frozen:
                if made_up := balancing_entries(slot, entries):
                    due["restore", unbalanced_round(entries), currency] += made_up
                elif not held.is_exempt:
                    due["terms", None, currency] += cut_entries(slot, entries)
                due["meters", None, currency] += deviation_entries(slot, entries)
        for (cause, round_id, currency), own in due.items():
            if own:
                self.post(cause, own, currency, (own[0].start, own[-1].end), round_id)
        return any(due.values())

    def post(
        self,
        cause: Cause,
        entries: Sequence[Entry],
        currency: str | None,
        span: tuple[datetime, datetime],
        round_id: str | None = None,
        regions: Sequence[str] = (),
    ) -> None:
        """Each of `regions` gets a posting, even one with no entries."""
        by_region: dict[str, list[Entry]] = {region: [] for region in regions}
        for each in sorted(entries, key=lambda each: each.start):
            by_region.setdefault(each.region, []).append(each)
        booking, number, now = secrets.token_hex(16), self._store.ledger.next_number(), clock.now()
        for region, own in by_region.items():
            posting = Posting(
                booking=booking,
                number=number,
                cause=cause,
                round=round_id,
                booked_at=now.replace(microsecond=0),
                currency=currency,
                start=span[0],
                end=span[1],
                region=region,
                entries=own,
            )
            self._documents.issue(posting)

    def _note_prices(self, number: int, agreed: Interconnection, result: RoundResult) -> None:
        """Also of a round that found nothing cheaper, unless a region refused its schedule."""
        answers = result.confirmations.values()
        if result.committed or (answers and all(each.accepted for each in answers)):
            prices = slot_prices_per_mwh(agreed, result).round(6)
            self._store.slots.add_prices(
                number, agreed.horizon, [None if np.isnan(p) else p for p in prices.tolist()]
            )


def _has_helped(held: HeldSlot, region: str) -> bool:
    return sum(e.amount_cents for e in held.entries if (e.region, e.kind) == (region, "emergency")) > 0


def _slots_of(horizon: Horizon, found: Sequence[HeldSlot]) -> list[int]:
    """Those of a horizon that they touch, from 0."""
    return [
        slot
        for slot, touching in enumerate(by_span([held.slot for held in found], slot_spans(horizon)))
        if touching
    ]
