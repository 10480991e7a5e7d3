"""Divides whole cents so that none is lost."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Cents = NDArray[np.int64]


def rounded(amounts_cents: ArrayLike, total_cents: int) -> Cents:
    """The whole cents nearest to the amounts that sum to the total. Any surplus is spread evenly."""
    exact = np.asarray(amounts_cents, float)
    whole = np.floor(exact).astype(np.int64)
    each, more = divmod(total_cents - int(whole.sum()), len(whole))
    # The largest remainders get a cent more. They are rounded, so that noise decides no tie between them.
    whole[np.argsort(np.round(whole - exact, 6), kind="stable")[:more]] += 1
    return whole + each


def divided(total_cents: int, weights: ArrayLike) -> Cents:
    """In proportion to weights of zero or more, or equally if all are zero. A weight of zero gets nothing."""
    weight = np.asarray(weights, float)
    if not weight.any():
        weight = np.ones(len(weight))
    parts = np.zeros(len(weight), np.int64)
    parts[weight > 0] = rounded(total_cents * (weight[weight > 0] / weight.sum()), total_cents)
    return parts


def over_slots(totals_cents: Sequence[int] | Cents, weights: ArrayLike) -> Cents:
    """Regions × slots, from totals that sum to zero. Each slot sums to zero too."""
    left = np.array(totals_cents, np.int64)
    by_slot = np.zeros((len(left), np.size(weights)), np.int64)
    while left.max() > 0:
        taker, giver = left.argmax(), left.argmin()
        transfer = divided(int(min(left[taker], -left[giver])), weights)
        by_slot[taker] += transfer
        by_slot[giver] -= transfer
        left[[taker, giver]] += [-transfer.sum(), transfer.sum()]
    return by_slot
