"""One slot's patterns: for each group, the few dispatches of which all its sampled ones are nearly a mix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.hull.corners import choose_corners
from tieline.services.aggregation.hull.groups import SAME_MW
from tieline.services.aggregation.hull.merit_order import merit_order_mw
from tieline.services.aggregation.samples import Samples
from tieline.services.model.dispatch import recourse_mw
from tieline.services.model.frame import DRIFT
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices

SCARCE_SHARE, AMPLE = 0.1, 1.5  # a reserve is ample if all but this share of dispatches hold so many times it
COST_WEIGHT = 20.0  # a MW out of place loses about one over this of the high price
RECOURSE_KEYS = 5  # random sums that stand for the redispatch after all contingencies
# How much it matters that a mix reaches a dispatch, against one of a likely scenario.
UNLIKELY_WORTH, CORNER_WORTH = 0.2, 0.3


@dataclass(frozen=True)
class Patterns:
    """One weight of the offer for each entry of `source`, group by group. The base point takes the rest."""

    slot: int
    control_mw: Floats  # the base point, then every sample, then some that no solver found
    recourse_mw: Callable[[int], Floats]  # of a family of limits, for each of those rows
    group: Indices  # of each control, or −1
    sizes: list[int]  # patterns in each mix
    source: Indices  # for each pattern, its row of `control_mw`
    plan: Indices  # for each pattern
    weights: Floats  # likely samples × patterns: the mix that comes nearest to each
    export_change_mw: Floats  # likely samples × ties

    @cached_property
    def mix(self) -> Indices:
        """For each pattern."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def change(self, by_control: Floats, controls: Indices | slice = slice(None)) -> sp.csr_array:
        """Of any quantity that each of `controls` has in each row of `control_mw`: patterns × those."""
        pattern, control = np.nonzero(self.mix[:, None] == self.group[controls])
        values = by_control[self.source[pattern], control] - by_control[0, control]
        shape, kept = (len(self.source), by_control.shape[1]), values != 0
        return sp.csr_array((values[kept], (pattern[kept], control[kept])), shape)

    @cached_property
    def change_mw(self) -> sp.csr_array:
        return self.change(self.control_mw)

    def most(self, by_pattern: Floats) -> Floats:
        """The largest sum that the weights can make of each row of `by_pattern`."""
        if not len(self.source):
            return np.zeros(len(by_pattern))
        starts = np.flatnonzero(np.diff(self.mix, prepend=-1))
        return np.maximum(np.maximum.reduceat(by_pattern, starts, axis=1), 0.0).sum(axis=1)


