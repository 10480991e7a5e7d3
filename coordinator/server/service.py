"""Runs rounds, and decides each once."""

import asyncio
import sqlite3
import time
from pathlib import Path

from prometheus_client import Counter, Histogram

from tieline.coordinator.result import RoundResult
from tieline.coordinator.server.courier import Courier
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.views import HorizonStatus, RegionContact, RoundRequest, RoundStatus
from tieline.shared.errors import TielineError
from tieline.shared.files import INTERCONNECTION_FILE, read_interconnection
from tieline.shared.interconnection import Interconnection
from tieline.shared.service.base import Service
from tieline.shared.service.keyring import Keyring
from tieline.shared.service.logs import current_round, log, warn
from tieline.shared.service.protocol import COORDINATOR, Body, Decision, Refusal, region_of, region_party
from tieline.shared.service.seals import Sealed, expect


class CoordinatorService(Service):
    jobs_module = "tieline.coordinator.server.jobs"
    settings: CoordinatorSettings
    store: CoordinatorStore

    def __init__(self, folder: Path, settings: CoordinatorSettings, insecure: bool) -> None:
        interconnection = read_interconnection(folder / INTERCONNECTION_FILE)
        keyring = Keyring(folder, COORDINATOR, insecure)
        super().__init__(
            folder, interconnection, settings, keyring, CoordinatorStore(folder), settings.parallel_rounds
        )
        self._courier = Courier(self, self.store, settings.resend_seconds)
        self._outcomes = Counter("tieline_rounds", "Rounds decided", ["outcome"], registry=self.metrics)
        self._absences = Counter(
            "tieline_absences", "Rounds that a region missed", ["region"], registry=self.metrics
        )
        self._seconds = Histogram(
            "tieline_round_seconds",
            "From the start of a round to its decision",
            buckets=(0.1, 0.3, 1, 3, 10, 30, 100, 300, 1_000, 3_600),
            registry=self.metrics,
        )
        self.gauge(
            "tieline_open_rounds",
            "Rounds queued or running",
            "SELECT count(*) FROM rounds WHERE outcome IS NULL",
        )
        self.gauge(
            "tieline_undelivered_decisions",
            "Decisions that their region has not stored yet",
            "SELECT count(*) FROM decisions WHERE NOT delivered",
        )

    def start(self) -> None:
        super().start()
        with self.store.transaction():
            if self.store.folder_has_changed(Body.of(self.interconnection).sha256):
                self.store.add_horizon(self.interconnection)
        # No decision was stored for these, so no region can have been told to trade.
        for round_id in self.store.interrupted_rounds():
            self._decide(round_id, "the coordinator stopped before it had decided")
        self._courier.deliver_all()
        self._wakes = [self.in_background(self._run_next, 60) for _ in range(self.settings.parallel_rounds)]

    def request_round(self, request: RoundRequest) -> RoundStatus:
        round_id = self.store.queue_round(request, self.settings.max_queued_rounds)
        for wake in self._wakes:
            wake.set()
        return self.store.round(round_id)

    def horizons(self) -> list[HorizonStatus]:
        with self.store.transaction():
            rows = self.store.rows("SELECT id FROM horizons ORDER BY added_at DESC")
            return [self.horizon(row["id"]) for row in rows]

    def horizon(self, horizon_id: str) -> HorizonStatus:
        return self.store.horizon_status(horizon_id)

    def remove_horizon(self, horizon_id: str) -> None:
        with self.store.transaction():
            if not self.store.is_settled(horizon_id):
                raise Refusal(
                    409, "in-use", "a round of this horizon is running, or a region has yet to hear of one"
                )
            self.store.remove_horizon(horizon_id)

    def decision_for(self, request: Sealed) -> Sealed:
        """A region's own part of a decision."""
        round_id = request.seal.subject.round
        expect(request.seal, **dict(self.store.subject(round_id)))
        with self.store.transaction():
            if not self.store.round_row(round_id)["outcome"]:
                raise Refusal(409, "undecided", f"round {round_id} is still running")
            if not (body := self.store.decision(round_id, region_of(request.seal.iss))):
                raise Refusal(403, "forbidden", f"this region had no part in round {round_id}")
            return self.answer(request, body)

    async def contacts(self) -> list[RegionContact]:
        parties = [region_party(region) for region in self.interconnection.region_ids]
        parties += sorted({card.party for card in self.keyring.peers} - set(parties))
        peers = self.peers(parties, self.interconnection)
        faults = await asyncio.gather(*(peers.probe(party) for party in parties))
        return [
            RegionContact(
                region=region_of(party),
                url=peers.urls[party],
                fingerprints=[card.fingerprint for card in self.keyring.peers if card.party == party],
                fault=fault,
            )
            for party, fault in zip(parties, faults, strict=True)
        ]

    def _run_next(self) -> bool:
        if not (round_id := self.store.begin_next_round()):
            return False
        current_round.set(round_id)
        log("round started")
        started = time.monotonic()
        interconnection = self.store.interconnection(self.store.round_row(round_id))
        urls = self.peers(map(region_party, interconnection.region_ids), interconnection).urls
        try:
            found = self.workers.run(
                "negotiate",
                *(self.folder, self.keyring.insecure, self.settings, urls, round_id),
                timeout_seconds=self.settings.round_seconds,
            )
        except TielineError as error:
            found = (
                "the coordinator was stopped" if self.stopping.is_set() else f"the round broke off: {error}"
            )
        while True:  # regions wait for this decision, so a full disk must only delay it
            try:
                self._decide(round_id, found)
                break
            except sqlite3.OperationalError as error:
                warn("decision not stored", error=error)
                if self.stopping.wait(self.settings.resend_seconds):
                    return False
        self._seconds.observe(time.monotonic() - started)
        self._courier.deliver_all()
        return True

    def _decide(self, round_id: str, found: RoundResult | str) -> None:
        """`found` is the result of phase one, or the reason that there is none."""
        current_round.set(round_id)
        row = self.store.round_row(round_id)
        interconnection = self.store.interconnection(row)
        result = _untraded(interconnection, found) if isinstance(found, str) else found
        if earlier := self.store.round_in_force(row["horizon"]):
            result = _beside_earlier(
                interconnection, result, earlier, self.store.regions_that_traded(earlier)
            )
        decisions = {
            r: _decision(interconnection, result, r, row["number"]) for r in interconnection.region_ids
        }
        self.store.decide(round_id, result, decisions)
        self._outcomes.labels(result.status).inc()
        for region in result.absent:
            self._absences.labels(region).inc()
        log("round decided", outcome=result.status, reason=result.reason or None, absent=list(result.absent))


