"""What the region's plans say of its committable units, within a horizon and before it."""

from datetime import timedelta

import numpy as np

from tieline.services.server.timeline.plans import Plan, Plans
from tieline.shared.arrays import OPEN
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.timeline.layers import Piece, slot_length

HOUR = timedelta(hours=1)


def decided_states(plans: Plans, horizon: Horizon) -> dict[str, list[float]]:
    """By unit: 1 or 0 in the slots that a round has decided, and else `OPEN`. On in part of a slot is on."""
    found: dict[str, list[float]] = {}
    length = slot_length(horizon)
    for piece in plans.pieces(horizon.start, horizon.end):
        slots = range((piece.start - horizon.start) // length, -((horizon.start - piece.end) // length))
        for unit, is_on in _states(piece).items() if piece.layer.stored.number else ():
            own = found.setdefault(unit, [OPEN] * horizon.slots)
            for slot in slots:
                own[slot] = max(own[slot], float(is_on))
    return dict(sorted(found.items()))


def hours_before(
    plans: Plans, horizon: Horizon, most_hours: float, known: dict[str, float]
) -> dict[str, float]:
    """By unit: for how long it has been in the state in which the horizon finds it, up to `most_hours`.

    `known` gives the outputs just before the horizon. One that belies the plan has only just switched.
    """
    pieces = plans.pieces(horizon.start - most_hours * HOUR, horizon.start)[::-1]
    if not pieces or pieces[0].end != horizon.start:
        return {}
    last, hours, since = _states(pieces[0]), dict[str, float](), horizon.start
    hours = {unit: 0.0 for unit, is_on in last.items() if not is_on and known.get(unit, 0.0) != 0}
    for piece in pieces:
        if piece.end != since:
            break
        states = _states(piece)
        for unit in last.keys() - hours.keys():
            if states.get(unit, last[unit]) != last[unit]:
                hours[unit] = (horizon.start - since) / HOUR
        since, oldest = piece.start, piece
    # Before the oldest plan, only that plan's own record can tell.
    planned = (horizon.start - since) / HOUR
    earlier = oldest.layer.dispatch.initial_hours if since == oldest.layer.horizon.start else {}
    for unit in last.keys() - hours.keys():
        hours[unit] = planned + earlier.get(unit, np.inf)
    return {unit: round(each, 6) for unit, each in sorted(hours.items()) if each < most_hours}


def _states(piece: Piece[Plan]) -> dict[str, bool]:
    dispatch = piece.layer.dispatch
    return {unit: piece.slot + 1 not in dispatch.off_slots.get(unit, ()) for unit in dispatch.starts}
