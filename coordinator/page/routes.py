"""The coordinator's page, and a decided round's files."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response

from tieline.coordinator.export.entsoe import Header, market_document, market_document_faults
from tieline.coordinator.export.schedule import ScheduleFile
from tieline.coordinator.page.report import ROUND_SCRIPTS, report_html
from tieline.coordinator.result import RoundResult
from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.interconnection import Interconnection
from tieline.shared.page.document import assets, service_document
from tieline.shared.page.routes import download, page_router, serves
from tieline.shared.service.app import RoundPath, router_for
from tieline.shared.service.protocol import Refusal


def page_routers(store: CoordinatorStore) -> list[APIRouter]:
    operator = router_for("operator")

    def decided(round_id: str) -> tuple[Interconnection, RoundResult, datetime]:
        with store.transaction():
            result, row = store.result(round_id), store.round_row(round_id)
            interconnection = store.interconnection(row)
        decided_at = datetime.fromisoformat(row["decided_at"])
        return interconnection, RoundResult.model_validate_json(result.content()), decided_at

    def scheduled(round_id: str) -> tuple[ScheduleFile, datetime]:
        interconnection, result, decided_at = decided(round_id)
        if result.schedule is None:
            raise Refusal(409, "no-schedule", f"round {round_id} found no schedule")
        return ScheduleFile.of(interconnection, result), decided_at

    @operator.get("/v1/rounds/{round_id}/report.html", **serves("html"))
    def download_report(round_id: RoundPath) -> Response:
        """The round as one file that works offline."""
        return download("report.html", report_html(*decided(round_id), f"Round {round_id}"))

    @operator.get("/v1/rounds/{round_id}/schedule.csv", **serves("csv"))
    def download_csv(round_id: RoundPath) -> Response:
        """One row a slot and one column a tie, in MW."""
        return download("schedule.csv", scheduled(round_id)[0].as_csv())

    @operator.get("/v1/rounds/{round_id}/schedule.json", response_model=ScheduleFile)
    def download_json(round_id: RoundPath) -> Response:
        """The flows, with the horizon, the regions and the ends of each tie."""
        return download("schedule.json", scheduled(round_id)[0].as_json())

    @operator.get("/v1/rounds/{round_id}/schedule.xml", **serves("xml"))
    def download_xml(round_id: RoundPath, header: Annotated[Header, Query()]) -> Response:
        """An ENTSO-E Schedule_MarketDocument. Each region needs an EIC code."""
        schedule, decided_at = scheduled(round_id)
        if faults := market_document_faults(schedule):
            raise Refusal(409, "not-exportable", faults)
        return download("schedule.xml", market_document(schedule, header, decided_at))

    page = service_document("tieline coordinator", assets(__package__, *ROUND_SCRIPTS, "coordinator.js"))
    return [page_router(page), operator]
