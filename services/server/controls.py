"""A region's operator caps or suspends its trade, and proposes or signs manual schedules."""

import secrets
from collections.abc import Callable, Sequence
from functools import lru_cache

from fastapi import APIRouter

from tieline.services.server.ledger.keeper import WAIT_SECONDS, LedgerKeeper
from tieline.services.server.service import RegionService
from tieline.shared.controls import status
from tieline.shared.controls.orders import MAX_OPEN, drafted
from tieline.shared.controls.standing import StandingLimits
from tieline.shared.controls.views import Controls, OrderRequest
from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean
from tieline.shared.http.app import router_for
from tieline.shared.http.controls import OrderPath, controls_router
from tieline.shared.ledger.documents import Documents
from tieline.shared.ledger.entries import ALWAYS
from tieline.shared.ledger.terms import Terms
from tieline.shared.messages.controls import Cap, CapTerms, During, Endorsement, Nonce, Order
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Refusal
from tieline.shared.runtime import clock
from tieline.shared.storage.horizons import StoredHorizon


class OwnControls:
    """Each change is stored before the coordinator is called, and holds though that cannot be reached."""

    def __init__(self, service: RegionService, keeper: LedgerKeeper) -> None:
        self._service, self._store, self._keeper = service, service.store, keeper
        self._documents = Documents(service.store.ledger, service.keyring)
        self._terms = lru_cache(maxsize=8)(self._read_terms)
        self.limits = StandingLimits(service.in_force, self._terms_of)
        self._under_way: list[str] = []  # one entry for each request that is still calling the coordinator
        service.hooks.notices.append(lambda: status.notices(self.limits, is_sending=bool(self._under_way)))
        service.hooks.routers += [controls_router(service, self.limits, self), self._router()]

    def cap(self, terms: CapTerms, suspends: bool = False) -> str:
        store, region = self._store, self._service.region
        if terms.end and terms.end <= clock.now():
            raise InputError("its end has passed")
        with store.transaction():
            known = [self._service.interconnection, *map(store.interconnection, store.horizons.not_over())]
            ties = dict.fromkeys(tie.id for agreed in known for tie in agreed.ties_of(region))
            if terms.tie and terms.tie not in ties:
                raise InputError(f"region {region} has no tie {terms.tie!r}{did_you_mean(terms.tie, ties)}")
            if len(self._standing()) >= MAX_OPEN:
                raise Refusal(409, "limit", f"{MAX_OPEN} caps stand already: lift some")
            cap = Cap(**dict(terms), id=secrets.token_hex(4), region=region, suspends=suspends)
            self._documents.issue(cap)
        self._send()
        return cap.id

    def lift(self, is_meant: Callable[[Cap], bool], none: str) -> str:
        with self._store.transaction():
            if not (caps := list(filter(is_meant, self._standing()))):
                raise Refusal(404, "unknown-cap", none)
            for cap in caps:
                self._documents.issue(cap.model_copy(update={"lifted": True}))
        self._send()
        return caps[-1].id

    def propose(self, request: OrderRequest) -> str:
        """That is its own signature."""
        with self._store.transaction():
            order = drafted(self._store, request, self._service.region)
            self._endorse(order, True)
        self._send(lambda: self._is_heard(order, True))
        return order.id

    def answer(self, order_id: str, agrees: bool) -> None:
        with self._store.transaction():
            order = status.open_order(self.limits, order_id).order
            if self._store.controls.answers(order_id).get(self._service.region) is False:
                raise Refusal(409, "decided", f"this region has declined {order_id}")
            self._endorse(order, agrees)
        self._send(lambda: self._is_heard(order, agrees))

    def decline(self, order_id: str) -> None:
        self.answer(order_id, False)

    def _router(self) -> APIRouter:
        router = router_for("operator")

        def changed(id: str) -> Controls:
            return status.controls(self.limits, id)

        @router.post("/v1/caps", status_code=201)
        def add_cap(terms: CapTerms) -> Controls:
            """Caps the region's trade. Where more is in force, a round takes that back."""
            return changed(self.cap(terms))

        @router.delete("/v1/caps/{cap_id}")
        def lift_cap(cap_id: Nonce) -> Controls:
            """The next round may trade there again."""
            return changed(self.lift(lambda cap: cap.id == cap_id, f"no cap {cap_id} stands"))

        @router.post("/v1/suspension", status_code=201)
        def suspend(period: During) -> Controls:
            """Holds the region's net export and its DC ties at its contracts."""
            return changed(self.cap(CapTerms(**dict(period), export_mw=0, import_mw=0), suspends=True))

        @router.delete("/v1/suspension")
        def resume() -> Controls:
            """Lifts every suspension, and no other cap."""
            return changed(self.lift(lambda cap: cap.suspends, "the region is not suspended"))

        @router.put("/v1/manual/{order_id}/signature")
        def sign_order(order_id: OrderPath) -> Controls:
            """Countersigns a manual schedule or a curtailment, with its price."""
            self.answer(order_id, True)
            return changed(order_id)

        return router

    def _standing(self) -> Sequence[Cap]:
        return self._store.controls.caps(clock.now(), ALWAYS[1])

    def _endorse(self, order: Order, agrees: bool) -> None:
        self._documents.issue(Endorsement(region=self._service.region, order=order, agrees=agrees))

    def _is_heard(self, order: Order, agrees: bool) -> bool:
        return any(
            each.order == order
            and (each.state != "proposed" or (agrees and self._service.region in each.signed))
            for each in self._store.controls.rulings(order.start, order.end)
        )

    def _send(self, is_done: Callable[[], bool] = lambda: True) -> None:
        self._under_way.append("")
        try:
            self._keeper.send(WAIT_SECONDS, is_done)
        finally:
            self._under_way.pop()
        self._service.look_for_trouble()

    def _terms_of(self, stored: StoredHorizon) -> Terms:
        return self._terms(stored.interconnection, stored.number or 0)

    def _read_terms(self, sha256: str, number: int) -> Terms:
        return Terms(self._store.bodies.read(Interconnection, sha256), number)
