"""The routes of the controls that both services have."""

from typing import Annotated, Protocol

from fastapi import APIRouter, Path

from tieline.shared.controls.shadow import shadow_report
from tieline.shared.controls.standing import StandingLimits
from tieline.shared.controls.status import controls
from tieline.shared.controls.views import Controls, OrderRequest, ShadowReport
from tieline.shared.http.app import router_for
from tieline.shared.http.timeline import Time
from tieline.shared.ledger.entries import ALWAYS
from tieline.shared.messages.protocol import RoundId
from tieline.shared.runtime.base import Service

OrderPath = Annotated[RoundId, Path()]


class Orders(Protocol):
    def propose(self, request: OrderRequest) -> str: ...

    def decline(self, order_id: str) -> None: ...


def controls_router(service: Service, limits: StandingLimits, orders: Orders) -> APIRouter:
    router = router_for("operator")

    @router.get("/v1/controls")
    def read_controls() -> Controls:
        """The caps, suspensions and manual schedules that are not over, and the time in shadow mode."""
        return controls(limits)

    @router.post("/v1/manual", status_code=201)
    def propose_order(request: OrderRequest) -> Controls:
        """Proposes a manual schedule or a curtailment. It holds once each affected region has signed."""
        return controls(limits, orders.propose(request))

    @router.delete("/v1/manual/{order_id}")
    def decline_order(order_id: OrderPath) -> Controls:
        """Declines or withdraws one that is not yet in force."""
        orders.decline(order_id)
        return controls(limits, order_id)

    @router.get("/v1/shadow")
    def read_shadow(start: Time = None, end: Time = None) -> ShadowReport:
        """What the rounds in shadow mode would have scheduled, paid and gained."""
        service.span(start, end)
        return shadow_report(service.store, start or ALWAYS[0], end or ALWAYS[1])

    return router
