"""What held a round's trade back, and how much of that each region is told."""

from tieline.coordinator.rounds.exchange import LEAST_SAVING
from tieline.coordinator.rounds.result import RoundResult
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.restraints import MAX_RESTRAINTS, Restraint


def restraints(agreed: Interconnection, result: RoundResult) -> list[Restraint] | None:
    """None unless the round kept its clearing, or found no gain in it. No other explains the flows."""
    saving = result.exchanges[-1].confirmed_saving if result.exchanges else None
    gains_nothing = saving is not None and abs(saving) < LEAST_SAVING
    is_kept = result.status not in ("base", "reference", "failed")
    if result.clearing is None or not (is_kept or gains_nothing):
        return None
    every = list(range(1, agreed.horizon.slots + 1))
    short = result.base.short_slots if result.base else {}
    return [
        *(Restraint(**each.model_dump()) for each in result.clearing.binding),
        *(Restraint(kind="absent", owner=r, slots=every) for r in (*result.absent, *result.keep_contracts)),
        *(Restraint(kind="emergency", owner=region, slots=slots) for region, slots in short.items()),
        *(Restraint(kind="stale", owner=r, slots=[]) for r in (result.base.stale if result.base else ())),
    ]


def restraints_for(agreed: Interconnection, result: RoundResult, region: str) -> list[Restraint] | None:
    """Its own, those of its ties, and a neighbour's absence. Nothing of another's offer, cap or emergency."""
    if region in result.absent or (found := restraints(agreed, result)) is None:
        return None
    ties = {tie.id for tie in agreed.ties_of(region)}
    owners = {
        "tie": ties,
        "group": {name for name, group in agreed.tie_groups.items() if ties & group.ties.keys()},
        "absent": {region, *(tie.neighbour_of(region) for tie in agreed.ties_of(region))},
    }
    # A manual schedule is announced to all.
    told = [each for each in found if each.kind == "manual" or each.owner in owners.get(each.kind, {region})]
    return told[:MAX_RESTRAINTS]
