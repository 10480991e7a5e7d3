"""The coordinator's rounds, from their request to their result, and the offers gathered in them."""

import json
import secrets
from dataclasses import dataclass
from datetime import datetime

from pydantic import Json

from tieline.coordinator.rounds.result import Exchange, Outcome, RoundResult
from tieline.coordinator.server.views import RoundRequest, Stage
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Body, Refusal
from tieline.shared.runtime import clock
from tieline.shared.solvers.conic import Solver
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database
from tieline.shared.storage.rounds import OF_HORIZON, Rounds, StoredRound

RECOVERED = "recovered"  # the cause of a round that was taken back from the regions


class CoordinatorRound(StoredRound):
    number: int
    interconnection: Sha256
    whole: str  # the horizon that was asked for. `horizon_id` may be a part of it
    first_start: datetime | None  # the slots that were asked for. None: no limit
    last_end: datetime | None
    cause: str
    refine: int
    solver: Solver
    requested_at: datetime
    stage: Stage
    exchanges: Json[list[Exchange]]
    declined: Json[list[str]]  # the regions that were there, and chose to make no offer
    decided_at: datetime | None
    outcome: Outcome | None
    reason: str
    absent: Json[dict[str, str]]
    result: Sha256 | None

    @property
    def is_recovered(self) -> bool:
        return self.cause == RECOVERED

    @property
    def was_cut_off(self) -> bool:
        """A region that declined at the gate has missed it. One that was down, or fell silent, has not."""
        return not self.exchanges or any(region not in self.declined for region in self.absent)

    def is_for(self, request: RoundRequest) -> bool:
        return (self.first_start, self.last_end) == (request.start, request.end)


