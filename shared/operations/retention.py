"""Sends horizons to the archive once they are old, so that the database stops growing."""

import threading
import time
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

from prometheus_client import Counter

from tieline.shared.errors import TielineError
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import Notice
from tieline.shared.operations import trail
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import log, warn
from tieline.shared.runtime.settings import MIN_RETENTION_DAYS
from tieline.shared.storage.archive import archive_horizon
from tieline.shared.storage.faults import storage_fault
from tieline.shared.timeline.in_force import instant

LOOK_SECONDS = 600
SIMULATED_LOOK_SECONDS = 5  # a simulated clock jumps


class Retention:
    def __init__(self, service: Service, dated_tables: Mapping[str, str]) -> None:
        """Each of `dated_tables` comes with the column that says when a row lapses."""
        self._dated_tables = dated_tables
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
                    faults.append(f"horizon {horizon_id[:12]} stays in the database: {error}")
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
        """A study of a past day is as old as the last work on it."""
        store, cutoff = self._store, clock.now() - age
        for row in store.rows(
            "SELECT * FROM horizons h WHERE ends < ?1"
            " AND (part_of IS NULL OR part_of NOT IN (SELECT id FROM horizons))"
            " AND (live OR added < ?2"
            " AND NOT EXISTS (SELECT 1 FROM rounds WHERE horizon = h.id AND number >= ?2))"
            " ORDER BY starts",
            *(cutoff.timestamp(), 1_000 * (time.time() - age.total_seconds())),
        ):
            if not row["live"] and dict(row).get("updated_at", "") > cutoff.isoformat():
                continue
            try:
                self._service.check_settled(row["id"], force=False)
            except Refusal:
                continue
            yield row["id"], instant(row["starts"])
        # A region also hears how rounds ended whose horizon it never had.
        unknown = store.rows(
            "SELECT * FROM rounds WHERE horizon NOT IN (SELECT id FROM horizons) ORDER BY rowid"
        )
        last = {row["horizon"]: datetime.fromisoformat(row["opened_at"]) for row in unknown}
        yield from ((horizon_id, opened) for horizon_id, opened in last.items() if opened < cutoff)

    def _tidy(self) -> None:
        if not (days := self._service.settings.retention_days):
            return
        try:
            self.archive(days)
            self._forget(timedelta(days))
            self._fault = ""
        except Exception as error:
            self._fault = storage_fault(error) or str(error)
            warn("archiving failed", error=error)
            self._service.look_for_trouble()

    def _forget(self, age: timedelta) -> None:
        """What no horizon in the database can need any more."""
        store, cutoff = self._store, (clock.now() - age).timestamp()
        compared_since = 1_000 * (time.time() - timedelta(MIN_RETENTION_DAYS).total_seconds())
        with store.transaction():
            store.run(
                "DELETE FROM removed WHERE ends < ? AND coalesce(number, 0) < ?", cutoff, compared_since
            )
            oldest = min(cutoff, store.value("SELECT min(starts) FROM horizons") or cutoff)
            for table, column in self._dated_tables.items():
                store.run(f"DELETE FROM {table} WHERE {column} < ?", oldest - timedelta(1).total_seconds())

    def _notices(self) -> list[Notice]:
        text = f"Old horizons could not be archived: {self._fault}"
        advice = "Check that DIR/archive can be written. Nothing is lost, and it is tried again."
        return [Notice(code="not-archived", text=text, advice=advice)] * bool(self._fault)
