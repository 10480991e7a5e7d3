"""Under a timetable, runs a round again that a passing fault has spoilt, ahead of the next gate."""

import re
from collections.abc import Callable
from datetime import datetime

from tieline.coordinator.server.store import CoordinatorStore
from tieline.coordinator.server.store.rounds import CoordinatorRound
from tieline.coordinator.server.sync.delivery import DecisionDelivery
from tieline.coordinator.server.views import RoundRequest
from tieline.shared.errors import TielineError
from tieline.shared.messages.protocol import printable
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import log
from tieline.shared.storage.horizons import StoredHorizon

MAX_RETRIES = 3
LOOK_SECONDS = 60  # and after each comparison with a region
_AGAIN = re.compile(r"(.*?)(?:-again(\d))?")


class Retries:
    def __init__(
        self,
        service: Service,
        store: CoordinatorStore,
        delivery: DecisionDelivery,
        request_round: Callable[[RoundRequest, str], object],
    ) -> None:
        self._service, self._store, self._delivery, self._request_round = (
            service,
            store,
            delivery,
            request_round,
        )
        self._given_up: set[str] = set()
        service.hooks.on_start.append(
            lambda: service.in_background(self._look, LOOK_SECONDS, delivery.compared)
        )

    def _look(self) -> None:
        store = self._store
        found = (
            (whole, store.rounds.last_for(whole.id, decided=False)) for whole in store.horizons.not_over()
        )
        last_rounds = [(whole, last) for whole, last in found if whole.live and last and last.result]
        self._given_up &= {last.id for _, last in last_rounds}
        for whole, last in last_rounds:
            if last.id not in self._given_up and (request := self._again(whole, last)):
                try:
                    self._request_round(request, "retry")
                except TielineError as error:
                    self._given_up.add(last.id)
                    log("round not run again", round=last.id, reason=printable(str(error)))

    def _again(self, whole: StoredHorizon, last: CoordinatorRound) -> RoundRequest | None:
        store, found = self._store, _AGAIN.fullmatch(last.id)
        assert found
        name, retries = found[1], int(found[2] or 0)
        has_committed = store.schedules.of_round(last.id) or last.outcome == "shadow"
        if (
            (has_committed and not last.absent)
            or retries >= MAX_RETRIES
            or not self._delivery.are_all_back(last)
        ):
            return None
        starts = self._undeliverable_from(whole)
        if last.was_cut_off and not has_committed:
            starts.append(last.first_start or whole.start)
        if not starts or store.rounds.is_running(whole.id):
            return None
        newest = store.horizons.between(max(min(starts), whole.start), whole.end)
        if [each.id for each in newest[:1]] != [whole.id]:
            return None
        return RoundRequest(
            id=f"{name[:56]}-again{retries + 1}",
            horizon=whole.id,
            refine=last.refine,
            solver=last.solver,
            start=min(starts),
        )

    def _undeliverable_from(self, whole: StoredHorizon) -> list[datetime]:
        start, end = max(clock.now(), whole.start), whole.end
        return [
            notice.span.start
            for notice in self._service.notices()
            if notice.code in ("undeliverable", "tie-overloaded")
            and notice.span
            and notice.span.start < end
            and notice.span.end > start
        ]
