"""Gives a service its health checks, retention and webhook, and the operator's routes to them."""

from itertools import islice
from typing import Annotated

from fastapi import Query

from tieline.shared.http.app import router_for
from tieline.shared.http.timeline import Time
from tieline.shared.messages.protocol import Refusal
from tieline.shared.operations import trail
from tieline.shared.operations.health import Health
from tieline.shared.operations.retention import Retention
from tieline.shared.operations.webhook import Webhook
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.settings import MAX_RETENTION_DAYS, MIN_RETENTION_DAYS

Days = Annotated[float | None, Query(ge=MIN_RETENTION_DAYS, le=MAX_RETENTION_DAYS)]


def add_housekeeping(service: Service) -> None:
    Health(service)
    if service.settings.webhook:
        Webhook(service, service.settings.webhook)
    retention, router = Retention(service), router_for("operator")
    service.hooks.routers.append(router)

    @router.get("/v1/audit")
    def read_audit_trail(
        who: str | None = None, since: Time = None, limit: Annotated[int, Query(ge=1, le=100_000)] = 100
    ) -> list[trail.Action]:
        """Who did what, the newest first."""
        return list(islice(trail.actions(service.folder, who, since), limit))

    @router.post("/v1/archive")
    def archive_old_horizons(days: Days = None) -> list[str]:
        """Archives the horizons that ended more than `days` ago, and names the new files."""
        if not (days := days or service.settings.retention_days):
            raise Refusal(422, "invalid", "give the days to keep, since retention_days is not set")
        return retention.archive(days)
