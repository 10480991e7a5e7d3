"""Keeps the coordinator's ledger and a region's the same, whichever of them has lost some of it."""

import threading
from collections.abc import Iterator
from datetime import datetime

from pydantic import ValidationError

from tieline.coordinator.server.ledger.bookkeeper import Bookkeeper
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.http.peers import Peers, run_calls
from tieline.shared.identity.seals import BETWEEN_ROUNDS
from tieline.shared.ledger.documents import Documents, as_sent
from tieline.shared.messages.ledger import MAX_DOCUMENTS, LedgerBulletin, LedgerReport, Posting, Readings
from tieline.shared.messages.protocol import Unreachable, region_party
from tieline.shared.messages.timeline import Notice
from tieline.shared.runtime.logs import warn

MAX_MESSAGES = 200  # in one visit, so that a long catching up delays no decision


class LedgerSync:
    def __init__(self, store: CoordinatorStore, documents: Documents, bookkeeper: Bookkeeper) -> None:
        self._store, self._documents, self._bookkeeper = store, documents, bookkeeper
        self.agrees: dict[str, bool] = {}  # by region, as last found
        self.listeners: list[threading.Event] = []  # each is set after an exchange
        self._metered: dict[str, list[tuple[datetime, datetime]]] = {}  # by region: read, and not yet booked

    def sync(self, region: str, peers: Peers, deadline_seconds: float) -> bool:
        """True if the region's documents have given the others something to hear. Raises TielineError."""
        ledger, has_news = self._store.ledger, False
        received, lost, list_all, has_listed = list[str](), list[str](), False, False
        for _ in range(MAX_MESSAGES):
            outgoing = self._documents.due(region)
            bulletin = LedgerBulletin(
                documents=as_sent(outgoing),
                received=received,
                wanted=lost[:MAX_DOCUMENTS],
                list_all=list_all,
                disputes=self._store.slots.disputes(region),
            )
            report = self._send(region, peers, bulletin, deadline_seconds)
            with self._store.transaction():
                ledger.mark(region, [each.body.sha256 for each in outgoing], delivered=True)
                received, is_news = self._take(region, report)
                has_news |= is_news
                left = [each for each in lost if each not in received]
                lost = left if len(left) < len(lost) else []
                if report.listed is not None:
                    own, theirs = ledger.listed(region), set(report.listed)
                    ledger.mark(region, [each for each in own if each not in theirs], delivered=False)
                    lost, has_listed = sorted(theirs.difference(own)), True
                agrees = report.holdings == ledger.holdings(region)
                if agrees or (has_listed and not lost):  # or their entries may be among what is still to come
                    for span in self._metered.pop(region, ()):
                        self._bookkeeper.note_disputes(*span)
                        self._bookkeeper.bring_up_to_date(*span)
                is_busy = bool(received or lost or ledger.undelivered(region))
            if not is_busy and (agrees or has_listed):
                self.agrees[region] = agrees
                break
            list_all = not is_busy
        for listener in self.listeners:
            listener.set()
        return has_news

    def notices(self) -> Iterator[Notice]:
        for region, agrees in list(self.agrees.items()):
            if not agrees:
                yield Notice(
                    code="ledger-differs",
                    text=f"Region {region} and the coordinator hold ledger documents that the other refuses.",
                    advice="Run `tieline verify` at both. Each must still have the cards that signed them.",
                    region=region,
                )

    def _take(self, region: str, report: LedgerReport) -> tuple[list[str], bool]:
        taken = self._documents.take(report.documents, region)
        spans = self._metered.setdefault(region, [])
        for document in taken.values():
            if isinstance(document, Posting):
                warn("recovered a posting that was missing", region=region, booking=document.number)
                self._bookkeeper.put_off(document.start, document.end)
            elif isinstance(document, Readings):
                readings = document.readings
                spans.append((min(each.start for each in readings), max(each.end for each in readings)))
        return list(taken), any(taken.values())

    def _send(
        self, region: str, peers: Peers, bulletin: LedgerBulletin, deadline_seconds: float
    ) -> LedgerReport:
        call = run_calls(
            peers.call(region_party(region), "ledger", BETWEEN_ROUNDS, bulletin, deadline_seconds)
        )
        try:
            return LedgerReport.model_validate_json(call.content)
        except ValidationError:
            raise Unreachable("its ledger's report is malformed") from None
