"""How a region wants its offer built: the `[offer]` table of a settings file."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Template = Literal["ellipsoid", "blend", "box", "temporal"]


class OfferSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    template: Template = "ellipsoid"
    patterns: int = Field(default=120, ge=2, le=2_000)  # guessed worlds, each one pattern a slot
    mixes: int = Field(default=8, ge=1, le=50)  # of `blend`: separate mixes of patterns a slot, at most
    planes: int = Field(default=200, ge=1, le=5_000)  # cost hyperplanes a slot, at most
    # How an `ellipsoid` is proved: by an affine policy, or by the paper's global search for outliers.
    certifier: Literal["policy", "search"] = "policy"
    search_solver: Literal["scip", "gurobi"] = "scip"
    search_seconds: float = Field(default=300.0, gt=0, le=1e7)  # for each global search
    # How planes are made: tangents from LP duals, or the paper's least-squares fit to samples.
    cost_fit: Literal["tangent", "least-squares"] = "tangent"
    pieces: int = Field(default=64, ge=1, le=1_000)  # of a least-squares fit, at most
    # What that fit is a function of: all of x, each tie's export, or the summed export to each neighbour.
    cost_over: Literal["boundary", "ties", "neighbours"] = "boundary"
    seed: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _options_fit_the_template(self) -> Self:
        if self.certifier == "search" and self.template != "ellipsoid":
            raise ValueError(f"the certifier search is for the template ellipsoid, not {self.template}")
        if self.cost_fit != "tangent" and self.template == "blend":
            raise ValueError("the template blend has no cost to fit")
        return self
