"""The region as its outlook may show it: costs at their bands' middles, and moves at those of wider bands."""

from dataclasses import replace

import numpy as np

from tieline.services.commitment.fleet import Fleet
from tieline.services.model.bands import Bands
from tieline.shared.arrays import Floats

SIZE_BAND = 0.05  # of each unit's move, whatever the price band


def middle(figure: Floats, width: float) -> Floats:
    return Bands(width, figure).price(figure, 0.0) if width else figure


def blurred_fleet(fleet: Fleet, width: float) -> Fleet:
    """Its cost at its minimum, each slope, and each start and stop."""
    if not width:
        return fleet
    range_mw = np.array([fleet.low_mw, fleet.high_mw])
    above = Bands(width, fleet.low_mw, reach=0.0).costs(fleet.costs, range_mw, range_mw)
    at_minimum = middle(fleet.costs.per_hour(fleet.low_mw), width)
    return replace(
        fleet,
        costs=replace(above, intercept=above.intercept + at_minimum[..., None]),
        start_cost=middle(fleet.start_cost, width),
        stop_cost=middle(fleet.stop_cost, width),
    )


def size_factor(change_mw: Floats) -> Floats:
    """What brings each move to the middle of its band."""
    return np.divide(
        middle(change_mw, SIZE_BAND), change_mw, out=np.ones(change_mw.shape), where=change_mw != 0
    )
