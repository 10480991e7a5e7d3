"""A region's side of a round. All that is raised here goes to the coordinator, so none of it is private."""

import contextvars
import threading
from collections.abc import Callable
from datetime import timedelta

import numpy as np
from pydantic import ValidationError

from tieline.services.audit.inputs import read_inputs
from tieline.services.commitment.fleet import is_open
from tieline.services.commitment.region import Choices
from tieline.services.server.day.files import Inputs
from tieline.services.server.service import RegionService
from tieline.services.server.store.horizons import RegionHorizon
from tieline.services.server.store.rounds import Question
from tieline.shared.errors import TielineError
from tieline.shared.http.peers import run_calls
from tieline.shared.identity.seals import LIFETIME_SECONDS, Sealed, Subject
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import (
    COORDINATOR,
    MAX_FAULTS,
    Body,
    Decision,
    Proposal,
    Receipt,
    Refusal,
)
from tieline.shared.messages.schedule import Guidance, Schedule
from tieline.shared.runtime import clock
from tieline.shared.runtime.logs import current_round, log, warn
from tieline.shared.runtime.workers import cause_of
from tieline.shared.timeline.in_force import schedule_on, series_of

HOLD_SECONDS = 2.0  # how long a request waits for its answer before the caller is told to ask again
INQUIRY_SECONDS = 15.0
LIMIT_WINDOW = timedelta(hours=1)  # in which `max_rounds` counts
SAME_SCHEDULE = 1e-9  # in MW and rad: only the rounding of a mean over slots

Work = Callable[[], tuple[Body, Body | None]]  # gives the reply, and any dispatch behind it


