"""The region's dealings with the coordinator between rounds: it compares timelines, catches up, and asks."""

import secrets
import threading
import time

from pydantic import ValidationError

from tieline.services.server.service import RegionService
from tieline.services.server.store.rounds import Question
from tieline.services.server.views import RoundRequest
from tieline.shared.errors import TielineError
from tieline.shared.http.peers import run_calls
from tieline.shared.identity.seals import BETWEEN_ROUNDS, Sealed, Subject
from tieline.shared.local_time import name_of
from tieline.shared.messages.protocol import COORDINATOR, Body, Refusal, Unreachable, printable
from tieline.shared.messages.sync import (
    Appeal,
    AppealAnswer,
    Bulletin,
    Entry,
    OfferState,
    Report,
    RoundRecord,
)
from tieline.shared.messages.timeline import Notice, Span
from tieline.shared.messages.wire import digest
from tieline.shared.runtime import clock
from tieline.shared.runtime.logs import log, warn
from tieline.shared.timeline.records import checked_evidence, keep_calls, round_record
from tieline.shared.versions import OtherProtocol

APPEAL_SECONDS = 15.0
RETRY_SECONDS = 10.0
SILENCE_SECONDS = 600.0  # after which it says that its timeline may be out of date


class TimelineSync:
    def __init__(self, service: RegionService) -> None:
        self._service, self._store = service, service.store
        self._compared_at: float | None = None
        self._started_at = time.monotonic()
        self._told: set[str] | None = None  # the appeals that were heard. None: not even that it has started
        self._announced: set[str] | None = None  # the horizons in the last bulletin
        self._wake = threading.Event()
        hooks = service.hooks
        hooks.on_start.append(
            lambda: service.in_background(self._appeal_as_needed, RETRY_SECONDS, self._wake)
        )
        hooks.on_change.append(lambda _: self._wake.set())
        hooks.on_removal.append(self._report_removal)
        hooks.notices += [self._notices, self._unannounced]
        hooks.readiness.append(
            lambda: ["its timeline differs from the coordinator's"] if self._differences() else []
        )
        service.gauge(
            "tieline_timeline_differences",
            "Rounds on which the parties differ",
            lambda: len(self._differences()),
        )

    def report(self, request: Sealed, bulletin: Bulletin) -> Sealed:
        service, store = self._service, self._store
        unread = service.announcements.take(bulletin.horizons)
        for record in bulletin.records:
            try:
                self._catch_up(record)
            except TielineError as error:
                warn("record refused", round=record.round, error=error)
        service.bulletin = bulletin.model_copy(update={"horizons": [], "records": []})
        service.take_zone()
        self._compared_at, self._announced = time.monotonic(), {each.horizon for each in bulletin.horizons}
        service.review.wake.set()
        service.builder.wake.set()
        self._wake.set()
        service.look_for_trouble()
        with store.transaction():
            report = Report(
                entries=store.schedules.entries(service.region, bulletin.window),
                removed=store.rounds.removed_within(bulletin.window),
                in_doubt=[each.id for each in store.rounds.in_doubt()],
                unread=unread,
                states={e.horizon: state for e in bulletin.horizons if (state := self._state_of(e.horizon))},
                undeliverable=[each.span for each in store.shortfalls.all() if each.traded],
                records=list(filter(None, map(self._record, bulletin.wanted))),
            )
        return service.answer(request, Body.of(report))

    def tell_of_news(self) -> None:
        """So that the coordinator comes at once. Raises TielineError."""
        self._appeal(Appeal(id=digest(None)))

    def ask_for_round(self, request: RoundRequest) -> AppealAnswer:
        service = self._service
        span = service.span(request.start, request.end)
        if not (request.start or request.end) and (short := self._store.shortfalls.all()):
            span = Span(start=short[0].span.start, end=max(each.span.end for each in short))
        try:
            return self._appeal(Appeal(id=secrets.token_hex(32), span=span))
        except OtherProtocol as error:
            raise Refusal(409, "unsupported", str(error)) from None
        except TielineError as error:
            raise Refusal(409, "no-round", f"the coordinator: {printable(str(error))}") from None

    def _state_of(self, horizon_id: str) -> OfferState | None:
        if self._store.consents.find_pending(horizon_id):
            return "needs-consent"
        return stored.state if (stored := self._store.horizons.find(horizon_id)) else None

    def _record(self, round_id: str) -> RoundRecord | None:
        if not ((stored := self._store.rounds.find(round_id)) and stored.interconnection):
            return None
        decision = self._store.rounds.decision(round_id) if stored.outcome else None
        return round_record(self._store, round_id, self._service.region, decision)

    def _catch_up(self, record: RoundRecord) -> None:
        """Takes up a round that it has lost, on the strength of its own signature under the schedule."""
        service, store, agreed = self._service, self._store, record.interconnection
        evidence = checked_evidence(record, service.region, service.keyring.past_lookup)
        subject, decision = Subject.of(record.round, agreed), record.decision
        if not (decision and decision.schedule) or any(each != decision for each in evidence.decisions):
            raise TielineError(f"the record of round {record.round} holds no decision, or two")
        with store.transaction():
            stored = store.rounds.known(subject)
            if stored and stored.outcome:
                raise TielineError(f"round {record.round} has been decided here already")
            if not store.horizons.find(subject.horizon):
                part_of = record.part_of if store.horizons.find(record.part_of) else None
                store.horizons.put(agreed, 0, part_of=part_of)
                if part_of:
                    store.horizons.mark_ready(subject.horizon)
            if stored is None:
                store.rounds.open(subject, None)
            store.rounds.set_interconnection(record.round, agreed)
            keep_calls(store, record)
            for proposal, confirmation in evidence.accepted:
                question = Question(record.round, "proposal", Body.of(proposal).sha256)
                store.answers.add(question, proposal.schedule, Body.of(confirmation))
            service.commit(record.round, decision)
        warn("caught up with a round that was missing", round=record.round)
        service.committed(record.round)

    def _report_removal(self, _: str) -> None:
        self._told = {*(self._told or ()), "removal"}  # no shortfall has this id, so there is news
        self._wake.set()

    def _appeal_as_needed(self) -> None:
        service = self._service
        chosen, has_timetable = (
            service.settings.ask_for_rounds,
            service.bulletin and service.bulletin.time_zone,
        )
        appeals = {}
        for each in self._store.shortfalls.all():
            if each.traded or each.needs_help:
                asks = bool(has_timetable or each.needs_help) if chosen is None else chosen
                appeal_id = digest([each.basis, asks])  # new data may ask again, and nothing else does
                appeals[appeal_id] = Appeal(id=appeal_id, span=each.span if asks else None)
        new = [appeal for key, appeal in appeals.items() if key not in (self._told or ())]
        if not new and self._told != appeals.keys():
            new = [Appeal(id=digest(None))]
        for appeal in new:
            try:
                self._appeal(appeal)
            except Refusal as refusal:
                log("appeal refused", cause=refusal.code)
            except Unreachable:
                return
        self._told = set(appeals)

    def _appeal(self, appeal: Appeal) -> AppealAnswer:
        peers = self._service.peers([COORDINATOR], self._service.interconnection, attempts=1)
        run_calls(peers.greet(COORDINATOR))
        call = run_calls(peers.call(COORDINATOR, "appeal", BETWEEN_ROUNDS, appeal, APPEAL_SECONDS))
        try:
            answer = AppealAnswer.model_validate_json(call.content)
        except ValidationError:
            raise Unreachable("its answer is malformed") from None
        for round_id in answer.rounds:
            log("round asked for", round=round_id)
        return answer

    def _differences(self) -> list[Entry]:
        """In slots that are still to come."""
        bulletin = self._service.bulletin
        return [entry for entry in bulletin.differences if entry.end > clock.now()] if bulletin else []

    def _unannounced(self) -> list[Notice]:
        """References that this region alone takes to be in force."""
        store, announced = self._store, self._announced
        return [
            Notice(
                code="not-announced",
                text=f"The coordinator lacks the horizon for {name_of(each)}, so its reference binds nobody.",
                advice="Have the coordinator's operator add the same file, or remove the horizon here.",
                span=each.span,
            )
            for each in store.horizons.not_over()
            if each.has_reference
            and announced is not None
            and each.id not in announced
            and not store.schedules.last_round_in(each.horizon)
        ]

    def _notices(self) -> list[Notice]:
        notices = [
            Notice(
                code="timeline-differs",
                text=f"The region and the coordinator do not hold the same schedule of round {entry.round}.",
                advice="Agree the flows by telephone, and have the coordinator's operator run a round.",
                span=Span(start=entry.start, end=entry.end),
            )
            for entry in self._differences()
        ]
        if time.monotonic() - (self._compared_at or self._started_at) > SILENCE_SECONDS:
            text = "The timeline has not been compared with the coordinator's lately, and may be out of date."
            advice = "Check the link to the coordinator, and that its service runs."
            notices.append(Notice(code="not-compared", text=text, advice=advice))
        return notices
