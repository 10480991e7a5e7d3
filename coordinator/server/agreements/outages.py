"""A tie's outage or derating, put into the horizons that it touches so that nobody edits a file."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tieline.coordinator.server.notices import round_advice
from tieline.coordinator.server.round.planning import contract_flows
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.views import HorizonStatus, TieOutage
from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean
from tieline.shared.messages.interconnection import Interconnection, TieState
from tieline.shared.messages.timeline import Notice, Span
from tieline.shared.runtime import clock
from tieline.shared.ties.contracts import implied_contracts, starting_from
from tieline.shared.timeline.in_force import Pieces
from tieline.shared.timeline.layers import MOMENT, slot_length, slots_between, stretches
from tieline.shared.tolerances import TOLERANCE_MW


class TieOutages:
    def __init__(self, service: CoordinatorService) -> None:
        self._service, self._store = service, service.store
        service.hooks.notices.append(self._overloads)

    def add(self, outage: TieOutage) -> list[HorizonStatus]:
        """One that has an end is also put into the days that the timetable announces later."""
        service, store = self._service, self._store
        span = service.span(outage.start, outage.end)
        with store.transaction():
            newest = [store.interconnection(whole) for whole in store.horizons.holding(span.start, span.end)]
            known = dict.fromkeys(
                tie.id for agreed in (*newest, service.interconnection) for tie in agreed.ties
            )
            if outage.tie not in known:
                raise InputError(f"there is no tie {outage.tie!r}{did_you_mean(outage.tie, known)}")
            if not newest and not (service.settings.timetable and outage.end):
                raise InputError(f"no horizon has a slot from {span}")
            dated = outage.model_copy(update=dict(span))
            store.outages.add(dated)
            added = [service.add_horizon(with_outage(agreed, dated)) for agreed in newest]
        service.look_for_trouble()
        return added

    def _overloads(self) -> list[Notice]:
        """Where a schedule in force is more than a tie can carry by a newer horizon."""
        store, now, notices = self._store, clock.now(), list[Notice]()
        with store.transaction():
            end = max(now, store.horizons.last_end() or now)
            for low, high, whole in stretches(store.horizons.between(now, end), now, end):
                found = [piece for piece in self._service.in_force.traded(low, high) if piece.start > now]
                if any(piece.layer.number < (whole.number or 0) for piece in found):
                    notices += _overloaded(store.interconnection(whole), found)
        return notices


def _overloaded(agreed: Interconnection, found: Pieces) -> Iterator[Notice]:
    horizon = agreed.horizon
    for tie in agreed.ties:
        (low_mw, high_mw), over = agreed.flow_limits_mw(tie), []
        for piece in found:
            slot, mw = (
                (piece.start - horizon.start) // slot_length(horizon),
                piece.layer.schedule.flow_mw.get(tie.id),
            )
            if mw and not low_mw[slot] - TOLERANCE_MW <= mw[piece.slot] <= high_mw[slot] + TOLERANCE_MW:
                over.append(piece)
        if over:
            span = Span(start=over[0].start, end=over[-1].end)
            text = f"The schedule in force is more than tie {tie.id} can carry from {span}."
            yield Notice(code="tie-overloaded", text=text, advice=round_advice(span), span=span)


def with_outage(agreed: Interconnection, outage: TieOutage) -> Interconnection:
    """A reference or contracts that the ties can no longer carry become the nearest that they can."""
    horizon, tie = agreed.horizon, next((each for each in agreed.ties if each.id == outage.tie), None)
    assert outage.start
    slots = slots_between(horizon, outage.start - slot_length(horizon) + MOMENT, outage.end)
    if tie is None or not slots:
        return agreed
    state = dict(agreed.state_of(tie))
    if outage.limit_mw is None:
        state["out_slots"] = sorted({*state["out_slots"], *(slot + 1 for slot in slots)})
    else:
        for key, usual_mw in zip(("min_mw", "max_mw"), tie.limits_mw, strict=True):
            state[key] = [
                float(np.clip(usual_mw if mw is None else mw, -outage.limit_mw, outage.limit_mw))
                if slot in slots
                else mw
                for slot, mw in enumerate(state[key] or [None] * horizon.slots)
            ]
    states = agreed.tie_states | {tie.id: TieState(**state)}
    with suppress(InputError):
        return agreed.replaced(tie_states=states)
    free = agreed.replaced(tie_states=states, reference=None, contracts=None)
    if agreed.reference:
        return starting_from(free, agreed.reference)
    return free.replaced(contracts=implied_contracts(free, contract_flows(agreed)))
