"""What every template starts from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tieline.services.aggregation.memory import Memory
from tieline.services.model.dispatcher import Operation, ShadowPrices
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.tolerances import TOLERANCE_MW


@dataclass(frozen=True)
class BasePoint:
    """The operation that an offer is built around, and always contains."""

    operation: Operation
    prices: ShadowPrices | Callable[[], ShadowPrices]  # an offer from kept samples needs none
    baseline_cost_per_hour: Floats  # published costs are changes from this
    price: Floats | None = None  # the coordinator's, for each coordinate of x, when an offer is refined
    exchange: int = 0  # offers made before this one
    past_prices: Sequence[Floats] = ()  # like `price`, from earlier rounds, newest first
    memory: Memory = field(default_factory=Memory)

    @cached_property
    def shadow_prices(self) -> ShadowPrices:
        return self.prices() if callable(self.prices) else self.prices

    def settled(self) -> "BasePoint":
        """With its shadow prices found, as a worker that may need them must get it."""
        return replace(self, prices=self.shadow_prices)

    @property
    def point(self) -> Floats:
        return self.operation.point

    @property
    def cost_change_per_hour(self) -> Floats:
        return self.operation.cost_per_hour - self.baseline_cost_per_hour

    def is_reference(self, model: RegionModel) -> bool:
        """False if there is none, or if the region cannot deliver it."""
        reference, boundary = model.interconnection.reference, model.boundary
        gap_mw = np.inf if reference is None else (boundary.point(reference) - self.point) * boundary.scale
        return bool(np.max(np.abs(gap_mw), initial=0.0) <= 2 * TOLERANCE_MW)


def header(model: RegionModel, anchor: BasePoint) -> dict[str, Any]:
    """The fields that all offers have."""
    return {
        "region": model.data.id,
        "interconnection_digest": model.interconnection.digest(),
        "horizon_digest": model.interconnection.horizon_digest(),
        "islands": model.boundary.islands,
        "price_band": model.bands.width if model.bands else 0.0,
        "anchor": anchor.point.tolist(),
    }
