"""A region's side of each round: what it answered, and what was decided."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from tieline.services.server.store.horizons import RegionHorizon
from tieline.shared.identity.seals import Kind, Subject
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Body, Decision, Outcome, Refusal
from tieline.shared.messages.schedule import Schedule
from tieline.shared.runtime import clock
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, Record
from tieline.shared.storage.rounds import OF_HORIZON, Rounds, StoredRound
from tieline.shared.storage.schedules import part_digest


class RegionRound(StoredRound):
    opened_at: datetime
    revision: int | None  # of its horizon, behind the offer. None: the region made none
    basis: str  # names the data behind the offer
    outcome: Outcome | None
    decision: Sha256 | None


class RegionRounds(Rounds[RegionRound]):
    def known(self, subject: Subject) -> RegionRound | None:
        stored = self.find(subject.round)
        if stored and stored.subject != subject:
            raise Refusal(409, "mismatch", f"round {subject.round} is for another horizon or interconnection")
        return stored

    def open(self, subject: Subject, horizon: RegionHorizon | None, basis: str = "") -> None:
        """With `horizon`, the region takes part: the round is tied to that revision and its offer."""
        row = {
            "id": subject.round,
            "horizon": subject.horizon,
            "interconnection_digest": subject.interconnection,
        }
        offered = (
            {"interconnection": horizon.interconnection, "revision": horizon.revision} if horizon else {}
        )
        self.db.insert("rounds", {**row, **offered, "opened_at": clock.now().isoformat(), "basis": basis})
        if horizon:
            self.db.insert(
                "answers",
                {"round": subject.round, "kind": "offer-request", "request": "", "reply": horizon.offer},
            )

    def set_interconnection(self, round_id: str, agreed: Interconnection) -> None:
        self.db.update("rounds", round_id, interconnection=Bodies(self.db).keep(agreed))

    def decide(self, round_id: str, decision: Decision) -> None:
        body = Bodies(self.db).keep(decision)
        self.db.update("rounds", round_id, outcome=decision.outcome, number=decision.number, decision=body)

    def decision(self, round_id: str) -> Decision:
        return Bodies(self.db).read(Decision, self.get(round_id).decision)

    def in_doubt(self, horizon_id: str | None = None) -> list[RegionRound]:
        """Those in which the region has promised a schedule, and not yet heard the decision."""
        sql = (
            "SELECT * FROM rounds r INDEXED BY open_rounds WHERE outcome IS NULL"
            " AND EXISTS (SELECT 1 FROM answers WHERE round = r.id AND +dispatch NOT NULL)"
        )
        return self._all(f"{sql} AND {OF_HORIZON}", horizon_id) if horizon_id else self._all(sql)

    def times_joined(self, horizon: RegionHorizon, since: datetime) -> list[datetime]:
        """When it joined each round, since then, that shares a slot with the horizon."""
        opened = self.db.column(
            "SELECT opened_at FROM rounds r CROSS JOIN horizons h ON h.id = r.horizon"
            " WHERE r.revision NOT NULL"
            " AND h.ends > ? AND h.starts < ? AND opened_at > ? ORDER BY opened_at",
            *(horizon.start.timestamp(), horizon.end.timestamp(), since.isoformat()),
        )
        return list(map(datetime.fromisoformat, opened))

    def of_unknown_horizons(self, before: datetime) -> dict[str, datetime]:
        """By horizon that the region lacks, when the last of its rounds opened, if that was before then."""
        rows = self.db.rows(
            "SELECT horizon, opened_at FROM rounds r WHERE opened_at < ?1"
            " AND NOT EXISTS (SELECT 1 FROM horizons h WHERE h.id = r.horizon)"
            " AND NOT EXISTS (SELECT 1 FROM rounds later WHERE later.horizon = r.horizon"
            " AND +opened_at >= ?1)"
            " ORDER BY opened_at",
            before.isoformat(),
        )
        return {horizon_id: datetime.fromisoformat(opened_at) for horizon_id, opened_at in rows}

    def not_in_outbox(self) -> list[str]:
        """Of those that put a schedule in force, in order."""
        sql = "SELECT id FROM rounds INDEXED BY rounds_to_write WHERE outcome = 'traded' AND NOT in_outbox"
        return self.db.column(f"{sql} ORDER BY number")

    def mark_in_outbox(self, round_id: str) -> None:
        self.db.update("rounds", round_id, in_outbox=True)


class Question(NamedTuple):
    round: str
    kind: Kind
    request: Sha256


class StoredAnswer(Record):
    kind: Kind  # of the request
    schedule: str | None  # the digest of a proposal's schedule
    reply: Sha256 | None  # None while it is being worked out, or if that failed
    dispatch: Sha256 | None  # behind an accepted proposal
    error: str | None


@dataclass(frozen=True)
class Answers:
    db: Database

    def find(self, question: Question) -> StoredAnswer | None:
        sql = "SELECT * FROM answers WHERE round = ? AND kind = ? AND request = ?"
        return self.db.first(StoredAnswer, sql, *question)

    def of_round(self, round_id: str) -> list[StoredAnswer]:
        return self.db.all(StoredAnswer, "SELECT * FROM answers WHERE round = ?", round_id)

    def to_schedule(self, round_id: str, part: Schedule) -> list[StoredAnswer]:
        digest = part_digest(part)
        return [each for each in self.of_round(round_id) if each.schedule == digest and each.reply]

    def promise(self, round_id: str, part: Schedule) -> StoredAnswer | None:
        """The answer with which the region accepted this schedule, if it did."""
        return next((each for each in self.to_schedule(round_id, part) if each.dispatch), None)

    def has_offered(self, round_id: str, offer: Sha256) -> bool:
        return any(each.kind != "proposal" and each.reply == offer for each in self.of_round(round_id))

    def add(self, question: Question, part: Schedule | None, reply: Body | None = None) -> None:
        """One that is there stays as it is."""
        values = (*question, part and part_digest(part), reply and Bodies(self.db).keep(reply))
        self.db.run("INSERT OR IGNORE INTO answers VALUES (?, ?, ?, ?, ?, NULL, NULL)", *values)

    def finish(
        self, question: Question, reply: Body | None, dispatch: Body | None, error: str | None
    ) -> None:
        sql = (
            "UPDATE answers SET reply = ?, dispatch = ?, error = ? WHERE round = ? AND kind = ?"
            " AND request = ?"
        )
        keep = Bodies(self.db).keep
        self.db.run(sql, reply and keep(reply), dispatch and keep(dispatch), error, *question)
