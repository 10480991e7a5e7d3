"""The coordinator's page."""

from fastapi import APIRouter

from tieline.coordinator.export.report.document import round_scripts
from tieline.coordinator.server.service import CoordinatorService
from tieline.shared.web.document import assets, service_document
from tieline.shared.web.routes import page_router


def page_routers(service: CoordinatorService) -> list[APIRouter]:
    page = service_document("tieline coordinator", [*round_scripts(), *assets(__package__, "coordinator.js")])
    return [page_router(page)]
