"""Writes each new schedule, dispatch and statement to a folder, and keeps two files of what is in force."""

import json
import sqlite3
import threading
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from prometheus_client import Counter

from tieline.services.dispatch_results import dispatch_notes, dispatch_tables
from tieline.services.server.service import RegionService
from tieline.services.server.timeline.plans import Plan
from tieline.shared.errors import InputError
from tieline.shared.files import writing
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.timeline import Notice, Span, TimelineSlot, spelled
from tieline.shared.runtime import clock
from tieline.shared.runtime.logs import warn
from tieline.shared.spreadsheet import slots_csv
from tieline.shared.statements import statement_csv
from tieline.shared.storage.durable import write_atomically, write_folder_atomically
from tieline.shared.storage.faults import storage_fault
from tieline.shared.timeline.tables import spans_csv, timeline_csv

LOOK_SECONDS = 10  # between tries while nothing happens

Row = tuple[Span, str, dict[str, float]]


class Outbox:
    """It goes by the database, so whatever a crash or a full disk holds up is written afterwards."""

    def __init__(self, service: RegionService, folder: Path) -> None:
        self._service, self._store, self._folder = service, service.store, folder
        self._wake, self._fault = threading.Event(), ""
        self._written = Counter(
            "tieline_outbox_writes", "Files and folders written", registry=service.metrics
        )
        with writing(folder):
            pass
        hooks = service.hooks
        hooks.on_start.append(lambda: service.in_background(self._write, LOOK_SECONDS, self._wake))
        hooks.on_decision.append(lambda _: self._wake.set())
        hooks.on_change.append(lambda _: self._wake.set())
        hooks.notices.append(self._notices)

    def _write(self) -> None:
        before = self._fault
        try:
            self._write_in_force()
            for round_id in self._store.rounds.not_in_outbox():
                self._write_round(round_id)
            for stored in self._store.plans.not_in_outbox():
                self._write_dispatch(Plan(self._store, stored))
            self._fault = ""
        except (InputError, sqlite3.Error) as error:
            self._fault = storage_fault(error) or str(error)
            if self._fault != before:
                warn("outbox held up", error=error)
        if self._fault != before:
            self._service.look_for_trouble()

    def _write_round(self, round_id: str) -> None:
        store = self._store
        if held := store.schedules.of_round(round_id):
            files = {
                "schedule.csv": slots_csv(held.horizon, store.bodies.read(Schedule, held.schedule).flow_mw)
            }
            for statement in held.statements:
                files["statement.csv"] = statement_csv(held.horizon, statement)
            files["about.json"] = _about(held.span, round=round_id, number=held.number)
            # With its number, since a name may be used again, or differ only in case. They sort as decided.
            self._publish(self._folder / "rounds" / f"{held.number}-{round_id}", files)
        store.rounds.mark_in_outbox(round_id)

    def _write_dispatch(self, plan: Plan) -> None:
        tables, id = dispatch_tables(plan.horizon, plan.dispatch), plan.stored.id
        notes = dispatch_notes(plan.horizon, self._service.region, plan.dispatch)
        files = {f"{name}.csv": text for name, text in tables.items()}
        rounds = [each or "reference" for each in plan.rounds]
        files["about.json"] = _about(plan.stored.span, rounds=rounds, cost=plan.dispatch.cost, notes=notes)
        self._publish(self._folder / "dispatches" / f"{clock.now():%Y%m%dT%H%M%SZ}-{id:06}", files)
        self._store.plans.mark_in_outbox(id)

    def _publish(self, path: Path, files: dict[str, str]) -> None:
        if not path.exists():  # it does if the service stopped just after writing it
            write_folder_atomically(path, files)
            self._written.inc()

    def _write_in_force(self) -> None:
        service = self._service
        with self._store.transaction():
            timeline = service.in_force.timeline(*self._shown())
            doubts = [(each.span, "cannot be delivered") for each in self._store.shortfalls.all()]
            doubts += [(each.span, "no dispatch") for each in self._store.shortfalls.unreviewed()]
            rows = [row for slot in timeline.slots for row in self._dispatched(slot, doubts)]
        rows += [(gap, "nothing in force", {}) for gap in timeline.gaps]
        dispatch = spans_csv(sorted(rows, key=lambda row: row[0].start))
        for name, text in {"schedule.csv": timeline_csv(timeline), "dispatch.csv": dispatch}.items():
            with suppress(OSError):
                if (self._folder / name).read_bytes() == text.encode():
                    continue
            write_atomically(self._folder / name, text)
            self._written.inc()

    def _shown(self) -> tuple[datetime, datetime]:
        """The horizons that are not over or, with none, the one added last."""
        horizons, now = self._store.horizons, clock.now()
        shown = horizons.not_over() or list(filter(None, [horizons.last_added()]))
        return min((each.start for each in shown), default=now), max(
            (each.end for each in shown), default=now
        )

    def _dispatched(self, slot: TimelineSlot, doubts: list[tuple[Span, str]]) -> list[Row]:
        """Outputs that no longer hold are left out, so that nothing can act on them."""
        for span, why in doubts:
            if span.start < slot.end and span.end > slot.start:
                return [(slot, why, {})]
        found = [
            (
                Span(start=piece.start, end=piece.end),
                slot.round or "reference",
                {name: mw[piece.slot] for name, mw in piece.layer.dispatch.output_mw.items()},
            )
            for piece in self._service.plans.pieces(slot.start, slot.end)
            if slot.round in piece.layer.rounds
        ]
        return found or [(slot, "no dispatch", {})]

    def _notices(self) -> list[Notice]:
        text = f"The outbox cannot be written, so its files may be out of date: {self._fault}"
        advice = "Mend that, and it catches up. Until then, use `tieline region timeline DIR`."
        return [Notice(code="outbox-failing", text=text, advice=advice)] if self._fault else []


def _about(span: Span, **fields: object) -> str:
    times = {"start": spelled(span.start), "end": spelled(span.end), "written": spelled(clock.now())}
    return json.dumps({"format": 1, **times, **fields}, indent=2) + "\n"
