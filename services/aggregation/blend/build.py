"""Assembles a `blend` offer.

A mix keeps each control's own limits, since each sample does and the limits are convex. All other limits
and links are linear in the weights μ and the exports p, and are what the offer publishes.
"""

from typing import Any

import numpy as np

from tieline.services.aggregation.base_point import BasePoint, header
from tieline.services.aggregation.blend.balances import Balances
from tieline.services.aggregation.blend.disguise import limit_fields, links, trimmed
from tieline.services.aggregation.blend.limit_rows import limit_rows
from tieline.services.aggregation.blend.mixes import Mixes, mixes_of
from tieline.services.aggregation.blend.rows import Domain
from tieline.services.aggregation.blend.sums import running_sums
from tieline.services.aggregation.samples import Samples
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.executor import Tasks, runs
from tieline.shared.offers.blend.message import BlendOffer, BlendSlot, ExportRows

SLOTS_A_TASK = 12
USUAL_MIXES = (8, 50)


def blend_offer(
    model: RegionModel, base: BasePoint, samples: Samples, settings: OfferSettings, tasks: Tasks
) -> BlendOffer:
    model.require_kinds("the template blend", ("rows", "headroom", "ramp", "running sum"))
    calls = [(model, base, samples, settings, run) for run in runs(model.slots, SLOTS_A_TASK)]
    described = tasks.map(_describe_slots, calls)
    return BlendOffer(
        **header(model, base),
        **_export_rows(model, Balances.at(model, 0), 0),
        slots=[slot for run in described for slot in run],
    )


def _most_mixes(model: RegionModel, settings: OfferSettings) -> int:
    """Each tie is one more way in which neighbours can ask a region to differ from its samples."""
    return settings.mixes or int(np.clip(2 * len(model.boundary.ties), *USUAL_MIXES))


def _export_rows(model: RegionModel, balances: Balances, slot: int) -> dict[str, Any]:
    angles = model.period_at(slot).to_boundary[len(model.boundary.ties) :]
    return {
        "balance_by_export": (0.0 - balances.by_control[:, model.ties]).tolist(),
        "angle_by_export": angles[:, model.ties].tolist(),
    }


def _describe_slots(
    model: RegionModel, base: BasePoint, samples: Samples, settings: OfferSettings, slots: range
) -> list[BlendSlot]:
    balances = [Balances.at(model, period.slots[0]) for period in model.periods]
    usual = _export_rows(model, balances[0], 0)

    def mixes(slot: int) -> Mixes:
        random, together = (
            np.random.default_rng([settings.seed, slot]),
            balances[model.period_number[slot]].together,
        )
        return mixes_of(model, base, samples, slot, together, _most_mixes(model, settings), random)

    described, previous = [], mixes(slots.start - 1) if slots.start else None
    for slot in slots:
        current, own = mixes(slot), balances[model.period_number[slot]]
        random, domain = np.random.default_rng([settings.seed, slot, 1]), Domain(model, current)
        export_rows = _export_rows(model, own, slot)
        described.append(
            BlendSlot(
                mixes=current.sizes,
                anchor_cost=float(base.cost_change_per_hour[slot]),
                **_column_fields(model, current, own),
                **limit_fields(model, domain, limit_rows(model, current, domain), random),
                links=links(model, previous, current, random) if previous else [],
                by_export=None if export_rows == usual else ExportRows(**export_rows),
                sums=running_sums(model, base, current, settings.seed),
            )
        )
        previous = current
    return described


def _column_fields(model: RegionModel, mixes: Mixes, balances: Balances) -> dict[str, Any]:
    """What each column costs, and does to the balances and the angles."""
    change_mw, cost = mixes.change(mixes.control_mw), model.costs.per_hour(mixes.control_mw, mixes.slot)
    for family in model.limits_at(mixes.slot):
        if (recourse := model.limits[family].recourse) is not None and recourse.price.any():
            cost[:, recourse.controls] += np.abs(mixes.recourse_mw(family)) * recourse.price
    balance = balances.by_control @ change_mw.T
    for row, found in zip(balance, balances.by_recourse, strict=True):
        if found and (recourse := model.limits[found[0]].recourse):
            row += mixes.change(mixes.recourse_mw(found[0]), recourse.controls) @ found[1]
    angles = model.period_at(mixes.slot).to_boundary[len(model.boundary.ties) :]
    return {
        "cost": (np.ceil(mixes.change(cost).sum(axis=1) * 1e3) / 1e3).tolist(),
        "balance_by_pattern": trimmed(balance, 6),
        "angle_by_pattern": trimmed(angles @ change_mw.T, 10),
    }
