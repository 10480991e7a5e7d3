"""The region's page, and what it shows and offers beyond the operator's other routes."""

import json
from functools import partial

from fastapi import APIRouter, Response

from tieline.services.server.day.upload import TABLE_KINDS
from tieline.services.server.routes.page.account import account_of
from tieline.services.server.service import RegionService
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.errors import TielineError
from tieline.shared.http.app import HorizonPath, router_for
from tieline.shared.messages.protocol import Refusal
from tieline.shared.offers.outline import OfferOutline
from tieline.shared.shift.desk import Desk
from tieline.shared.shift.routes import shift_router
from tieline.shared.spreadsheet import slots_csv
from tieline.shared.web.document import assets, service_document
from tieline.shared.web.routes import download, page_router, serves


def page_routers(service: RegionService) -> list[APIRouter]:
    operator, store = router_for("operator"), service.store

    def csv_download(name: str, horizon_id: str, columns: dict[str, list[float]]) -> Response:
        return download(name, slots_csv(service.horizon(horizon_id).horizon, columns))

    @operator.get("/v1/horizons/{horizon_id}/outline")
    def read_outline(horizon_id: HorizonPath) -> OfferOutline:
        """The offer's template, and the band in which it lets each tie move."""
        with store.transaction():
            offer, interconnection = (
                service.offer(horizon_id),
                store.interconnection(store.horizons.get(horizon_id)),
            )
        try:  # in a worker, since reading a large offer would hold up the answers to the coordinator
            return service.workers.run(
                "outline_offer", offer, interconnection, timeout_seconds=service.settings.confirm_seconds
            )
        except TielineError as error:
            raise Refusal(409, "no-outline", str(error).splitlines()) from None

    @operator.get("/v1/horizons/{horizon_id}/schedule.csv", **serves("csv"))
    def download_schedule(horizon_id: HorizonPath) -> Response:
        """The flows in force on the region's own ties, in MW."""
        return csv_download("schedule.csv", horizon_id, service.commitment(horizon_id).schedule.flow_mw)

    @operator.get("/v1/horizons/{horizon_id}/dispatch.csv", **serves("csv"))
    def download_dispatch(horizon_id: HorizonPath) -> Response:
        """Each unit's output under the schedule in force, in MW."""
        dispatch = UnitDispatch.model_validate_json(service.dispatch(horizon_id).content())
        return csv_download("dispatch.csv", horizon_id, dispatch.output_mw)

    scripts = [
        f"const TABLE_KINDS = {json.dumps(TABLE_KINDS)};",
        *assets(__package__, "upload.js", "statement.js", "region.js"),
    ]
    desk = Desk(store, service.region, partial(account_of, store, service.region))
    return [page_router(service_document("tieline region", scripts)), operator, shift_router(desk)]
