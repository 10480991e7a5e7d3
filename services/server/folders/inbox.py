"""Picks up forecasts and outages from a folder, and puts them into each horizon that they concern.

A file is checked and moved to taken/, and is used from there: also for a day that is announced later, and
again after the database is restored. Whatever is bad goes to rejected/, with its faults.
"""

import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from prometheus_client import Counter

from tieline.services.server.day.upload import Upload
from tieline.services.server.folders.arrivals import DOUBT_FACTOR, Arrival, Arrivals
from tieline.services.server.folders.dropped import ALWAYS, FORECASTS, Dropped, read_dropped
from tieline.services.server.folders.freshness import Freshness
from tieline.services.server.folders.meters import TakeMeters, as_meters
from tieline.services.server.folders.overlay import amendment
from tieline.services.server.service import RegionService
from tieline.services.server.store.horizons import RegionHorizon
from tieline.shared.errors import InputError
from tieline.shared.files import read_bytes, writing
from tieline.shared.messages.protocol import printable
from tieline.shared.messages.timeline import Notice, spelled
from tieline.shared.operations import trail
from tieline.shared.runtime import clock
from tieline.shared.runtime.logs import log, warn
from tieline.shared.storage.durable import sync_folder, write_atomically
from tieline.shared.storage.faults import storage_fault
from tieline.shared.storage.state import state_folder
from tieline.shared.timeline.layers import slots_between

LOOK_SECONDS = 1.0
STUCK_SECONDS = 300  # for which a writer may hold a file open, unchanged, before the operator is told
REREAD = timedelta(days=31)  # of taken/, by a database that does not know them
WARN_FOR = timedelta(days=1)  # of a rejected file, unless the operator deletes its faults sooner
FAULTS = ".faults.txt"
_STAMP = "%Y%m%dT%H%M%S.%fZ"
_STAMPED = re.compile(r"(\d{8}T\d{6}\.\d{6}Z)-(.+)", re.DOTALL)


@dataclass(frozen=True)
class _Taken:
    path: Path
    dropped: Dropped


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
        return [self._store.inbox.newest(), *((w.id, w.revision, w.uploaded) for w in self._open())]

    def _read(self, name: str, content: bytes) -> Dropped:
        try:
            return read_dropped(name, content, self._service.files.folder, state_folder(self._service.folder))
        except (InputError, OSError):
            raise
        except Exception as error:  # one odd file must not block those behind it
            warn("reader failed", error=error)
            raise InputError(f"{name}: it cannot be read, for an unexpected {type(error).__name__}") from None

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
            if (end := dropped.span[1]) <= clock.now() and not is_study:
                raise InputError(f"{name}: it is stale: its last slot ended at {spelled(end)}")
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
            self._note_taken(target, dropped.kind)

    def _note_taken(self, path: Path, kind: str) -> None:
        self._files.labels("taken").inc()
        log("file taken", kind=kind)
        trail.record(self._service.folder, "inbox", f"took {_plain(path.name)}", details={"file": path.name})

    def _register(self, file: str, dropped: Dropped) -> None:
        self._store.inbox.add(file, dropped.kind, *dropped.span)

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
        """Files go in together, since one may make sense only with another. Failing that, one by one."""
        wholes = self._open()
        due = {whole.id: self._due(whole) for whole in wholes}
        files = list(
            filter(None, map(self._reread, sorted({name for names in due.values() for name in names})))
        )
        try:
            self._upload(wholes, due, files)
        except InputError as error:
            if storage_fault(error):
                raise
            sound: list[_Taken] = []
            for file in files:
                try:
                    self._upload(wholes, due, [*sound, file], is_trial=True)
                    sound.append(file)
                except InputError as error:
                    if storage_fault(error):
                        raise
                    self._reject(file.path, file.path.name, error.faults)
            self._used_for = None  # an older list of outages may be due in place of a rejected one
            self._upload(wholes, due, sound)

    def _due(self, whole: RegionHorizon) -> list[str]:
        """The files that have yet to go into a horizon."""
        store, due = self._store, []
        uploads = [
            u for u in store.day.uploads(whole.horizon) if u.start <= whole.start and u.end >= whole.end
        ]
        uploaded = (
            f"{datetime.fromtimestamp((uploads[0].uploaded or 0) / 1_000, UTC):{_STAMP}}" if uploads else ""
        )
        for each in store.inbox.between(
            max(whole.start, clock.now()) if whole.live else whole.start, whole.end
        ):
            is_used = each.is_used_in(whole.horizon)
            if each.kind == "outages" and is_used:  # a later upload that is silent on them must not end them
                known = self._service.recipes.forecast(store.interconnection(whole))
                is_used = known is not None and known.outages is not None
            if not is_used and not (each.kind in FORECASTS and each.file < uploaded):
                due.append(each.file)
        return due

    def _reread(self, name: str) -> _Taken | None:
        path = self._taken / name
        try:
            return _Taken(path, self._read(_plain(name), read_bytes(path)))
        except InputError as error:  # it has been deleted, or the region's grid has changed since
            if storage_fault(error):
                raise
            self._reject(path, name, error.faults)
            return None

    def _upload(
        self,
        wholes: list[RegionHorizon],
        due: dict[str, list[str]],
        files: list[_Taken],
        is_trial: bool = False,
    ) -> None:
        """Into every horizon or, raising InputError, into none. One with no forecast yet waits for more."""
        uploads, incomplete = [], []
        for whole in wholes:
            if own := [file for file in files if file.path.name in due[whole.id]]:
                found = self._resolved(whole, [file.dropped for file in own])
                if isinstance(found, Upload):
                    uploads.append((whole, own, found))
                elif any(file.dropped.kind != "outages" for file in own):
                    incomplete.append(_incomplete(whole, found))
        if is_trial:
            return
        self._incomplete = incomplete
        with self._store.transaction():
            for whole, own, upload in uploads:
                if not self._is_as_read(whole):
                    continue  # it has changed meanwhile, so the next look uses the files anew
                self._store.day.put_upload(upload)
                for file in own:
                    self._store.inbox.mark_used(file.path.name, whole.horizon)
                log("files used", horizon=whole.id, files=len(own))
        self._service.review.wake.set()
        self._service.builder.wake.set()

    def _is_as_read(self, whole: RegionHorizon) -> bool:
        now = self._store.horizons.find(whole.id)
        return now is not None and (now.interconnection, now.uploaded) == (
            whole.interconnection,
            whole.uploaded,
        )

    def _resolved(self, whole: RegionHorizon, files: list[Dropped]) -> Upload | list[str]:
        """The upload, or what it still lacks. Raises InputError if the files are to blame."""
        service, horizon = self._service, whole.horizon
        agreed = self._store.interconnection(whole)
        for file in files:
            if file.kind != "outages":
                file.on(horizon)
        known = service.recipes.forecast(agreed) or service.files.own_forecast(agreed)
        begun = slots_between(horizon, clock.now()).start if whole.live else 0
        try:
            upload = amendment(files, agreed, known, service.files.folder, min(begun, horizon.slots - 1))
            return service.files.resolved(upload, known)
        except InputError as error:
            if known or storage_fault(error):
                raise
            return error.faults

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
                        + f" (and {len(others)} more)" * bool(others),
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
