"""Starts a round where a region's cap is below what is in force, from the next slot that can be changed."""

from itertools import groupby

from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.views import RoundRequest
from tieline.shared.controls.standing import Breach
from tieline.shared.errors import TielineError
from tieline.shared.messages.protocol import printable
from tieline.shared.messages.wire import digest
from tieline.shared.runtime.logs import log

LOOK_SECONDS = 10  # and after each exchange of documents with a region
MAX_TRIES = 3  # for one horizon under the same caps. Any later round keeps to them too


class CapWatch:
    def __init__(self, service: CoordinatorService) -> None:
        self._service, self._store = service, service.store
        service.hooks.on_start.append(
            lambda: service.ledger.sync.listeners.append(service.in_background(self._look, LOOK_SECONDS))
        )

    def _look(self) -> None:
        service = self._service
        with self._store.transaction():
            breaches = service.limits.breaches(service.planner.soonest())
            requests = [self._request(list(own)) for _, own in groupby(breaches, lambda each: each.open)]
        for request in filter(None, requests):
            try:
                service.request_round(request, "cap")
            except TielineError as error:
                log("no round for a cap", reason=printable(str(error)))

    def _request(self, breaches: list[Breach]) -> RoundRequest | None:
        """A round is named after the caps, so that a restart starts none twice."""
        store, whole, span = self._store, breaches[0].whole, breaches[0].open
        if store.rounds.is_running(whole.id):
            return None
        caps = sorted([cap.region, cap.id] for cap in store.controls.caps(whole.start, whole.end))
        # Loop flows may keep a tie in a mesh above its cap for good.
        tries = 1 if all(each.limit.is_on_mesh for each in breaches) else MAX_TRIES
        for name in (f"cap-{digest([whole.id, caps])[:10]}-{number + 1}" for number in range(MAX_TRIES)):
            if not store.has_round(name):
                return RoundRequest(id=name, horizon=whole.id, **dict(span)) if tries > 0 else None
            last = store.rounds.find(name)
            if not (last and self._service.delivery.are_all_back(last)):
                return None
            tries -= not last.was_cut_off
        return None
