"""The parameters of a zonal market."""

from pydantic import BaseModel, ConfigDict, Field


class Practice(BaseModel):
    """By default there is no margin, as a study's data are certain and a round holds none either."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    reliability_margin: float = Field(default=0.0, ge=0, lt=1)
    """The share of each limit that the market may not use: FRM, or TRM."""
    min_margin: float = Field(default=0.0, ge=0, le=1)
    """The share of each limit that is open to trade, whatever flows without trade: minRAM."""
    ptdf_threshold: float = Field(default=0.05, ge=0, le=1)
    """An inner limit binds the market if some exchange between zones puts this share on it."""
