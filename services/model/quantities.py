"""How a component declares a figure that users give for a piece of equipment.

The readers of settings, tables, uploads and the inbox, and the writers, all follow from the declaration.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from tieline.shared.arrays import Floats, Mask


class Values(NamedTuple):
    holds: Literal["power", "limit", "energy", "rate", "price", "flag", "plain"]  # which units may be read
    allowed: Callable[[Floats], Mask] = np.isfinite
    must_be: str = "finite"

    @property
    def may_be_infinite(self) -> bool:
        return self.holds in ("limit", "energy", "rate")


FLAG = Values("flag", lambda on: (on == 0) | (on == 1), "1 or 0")
PRICE = Values("price")
POWER = Values("power")
CAPACITY = Values("power", lambda mw: (mw >= 0) & (mw < np.inf), "zero or more")
LOWER_LIMIT = Values("limit", lambda mw: mw < np.inf, "finite, or -inf for no limit")
UPPER_LIMIT = Values("limit", lambda mw: mw > -np.inf, "finite, or inf for no limit")
LEAST_ENERGY = LOWER_LIMIT._replace(holds="energy")
MOST_ENERGY = UPPER_LIMIT._replace(holds="energy")
RAMP = Values("rate", lambda rate: rate >= 0, "zero or more, or inf for no limit")


@dataclass(frozen=True)
class Quantity:
    """Its name is its kind of equipment and then its column, as in `unit_max_mw`."""

    name: str
    values: Values
    # A series may give it by slot. Else it is one figure for all slots, a sum over them, or at an edge.
    holds_for: Literal["slot", "all", "horizon", "start", "end"] = "slot"
    # Its equipment has no field for it. Its table gains the column, whose cells go to `RegionData.figures`.
    adds_column: bool = False
    field: str = ""  # of its equipment, if that is not named like its column
    # What holds where nothing gives it, as in the slots that a file leaves out: a figure, or a quantity.
    otherwise: float = math.nan
    like: str = ""

    @property
    def of(self) -> str:
        """unit, branch, dc, interface, store or demand"""
        return self.name.partition("_")[0]

    @property
    def column(self) -> str:
        return self.name.partition("_")[2]
