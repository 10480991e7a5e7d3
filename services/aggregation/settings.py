"""How a region wants its offer built: the `[offer]` table of a settings file."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from tieline.shared.messages.wire import added
from tieline.shared.offers.registry import TEMPLATE_NAMES

DEFAULT_TEMPLATE = "hull"
MOST_MIXES = 50
PRICE_BAND = 0.05
NARROWEST_BAND = 1e-4


class OfferSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    template: str = DEFAULT_TEMPLATE
    """`hull`, `blend`, `ellipsoid`, or the paper's baselines `box` and `temporal`."""
    price_band: float = Field(default=PRICE_BAND, ge=0, le=1)
    """The relative width of the bands that hide its costs: 0.05 is 5%. With 0 it offers the true costs."""
    patterns: int = Field(default=120, ge=2, le=2_000)
    """Sampled dispatches a slot. Time and size grow with it."""
    mixes: int | None = Field(default=None, ge=1, le=MOST_MIXES)
    """Of `hull` and `blend`: groups of units, at most. Default: 50. Fewer reveal less, and save less."""
    planes: int = Field(default=200, ge=1, le=5_000)
    """Of `ellipsoid`: cost hyperplanes a slot, at most."""
    certifier: Literal["policy", "search"] = "policy"
    """Or `"search"`: the paper's Algorithms 1 and 2. It implies `ellipsoid`."""
    search_solver: Literal["scip", "gurobi"] = "scip"
    """Or `"gurobi"`, whose pip licence covers only the smallest cases."""
    search_seconds: float = Field(default=300.0, gt=0, le=1e7)
    """For each global search. If it runs out, there is no offer."""
    cost_fit: Literal["tangent", "least-squares"] = "tangent"
    """Or `"least-squares"`: the paper's fit. It implies `ellipsoid`."""
    pieces: int = Field(default=64, ge=1, le=1_000)
    """Of that fit, at most."""
    cost_over: Literal["boundary", "ties", "neighbours"] = "boundary"
    """Its variables: flows and angles, `"ties"`, or the sums to `"neighbours"`."""
    commitment_gap: float = added(2e-4, ge=0, le=1)
    """The search for a commitment ends within this share of the least cost."""
    commitment_nodes: int = added(200, ge=1, le=10**9)
    """Or after so many branches, with the best that it has found. That does not depend on the machine."""
    commitment_seconds: float = added(120.0, gt=0, le=1e7)
    """Or, as a backstop, after so long."""
    commitment_solver: Literal["highs", "gurobi"] = added("highs")
    """Or `"gurobi"`, whose pip licence covers only the smallest fleets."""
    seed: int = Field(default=0, ge=0)
    """Equal data and seeds give equal offers, with any number of workers."""

    @model_validator(mode="before")
    @classmethod
    def _options_imply_their_template(cls, given: Any) -> Any:
        if isinstance(given, dict) and (
            given.get("certifier") == "search" or given.get("cost_fit") == "least-squares"
        ):
            return {"template": "ellipsoid", **given}
        return given

    @field_validator("price_band")
    @classmethod
    def _hides_something(cls, width: float) -> float:
        if 0 < width < NARROWEST_BAND:
            raise ValueError(
                f"a band narrower than {NARROWEST_BAND} hides nothing: give 0 for the true costs"
            )
        return width

    @field_validator("template")
    @classmethod
    def _is_registered(cls, name: str) -> str:
        if name.lower() not in TEMPLATE_NAMES:
            raise ValueError(f"there is no template {name!r}: choose from {', '.join(TEMPLATE_NAMES)}")
        return name.lower()

    @model_validator(mode="after")
    def _options_fit_the_template(self) -> Self:
        if self.certifier == "search" and self.template != "ellipsoid":
            raise ValueError(f"the certifier search is for the template ellipsoid, not {self.template}")
        if self.cost_fit != "tangent" and self.template in ("blend", "hull"):
            raise ValueError(f"the template {self.template} has no cost to fit")
        return self
