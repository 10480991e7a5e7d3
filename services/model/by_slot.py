"""A region's series and planned outages, as arrays of slots × equipment."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tieline.services.model.data import RegionData
from tieline.shared.arrays import Floats, Mask


def by_slot(data: RegionData, quantity: str, names: Sequence[str], usual: ArrayLike) -> Floats:
    """Each one's series, or else its usual value. With no series it takes no memory, and is read-only."""
    values = np.asarray(usual, float)
    if quantity in data.figures:
        given = figures(data, quantity, names, np.nan)
        values = np.where(np.isnan(given), values, given)
    values = np.broadcast_to(values, (len(data.load_mw), len(names)))
    if series := data.series.get(quantity):
        values = values.copy()
        for column, name in enumerate(names):
            if name in series:
                values[:, column] = series[name]
    return values


def figures(data: RegionData, quantity: str, names: Sequence[str], otherwise: float) -> Floats:
    """Each one's cell in the table of its equipment."""
    given = data.figures.get(quantity, {})
    return np.array([given.get(name, otherwise) for name in names], float)


def outages(data: RegionData, kind: str, names: Sequence[str]) -> tuple[Mask, Floats]:
    """Whether each is in service, and the most MW that its outages leave it."""
    shape, planned = (len(data.load_mw), len(names)), [each for each in data.outages if each.kind == kind]
    if not planned:
        return np.broadcast_to(True, shape), np.broadcast_to(np.inf, shape)
    column, left_mw = {name: index for index, name in enumerate(names)}, np.full(shape, np.inf)
    for outage in planned:
        during = left_mw[outage.first_slot : outage.end_slot, column[outage.id]]
        np.minimum(during, outage.limit_mw or 0.0, out=during)
    return left_mw > 0, left_mw