def _untraded(interconnection: Interconnection, reason: str) -> RoundResult:
    return RoundResult(
        status="reference" if interconnection.reference else "failed",
        reason=reason,
        schedule=interconnection.reference,
        clearing=None,
        confirmations={},
        promised_saving=None,
        confirmed_saving=0.0 if interconnection.reference else None,
        gap_bound=None,
        absent={},
        exchanges=[],
        clear_seconds=0.0,
    )


def _beside_earlier(
    interconnection: Interconnection, result: RoundResult, earlier: str, bound: list[str]
) -> RoundResult:
    """A region that misses a round still acts on the earlier schedule, so that one must stay for everyone."""
    stays = f"the schedule of round {earlier} stays in force"
    if result.status != "traded":
        return result.model_copy(update={"reason": f"{result.reason}; {stays}"})
    if missing := [region for region in bound if region not in result.confirmations]:
        untraded = _untraded(interconnection, f"{stays}, since it binds absent region {', '.join(missing)}")
        changed = ("status", "reason", "schedule", "confirmed_saving", "gap_bound")
        return result.model_copy(update={name: getattr(untraded, name) for name in changed})
    return result


def _decision(interconnection: Interconnection, result: RoundResult, region: str, number: int) -> Decision:
    if result.status == "traded" and result.clearing and region in result.confirmations:
        part = interconnection.part(result.clearing.schedule, region)
        return Decision(number=number, outcome="traded", schedule=part, prices=result.clearing.prices[region])
    return Decision(number=number, outcome="reference" if interconnection.reference else "failed")
