"""Rechecks a stored result: what the regions must have signed, and what follows from that."""

from typing import NamedTuple

import numpy as np

from tieline.coordinator.ledger.costs import confirmed_cost, total_cost
from tieline.coordinator.ledger.settle import settle
from tieline.coordinator.rounds.result import RoundResult
from tieline.shared.ledger.money import money
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Confirmation, Schedule
from tieline.shared.statements import amounts_cents
from tieline.shared.tolerances import TOLERANCE_MW

# Another machine's arithmetic may round each part of a payment the other way. Sums are checked exactly.
ROUNDING_CENTS = 2


class Claim(NamedTuple):
    """That a region accepted its part of a schedule with this answer."""

    region: str
    part: Schedule
    confirmation: Confirmation
    in_offer: bool  # False for a schedule in force, which it may have accepted in an earlier round


def signed_claims(interconnection: Interconnection, result: RoundResult) -> list[Claim]:
    """The answers on which the decision and the settlement rest."""
    found = []
    if result.status == "traded" and result.schedule:
        found.append((result.schedule, result.confirmations, True))
    if result.committed and (base := result.base):
        found.append((base.schedule, base.confirmations, base.kind == "cleared"))
    return [
        Claim(region, interconnection.part(schedule, region), answer, in_offer)
        for schedule, answers, in_offer in found
        for region, answer in answers.items()
    ]


def result_faults(interconnection: Interconnection, result: RoundResult) -> list[str]:
    """Of the flows, the saving and the settlement. A result of format 1 has no settlement to check."""
    if not result.committed:
        return ["nothing was committed, but there is a settlement"] * bool(result.settlement)
    base = result.base.schedule if result.base else interconnection.reference
    faults = _flow_faults(interconnection, result.schedule, result.committed)
    if result.base:
        faults += [f"base: {f}" for f in _flow_faults(interconnection, base, result.committed)]
        faults += ["other regions confirmed the base"] * (list(result.base.confirmations) != result.committed)
    if result.status == "base" and result.schedule != base:
        faults.append("the schedule is not the base")
    if result.status == "traded" and result.schedule != (result.clearing and result.clearing.schedule):
        faults.append("the schedule is not the one that was cleared")
    if faults or base is None or result.schedule is None:
        return faults
    faults = _held_faults(interconnection, result.schedule, base, result.committed)
    faults += _saving_faults(interconnection, result, result.schedule, base)
    is_settled = result.base or result.settlement or (result.clearing and result.clearing.islands)
    return faults or (_settlement_faults(interconnection, result) if is_settled else [])


def _flow_faults(
    interconnection: Interconnection, schedule: Schedule | None, regions: list[str]
) -> list[str]:
    if schedule is None:
        return ["there is no schedule"]
    if not (misshapen := interconnection.shape_faults(schedule)):
        return interconnection.physics_faults(schedule)
    # Without the ties that hang on an absent region, it is a whole schedule of the others.
    ties = [tie for tie in interconnection.ties if {tie.from_region, tie.to_region} <= set(regions)]
    ids = {tie.id for tie in ties}
    needed = {tie.id for region in regions for tie in interconnection.ties_of(region)}
    if not needed <= schedule.flow_mw.keys() or any(
        interconnection.shape_faults(interconnection.part(schedule, region), region) for region in regions
    ):
        return misshapen
    among = {
        "ties": ties,
        "tie_groups": {name: g for name, g in interconnection.tie_groups.items() if g.ties.keys() <= ids},
        "tie_contingencies": [c for c in interconnection.tie_contingencies if {c.tie, *c.shares} <= ids],
    }
    return interconnection.model_copy(update=among).physics_faults(schedule)


def _held_faults(
    interconnection: Interconnection, schedule: Schedule, base: Schedule, committed: list[str]
) -> list[str]:
    return [
        f"region {end} did not trade, but tie {tie.id} has moved"
        for tie in interconnection.ties
        for end in (tie.from_region, tie.to_region)
        if end not in committed
        and tie.id in schedule.flow_mw
        and np.abs(np.subtract(schedule.flow_mw[tie.id], base.flow_mw[tie.id])).max() > TOLERANCE_MW
    ]


def _saving_faults(
    interconnection: Interconnection, result: RoundResult, schedule: Schedule, base: Schedule
) -> list[str]:
    before = (
        confirmed_cost(interconnection, base, result.base.confirmations)
        if result.base
        else total_cost(interconnection, base, dict.fromkeys(result.committed, 0.0))
    )
    saving = before - confirmed_cost(interconnection, schedule, result.binding_confirmations)
    stated = result.confirmed_saving or 0.0
    wrong = saving < 0 or abs(saving - stated) > 1e-6 * (1 + abs(saving))
    return [f"the signed confirmations save {saving:.2f}, and the result says {stated:.2f}"] * wrong


def _settlement_faults(interconnection: Interconnection, result: RoundResult) -> list[str]:
    statements, slots = result.settlement, interconnection.horizon.slots
    if {region: own.region for region, own in statements.items()} != {r: r for r in result.committed}:
        return ["the settlement does not hold one statement for each region that traded"]
    if faults := [
        f"statement of region {r}: {f}" for r, own in statements.items() for f in own.faults(slots)
    ]:
        return faults
    paid = np.sum([own.payment_cents for own in statements.values()], axis=0)
    paid -= np.sum([own.refund_cents or [0] * slots for own in statements.values()], axis=0)
    faults = [f"the payments of slot {n + 1} sum to {money(int(paid[n]))}" for n in np.flatnonzero(paid)[:1]]
    gained, saving = sum(sum(own.gain_cents) for own in statements.values()), result.confirmed_saving or 0.0
    if gained != round(100 * saving):
        faults.append(f"the gains sum to {money(gained)}, and the saving is {saving:.2f}")
    format = min(own.format for own in statements.values())
    source = "confirmations" if format == 1 else "offers"
    for region, due in settle(interconnection, result, format).items():
        stated = amounts_cents(statements[region])
        due = due.with_refunds(statements[region].refund_cents)  # which the ledger's own check covers
        faults += [
            f"statement of region {region}: its {name} does not follow from the prices and {source}"
            for name, cents in amounts_cents(due).items()
            if np.abs(np.subtract(cents, stated[name])).max() > ROUNDING_CENTS
        ][:1]
    return faults
