"""What each slot has cost a region, and what it would have cost with no trade on the same data.

The dispatches with no trade lead into each other through a day, so that a store is not taken to hold, alone,
what it was charged with by trading.
"""

import threading
from collections import OrderedDict
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from tieline.services.commitment.fleet import with_hours_in_state
from tieline.services.model.data import RegionData
from tieline.services.no_trade import NeededHelp, cost_with_ties
from tieline.services.server.day.files import Inputs
from tieline.services.server.ledger.runs import Run, runs
from tieline.services.server.service import RegionService
from tieline.services.server.timeline.plans import Plan
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.arrays import Floats
from tieline.shared.errors import TielineError
from tieline.shared.ledger.entries import by_span, slot_spans
from tieline.shared.ledger.terms import Terms, contracting
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.ledger import Booked
from tieline.shared.messages.schedule import Schedule
from tieline.shared.runtime.logs import warn
from tieline.shared.ties.contracts import implied_contracts
from tieline.shared.timeline.in_force import Standing, schedule_on
from tieline.shared.timeline.layers import pieces, slot_length

REMEMBERED = 100  # runs: a day of quarter-hourly rounds

Dispatched = tuple[UnitDispatch, Floats]  # with its cost in each slot


@dataclass(frozen=True)
class _Both:
    traded: Dispatched
    alone: Dispatched


class SlotCosts:
    def __init__(self, service: RegionService) -> None:
        self._service, self._store = service, service.store
        self._known: OrderedDict[str, _Both | None] = OrderedDict()  # by basis
        self._working = threading.Lock()

    def work_out(self, start: datetime, end: datetime) -> None:
        """Stores both costs of each slot whose dispatch or contracts have changed."""
        with self._working:
            for run in runs(self._service, start, end):
                first, last = run.slots[0].start, run.slots[-1].end
                held = {
                    (each.start, each.end, each.basis) for each in self._store.own_costs.between(first, last)
                }
                if (
                    first < end
                    and last > start
                    and not {(p.start, p.end, run.basis) for p in run.slots} <= held
                ):
                    self._keep(run, self._dispatched(run))

    def _keep(self, run: Run, both: _Both | None) -> None:
        with self._store.transaction():
            for piece in run.slots:
                share = (piece.end - piece.start) / slot_length(run.horizon)
                costs = both and (share * both.traded[1][piece.slot], share * both.alone[1][piece.slot])
                self._store.own_costs.put(
                    piece.start, piece.end, run.whole.id, run.basis, *(costs or (None, None))
                )

    def _dispatched(self, run: Run) -> _Both | None:
        """None if the region has no data for it, or they have no dispatch."""
        if run.basis not in self._known:
            self._known[run.basis] = self._dispatch(run)
            if len(self._known) > REMEMBERED:
                self._known.popitem(last=False)
        return self._known[run.basis]

    def _dispatch(self, run: Run) -> _Both | None:
        service, horizon = self._service, run.horizon
        try:
            inputs = self._inputs(run)
            with self._store.transaction():
                in_force = schedule_on(service.in_force.pieces(horizon.start, horizon.end), horizon)
                contracted, base = self._contracted(inputs.interconnection), self._first_base(horizon)
        except TielineError as error:
            warn("no data for the benefit", error=error)
            return None
        offered, region = inputs.interconnection, service.region
        if not (contracted and in_force) or offered.shape_faults(in_force, region):
            return None
        data = replace(inputs.data, following_mw={})  # those are the outputs of a day with trade
        free = replace(inputs.undecided or data, following_mw={})  # and so is the commitment
        earlier = run.before and self._dispatched(run.before)
        tries = (
            [_led_into(free, run.before.slots[-1].slot, earlier), free] if run.before and earlier else [free]
        )
        alone = self._nearest(
            tries, contracted, None if not base or offered.shape_faults(base, region) else base
        )
        if isinstance(run.source, Plan):
            own = run.source.dispatch
            traded: Dispatched | None = own, cost_with_ties(offered, in_force, region, own)
        else:
            traded = self._nearest([data], _keeping_to(offered, in_force, region), in_force)
        return _Both(traded, alone) if traded and alone else None

    def _inputs(self, run: Run) -> Inputs:
        day = self._service.day
        if isinstance(run.source, Plan):
            return day.stored(run.source.stored.recipe)
        agreed = self._store.interconnection(run.whole).for_horizon(run.horizon, None)
        return day.inputs(day.candidates(agreed, run.whole)[-1])

    def _nearest(
        self, tries: list[RegionData], agreed: Interconnection, part: Schedule | None
    ) -> Dispatched | None:
        service = self._service
        return service.workers.run(
            "dispatch_for_contracts",
            tries,
            agreed,
            part,
            self._needed_help(agreed.horizon),
            timeout_seconds=service.settings.confirm_seconds,
        )

    def _needed_help(self, horizon: Horizon) -> NeededHelp:
        entries = self._store.ledger.entries_touching(horizon.start, horizon.end)
        return NeededHelp(*np.transpose(list(map(_help_in_slot, by_span(entries, slot_spans(horizon))))))

    def _contracted(self, offered: Interconnection) -> Interconnection | None:
        """With the contracts in place of what was in force, from which a later round starts."""
        store, horizon = self._store, offered.horizon
        wholes = store.horizons.between(horizon.start, horizon.end)
        # One that came back with a lost round may be a part, whose contracts are what was then in force.
        regained = [each for each in wholes if each.number is None and not each.revision]
        wholes = [each for each in wholes if each not in regained] + regained[::-1]
        terms = [Terms(store.interconnection(each), each.number or 0) for each in wholes]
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
        store, in_force, layers = self._store, self._service.in_force, list[Standing]()
        for each in reversed(in_force.rounds(horizon.start, horizon.end)):
            if each.is_manual:
                continue
            stored = store.rounds.get(str(each.round))
            agreed, base = store.interconnection(stored), store.rounds.decision(stored.id).base
            if not (
                base := base or (agreed.reference and agreed.part(agreed.reference, self._service.region))
            ):
                return None
            layers.append(Standing(each.horizon, each.horizon_id, base.model_copy))
            if found := schedule_on(pieces(layers, horizon.start, horizon.end), horizon):
                return found
        return None if layers else schedule_on(in_force.pieces(horizon.start, horizon.end), horizon)


