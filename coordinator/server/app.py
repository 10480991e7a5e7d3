"""The coordinator's routes."""

from typing import Annotated

from fastapi import FastAPI, Query, Request, Response

from tieline.coordinator.page.routes import page_routers
from tieline.coordinator.result import RoundResult
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.views import HorizonStatus, RegionContact, RoundRequest, RoundStatus
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import Offer
from tieline.shared.service.app import (
    RoundPath,
    create_app,
    router_for,
    sealed,
    sealed_response,
    stored_response,
)
from tieline.shared.service.protocol import MAX_REFINE, Decision
from tieline.shared.service.records import records_router
from tieline.shared.service.seals import Sealed
from tieline.shared.wire import Name


def coordinator_app(service: CoordinatorService) -> FastAPI:
    app, store = create_app(service, "tieline coordinator"), service.store
    operator, region = router_for("operator"), router_for("region")

    @operator.get("/v1/regions")
    async def list_regions() -> list[RegionContact]:
        """Asks each region whether it is ready."""
        return await service.contacts()

    @operator.post("/v1/horizons", status_code=201)
    def add_horizon(interconnection: Interconnection) -> HorizonStatus:
        """Takes the agreed interconnection file of a horizon. Sending it again changes nothing."""
        return service.horizon(store.add_horizon(interconnection))

    @operator.post("/v1/rounds", status_code=202)
    def start_round(request: RoundRequest) -> RoundStatus:
        """Queues a round. The rounds of one horizon run one after the other."""
        return service.request_round(request)

    @operator.get("/v1/rounds/{round_id}/result", response_model=RoundResult)
    def read_result(round_id: RoundPath, request: Request) -> Response:
        """The schedule, prices, binding limits and savings of a decided round."""
        return stored_response(request, store.result(round_id))

    @operator.get("/v1/rounds/{round_id}/interconnection", response_model=Interconnection)
    def read_round_interconnection(round_id: RoundPath, request: Request) -> Response:
        """The ties, horizon and reference for which the round ran."""
        return stored_response(request, store.body(store.round_row(round_id)["interconnection"]))

    @operator.get("/v1/rounds/{round_id}/offer", response_model=Offer)
    def read_gathered_offer(
        round_id: RoundPath,
        region: Name,
        request: Request,
        exchange: Annotated[int, Query(ge=1, le=MAX_REFINE + 1)] = MAX_REFINE + 1,
    ) -> Response:
        """A region's last offer up to an exchange, as it was received."""
        return stored_response(request, store.offer(round_id, region, exchange))

    @region.get("/v1/rounds/{round_id}/decision", response_model=Decision)
    def read_decision(
        round_id: RoundPath, request: Request, message: Annotated[Sealed, sealed(service, "decision-request")]
    ) -> Response:
        """The calling region's own part of the decision, for a region that has not heard it."""
        return sealed_response(request, service.decision_for(message))

    records = records_router(service, HorizonStatus, store, RoundStatus)
    for router in (records, operator, region, *page_routers(store)):
        app.include_router(router)
    return app
