"""The coordinator's routes."""

from typing import Annotated

from fastapi import FastAPI, Query, Request, Response

from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.agreements.membership import Membership
from tieline.coordinator.server.agreements.outages import TieOutages
from tieline.coordinator.server.controls.caps import CapWatch
from tieline.coordinator.server.controls.orders import OrderKeeper
from tieline.coordinator.server.routes.exports import exports_router
from tieline.coordinator.server.routes.page.routes import page_routers
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.timetable.timekeeper import Timekeeper
from tieline.coordinator.server.views import (
    HorizonStatus,
    RegionContact,
    RoundRequest,
    RoundStatus,
    TieOutage,
)
from tieline.shared.http.app import (
    RoundPath,
    create_app,
    router_for,
    sealed,
    sealed_response,
    stored_response,
)
from tieline.shared.http.controls import controls_router
from tieline.shared.http.ledger import ledger_router
from tieline.shared.http.records import records_router
from tieline.shared.http.timeline import timeline_router
from tieline.shared.identity.seals import Sealed
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.ledger import CloseRequest, Closing
from tieline.shared.messages.protocol import MAX_REFINE, Decision
from tieline.shared.messages.sync import Appeal, AppealAnswer
from tieline.shared.messages.wire import Name
from tieline.shared.offers.registry import Offer
from tieline.shared.operations.housekeeping import add_housekeeping


def coordinator_app(service: CoordinatorService) -> FastAPI:
    app, store = create_app(service, "tieline coordinator"), service.store
    if service.settings.timetable:
        Timekeeper(service, service.settings.timetable)
    outages = TieOutages(service)
    Membership(service)
    CapWatch(service)
    service.hooks.routers.append(controls_router(service, service.limits, OrderKeeper(service)))
    add_housekeeping(service)
    operator, region = router_for("operator"), router_for("region")

    @operator.get("/v1/regions")
    async def list_regions() -> list[RegionContact]:
        """Asks each region whether it is ready."""
        return await service.contacts()

    @operator.post("/v1/horizons", status_code=201)
    def add_horizon(interconnection: Interconnection) -> HorizonStatus:
        """Takes the interconnection file of a horizon, and announces it to the regions."""
        return service.add_horizon(interconnection)

    @operator.post("/v1/outages", status_code=201)
    def add_outage(outage: TieOutage) -> list[HorizonStatus]:
        """Announces each horizon that a tie's outage or derating touches anew, with it."""
        return outages.add(outage)

    @operator.post("/v1/rounds", status_code=202)
    def start_round(request: RoundRequest) -> RoundStatus:
        """Queues a round. Rounds that share or touch a slot run one after the other."""
        return service.request_round(request)

    @operator.post("/v1/periods")
    def close_period(request: CloseRequest) -> Closing:
        """Says what a period lacks and, if nothing stands in the way, closes it and issues its invoices."""
        return service.close_period(request)

    @operator.get("/v1/rounds/{round_id}/result", response_model=RoundResult)
    def read_result(round_id: RoundPath, request: Request) -> Response:
        """The schedule, prices, binding limits and savings of a decided round."""
        return stored_response(request, store.rounds.result_body(round_id))

    @operator.get("/v1/rounds/{round_id}/interconnection", response_model=Interconnection)
    def read_round_interconnection(round_id: RoundPath, request: Request) -> Response:
        """The ties, horizon and reference for which the round ran."""
        return stored_response(request, store.bodies.get(store.rounds.get(round_id).interconnection))

    @operator.get("/v1/rounds/{round_id}/offer", response_model=Offer)
    def read_gathered_offer(
        round_id: RoundPath,
        region: Name,
        request: Request,
        exchange: Annotated[int, Query(ge=1, le=MAX_REFINE + 1)] = MAX_REFINE + 1,
    ) -> Response:
        """A region's last offer up to an exchange, as it was received."""
        return stored_response(request, store.offers.last(store.rounds.get(round_id).id, region, exchange))

    @region.get("/v1/rounds/{round_id}/decision", response_model=Decision)
    def read_decision(
        round_id: RoundPath, request: Request, message: Annotated[Sealed, sealed(service, "decision-request")]
    ) -> Response:
        """The calling region's own part of the decision, for a region that has not heard it."""
        return sealed_response(request, service.decision_for(message))

    @region.post("/v1/appeal", response_model=AppealAnswer)
    def hear_appeal(
        appeal: Appeal, request: Request, message: Annotated[Sealed, sealed(service, "appeal")]
    ) -> Response:
        """A region has news to report, or asks for a round."""
        return sealed_response(request, service.hear(message, appeal))

    records = records_router(service, HorizonStatus, service, RoundStatus)
    own = (
        operator,
        region,
        exports_router(service),
        ledger_router(service, store.slots.disputes),
        *page_routers(service),
    )
    for router in (records, timeline_router(service), *own, *service.hooks.routers):
        app.include_router(router)
    return app
