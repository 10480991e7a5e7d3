"""A region's benefit: its payments, less the cost of its last dispatch, plus that with no trade.

Each dispatch that was operated is made again from the same data, for the contracts. Those lead into each
other through a day, so that a store is not taken to hold, alone, what it was charged with by trading.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from tieline.services.model.data import RegionData
from tieline.services.server.service import RegionService
from tieline.services.server.store.horizons import RegionHorizon
from tieline.services.server.timeline.plans import Plan
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.errors import TielineError
from tieline.shared.ledger.benefit import Benefit, Benefits, SlotBenefit
from tieline.shared.ledger.entries import by_span, share_in
from tieline.shared.ledger.terms import Terms, contracting
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.timeline import Span
from tieline.shared.messages.wire import digest
from tieline.shared.runtime import clock
from tieline.shared.runtime.logs import warn
from tieline.shared.ties.contracts import implied_contracts
from tieline.shared.ties.costs import tie_cost_per_hour
from tieline.shared.timeline.in_force import Standing, schedule_on
from tieline.shared.timeline.layers import Piece, pieces, slot_length

LOOK_SECONDS = 60
LOOK_BACK = timedelta(days=2)
REMEMBERED = 100  # dispatches: a day of quarter-hourly rounds


@dataclass(frozen=True)
class _Run:
    """Slots in which one dispatch was the last."""

    slots: list[Piece[Plan]]
    whole: RegionHorizon
    basis: str
    before: "_Run | None"  # the one that leads into it, within a day

    @property
    def plan(self) -> Plan:
        return self.slots[0].layer


@dataclass(frozen=True)
class _Alone:
    dispatch: UnitDispatch
    cost_by_slot: Floats


class OwnBenefit:
    def __init__(self, service: RegionService) -> None:
        self._service, self._store = service, service.store
        self._alone: OrderedDict[str, _Alone | None] = OrderedDict()  # by basis
        self._working = threading.Lock()
        service.hooks.on_start.append(lambda: service.in_background(self._keep_the_past, LOOK_SECONDS))
        service.hooks.on_removal.append(self._store.own_costs.remove)

    def benefits(self, start: datetime, end: datetime) -> Benefits:
        """Of the slots that start in the range."""
        self.work_out(start, end)
        store = self._store
        with store.transaction():
            costs = [each for each in store.own_costs.between(start, end) if each.start >= start]
            spans = [(each.start, each.end) for each in costs]
            entries = store.ledger.entries_touching(start, max([end, *(high for _, high in spans)]))
        slots, matched = [], set[int]()
        for own, span, paid in zip(costs, spans, by_span(entries, spans), strict=True):
            cents = round(sum(share_in(each, *span) * each.amount_cents for each in paid))
            matched |= set(map(id, paid))
            slots.append(
                SlotBenefit(start=span[0], end=span[1], **dict(Benefit.of(cents, own.cost, own.cost_alone)))
            )
        others = [each for each in entries if id(each) not in matched and start <= each.start < end]
        for span, alike in groupby(others, lambda each: (each.start, each.end)):
            unknown = Benefit.of(sum(each.amount_cents for each in alike), None, None)
            slots.append(SlotBenefit(start=span[0], end=span[1], **dict(unknown)))
        known = [each for each in slots if each.benefit_cents is not None]
        return Benefits(
            currency=next(
                (e.currency for e in entries if e.currency), self._service.interconnection.currency
            ),
            slots=sorted(slots, key=lambda each: each.start),
            total=Benefit(
                **{name: sum(getattr(each, name) for each in known) for name in Benefit.model_fields}
            ),
            unknown=[Span(start=each.start, end=each.end) for each in slots if each.benefit_cents is None],
        )

    def work_out(self, start: datetime, end: datetime) -> None:
        """Stores both costs of each slot whose dispatch or contracts have changed."""
        with self._working:
            for run in self._runs(start, end):
                first, last = run.slots[0].start, run.slots[-1].end
                held = [
                    (each.start, each.end, each.basis) for each in self._store.own_costs.between(first, last)
                ]
                if (
                    first < end
                    and last > start
                    and not {(p.start, p.end, run.basis) for p in run.slots} <= set(held)
                ):
                    self._store_costs(run)

    def _keep_the_past(self) -> None:
        """While its data are at hand: the archive takes them, and the region's grid may change."""
        now = clock.now()
        self.work_out(now - LOOK_BACK, now)

    def _runs(self, start: datetime, end: datetime) -> Iterator[_Run]:
        store, found = self._store, list[_Run]()
        with store.transaction():
            if not (wholes := store.horizons.between(start, end)):
                return
            wide = min(each.start for each in wholes), max(each.end for each in wholes)
            for _, alike in groupby(self._service.plans.pieces(*wide), lambda piece: piece.layer.stored.id):
                slots = list(alike)
                stored = slots[0].layer.stored
                whole = store.horizons.whole_of(store.horizons.get(stored.horizon_id))
                before = (
                    found[-1]
                    if found and found[-1].slots[-1].end == stored.start < found[-1].whole.end
                    else None
                )
                terms = sorted(each.id for each in store.horizons.between(stored.start, stored.end))
                basis = digest([stored.dispatch, stored.recipe, terms, before and before.basis])
                found.append(_Run(slots, whole, basis, before))
        yield from found

    def _store_costs(self, run: _Run) -> None:
        plan, alone = run.plan, self._dispatched_alone(run)
        if self._service.stopping.is_set():
            return
        with self._store.transaction():
            cost = (plan.cost_per_hour() + self._tie_cost_per_hour(run)) * plan.horizon.slot_hours
            for piece in run.slots:
                share = (piece.end - piece.start) / slot_length(plan.horizon)
                costs = share * cost[piece.slot], share * alone.cost_by_slot[piece.slot] if alone else None
                self._store.own_costs.put(piece.start, piece.end, run.whole.id, run.basis, *costs)

    def _tie_cost_per_hour(self, run: _Run) -> Floats:
        horizon, region = run.plan.horizon, self._service.region
        agreed = self._store.interconnection(run.whole).replaced(reference=None, contracts=None)
        part = schedule_on(self._service.in_force.pieces(horizon.start, horizon.end), horizon)
        if part is None or not {tie.id for tie in agreed.ties_of(region)} <= part.flow_mw.keys():
            return np.zeros(horizon.slots)
        return tie_cost_per_hour(agreed.for_horizon(horizon, None), part, region)

    def _dispatched_alone(self, run: _Run) -> _Alone | None:
        """None if its data are no longer known, or have no dispatch."""
        if run.basis not in self._alone:
            self._alone[run.basis] = self._dispatch_alone(run)
            if len(self._alone) > REMEMBERED:
                self._alone.popitem(last=False)
        return self._alone[run.basis]

    def _dispatch_alone(self, run: _Run) -> _Alone | None:
        service, recipe = self._service, run.plan.stored.recipe
        try:
            inputs = service.day.stored(recipe) if recipe else None
            with self._store.transaction():
                agreed = inputs and self._with_contracts(inputs.interconnection)
                base = self._first_base(run.plan.horizon)
        except TielineError as error:
            warn("no cost alone", error=error)
            return None
        if not (inputs and agreed):
            return None
        if base and agreed.shape_faults(base, service.region):
            base = None
        data = replace(inputs.data, following_mw={})  # those are the outputs of a day with trade
        earlier = run.before and self._dispatched_alone(run.before)
        tries = [_led_into(data, run.before, earlier.dispatch)] if run.before and earlier else []
        limit = service.settings.confirm_seconds
        found = service.workers.run(
            "dispatch_without_trade", [*tries, data], agreed, base, timeout_seconds=limit
        )
        return found and _Alone(*found)

    def _with_contracts(self, offered: Interconnection) -> Interconnection | None:
        """In place of what was in force, from which a later round starts."""
        store, horizon = self._store, offered.horizon
        terms = [
            Terms(store.interconnection(each), each.number or 0)
            for each in store.horizons.between(horizon.start, horizon.end)
        ]
        rounds, by_slot = self._service.in_force.rounds(horizon.start, horizon.end), []
        for time in horizon.times():
            numbers = [each.number for each in rounds if each.horizon.start <= time < each.horizon.end]
            if (found := contracting(terms, time, min(numbers, default=None))) is None:
                return None
            by_slot.append(found.contracts_at(time))
        flow_mw = {tie.id: [own.get(tie.id, 0.0) for own in by_slot] for tie in offered.ties}
        free = offered.replaced(reference=None, contracts=None)
        return free.replaced(contracts=implied_contracts(free, Schedule(flow_mw=flow_mw, angle_rad={})))

    def _first_base(self, horizon: Horizon) -> Schedule | None:
        """The region's part of what the first round of each slot started from."""
        store, region, layers = self._store, self._service.region, list[Standing]()
        for each in reversed(self._service.in_force.rounds(horizon.start, horizon.end)):
            stored = store.rounds.get(str(each.round))
            agreed = store.interconnection(stored)
            base = store.rounds.decision(stored.id).base or (
                agreed.reference and agreed.part(agreed.reference, region)
            )
            if base:
                layers.append(Standing(each.horizon, each.horizon_id, base.model_copy))
            if (found := schedule_on(pieces(layers, horizon.start, horizon.end), horizon)) or not base:
                return found
        return (
            schedule_on(self._service.in_force.pieces(horizon.start, horizon.end), horizon)
            if not layers
            else None
        )


def _led_into(data: RegionData, before: _Run, alone: UnitDispatch) -> RegionData:
    """Starting from where the region would stand with no trade. What was measured beyond the plan stays."""
    slot, traded = before.slots[-1].slot, before.plan.dispatch
    initial_mw = {
        name: round(alone.output_mw[name][slot], 6) + 0.0 if name in alone.output_mw else mw
        for name, mw in data.initial_mw.items()
    }

    def level_mwh(name: str, mwh: float, most_mwh: float) -> float:
        if name not in alone.stored_mwh or name not in traded.stored_mwh:
            return mwh
        return float(np.clip(mwh + alone.stored_mwh[name][slot] - traded.stored_mwh[name][slot], 0, most_mwh))

    stores = [replace(s, initial_mwh=level_mwh(s.name, s.initial_mwh, s.energy_mwh)) for s in data.stores]
    return replace(data, initial_mw=initial_mw, stores=tuple(stores))
