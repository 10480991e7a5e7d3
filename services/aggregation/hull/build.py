"""Assembles a `hull` or a `blend`: samples, groups, each slot's patterns and rows, and then the proof.

A mix keeps each control's own limits, since each pattern does and the limits are convex. All other limits
are linear in the weights μ and the exports p, and are what the offer publishes. docs/method.md has the rest.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from tieline.services.aggregation.base_point import BasePoint, header
from tieline.services.aggregation.hull.balances import balances_of
from tieline.services.aggregation.hull.groups import groups_of
from tieline.services.aggregation.hull.limit_rows import limit_rows
from tieline.services.aggregation.hull.links import grouped_links, single_links
from tieline.services.aggregation.hull.loss_terms import loss_terms
from tieline.services.aggregation.hull.patterns import Patterns, patterns_of
from tieline.services.aggregation.hull.proof import PROVED_KINDS, Certificates, Witness, prove_slot
from tieline.services.aggregation.hull.proof_of_links import Moves, prove_links
from tieline.services.aggregation.hull.proof_of_losses import LossWitness
from tieline.services.aggregation.hull.publish import published_limits, trimmed
from tieline.services.aggregation.hull.rows import Domain
from tieline.services.aggregation.hull.sampling import effort, hull_samples
from tieline.services.aggregation.samples import Samples, is_vast, reach_mw
from tieline.services.aggregation.settings import MOST_MIXES, OfferSettings
from tieline.services.model.controls import Costs
from tieline.services.model.each_control import EachControl
from tieline.services.model.period import Period
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Indices
from tieline.shared.executor import Tasks, runs
from tieline.shared.offers.hull.message import BlendOffer, ExportRows, HullOffer, HullSlot
from tieline.shared.offers.message import Axes

SLOTS_A_TASK = 12
VAST_MIXES = 8
# In a slot, at most. Each tie is one more way in which the neighbours can differ from the samples.
WEIGHTS_A_TIE, USUAL_WEIGHTS = 30, (240, 540)
DECIMALS_MW, DECIMALS_RAD, DECIMALS_COST = 6, 10, 2  # rounding stays within the proof's tolerance


def hull_offer(
    model: RegionModel, base: BasePoint, settings: OfferSettings, tasks: Tasks
) -> HullOffer | BlendOffer:
    model.require_kinds(f"the template {settings.template}", PROVED_KINDS)
    samples = hull_samples(model, base, settings, tasks.stage(0.0, 0.7))
    most = settings.mixes or (VAST_MIXES if is_vast(model) else MOST_MIXES)
    groups = groups_of(model, base, samples, most, np.random.default_rng([settings.seed, 3]))
    calls = [(model, base, samples, groups, settings, run) for run in runs(model.slots, SLOTS_A_TASK)]
    proved = [slot for run in tasks.stage(0.7, 1.0).map(_proved_slots, calls) for slot in run]
    slots = [slot for slot, _ in proved]
    prove_links(model, slots, [moves for _, moves in proved])
    usual = slots[0].by_export
    assert usual is not None
    slots = [
        slot.model_copy(update={"by_export": None}) if slot.by_export == usual else slot for slot in slots
    ]
    form = BlendOffer if settings.template == "blend" else HullOffer
    return form(**header(model, base), **dict(usual), slots=slots)


def _proved_slots(
    model: RegionModel,
    base: BasePoint,
    samples: Samples,
    groups: list[Indices],
    settings: OfferSettings,
    slots: range,
) -> list[tuple[HullSlot, Moves]]:
    within_mw = reach_mw(model, base)

    most = int(np.clip(WEIGHTS_A_TIE * len(model.boundary.ties), *USUAL_WEIGHTS))
    most = round(most * effort(model) * max(settings.patterns / OfferSettings().patterns, 1.0))

    @lru_cache(1)
    def each_control_in(period: Period) -> EachControl:
        return EachControl(model, period)

    def patterns_in(slot: int) -> Patterns:
        each_control = each_control_in(model.period_at(slot))
        return patterns_of(
            model, base, samples, groups, slot, each_control, within_mw[:, slot], most, settings.seed
        )

    proved, previous = [], patterns_in(slots.start - 1) if slots.start else None
    for slot in slots:
        patterns, each_control = patterns_in(slot), each_control_in(model.period_at(slot))
        fields, certificates, axes = _within_slot(model, patterns, each_control, settings.seed)
        if settings.template == "blend":
            links, hints = single_links(model, base, previous, patterns, settings.seed)
        else:
            links, hints = grouped_links(model, previous, patterns, int(samples.plan.max())), []
        published = HullSlot(
            mixes=patterns.sizes,
            anchor_cost=float(base.cost_change_per_hour[slot]),
            **fields | links,
        )
        witness = Witness(patterns.control_mw, patterns.recourse_mw, patterns.group, patterns.source, axes)
        baseline = float(base.baseline_cost_per_hour[slot])
        moves = prove_slot(
            model, slot, published, base.point[slot], baseline, witness, certificates, each_control
        )
        proved.append((published, moves._replace(link_hints=hints)))
        previous = patterns
    return proved


def _within_slot(
    model: RegionModel, patterns: Patterns, each_control: EachControl, seed: int
) -> tuple[dict[str, Any], dict[int, Certificates], LossWitness]:
    slot, ties = patterns.slot, len(model.boundary.ties)
    balances = balances_of(model, patterns)
    balance = balances.by_pattern.round(DECIMALS_MW)
    domain = Domain(model, patterns, np.hstack([balance, -balances.by_export]), effort(model))
    rows, doubtful = limit_rows(model, patterns, domain, each_control)
    fineness = max(len(patterns.sizes), 10) * effort(model) ** 3
    limits = published_limits(domain, rows, fineness, np.random.default_rng([seed, slot, 1]))
    cover, factor = np.append(limits.cover, -1), np.append(limits.factor, 0.0)
    certificates = {
        family: Certificates(side, shift, cover[needed], factor[needed])
        for family, (side, shift, needed) in doubtful.items()
    }
    angles = model.period_at(slot).to_boundary[ties:]
    losses = loss_terms(model, patterns, domain, each_control)
    fields = {
        "losses": [each.published for each in losses],
        "cost": _cost_per_hour(model, model.offered_costs, patterns),
        "likely_cost": _cost_per_hour(model, model.costs, patterns) if model.bands else [],
        "balance_by_pattern": trimmed(balance, DECIMALS_MW),
        "angle_by_pattern": trimmed((patterns.change_mw @ angles.T).T, DECIMALS_RAD),
        "zero_by_pattern": trimmed(balances.zero_by_pattern, DECIMALS_MW + 1),
        "by_export": ExportRows(
            balance_by_export=balances.by_export.tolist(), angle_by_export=angles[:, model.ties].tolist()
        ),
        "ellipsoid": Axes(E=domain.axes_mw.tolist(), e=domain.centre_mw.tolist()),
    }
    return fields | limits.fields, certificates, {each.zone: each.axes for each in losses}


def _cost_per_hour(model: RegionModel, costs: Costs, patterns: Patterns) -> list[float]:
    """Rounded up."""
    cost = costs.per_hour(patterns.control_mw, patterns.slot)
    for family in set(model.limits_at(patterns.slot)) & set(model.priced_families):
        if recourse := model.limits[family].recourse:
            cost[:, recourse.controls] += model.recourse_cost(
                family, patterns.recourse_mw(family), patterns.slot
            )
    return (np.ceil(patterns.change(cost).sum(axis=1) * 10**DECIMALS_COST) / 10**DECIMALS_COST + 0.0).tolist()