class Participant:
    """Each method returns None while its answer is still being worked out. Repeats get the same answer."""

    def __init__(self, service: RegionService) -> None:
        self._service, self._store, self._settings = service, service.store, service.settings
        self._working: dict[Question, threading.Thread] = {}  # guarded by the store's transaction
        service.hooks.on_start.append(
            lambda: service.in_background(self._inquire, self._settings.inquire_seconds)
        )

    def offer(self, request: Sealed) -> Sealed | None:
        with self._service.builder.changed:
            return self._service.builder.changed.wait_for(lambda: self._published(request), HOLD_SECONDS)

    def confirm(self, request: Sealed, proposal: Proposal) -> Sealed | None:
        subject, service = request.seal.subject, self._service
        horizon, interconnection = self._joined(subject)
        _refuse_faults("schedule", interconnection.shape_faults(proposal.schedule, service.region))
        if not self._store.answers.has_offered(subject.round, proposal.offer):
            raise Refusal(409, "unknown-offer", "the proposal names no offer that was made in this round")
        own = self._store.controls.caps(horizon.start, horizon.end)
        if any(cap.id not in proposal.caps for cap in own):
            raise Refusal(409, "capped", "its operator has set a cap of which this round does not know")
        # Any other base would let the coordinator choose the dispatch that the price bands lie around.
        if proposal.base and not self._store.answers.promise(subject.round, proposal.base):
            raise Refusal(409, "not-promised", "a proposal's base must be a schedule accepted in this round")

        def work() -> tuple[Body, Body | None]:
            inputs, part = service.inputs(horizon), proposal.schedule
            # Whether it can still deliver what is in force is the coordinator's to know.
            offer = (
                None if self._is_in_force(part, interconnection) else self._store.bodies.get(proposal.offer)
            )
            limit = self._settings.confirm_seconds
            known = self._choices(subject.round, inputs).get(proposal.offer)
            return service.workers.run(
                "confirm",
                inputs,
                offer,
                part,
                proposal.base,
                known,
                timeout_seconds=limit,
                affinity=inputs.key,
            )

        return self._worked_out(request, self._settings.max_proposals, work, proposal.schedule)

    def refine(self, request: Sealed, guidance: Guidance) -> Sealed | None:
        subject, service = request.seal.subject, self._service
        horizon, interconnection = self._joined(subject)
        _refuse_faults("guidance", _guidance_faults(guidance, interconnection, service.region))
        # Refining around any other schedule would tell the coordinator whether that one can be delivered.
        reference = interconnection.reference and interconnection.part(
            interconnection.reference, service.region
        )
        # An aim is no such question: the region answers any, and builds around a schedule of its own.
        if (
            not guidance.commit
            and guidance.schedule != reference
            and not self._store.answers.promise(subject.round, guidance.schedule)
        ):
            raise Refusal(
                409, "not-promised", "guidance must hold the reference, or a schedule accepted in this round"
            )

        def work() -> tuple[Body, None]:
            inputs = service.inputs(horizon)
            made = list(self._choices(subject.round, inputs).values())
            if guidance.commit and len(made) > 1:
                raise TielineError("it commits its units once a round, right after its first offer")
            return service.builder.build(inputs, guidance, horizon, known=made[-1] if made else None), None

        return self._worked_out(request, self._settings.max_refinements + guidance.commit, work)

    def decide(self, request: Sealed, decision: Decision) -> Sealed:
        with self._store.transaction():
            is_new = self._store_decision(request.seal.subject, decision)
            receipt = self._service.answer(request, Body.of(Receipt(outcome=decision.outcome)))
        if is_new:
            self._service.committed(request.seal.subject.round)
        return receipt

    def _choices(self, round_id: str, inputs: Inputs) -> dict[str, Choices]:
        """By each offer that it has sent in a round, in order: the commitments behind it."""
        if not is_open(inputs.data):
            return {}
        with self._store.transaction():
            bodies = self._store.offer_inputs.of_round(round_id)
        found = {offer: read_inputs(body.content(), "its database").choices for offer, body in bodies.items()}
        return {offer: choices for offer, choices in found.items() if choices}

    def _published(self, request: Sealed) -> Sealed | None:
        store, subject = self._store, request.seal.subject
        with store.transaction():
            if not store.rounds.known(subject):
                horizon = self._joinable(subject)
                if not self._service.builder.is_up_to_date(horizon, subject.round):
                    return None
                if horizon.state == "waiting":
                    raise Refusal(409, "no-offer", "it has no forecast for this horizon")
                if horizon.is_to_retry:
                    raise Refusal(409, "failed", "its service failed to build an offer, and tries again")
                if horizon.state == "failed":
                    raise Refusal(409, "no-offer", "it has no offer for this horizon")
                whole = store.horizons.whole_of(horizon)
                store.rounds.open(subject, horizon, self._service.day.basis(whole))
                log("offer published", horizon=subject.horizon, revision=horizon.revision)
            return self._service.answer(request, store.bodies.get(self._open_horizon(subject).offer))

    def _joinable(self, subject: Subject) -> RegionHorizon:
        store, now, limit = self._store, clock.now(), self._settings.max_rounds
        horizon = store.horizons.find(subject.horizon)
        if horizon and horizon.interconnection_digest != subject.interconnection:
            raise Refusal(409, "mismatch", "its offer for this horizon is for another interconnection")
        if horizon is None and any(
            each.interconnection_digest == subject.interconnection for each in store.consents.pending()
        ):
            raise Refusal(409, "no-consent", "its operator has not consented to this horizon's terms")
        horizon = store.horizons.get(subject.horizon)
        start, surely_past = horizon.start, now - timedelta(seconds=LIFETIME_SECONDS)
        if (
            horizon.live
            and start < surely_past
            and self._service.in_force.rounds(start, min(surely_past, horizon.end))
        ):
            raise Refusal(409, "begun", "slots of this horizon have begun under an earlier round's schedule")
        if len(joined := store.rounds.times_joined(horizon, now - LIMIT_WINDOW)) >= limit:
            again = local((joined[-limit] + LIMIT_WINDOW).replace(microsecond=0) + timedelta(seconds=1))
            fault = f"it joins at most {limit} rounds an hour for the same slots, and again from {again}"
            raise Refusal(409, "limit", fault)
        return horizon

    def _is_in_force(self, part: Schedule, interconnection: Interconnection) -> bool:
        horizon = interconnection.horizon
        with self._store.transaction():
            held = schedule_on(self._service.in_force.traded(horizon.start, horizon.end), horizon)
        asked, standing = series_of(part), series_of(held) if held else {}
        return bool(held) and all(
            key in standing and np.allclose(values, standing[key], rtol=0, atol=SAME_SCHEDULE)
            for key, values in asked.items()
        )

    def _joined(self, subject: Subject) -> tuple[RegionHorizon, Interconnection]:
        horizon = self._open_horizon(subject)
        return horizon, self._store.interconnection(horizon)

    def _open_horizon(self, subject: Subject) -> RegionHorizon:
        """The horizon of a round that is still open, and whose offer still stands."""
        stored = self._store.rounds.known(subject)
        if stored is None:
            raise Refusal(404, "unknown-round", f"it has made no offer in round {subject.round}")
        if stored.outcome:
            raise Refusal(409, "decided", f"round {subject.round} is over")
        horizon = self._store.horizons.get(subject.horizon)
        if horizon.revision != stored.revision:
            raise Refusal(409, "withdrawn", "it has withdrawn the offer that it made in this round")
        return horizon

    def _worked_out(
        self, request: Sealed, limit: int, work: Work, part: Schedule | None = None
    ) -> Sealed | None:
        store, kind = self._store, request.seal.kind
        key = Question(request.seal.subject.round, kind, request.body.sha256)
        with store.transaction():
            if (answer := store.answers.find(key)) is None:
                if sum(each.kind == kind for each in store.answers.of_round(key.round)) >= limit:
                    raise Refusal(409, "limit", f"it answers at most {limit} messages of {kind} a round")
                store.answers.add(key, part)
            if not (answer and (answer.reply or answer.error)) and key not in self._working:
                run = contextvars.copy_context().run  # for the round's id in the log
                self._working[key] = threading.Thread(target=run, args=(self._work, key, work), daemon=True)
                self._working[key].start()
            thread = self._working.get(key)
        if thread:
            thread.join(HOLD_SECONDS)
        with store.transaction():
            self._open_horizon(request.seal.subject)
            answer = store.answers.find(key)
            if answer and answer.error:
                raise Refusal(409, "failed", "it could not work out an answer; its operator can see why")
            return (
                self._service.answer(request, store.bodies.get(answer.reply))
                if answer and answer.reply
                else None
            )

    def _work(self, key: Question, work: Work) -> None:
        reply = dispatch = error = None
        try:
            reply, dispatch = work()
            log(
                "answer ready",
                kind=key.kind,
                accepted=dispatch is not None if key.kind == "proposal" else None,
            )
        except Exception as failure:
            # Cut off by a stop, it is worked out again when the coordinator repeats its request.
            error = None if self._service.stopping.is_set() else cause_of(failure)
            warn("answer failed", kind=key.kind, error=failure)
        with self._store.transaction():
            del self._working[key]
            self._store.answers.finish(key, reply, dispatch, error)

    def _store_decision(self, subject: Subject, decision: Decision) -> bool:
        """False if it had it already."""
        store = self._store
        stored = store.rounds.known(subject)
        if stored and stored.outcome:
            if store.rounds.decision(stored.id) != decision:
                raise Refusal(409, "decided", f"round {subject.round} has been decided otherwise")
            return False
        if decision.schedule and not self._service.promised_dispatch(subject.round, decision):
            raise Refusal(409, "not-promised", "it has not accepted this schedule in this round")
        if stored is None:
            store.rounds.open(subject, None)
        self._service.commit(subject.round, decision)
        return True

    def _inquire(self) -> None:
        """Asks for decisions that have not come. It never decides alone: others may have committed."""
        peers = self._service.peers([COORDINATOR], self._service.interconnection)
        for stored in self._store.rounds.in_doubt():
            current_round.set(stored.id)
            subject = stored.subject
            try:
                call = run_calls(peers.call(COORDINATOR, "decision-request", subject, None, INQUIRY_SECONDS))
                with self._store.transaction():
                    is_new = self._store_decision(subject, Decision.model_validate_json(call.content))
                    self._store.calls.record(call.request, call.reply, call.at_seconds)
                if is_new:
                    self._service.committed(stored.id)
            except (TielineError, ValidationError) as error:
                log("round still in doubt", cause=getattr(error, "code", type(error).__name__))


def _guidance_faults(guidance: Guidance, interconnection: Interconnection, region: str) -> list[str]:
    prices, slots = guidance.prices, interconnection.horizon.slots
    faults = interconnection.shape_faults(guidance.schedule, region)
    if guidance.exchange < 1:
        faults.append("exchange must be at least 1")
    if prices.export_per_mwh.keys() != {tie.id for tie in interconnection.ties_of(region)}:
        faults.append("prices must name each of the region's ties, and no other")
    if any(
        len(stored) != slots
        for stored in (*prices.export_per_mwh.values(), *prices.angle_per_rad_hour.values())
    ):
        faults.append(f"each price needs {slots} values")
    return faults


def _refuse_faults(what: str, faults: list[str]) -> None:
    if faults:
        raise Refusal(422, "invalid", [f"{what}: {fault}" for fault in faults[:MAX_FAULTS]])
