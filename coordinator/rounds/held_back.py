"""What held a round's trade back, and how much of that each region is told."""

from collections.abc import Iterable, Iterator

import numpy as np

from tieline.coordinator.rounds.exchange import LEAST_SAVING
from tieline.coordinator.rounds.result import RoundResult
from tieline.shared.messages.controls import Order
from tieline.shared.messages.held_by import MAX_HELD_BY, HeldBy
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.shift.flows import AT_LIMIT_MW


def held_by(agreed: Interconnection, result: RoundResult) -> list[HeldBy] | None:
    """None unless the round kept its clearing, or found no gain in it. No other explains the flows."""
    saving = result.exchanges[-1].confirmed_saving if result.exchanges else None
    gains_nothing = saving is not None and abs(saving) < LEAST_SAVING
    if result.clearing is None or not (result.status == "traded" or gains_nothing):
        return None
    every = list(range(1, agreed.horizon.slots + 1))
    return [
        *(HeldBy(**each.model_dump()) for each in result.clearing.binding),
        *(HeldBy(kind="absent", owner=r, slots=every) for r in (*result.absent, *result.keep_contracts)),
        *_around_emergencies(agreed, result),
        *(HeldBy(kind="cap", owner=r, slots=[]) for r in (result.base.capped if result.base else ())),
        *(HeldBy(kind="stale", owner=r, slots=[]) for r in (result.base.stale if result.base else ())),
    ]


def _around_emergencies(agreed: Interconnection, result: RoundResult) -> Iterator[HeldBy]:
    """The clearing holds a region in trouble where the base left it, and so prices none of these limits."""
    if not (result.base and result.schedule):
        return
    short = result.base.short_slots
    for region, slots in short.items():
        winding = result.base.winding_down.get(region, [])
        for kind, own in (("wind-down", winding), ("emergency", [s for s in slots if s not in winding])):
            if own:
                yield HeldBy(kind=kind, owner=region, slots=own)
    for region, help_mw in result.base.help_mw.items():
        if slots := sorted({slot for own in short.values() for slot in own if help_mw[slot - 1]}):
            yield HeldBy(kind="help", owner=region, slots=slots)
    for region, slots in short.items():
        for tie in agreed.ties_of(region):
            if flow_mw := result.schedule.flow_mw.get(tie.id):
                room_mw = np.abs(np.subtract(agreed.flow_limits_mw(tie), flow_mw)).min(axis=0)
                if full := [slot for slot in slots if room_mw[slot - 1] <= AT_LIMIT_MW]:
                    yield HeldBy(kind="tie", owner=tie.id, limit="its capacity", slots=full)


def held_by_for(
    agreed: Interconnection, result: RoundResult, region: str, orders: Iterable[Order] = ()
) -> list[HeldBy] | None:
    """Its own, its ties', the `orders` that it signed, and a neighbour's absence.

    Nothing of another's offer, cap or emergency.
    """
    if region in result.absent or (found := held_by(agreed, result)) is None:
        return None
    ties = {tie.id for tie in agreed.ties_of(region)}
    owners = {
        "tie": ties,
        "group": {name for name, group in agreed.tie_groups.items() if ties & group.ties.keys()},
        "absent": {region, *(tie.neighbour_of(region) for tie in agreed.ties_of(region))},
        "manual": {order.id for order in orders if region in order.parties},
    }
    return [each for each in found if each.owner in owners.get(each.kind, {region})][:MAX_HELD_BY]
