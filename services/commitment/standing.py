"""What earlier rounds have decided holds in later ones, but for the units that can still start in time."""

from collections.abc import Mapping, Sequence

import numpy as np

from tieline.services.commitment.fleet import with_commitment, with_hours_in_state
from tieline.services.model.by_slot import by_slot, figures
from tieline.services.model.data import RegionData
from tieline.services.model.switching import is_committable
from tieline.shared.arrays import OPEN, Mask

QUICK_HOURS = 1.0  # a unit with no longer minimum times counts as quick, unless its table says otherwise


def is_quick(data: RegionData) -> Mask:
    names = data.grid.units.name
    longest = np.maximum(*(figures(data, f"unit_min_{way}_hours", names, 0.0) for way in ("up", "down")))
    marked = figures(data, "unit_quick_start", names, np.nan)
    return np.where(np.isnan(marked), longest <= QUICK_HOURS, marked == 1)


def keeping(
    data: RegionData, decided: Mapping[str, Sequence[float]], hours: Mapping[str, float]
) -> RegionData:
    """`decided` has 1, 0 or `OPEN` by unit and slot, and `hours` says how long each has been in its state.

    The data's own commitment and `initial_hours` come first. A quick unit that is off may still start.
    """
    names, quick = data.grid.units.name, is_quick(data)
    given, on = by_slot(data, "unit_on", names, OPEN), {}
    for unit in np.flatnonzero(is_committable(data) & np.isin(names, list(decided))):
        held = np.array(decided[names[unit]])
        held = np.where(quick[unit] & (held == 0), OPEN, held)
        on[names[unit]] = np.where(given[:, unit] == OPEN, held, given[:, unit]).tolist()
    known = {name: hours[name] for name in names if name in hours}
    return with_commitment(
        with_hours_in_state(data, known | dict(data.figures.get("unit_initial_hours", {}))), on
    )
