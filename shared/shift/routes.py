"""The routes by which an operator asks a shift's questions. Both services have them."""

from fastapi import APIRouter

from tieline.shared.http.app import router_for
from tieline.shared.http.timeline import Time
from tieline.shared.local_time import names_by_offset
from tieline.shared.runtime import clock
from tieline.shared.shift.desk import Desk
from tieline.shared.shift.views import Shift, SlotReason


def shift_router(desk: Desk) -> APIRouter:
    router = router_for("operator")

    @router.get("/v1/shift")
    def read_shift() -> Shift:
        """What flows now and next, and what the last round changed and why."""
        return desk.shift()

    @router.get("/v1/why")
    def list_reasons(start: Time = None, end: Time = None) -> list[SlotReason]:
        """Why no more was traded in each slot of up to eight days, by default of the next 24 hours' slots."""
        return desk.reasons(start, end)

    @router.get("/v1/zone")
    def read_zone() -> dict[int, str]:
        """The names of the party's zone in the year around now, by their offset from UTC in minutes."""
        return names_by_offset(clock.now())

    return router
