"""The routes by which an operator looks up horizons and rounds. They are the same at both services."""

from collections.abc import Sequence
from typing import Annotated, Any, Protocol

from fastapi import APIRouter, Query
from pydantic import BaseModel

from tieline.shared.service.app import HorizonPath, RoundPath, router_for
from tieline.shared.service.protocol import Digest

ListLimit = Annotated[int, Query(ge=1, le=1_000)]


class Horizons(Protocol):
    def horizons(self) -> Sequence[BaseModel]: ...

    def horizon(self, horizon_id: str) -> BaseModel: ...

    def remove_horizon(self, horizon_id: str) -> None: ...


class Rounds(Protocol):
    def rounds(self, horizon_id: str | None, limit: int) -> Sequence[BaseModel]: ...

    def round(self, round_id: str) -> BaseModel: ...


def records_router(horizons: Horizons, horizon_model: Any, rounds: Rounds, round_model: Any) -> APIRouter:
    """The models are those in which this service tells the status of each."""
    router = router_for("operator")

    @router.get("/v1/horizons", response_model=list[horizon_model])
    def list_horizons() -> Sequence[BaseModel]:
        """The one added last comes first."""
        return horizons.horizons()

    @router.get("/v1/horizons/{horizon_id}", response_model=horizon_model)
    def read_horizon(horizon_id: HorizonPath) -> BaseModel:
        return horizons.horizon(horizon_id)

    @router.delete("/v1/horizons/{horizon_id}", status_code=204)
    def remove_horizon(horizon_id: HorizonPath) -> None:
        """Deletes a horizon with its offers and rounds."""
        horizons.remove_horizon(horizon_id)

    @router.get("/v1/rounds", response_model=list[round_model])
    def list_rounds(horizon: Digest | None = None, limit: ListLimit = 50) -> Sequence[BaseModel]:
        """The newest comes first."""
        return rounds.rounds(horizon, limit)

    @router.get("/v1/rounds/{round_id}", response_model=round_model)
    def read_round(round_id: RoundPath) -> BaseModel:
        return rounds.round(round_id)

    return router
