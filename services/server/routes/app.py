"""A region's routes."""

from typing import Annotated

from fastapi import APIRouter, FastAPI, Request, Response

from tieline.services.server.controls import OwnControls
from tieline.services.server.folders.opening import add_folders
from tieline.services.server.ledger.keeper import LedgerKeeper
from tieline.services.server.round.participant import Participant
from tieline.services.server.routes.case import case_router
from tieline.services.server.routes.ledger import ledger_routers
from tieline.services.server.routes.page.routes import page_routers
from tieline.services.server.routes.uploads import upload_router
from tieline.services.server.service import RegionService
from tieline.services.server.timeline.sync import TimelineSync
from tieline.services.server.views import (
    Commitment,
    DispatchSlot,
    HorizonStatus,
    Measurement,
    PendingHorizon,
    RoundRequest,
    RoundStatus,
)
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.http.app import (
    PENDING,
    HorizonPath,
    RoundPath,
    create_app,
    router_for,
    sealed,
    sealed_response,
    stored_response,
)
from tieline.shared.http.records import records_router
from tieline.shared.http.timeline import Time, timeline_router
from tieline.shared.identity.seals import Sealed
from tieline.shared.messages.protocol import Decision, Proposal, Receipt
from tieline.shared.messages.schedule import Confirmation, Guidance
from tieline.shared.messages.sync import AppealAnswer, Bulletin, Report
from tieline.shared.offers.registry import Offer
from tieline.shared.operations.housekeeping import add_housekeeping
from tieline.shared.timeline.tables import spans_csv
from tieline.shared.web.routes import download, serves


def region_app(service: RegionService) -> FastAPI:
    app = create_app(service, "tieline region")
    records = records_router(service, HorizonStatus, service, RoundStatus)
    sync = TimelineSync(service)
    keeper = LedgerKeeper(service, sync.tell_of_news)
    add_folders(service, lambda upload: keeper.meter(upload, wait=False))
    service.hooks.routers += ledger_routers(service, keeper)
    OwnControls(service, keeper)
    service.hooks.routers.append(case_router(service))
    add_housekeeping(service)
    own = (_coordinator_routes(service, sync), upload_router(service), _operator_routes(service, sync))
    for router in (*own, records, timeline_router(service), *page_routers(service), *service.hooks.routers):
        app.include_router(router)
    return app


def _coordinator_routes(service: RegionService, sync: TimelineSync) -> APIRouter:
    router, participant = router_for("coordinator"), Participant(service)

    @router.get("/v1/rounds/{round_id}/offer", response_model=Offer, responses=PENDING)
    def read_offer(
        round_id: RoundPath, request: Request, message: Annotated[Sealed, sealed(service, "offer-request")]
    ) -> Response:
        """Joins a round, with the offer for the horizon that the seal names."""
        return sealed_response(request, participant.offer(message))

    @router.post("/v1/rounds/{round_id}/proposal", response_model=Confirmation, responses=PENDING)
    def confirm(
        round_id: RoundPath,
        proposal: Proposal,
        request: Request,
        message: Annotated[Sealed, sealed(service, "proposal")],
    ) -> Response:
        """Dispatches the full model against a schedule inside the offer. Accepting it is a promise."""
        return sealed_response(request, participant.confirm(message, proposal))

    @router.post("/v1/rounds/{round_id}/guidance", response_model=Offer, responses=PENDING)
    def refine(
        round_id: RoundPath,
        guidance: Guidance,
        request: Request,
        message: Annotated[Sealed, sealed(service, "guidance")],
    ) -> Response:
        """A better offer around the region's own part of a schedule and its prices."""
        return sealed_response(request, participant.refine(message, guidance))

    @router.put("/v1/rounds/{round_id}/decision", response_model=Receipt)
    def decide(
        round_id: RoundPath,
        decision: Decision,
        request: Request,
        message: Annotated[Sealed, sealed(service, "decision")],
    ) -> Response:
        """Ends a round. The same decision may be sent again, and no other."""
        return sealed_response(request, participant.decide(message, decision))

    @router.post("/v1/bulletin", response_model=Report)
    def report(
        bulletin: Bulletin, request: Request, message: Annotated[Sealed, sealed(service, "bulletin")]
    ) -> Response:
        """Takes announced horizons and lost rounds, and answers with the digests of what is in force."""
        return sealed_response(request, sync.report(message, bulletin))

    return router


def _operator_routes(service: RegionService, sync: TimelineSync) -> APIRouter:
    router = router_for("operator")

    @router.get("/v1/horizons/{horizon_id}/offer", response_model=Offer)
    def preview_offer(horizon_id: HorizonPath, request: Request) -> Response:
        """Byte for byte what the coordinator would receive."""
        return stored_response(request, service.offer(horizon_id))

    @router.get("/v1/horizons/{horizon_id}/schedule")
    def read_schedule(horizon_id: HorizonPath) -> Commitment:
        """The region's part of the schedule in force."""
        return service.commitment(horizon_id)

    @router.get("/v1/horizons/{horizon_id}/dispatch", response_model=UnitDispatch)
    def read_dispatch(horizon_id: HorizonPath, request: Request) -> Response:
        """The unit dispatch that delivers the schedule in force."""
        return stored_response(request, service.dispatch(horizon_id))

    @router.get("/v1/timeline/dispatch")
    def read_dispatch_slots(start: Time = None, end: Time = None) -> list[DispatchSlot]:
        """Each unit's output and each store's energy under what is in force, for any range of time."""
        return service.dispatch_slots(start, end)

    @router.get("/v1/timeline/dispatch.csv", **serves("csv"))
    def download_dispatch_slots(start: Time = None, end: Time = None) -> Response:
        """The outputs, with one column a unit, in MW."""
        rows = [
            (slot, slot.round or "reference", slot.output_mw) for slot in service.dispatch_slots(start, end)
        ]
        return download("dispatch.csv", spans_csv(rows))

    @router.post("/v1/measurements", status_code=201)
    def measure(measurement: Measurement) -> Measurement:
        """Takes measured outputs and stored energy, from which later rounds start."""
        return service.measure(measurement)

    @router.get("/v1/consents")
    def list_pending() -> list[PendingHorizon]:
        """The announced horizons that wait for consent, each with what it changes."""
        return service.announcements.pending()

    @router.put("/v1/consents/{horizon_id}")
    def consent(horizon_id: HorizonPath) -> HorizonStatus:
        """Consents to an announced horizon, and to its ties and parties in later ones."""
        return service.consent(horizon_id)

    @router.post("/v1/round-requests", status_code=202)
    def ask_for_round(wanted: RoundRequest) -> AppealAnswer:
        """Asks the coordinator for a round."""
        return sync.ask_for_round(wanted)

    return router
