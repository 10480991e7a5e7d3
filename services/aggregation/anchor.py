"""What every template starts from."""

from dataclasses import dataclass
from typing import Any

from tieline.services.model.dispatcher import Margins, Operation
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats


@dataclass(frozen=True)
class Anchor:
    """The operation that an offer is built around, and always contains."""

    operation: Operation
    margins: Margins
    baseline_cost_per_hour: Floats  # published costs are changes from this
    price: Floats | None = None  # the coordinator's, for each coordinate of x, when an offer is refined
    exchange: int = 0  # offers made before this one

    @property
    def point(self) -> Floats:
        return self.operation.point

    @property
    def cost_change_per_hour(self) -> Floats:
        return self.operation.cost_per_hour - self.baseline_cost_per_hour


def header(model: RegionModel, anchor: Anchor) -> dict[str, Any]:
    """The fields that all offers have."""
    return {
        "region": model.data.id,
        "interconnection_digest": model.interconnection.digest(),
        "horizon_digest": model.interconnection.horizon_digest(),
        "islands": model.boundary.islands,
        "anchor": anchor.point.tolist(),
    }
