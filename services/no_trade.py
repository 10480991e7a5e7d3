"""What a region would do with no trade, against which its benefit counts. It never leaves the region."""

from typing import NamedTuple

import numpy as np

from tieline.services.model.contracts import contracted_point
from tieline.services.model.data import RegionData
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.emergency import beyond_all_help
from tieline.services.model.outcome import unit_dispatch
from tieline.services.round_model import round_model
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.errors import InfeasibleError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties.checks import CONTRACT_TOLERANCE_MW
from tieline.shared.ties.costs import tie_cost_per_hour


class NeededHelp(NamedTuple):
    """How the help counts that a region would need with no trade, in each slot."""

    price_per_mwh: Floats | float = 0.0
    most_mwh: Floats | float = np.inf


def cost_with_ties(
    interconnection: Interconnection, part: Schedule, region: str, own: UnitDispatch
) -> Floats:
    """In each slot: its dispatch, and its half of what its DC ties cost."""
    return (
        own.cost_by_slot
        + tie_cost_per_hour(interconnection, part, region) * interconnection.horizon.slot_hours
    )


def dispatch_alone(
    data: RegionData,
    interconnection: Interconnection,
    base: Schedule | None,
    needed: NeededHelp | None = None,
    may_fall_short: bool = True,
) -> tuple[UnitDispatch, Floats]:
    """For its contract, under the loop flows of `base` or the nearest that it can carry.

    `base` is the region's part. It also gives `cost_with_ties`, with what it must buy or sell
    because it cannot keep its contract. Raises InfeasibleError.
    """
    model = round_model(data, interconnection)
    dispatcher, boundary, operation = Dispatcher(model), model.boundary, None
    point, exports = contracted_point(model, base), slice(0, len(boundary.ties))
    if base and np.allclose(
        boundary.point(base)[:, exports], point[:, exports], 0, 2 * CONTRACT_TOLERANCE_MW
    ):
        operation = dispatcher.deliver(boundary.point(base))
    try:
        operation = operation or dispatcher.nearest(point)
    except InfeasibleError:
        if (giving_way := beyond_all_help(model) if may_fall_short else None) is None:
            raise
        model, operation = giving_way, Dispatcher(giving_way).nearest(point)
    own = unit_dispatch(model, operation)
    short_mwh = (point - operation.point)[:, exports].sum(axis=1) * model.slot_hours
    cost = cost_with_ties(interconnection, boundary.schedule(operation.point), data.id, own)
    price_per_mwh, most_mwh = needed or NeededHelp()
    return own, cost + short_mwh.clip(-most_mwh, most_mwh) * price_per_mwh
