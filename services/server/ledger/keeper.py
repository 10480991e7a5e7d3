"""A region's part of the ledger: it takes the coordinator's postings, and signs its meters and periods."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from tieline.services.server.ledger.meters import readings_of
from tieline.services.server.ledger.views import Countersigned, Metered, MeterUpload
from tieline.services.server.service import RegionService
from tieline.shared.errors import TielineError
from tieline.shared.identity.seals import Sealed
from tieline.shared.ledger.disputes import dispute_notices
from tieline.shared.ledger.documents import Documents, as_sent
from tieline.shared.ledger.entries import by_span, entries_digest
from tieline.shared.ledger.periods import next_period
from tieline.shared.local_time import local
from tieline.shared.messages.controls import Endorsement, Ruling
from tieline.shared.messages.ledger import (
    MAX_DOCUMENTS,
    Countersignature,
    Dispute,
    LedgerBulletin,
    LedgerReport,
    Reading,
    Readings,
)
from tieline.shared.messages.protocol import Body, Refusal
from tieline.shared.messages.timeline import Span
from tieline.shared.runtime import clock

READINGS_A_DOCUMENT = 2_000  # so that each fits into any message
WAIT_SECONDS = 10  # for the coordinator to fetch what the operator has given


class LedgerKeeper:
    def __init__(self, service: RegionService, call_coordinator: Callable[[], object]) -> None:
        """`call_coordinator` asks it to come for news, and raises TielineError if it cannot be reached."""
        self._service, self._ledger, self._call_coordinator = service, service.store.ledger, call_coordinator
        self._documents = Documents(self._ledger, service.keyring)
        self.disputes: list[Dispute] = []  # as the coordinator last told them
        self._reports, self._reported = 0, threading.Condition()
        service.hooks.notices.append(lambda: dispute_notices(self.disputes))

    def report(self, request: Sealed, bulletin: LedgerBulletin) -> Sealed:
        ledger, region = self._ledger, self._service.region
        with self._service.store.transaction():
            taken = self._documents.take(bulletin.documents, region).values()
            orders = [each.order for each in taken if isinstance(each, Ruling | Endorsement)]
            for order in orders:
                self._service.store.horizons.mark_unchecked(order.start, order.end)
            ledger.mark(region, bulletin.received, delivered=True)
            own = ledger.batch(region, bulletin.wanted) or ledger.undelivered(region)
            report = LedgerReport(
                documents=as_sent(own)[:MAX_DOCUMENTS],
                holdings=ledger.holdings(region),
                listed=ledger.listed(region) if bulletin.list_all else None,
            )
        for order in orders:
            self._service.review.wake.set()
            self._service.tell(self._service.hooks.on_change, Span(start=order.start, end=order.end))
        if bulletin.disputes != self.disputes:
            self.disputes = bulletin.disputes
            self._service.look_for_trouble()
        with self._reported:
            self._reports += 1
            self._reported.notify_all()
        return self._service.answer(request, Body.of(report))

    def meter(self, upload: MeterUpload, wait: bool = True) -> Metered:
        """Raises InputError with every fault, and then keeps none of the readings."""
        readings, notes = readings_of(upload, self._service)
        start, end = min(each.start for each in readings), max(each.end for each in readings)
        with self._service.store.transaction():
            changed = self._changed(readings, start, end)
            # By the machine's clock, so that a correction is the later one even after a restore.
            entered_at = datetime.now(UTC)
            if last := self._ledger.last_entered():
                entered_at = max(entered_at, last + timedelta(milliseconds=1))
            for first in range(0, len(changed), READINGS_A_DOCUMENT):
                some = changed[first : first + READINGS_A_DOCUMENT]
                self._documents.issue(
                    Readings(region=self._service.region, entered_at=entered_at, readings=some)
                )
        sent = self.send(WAIT_SECONDS if wait else 0)
        disputes = [each for each in self.disputes if each.start < end and each.end > start]
        return Metered(
            readings=len(readings), changed=len(changed), sent=sent, notes=notes, disputes=disputes
        )

    def countersign(self, span: Span) -> Countersigned:
        """Signs its entries as they stand, once it has asked the coordinator for any on their way."""
        ledger, region, now = self._ledger, self._service.region, clock.now()
        if span.end > now:
            raise Refusal(409, "not-over", f"the period is not over until {local(span.end)}")
        self.send(WAIT_SECONDS)
        with self._service.store.transaction():
            entries = ledger.entries_of_period(next_period(ledger, span, now))
            signature = Countersignature(
                **dict(span),
                region=region,
                signed_at=now.replace(microsecond=0),
                entries=entries_digest(entries),
                total_cents=sum(each.amount_cents for each in entries),
            )
            self._documents.issue(signature)
        currency = next((each.currency for each in entries if each.currency), None)
        return Countersigned(
            countersignature=signature, currency=currency, entries=len(entries), sent=self.send(WAIT_SECONDS)
        )

    def _changed(self, readings: Sequence[Reading], start: datetime, end: datetime) -> list[Reading]:
        """A meter's export often repeats the days before."""
        held, changed = self._ledger.readings(start, end), []
        for tie in dict.fromkeys(each.tie for each in readings):
            own = sorted((each for each in readings if each.tie == tie), key=lambda each: each.start)
            earlier = by_span(
                held.get((tie, self._service.region), ()), [(each.start, each.end) for each in own]
            )
            changed += [new for new, old in zip(own, earlier, strict=True) if old[:1] != [new]]
        return sorted(changed, key=lambda each: each.start)

    def send(self, wait_seconds: float, is_done: Callable[[], bool] = lambda: True) -> bool:
        """Whether the coordinator has come since, and holds all that the region has signed."""
        before = self._reports
        with suppress(TielineError):
            self._call_coordinator()
            with self._reported:
                return self._reported.wait_for(
                    lambda: (
                        self._reports > before
                        and not self._ledger.undelivered(self._service.region)
                        and is_done()
                    ),
                    wait_seconds,
                )
        return False
