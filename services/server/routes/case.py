"""The routes that give the dispatched case of a slot."""

from datetime import datetime
from typing import Any

from fastapi import APIRouter, Response

from tieline.services.dispatched_case import DispatchedSlot, MatpowerCase
from tieline.services.server.day.day import NoForecast
from tieline.services.server.service import RegionService
from tieline.shared.http.app import router_for
from tieline.shared.http.timeline import Time
from tieline.shared.local_time import local
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import Span
from tieline.shared.runtime import clock
from tieline.shared.timeline.layers import MOMENT

BALANCE_MW = 0.1  # far above a solver's noise summed over a large grid, and below any change of a forecast
_TEXT, _BINARY = "text/plain", "application/octet-stream"


def case_router(service: RegionService) -> APIRouter:
    router = router_for("operator")

    @router.get("/v1/timeline/case.m", **_serves(_TEXT))
    def download_case(at: Time = None) -> Response:
        """The slot that holds `at`, by default now, as dispatched: a MATPOWER case for an AC check."""
        return Response(dispatched_case(service, at or clock.now()).as_m(), media_type=_TEXT)

    @router.get("/v1/timeline/case.mat", **_serves(_BINARY))
    def download_case_as_mat(at: Time = None) -> Response:
        """The same as a MAT-file."""
        return Response(dispatched_case(service, at or clock.now()).as_mat(), media_type=_BINARY)

    return router


def dispatched_case(service: RegionService, at: datetime) -> MatpowerCase:
    store, moment = service.store, (at, at + MOMENT)
    has_dispatch = service.dispatch_slots(*moment)  # it waits for the newest data, or refuses
    with store.transaction():
        held, planned = service.in_force.timeline(*moment).slots, service.plans.pieces(*moment)
        if not held:
            raise Refusal(409, "no-schedule", f"no schedule in the database is in force at {local(at)}")
        if not (has_dispatch and planned and held[0].round in planned[0].layer.rounds):
            raise Refusal(409, "no-dispatch", f"the region has no dispatch for {local(at)}")
        plan, whole = planned[0].layer, store.horizons.get(planned[0].layer.stored.horizon_id)
    changed = Refusal(
        409, "no-dispatch", f"the data from which {local(at)} was dispatched have been replaced"
    )
    try:
        if plan.stored.recipe:
            inputs = service.day.stored(plan.stored.recipe)
        else:  # it was stored by version 1
            agreed = store.interconnection(whole).for_horizon(plan.horizon, None)
            inputs = service.day.inputs(service.day.candidates(agreed, whole)[0])
    except NoForecast:
        raise changed from None
    agreed = inputs.interconnection
    if agreed.horizon != plan.horizon or any(
        t.id not in held[0].flow_mw for t in agreed.ties_of(service.region)
    ):
        raise changed
    slot = DispatchedSlot(
        service.files.folder.network, inputs.data, agreed, plan.dispatch, planned[0].slot, held[0].flow_mw
    )
    if abs(slot.imbalance_mw()) > BALANCE_MW:
        raise changed
    span, source = Span(start=held[0].start, end=held[0].end), held[0].round or "the reference"
    return slot.case(f"Region {service.region} from {span}, as dispatched for {source}.")


def _serves(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}
