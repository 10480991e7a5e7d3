"""One slot's patterns: for each group, the few dispatches of which all its sampled ones are nearly a mix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.hull.corners import choose_corners
from tieline.services.aggregation.hull.variations import variations_mw
from tieline.services.aggregation.samples import Samples
from tieline.services.model.components.losses import Losses
from tieline.services.model.dispatch import recourse_mw
from tieline.services.model.each_control import EachControl
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, maxima_of_runs

BASE_WORTH = 3.0  # times that where the contracts are kept: a dear base would overstate the saving
SCARCE_SHARE, AMPLE = 0.1, 1.5  # a reserve is ample if all but this share of dispatches hold so many times it
COST_WEIGHT = 20.0  # a MW out of place loses about one over this of the high price
FURTHER_LOSSES = 1.5
RECOURSE_KEYS = 5  # random sums that stand for the redispatch after all contingencies
# How much it matters that a mix reaches a dispatch, against one of a likely scenario.
UNLIKELY_WORTH, VARIED_WORTH = 0.2, 0.3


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
        return np.maximum(maxima_of_runs(by_pattern, self._starts), 0.0).sum(axis=1)

    @cached_property
    def _starts(self) -> Indices:
        return np.flatnonzero(np.diff(self.mix, prepend=-1))


def patterns_of(
    model: RegionModel,
    base: BasePoint,
    samples: Samples,
    groups: list[Indices],
    slot: int,
    each_control: EachControl,
    within_mw: Floats,
    most: int,
    seed: int,
) -> Patterns:
    """`within_mw` holds the least, then the most, of each control in this slot."""
    sampled_mw = np.vstack([base.operation.dispatch.control_mw[slot], samples.control_mw[:, slot]])
    known, likely = (
        [base.operation.dispatch.recourses, *samples.recourses],
        1 + np.flatnonzero(samples.is_likely),
    )
    is_summed = np.isin(np.arange(model.size), model.sums.controls)
    within_mw = np.where(is_summed, sampled_mw[0], within_mw)
    if model.losses:  # the two ends of their range are all the patterns that they need
        within_mw[:, model.loss_controls] = _loss_range_mw(model.losses, slot, each_control, sampled_mw)
        sampled_mw[:, model.loss_controls] = sampled_mw[0, model.loss_controls]
    # The same draws in every slot keep a variation alike all day, so that fewer ramps stand between them.
    all_day, random = np.random.default_rng([seed, 0]), np.random.default_rng([seed, slot, 4])
    further_mw, like = variations_mw(model, slot, sampled_mw, likely, within_mw, all_day)
    control_mw, like = np.vstack([sampled_mw, further_mw]), np.r_[: len(sampled_mw), like]

    @cache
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
    worth = np.where(np.isin(like, likely), VARIED_WORTH, UNLIKELY_WORTH)
    worth[likely] = 1.0
    worth[np.isin(like, 1 + np.flatnonzero(samples.keeps_contracts))] *= BASE_WORTH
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


def _loss_range_mw(losses: Losses, slot: int, each_control: EachControl, sampled_mw: Floats) -> Floats:
    """From none at all to well beyond every sample's: loop flows that no scenario guessed lose power too."""
    most_mw = each_control.losses_mw(sampled_mw, slot).max(axis=0)
    return (
        np.array([0 * most_mw, FURTHER_LOSSES * most_mw + 2 * losses.allowance_mw]) - losses.included_mw[slot]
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
