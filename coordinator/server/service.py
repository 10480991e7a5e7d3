"""The coordinator's service as its operator, its timetable and the regions use it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from tieline.coordinator.server.ledger.keeper import LedgerKeeper
from tieline.coordinator.server.notices import contract_notices, region_notices, round_notices
from tieline.coordinator.server.round.planning import Planner
from tieline.coordinator.server.round.runner import SYNC_SECONDS, Runner
from tieline.coordinator.server.round.second import request_second
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.store.rounds import CoordinatorRound
from tieline.coordinator.server.sync.delivery import DecisionDelivery
from tieline.coordinator.server.timetable.retries import Retries
from tieline.coordinator.server.views import HorizonStatus, RegionContact, RoundRequest, RoundStatus
from tieline.shared.controls import status
from tieline.shared.controls.standing import StandingLimits
from tieline.shared.errors import TielineError
from tieline.shared.files import INTERCONNECTION_FILE, read_interconnection
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.seals import Sealed, expect
from tieline.shared.messages.controls import MANUAL, is_manual
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.ledger import CloseRequest, Closing
from tieline.shared.messages.protocol import COORDINATOR, Body, Refusal, region_of, region_party
from tieline.shared.messages.sync import Appeal, AppealAnswer
from tieline.shared.messages.timeline import Span, Timetable
from tieline.shared.messages.wire import digest
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.solvers.conic import check_solver
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.timeline.in_force import schedule_on
from tieline.shared.timeline.layers import MOMENT, check_schedulable, slots_between, stretches


class CoordinatorService(Service):
    jobs_module = "tieline.coordinator.server.round.jobs"
    settings: CoordinatorSettings
    store: CoordinatorStore

    def __init__(self, folder: Path, settings: CoordinatorSettings, insecure: bool) -> None:
        interconnection = read_interconnection(folder / INTERCONNECTION_FILE)
        keyring = Keyring(folder, COORDINATOR, insecure)
        super().__init__(
            folder, interconnection, settings, keyring, CoordinatorStore(folder), settings.parallel_rounds
        )
        self.ledger = LedgerKeeper(self, self.store, self._regions_in_step, lambda: self.delivery.sync())
        self.delivery: DecisionDelivery = DecisionDelivery(self, self.store, settings, self.ledger.sync)
        self.limits = StandingLimits(self.in_force, self.ledger.bookkeeper.reader.terms_of)
        self.planner = Planner(self.store, settings.lead_seconds, self.limits)
        self._runner = Runner(self, self.store, settings, self.delivery, self.ledger.bookkeeper, self.planner)
        if settings.timetable:
            check_solver(settings.timetable.solver)
            Retries(self, self.store, self.delivery, self.request_round)
        # The horizons that the timetable announces for a day: more than one if the parties change within it.
        self.agreed_for: Callable[[Horizon], list[Interconnection]] = lambda day: [
            interconnection.for_horizon(day, None)
        ]
        self._prepared: set[str] = set()  # parts that were announced ahead of their rounds
        self.hooks.notices += [
            lambda: region_notices(self.store, dict(self.delivery.comparison.last)),
            lambda: round_notices(self.store),
            lambda: contract_notices(self.store),
            lambda: status.notices(self.limits),
        ]
        self.hooks.on_decision.append(partial(request_second, self.store, self.request_round))
        self.hooks.on_removal.append(lambda _: self.delivery.sync())
        self._add_metrics()

    def _add_metrics(self) -> None:
        self.gauge(
            "tieline_open_rounds",
            "Rounds queued or running",
            lambda: len(self.store.rounds.undecided()),
        )
        self.gauge(
            "tieline_undelivered_decisions",
            "Decisions that their region has not stored yet",
            lambda: len(self.store.decisions.undelivered()),
        )
        for name, meaning, code in (
            ("tieline_timeline_differences", "Rounds on which the parties differ", "timeline-differs"),
            ("tieline_undeliverable_spans", "Stretches that some region cannot deliver", "undeliverable"),
        ):
            self.gauge(name, meaning, partial(self._count_notices, code))

    def _count_notices(self, code: str) -> int:
        return sum(n.code == code for n in region_notices(self.store, dict(self.delivery.comparison.last)))

    def start(self) -> None:
        store, own = self.store, self.interconnection
        self.take_zone()
        with store.transaction():
            if store.folder_has_changed(Body.of(own).sha256):
                store.horizons.add_lesser(own, None)
        self._runner.end_interrupted()
        for agreed in (own, *store.open_interconnections()):
            self._serve(agreed)
        self._runner.start()
        super().start()

    def _serve(self, agreed: Interconnection) -> None:
        self.delivery.serve(agreed)
        self._runner.count_absences_of(agreed.region_ids)

    def add_horizon(self, interconnection: Interconnection) -> HorizonStatus:
        check_schedulable(horizon := interconnection.horizon)
        if interconnection.shadow and (
            traded := self.in_force.traded(max(horizon.start, clock.now()), horizon.end)
        ):
            span = Span(start=traded[0].start, end=traded[-1].end)
            raise Refusal(
                409, "in-force", f"a schedule is in force from {span}: start shadow mode after that"
            )
        horizon_id = self.ledger.bookkeeper.add_horizon(interconnection)
        self._serve(interconnection)
        self.delivery.sync()
        return self.horizon(horizon_id)

    def delete_horizon(self, stored: StoredHorizon) -> None:
        self.ledger.bookkeeper.remove_horizon(stored)

    def close_period(self, request: CloseRequest) -> Closing:
        self.delivery.sync(None, SYNC_SECONDS)  # for readings and countersignatures that are on their way
        closing = self.ledger.closer.close(request)
        self.delivery.sync(None, SYNC_SECONDS * closing.closed)
        self.look_for_trouble()
        return closing

    def _regions_in_step(self) -> list[str] | None:
        """All regions, once each has given back the rounds that it holds and that were missing here."""
        regions = self.delivery.regions
        return regions if all(region in self.delivery.comparison.last for region in regions) else None

    def horizon(self, horizon_id: str) -> HorizonStatus:
        stored = self.store.horizons.get(horizon_id)
        return HorizonStatus(
            id=horizon_id,
            interconnection_digest=stored.interconnection_digest,
            horizon=stored.horizon,
            has_reference=stored.has_reference,
            round_in_force=self.store.schedules.last_round_in(stored.horizon),
            part_of=stored.part_of,
        )

    def rounds(self, horizon_id: str | None, limit: int) -> list[RoundStatus]:
        with self.store.transaction():
            return [self._status(each) for each in self.store.rounds.newest(horizon_id, limit)]

    def round(self, round_id: str) -> RoundStatus:
        with self.store.transaction():
            stored = self.store.rounds.get(round_id)
            return self._status(stored, self.is_in_force(round_id) if stored.result else None)

    def _status(self, stored: CoordinatorRound, in_force: bool | None = None) -> RoundStatus:
        store = self.store
        faults = {
            each.region: each.fault for each in store.decisions.of_round(stored.id) if not each.delivered
        }
        delivery = "committing" if None in faults.values() else "resending" if faults else "done"
        return RoundStatus.model_validate(
            {name: value for name, value in stored if name in RoundStatus.model_fields}
            | {
                "horizon": stored.horizon_id,
                "state": delivery if stored.outcome else stored.stage,
                "undelivered": {region: fault or "not tried yet" for region, fault in faults.items()},
                "round_in_force": store.schedules.last_round_in(
                    store.horizons.get(stored.horizon_id).horizon
                ),
                "part_of": None if stored.whole == stored.horizon_id else stored.whole,
                "in_force": in_force,
            }
        )

    def check_settled(self, horizon_id: str, force: bool) -> None:
        rounds, has_ended = self.store.rounds, self.store.horizons.get(horizon_id).has_ended
        if rounds.is_running(horizon_id) or not (force or has_ended or rounds.is_heard(horizon_id)):
            fault = "a round of this horizon is running, or a region has yet to hear of one"
            raise Refusal(409, "in-use", fault)

    def timetable(self) -> Timetable:
        settings, now = self.settings.timetable, clock.now()
        zone, gates = (settings.time_zone, settings.next_gates(now)) if settings else (None, [])
        return Timetable(now=now, time_zone=zone, gates=gates, own_zone=self.settings.time_zone)

    def is_in_force(self, round_id: str) -> bool:
        """Whether the schedule in the round's result is the one in force, in all of its slots."""
        with self.store.transaction():
            horizon = self.store.interconnection(self.store.rounds.get(round_id)).horizon
            held = schedule_on(self.in_force.pieces(horizon.start, horizon.end), horizon)
            own = self.store.rounds.result(round_id).schedule
        return bool(own and held and own.flow_mw == held.flow_mw)

    def request_round(self, request: RoundRequest, cause: str = "operator") -> RoundStatus:
        """Refuses at once a round that cannot run as things stand."""
        store = self.store
        if is_manual(request.id):
            raise Refusal(422, "invalid", f"only the names of manual schedules start with {MANUAL!r}")
        if not (request.id and store.rounds.is_repeat(request)):
            check_solver(request.solver)
            whole = self._horizon_for(request)
            plan = self.planner.plan(whole, request.start, request.end)
            self._check_protocols(plan.interconnection.region_ids)
            round_id = store.rounds.queue(
                request, store.interconnection(whole), cause, self.settings.max_queued_rounds
            )
            request = request.model_copy(update={"id": round_id})
        self._runner.wake()
        with store.transaction():
            return self._status(store.rounds.get(str(request.id)))

    def _check_protocols(self, regions: list[str]) -> None:
        if self.protocols.refusal(map(region_party, regions)):
            self.delivery.sync(regions, SYNC_SECONDS)  # one may have upgraded, or stopped
        if refusal := self.protocols.refusal(map(region_party, regions)):
            raise refusal

    def request_rounds(self, request: RoundRequest, cause: str) -> list[str]:
        """For the request's range of time: one round for each horizon that is the newest in some of it."""
        if not (requests := self._by_horizon(request)):
            raise Refusal(409, "begun", "no horizon has a slot in that range that is still to begin")
        return [
            each.id if self.store.has_round(str(each.id)) and each.id else self.request_round(each, cause).id
            for each in requests
        ]

    def prepare(self, requests: list[RoundRequest]) -> None:
        """Announces the horizons of rounds that are about to start, so that their offers are ready."""
        store, prepared = self.store, set()
        with store.transaction():
            for request in (each for asked in requests for each in self._by_horizon(asked)):
                with suppress(TielineError):
                    plan = self.planner.plan(self._horizon_for(request), request.start, request.end)
                    if plan.part_of:
                        prepared.add(store.horizons.add_lesser(plan.interconnection, plan.part_of))
            if not store.rounds.undecided():
                store.horizons.drop_unused_parts(prepared)
        if prepared - self._prepared:
            self.delivery.sync()
        self._prepared = prepared

    def hear(self, request: Sealed, appeal: Appeal) -> Sealed:
        region, rounds = region_of(request.seal.iss), []
        self.delivery.sync([region])
        if appeal.span:
            if not self.settings.rounds_on_request:
                raise Refusal(409, "not-on-request", "it runs no rounds on request: ask its operator")
            wanted = RoundRequest(id=f"asked-{digest([region, appeal.id])[:12]}", **dict(appeal.span))
            requests = self._by_horizon(wanted)
            if any(
                region not in self.store.interconnection(self._horizon_for(r)).region_ids for r in requests
            ):
                raise Refusal(403, "forbidden", "this region has no part in those slots")
            waiting = [
                each.id
                for each in self.store.rounds.undecided()
                if each.stage == "queued"
                and each.cause == request.seal.iss
                and any(map(each.is_for, requests))
            ]
            rounds = waiting or self.request_rounds(wanted, request.seal.iss)
        return self.answer(request, Body.of(AppealAnswer(rounds=rounds)))

    def decision_for(self, request: Sealed) -> Sealed:
        """A region's own part of a decision."""
        round_id = request.seal.subject.round
        expect(request.seal, **dict(self.store.rounds.get(round_id).subject))
        with self.store.transaction():
            if not self.store.rounds.get(round_id).outcome:
                raise Refusal(409, "undecided", f"round {round_id} is still running")
            if not (stored := self.store.decisions.find(round_id, region_of(request.seal.iss))):
                raise Refusal(403, "forbidden", f"this region had no part in round {round_id}")
            return self.answer(request, self.store.bodies.get(stored.body))

    async def contacts(self) -> list[RegionContact]:
        parties = [region_party(region) for region in self.interconnection.region_ids]
        parties += sorted({card.party for card in self.keyring.peers} - set(parties))
        peers = self.peers(parties, self.interconnection)
        faults = await asyncio.gather(*(peers.probe(party) for party in parties))
        return [
            self._contact(party, peers.urls[party], fault)
            for party, fault in zip(parties, faults, strict=True)
        ]

    def _contact(self, party: str, url: str | None, fault: str | None) -> RegionContact:
        last = self.delivery.comparison.last.get(region_of(party))
        differences = [entry.round for entry in last.differences if entry.end > clock.now()] if last else []
        return RegionContact(
            region=region_of(party),
            url=url,
            fingerprints=[card.fingerprint for card in self.keyring.peers if card.party == party],
            fault=f"it does not hold the same schedule of round {differences[0]}" if differences else fault,
            protocol=self.protocols.of(party),
            compared_at=last.at if last else None,
            offers=last.report.states if last else {},
            undeliverable=last.report.undeliverable if last else [],
            differences=differences,
        )

    def _horizon_for(self, request: RoundRequest) -> StoredHorizon:
        store = self.store
        if request.horizon:
            return store.horizons.get(request.horizon)
        if request.start and (wholes := store.horizons.between(request.start, request.start + MOMENT)):
            return wholes[0]
        if not (newest := store.horizons.last_added()):
            raise Refusal(404, "unknown-horizon", "there is no horizon: add one first")
        return newest

    def _by_horizon(self, request: RoundRequest) -> list[RoundRequest]:
        assert request.start and request.end
        wholes = self.store.horizons.between(request.start, request.end)
        found: list[RoundRequest] = []
        for start, end, whole in stretches(wholes, request.start, request.end):
            if slots_between(whole.horizon, max(start, self.planner.soonest()) if whole.live else start, end):
                name = f"{request.id}-part{len(found) + 1}" if request.id and found else request.id
                found.append(
                    request.model_copy(update={"id": name, "horizon": whole.id, "start": start, "end": end})
                )
        return found
