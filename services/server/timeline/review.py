"""After any change, dispatches what is in force from the newest data, or says that it cannot be delivered."""

import threading
import time
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from tieline.services.server.day.day import Day, NoForecast
from tieline.services.server.round.builder import Builder
from tieline.services.server.store import RegionStore
from tieline.services.server.store.horizons import RegionHorizon
from tieline.services.server.store.plans import NEEDS_HELP, Shortfall, Unreviewed
from tieline.services.server.timeline.emergency import Emergency
from tieline.services.server.timeline.plans import Plans
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.errors import InputError, SolverError, TielineError
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.timeline import Notice, Span
from tieline.shared.runtime import clock
from tieline.shared.runtime.backoff import Backoff
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import log, warn
from tieline.shared.runtime.workers import cause_of, is_finding
from tieline.shared.timeline.in_force import Pieces, schedule_on
from tieline.shared.timeline.layers import (
    MOMENT,
    cut_horizon,
    gaps,
    pieces,
    slots_between,
    span_of,
    stretches,
)

LOOK_SECONDS = 5  # between looks at whether slots that could not be delivered have begun, or a retry is due


@dataclass(frozen=True)
class Dispatched:
    dispatch: Body
    recipe: Body


@dataclass(frozen=True)
class Undeliverable:
    faults: list[str]
    falling_short: Dispatched | None = None  # of a region in trouble, if it gives up what it must