def patterns_of(
    model: RegionModel,
    base: BasePoint,
    samples: Samples,
    groups: list[Indices],
    slot: int,
    within_mw: Floats,
    most: int,
    random: np.random.Generator,
) -> Patterns:
    """`within_mw` holds the least, then the most, of each control in this slot."""
    sampled_mw = np.vstack([base.operation.dispatch.control_mw[slot], samples.control_mw[:, slot]])
    known, likely = (
        [base.operation.dispatch.recourses, *samples.recourses],
        1 + np.flatnonzero(samples.is_likely),
    )
    # A pattern need only keep each control's own range, since the offer's rows keep everything else.
    within_mw = np.where(
        is_summed := np.isin(np.arange(model.size), model.sums.controls), sampled_mw[0], within_mw
    )
    useful_mw = within_mw.copy()
    useful_mw[:, model.inner] = np.clip([edge[slot] for edge in model.useful_mw], *within_mw[:, model.inner])
    corners_mw = _varied_mw(model, slot, sampled_mw[likely], useful_mw, random)
    further_mw = np.vstack(
        [_further_mw(model, base, slot, sampled_mw[np.r_[0, likely]], within_mw), corners_mw]
    )
    further_mw[:, model.ties] = sampled_mw[0, model.ties]
    control_mw = np.vstack([sampled_mw, further_mw])
    like = np.r_[: len(sampled_mw), np.zeros(len(further_mw) - len(likely), int), likely]

    def recourse_of(family: int) -> Floats:
        """A dispatch that no solver found takes that of the sample that it is like, as far as it can."""
        limits, slots = model.limits[family], np.full(len(control_mw), slot)
        if limits.recourse is None or not limits.needs_search:
            return limits.guess(control_mw, slots)
        amount_mw = recourse_mw(model, family, sampled_mw, slots[: len(sampled_mw)], known)[like]
        return amount_mw.clip(*limits.recourse.range_mw(control_mw, slot))

    recourse_keys = _recourse_keys(model, slot, recourse_of, random)
    own_cost, points, plans = model.costs.per_hour(control_mw, slot), [], []
    for controls in groups:
        cost, total_mw = (
            (each[:, controls] - each[0, controls]).sum(axis=1) for each in (own_cost, control_mw)
        )
        # Only the cost that the total output does not explain tells samples apart.
        cost -= total_mw * (cost @ total_mw) / (total_mw @ total_mw + 1e-9)
        cost_mw = COST_WEIGHT * cost / model.high_price_per_mwh
        points.append(
            np.column_stack(
                [control_mw[:, controls], cost_mw, *(key[:, controls].sum(axis=1) for key in recourse_keys)]
            )
        )
        plans.append(np.pad(samples.plan, (1, len(further_mw))) * is_summed[controls].any())
    worth = np.full(len(control_mw), UNLIKELY_WORTH)
    worth[likely], worth[len(control_mw) - len(corners_mw) :] = 1.0, CORNER_WORTH
    chosen = choose_corners(points, plans, worth, most)
    orders = [random.permutation(len(each.rows)) for each in chosen]  # so they say nothing of the scenarios
    sources = [each.rows[order] for each, order in zip(chosen, orders, strict=True)]
    weights = [each.weights[np.ix_(likely, order)] for each, order in zip(chosen, orders, strict=True)]
    none, group = np.zeros(0, int), np.full(model.size, -1)
    for number, controls in enumerate(groups):
        group[controls] = number
    return Patterns(
        slot,
        control_mw,
        recourse_of,
        group,
        [len(source) for source in sources],
        np.concatenate([none, *sources]),
        np.concatenate([none, *(plan[source] for plan, source in zip(plans, sources, strict=True))]),
        np.hstack([np.zeros((len(likely), 0)), *weights]),
        (sampled_mw[likely] - sampled_mw[0])[:, model.ties],
    )


def _recourse_keys(
    model: RegionModel, slot: int, recourse_of: Callable[[int], Floats], random: np.random.Generator
) -> list[Floats]:
    """Dispatches × controls. A mix can give the same outputs as a sample, and yet hold less reserve."""
    reserves: list[Floats] = []
    redispatch: list[Floats] = []
    for family in model.limits_at(slot):
        limits = model.limits[family]
        if limits.recourse is None or not (amount_mw := recourse_of(family)).any():
            continue
        key = np.zeros((len(amount_mw), model.size))
        key[:, limits.recourse.controls] = amount_mw
        if limits.needs_search:
            redispatch = redispatch or [0 * key for _ in range(RECOURSE_KEYS)]
            for total in redispatch:
                total += key * random.normal() / RECOURSE_KEYS
        elif np.quantile(limits.effect(amount_mw), SCARCE_SHARE) < AMPLE * limits.low[slot].max():
            reserves.append(key)
    return reserves + redispatch


def _varied_mw(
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


def _further_mw(
    model: RegionModel, base: BasePoint, slot: int, sampled_mw: Floats, within_mw: Floats
) -> Floats:
    turned_mw, drift = np.tile(sampled_mw[0], (2, 1)), model.columns[DRIFT]
    turned_mw[:, drift] = within_mw[:, drift]
    return np.vstack([turned_mw, merit_order_mw(model, base, slot, sampled_mw, within_mw)])
