"""A region's service.toml."""

from pydantic import Field

from tieline.shared.service.protocol import MAX_REFINE
from tieline.shared.service.settings import Seconds, ServiceSettings


class RegionServiceSettings(ServiceSettings):
    # Processes that build an offer; None: one a core.
    workers: int | None = Field(default=None, ge=1, le=1_024)
    dask_address: str | None = None  # a Dask scheduler, used instead of them
    warm_start: bool = True  # from the horizon before
    build_seconds: Seconds = 3_600  # the limit on building or refining one offer
    confirm_seconds: Seconds = 600
    inquire_seconds: Seconds = 60  # between asking the coordinator for a decision that has not come
    # Each answer tells the coordinator a little about the region's costs, so their number is bounded.
    max_proposals: int = Field(default=12, ge=1)  # a round
    max_refinements: int = Field(default=10, ge=0, le=MAX_REFINE)  # a round
    max_rounds: int = Field(default=20, ge=1)  # a horizon
