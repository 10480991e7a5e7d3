"""The currency of a region's own costs, and what that is worth in the interconnection's."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Horizon


@dataclass(frozen=True)
class OwnCurrency:
    """A rate is what one unit of it buys of the interconnection's. Each holds until the next begins."""

    code: str
    rates: tuple[float, ...] = (1.0,)
    begins: tuple[datetime, ...] = ()  # of each rate, in order. Empty: there is one, for all time

    def rate_by_slot(self, horizon: Horizon) -> Floats:
        """At each slot's start. Slots before the first rate are refused as the data are read."""
        begun = np.searchsorted(
            [time.timestamp() for time in self.begins],
            [time.timestamp() for time in horizon.times()],
            "right",
        )
        return np.array(self.rates)[np.maximum(begun - 1, 0)]