def _help_in_slot(entries: list[Booked]) -> tuple[float, float]:
    """At the last price of a round. In an emergency it is as paid, since trade saves no real cost there."""
    priced = [
        e for e in entries if e.kind in ("energy", "help", "buy-back", "emergency") and e.price is not None
    ]
    if any(each.kind == "emergency" for each in priced):
        mwh = sum(each.mwh for each in priced)
        return sum(each.amount_cents for each in priced) / 100 / mwh if mwh else 0.0, abs(mwh)
    last = max(priced, key=lambda each: (each.number, abs(each.mwh)), default=None)
    return (last and last.price) or 0.0, np.inf


def _keeping_to(offered: Interconnection, part: Schedule, region: str) -> Interconnection:
    """With a region's part of a schedule as its contracts. It does not know the others' ties."""
    idle = [0.0] * offered.horizon.slots
    flow_mw = {tie.id: part.flow_mw[tie.id] if tie.export_sign(region) else idle for tie in offered.ties}
    free = offered.replaced(reference=None, contracts=None)
    return free.replaced(contracts=implied_contracts(free, Schedule(flow_mw=flow_mw, angle_rad={})))


def _led_into(data: RegionData, slot: int, before: _Both) -> RegionData:
    """Starting from where the region would stand with no trade. What was measured beyond the plan stays."""
    traded, alone = before.traded[0], before.alone[0]
    initial_mw = {
        name: round(alone.output_mw[name][slot], 6) + 0.0 if name in alone.output_mw else mw
        for name, mw in data.initial_mw.items()
    }

    def level_mwh(name: str, mwh: float, most_mwh: float) -> float:
        if name not in alone.stored_mwh or name not in traded.stored_mwh:
            return mwh
        return float(np.clip(mwh + alone.stored_mwh[name][slot] - traded.stored_mwh[name][slot], 0, most_mwh))

    stores = [replace(s, initial_mwh=level_mwh(s.name, s.initial_mwh, s.energy_mwh)) for s in data.stores]
    # How long a unit has been in a state says nothing once that state is another.
    hours = data.figures.get("unit_initial_hours", {})
    same = {
        name: hours[name] for name in hours if bool(initial_mw.get(name)) == bool(data.initial_mw.get(name))
    }
    return replace(with_hours_in_state(data, same), initial_mw=initial_mw, stores=tuple(stores))
