"""Which parties and ties hold from when: a region joins or leaves from a given slot."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import reduce

from fastapi import APIRouter

from tieline.coordinator.server.agreements.outages import with_outage
from tieline.coordinator.server.agreements.terms import Agreement
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.views import HorizonStatus, TieOutage
from tieline.shared.errors import InputError
from tieline.shared.http.app import router_for
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Contracts, Horizon, Interconnection
from tieline.shared.messages.protocol import Refusal, region_party
from tieline.shared.runtime import clock
from tieline.shared.storage.horizons import StoredHorizon
from tieline.shared.ties.contracts import implied_contracts
from tieline.shared.ties.horizons import cut
from tieline.shared.timeline.layers import cut_horizon, slots_between


class Membership:
    def __init__(self, service: CoordinatorService) -> None:
        self._service, self._store = service, service.store
        service.agreed_for = self._agreed_for
        service.hooks.routers.append(self._router())

    def _router(self) -> APIRouter:
        router = router_for("operator")

        @router.get("/v1/agreements")
        def list_agreements() -> list[Agreement]:
            """The parties and ties, and each change of them, in order."""
            return self.agreements()

        @router.post("/v1/agreements", status_code=201)
        def add_agreement(agreement: Agreement) -> list[HorizonStatus]:
            """Changes the parties or ties from a slot on, and announces its horizons anew."""
            return self.change(agreement)

        return router

    def agreements(self) -> list[Agreement]:
        own = self._service.interconnection
        return [Agreement(start=None, interconnection=own), *self._store.agreements.since(own)]

    def change(self, agreement: Agreement) -> list[HorizonStatus]:
        """It replaces any change from that time or later, so the old terms undo one."""
        service, store, start, terms = self._service, self._store, agreement.start, agreement.interconnection
        if start is None:
            raise InputError("give the start of the first slot for which it holds")
        with store.transaction():
            end = max(start, store.horizons.last_end() or start)
            wholes = store.horizons.holding(start, end)
            self._check(start, terms, wholes)
            store.agreements.put(start, terms, service.interconnection)
            renewed = [each for whole in wholes for each in self._renewed(whole, start, terms)]
            added = [service.add_horizon(agreed) for agreed in renewed]
        service.look_for_trouble()
        return added

    def _check(self, start: datetime, terms: Interconnection, wholes: list[StoredHorizon]) -> None:
        service = self._service
        if start < clock.now() + timedelta(seconds=service.settings.lead_seconds):
            raise Refusal(409, "begun", f"the slot from {local(start)} has begun or is about to")
        horizons = [whole.horizon for whole in wholes if whole.horizon.start < start]
        if timetable := service.settings.timetable:
            horizons.append(timetable.day(timetable.date_at(start)))
        faults = [] if all(start in h.times() for h in horizons) else [f"no slot starts at {local(start)}"]
        faults += [
            f"no card of region {region} is trusted: run `tieline keys trust`, and restart the coordinator"
            for region in terms.region_ids
            if not (service.keyring.insecure or service.keyring.url_of(region_party(region)))
        ]
        if faults:
            raise InputError(faults)
        if any(self._store.rounds.is_running(whole.id) for whole in wholes):
            raise Refusal(409, "in-use", "a round for those slots is running: try again once it is decided")

    def _renewed(
        self, whole: StoredHorizon, start: datetime, terms: Interconnection
    ) -> Iterator[Interconnection]:
        """The slots before the change get a horizon too, or a later outage would bring the old one back."""
        old = self._store.interconnection(whole)
        first, slots = slots_between(old.horizon, start).start, old.horizon.slots
        after = cut(old, first, slots) if first else old
        if (new := self._unwinding(after, terms) or _with_terms(after, terms)) != after:
            yield from [cut(old, 0, first)] if first else []
            yield new

    def _unwinding(self, old: Interconnection, terms: Interconnection) -> Interconnection | None:
        """Where a round has traded on a tie that goes, the tie and its regions stay, with the tie out.

        The next round then takes that trade back and settles it, and both ends hold the same schedule.
        """
        traded = self._service.in_force.traded(old.horizon.start, old.horizon.end)
        staying = {tie.id for tie in terms.ties}
        going = [tie for tie in old.ties if tie.id not in staying]
        if not any(tie.id in piece.layer.schedule.flow_mw for piece in traded for tie in going):
            return None
        if staying - {tie.id for tie in old.ties}:
            raise InputError(
                f"ties both come and go, in slots that are traded up to {local(traded[-1].end)}:"
                " choose a later slot"
            )
        return reduce(with_outage, (TieOutage(tie=tie.id, start=old.horizon.start) for tie in going), old)

    def _agreed_for(self, day: Horizon) -> list[Interconnection]:
        agreements = self.agreements()
        ends = [each.start for each in agreements[1:]]
        return [
            each.interconnection.for_horizon(cut_horizon(day, slots), None)
            for each, end in zip(agreements, [*ends, None], strict=True)
            if (slots := slots_between(day, each.start, end))
        ]


def _with_terms(old: Interconnection, terms: Interconnection) -> Interconnection:
    """The horizon of `old`, with its outages and contracts as far as they concern what stays."""
    if old.digest() == terms.digest():
        return old
    ties = {tie.id for tie in terms.ties}
    states = {tie: state for tie, state in old.tie_states.items() if tie in ties}
    new = terms.replaced(horizon=old.horizon, reference=None, contracts=None, tie_states=states)
    contracts = implied_contracts(old, old.reference) if old.reference else old.contracts
    if contracts in (None, Contracts()):
        return new
    with suppress(InputError):
        return new.replaced(contracts=contracts)
    raise InputError(
        f"the contracts or the reference of the horizon from {local(old.horizon.start)} cannot be kept with"
        " those parties and ties: choose a later slot, or first add that horizon with others"
    )
