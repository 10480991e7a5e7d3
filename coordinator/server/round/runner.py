"""Runs the queued rounds, and decides each once."""

import sqlite3
import threading
import time

from prometheus_client import Counter, Histogram

from tieline.coordinator.rounds.result import RoundResult, untraded
from tieline.coordinator.rounds.withdrawal import after
from tieline.coordinator.server.ledger.bookkeeper import Bookkeeper
from tieline.coordinator.server.round.decisions import beside_what_stands, decision_for
from tieline.coordinator.server.round.planning import Planner, RoundPlan, standing_rounds
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.sync.delivery import DecisionDelivery
from tieline.shared.errors import TielineError
from tieline.shared.messages.protocol import Refusal, region_party
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import current_round, log, warn
from tieline.shared.storage.faults import storage_fault
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.timeline.in_force import schedule_on
from tieline.shared.timeline.layers import span_of

SYNC_SECONDS = 20  # for which a round waits for regions to be told of it


class Runner:
    def __init__(
        self,
        service: Service,
        store: CoordinatorStore,
        settings: CoordinatorSettings,
        delivery: DecisionDelivery,
        bookkeeper: Bookkeeper,
        planner: Planner,
    ) -> None:
        self._bookkeeper = bookkeeper
        self._service, self._store, self._settings, self._delivery = service, store, settings, delivery
        self._planner = planner
        self._wakes = [threading.Event() for _ in range(settings.parallel_rounds)]
        self._outcomes = Counter("tieline_rounds", "Rounds decided", ["outcome"], registry=service.metrics)
        self._absences = Counter(
            "tieline_absences", "Rounds that a region missed", ["region"], registry=service.metrics
        )
        for outcome in ("traded", "base", "reference", "failed", "shadow"):
            self._outcomes.labels(outcome)
        self._seconds = Histogram(
            "tieline_round_seconds",
            "From the start of a round to its decision",
            buckets=(0.1, 0.3, 1, 3, 10, 30, 100, 300, 1_000, 3_600),
            registry=service.metrics,
        )

    def end_interrupted(self) -> None:
        """No decision was stored for these, so no region can have been told to trade."""
        for stored in self._store.rounds.undecided():
            if stored.stage != "queued":
                self._decide(stored.id, None, "the coordinator stopped before it had decided")

    def start(self) -> None:
        for wake in self._wakes:
            self._service.in_background(self._run_next, 60, wake)

    def wake(self) -> None:
        for wake in self._wakes:
            wake.set()

    def count_absences_of(self, regions: list[str]) -> None:
        for region in regions:
            self._absences.labels(region)

    def _run_next(self) -> bool:
        if not (round_id := self._take_next()):
            return False
        current_round.set(round_id)
        log("round started")
        started, plan = time.monotonic(), None
        found: RoundResult | str = ""
        try:
            if plan := self._begin(round_id):
                found = self._negotiate(round_id, plan)
                found = after(plan.withdrawal, found) if plan.withdrawal else found
        except Refusal as refusal:
            found = f"the round could not start: {refusal}"
        except Exception as error:  # whatever it is, the rounds behind this one must still run
            cause = (
                error
                if isinstance(error, TielineError)
                else storage_fault(error) or f"an unexpected {type(error).__name__}"
            )
            found = (
                "the coordinator was stopped"
                if self._service.stopping.is_set()
                else f"the round broke off: {cause}"
            )
            warn("round broke off", error=error)
        while True:  # regions wait for this decision, so a full disk must only delay it
            try:
                self._decide(round_id, plan, found)
                break
            except sqlite3.OperationalError as error:
                warn("decision not stored", error=error)
                if self._service.stopping.wait(self._settings.resend_seconds):
                    return False
        self._seconds.observe(time.monotonic() - started)
        self._delivery.sync()
        self.wake()
        return True

    def _take_next(self) -> str | None:
        """Rounds whose horizons share or touch a slot run in turn: each starts from what the last left."""
        store, ahead = self._store, list[StoredHorizon]()
        with store.transaction():
            for stored in store.rounds.undecided():
                whole = store.horizons.get(stored.whole)
                touches = any(each.start <= whole.end and each.end >= whole.start for each in ahead)
                if stored.stage == "queued" and not touches:
                    store.rounds.set_stage(stored.id, "gathering")
                    return stored.id
                ahead.append(whole)
        return None

    def _begin(self, round_id: str) -> RoundPlan | None:
        """None if the round turns out to have run before a restore."""
        store, stored = self._store, self._store.rounds.get(round_id)
        regions = store.interconnection(stored).region_ids
        wait_seconds = min(SYNC_SECONDS, self._settings.offer_seconds)
        self._delivery.sync(regions, wait_seconds)  # all must know what is in force before they start from it
        with store.transaction():
            if store.rounds.get(round_id).outcome:
                return None
            if refusal := self._service.protocols.refusal(map(region_party, regions)):
                raise refusal
            plan = self._planner.plan(
                store.horizons.get(stored.whole), stored.first_start, stored.last_end, stored
            )
            if plan.part_of:
                store.horizons.add_lesser(plan.interconnection, plan.part_of)
            store.rounds.set_horizon(round_id, plan.interconnection)
        if plan.part_of:
            self._delivery.sync(regions, wait_seconds)
        return plan

    def _negotiate(self, round_id: str, plan: RoundPlan) -> RoundResult:
        agreed = plan.interconnection
        urls = self._service.peers(map(region_party, agreed.region_ids), agreed).urls
        return self._service.workers.run(
            "negotiate",
            *(
                self._service.folder,
                self._service.keyring.insecure,
                self._settings,
                urls,
                round_id,
                plan.brief,
            ),
            timeout_seconds=self._settings.round_seconds,
            repeatable=False,  # the regions have answered it
        )

    def _decide(self, round_id: str, plan: RoundPlan | None, found: RoundResult | str) -> None:
        """`found` is the result of phase one, or the reason that there is none."""
        current_round.set(round_id)
        store = self._store
        with store.transaction():
            if (stored := store.rounds.get(round_id)).outcome:
                return
            agreed = store.interconnection(stored)
            held = self._service.in_force.traded(agreed.horizon.start, agreed.horizon.end)
            standing = standing_rounds(held)
            if plan and standing != plan.standing:  # a lost round came back while this one ran
                found = "what is in force changed while it ran"
            if isinstance(found, str):
                schedule = schedule_on(held, agreed.horizon)
                found = untraded(
                    agreed, found, None if schedule is None or agreed.shape_faults(schedule) else schedule
                )
            now = clock.now() if store.horizons.get(stored.whole).live else None
            result = beside_what_stands(agreed, found, standing, plan.bound if plan else [], now)
            if agreed.shadow:
                result = result.model_copy(update={"shadow": True})
            else:
                result = self._bookkeeper.book_round(round_id, stored.number, agreed, result)
            orders = store.controls.in_force(agreed.horizon.start, agreed.horizon.end)
            decisions = {r: decision_for(agreed, result, r, stored.number, orders) for r in agreed.region_ids}
            store.decide(round_id, result, decisions)
        self._outcomes.labels(result.outcome).inc()
        for region in result.absent:
            self._absences.labels(region).inc()
        log("round decided", outcome=result.outcome, reason=result.reason or None, absent=list(result.absent))
        self._service.tell(self._service.hooks.on_decision, round_id)
        if result.committed:
            self._service.tell(self._service.hooks.on_change, span_of(agreed.horizon))
