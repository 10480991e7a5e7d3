"""The coordinator's page."""

from functools import partial

from fastapi import APIRouter

from tieline.coordinator.export.report.document import round_scripts
from tieline.coordinator.server.routes.page.account import account_of
from tieline.coordinator.server.service import CoordinatorService
from tieline.shared.shift.desk import Desk
from tieline.shared.shift.routes import shift_router
from tieline.shared.web.document import assets, service_document
from tieline.shared.web.routes import page_router


def page_routers(service: CoordinatorService) -> list[APIRouter]:
    page = service_document("tieline coordinator", [*round_scripts(), *assets(__package__, "coordinator.js")])
    desk = Desk(service.store, None, partial(account_of, service.store))
    return [page_router(page), shift_router(desk)]
