"""The coordinator's horizons, rounds and decisions."""

import json
import secrets
import sqlite3
import time
from datetime import UTC, datetime

from tieline.coordinator.result import Exchange, RoundResult
from tieline.coordinator.server.views import HorizonStatus, RoundRequest, RoundStatus, Stage
from tieline.shared.interconnection import Horizon, Interconnection
from tieline.shared.service.protocol import Body, Decision, Refusal
from tieline.shared.service.store import Store, has_ended, now


class CoordinatorStore(Store):
    application_id = 0x544C_4343  # "TLCC"
    horizon_columns = """
        has_reference INTEGER NOT NULL,
        added_at TEXT NOT NULL
    """
    schema = """
    CREATE TABLE rounds (
        id TEXT PRIMARY KEY,
        number INTEGER NOT NULL UNIQUE,
        horizon TEXT NOT NULL REFERENCES horizons,
        interconnection TEXT NOT NULL REFERENCES bodies,
        interconnection_digest TEXT NOT NULL,
        refine INTEGER NOT NULL,
        solver TEXT NOT NULL,
        requested_at TEXT NOT NULL,
        stage TEXT NOT NULL DEFAULT 'queued',
        exchanges TEXT NOT NULL DEFAULT '[]',
        decided_at TEXT,
        outcome TEXT,
        reason TEXT NOT NULL DEFAULT '',
        absent TEXT NOT NULL DEFAULT '{}',
        result TEXT REFERENCES bodies
    );
    CREATE INDEX rounds_by_horizon ON rounds (horizon, number);
    CREATE INDEX open_rounds ON rounds (number) WHERE outcome IS NULL;
    CREATE TABLE decisions (
        round TEXT NOT NULL REFERENCES rounds ON DELETE CASCADE,
        region TEXT NOT NULL,
        body TEXT NOT NULL REFERENCES bodies,
        traded INTEGER NOT NULL,
        delivered INTEGER NOT NULL DEFAULT 0,
        fault TEXT,
        PRIMARY KEY (round, region)
    );
    CREATE INDEX undelivered ON decisions (region) WHERE NOT delivered;
    CREATE TABLE offers (
        round TEXT NOT NULL REFERENCES rounds ON DELETE CASCADE,
        region TEXT NOT NULL,
        body TEXT NOT NULL REFERENCES bodies,
        exchange INTEGER NOT NULL,
        PRIMARY KEY (round, region, exchange)
    );
    """
    body_columns = (*Store.body_columns, ("rounds", "result"), ("decisions", "body"), ("offers", "body"))

    def add_horizon(self, interconnection: Interconnection) -> str:
        horizon_id = interconnection.horizon_digest()
        with self.transaction():
            self.run(
                "INSERT INTO horizons VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO UPDATE "
                "SET interconnection = ?2, interconnection_digest = ?3, added_at = ?6",
                horizon_id,
                self.keep(Body.of(interconnection)),
                interconnection.digest(),
                interconnection.horizon.model_dump_json(),
                interconnection.reference is not None,
                now(),
            )
        return horizon_id

    def horizon_status(self, horizon_id: str) -> HorizonStatus:
        row = self.horizon_row(horizon_id)
        return HorizonStatus(
            id=horizon_id,
            interconnection_digest=row["interconnection_digest"],
            horizon=Horizon.model_validate_json(row["horizon"]),
            has_reference=row["has_reference"],
            round_in_force=self.round_in_force(horizon_id),
        )

    def is_settled(self, horizon_id: str) -> bool:
        """Whether no region can still be waiting to hear of one of its rounds."""
        horizon = self.horizon_status(horizon_id).horizon
        unheard = "SELECT 1 FROM decisions JOIN rounds ON id = round WHERE horizon = ? AND NOT delivered"
        if self.value("SELECT 1 FROM rounds WHERE horizon = ? AND outcome IS NULL", horizon_id):
            return False
        return has_ended(horizon) or not self.value(unheard, horizon_id)

    def queue_round(self, request: RoundRequest, max_queued: int) -> str:
        round_id = request.id or f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(3)}"
        with self.transaction():
            for row in self.rows("SELECT horizon, refine, solver FROM rounds WHERE id = ?", round_id):
                if tuple(row) != (request.horizon or row["horizon"], request.refine, request.solver):
                    raise Refusal(409, "round-exists", f"round {round_id} exists, with other settings")
                return round_id
            horizon_id = request.horizon or self.value("SELECT id FROM horizons ORDER BY added_at DESC")
            if horizon_id is None:
                raise Refusal(404, "unknown-horizon", "there is no horizon: add one first")
            horizon = self.horizon_row(horizon_id)
            if self.value("SELECT count(*) FROM rounds WHERE outcome IS NULL") >= max_queued:
                raise Refusal(429, "queue-full", f"{max_queued} rounds are waiting already")
            # From the clock, so that it still rises after the database is restored from a backup.
            number = max(time.time_ns() // 10**6, (self.value("SELECT max(number) FROM rounds") or 0) + 1)
            self.run(
                "INSERT INTO rounds (id, number, horizon, interconnection, interconnection_digest, refine, "
                "solver, requested_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                *(
                    round_id,
                    number,
                    horizon_id,
                    horizon["interconnection"],
                    horizon["interconnection_digest"],
                ),
                *(request.refine, request.solver, now()),
            )
        return round_id

    def begin_next_round(self) -> str | None:
        """The rounds of one horizon run one after the other, in the order they were asked for."""
        with self.transaction():
            round_id = self.value(
                "SELECT id FROM rounds WHERE outcome IS NULL AND stage = 'queued' AND horizon NOT IN "
                "(SELECT horizon FROM rounds WHERE outcome IS NULL AND stage != 'queued') ORDER BY number"
            )
            if round_id:
                self.set_stage(round_id, "gathering")
        return round_id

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

    def regions_that_traded(self, round_id: str) -> list[str]:
        return [
            row[0] for row in self.rows("SELECT region FROM decisions WHERE round = ? AND traded", round_id)
        ]

    def decide(self, round_id: str, result: RoundResult, decisions: dict[str, Decision]) -> None:
        """The commit point: before it no region may act on a proposal, and after it the outcome is final."""
        with self.transaction():
            if self.round_row(round_id)["outcome"]:
                return
            self.run(
                "UPDATE rounds SET (decided_at, outcome, reason, absent, result) = (?, ?, ?, ?, ?) "
                "WHERE id = ?",
                *(now(), result.status, result.reason, json.dumps(result.absent)),
                *(self.keep(Body.of(result)), round_id),
            )
            for region, decision in decisions.items():
                self.run(
                    "INSERT INTO decisions (round, region, body, traded) VALUES (?, ?, ?, ?)",
                    *(round_id, region, self.keep(Body.of(decision)), decision.outcome == "traded"),
                )

    def result(self, round_id: str) -> Body:
        if not (sha256 := self.round_row(round_id)["result"]):
            raise Refusal(409, "undecided", f"round {round_id} is still running")
        return self.body(sha256)

    def decision(self, round_id: str, region: str) -> Body | None:
        sha256 = self.value("SELECT body FROM decisions WHERE round = ? AND region = ?", round_id, region)
        return sha256 and self.body(sha256)

    def undelivered(self, region: str) -> list[str]:
        sql = "SELECT round FROM decisions WHERE region = ? AND NOT delivered ORDER BY rowid"
        return [row[0] for row in self.rows(sql, region)]

    def regions_awaiting_decisions(self) -> list[str]:
        return [row[0] for row in self.rows("SELECT DISTINCT region FROM decisions WHERE NOT delivered")]

    def note_delivery(self, round_id: str, region: str, fault: str | None) -> None:
        sql = "UPDATE decisions SET delivered = ?, fault = ? WHERE round = ? AND region = ?"
        self.run(sql, fault is None, fault, round_id, region)

    def rounds(self, horizon_id: str | None, limit: int) -> list[RoundStatus]:
        sql = "SELECT * FROM rounds WHERE ?1 IS NULL OR horizon = ?1 ORDER BY number DESC LIMIT ?2"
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
        )
