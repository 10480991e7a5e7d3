"""A region's horizons, and its side of each round."""

import sqlite3

from tieline.services.server.views import HorizonStatus, RoundStatus, Upload
from tieline.shared.interconnection import Horizon, Interconnection
from tieline.shared.schedule import Confirmation
from tieline.shared.service.protocol import Body, Decision, Refusal
from tieline.shared.service.seals import Kind, Subject
from tieline.shared.service.store import Store, has_ended, now

# Rounds in which the region has promised a schedule and not yet heard the decision.
IN_DOUBT = "rounds WHERE outcome IS NULL AND id IN (SELECT round FROM answers WHERE dispatch NOT NULL)"


class RegionStore(Store):
    application_id = 0x544C_5252  # "TLRR"
    horizon_columns = """
        upload TEXT REFERENCES bodies,  -- NULL: the folder's own tables
        revision INTEGER NOT NULL,
        updated_at TEXT NOT NULL,
        state TEXT NOT NULL,
        error TEXT,
        offer TEXT REFERENCES bodies,
        build_seconds REAL
    """
    schema = """
    CREATE TABLE rounds (
        id TEXT PRIMARY KEY,
        horizon TEXT NOT NULL,
        interconnection_digest TEXT NOT NULL,
        opened_at TEXT NOT NULL,
        interconnection TEXT REFERENCES bodies,  -- NULL, like revision, if the region made no offer
        revision INTEGER,
        outcome TEXT,
        number INTEGER,
        decision TEXT REFERENCES bodies
    );
    CREATE INDEX rounds_by_horizon ON rounds (horizon, number);
    CREATE TABLE answers (
        round TEXT NOT NULL REFERENCES rounds ON DELETE CASCADE,
        kind TEXT NOT NULL,  -- of the request
        request TEXT NOT NULL,  -- its digest
        schedule TEXT,  -- the digest of a proposal's schedule
        reply TEXT REFERENCES bodies,  -- NULL while it is being worked out, or if that failed
        dispatch TEXT REFERENCES bodies,  -- behind an accepted proposal
        error TEXT,
        PRIMARY KEY (round, kind, request)
    );
    """
    body_columns = (
        *Store.body_columns,
        ("horizons", "upload"),
        ("horizons", "offer"),
        ("rounds", "decision"),
        ("answers", "reply"),
        ("answers", "dispatch"),
    )

    def put_horizon(self, interconnection: Interconnection, upload: Upload | None) -> str:
        """Queues a new revision, which withdraws the offer. The same upload again changes nothing."""
        horizon_id = interconnection.horizon_digest()
        bodies = Body.of(interconnection), upload and Body.of(upload)
        with self.transaction():
            sha256 = bodies[1] and self.keep(bodies[1])
            unchanged = "SELECT 1 FROM horizons WHERE id = ? AND upload = ? AND state != 'failed'"
            if not self.value(unchanged, horizon_id, sha256):
                revision = 1 + (self.value("SELECT revision FROM horizons WHERE id = ?", horizon_id) or 0)
                self.run(
                    "REPLACE INTO horizons VALUES (?, ?, ?, ?, ?, ?, ?, 'queued', NULL, NULL, NULL)",
                    *(horizon_id, self.keep(bodies[0]), interconnection.digest()),
                    *(interconnection.horizon.model_dump_json(), sha256, revision, now()),
                )
        return horizon_id

    def withdraw_offers(self) -> None:
        """After a change to the region's own files, no offer built from the old ones is proved any more."""
        for row in self.rows("SELECT id, horizon, upload FROM horizons"):
            is_current = row["upload"] and not has_ended(Horizon.model_validate_json(row["horizon"]))
            self.run(
                "UPDATE horizons SET revision = revision + 1, offer = NULL, state = ?, error = ? "
                "WHERE id = ?",
                "queued" if is_current else "failed",
                None if is_current else "the region's files have changed since; upload the horizon again",
                row["id"],
            )

    def next_to_build(self) -> sqlite3.Row | None:
        """One builder runs, so a horizon still marked as building was cut off by a stop."""
        with self.transaction():
            for row in self.rows(
                "SELECT * FROM horizons WHERE state IN ('queued', 'building') ORDER BY updated_at"
            ):
                self.run("UPDATE horizons SET state = 'building' WHERE id = ?", row["id"])
                return row
        return None

    def is_current(self, row: sqlite3.Row) -> bool:
        """Whether a row of `horizons` has been neither replaced nor removed since it was read."""
        sql = "SELECT 1 FROM horizons WHERE id = ? AND revision = ? AND updated_at = ?"
        return bool(self.value(sql, row["id"], row["revision"], row["updated_at"]))

    def finish_build(self, row: sqlite3.Row, offer: Body | None, error: str | None, seconds: float) -> None:
        with self.transaction():
            if self.is_current(row):
                self.run(
                    "UPDATE horizons SET state = ?, offer = ?, error = ?, build_seconds = ? WHERE id = ?",
                    *("ready" if offer else "failed", offer and self.keep(offer), error, seconds, row["id"]),
                )
            if row["revision"] > 1:
                self.drop_unused_bodies()

    def horizon_status(self, horizon_id: str, progress: float) -> HorizonStatus:
        row = self.horizon_row(horizon_id)
        return HorizonStatus(
            **{
                name: row[name]
                for name in ("id", "interconnection_digest", "revision", "updated_at", "state")
            },
            horizon=Horizon.model_validate_json(row["horizon"]),
            progress={"ready": 1.0, "building": progress}.get(row["state"], 0.0),
            error=row["error"],
            build_seconds=row["build_seconds"],
            round_in_force=self.round_in_force(horizon_id),
            rounds_in_doubt=self.rounds_in_doubt(horizon_id),
        )

    def rounds_in_doubt(self, horizon_id: str | None = None) -> list[str]:
        return [
            row[0]
            for row in self.rows(f"SELECT id FROM {IN_DOUBT} AND (?1 IS NULL OR horizon = ?1)", horizon_id)
        ]

    def known_round(self, subject: Subject) -> sqlite3.Row | None:
        for row in self.rows("SELECT * FROM rounds WHERE id = ?", subject.round):
            if (row["horizon"], row["interconnection_digest"]) != (subject.horizon, subject.interconnection):
                raise Refusal(
                    409, "mismatch", f"round {subject.round} is for another horizon or interconnection"
                )
            return row
        return None

    def open_round(self, subject: Subject, horizon: sqlite3.Row | None) -> None:
        """With `horizon`, the region takes part: the round is tied to that revision and its offer."""
        self.run(
            "INSERT INTO rounds VALUES (?, ?, ?, ?, ?, ?, NULL, NULL, NULL)",
            *(subject.round, subject.horizon, subject.interconnection, now()),
            *((horizon["interconnection"], horizon["revision"]) if horizon else (None, None)),
        )
        if horizon:
            self.add_answer(subject.round, "offer-request", "")
            self.run("UPDATE answers SET reply = ? WHERE round = ?", horizon["offer"], subject.round)

    def rounds_joined(self, horizon_id: str) -> int:
        return self.value("SELECT count(revision) FROM rounds WHERE horizon = ?", horizon_id)

    def answer(self, round_id: str, kind: Kind, request: str) -> sqlite3.Row | None:
        rows = self.rows(
            "SELECT * FROM answers WHERE round = ? AND kind = ? AND request = ?", round_id, kind, request
        )
        return rows[0] if rows else None

    def answers_begun(self, round_id: str, kind: Kind) -> int:
        return self.value("SELECT count(*) FROM answers WHERE round = ? AND kind = ?", round_id, kind)

    def add_answer(self, round_id: str, kind: Kind, request: str, schedule: str | None = None) -> None:
        self.run(
            "INSERT INTO answers VALUES (?, ?, ?, ?, NULL, NULL, NULL)", round_id, kind, request, schedule
        )

    def finish_answer(
        self, key: tuple[str, Kind, str], reply: Body | None, dispatch: Body | None, error: str | None
    ) -> None:
        sql = "UPDATE answers SET (reply, dispatch, error) = (?, ?, ?) WHERE (round, kind, request) = (?,?,?)"
        self.run(sql, reply and self.keep(reply), dispatch and self.keep(dispatch), error, *key)

    def has_offered(self, round_id: str, sha256: str) -> bool:
        sql = "SELECT 1 FROM answers WHERE round = ? AND kind != 'proposal' AND reply = ?"
        return bool(self.value(sql, round_id, sha256))

    def promise(self, round_id: str, schedule_digest: str) -> sqlite3.Row | None:
        """The answer with which the region accepted this schedule, if it did."""
        sql = "SELECT * FROM answers WHERE round = ? AND schedule = ? AND dispatch NOT NULL"
        rows = self.rows(sql, round_id, schedule_digest)
        return rows[0] if rows else None

    def decide(self, round_id: str, decision: Decision) -> None:
        sql = "UPDATE rounds SET outcome = ?, number = ?, decision = ? WHERE id = ?"
        self.run(sql, decision.outcome, decision.number, self.keep(Body.of(decision)), round_id)

    def decision(self, row: sqlite3.Row) -> Decision:
        return Decision.model_validate_json(self.body(row["decision"]).content())

    def confirmation(self, answer: sqlite3.Row) -> Confirmation:
        return Confirmation.model_validate_json(self.body(answer["reply"]).content())

    def rounds(self, horizon_id: str | None, limit: int) -> list[RoundStatus]:
        sql = "SELECT id FROM rounds WHERE ?1 IS NULL OR horizon = ?1 ORDER BY rowid DESC LIMIT ?2"
        with self.transaction():
            return [self.round(row["id"]) for row in self.rows(sql, horizon_id, limit)]

    def round(self, round_id: str) -> RoundStatus:
        with self.transaction():
            row, answers = (
                self.round_row(round_id),
                self.rows("SELECT * FROM answers WHERE round = ?", round_id),
            )
        has_promised = any(answer["dispatch"] for answer in answers)
        return RoundStatus(
            id=round_id,
            horizon=row["horizon"],
            opened_at=row["opened_at"],
            state=row["outcome"] or ("promised" if has_promised else "offered"),
            revision=row["revision"],
            proposals=sum(answer["kind"] == "proposal" for answer in answers),
            refinements=sum(answer["kind"] == "guidance" for answer in answers),
            errors=[answer["error"] for answer in answers if answer["error"]],
        )
