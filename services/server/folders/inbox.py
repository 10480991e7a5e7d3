"""Picks up forecasts and outages from a folder, and adds them to the day's table.

A file is checked and moved to taken/, from where it is read again after the database is restored. Whatever
is bad goes to rejected/, with its faults.
"""

import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from prometheus_client import Counter

from tieline.services.inputs.day.table import ALWAYS, Entry
from tieline.services.server.day.reading import APART_FROM_BYTES, read_with, unpacked_bytes
from tieline.services.server.folders.admission import Admission, Received, as_inbox_statement
from tieline.services.server.folders.arrivals import DOUBT_FACTOR, Arrival, Arrivals
from tieline.services.server.folders.dropped import read_dropped
from tieline.services.server.folders.freshness import Freshness
from tieline.services.server.folders.meters import TakeMeters, as_meters
from tieline.services.server.service import RegionService
from tieline.services.server.store.horizons import RegionHorizon
from tieline.shared.errors import InputError
from tieline.shared.files import read_bytes, writing
from tieline.shared.local_time import local
from tieline.shared.messages.protocol import printable
from tieline.shared.messages.timeline import Notice
from tieline.shared.operations import trail
from tieline.shared.runtime import clock
from tieline.shared.runtime.logs import log, warn
from tieline.shared.storage.durable import sync_folder, write_atomically
from tieline.shared.storage.faults import storage_fault
from tieline.shared.timeline.layers import MOMENT

LOOK_SECONDS = 1.0
STUCK_SECONDS = 300  # for which a writer may hold a file open, unchanged, before the operator is told
REREAD = timedelta(days=31)  # of taken/, by a database that does not know them
WARN_FOR = timedelta(days=1)  # of a rejected file, unless the operator deletes its faults sooner
FAULTS = ".faults.txt"
_STAMP = "%Y%m%dT%H%M%S.%fZ"
_STAMPED = re.compile(r"(\d{8}T\d{6}\.\d{6}Z)-(.+)", re.DOTALL)


