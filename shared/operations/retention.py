"""Sends horizons to the archive once they are old, so that the database stops growing."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta

from prometheus_client import Counter

from tieline.shared.errors import TielineError
from tieline.shared.local_time import local
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import Notice
from tieline.shared.operations import trail
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import log, warn
from tieline.shared.runtime.settings import MIN_RETENTION_DAYS
from tieline.shared.storage.archive import archive_horizon
from tieline.shared.storage.faults import storage_fault

LOOK_SECONDS = 600
SIMULATED_LOOK_SECONDS = 5  # a simulated clock jumps


class Retention:
    def __init__(self, service: Service) -> None:
        self._service, self._store = service, service.store
        self._lock, self._fault = threading.Lock(), ""
        self._archived = Counter("tieline_archived_horizons", "Horizons archived", registry=service.metrics)
        seconds = SIMULATED_LOOK_SECONDS if clock.is_simulated() else LOOK_SECONDS
        service.hooks.on_start.append(lambda: service.in_background(self._tidy, seconds))
        service.hooks.notices.append(self._notices)

    def archive(self, days: float) -> list[str]:
        """The horizons that ended more than `days` ago. Returns the new files' names."""
        names, faults = [], []
        with self._lock:
            for horizon_id, start in list(self._old(timedelta(days))):
                if self._service.stopping.is_set():
                    break
                try:
                    path = archive_horizon(self._store, horizon_id, f"{start:%Y-%m-%dT%H%MZ}")
                except TielineError as error:  # one damaged horizon must not hold up the others
                    faults.append(f"the horizon from {local(start)} stays in the database: {error}")
                    continue
                if path:
                    names.append(path.name)
                    self._archived.inc()
                    log("horizon archived", horizon=horizon_id, file=path.name)
                    details = {"id": horizon_id, "file": path.name}
                    trail.record(self._service.folder, "retention", "archived a horizon", details=details)
        if faults:
            raise Refusal(409, "not-archived", faults)
        return names

    def _old(self, age: timedelta) -> Iterator[tuple[str, datetime]]:
        for horizon_id, start in self._store.to_archive(age).items():
            with suppress(Refusal):
                if self._store.horizons.find(horizon_id):
                    self._service.check_settled(horizon_id, force=False)
                yield horizon_id, start

    def _tidy(self) -> None:
        if not (days := self._service.settings.retention_days):
            return
        try:
            self.archive(days)
            self._store.forget(timedelta(days), timedelta(MIN_RETENTION_DAYS))
            self._fault = ""
        except Exception as error:
            self._fault = storage_fault(error) or str(error)
            warn("archiving failed", error=error)
            self._service.look_for_trouble()

    def _notices(self) -> list[Notice]:
        text = f"Old horizons could not be archived: {self._fault}"
        advice = "Check that DIR/archive can be written. Nothing is lost, and it is tried again."
        return [Notice(code="not-archived", text=text, advice=advice)] if self._fault else []
