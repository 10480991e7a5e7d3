"""Limits on the energy that a unit gives over the horizon, as for a day's water or fuel."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from tieline.services.model.by_slot import figures
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.frame import Frame
from tieline.services.model.links import RunningSum
from tieline.services.model.network import incidence
from tieline.services.model.quantities import LEAST_ENERGY, MOST_ENERGY, Quantity

QUANTITIES = (
    Quantity("unit_min_mwh", LEAST_ENERGY, "horizon", adds_column=True),
    Quantity("unit_max_mwh", MOST_ENERGY, "horizon", adds_column=True),
)


def links(frame: Frame) -> Iterator[RunningSum]:
    """min ≤ Σ h · p ≤ max. Where no limit is given, the unit's own range gives a finite one."""
    names, hours = frame.data.grid.units.name, frame.slot_hours
    least_mwh = figures(frame.data, "unit_min_mwh", names, -np.inf)
    most_mwh = figures(frame.data, "unit_max_mwh", names, np.inf)
    which = np.flatnonzero(np.isfinite(least_mwh) | np.isfinite(most_mwh))
    least_mwh, most_mwh, controls = least_mwh[which], most_mwh[which], frame.indices(OUTPUT)[which]
    low_mwh, high_mwh = (hours * mw[:, controls].cumsum(axis=0) for mw in (frame.floor_mw, frame.ceiling_mw))
    low_mwh[-1] = np.where(np.isfinite(least_mwh), least_mwh, np.minimum(low_mwh[-1], most_mwh))
    high_mwh[-1] = np.where(np.isfinite(most_mwh), most_mwh, np.maximum(high_mwh[-1], least_mwh))
    yield RunningSum(
        [f"the energy budget of unit {names[unit]}" for unit in which],
        np.zeros(len(which)),
        sp.csr_array(hours * incidence(controls, frame.size).T),
        sp.csr_array((len(which), frame.size)),
        np.zeros(low_mwh.shape),
        low_mwh,
        high_mwh,
    )
