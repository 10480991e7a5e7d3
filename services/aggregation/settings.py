"""How a region wants its offer built: the `[offer]` table of a settings file."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Template = Literal["ellipsoid", "blend"]


class OfferSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    template: Template = "ellipsoid"
    patterns: int = Field(default=120, ge=2, le=2_000)  # guessed worlds, each one pattern a slot
    mixes: int = Field(default=8, ge=1, le=50)  # of `blend`: separate mixes of patterns a slot, at most
    planes: int = Field(default=200, ge=1, le=5_000)  # cost hyperplanes a slot, at most
    seed: int = Field(default=0, ge=0)
