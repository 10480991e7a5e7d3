"""Under a timetable, runs a round again that a passing fault has spoilt, ahead of the next gate."""

import json
import re
import sqlite3
from collections.abc import Callable
from datetime import datetime

from tieline.coordinator.server.store.database import CoordinatorStore
from tieline.coordinator.server.sync.delivery import DecisionDelivery
from tieline.coordinator.server.views import RoundRequest
from tieline.shared.errors import TielineError
from tieline.shared.messages.protocol import printable
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import log
from tieline.shared.timeline.in_force import instant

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
        last_rounds = store.rows(
            "SELECT r.*, starts, ends, max(r.number) FROM rounds r JOIN horizons h ON h.id = whole"
            " WHERE live AND ends > ? GROUP BY whole HAVING result NOT NULL",
            clock.now().timestamp(),
        )
        self._given_up &= {row["id"] for row in last_rounds}
        for row in last_rounds:
            if row["id"] not in self._given_up and (request := self._again(row)):
                try:
                    self._request_round(request, "retry")
                except TielineError as error:
                    self._given_up.add(row["id"])
                    log("round not run again", round=row["id"], reason=printable(str(error)))

    def _again(self, row: sqlite3.Row) -> RoundRequest | None:
        """`row` is the last round of its horizon."""
        store, absent = self._store, json.loads(row["absent"])
        found = _AGAIN.fullmatch(row["id"])
        assert found
        name, retries = found[1], int(found[2] or 0)
        has_committed = store.value("SELECT 1 FROM schedules WHERE round = ?", row["id"])
        if (has_committed and not absent) or retries >= MAX_RETRIES or not self._are_all_back(row):
            return None
        starts = self._undeliverable_from(row)
        # A region that refused at the gate has missed it. One that was down, or fell silent, has not.
        was_cut_off = row["exchanges"] == "[]" or any(
            not why.startswith("it refused") for why in absent.values()
        )
        if was_cut_off and not has_committed:
            starts.append(
                datetime.fromisoformat(row["first_start"]) if row["first_start"] else instant(row["starts"])
            )
        if not starts or store.is_running(row["whole"]):
            return None
        newest = store.horizons_between(max(min(starts), instant(row["starts"])), instant(row["ends"]))
        if [each["id"] for each in newest[:1]] != [row["whole"]]:
            return None
        return RoundRequest(
            id=f"{name[:56]}-again{retries + 1}",
            horizon=row["whole"],
            refine=row["refine"],
            solver=row["solver"],
            start=min(starts),
        )

    def _are_all_back(self, row: sqlite3.Row) -> bool:
        """Whether each region has reported since the round, and has data to make an offer from."""
        compared = self._delivery.comparison.last
        return all(
            (last := compared.get(region))
            and last.after_number >= row["number"]
            and last.report.states.get(row["whole"]) in ("queued", "building", "ready")
            for region in self._store.interconnection(row).region_ids
        )

    def _undeliverable_from(self, row: sqlite3.Row) -> list[datetime]:
        start, end = max(clock.now(), instant(row["starts"])), instant(row["ends"])
        return [
            notice.span.start
            for notice in self._service.notices()
            if notice.code in ("undeliverable", "tie-overloaded")
            and notice.span
            and notice.span.start < end
            and notice.span.end > start
        ]
