"""What a running service has, whichever party it serves."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import ClassVar

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector

from tieline.shared.interconnection import Interconnection
from tieline.shared.service.keyring import Keyring
from tieline.shared.service.logs import warn
from tieline.shared.service.peers import Peers
from tieline.shared.service.protocol import COORDINATOR, Body, region_of
from tieline.shared.service.seals import REPLY_TO, Sealed
from tieline.shared.service.settings import COORDINATOR_PORT, ServiceSettings
from tieline.shared.service.store import Store, state_folder
from tieline.shared.service.workers import Workers


class Service:
    jobs_module: ClassVar[str]  # what its workers run

    def __init__(
        self,
        folder: Path,
        interconnection: Interconnection,
        settings: ServiceSettings,
        keyring: Keyring,
        store: Store,
        workers: int,
    ) -> None:
        self.folder, self.interconnection = folder, interconnection
        self.settings, self.keyring, self.store = settings, keyring, store
        output = state_folder(folder) / "solver.log"
        self.workers = Workers(workers, self.jobs_module, keyring.party, settings.log_level, output)
        self.stopping = threading.Event()
        self.on_start: list[Callable[[], object]] = []
        self._loops: list[tuple[threading.Thread, threading.Event]] = []
        self.metrics = CollectorRegistry()
        ProcessCollector(registry=self.metrics)
        expiry = Gauge(
            "tieline_card_expiry_timestamp_seconds",
            "When the certificate of a card expires",
            ["party", "fingerprint"],
            registry=self.metrics,
        )
        for card in filter(None, [keyring.card, *keyring.peers]):
            expiry.labels(card.party, card.fingerprint).set(card.expires.timestamp())

    def start(self) -> None:
        self.workers.warm_up()
        for action in self.on_start:
            action()

    def stop(self) -> None:
        """Unfinished work needs no care: the next start takes it up, as it does after a crash."""
        self.stopping.set()
        self.workers.close()
        for _, wake in self._loops:
            wake.set()
        for thread, _ in self._loops:
            thread.join(timeout=5)

    def in_background(self, step: Callable[[], bool | None], every_seconds: float) -> threading.Event:
        """Repeats `step`: at once if it returns True, else after a while or on the event returned."""
        wake = threading.Event()

        def repeat() -> None:
            while not self.stopping.is_set():
                try:
                    if step():
                        continue
                except Exception as error:
                    warn("background step failed", error=error)
                wake.wait(every_seconds)
                wake.clear()

        thread = threading.Thread(target=repeat, daemon=True)
        self._loops.append((thread, wake))
        thread.start()
        return wake

    def gauge(self, name: str, meaning: str, sql: str) -> None:
        Gauge(name, meaning, registry=self.metrics).set_function(lambda: self.store.value(sql))

    def readiness_faults(self) -> list[str]:
        faults = []
        try:
            with self.store.transaction():
                self.store.value("SELECT count(*) FROM horizons")
        except sqlite3.Error:
            faults.append("the database cannot be written")
        if card := self.keyring.card:
            if card.expires < datetime.now(UTC):
                faults.append("its own certificate has expired")
            if not self.keyring.peers:
                faults.append("no other party's card is trusted")
        return faults

    def peers(self, parties: Iterable[str], interconnection: Interconnection) -> Peers:
        urls = {party: self._url_of(party, interconnection) for party in parties}
        return Peers(self.keyring, urls, self.settings.attempts, self.settings.max_request_mb)

    def _url_of(self, party: str, interconnection: Interconnection) -> str | None:
        if url := self.settings.peer_urls.get(region_of(party)):
            return url
        if self.keyring.insecure:
            return f"http://127.0.0.1:{default_port(party, interconnection)}"
        return self.keyring.url_of(party)

    def answer(self, request: Sealed, body: Body) -> Sealed:
        """Seals a reply, and stores it with its request before it is sent."""
        seal = request.seal
        reply = self.keyring.seal(REPLY_TO[seal.kind], seal.iss, seal.subject, body, seal.jti)
        self.store.record(request, reply, min(time.time(), seal.exp - 1))  # it was in time when it came
        return reply


def default_port(party: str, interconnection: Interconnection) -> int:
    if party == COORDINATOR:
        return COORDINATOR_PORT
    return COORDINATOR_PORT + 1 + interconnection.region_ids.index(region_of(party))
