"""The routes by which an operator looks up horizons and rounds. They are the same at both services."""

from collections.abc import Sequence
from typing import Annotated, Any, Protocol

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel

from tieline.shared.http.app import HorizonPath, RoundPath, router_for, stored_response
from tieline.shared.http.timeline import Time
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Digest
from tieline.shared.storage.store import Store

ListLimit = Annotated[int, Query(ge=1, le=1_000)]
IdStart = Annotated[str | None, Query(min_length=1, max_length=200, description="The start of an id")]


class Horizons(Protocol):
    @property
    def store(self) -> Store: ...

    def horizon(self, horizon_id: str) -> BaseModel: ...

    def remove_horizon(self, horizon_id: str, force: bool) -> None: ...


class Rounds(Protocol):
    def rounds(self, horizon_id: str | None, limit: int) -> Sequence[BaseModel]: ...

    def round(self, round_id: str) -> BaseModel: ...


def records_router(horizons: Horizons, horizon_model: Any, rounds: Rounds, round_model: Any) -> APIRouter:
    """The models are those in which this service tells the status of each."""
    router, store = router_for("operator"), horizons.store

    @router.get("/v1/horizons", response_model=list[horizon_model])
    def list_horizons(
        parts: bool = False, start: Time = None, end: Time = None, id: IdStart = None
    ) -> Sequence[BaseModel]:
        """Those in a range, or with an id that starts so. By default, the last week's and all to come.

        The one added last comes first. `parts` includes those that were cut for later rounds.
        """
        with store.transaction():
            return [horizons.horizon(each.id) for each in store.horizons.listed(parts, start, end, id)]

    @router.get("/v1/horizons/{horizon_id}", response_model=horizon_model)
    def read_horizon(horizon_id: HorizonPath) -> BaseModel:
        return horizons.horizon(horizon_id)

    @router.delete("/v1/horizons/{horizon_id}", status_code=204)
    def remove_horizon(horizon_id: HorizonPath, force: bool = False) -> None:
        """Deletes a horizon with its offers and rounds. A schedule that is still to run takes `force`."""
        horizons.remove_horizon(horizon_id, force)

    @router.get("/v1/horizons/{horizon_id}/interconnection", response_model=Interconnection)
    def read_interconnection(horizon_id: HorizonPath, request: Request) -> Response:
        """Its ties, slots, and reference or contracts."""
        return stored_response(request, store.bodies.get(store.horizons.get(horizon_id).interconnection))

    @router.get("/v1/rounds", response_model=list[round_model])
    def list_rounds(horizon: Digest | None = None, limit: ListLimit = 50) -> Sequence[BaseModel]:
        """The newest comes first."""
        return rounds.rounds(horizon, limit)

    @router.get("/v1/rounds/{round_id}", response_model=round_model)
    def read_round(round_id: RoundPath) -> BaseModel:
        return rounds.round(round_id)

    return router
