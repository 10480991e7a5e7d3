"""Phase two of a round: carries each stored decision to its region, for as long as that takes.

Between decisions it keeps the region's timeline in step.
"""

import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from tieline.coordinator.server.ledger.sync import LedgerSync
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.store.rounds import CoordinatorRound
from tieline.coordinator.server.sync.comparison import Comparison
from tieline.shared.errors import TielineError
from tieline.shared.http.peers import Peers, run_calls
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Refusal, Unreachable, printable, region_party
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import current_round, log
from tieline.shared.versions import OtherProtocol

DELIVERY_SECONDS = 15  # a region only has to store the decision
LEDGER_FIRST_SECONDS = 3  # for which a round's decision or record waits for its entries to go first


@dataclass
class _Route:
    agreed: Interconnection  # one that lists the region
    wake: threading.Event = field(default_factory=threading.Event)
    asked: int = 0  # comparisons that were asked for
    done: int = 0
    compared_at: float = 0.0


class DecisionDelivery:
    """One loop a region, so that an absent region delays no other."""

    def __init__(
        self, service: Service, store: CoordinatorStore, settings: CoordinatorSettings, ledger: LedgerSync
    ) -> None:
        self._ledger = ledger
        self._service, self._store, self._settings = service, store, settings
        self.comparison = Comparison(service, store)
        self.compared = threading.Event()  # set after each comparison, for one listener
        self._routes: dict[str, _Route] = {}
        self._changed = threading.Condition()

    @property
    def regions(self) -> list[str]:
        return list(self._routes)

    def serve(self, agreed: Interconnection) -> None:
        """From now on it visits the regions of this interconnection too."""
        with self._changed:
            for region in agreed.region_ids:
                if region not in self._routes:
                    self._routes[region] = route = _Route(agreed, asked=1)
                    every_seconds = min(self._settings.resend_seconds, self._settings.sync_seconds)
                    self._service.in_background(
                        partial(self._visit, region, route), every_seconds, route.wake
                    )

    def sync(self, regions: Iterable[str] | None = None, wait_seconds: float = 0.0) -> None:
        """Delivers what is due to these regions, by default all, and then compares timelines with each."""
        with self._changed:
            routes = [
                self._routes[r] for r in (self._routes if regions is None else regions) if r in self._routes
            ]
            for route in routes:
                route.asked += 1
                route.wake.set()
            awaited = [(route, route.asked) for route in routes]
            self._changed.wait_for(
                lambda: self._service.stopping.is_set() or all(r.done >= asked for r, asked in awaited),
                wait_seconds,
            )

    def are_all_back(self, stored: CoordinatorRound) -> bool:
        """Whether each region has reported since the round, and has data to make an offer from."""
        compared = self.comparison.last
        return all(
            (last := compared.get(region))
            and last.after_number >= stored.number
            and last.report.states.get(stored.whole) in ("queued", "building", "ready")
            for region in self._store.interconnection(stored).region_ids
        )

    def _visit(self, region: str, route: _Route) -> None:
        asked = route.asked
        try:
            peers = self._service.peers([region_party(region)], route.agreed, attempts=1)
            run_calls(peers.greet(region_party(region)))
            if self._store.decisions.undelivered(region) and self._store.ledger.undelivered(region):
                self._sync_ledger(region, peers, LEDGER_FIRST_SECONDS)
            is_there = self._deliver_all(region, peers)
            is_due = time.monotonic() - route.compared_at > self._settings.sync_seconds
            if is_there and (asked > route.done or is_due or self._store.decisions.undelivered(region)):
                route.compared_at = time.monotonic()
                self._compare(region, peers)
        except OtherProtocol as error:
            self.comparison.last.pop(region, None)
            self._store.decisions.note_unreachable(region, str(error))
            self._service.look_for_trouble()
        finally:
            with self._changed:
                route.done = asked
                self._changed.notify_all()

    def _compare(self, region: str, peers: Peers) -> None:
        current_round.set(None)
        is_synced = self._sync_ledger(region, peers, LEDGER_FIRST_SECONDS)
        try:
            if self.comparison.compare(region, peers):
                self.sync()
            if not is_synced or self._store.ledger.undelivered(region):
                self._sync_ledger(region, peers, DELIVERY_SECONDS)
        except TielineError as error:
            log("timelines not compared", region=region, reason=printable(str(error)))
        self.compared.set()
        self._service.look_for_trouble()

    def _sync_ledger(self, region: str, peers: Peers, deadline_seconds: float) -> bool:
        try:
            if self._ledger.sync(region, peers, deadline_seconds):
                self.sync([each for each in self.regions if each != region])
        except TielineError as error:
            log("ledgers not compared", region=region, reason=printable(str(error)))
            return False
        return True

    def _deliver_all(self, region: str, peers: Peers) -> bool:
        """False if the region cannot be reached."""
        decisions = self._store.decisions
        for stored in decisions.undelivered(region):
            current_round.set(stored.round)
            try:
                self._deliver(stored.round, region, peers)
            except TielineError as error:
                fault = printable(str(error))
                log("decision not delivered", region=region, reason=fault)
                if isinstance(error, Unreachable):
                    decisions.note_unreachable(region, fault)
                    return False
                decisions.note_delivery(stored.round, region, fault)
        return True

    def _deliver(self, round_id: str, region: str, peers: Peers) -> None:
        store = self._store
        if (decision := store.decisions.message(round_id, region)) is None:
            return
        try:
            call = run_calls(
                peers.call(
                    region_party(region),
                    "decision",
                    store.rounds.get(round_id).subject,
                    decision,
                    DELIVERY_SECONDS,
                )
            )
        except Refusal as refusal:
            if decision.schedule or refusal.code not in ("decided", "mismatch"):
                raise
            # A round of this name ran before a restore. If it traded, the comparison brings it back.
            return store.decisions.note_delivery(round_id, region, printable(str(refusal)), give_up=True)
        with store.transaction():
            store.calls.record(call.request, call.reply, call.at_seconds)
            store.decisions.note_delivery(round_id, region, None)
        log("decision delivered", region=region)
