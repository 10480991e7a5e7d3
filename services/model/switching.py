"""Committable units in a region's data: which of their slots are open, and when they start and stop."""

from typing import NamedTuple

import numpy as np

from tieline.services.model.by_slot import by_slot, figures, outages
from tieline.services.model.data import RegionData
from tieline.services.model.quantities import CAPACITY, FLAG, Quantity, Values
from tieline.shared.arrays import OPEN, Floats, Mask

_AMOUNT = Values("plain", lambda amount: (amount >= 0) & (amount < np.inf), "zero or more")
QUANTITIES = (
    Quantity("unit_committable", FLAG, "all", adds_column=True, otherwise=0.0),
    Quantity("unit_quick_start", FLAG, "all", adds_column=True),  # it may still start within the day
    *(
        Quantity(f"unit_{column}", _AMOUNT._replace(holds="price"), "all", adds_column=True, otherwise=0.0)
        for column in ("start_cost", "stop_cost", "min_up_hours", "min_down_hours")
    ),
    Quantity("unit_initial_hours", _AMOUNT._replace(holds="price"), "start", adds_column=True),
    # The most that it gives in its first slot, and in its last. Else its ramp, or its minimum if more.
    Quantity("unit_start_mw", CAPACITY, "all", adds_column=True),
    Quantity("unit_stop_mw", CAPACITY, "all", adds_column=True),
)


class Switches(NamedTuple):
    """Slots × units."""

    starts: Mask
    stops: Mask


def is_committable(data: RegionData) -> Mask:
    return figures(data, "unit_committable", data.grid.units.name, 0.0) == 1


def states(data: RegionData) -> Floats:
    """Slots × units: 1, 0 or `OPEN`. A unit that is out is off."""
    names = data.grid.units.name
    given = by_slot(data, "unit_on", names, np.where(is_committable(data), OPEN, 1.0))
    return np.where(outages(data, "unit", names)[0], given, 0.0)


def is_undecided(data: RegionData) -> Mask:
    """For each unit: whether some slot is left open."""
    return (states(data) == OPEN).any(axis=0)


def was_on(data: RegionData) -> Mask:
    """Just before the first slot. A unit of which nothing is known need not start."""
    return np.array([data.initial_mw.get(name) != 0 for name in data.grid.units.name], bool)


def switches(data: RegionData) -> Switches:
    """Of the committable units whose every slot is decided."""
    on, counts = states(data) != 0, is_committable(data) & ~is_undecided(data)
    before = np.vstack([was_on(data), on[:-1]])
    return Switches(on & ~before & counts, before & ~on & counts)


def hours_at_start(data: RegionData) -> dict[str, float]:
    """By committable unit, if known: how long it has been in its first slot's state when that slot begins."""
    names = data.grid.units.name
    hours = np.where(
        (states(data)[0] != 0) == was_on(data), figures(data, "unit_initial_hours", names, np.inf), 0.0
    )
    return {names[n]: float(hours[n]) for n in np.flatnonzero(is_committable(data) & np.isfinite(hours))}


def switching_cost(data: RegionData) -> Floats:
    """Slots × units, in the region's own currency."""
    (starts, stops), names = switches(data), data.grid.units.name
    start_cost, stop_cost = (figures(data, f"unit_{way}_cost", names, 0.0) for way in ("start", "stop"))
    return starts * start_cost + stops * stop_cost
