"""A region's service as its operator uses it: horizons, their offers, and what is in force."""

from datetime import datetime, timedelta
from pathlib import Path

from prometheus_client import Counter

from tieline.services.server.day.day import Day, NoForecast
from tieline.services.server.day.files import Inputs, OwnFiles
from tieline.services.server.round.builder import Builder
from tieline.services.server.round.prices import prices_on
from tieline.services.server.round.shadow import keep_shadow
from tieline.services.server.settings import RegionServiceSettings
from tieline.services.server.store import RegionStore
from tieline.services.server.store.horizons import RegionHorizon
from tieline.services.server.timeline.consent import Announcements
from tieline.services.server.timeline.plans import Plans
from tieline.services.server.timeline.review import Review, Undeliverable
from tieline.services.server.views import (
    Commitment,
    DispatchSlot,
    HorizonStatus,
    Measurement,
    RoundStatus,
    Upload,
)
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.errors import SolverError
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.seals import Sealed
from tieline.shared.local_time import local
from tieline.shared.messages.protocol import Body, Decision, Refusal, region_party
from tieline.shared.messages.schedule import Confirmation
from tieline.shared.messages.sync import Bulletin
from tieline.shared.messages.timeline import Notice, Span, Timetable
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import log
from tieline.shared.timeline.in_force import schedule_on
from tieline.shared.timeline.layers import check_schedulable, gaps

WORKERS = 3  # one builds at a time, so that tomorrow's offer never holds up today's round
MEASUREMENT_REACH = timedelta(days=1)  # no horizon that starts later can start from it
USUAL_DOUBT = timedelta(minutes=10)  # from joining a round to its decision


