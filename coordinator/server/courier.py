"""Phase two of a round: carries each stored decision to its region, for as long as that takes."""

import asyncio
import threading
from dataclasses import replace
from functools import partial

from tieline.coordinator.server.store import CoordinatorStore
from tieline.shared.errors import TielineError
from tieline.shared.service.base import Service
from tieline.shared.service.logs import current_round, log
from tieline.shared.service.protocol import Decision, Unreachable, printable, region_party

DELIVERY_SECONDS = 15  # a region only has to store the decision


class Courier:
    """One loop a region, so that an absent region delays no other."""

    def __init__(self, service: Service, store: CoordinatorStore, resend_seconds: float) -> None:
        self._service, self._store, self._resend_seconds = service, store, resend_seconds
        self._wakes: dict[str, threading.Event] = {}
        self._lock = threading.Lock()

    def deliver_all(self) -> None:
        with self._lock:
            for region in self._store.regions_awaiting_decisions():
                if region in self._wakes:
                    self._wakes[region].set()
                else:
                    step = partial(self._deliver_to, region)
                    self._wakes[region] = self._service.in_background(step, self._resend_seconds)

    def _deliver_to(self, region: str) -> None:
        unreachable = None
        for round_id in self._store.undelivered(region):
            current_round.set(round_id)
            try:
                if unreachable:
                    self._store.note_delivery(round_id, region, unreachable)
                else:
                    self._deliver(round_id, region)
            except TielineError as error:
                self._store.note_delivery(round_id, region, printable(str(error)))
                log("decision not delivered", region=region, reason=printable(str(error)))
                unreachable = str(error) if isinstance(error, Unreachable) else None

    def _deliver(self, round_id: str, region: str) -> None:
        store, party = self._store, region_party(region)
        body = store.decision(round_id, region)
        if body is None:
            return
        peers = replace(
            self._service.peers([party], store.interconnection(store.round_row(round_id))), attempts=1
        )
        decision = Decision.model_validate_json(body.content())
        call = asyncio.run(peers.call(party, "decision", store.subject(round_id), decision, DELIVERY_SECONDS))
        with store.transaction():
            store.record(call.request, call.reply, call.at_seconds)
            store.note_delivery(round_id, region, None)
        log("decision delivered", region=region)
