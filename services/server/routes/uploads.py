"""The routes by which a region's operator uploads forecasts and outages."""

from fastapi import APIRouter

from tieline.services.server.service import RegionService
from tieline.services.server.views import HorizonStatus, Upload
from tieline.shared.http.app import router_for


def upload_router(service: RegionService) -> APIRouter:
    router = router_for("operator")

    @router.post("/v1/horizons", status_code=202)
    def upload_horizon(upload: Upload) -> HorizonStatus:
        """Takes forecasts and outages for a horizon, and builds its offer in the background."""
        return service.upload(upload)

    return router
