"""Dispatches that cost no solver. One need only keep each control's range: the offer's rows keep the rest.

Guesses can all miss. A region with a free surplus never guesses the cost of its first thermal unit, and
congestion outside can set one unit's price far from its neighbours'.
"""

import numpy as np

from tieline.services.aggregation.hull.groups import SAME_MW
from tieline.services.aggregation.samples import is_vast
from tieline.services.model.frame import DRIFT
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices

# Of the MW that a rise in price could call on beyond the samples, and of those that a fall could put out.
SHARES = (0.05, 0.2, 0.5, 1.0)
SWAPPED_SHARE = 0.3  # of the controls, in a sample that is crossed with others


def variations_mw(
    model: RegionModel,
    slot: int,
    sampled_mw: Floats,
    likely: Indices,
    within_mw: Floats,
    random: np.random.Generator,
) -> tuple[Floats, Indices]:
    """With the row of `sampled_mw` that each is like. They keep the exports of its first, the base point."""
    turned_mw, alone = (
        np.tile(sampled_mw[0], (2, 1)),
        np.r_[model.indices(DRIFT), model.voltages, model.loss_controls],
    )
    turned_mw[:, alone] = within_mw[:, alone]
    far_mw = np.vstack([turned_mw, _by_merit_order_mw(model, slot, sampled_mw[np.r_[0, likely]], within_mw)])

    useful_mw = within_mw.copy()
    useful_mw[:, model.inner] = np.clip([edge[slot] for edge in model.useful_mw], *within_mw[:, model.inner])
    own_mw = sampled_mw[likely]
    other_mw = np.take_along_axis(sampled_mw, random.integers(len(sampled_mw), size=own_mw.shape), axis=0)
    swapped = random.random(own_mw.shape) < SWAPPED_SHARE * (not is_vast(model))
    crossed_mw = np.where(swapped, other_mw, own_mw).clip(*useful_mw)
    varied_mw = np.vstack([far_mw, _at_kinks_mw(model, slot, own_mw, useful_mw, random), crossed_mw])
    varied_mw[:, model.ties] = sampled_mw[0, model.ties]
    varied_mw[len(turned_mw) :, model.loss_controls] = sampled_mw[0, model.loss_controls]
    return varied_mw, np.r_[np.zeros(len(far_mw), int), likely, likely]


def _at_kinks_mw(
    model: RegionModel, slot: int, sampled_mw: Floats, within_mw: Floats, random: np.random.Generator
) -> Floats:
    """The samples, with each control that lies on a straight part of its cost moved to one end of that part.

    Such a control was at the margin, so a price a little higher or lower would have put it there. One
    with a curved cost goes halfway to the sample before, where it costs less than a mix of the two.
    """
    kinks_mw = model.costs.of(np.array([slot]), np.arange(model.size)).kinks_mw()[:, 0]
    ends_mw = np.vstack([within_mw, kinks_mw.clip(*within_mw)])[:, None]
    below_mw = np.where(ends_mw <= sampled_mw + SAME_MW, ends_mw, -np.inf).max(axis=0)
    above_mw = np.where(ends_mw >= sampled_mw - SAME_MW, ends_mw, np.inf).min(axis=0)
    halfway_mw = (sampled_mw + np.roll(sampled_mw, 1, axis=0)) / 2
    end_mw = np.where(random.random(sampled_mw.shape) < 0.5, below_mw, above_mw)
    return np.where(model.costs.quadratic[slot] > 0, halfway_mw, end_mw).clip(*within_mw)


def _by_merit_order_mw(model: RegionModel, slot: int, sampled_mw: Floats, within_mw: Floats) -> Floats:
    """Rows of controls like the base point's, in which those that the samples leave short go further."""
    inner, at_mw = model.inner, sampled_mw[0]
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
        order = order[left_mw[order] > SAME_MW]
        before_mw = np.cumsum(left_mw[order]) - left_mw[order]
        for count in np.unique(
            np.searchsorted(before_mw, np.multiply(SHARES[:1] if is_vast(model) else SHARES, left_mw.sum()))
        ):
            rows.append(at_mw.copy())
            rows[-1][order[:count]] = end_mw[order[:count]]
    return np.reshape(rows, (-1, model.size))
