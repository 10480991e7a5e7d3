"""The schedules that rounds have put in force. They stay when their rounds go to the archive."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from pydantic import Field, Json, TypeAdapter

from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.settlement import Statement
from tieline.shared.messages.sync import Entry, Window
from tieline.shared.messages.wire import digest
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, instant, overlapping
from tieline.shared.storage.horizons import Slotted, StoredReference

_STATEMENTS = TypeAdapter(list[Statement])


def part_digest(part: Schedule) -> str:
    return digest(part.model_dump())


class StoredSchedule(Slotted):
    round: str
    number: int
    horizon_id: str
    schedule: Sha256  # at a region, its part
    digests: Json[dict[str, str]]  # of the part of each region that it binds
    statements_json: str = Field(alias="statements")

    @property
    def statements(self) -> list[Statement]:
        return _STATEMENTS.validate_json(self.statements_json)


class Outline(NamedTuple):
    round: str
    start_seconds: float
    end_seconds: float
    is_settled: bool


@dataclass(frozen=True)
class Schedules:
    db: Database

    def put(
        self,
        round_id: str,
        number: int,
        agreed: Interconnection,
        schedule: Schedule,
        parts: Mapping[str, Schedule],
        statements: Iterable[Statement] = (),
    ) -> None:
        """`parts` are those of the regions that the round binds."""
        horizon = agreed.horizon
        self.db.run(
            "REPLACE INTO schedules VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(round_id, number, agreed.horizon_digest(), horizon.model_dump_json()),
            *(horizon.start.timestamp(), horizon.end.timestamp(), Bodies(self.db).keep(schedule)),
            json.dumps({region: part_digest(part) for region, part in parts.items()}),
            json.dumps([statement.model_dump() for statement in statements]),
        )

    def of_round(self, round_id: str) -> StoredSchedule | None:
        return self.db.first(StoredSchedule, "SELECT * FROM schedules WHERE round = ?", round_id)

    def of_archived_round(self, round_id: str) -> StoredSchedule | None:
        sql = "SELECT * FROM archived_schedules WHERE round = ? ORDER BY number DESC"
        return self.db.first(StoredSchedule, sql, round_id)

    def between(
        self, start: datetime | None, end: datetime | None, archived: bool = False
    ) -> list[StoredSchedule]:
        """The last first. `archived` includes those whose rounds are in the archive."""
        tables = ["schedules", "archived_schedules"] if archived else ["schedules"]
        sql = " UNION ALL ".join(f"SELECT * FROM {table} WHERE {overlapping(table)}" for table in tables)
        seconds = start.timestamp() if start else float("-inf"), end.timestamp() if end else float("inf")
        return sorted(self.db.all(StoredSchedule, sql, *seconds), key=lambda each: -each.number)

    def outlines(self, start: datetime, end: datetime) -> list[Outline]:
        """In order, archived ones too. It reads no statement."""
        sql = " UNION ALL ".join(
            f"SELECT round, starts, ends, length(statements) > 2, number FROM {table} WHERE"
            f" {overlapping(table)}"
            for table in ("schedules", "archived_schedules")
        )
        return [
            Outline(*row[:4])
            for row in self.db.rows(f"{sql} ORDER BY number", start.timestamp(), end.timestamp())
        ]

    def archived_references(self, start: datetime, end: datetime) -> list[StoredReference]:
        """Where they overlap, the first holds."""
        sql = f"SELECT * FROM archived_references WHERE {overlapping('archived_references')}"
        return self.db.all(
            StoredReference, f"{sql} ORDER BY number DESC, added DESC", start.timestamp(), end.timestamp()
        )

    def last_round_in(self, horizon: Horizon) -> str | None:
        """The last that put a schedule in force in any of its slots."""
        sql = f"SELECT round FROM schedules WHERE {overlapping('schedules')} ORDER BY +number DESC"
        return self.db.value(sql, horizon.start.timestamp(), horizon.end.timestamp())

    def last_end(self, starting_before: datetime) -> datetime | None:
        sql = f"SELECT ends FROM schedules WHERE {overlapping('schedules')} ORDER BY ends DESC LIMIT 1"
        seconds = self.db.value(sql, float("-inf"), starting_before.timestamp())
        return None if seconds is None else instant(seconds)

    def number_from_last(self, count: int) -> int:
        """That of the oldest among the last `count`. 0 if there are fewer."""
        sql = "SELECT number FROM schedules ORDER BY number DESC LIMIT 1 OFFSET ?"
        return self.db.value(sql, count - 1) or 0

    def entries(self, region: str, window: Window) -> list[Entry]:
        """Of the rounds that bind a region, in order."""
        rows = self.db.rows(
            "SELECT round, number, starts, ends, digests FROM schedules WHERE rowid IN (SELECT rowid FROM"
            " schedules WHERE ends > ? UNION ALL SELECT rowid FROM schedules WHERE number >= ?)"
            " ORDER BY +number",
            *(window.since.timestamp(), window.since_number),
        )
        return [
            Entry(round=round_id, number=number, start=instant(starts), end=instant(ends), digest=part)
            for round_id, number, starts, ends, digests in rows
            if (part := json.loads(digests).get(region))
        ]
