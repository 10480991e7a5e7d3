"""Schedules as files. They hold what is in force, unless their names say otherwise."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from tieline.coordinator.export.entsoe import MAX_REVISION, Header, market_document, market_document_faults
from tieline.coordinator.export.report.document import report_html
from tieline.coordinator.export.schedule import ScheduleFile
from tieline.coordinator.rounds.result import untraded
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.store.rounds import CoordinatorRound
from tieline.coordinator.server.views import round_title
from tieline.shared.http.app import HorizonPath, RoundPath, router_for
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import Span
from tieline.shared.runtime import clock
from tieline.shared.ties.horizons import cut
from tieline.shared.timeline.in_force import schedule_on
from tieline.shared.timeline.layers import gaps, slots_between
from tieline.shared.web.routes import download, serves


@dataclass(frozen=True)
class Export:
    name: str
    schedule: ScheduleFile
    created: datetime
    revision: int  # rises with each round that changes these slots


Source = Callable[[str], Export]


def exports_router(service: CoordinatorService) -> APIRouter:
    router, store = router_for("operator"), service.store

    def revision(agreed: Interconnection) -> int:
        return min(1 + len(service.in_force.rounds(agreed.horizon.start, agreed.horizon.end)), MAX_REVISION)

    def in_force(agreed: Interconnection) -> Export:
        horizon = agreed.horizon
        with store.transaction():
            found = service.in_force.pieces(horizon.start, horizon.end)
            if (schedule := schedule_on(found, horizon)) is None:
                start, end = gaps(found, horizon.start, horizon.end)[0]
                raise Refusal(409, "no-schedule", f"nothing is in force from {Span(start=start, end=end)}")
            decided_ones = [piece.layer for piece in found if not piece.layer.is_manual]
            rounds = [store.rounds.get(each) for each in {layer.round for layer in decided_ones} if each]
        # A slot that a manual schedule has split is given as its mean, which keeps its energy.
        if any(layer.horizon.slot_minutes < horizon.slot_minutes for layer in decided_ones):
            fault = "shorter slots than this horizon's are in force: export theirs, or the timeline"
            raise Refusal(409, "not-exportable", fault)
        outcomes = {each.outcome for each in rounds}
        is_traded = "traded" in outcomes or len(decided_ones) < len(found)
        status = "traded" if is_traded else "base" if outcomes else "reference"
        result = untraded(agreed, "", schedule).model_copy(update={"status": status})
        decided = [each.decided_at for each in rounds if each.decided_at]
        file = marked(ScheduleFile.of(agreed, result), rounds)
        return Export("schedule", file, max(decided, default=clock.now()), revision(agreed))

    def marked(file: ScheduleFile, rounds: Iterable[CoordinatorRound]) -> ScheduleFile:
        return file.model_copy(update={"process": "intraday"}) if any(map(is_intraday, rounds)) else file

    def is_intraday(stored: CoordinatorRound) -> bool:
        day, own = day_of(stored).horizon, store.interconnection(stored).horizon
        was_running = stored.decided_at is not None and day.start <= stored.decided_at < day.end
        return was_running or own.start > day.start or stored.id.startswith("intraday-")

    def day_of(stored: CoordinatorRound) -> Interconnection:
        return store.interconnection(store.horizons.find(stored.whole) or stored)

    def document_of_round(round_id: RoundPath) -> Export:
        """A revision covers the time of the document that it revises, so a part stands within its day."""
        own, day = of_round(round_id), day_of(store.rounds.get(round_id))
        part, whole = own.schedule.horizon, day.horizon
        if part == whole:
            return own
        empty = gaps(service.in_force.pieces(whole.start, whole.end), whole.start, whole.end)
        start = max((end for _, end in empty if end <= part.start), default=whole.start)
        end = min((start for start, _ in empty if start >= part.end), default=whole.end)
        slots = slots_between(whole, start, end)
        return in_force(cut(day, slots.start, slots.stop))

    def of_horizon(horizon_id: HorizonPath) -> Export:
        return in_force(store.interconnection(store.horizons.get(horizon_id)))

    def of_round(round_id: RoundPath) -> Export:
        stored = store.rounds.get(round_id)
        if not stored.outcome:
            raise Refusal(409, "undecided", f"round {round_id} is still running")
        if stored.result and service.is_in_force(round_id):
            return as_decided(round_id)
        return in_force(store.interconnection(stored))

    def as_decided(round_id: RoundPath) -> Export:
        stored, result = store.rounds.get(round_id), store.rounds.result(round_id)
        if result.schedule is None:
            raise Refusal(409, "no-schedule", f"round {round_id} found no schedule")
        name = "schedule" if service.is_in_force(round_id) else "NOT-IN-FORCE-schedule"
        agreed, decided_at = store.interconnection(stored), stored.decided_at or clock.now()
        return Export(name, marked(ScheduleFile.of(agreed, result), [stored]), decided_at, revision(agreed))

    @router.get("/v1/rounds/{round_id}/report.html", **serves("html"))
    def download_report(round_id: RoundPath) -> Response:
        """The round as one file that works offline."""
        result, stored = store.rounds.result(round_id), store.rounds.get(round_id)
        title = round_title(round_id, service.is_in_force(round_id) or not result.schedule)
        decided_at = stored.decided_at or clock.now()
        return download("report.html", report_html(store.interconnection(stored), result, decided_at, title))

    @router.get("/v1/rounds/{round_id}/decided.csv", **serves("csv"))
    def download_decided(round_id: RoundPath) -> Response:
        """The round's own flows. The file's name says so if they are not in force."""
        export = as_decided(round_id)
        return download(f"{export.name}.csv", export.schedule.as_csv())

    _add_files(router, "/v1/rounds/{round_id}", "", of_round, document_of_round)
    _add_files(router, "/v1/horizons/{horizon_id}", "horizon_", of_horizon, of_horizon)
    return router


def _add_files(router: APIRouter, path: str, prefix: str, source: Source, document_source: Source) -> None:
    found, document = Depends(source), Depends(document_source)

    @router.get(f"{path}/schedule.csv", name=f"download_{prefix}csv", **serves("csv"))
    def download_csv(export: Annotated[Export, found]) -> Response:
        """What is in force in its slots: one row a slot and one column a tie, in MW."""
        return download("schedule.csv", export.schedule.as_csv())

    @router.get(f"{path}/schedule.json", name=f"download_{prefix}json", response_model=ScheduleFile)
    def download_json(export: Annotated[Export, found]) -> Response:
        """The same, with the horizon, the regions and the ends of each tie."""
        return download("schedule.json", export.schedule.as_json())

    @router.get(f"{path}/schedule.xml", name=f"download_{prefix}xml", **serves("xml"))
    def download_xml(export: Annotated[Export, document], header: Annotated[Header, Query()]) -> Response:
        """The same, as an ENTSO-E Schedule_MarketDocument. A round's covers its whole day."""
        if faults := market_document_faults(export.schedule):
            raise Refusal(409, "not-exportable", faults)
        header = header.model_copy(update={"revision": header.revision or export.revision})
        return download("schedule.xml", market_document(export.schedule, header, export.created))