class CoordinatorRounds(Rounds[CoordinatorRound]):
    def undecided(self) -> list[CoordinatorRound]:
        """Those that run come first, and then the queue in its order."""
        sql = "SELECT * FROM rounds INDEXED BY open_rounds WHERE outcome IS NULL"
        return self._all(f"{sql} ORDER BY stage = 'queued', rowid")

    def unheard(self) -> list[CoordinatorRound]:
        """Those of whose decision some region has yet to hear."""
        sql = "SELECT round FROM decisions INDEXED BY undelivered WHERE NOT delivered"
        return self._all(f"SELECT * FROM rounds WHERE id IN ({sql})")

    def is_running(self, horizon_id: str) -> bool:
        """Whether a round of the horizon, or of a part of it, is undecided."""
        return bool(
            self.db.value(f"SELECT 1 FROM rounds WHERE {OF_HORIZON} AND +outcome IS NULL", horizon_id)
        )

    def is_heard(self, horizon_id: str) -> bool:
        sql = f"SELECT 1 FROM rounds CROSS JOIN decisions ON id = round WHERE {OF_HORIZON} AND NOT delivered"
        return not self.db.value(sql, horizon_id)

    def last_for(self, whole_id: str, decided: bool) -> CoordinatorRound | None:
        """Of those that were asked for a horizon: of all, or of the decided ones."""
        sql = f"SELECT * FROM rounds WHERE whole = ? AND {'outcome NOT NULL' if decided else 'true'}"
        return self.db.first(self.record, f"{sql} ORDER BY number DESC", whole_id)

    def on_horizon(self, horizon_id: str) -> list[CoordinatorRound]:
        """Not those on its parts."""
        return self._all("SELECT * FROM rounds WHERE horizon = ?", horizon_id)

    def next_number(self) -> int:
        return self.db.next_number("rounds", "number")

    def is_repeat(self, request: RoundRequest) -> bool:
        if (held := self.find(request.id)) is None:
            return False
        asked = (request.horizon or held.whole, request.refine, request.solver)
        if (held.whole, held.refine, held.solver) != asked or not held.is_for(request):
            raise Refusal(409, "round-exists", f"round {request.id} exists, with other settings")
        return True

    def queue(self, request: RoundRequest, whole: Interconnection, cause: str, max_queued: int) -> str:
        round_id = request.id or f"{clock.now():%Y%m%dT%H%M%S}-{secrets.token_hex(3)}"
        start, end = (time and time.isoformat() for time in (request.start, request.end))
        with self.db.transaction():
            if self.is_repeat(request):
                return round_id
            if len(self.undecided()) >= max_queued:
                raise Refusal(429, "queue-full", f"{max_queued} rounds are waiting already")
            settings = {"refine": request.refine, "solver": request.solver, "cause": cause}
            self._add(round_id, whole, first_start=start, last_end=end, **settings)
        return round_id

    def add_recovered(self, round_id: str, agreed: Interconnection, number: int, whole_id: str) -> None:
        """A backup may hold the round as queued or running, and it has been ended since with no trade."""
        self.db.run("DELETE FROM rounds WHERE id = ?", round_id)
        ending = {"outcome": "failed", "reason": "it was lost before any region heard of it"}
        decided_at = clock.now().isoformat()
        self._add(
            round_id, agreed, number=number, whole=whole_id, decided_at=decided_at, cause=RECOVERED, **ending
        )

    def set_recovered_as_traded(self, round_id: str) -> None:
        self.db.update("rounds", round_id, outcome="traded", reason="")

    def set_horizon(self, round_id: str, agreed: Interconnection) -> None:
        """That for which the round runs. It comes after every round that is known by now."""
        with self.db.transaction():
            self.db.update("rounds", round_id, **self._placed(agreed))

    def set_stage(self, round_id: str, stage: Stage) -> None:
        self.db.run("UPDATE rounds SET stage = ? WHERE id = ? AND outcome IS NULL", stage, round_id)

    def set_declined(self, round_id: str, regions: list[str]) -> None:
        self.db.update("rounds", round_id, declined=json.dumps(regions))

    def add_exchange(self, round_id: str, exchange: Exchange) -> None:
        with self.db.transaction():
            exchanges = [each.model_dump() for each in (*self.get(round_id).exchanges, exchange)]
            self.db.update("rounds", round_id, exchanges=json.dumps(exchanges))

    def set_result(self, round_id: str, result: RoundResult) -> None:
        self.db.update(
            "rounds",
            round_id,
            decided_at=clock.now().isoformat(),
            outcome=result.outcome,
            reason=result.reason,
            absent=json.dumps(result.absent),
            result=Bodies(self.db).keep(result),
        )

    def result_body(self, round_id: str) -> Body:
        stored = self.get(round_id)
        if not stored.outcome:
            raise Refusal(409, "undecided", f"round {round_id} is still running")
        if not stored.result:
            fault = f"round {round_id} was recovered from the regions, with its schedule but no result"
            raise Refusal(409, "recovered", fault)
        return Bodies(self.db).get(stored.result)

    def result(self, round_id: str) -> RoundResult:
        return RoundResult.model_validate_json(self.result_body(round_id).content())

    def _add(self, round_id: str, agreed: Interconnection, **columns: object) -> None:
        row = {"id": round_id, "whole": agreed.horizon_digest(), "refine": 0, "solver": "auto"}
        self.db.insert(
            "rounds", {**row, "requested_at": clock.now().isoformat(), **self._placed(agreed), **columns}
        )

    def _placed(self, agreed: Interconnection) -> dict[str, object]:
        return {
            "number": self.next_number(),
            "horizon": agreed.horizon_digest(),
            "interconnection": Bodies(self.db).keep(agreed),
            "interconnection_digest": agreed.digest(),
        }


@dataclass(frozen=True)
class Offers:
    db: Database

    def add(self, round_id: str, region: str, body: Sha256, exchange: int) -> None:
        self.db.run("INSERT INTO offers VALUES (?, ?, ?, ?)", round_id, region, body, exchange)

    def last(self, round_id: str, region: str, up_to_exchange: int) -> Body:
        sql = (
            "SELECT body FROM offers WHERE round = ? AND region = ? AND exchange <= ? ORDER BY exchange DESC"
        )
        if not (sha256 := self.db.value(sql, round_id, region, up_to_exchange)):
            raise Refusal(404, "no-offer", f"region {region} made no offer in round {round_id}")
        return Bodies(self.db).get(sha256)
