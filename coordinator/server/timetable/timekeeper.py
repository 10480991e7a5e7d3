"""Announces each day and starts its rounds. A round is named after its gate, so none is started twice."""

from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import reduce

from tieline.coordinator.server.agreements.outages import with_outage
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.timetable.gates import DAY, TimetableSettings
from tieline.coordinator.server.views import RoundRequest
from tieline.shared.errors import TielineError
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import printable
from tieline.shared.messages.timeline import Gate, Notice, Span
from tieline.shared.runtime import clock
from tieline.shared.runtime.logs import log
from tieline.shared.timeline.layers import Piece, gaps, pieces

TICK_SECONDS = 1.0
SIMULATED_TICK_SECONDS = 0.05  # a simulated clock jumps, and whoever moves it waits


class Timekeeper:
    def __init__(self, service: CoordinatorService, settings: TimetableSettings) -> None:
        self._service, self._store, self._settings = service, service.store, settings
        self._refused: dict[str, Notice] = {}  # by the kind of gate
        self._last: datetime | None = None
        self._next_gates: list[Gate] = []
        seconds = SIMULATED_TICK_SECONDS if clock.is_simulated() else TICK_SECONDS
        service.hooks.on_start.append(lambda: service.in_background(self._tick, seconds))
        service.hooks.notices.append(lambda: list(self._refused.values()))

    def _tick(self) -> None:
        """It looks only at what is due now, so a gate that closed during a stop is made up for at once."""
        now, settings = clock.now(), self._settings
        if (minute := now.replace(second=0, microsecond=0)) == self._last:
            return
        today = settings.date_at(now)
        self._refused = {key: n for key, n in self._refused.items() if n.span and n.span.end > now}
        for day in (today, today + DAY):
            self._open(day, now)
        gates = [gate for day in (today, today + DAY) for gate in settings.intraday_gates(day)]
        for gate in [each for each in gates if each.closes_at <= now][-1:]:
            self._start(gate, now)
        ahead = timedelta(minutes=settings.prepare_minutes)
        coming = [gate for gate in gates if now < gate.closes_at <= now + ahead]
        self._service.prepare([RoundRequest(start=gate.start, end=gate.end) for gate in coming])
        if (gates := settings.next_gates(now)) != self._next_gates:
            self._next_gates = gates
            self._service.delivery.sync()
        self._last = minute

    def _open(self, day: date, now: datetime) -> None:
        """Announces the day, and starts its day-ahead round once that is due."""
        settings, horizon = self._settings, self._settings.day(day)
        gate = settings.day_ahead_gate(day)
        self._attempt(gate, lambda: self._announce(horizon))
        # Once its intraday gates have begun to close, those rounds make up for it.
        if now < gate.closes_at or any(each.closes_at <= now for each in settings.intraday_gates(day)):
            return
        if not self._store.has_round(gate.round):
            self._start(gate, now)
        elif not self._is_scheduled(horizon, now):
            attempt = (now - gate.closes_at) // timedelta(minutes=settings.retry_minutes)
            self._start(settings.day_ahead_gate(day, attempt), now)

    def _announce(self, horizon: Horizon) -> None:
        """A horizon that the operator has added for the day takes its place."""
        store = self._store
        with store.transaction():
            held = store.horizons.between(horizon.start, horizon.end)
            if any(each.start <= horizon.start and each.end >= horizon.end for each in held):
                return
            outages = store.outages.ending_after(horizon.start)
            for usual in self._service.agreed_for(horizon):
                agreed = reduce(with_outage, outages, usual)
                if not (
                    store.horizons.find(agreed.horizon_digest()) or store.was_removed(agreed.horizon_digest())
                ):
                    self._service.add_horizon(agreed)

    def _is_scheduled(self, horizon: Horizon, now: datetime) -> bool:
        """Whether all of it has a schedule that can be delivered, or a round for it is under way."""
        store, start = self._store, max(horizon.start, now)
        with store.transaction():
            if any(store.rounds.is_running(each.id) for each in store.horizons.between(start, horizon.end)):
                return True
            if any(
                n.code in ("undeliverable", "tie-overloaded")
                and n.span
                and n.span.start < horizon.end
                and n.span.end > start
                for n in self._service.notices()
            ):
                return False
            found = self._service.in_force.traded(start, horizon.end)
            layers = {piece.layer.round: piece.layer for piece in found if not piece.layer.is_manual}.values()
            in_shadow = pieces(store.controls.shadow_rounds(start, horizon.end), start, horizon.end)
            covered: list[Piece] = sorted([*found, *in_shadow], key=lambda piece: piece.start)
            return not gaps(covered, start, horizon.end) and all(
                len(layer.schedule.flow_mw)
                == len(store.interconnection(store.rounds.get(str(layer.round))).ties)
                for layer in layers
            )

    def _start(self, gate: Gate, now: datetime) -> None:
        service, settings = self._service, self._settings
        last_start = gate.end - timedelta(minutes=settings.slot_minutes)
        if self._store.has_round(gate.round) or last_start < now + timedelta(
            seconds=service.settings.lead_seconds
        ):
            return
        request = RoundRequest(
            id=gate.round, start=gate.start, end=gate.end, refine=settings.refine, solver=settings.solver
        )
        if self._attempt(gate, lambda: service.request_rounds(request, "timetable")):
            self._refused.pop(gate.kind, None)

    def _attempt(self, gate: Gate, action: Callable[[], object]) -> bool:
        try:
            action()
        except TielineError as error:
            log("timetable held up", gate=gate.round, reason=printable(str(error)))
            self._refused[gate.kind] = Notice(
                code="gate-missed",
                text=f"The timetable could not start round {gate.round}: {printable(str(error))}",
                advice="Remove the cause. It tries again every minute.",
                span=Span(start=gate.start, end=gate.end),
            )
            self._service.look_for_trouble()
            return False
        return True
