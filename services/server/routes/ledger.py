"""A region's routes for its ledger, its meters, its benefit and its auditor."""

from typing import Annotated

from fastapi import APIRouter, Request, Response

from tieline.services.server.ledger.benefit import OwnBenefit
from tieline.services.server.ledger.keeper import LedgerKeeper
from tieline.services.server.ledger.package import audit_package
from tieline.services.server.ledger.views import Countersigned, Metered, MeterUpload
from tieline.services.server.service import RegionService
from tieline.shared.http.app import RoundPath, router_for, sealed, sealed_response
from tieline.shared.http.ledger import ledger_router
from tieline.shared.http.timeline import Time
from tieline.shared.identity.seals import Sealed
from tieline.shared.ledger.benefit import Benefits
from tieline.shared.ledger.entries import ALWAYS
from tieline.shared.messages.ledger import LedgerBulletin, LedgerReport
from tieline.shared.messages.timeline import Span
from tieline.shared.web.routes import download, serves


def ledger_routers(service: RegionService, keeper: LedgerKeeper) -> list[APIRouter]:
    operator, coordinator, benefit = router_for("operator"), router_for("coordinator"), OwnBenefit(service)

    @coordinator.post("/v1/ledger/documents", response_model=LedgerReport)
    def exchange_documents(
        bulletin: LedgerBulletin, request: Request, message: Annotated[Sealed, sealed(service, "ledger")]
    ) -> Response:
        """Takes postings and invoices, and answers with readings and countersignatures."""
        return sealed_response(request, keeper.report(message, bulletin))

    @operator.post("/v1/meters", status_code=201)
    def add_meters(upload: MeterUpload) -> Metered:
        """Takes the metered flows of the region's ties. A later reading corrects an earlier one."""
        return keeper.meter(upload)

    @operator.post("/v1/countersignatures", status_code=201)
    def countersign(period: Span) -> Countersigned:
        """Agrees with the region's entries for a period, so that the coordinator may close it."""
        return keeper.countersign(period)

    @operator.get("/v1/benefit")
    def read_benefit(start: Time = None, end: Time = None) -> Benefits:
        """Payments, less its cost, plus its cost with no trade on the same data. It is private."""
        service.span(start, end)
        return benefit.benefits(start or ALWAYS[0], end or ALWAYS[1])

    @operator.get("/v1/benefit.csv", **serves("csv"))
    def download_benefit(start: Time = None, end: Time = None) -> Response:
        return download("benefit.csv", read_benefit(start, end).as_csv())

    @operator.get("/v1/rounds/{round_id}/package.zip", **serves("zip"))
    def download_package(round_id: RoundPath) -> Response:
        """For an auditor: the round's offers, with the private inputs that they commit to."""
        return download("package.zip", audit_package(service.store, round_id))

    return [operator, coordinator, ledger_router(service, lambda: keeper.disputes)]
