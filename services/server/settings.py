"""A region's service.toml."""

from typing import Annotated

from pydantic import Field

from tieline.shared.messages.protocol import MAX_REFINE
from tieline.shared.runtime.settings import Seconds, ServiceSettings

Folder = Annotated[str, Field(pattern=r"^[^\x00]+$")]  # relative to the party's


class RegionServiceSettings(ServiceSettings):
    workers: int | None = Field(default=None, ge=1, le=1_024)
    """Processes that build an offer. Default: one a core."""
    dask_address: str | None = None
    """A Dask scheduler to use instead. It sees the region's model."""
    warm_start: bool = True
    """Start from the last horizon's basis. Without it and `past_rounds`, equal data give equal offers."""
    build_seconds: Seconds = 3_600
    confirm_seconds: Seconds = 600
    """Limits on building an offer, and on a dispatch."""
    inquire_seconds: Seconds = 60
    """Between asking for a missing decision."""
    max_proposals: int = Field(default=16, ge=1)
    max_refinements: int = Field(default=10, ge=0, le=MAX_REFINE)
    """Answered in a round, since each tells a little of the region's costs."""
    max_rounds: int = Field(default=20, ge=1)
    """In any hour, for the same slots."""
    accept_horizons: bool = True
    """Take announced horizons with agreed ties and parties without consent."""
    ask_for_rounds: bool | None = None
    """When what is in force cannot be delivered. Default: under a timetable, or for help."""
    past_rounds: int = Field(default=4, ge=0, le=50)
    """Whose prices guide the sampling of an offer."""
    inbox: Folder | None = None
    outbox: Folder | None = None
    """Folders, relative to the party's."""
    settle_seconds: Seconds = 5
    """For which a file in the inbox must stay unchanged."""
    require_line_end: bool = True
    """A text file without one at its end counts as cut short."""
    stale_hours: dict[str, Annotated[float, Field(gt=0, le=1e6)]] | None = None
    """By kind, as `{ load = 2 }`. Default: 26, for forecasts that have come before."""