class Review:
    def __init__(
        self, service: Service, store: RegionStore, day: Day, builder: Builder, limit_seconds: float
    ) -> None:
        self._service, self._store, self._day, self._builder = service, store, day, builder
        self._plans, self._limit_seconds = Plans(store), limit_seconds
        self.wake, self._backoff = threading.Event(), Backoff()
        service.hooks.on_start.append(
            lambda: service.in_background(self._review_next, LOOK_SECONDS, self.wake)
        )
        self._present_fault: tuple[Span, str] | None = None
        self._emergency = Emergency(store, str(service.in_force.region))
        service.hooks.notices += [
            self.notices,
            self._failures,
            self._emergency.notices,
            self._present_notices,
        ]
        service.gauge(
            "tieline_undeliverable_spans",
            "Stretches of a traded schedule that the region cannot deliver",
            lambda: sum(each.traded for each in store.shortfalls.all()),
        )

    def wait_for(self, span: Span) -> bool:
        """Until what is known about these slots follows from the newest data. False if the time is up."""
        with self._builder.changed:
            return self._builder.changed.wait_for(
                lambda: self._store.horizons.is_checked(span.start, span.end),
                self._limit_seconds,
            )

    def notices(self) -> list[Notice]:
        return [
            Notice(
                code="undeliverable",
                text=f"The region cannot deliver the {'schedule in force' if each.traded else 'reference'}"
                f" from {each.span}: {each.faults}",
                advice="Ask for a round with `tieline region ask DIR`, or upload again if that is wrong.",
                region=self._service.in_force.region,
                span=each.span,
            )
            for each in self._store.shortfalls.all()
        ]

    def _failures(self) -> list[Notice]:
        return [
            Notice(
                code="dispatch-failed",
                text=f"The service could not work out its dispatch from {each.span}: {each.cause}",
                advice="This says nothing about the grid, and is tried again. If it lasts,"
                " read state/solver.log.",
                span=each.span,
            )
            for each in self._store.shortfalls.unreviewed()
        ]

    def dispatched(self, whole: RegionHorizon, horizon: Horizon, found: Pieces) -> Dispatched | Undeliverable:
        """For what is in force. Raises NoForecast, or SolverError if nothing is known."""
        region, faults, failure, has_model = str(self._service.in_force.region), [], None, False
        try:
            agreed = self._store.interconnection(whole).for_horizon(horizon, None)
            schedule = schedule_on(found, horizon)
            if not schedule or not {tie.id for tie in agreed.ties_of(region)} <= schedule.flow_mw.keys():
                return Undeliverable(["it was agreed for other ties"])
            part, tries = agreed.part(schedule, region), self._day.candidates(agreed, whole)
        except InputError as error:
            tries, faults = [], error.faults
        for given in tries:
            try:
                answer = self._service.workers.run(
                    "dispatch", self._day.inputs(given), part, timeout_seconds=self._limit_seconds
                )
                has_model = True
            except TielineError as error:
                has_model = False
                failure = failure if is_finding(error) else SolverError(str(error))
                answer = str(error).splitlines()
            if isinstance(answer, Body):
                return Dispatched(answer, Body.of(given))
            faults = answer
        if failure:
            raise failure
        needs, short = [], None
        if has_model:
            needs, short = self._service.workers.run(
                "dispatch_short", self._day.inputs(tries[-1]), part, timeout_seconds=self._limit_seconds
            )
        faults = [*(f"{NEEDS_HELP} {need}" for need in needs), *faults]
        return Undeliverable(
            faults,
            Dispatched(short, Body.of(tries[-1])) if short else None,
        )

    def _has_had_its_help(self, horizon: Horizon, basis: str, short: Dispatched) -> bool:
        """Whether a round on these data has left it short, and saw every such slot that it could reach."""
        short_mw = UnitDispatch.model_validate_json(short.dispatch.content()).short_mw
        with self._store.transaction():
            found = self._plans.pieces(horizon.start, horizon.end)
            seen = [piece for piece in found if piece.layer.stored.basis == basis]
            if not any(self._emergency.short_mw(piece.layer.stored.dispatch) for piece in seen):
                return False
        unseen = [slots_between(horizon, *gap) for gap in gaps(seen, seen[0].start, horizon.end)]
        return not any(mw[slot] for mw in short_mw.values() for slots in unseen for slot in slots)

    def _review_next(self) -> bool:
        store, started = self._store, time.monotonic()
        if (whole := store.horizons.next_to_review()) is None:
            return self._queue_retries()
        self._review_present(whole)
        found = [each for horizon in self._windows(whole) if (each := self._review(whole, horizon))]
        if self._service.stopping.is_set():
            return False
        if any(isinstance(each, Unreviewed) for each in found):
            self._backoff.note_failure(whole.id, time.monotonic() - started)
        else:
            self._backoff.forget(whole.id)
        with store.transaction():
            if store.horizons.mark_reviewed(whole):
                store.shortfalls.replace(whole.id, found)
            # Ahead of their rounds. An offer that a round has used is renewed when the next asks for it.
            for stored in store.horizons.with_offers_to_renew(whole.id):
                self._builder.is_up_to_date(stored)
        self._builder.notify()
        self._service.tell(self._service.hooks.on_change, whole.span)
        return True

    def _queue_retries(self) -> bool:
        due = [each for each in self._store.shortfalls.unreviewed() if self._backoff.is_due(each.horizon_id)]
        for each in due:
            self._store.horizons.mark_unchecked(each.span.start, each.span.start)
        return bool(due)

    def _by_hand_now(self, whole: RegionHorizon) -> Horizon | None:
        """The rest of the present slot, if a manual schedule has changed it."""
        now = clock.now()
        present = pieces(self._store.horizons.between(now, now + MOMENT), now, whole.end)[:1]
        if not (present and present[0].layer.id == whole.id):
            return None
        for last in self._service.in_force.traded(now, present[0].end)[-1:]:
            if last.layer.is_manual:
                return cut_horizon(last.layer.horizon, range(last.slot, last.slot + 1))
        return None

    def _review_present(self, whole: RegionHorizon) -> None:
        """No round can reach it, so it is dispatched once, and the region gives up what it must."""
        with self._store.transaction():
            horizon = self._by_hand_now(whole)
            if not horizon or self.delivers(
                found := self._service.in_force.pieces(horizon.start, horizon.end)
            ):
                return
        try:
            dispatch = self.dispatched(whole, horizon, found)
        except Exception as error:  # whatever it is, the slots to come must still be reviewed
            warn("dispatch failed", horizon=whole.id, error=error)
            self._present_fault = span_of(horizon), f"the service could not work it out: {cause_of(error)}"
            return
        if isinstance(dispatch, Undeliverable):
            if not dispatch.falling_short:
                self._present_fault = span_of(horizon), "; ".join(dispatch.faults)
                return
            dispatch = dispatch.falling_short
        layer, self._present_fault = found[0].layer, None
        self._store.plans.add(
            whole.id, horizon, [layer.round], layer.number, "", dispatch.dispatch, dispatch.recipe
        )

    def _present_notices(self) -> list[Notice]:
        if not (fault := self._present_fault) or fault[0].end <= clock.now():
            return []
        text = f"There is no dispatch for the manual schedule from {fault[0]}: {fault[1]}"
        advice = "No round can change a slot that has begun: steer the net export by hand."
        return [Notice(code="no-dispatch", text=text, advice=advice, span=fault[0])]

    def _windows(self, whole: RegionHorizon) -> list[Horizon]:
        """The slots still to come in which this horizon is the newest, and something is in force."""
        horizon, windows = whole.horizon, []
        with self._store.transaction():
            first = self._day.last_measured(horizon)
            first = max(first, clock.now()) if whole.live else first
            first = max(first, present.end) if (present := self._by_hand_now(whole)) else first
            others = self._store.horizons.between(horizon.start, horizon.end)
            for start, end, newest in stretches(others, horizon.start, horizon.end):
                if newest.id == whole.id and max(start, first) < end:
                    windows += self._covered(horizon, max(start, first), end)
        return windows

    def _covered(self, horizon: Horizon, start: datetime, end: datetime) -> list[Horizon]:
        """In the shortest slots that any schedule has there."""
        found = self._service.in_force.pieces(start, end)
        minutes = min([horizon.slot_minutes, *(piece.layer.horizon.slot_minutes for piece in found)])
        fine = horizon.model_copy(
            update={"slot_minutes": minutes, "slots": round(horizon.slots * horizon.slot_minutes / minutes)}
        )
        empty = [slots_between(fine, low, high) for low, high in gaps(found, start, end)]
        runs = groupby(slots_between(fine, start, end), lambda slot: any(slot in gap for gap in empty))
        covered = [list(slots) for is_gap, slots in runs if not is_gap]
        return [cut_horizon(fine, range(slots[0], slots[-1] + 1)) for slots in covered]

    def _review(self, whole: RegionHorizon, horizon: Horizon) -> Shortfall | Unreviewed | None:
        with self._store.transaction():
            found, basis = (
                self._service.in_force.pieces(horizon.start, horizon.end),
                self._day.basis(whole),
            )
            if self.delivers(found, basis):
                return None
        number = max(piece.layer.number for piece in found)
        try:
            dispatch = self.dispatched(whole, horizon, found)
        except NoForecast:
            return None
        except Exception as error:  # whatever it is, the horizons behind this one must still be reviewed
            warn("dispatch failed", horizon=whole.id, error=error)
            return Unreviewed(whole.id, span_of(horizon), cause_of(error))
        if isinstance(dispatch, Undeliverable):
            if not ((short := dispatch.falling_short) and self._has_had_its_help(horizon, basis, short)):
                return Shortfall(span_of(horizon), number > 0, basis, "; ".join(dispatch.faults))
            dispatch = short
        with self._store.transaction():
            rounds = dict.fromkeys(piece.layer.round for piece in found)
            self._store.plans.add(
                whole.id, horizon, rounds, number, basis, dispatch.dispatch, dispatch.recipe
            )
            self._store.horizons.mark_unchecked(whole.end, whole.end)  # it starts from here
        log("dispatch renewed", horizon=whole.id)
        return None

    def delivers(self, found: Pieces, basis: str | None = None) -> bool:
        """Whether the plans are for what is in force and, if a basis is given, from those data."""
        for (round_id, _), run in groupby(found, lambda piece: (piece.layer.round, piece.layer.horizon_id)):
            slots = list(run)
            start, end = slots[0].start, slots[-1].end
            plans = self._plans.pieces(start, end)
            if gaps(plans, start, end) or any(
                basis not in (None, plan.layer.stored.basis) or round_id not in plan.layer.rounds
                for plan in plans
            ):
                return False
        return True
