"""A region's horizons, and its side of each round."""

import sqlite3
from datetime import datetime

from tieline.services.server.store import schema
from tieline.services.server.views import HorizonStatus, RoundStatus, Upload
from tieline.shared.identity.seals import Kind, Subject
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.protocol import Body, Decision, Refusal
from tieline.shared.messages.schedule import Confirmation
from tieline.shared.messages.timeline import Notice
from tieline.shared.runtime import clock
from tieline.shared.storage.store import OF_HORIZON, Store, now

# Rounds in which the region has promised a schedule and not yet heard the decision.
IN_DOUBT = "rounds WHERE outcome IS NULL AND id IN (SELECT round FROM answers WHERE dispatch NOT NULL)"


class RegionStore(Store):
    application_id = 0x544C_5252  # "TLRR"
    horizon_columns, schema, migrations = schema.HORIZON_COLUMNS, schema.VERSION_1, schema.MIGRATIONS

    def put_upload(self, upload: Upload) -> str:
        """Queues a new revision, which withdraws the offer. The newest upload again changes nothing."""
        agreed, body = upload.interconnection, Body.of(upload)
        horizon_id = agreed.horizon_digest()
        with self.transaction():
            row, newest = self.find_horizon(horizon_id), self.uploads(agreed.horizon)[:1]
            is_repeat = [(each["id"], each["upload"]) for each in newest] == [(horizon_id, body.sha256)]
            if not (row and is_repeat and row["state"] != "failed"):
                uploaded = self.next_number("horizons", "uploaded")
                revision = 1 + (row["revision"] if row else 0)
                self.put_horizon(agreed, revision, upload=self.keep(body), uploaded=uploaded)
        return horizon_id

    def put_horizon(self, interconnection: Interconnection, revision: int, **columns: object) -> str:
        """With no offer, until one has been built for it."""
        unbuilt = dict.fromkeys(("error", "offer", "recipe", "asked_recipe", "build_seconds"))
        columns |= unbuilt | {"state": "queued", "revision": revision, "updated_at": now()}
        with self.transaction():
            horizon_id = self.write_horizon(interconnection, {}, **columns)
            self.run(
                "UPDATE horizons SET number = p.number FROM pending p WHERE p.horizon = id AND id = ?"
                " AND p.interconnection_digest = horizons.interconnection_digest",
                horizon_id,
            )
            sql = "DELETE FROM pending WHERE horizon = ? AND interconnection_digest = ?"
            self.run(sql, horizon_id, interconnection.digest())
            self.mark_unchecked(interconnection.horizon.start, interconnection.horizon.end)
        return horizon_id

    def uploads(self, horizon: Horizon) -> list[sqlite3.Row]:
        """The rows of `horizons` whose uploads cover some of it, the newest first."""
        sql = (
            "SELECT * FROM horizons WHERE upload NOT NULL AND ends > ? AND starts < ? ORDER BY uploaded DESC"
        )
        return self.rows(sql, horizon.start.timestamp(), horizon.end.timestamp())

    def mark_unchecked(self, start: datetime, end: datetime) -> None:
        """Something has changed in this range, so the horizons that share or touch it are reviewed."""
        self.run(
            "UPDATE horizons SET unchecked = unchecked + 1"
            " WHERE part_of IS NULL AND ends > ? AND starts <= ?",
            *(start.timestamp(), end.timestamp()),
        )

    def is_checked(self, row: sqlite3.Row) -> bool:
        """Whether the dispatch from which a horizon starts, and that within it, are up to date."""
        sql = "SELECT 1 FROM horizons WHERE unchecked AND ends >= ? AND starts < ?"
        return not self.value(sql, row["starts"], row["ends"])

    def withdraw_offer(self, horizon_id: str) -> None:
        self.run(
            "UPDATE horizons SET revision = revision + 1, state = 'queued', offer = NULL, error = NULL,"
            " recipe = NULL, asked_recipe = NULL WHERE id = ?",
            horizon_id,
        )

    def withdraw_offers(self) -> None:
        """After a change to the region's own files, no offer built from the old ones is proved any more.

        That of a horizon which is over can still be read, and is built anew if a round asks for it.
        """
        self.run("UPDATE horizons SET revision = revision + 1, asked_recipe = NULL")
        self.run(
            "UPDATE horizons SET state = 'queued', offer = NULL, error = NULL, recipe = NULL,"
            " unchecked = part_of IS NULL WHERE ends > ?",
            clock.now().timestamp(),
        )

    def next_to_build(self) -> sqlite3.Row | None:
        """One builder runs, so a horizon still marked as building was cut off by a stop."""
        sql = "SELECT * FROM horizons WHERE state IN ('queued', 'building') ORDER BY needed DESC, starts"
        with self.transaction():
            for row in filter(self.is_checked, self.rows(sql)):
                self.run("UPDATE horizons SET state = 'building' WHERE id = ?", row["id"])
                return row
        return None

    def is_current(self, row: sqlite3.Row) -> bool:
        """Whether a row of `horizons` has been neither replaced nor removed since it was read."""
        sql = "SELECT 1 FROM horizons WHERE id = ? AND revision = ? AND updated_at = ?"
        return bool(self.value(sql, row["id"], row["revision"], row["updated_at"]))

    def finish_build(self, row: sqlite3.Row, **columns: object) -> None:
        with self.transaction():
            if self.is_current(row):
                values = [self.keep(v) if isinstance(v, Body) else v for v in columns.values()]
                changes = "".join(f"{name} = ?, " for name in columns)
                self.run(f"UPDATE horizons SET {changes} needed = 0 WHERE id = ?", *values, row["id"])
            if row["revision"] > 1:
                self.drop_unused_bodies()

    def horizon_status(self, horizon_id: str, progress: float, warnings: list[Notice]) -> HorizonStatus:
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
            part_of=row["part_of"],
            warnings=warnings,
        )

    def rounds_in_doubt(self, horizon_id: str | None = None) -> list[str]:
        return [row[0] for row in self.rows(f"SELECT id FROM {IN_DOUBT} AND {OF_HORIZON}", horizon_id)]

    def known_round(self, subject: Subject) -> sqlite3.Row | None:
        for row in self.rows("SELECT * FROM rounds WHERE id = ?", subject.round):
            if (row["horizon"], row["interconnection_digest"]) != (subject.horizon, subject.interconnection):
                raise Refusal(
                    409, "mismatch", f"round {subject.round} is for another horizon or interconnection"
                )
            return row
        return None

    def open_round(self, subject: Subject, horizon: sqlite3.Row | None, basis: str = "") -> None:
        """With `horizon`, the region takes part: the round is tied to that revision and its offer."""
        self.run(
            "INSERT INTO rounds VALUES (?, ?, ?, ?, ?, ?, NULL, NULL, NULL, ?)",
            *(subject.round, subject.horizon, subject.interconnection, now()),
            *((horizon["interconnection"], horizon["revision"]) if horizon else (None, None)),
            basis,
        )
        if horizon:
            self.add_answer(subject.round, "offer-request", "")
            self.run("UPDATE answers SET reply = ? WHERE round = ?", horizon["offer"], subject.round)

    def rounds_joined(self, horizon: sqlite3.Row, since: datetime) -> list[datetime]:
        """When it joined each round, since then, that shares a slot with the horizon."""
        rows = self.rows(
            "SELECT opened_at FROM rounds r JOIN horizons h ON h.id = r.horizon WHERE r.revision NOT NULL"
            " AND h.ends > ? AND h.starts < ? AND opened_at > ? ORDER BY opened_at",
            *(horizon["starts"], horizon["ends"], since.isoformat()),
        )
        return [datetime.fromisoformat(row[0]) for row in rows]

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
        sql = f"SELECT id FROM rounds WHERE {OF_HORIZON} ORDER BY rowid DESC LIMIT ?2"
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
