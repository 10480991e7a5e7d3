"""What a running service has, whichever party it serves."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar

from fastapi import APIRouter
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector

from tieline.shared.http.peers import Peers
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.seals import BETWEEN_ROUNDS, REPLY_TO, Sealed
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import COORDINATOR, Body, Refusal, region_of
from tieline.shared.messages.timeline import Notice, Span, Timeline, Timetable, spelled
from tieline.shared.runtime import clock
from tieline.shared.runtime.logs import log, warn
from tieline.shared.runtime.settings import COORDINATOR_PORT, ServiceSettings
from tieline.shared.runtime.workers import Workers
from tieline.shared.runtime.zone_note import use_and_note_zone
from tieline.shared.storage.faults import storage_fault
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.storage.state import state_folder
from tieline.shared.storage.store import Store
from tieline.shared.timeline.in_force import InForce
from tieline.shared.versions import Protocols

NOTICE_SECONDS = 10  # between looks for trouble, unless something happens


@dataclass
class Hooks:
    """Where a part of a service plugs in. Listeners are called outside any transaction, and must be quick."""

    on_start: list[Callable[[], object]] = field(default_factory=list)
    on_decision: list[Callable[[str], object]] = field(default_factory=list)  # a round's id, once stored
    on_change: list[Callable[[Span], object]] = field(default_factory=list)  # to a schedule or dispatch
    on_removal: list[Callable[[str], object]] = field(default_factory=list)  # a horizon's id
    on_trouble: list[Callable[[Notice], object]] = field(default_factory=list)  # a notice, as it appears
    notices: list[Callable[[], Iterable[Notice]]] = field(default_factory=list)
    readiness: list[Callable[[], Iterable[str]]] = field(default_factory=list)  # faults, which are public
    routers: list[APIRouter] = field(default_factory=list)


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
        clock.follow(folder / settings.clock_file if settings.clock_file else None)
        output = state_folder(folder) / "solver.log"
        self.workers = Workers(workers, self.jobs_module, keyring.party, settings.log_level, output)
        self.stopping = threading.Event()
        self.protocols = Protocols(keyring.party)
        self.hooks = Hooks(notices=[self.protocols.notices])
        self.in_force = InForce(store, None if keyring.party == COORDINATOR else region_of(keyring.party))
        self._told: set[tuple[object, ...]] = set()
        self._wake_watch = threading.Event()
        self._loops: list[tuple[threading.Thread, threading.Event]] = []
        self.metrics = CollectorRegistry()
        ProcessCollector(registry=self.metrics)
        expiry = Gauge(
            "tieline_card_expiry_timestamp_seconds",
            "When the certificate of a card expires",
            ["party", "fingerprint"],
            registry=self.metrics,
        )
        self.gauge("tieline_warnings", "Warnings that stand", lambda: len(self._told))
        for card in filter(None, [keyring.card, *keyring.peers]):
            expiry.labels(card.party, card.fingerprint).set(card.expires.timestamp())

    def start(self) -> None:
        self.workers.warm_up()
        for action in self.hooks.on_start:
            action()
        self.in_background(self._tell_of_trouble, NOTICE_SECONDS, self._wake_watch)

    def stop(self) -> None:
        """Unfinished work needs no care: the next start takes it up, as it does after a crash."""
        self.stopping.set()
        self.workers.close()
        for _, wake in self._loops:
            wake.set()
        for thread, _ in self._loops:
            thread.join(timeout=5)

    def in_background(
        self, step: Callable[[], bool | None], every_seconds: float, event: threading.Event | None = None
    ) -> threading.Event:
        """Repeats `step`: at once if it returns True, else after a while or on the event returned."""
        wake = event or threading.Event()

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

    def gauge(self, name: str, meaning: str, value: Callable[[], float]) -> None:
        Gauge(name, meaning, registry=self.metrics).set_function(value)

    def readiness_faults(self) -> list[str]:
        faults = []
        if card := self.keyring.card:
            if card.expires < datetime.now(UTC):
                faults.append("its own certificate has expired")
            if not self.keyring.peers:
                faults.append("no other party's card is trusted")
        return faults + [fault for check in self.hooks.readiness for fault in check()]

    def tell(self, listeners: Iterable[Callable[[Any], object]], news: object) -> None:
        """A listener that fails stops neither the others nor the caller."""
        for listener in listeners:
            try:
                listener(news)
            except Exception as error:
                warn("listener failed", error=error)
        self.look_for_trouble()

    def look_for_trouble(self) -> None:
        self._wake_watch.set()

    def notices(self) -> list[Notice]:
        """With the database out of order, those that need none must still be told."""
        found: list[Notice] = []
        for source in self.hooks.notices:
            try:
                found += source()
            except sqlite3.DatabaseError as error:
                if not (fault := storage_fault(error)):
                    raise
                text, advice = f"Some warnings cannot be read: {fault}.", "Check the disk and the database."
                found.append(Notice(code="cannot-read", text=text, advice=advice))
        return list(dict.fromkeys(found))

    def warning_codes(self) -> list[str]:
        """One for each warning that stood at the last look."""
        return [str(key[0]) for key in self._told]

    def _tell_of_trouble(self) -> None:
        standing = {(n.code, n.region, n.about, n.span and n.span.end): n for n in self.notices()}
        new, self._told = [n for key, n in standing.items() if key not in self._told], set(standing)
        for notice in new:
            span = notice.span and f"{spelled(notice.span.start)} to {spelled(notice.span.end)}"
            log("warning", level=logging.WARNING, code=notice.code, region=notice.region, span=span)
            self.tell(self.hooks.on_trouble, notice)

    def timetable(self) -> Timetable:
        raise NotImplementedError

    def take_zone(self) -> None:
        """From here on, every sentence of this process gives its times in the party's zone."""
        use_and_note_zone(self.folder, self.timetable().shown_zone)

    def span(self, start: datetime | None, end: datetime | None) -> Span:
        """By default from now to the end of the last horizon."""
        if start and end and end <= start:
            raise Refusal(422, "invalid", "the end must lie after the start")
        start = start or clock.now()
        return Span(start=start, end=max(start, end or self.store.horizons.last_end() or start))

    def timeline(self, start: datetime | None = None, end: datetime | None = None) -> Timeline:
        span = self.span(start, end)
        history = InForce(self.store, self.in_force.region, archived=True)
        return history.timeline(span.start, span.end, self.notices())

    def remove_horizon(self, horizon_id: str, force: bool = False) -> None:
        with self.store.transaction():
            stored = self.store.horizons.get(horizon_id)
            self.check_settled(horizon_id, force)
            family, ahead = self.store.horizons.family(horizon_id), max(stored.start, clock.now())
            for piece in self.in_force.traded(ahead, max(ahead, stored.end)):
                if piece.layer.horizon_id in family and not force:
                    raise Refusal(
                        409,
                        "in-force",
                        f"the schedule of round {piece.layer.round} is in force for slots still to come, and"
                        " the other parties act on it. `--force` deletes it, with its signed rounds",
                    )
            self.store.controls.remove_within(horizon_id)
            self.delete_horizon(stored)
        log("horizon removed", horizon=horizon_id, forced=force)
        self.tell(self.hooks.on_removal, horizon_id)
        self.tell(self.hooks.on_change, stored.span)

    def delete_horizon(self, stored: StoredHorizon) -> None:
        self.store.horizons.remove(stored.id)

    def check_settled(self, horizon_id: str, force: bool) -> None:
        """Raises Refusal while a round of the horizon is not over for every party."""
        raise NotImplementedError

    def peers(
        self, parties: Iterable[str], interconnection: Interconnection, attempts: int | None = None
    ) -> Peers:
        urls = {party: self._url_of(party, interconnection) for party in parties}
        settings = self.settings
        return Peers(
            self.keyring, urls, attempts or settings.attempts, settings.max_request_mb, self.protocols
        )

    def _url_of(self, party: str, interconnection: Interconnection) -> str | None:
        if url := self.settings.peer_urls.get(region_of(party)):
            return url
        if self.keyring.insecure:
            return f"http://127.0.0.1:{default_port(party, interconnection)}"
        return self.keyring.url_of(party)

    def answer(self, request: Sealed, body: Body) -> Sealed:
        """Seals a reply. In a round, it is stored with its request before it is sent."""
        seal = request.seal
        reply = self.keyring.seal(REPLY_TO[seal.kind], seal.iss, seal.subject, body, seal.jti)
        if seal.subject != BETWEEN_ROUNDS:
            self.store.calls.record(
                request, reply, min(time.time(), seal.exp - 1)
            )  # it was in time when it came
        return reply


def default_port(party: str, interconnection: Interconnection) -> int:
    if party == COORDINATOR:
        return COORDINATOR_PORT
    return COORDINATOR_PORT + 1 + interconnection.region_ids.index(region_of(party))
