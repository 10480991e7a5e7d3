"""A region's service.toml."""

from typing import Annotated

from pydantic import Field

from tieline.shared.messages.protocol import MAX_REFINE
from tieline.shared.runtime.settings import Seconds, ServiceSettings

Folder = Annotated[str, Field(pattern=r"^[^\x00]+$")]  # relative to the party's


class RegionServiceSettings(ServiceSettings):
    # Processes that build an offer; None: one a core.
    workers: int | None = Field(default=None, ge=1, le=1_024)
    dask_address: str | None = None  # a Dask scheduler, used instead of them
    warm_start: bool = True  # from the horizon before
    build_seconds: Seconds = 3_600  # the limit on building or refining one offer
    confirm_seconds: Seconds = 600
    inquire_seconds: Seconds = 60  # between asking the coordinator for a decision that has not come
    # Each answer tells the coordinator a little about the region's costs, so their number is bounded.
    max_proposals: int = Field(default=16, ge=1)  # a round
    max_refinements: int = Field(default=10, ge=0, le=MAX_REFINE)  # a round
    max_rounds: int = Field(default=20, ge=1)  # in any hour, for the same slots
    accept_horizons: bool = True  # that the coordinator announces, as long as the ties and parties are agreed
    ask_for_rounds: bool | None = None  # when it cannot deliver. None: if the coordinator has a timetable
    past_rounds: int = Field(default=4, ge=0, le=50)  # whose prices guide the sampling of an offer
    inbox: Folder | None = None  # from which it picks up forecasts and outages
    outbox: Folder | None = None  # to which it writes schedules, dispatches and statements
    settle_seconds: Seconds = 5  # for which a file in the inbox must stay unchanged
    require_line_end: bool = True  # a text file without one at its end may have been cut short
    # By kind of file: how long it may bring no news. None: a day and a bit, for the forecasts that have come.
    stale_hours: dict[str, Annotated[float, Field(gt=0, le=1e6)]] | None = None