class RegionService(Service):
    jobs_module = "tieline.services.server.round.jobs"
    settings: RegionServiceSettings
    store: RegionStore

    def __init__(self, folder: Path, settings: RegionServiceSettings, insecure: bool) -> None:
        self.files = OwnFiles(folder)
        self.region = self.files.region
        keyring = Keyring(folder, region_party(self.region), insecure)
        super().__init__(folder, self.files.interconnection, settings, keyring, RegionStore(folder), WORKERS)
        self.plans, self.day = Plans(self.store), Day(self.files, self.store, self.workers)
        self.builder = Builder(self, self.store, self.day, settings)
        self.review = Review(self, self.store, self.day, self.builder, settings.confirm_seconds)
        self.announcements = Announcements(self.store, self.interconnection, settings.accept_horizons)
        self.bulletin: Bulletin | None = None  # the coordinator's last
        self.hooks.notices += [self.announcements.notices, self._doubts, self.day.notices]
        self._outcomes = Counter("tieline_rounds", "Decisions stored", ["outcome"], registry=self.metrics)
        for outcome in ("traded", "reference", "failed", "shadow"):
            self._outcomes.labels(outcome)
        self.gauge(
            "tieline_rounds_in_doubt",
            "Rounds promised and not yet decided",
            lambda: len(self.store.rounds.in_doubt()),
        )

    def start(self) -> None:
        store, own = self.store, self.interconnection
        self.take_zone()
        with store.transaction():
            if store.folder_has_changed(self.files.digest):
                store.horizons.withdraw_offers()
                held = store.horizons.find(own.horizon_digest())
                if held is None or (not held.upload and held.interconnection_digest != own.digest()):
                    store.horizons.put(own, held.revision if held else 1)
        super().start()

    def upload(self, upload: Upload) -> HorizonStatus:
        check_schedulable(upload.interconnection.horizon)
        horizon_id = self.day.upload(upload)  # if it is refused, the present offer stands
        self.review.wake.set()
        self.builder.wake.set()
        return self.horizon(horizon_id)

    def measure(self, measured: Measurement) -> Measurement:
        """What is measured for a moment that has a measurement already is added to it."""
        store, at = self.store, measured.at or clock.now()
        measured = self.files.checked(measured)
        with store.transaction():
            if (store.horizons.last_end() or at) <= at:
                raise Refusal(422, "invalid", f"no horizon has slots after {local(at)}")
            before = next(iter(store.day.measurements(at, at)), Measurement())
            measured = Measurement(
                at=at,
                output_mw=before.output_mw | measured.output_mw,
                stored_mwh=before.stored_mwh | measured.stored_mwh,
            )
            store.day.put_measurement(measured)
            store.horizons.mark_unchecked(at, at + MEASUREMENT_REACH)
        self.review.wake.set()
        return measured

    def consent(self, horizon_id: str) -> HorizonStatus:
        self.announcements.consent(horizon_id)
        self.review.wake.set()
        return self.horizon(horizon_id)

    def horizon(self, horizon_id: str) -> HorizonStatus:
        with self.store.transaction():
            stored = self.store.horizons.get(horizon_id)
            return HorizonStatus(
                **{name: value for name, value in stored if name in HorizonStatus.model_fields},
                progress={"ready": 1.0, "building": self.builder.progress}.get(stored.state, 0.0),
                round_in_force=self.store.schedules.last_round_in(stored.horizon),
                rounds_in_doubt=[each.id for each in self.store.rounds.in_doubt(horizon_id)],
                warnings=self._shortfalls_in(stored.span),
            )

    def rounds(self, horizon_id: str | None, limit: int) -> list[RoundStatus]:
        with self.store.transaction():
            return [self.round(each.id) for each in self.store.rounds.newest(horizon_id, limit)]

    def round(self, round_id: str) -> RoundStatus:
        with self.store.transaction():
            stored, answers = self.store.rounds.get(round_id), self.store.answers.of_round(round_id)
        return RoundStatus(
            id=round_id,
            horizon=stored.horizon_id,
            opened_at=stored.opened_at,
            state=stored.outcome or ("promised" if any(each.dispatch for each in answers) else "offered"),
            revision=stored.revision,
            proposals=sum(each.kind == "proposal" for each in answers),
            refinements=sum(each.kind == "guidance" for each in answers),
            errors=[each.error for each in answers if each.error],
        )

    def check_settled(self, horizon_id: str, force: bool) -> None:
        status = self.horizon(horizon_id)
        if status.rounds_in_doubt and clock.now() < status.horizon.end and not force:
            raise Refusal(
                409, "in-use", f"round {status.rounds_in_doubt[0]} of this horizon is not decided yet"
            )

    def answer(self, request: Sealed, body: Body) -> Sealed:
        if request.seal.kind in ("offer-request", "guidance"):
            self.store.offer_inputs.keep_for(request.seal.subject.round, body.sha256)
        return super().answer(request, body)

    def timetable(self) -> Timetable:
        told, now = self.bulletin, clock.now()
        gates = [gate for gate in told.gates if gate.closes_at >= now] if told else []
        zone = told.time_zone if told else None
        return Timetable(now=now, time_zone=zone, gates=gates, own_zone=self.settings.time_zone)

    def offer(self, horizon_id: str) -> Body:
        stored = self.store.horizons.get(horizon_id)
        if stored.offer:
            return self.store.bodies.get(stored.offer)
        if stored.state == "ready":
            raise Refusal(409, "no-offer", "the horizon has begun, so each round has an offer of its own")
        raise Refusal(409, "no-offer", stored.error or f"the offer is not ready: it is {stored.state}")

    def inputs(self, horizon: RegionHorizon) -> Inputs:
        """Those behind its offer."""
        return self.day.stored(horizon.recipe)

    def commit(self, round_id: str, decision: Decision) -> None:
        """Stores a decision, within the caller's transaction. Call `committed` after it."""
        store = self.store
        store.rounds.decide(round_id, decision)
        self._outcomes.labels(decision.outcome).inc()
        if decision.shadow:
            keep_shadow(store, self.region, round_id, decision)
        if part := decision.schedule:
            stored = store.rounds.get(round_id)
            agreed, statement = store.interconnection(stored), decision.statement
            if agreed.shadow:
                raise Refusal(409, "shadow", "the terms say shadow mode, in which nothing comes into force")
            is_sound = (
                statement and statement.region == self.region and not statement.faults(agreed.horizon.slots)
            )
            statements = [statement] if statement and is_sound else []
            store.schedules.put(round_id, decision.number, agreed, part, {self.region: part}, statements)
            if dispatch := self.promised_dispatch(round_id, decision):
                horizon = store.horizons.find(stored.horizon_id)
                recipe = horizon.recipe if horizon and horizon.revision == stored.revision else None
                store.plans.add(
                    *(stored.horizon_id, agreed.horizon, [round_id], decision.number, stored.basis, dispatch),
                    store.bodies.get(recipe) if recipe else None,
                )
            store.horizons.mark_unchecked(agreed.horizon.start, agreed.horizon.end)
        log("decision stored", outcome=decision.outcome)

    def promised_dispatch(self, round_id: str, decision: Decision) -> Body | None:
        """With which it accepted a decision's schedule. It may have done so for two commitments."""
        answers = self.store.answers.to_schedule(round_id, decision.schedule) if decision.schedule else []
        for body in (self.store.bodies.get(each.dispatch) for each in answers if each.dispatch):
            if bool(UnitDispatch.model_validate_json(body.content()).starts_alone) == decision.recommitted:
                return body
        return None

    def committed(self, round_id: str) -> None:
        self.review.wake.set()
        self.tell(self.hooks.on_decision, round_id)

    def commitment(self, horizon_id: str) -> Commitment:
        """What is in force in the horizon's slots, whichever rounds put it there."""
        store = self.store
        with store.transaction():
            stored = store.horizons.get(horizon_id)
            horizon = stored.horizon
            found = self.in_force.pieces(horizon.start, horizon.end)
            if (schedule := schedule_on(found, horizon)) is None:
                start, end = gaps(found, horizon.start, horizon.end)[0]
                raise Refusal(
                    409,
                    "no-schedule",
                    f"nothing is in force from {Span(start=start, end=end)}: no round has traded,"
                    " and the horizon has no reference schedule"
                    + (". `tieline region timeline` has the other slots" if found else ""),
                )
            last = max((piece.layer for piece in found), key=lambda layer: layer.number)
            is_alone = all(piece.layer is last for piece in found) and last.horizon == horizon
            warnings = self._shortfalls_in(stored.span)
            if any(piece.layer.horizon.slot_minutes < horizon.slot_minutes for piece in found):
                text = "Some slots are means of the shorter ones that are in force."
                warnings.append(
                    Notice(code="averaged", text=text, advice="`tieline region timeline` has each.")
                )
            return Commitment(
                round=last.round,
                schedule=schedule,
                prices=prices_on(store, self.in_force.rounds(horizon.start, horizon.end), horizon),
                cost_change=self._cost_change(last.round) if is_alone and not last.is_manual else None,
                rounds_in_doubt=[each.id for each in store.rounds.in_doubt(horizon_id)],
                warnings=warnings,
            )

    def dispatch(self, horizon_id: str) -> Body:
        """The dispatch that delivers what is in force in the horizon's slots, from the newest data."""
        stored = self.store.horizons.get(horizon_id)
        horizon = stored.horizon
        self.commitment(horizon_id)
        self._check_deliverable(stored.span)
        with self.store.transaction():
            planned = self.plans.dispatch(horizon)
            found = self.in_force.pieces(horizon.start, horizon.end)
        if planned and self.review.delivers(found):
            return Body.of(planned)
        try:  # slots that began before the region had a dispatch for them
            dispatch = self.review.dispatched(self.store.horizons.whole_of(stored), horizon, found)
        except (NoForecast, SolverError) as error:
            raise Refusal(409, "no-dispatch", str(error)) from None
        if isinstance(dispatch, Undeliverable):
            raise Refusal(409, "no-dispatch", dispatch.faults)
        return dispatch.dispatch

    def dispatch_slots(self, start: datetime | None, end: datetime | None) -> list[DispatchSlot]:
        """For each slot of the timeline that has a dispatch."""
        span = self.span(start, end)
        self._check_deliverable(span)
        with self.store.transaction():
            return [
                DispatchSlot(
                    start=piece.start,
                    end=piece.end,
                    round=slot.round,
                    output_mw={name: mw[piece.slot] for name, mw in piece.layer.dispatch.output_mw.items()},
                    stored_mwh=self.plans.levels_mwh(piece.end) if piece.layer.dispatch.stored_mwh else {},
                )
                for slot in self.in_force.timeline(span.start, span.end).slots
                for piece in self.plans.pieces(slot.start, slot.end)
                if slot.round in piece.layer.rounds
            ]

    def _check_deliverable(self, span: Span) -> None:
        if not self.review.wait_for(span):
            raise Refusal(409, "no-dispatch", "the dispatch is still being worked out from the newest data")
        if shortfalls := self._shortfalls_in(span):
            raise Refusal(409, "undeliverable", [f"{each.text} {each.advice}" for each in shortfalls])
        for each in self.store.shortfalls.unreviewed():
            if each.span.start < span.end and each.span.end > span.start:
                fault = f"the service could not work it out from {each.span}, and tries again: {each.cause}"
                raise Refusal(409, "no-dispatch", fault)

    def _shortfalls_in(self, span: Span) -> list[Notice]:
        return [
            n for n in self.review.notices() if n.span and n.span.start < span.end and n.span.end > span.start
        ]

    def _cost_change(self, round_id: str | None) -> float | None:
        if round_id is None:
            return 0.0
        store = self.store
        part = store.rounds.decision(round_id).schedule
        assert part
        answers = [
            store.bodies.read(Confirmation, each.reply) for each in store.answers.to_schedule(round_id, part)
        ]
        return next((answer.cost_change for answer in answers if answer.accepted), None)

    def _doubts(self) -> list[Notice]:
        now = clock.now()
        return [
            Notice(
                code="in-doubt",
                text=f"The region has promised a schedule in round {each.id}, and has heard no decision.",
                advice="Restore the link to the coordinator. Until then, ask its operator what was decided.",
                span=horizon.span,
            )
            for each in self.store.rounds.in_doubt()
            if (horizon := self.store.horizons.find(each.horizon_id))
            and horizon.end > now
            and each.opened_at < now - USUAL_DOUBT
        ]