class Inbox:
    def __init__(self, service: RegionService, folder: Path, take_meters: TakeMeters) -> None:
        self._take_meters = take_meters
        self._service, self._store, settings = service, service.store, service.settings
        self._folder, self._taken, self._rejected = folder, folder / "taken", folder / "rejected"
        self._arrivals = Arrivals(
            folder, settings.settle_seconds, settings.require_line_end, settings.max_request_mb
        )
        self._freshness = Freshness(
            self._store, settings.stale_hours, service.files.folder.data.grid.units.name
        )
        self._used_for: object = None  # the state of files and horizons at the last use
        self._admission = Admission(service.day, self._store)
        self._incomplete: list[Notice] = []
        self._fault = ""
        self._files = Counter("tieline_inbox_files", "Files picked up", ["outcome"], registry=service.metrics)
        for outcome in ("taken", "rejected"):
            self._files.labels(outcome)
        self._make_folders()
        seconds = min(LOOK_SECONDS, settings.settle_seconds / 2)
        service.hooks.on_start.append(lambda: service.in_background(self._look, seconds))
        service.hooks.notices += [self._notices, self._freshness.notices, lambda: self._incomplete]

    def _make_folders(self) -> None:
        for each in (self._taken, self._rejected):
            with writing(each):
                pass

    def _look(self) -> None:
        before = self._fault
        try:
            self._make_folders()
            if self._used_for is None:
                self._remember()
            for arrival in self._arrivals.complete():
                self._take(arrival)
            if (state := self._state()) != self._used_for:
                self._use()
                self._used_for = state
                self._service.look_for_trouble()
            self._fault = ""
        except (OSError, sqlite3.Error, InputError) as error:  # the files stay, and are tried again
            self._fault, self._used_for = storage_fault(error) or str(error), None
            if self._fault != before:
                warn("inbox held up", error=error)
                self._service.look_for_trouble()

    def _state(self) -> object:
        return [self._store.inbox.newest(), *((w.id, w.revision) for w in self._open())]

    def _read(self, name: str, content: bytes) -> Entry:
        files = self._service.files
        try:
            if (size := unpacked_bytes(content)) < APART_FROM_BYTES:
                return read_dropped(name, content, files.folder, files.scratch, self._slot_minutes_at)
            return read_with(
                self._service.workers, size, read_dropped, name, content, files.folder, files.scratch
            )
        except (InputError, OSError):
            raise
        except Exception as error:  # one odd file must not block those behind it
            if self._service.stopping.is_set():
                raise InterruptedError("the service is stopping") from None
            warn("reader failed", error=error)
            raise InputError(f"{name}: it cannot be read, for an unexpected {type(error).__name__}") from None

    def _slot_minutes_at(self, time: datetime) -> float:
        holding = self._store.horizons.between(time, time + MOMENT) or self._open()[-1:]
        return (holding[0] if holding else self._service.files.interconnection).horizon.slot_minutes

    def _take(self, arrival: Arrival) -> None:
        name = printable(arrival.path.name)
        try:
            if arrival.fault:
                raise InputError(f"{name}: {arrival.fault}")
            if meters := as_meters(name, arrival.content):
                if arrival.is_unchanged():
                    self._take_meters(meters)
                    self._note_taken(arrival.path.replace(self._taken / _stamped(name)), "meters")
                return
            dropped = self._read(name, arrival.content)
            is_study = any(not whole.live for whole in self._open())
            if (end := dropped.end) <= clock.now() and not is_study:
                raise InputError(f"{name}: it is stale: its last slot ended at {local(end)}")
        except InputError as error:
            if storage_fault(error):
                raise
            if arrival.is_unchanged():
                self._reject(arrival.path, _stamped(name), error.faults)
            return
        if arrival.is_unchanged():
            arrival.path.replace(target := self._taken / _stamped(name))
            sync_folder(self._taken)
            with self._store.transaction():
                self._register(target.name, dropped)
                self._freshness.note(dropped, arrival.content)
            self._note_taken(target, dropped.quantity)

    def _note_taken(self, path: Path, kind: str) -> None:
        self._files.labels("taken").inc()
        log("file taken", kind=kind)
        trail.record(self._service.folder, "inbox", f"took {_plain(path.name)}", details={"file": path.name})

    def _register(self, file: str, dropped: Entry) -> None:
        self._store.inbox.add(file, dropped.quantity, dropped.start, dropped.end)

    def _remember(self) -> None:
        """Those that came after the database's backup, or just before a crash."""
        newest = self._store.inbox.newest() or ""
        since = max(newest, f"{datetime.now(UTC) - REREAD:{_STAMP}}")
        for path in sorted(self._taken.iterdir()):
            if path.name > since and (stamped := _STAMPED.fullmatch(path.name)):
                with suppress(InputError):
                    self._register(path.name, self._read(stamped[2], read_bytes(path)))

    def _reject(self, path: Path, name: str, faults: list[str]) -> None:
        """The faults are written first, so that no file is ever set aside without them."""
        write_atomically(self._rejected / (name + FAULTS), "".join(f"{printable(f)}\n" for f in faults))
        with suppress(FileNotFoundError):
            path.replace(self._rejected / name)
        self._store.inbox.remove(name)
        self._files.labels("rejected").inc()
        warn("file rejected", faults=len(faults))
        trail.record(
            self._service.folder,
            "inbox",
            f"set aside {_plain(name)}",
            outcome="invalid",
            details={"file": name},
        )
        self._service.look_for_trouble()

    def _open(self) -> list[RegionHorizon]:
        """The horizons that hold in some slot to come. With none, a study's, which never begins."""
        horizons = self._store.horizons
        last = horizons.last_added()
        return horizons.holding(clock.now(), ALWAYS[1]) or ([last] if last and not last.live else [])

    def _use(self) -> None:
        wholes, new = self._open(), {}
        since = min([clock.now(), *(whole.start for whole in wholes if not whole.live)])
        for name in self._store.inbox.not_in_day(since):
            try:
                entry = self._read(_plain(name), read_bytes(self._taken / name))
            except InputError as error:  # it has been deleted, or the region's grid has changed since
                if storage_fault(error):
                    raise
                self._reject(self._taken / name, name, error.faults)
            else:
                stamp = datetime.strptime(name.partition("-")[0], _STAMP).replace(tzinfo=UTC)
                new[name] = Received(round(1_000 * stamp.timestamp()), name, as_inbox_statement(entry))
        verdict = self._admission.admit(wholes, new)
        for name, faults in verdict.rejected.items():
            self._reject(self._taken / name, name, faults)
        self._incomplete = [_incomplete(whole, faults) for whole, faults in verdict.incomplete]
        self._service.review.wake.set()
        self._service.builder.wake.set()

    def _notices(self) -> Iterator[Notice]:
        if self._fault:
            text, advice = (
                f"The inbox is held up: {self._fault}",
                "Mend that. The files wait, and none is lost.",
            )
            yield Notice(code="inbox-failing", text=text, advice=advice)
        patience_seconds = max(STUCK_SECONDS, 2 * DOUBT_FACTOR * self._service.settings.settle_seconds)
        for path in [] if self._fault else self._arrivals.waiting_for(patience_seconds):
            name = printable(path.name)
            text = f"Some program has held {name} open in the inbox for minutes, so it is not used yet."
            yield Notice(code="file-held-open", text=text, advice="Have its writer close it.", about=name)
        with suppress(OSError):
            for path in sorted(self._rejected.glob(f"[0-9]*{FAULTS}"))[-20:]:
                if time.time() - path.stat().st_mtime < WARN_FOR.total_seconds() and not self._is_mended(
                    path
                ):
                    first, *others = path.read_text(errors="replace").splitlines() or [""]
                    yield Notice(
                        code="file-rejected",
                        text=f"{_plain(path.name.removesuffix(FAULTS))} was set aside: {first}"
                        + (f" (and {len(others)} more)" if others else ""),
                        advice="Read its faults in the inbox's folder rejected/, and put a mended file in the"
                        " inbox. Until then, rounds use the earlier data.",
                        about=path.name,
                    )

    def _is_mended(self, faults: Path) -> bool:
        """Whether a file of the same name has been taken since."""
        name = faults.name.removesuffix(FAULTS)
        return any(_plain(later) == _plain(name) for later in self._store.inbox.after(name))


def _stamped(name: str) -> str:
    """By the machine's clock, which also orders uploads. It leaves room for the longer name of its faults."""
    return f"{datetime.now(UTC):{_STAMP}}-{name.encode()[:180].decode(errors='ignore')}"


def _plain(stamped: str) -> str:
    return stamped.partition("-")[2]


def _incomplete(whole: RegionHorizon, faults: list[str]) -> Notice:
    return Notice(
        code="files-incomplete",
        text=f"The inbox's files make no forecast yet for {whole.span}: {'; '.join(faults[:3])}",
        advice="Put what is missing, or a mended file, in the inbox before the gate closes.",
        span=whole.span,
    )
