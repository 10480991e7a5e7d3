"""The samples behind a `blend` offer: fresh ones, or the last offer's, moved to today's ranges."""

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.blend.balances import Balances
from tieline.services.aggregation.memory import Recalled
from tieline.services.aggregation.samples import Samples, affordable_effort, dispatch_scenarios
from tieline.services.aggregation.scenarios import ContractScenarios, GuessedScenarios, scenarios_for
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.contracts import contract_rows, contracted_point
from tieline.services.model.dispatch import Recourses, recourse_mw
from tieline.services.model.limits import NO_ROWS
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Mask
from tieline.shared.executor import Tasks
from tieline.shared.tolerances import BROKEN_MW, TOLERANCE_MW

KEEPING_CONTRACTS = 0.5  # further scenarios, as a share of the others, where no reference holds
MOST_DROPPED = 0.25  # of the recalled dispatches: beyond that, all are sampled afresh


def blend_samples(model: RegionModel, base: BasePoint, settings: OfferSettings, tasks: Tasks) -> Samples:
    count = max(round(settings.patterns * min(affordable_effort(model), 1.0)), 2)
    seed, is_first = settings.seed, base.price is None
    from_contracts = is_first and not base.is_reference(model)
    recalled = base.memory.recall(key := ("blend", count, seed), model) if is_first else None
    is_usable = recalled and not (from_contracts and _contracts_differ(model, recalled))
    if recalled and is_usable and (moved := _moved(model, base, recalled)):
        return moved
    sets = [(scenarios_for(model, base, count, seed, bold=True), count)]
    if from_contracts and (further := round(KEEPING_CONTRACTS * count)):
        guessed = GuessedScenarios.draw(model, base, further, np.random.default_rng([seed, 0, 1]), bold=False)
        sets.append((ContractScenarios(guessed), further))
    samples = dispatch_scenarios(model, base, sets, tasks)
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
    """None where samples must also balance by themselves, which those for another load do not."""
    old, samples, slots = recalled
    if model.interconnection.tie_contingencies or any(
        Balances.at(model, period.slots[0]).together.any() for period in model.periods
    ):
        return None
    control_mw, inner = samples.control_mw[:, slots], model.inner
    at_top = (control_mw >= old.ceiling_mw[slots] - BROKEN_MW) & (control_mw > old.floor_mw[slots])
    control_mw[..., inner] = np.where(at_top, np.inf, control_mw).clip(model.low_mw, model.high_mw)[
        ..., inner
    ]
    renamed = {
        (then, was): (slot, family)
        for slot, then in enumerate(slots.tolist())
        for was, family in zip(old.limits_at(then), model.limits_at(slot), strict=True)
    }
    recourses = [
        {renamed[key]: w for key, w in known.items() if key in renamed} for known in samples.recourses
    ]
    dropped = 0.0
    for slot in range(model.slots):
        period = model.period_at(slot)
        # The exports only tell which limits are likely to bind. They take up the change in load.
        surplus_mw = control_mw[:, slot] @ period.balance.T - period.island_load_mw[slot]
        control_mw[:, slot, model.ties] -= surplus_mw @ np.linalg.pinv(period.balance[:, model.ties]).T
        for sample in np.flatnonzero(_lose_recourse(model, slot, control_mw[:, slot], recourses)):
            control_mw[sample, slot] = base.operation.dispatch.control_mw[slot]
            recourses[sample] = {key: w for key, w in recourses[sample].items() if key[0] != slot}
            recourses[sample] |= {
                key: w for key, w in base.operation.dispatch.recourses.items() if key[0] == slot
            }
            dropped += 1 / (model.slots * len(control_mw))
    return Samples(control_mw, recourses, set()) if dropped <= MOST_DROPPED else None


def _lose_recourse(model: RegionModel, slot: int, control_mw: Floats, recourses: list[Recourses]) -> Mask:
    """For each row of controls, whether some recourse has left its range, or no longer balances."""
    lost, slots = np.zeros(len(control_mw), bool), np.full(len(control_mw), slot)
    for family in model.limits_at(slot):
        limits = model.limits[family]
        if limits.recourse is not None and limits.needs_search:
            amount_mw, recourse = recourse_mw(model, family, control_mw, slots, recourses), limits.recourse
            after_mw = control_mw[:, recourse.controls] + amount_mw
            by_control, by_recourse, _ = limits.coefficients(limits.equalities, NO_ROWS)
            excesses = (
                np.maximum(amount_mw - recourse.rise_mw, -amount_mw - recourse.fall_mw),
                np.maximum(after_mw - recourse.high_mw[slot], recourse.low_mw[slot] - after_mw),
                np.abs(amount_mw @ by_recourse[~by_control.any(axis=1)].T),
            )
            lost |= (np.hstack(excesses) > 10 * BROKEN_MW).any(axis=1)
    return lost
