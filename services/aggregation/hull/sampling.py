"""The samples behind an offer: fresh ones, or the last offer's, moved to today's ranges."""

from dataclasses import replace

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.memory import Recalled
from tieline.services.aggregation.samples import Samples, affordable_effort, reach_mw, sample_dispatches
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.contracts import contract_rows, contracted_point
from tieline.services.model.region_model import RegionModel
from tieline.shared.executor import Tasks
from tieline.shared.tolerances import BROKEN_MW, TOLERANCE_MW

MOST_EFFORT = 3.0
KEEPING_CONTRACTS = 0.4  # further scenarios, as a share of the others, where no reference holds


def effort(model: RegionModel) -> float:
    """Many ties need more samples and patterns, and a short horizon has the time and the room for them."""
    return float(np.clip(min(len(model.boundary.ties) / 3, 8 / model.slots), 1.0, MOST_EFFORT))


def hull_samples(model: RegionModel, base: BasePoint, settings: OfferSettings, tasks: Tasks) -> Samples:
    count = max(round(settings.patterns * min(affordable_effort(model), effort(model))), 2)
    is_first = base.price is None
    from_contracts = is_first and not base.is_reference(model)
    recalled = base.memory.recall(key := (count, settings.seed), model) if is_first else None
    is_usable = recalled and not (from_contracts and _contracts_differ(model, recalled))
    if recalled and is_usable and (moved := _moved(model, base, recalled)):
        return moved
    count += round(KEEPING_CONTRACTS * count) * from_contracts
    samples = sample_dispatches(model, base.settled(), count, settings.seed, tasks, is_bold=True)
    if is_first:
        base.memory.keep(key, model, samples)
    return samples


def _contracts_differ(model: RegionModel, recalled: Recalled) -> bool:
    """If so, the samples that kept the old ones are of no use for the base."""
    change_mw = (contracted_point(model) - contracted_point(recalled.model)[recalled.slots])[
        :, : len(model.boundary.ties)
    ]
    return bool(np.abs(change_mw @ contract_rows(model).T).max(initial=0.0) > TOLERANCE_MW)


def _moved(model: RegionModel, base: BasePoint, recalled: Recalled) -> Samples | None:
    """None if a plan no longer keeps the running sums."""
    old, samples, slots = recalled
    control_mw, inner = samples.control_mw[:, slots], model.inner
    at_top = (control_mw >= old.ceiling_mw[slots] - BROKEN_MW) & (control_mw > old.floor_mw[slots])
    at_top[..., summed := model.sums.controls] = False
    control_mw[..., inner] = np.where(at_top, np.inf, control_mw).clip(*reach_mw(model, base))[..., inner]
    # The base point's plan is new, and the others must still keep the sums.
    at_base_mw = base.operation.dispatch.control_mw
    control_mw[np.ix_(samples.plan == 0, np.arange(model.slots), summed)] = at_base_mw[:, summed]
    if any(model.sums.excess(each).max(initial=0.0) > BROKEN_MW for each in control_mw):
        return None
    renamed = {
        (then, was): (slot, family)
        for slot, then in enumerate(slots.tolist())
        for was, family in zip(old.limits_at(then), model.limits_at(slot), strict=True)
    }
    recourses = [
        {renamed[key]: w for key, w in known.items() if key in renamed} for known in samples.recourses
    ]
    for slot in range(model.slots):
        period = model.period_at(slot)
        # The exports only tell which limits are likely to bind. They take up the change in load.
        surplus_mw = control_mw[:, slot] @ period.balance.T - period.island_load_mw[slot]
        control_mw[:, slot, model.ties] -= surplus_mw @ np.linalg.pinv(period.balance[:, model.ties]).T
    return replace(samples, control_mw=control_mw, recourses=recourses)
