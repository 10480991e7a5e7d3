"""The routes by which an operator asks what is in force, and what was paid. Both services have them."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from tieline.shared.http.app import RoundPath, router_for
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import Instant, Notice, RoundStatements, Settlement, Timeline, Timetable
from tieline.shared.messages.wire import Name
from tieline.shared.runtime.base import Service
from tieline.shared.statements import statement_csv
from tieline.shared.timeline.settlement import round_statements, settlement
from tieline.shared.timeline.tables import settlement_csv, timeline_csv
from tieline.shared.web.routes import download, serves

Time = Annotated[Instant | None, Query(description="With a zone, such as 2030-01-31T00:00Z")]


def timeline_router(service: Service) -> APIRouter:
    router, store = router_for("operator"), service.store

    @router.get("/v1/timeline")
    def read_timeline(start: Time = None, end: Time = None) -> Timeline:
        """What is in force, slot by slot. By default from now to the end of the last horizon."""
        return service.timeline(start, end)

    @router.get("/v1/timeline.csv", **serves("csv"))
    def download_timeline(start: Time = None, end: Time = None) -> Response:
        """The same, with one column a tie, in MW."""
        return download("timeline.csv", timeline_csv(service.timeline(start, end)))

    @router.get("/v1/timetable")
    def read_timetable() -> Timetable:
        """The service's clock, and the next gates."""
        return service.timetable()

    @router.get("/v1/warnings")
    def list_warnings() -> list[Notice]:
        """What is wrong now, each with what to do next."""
        return service.notices()

    @router.get("/v1/settlement")
    def read_settlement(start: Time = None, end: Time = None) -> Settlement:
        """Payments and gains over the slots that start in a range, by default over all."""
        service.span(start, end)
        return settlement(store, start, end)

    @router.get("/v1/settlement.csv", **serves("csv"))
    def download_settlement(start: Time = None, end: Time = None) -> Response:
        return download("settlement.csv", settlement_csv(read_settlement(start, end)))

    @router.get("/v1/rounds/{round_id}/statements")
    def read_statements(round_id: RoundPath) -> RoundStatements:
        """By slot. A region holds only its own."""
        return round_statements(store, round_id)

    @router.get("/v1/rounds/{round_id}/statement.csv", **serves("csv"))
    def download_statement(round_id: RoundPath, region: Name | None = None) -> Response:
        """At the coordinator, that of `region`."""
        held, region = round_statements(store, round_id), region or service.in_force.region
        for statement in held.statements:
            if statement.region == region:
                return download("statement.csv", statement_csv(held.horizon, statement))
        known = ", ".join(statement.region for statement in held.statements)
        raise Refusal(409, "no-statement", f"round {round_id} has a statement for region {known} only")

    return router
