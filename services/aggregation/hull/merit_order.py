"""Dispatches by merit order alone, which cost no solver.

Guessed prices can all miss: a region with a free surplus never guesses the cost of its first thermal unit.
A pattern need only keep each control's own range, since the offer's rows keep everything else.
"""

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats

# Of the MW that a rise in price could call on beyond the samples, and of those that a fall could put out.
SHARES = (0.05, 0.2, 0.5, 1.0)
LEAST_MW = 1e-3


def merit_order_mw(
    model: RegionModel, base: BasePoint, slot: int, sampled_mw: Floats, within_mw: Floats
) -> Floats:
    """Rows of controls like the base point's, in which those that the samples leave short go further."""
    inner, at_mw = model.inner, base.operation.dispatch.control_mw[slot]
    sign = model.supply_sign * (within_mw[0, inner] < within_mw[1, inner])
    low_mw = np.maximum(model.useful_mw[0][slot], within_mw[0, inner])
    high_mw = np.minimum(model.useful_mw[1][slot], within_mw[1, inner])
    rows = []
    for way in (1.0, -1.0):  # more supply, then less
        rises = way * sign > 0
        end_mw, reached_mw = (
            np.where(rises, high, low)
            for high, low in (
                (high_mw, low_mw),
                (sampled_mw.max(axis=0)[inner], sampled_mw.min(axis=0)[inner]),
            )
        )
        left_mw = np.maximum(way * sign * (end_mw - reached_mw), 0.0)
        middle_mw = np.r_[(end_mw + reached_mw) / 2, at_mw[model.ties]]
        cost = model.costs.marginal_per_mwh(middle_mw, slot)[inner]
        order = np.argsort(way * sign * cost, kind="stable")
        order = order[left_mw[order] > LEAST_MW]
        before_mw = np.cumsum(left_mw[order]) - left_mw[order]
        for count in np.unique(np.searchsorted(before_mw, np.multiply(SHARES, left_mw.sum()))):
            rows.append(at_mw.copy())
            rows[-1][order[:count]] = end_mw[order[:count]]
    return np.reshape(rows, (-1, model.size))
