"""The coordinator's horizons, rounds and decisions."""

import json
import secrets
import sqlite3
from collections.abc import Collection

from tieline.coordinator.rounds.result import Exchange, RoundResult
from tieline.coordinator.server.store import schema
from tieline.coordinator.server.views import HorizonStatus, RoundRequest, RoundStatus, Stage
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.protocol import Body, Decision, Refusal
from tieline.shared.runtime import clock
from tieline.shared.storage.store import OF_HORIZON, Store, has_ended, now


class CoordinatorStore(Store):
    application_id = 0x544C_4343  # "TLCC"
    horizon_columns, schema, migrations = schema.HORIZON_COLUMNS, schema.VERSION_1, schema.MIGRATIONS

    def add_horizon(self, interconnection: Interconnection) -> str:
        """It becomes the newest, also if it was there already."""
        with self.transaction():
            added = self.next_number("horizons", "added")
            return self.write_horizon(
                interconnection, {}, added=added, number=added, added_at=now(), part_of=None
            )

    def add_lesser_horizon(
        self, interconnection: Interconnection, part_of: str | None, number: int = 0
    ) -> str:
        """A part of another, or one that was lost. One that is there keeps its place."""
        with self.transaction():
            number = number or self.next_number("horizons", "added")
            new = {"added": number, "number": number, "added_at": now(), "part_of": part_of}
            return self.write_horizon(interconnection, new)

    def open_horizons(self) -> list[sqlite3.Row]:
        """Those for which a round may yet run: the whole ones that are not over, and their unused parts."""
        return self.rows(
            "SELECT * FROM horizons h WHERE (ends > ? OR NOT live) AND (part_of IS NULL"
            " OR NOT EXISTS (SELECT 1 FROM rounds WHERE rounds.horizon = h.id))"
            " OR id IN (SELECT horizon FROM rounds WHERE outcome IS NULL)",
            clock.now().timestamp(),
        )

    def references_held_for(self, region: str) -> dict[str, int]:
        """By whole horizon, the number of the last round that held the region's ties at its reference."""
        rows = self.rows(
            "SELECT whole, max(s.number) FROM schedules s JOIN rounds r ON r.id = round"
            " JOIN horizons h ON h.id = whole WHERE has_reference AND (h.ends > ? OR NOT live)"
            " GROUP BY whole HAVING NOT max(? IN (SELECT key FROM json_each(digests)))",
            *(clock.now().timestamp(), region),
        )
        return dict(map(tuple, rows))

    def open_interconnections(self) -> list[Interconnection]:
        """One for each set of parties that has an open horizon, or a decision still to hear."""
        unheard = self.rows("SELECT r.* FROM rounds r JOIN decisions ON id = round WHERE NOT delivered")
        rows = {row["interconnection_digest"]: row for row in (*unheard, *self.open_horizons())}
        return [self.interconnection(row) for row in rows.values()]

    def drop_unused_parts(self, keep: Collection[str]) -> None:
        sql = "SELECT id FROM horizons WHERE part_of NOT NULL AND id NOT IN (SELECT horizon FROM rounds)"
        with self.transaction():
            for row in self.rows(sql):
                if row[0] not in keep:
                    self.run("DELETE FROM horizons WHERE id = ?", row[0])

    def horizon_status(self, horizon_id: str) -> HorizonStatus:
        row = self.horizon_row(horizon_id)
        return HorizonStatus(
            id=horizon_id,
            interconnection_digest=row["interconnection_digest"],
            horizon=Horizon.model_validate_json(row["horizon"]),
            has_reference=row["has_reference"],
            round_in_force=self.round_in_force(horizon_id),
            part_of=row["part_of"],
        )

    def is_running(self, horizon_id: str) -> bool:
        return bool(self.value(f"SELECT 1 FROM rounds WHERE {OF_HORIZON} AND outcome IS NULL", horizon_id))

    def is_heard(self, horizon_id: str) -> bool:
        """Whether no region can still be waiting to hear of one of its rounds."""
        unheard = f"SELECT 1 FROM decisions JOIN rounds ON id = round WHERE {OF_HORIZON} AND NOT delivered"
        return has_ended(self.horizon_status(horizon_id).horizon) or not self.value(unheard, horizon_id)

    def has_round(self, round_id: str) -> bool:
        return bool(self.value("SELECT 1 FROM rounds WHERE id = ?", round_id)) or self.was_removed(round_id)

    def is_repeat(self, request: RoundRequest) -> bool:
        for row in self.rows("SELECT * FROM rounds WHERE id = ?", request.id):
            held = (row["whole"], row["refine"], row["solver"], row["first_start"], row["last_end"])
            if held != (request.horizon or row["whole"], request.refine, request.solver, *range_of(request)):
                raise Refusal(409, "round-exists", f"round {request.id} exists, with other settings")
            return True
        return False

    def queue_round(self, request: RoundRequest, whole: sqlite3.Row, cause: str, max_queued: int) -> str:
        round_id = request.id or f"{clock.now():%Y%m%dT%H%M%S}-{secrets.token_hex(3)}"
        with self.transaction():
            if self.is_repeat(request):
                return round_id
            if self.value("SELECT count(*) FROM rounds WHERE outcome IS NULL") >= max_queued:
                raise Refusal(429, "queue-full", f"{max_queued} rounds are waiting already")
            first_start, last_end = range_of(request)
            self.add_round(
                round_id,
                self.interconnection(whole),
                refine=request.refine,
                solver=request.solver,
                first_start=first_start,
                last_end=last_end,
                cause=cause,
            )
        return round_id

    def add_round(self, round_id: str, agreed: Interconnection, **columns: object) -> None:
        row = {
            "id": round_id,
            "number": self.next_number("rounds", "number"),
            **dict.fromkeys(("horizon", "whole"), agreed.horizon_digest()),
            "interconnection": self.keep(Body.of(agreed)),
            "interconnection_digest": agreed.digest(),
            "refine": 0,
            "solver": "auto",
            "requested_at": now(),
        } | columns
        self.run(f"INSERT INTO rounds ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", *row.values())

    def queued_like(self, request: RoundRequest, cause: str) -> str | None:
        """A round for the same slots, and the same cause, that has yet to start."""
        return self.value(
            "SELECT id FROM rounds WHERE stage = 'queued' AND outcome IS NULL"
            " AND (cause, first_start, last_end) = (?, ?, ?)",
            *(cause, *range_of(request)),
        )

    def begin_next_round(self) -> str | None:
        """Rounds whose horizons share or touch a slot run in turn: each starts from what the last left."""
        sql = (
            "SELECT r.id, stage, starts, ends FROM rounds r JOIN horizons h ON h.id = whole"
            " WHERE outcome IS NULL ORDER BY stage = 'queued', r.rowid"
        )
        with self.transaction():
            ahead: list[sqlite3.Row] = []
            for row in self.rows(sql):
                touches = any(
                    each["starts"] <= row["ends"] and each["ends"] >= row["starts"] for each in ahead
                )
                if row["stage"] == "queued" and not touches:
                    self.set_stage(row["id"], "gathering")
                    return row["id"]
                ahead.append(row)
        return None

    def set_horizon(self, round_id: str, interconnection: Interconnection) -> None:
        """That for which the round runs. It comes after every round that is known by now."""
        with self.transaction():
            self.run(
                "UPDATE rounds SET (horizon, interconnection, interconnection_digest, number) = (?, ?, ?, ?)"
                " WHERE id = ?",
                *(interconnection.horizon_digest(), self.keep(Body.of(interconnection))),
                *(interconnection.digest(), self.next_number("rounds", "number"), round_id),
            )

    def interrupted_rounds(self) -> list[str]:
        return [
            row[0] for row in self.rows("SELECT id FROM rounds WHERE outcome IS NULL AND stage != 'queued'")
        ]

    def set_stage(self, round_id: str, stage: Stage) -> None:
        self.run("UPDATE rounds SET stage = ? WHERE id = ? AND outcome IS NULL", stage, round_id)

    def add_exchange(self, round_id: str, exchange: Exchange) -> None:
        self.run(
            "UPDATE rounds SET exchanges = json_insert(exchanges, '$[#]', json(?)) WHERE id = ?",
            exchange.model_dump_json(),
            round_id,
        )

    def add_offer(self, round_id: str, region: str, sha256: str, exchange: int) -> None:
        self.run("INSERT INTO offers VALUES (?, ?, ?, ?)", round_id, region, sha256, exchange)

    def offer(self, round_id: str, region: str, exchange: int) -> Body:
        self.round_row(round_id)
        sql = (
            "SELECT body FROM offers WHERE round = ? AND region = ? AND exchange <= ? ORDER BY exchange DESC"
        )
        if not (sha256 := self.value(sql, round_id, region, exchange)):
            raise Refusal(404, "no-offer", f"region {region} made no offer in round {round_id}")
        return self.body(sha256)

    def decide(self, round_id: str, result: RoundResult, decisions: dict[str, Decision]) -> None:
        """The commit point: before it no region may act on a proposal, and after it the outcome is final."""
        with self.transaction():
            if (row := self.round_row(round_id))["outcome"]:
                return
            self.run(
                "UPDATE rounds SET (decided_at, outcome, reason, absent, result) = (?, ?, ?, ?, ?) "
                "WHERE id = ?",
                *(now(), result.status, result.reason, json.dumps(result.absent)),
                *(self.keep(Body.of(result)), round_id),
            )
            for region, decision in decisions.items():
                self.add_decision(round_id, region, decision, delivered=False)
            if result.schedule and (parts := {r: d.schedule for r, d in decisions.items() if d.schedule}):
                agreed, statements = self.interconnection(row), result.settlement.values()
                self.put_in_force(round_id, row["number"], agreed, result.schedule, parts, statements)

    def add_decision(self, round_id: str, region: str, decision: Decision, delivered: bool) -> None:
        self.run(
            "REPLACE INTO decisions (round, region, body, traded, delivered) VALUES (?, ?, ?, ?, ?)",
            *(round_id, region, self.keep(Body.of(decision)), decision.outcome == "traded", delivered),
        )

    def result(self, round_id: str) -> Body:
        row = self.round_row(round_id)
        if not row["outcome"]:
            raise Refusal(409, "undecided", f"round {round_id} is still running")
        if not row["result"]:
            fault = f"round {round_id} was recovered from the regions, with its schedule but no result"
            raise Refusal(409, "recovered", fault)
        return self.body(row["result"])

    def round_result(self, round_id: str) -> RoundResult:
        return RoundResult.model_validate_json(self.result(round_id).content())

    def region_decision(self, round_id: str, region: str) -> Decision | None:
        body = self.decision(round_id, region)
        return Decision.model_validate_json(body.content()) if body else None

    def decision(self, round_id: str, region: str) -> Body | None:
        sha256 = self.value("SELECT body FROM decisions WHERE round = ? AND region = ?", round_id, region)
        return sha256 and self.body(sha256)

    def undelivered(self, region: str) -> list[str]:
        sql = "SELECT round FROM decisions WHERE region = ? AND NOT delivered ORDER BY rowid"
        return [row[0] for row in self.rows(sql, region)]

    def note_delivery(self, round_id: str, region: str, fault: str | None, give_up: bool = False) -> None:
        sql = "UPDATE decisions SET delivered = ?, fault = ? WHERE round = ? AND region = ?"
        self.run(sql, give_up or fault is None, fault, round_id, region)

    def rounds(self, horizon_id: str | None, limit: int) -> list[RoundStatus]:
        sql = f"SELECT * FROM rounds WHERE {OF_HORIZON} ORDER BY rowid DESC LIMIT ?2"
        with self.transaction():
            return [self._status(row) for row in self.rows(sql, horizon_id, limit)]

    def round(self, round_id: str) -> RoundStatus:
        with self.transaction():
            return self._status(self.round_row(round_id))

    def _status(self, row: sqlite3.Row) -> RoundStatus:
        sql = "SELECT region, fault FROM decisions WHERE round = ? AND NOT delivered"
        faults = {each["region"]: each["fault"] for each in self.rows(sql, row["id"])}
        state = row["stage"]
        if row["outcome"]:
            state = "committing" if None in faults.values() else "resending" if faults else "done"
        copied = ("id", "horizon", "refine", "solver", "requested_at", "decided_at", "outcome", "reason")
        return RoundStatus(
            **{name: row[name] for name in copied},
            state=state,
            absent=json.loads(row["absent"]),
            exchanges=json.loads(row["exchanges"]),
            undelivered={region: fault or "not tried yet" for region, fault in faults.items()},
            round_in_force=self.round_in_force(row["horizon"]),
            part_of=None if row["whole"] == row["horizon"] else row["whole"],
            cause=row["cause"],
        )


def range_of(request: RoundRequest) -> tuple[str | None, str | None]:
    start, end = (time.isoformat() if time else None for time in (request.start, request.end))
    return start, end
