"""A region's routes."""

from typing import Annotated

from fastapi import APIRouter, FastAPI, Request, Response

from tieline.services.page.routes import page_routers
from tieline.services.server.participant import Participant
from tieline.services.server.service import RegionService
from tieline.services.server.views import Commitment, HorizonStatus, RoundStatus, Upload
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import Offer
from tieline.shared.schedule import Confirmation, Guidance
from tieline.shared.service.app import (
    PENDING,
    HorizonPath,
    RoundPath,
    create_app,
    router_for,
    sealed,
    sealed_response,
    stored_response,
)
from tieline.shared.service.protocol import Decision, Proposal, Receipt
from tieline.shared.service.records import records_router
from tieline.shared.service.seals import Sealed


def region_app(service: RegionService) -> FastAPI:
    app = create_app(service, "tieline region")
    records = records_router(service, HorizonStatus, service.store, RoundStatus)
    for router in (_coordinator_routes(service), records, _operator_routes(service), *page_routers(service)):
        app.include_router(router)
    return app


def _coordinator_routes(service: RegionService) -> APIRouter:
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

    return router


def _operator_routes(service: RegionService) -> APIRouter:
    router, store = router_for("operator"), service.store

    @router.post("/v1/horizons", status_code=202)
    def upload_horizon(upload: Upload) -> HorizonStatus:
        """Takes forecasts and outages for a horizon, and builds its offer in the background."""
        return service.upload(upload)

    @router.get("/v1/horizons/{horizon_id}/interconnection", response_model=Interconnection)
    def read_interconnection(horizon_id: HorizonPath, request: Request) -> Response:
        return stored_response(request, store.body(store.horizon_row(horizon_id)["interconnection"]))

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

    return router
