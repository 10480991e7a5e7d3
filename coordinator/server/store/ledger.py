"""What only the coordinator keeps for the ledger: the slots' prices and terms, and disputed readings."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from pydantic import Field, Json

from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.ledger import MAX_DISPUTES, Dispute
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, Record, Timestamp, instant, overlapping
from tieline.shared.storage.horizons import Slotted

SLOT_TABLES = """
CREATE TABLE slot_prices (  -- of each round that priced its slots
    number INTEGER NOT NULL,
    horizon TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    per_mwh TEXT NOT NULL
);
CREATE INDEX slot_prices_by_end ON slot_prices (ends);
CREATE INDEX slot_prices_by_length ON slot_prices (ends - starts);
CREATE TABLE frozen_slots (starts REAL NOT NULL, ends REAL NOT NULL);  -- operated, and their horizon removed
CREATE INDEX frozen_slots_by_end ON frozen_slots (ends);
CREATE INDEX frozen_slots_by_length ON frozen_slots (ends - starts);
CREATE TABLE begun_contracts (  -- the horizon that gave them, where a later one came after the slots began
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    interconnection TEXT NOT NULL REFERENCES bodies
);
CREATE INDEX begun_contracts_by_end ON begun_contracts (ends);
CREATE INDEX begun_contracts_by_length ON begun_contracts (ends - starts);
CREATE TABLE orphaned_parts (id TEXT PRIMARY KEY);  -- recovered without the horizons that they were cut from
CREATE TABLE meter_disputes (starts REAL NOT NULL, ends REAL NOT NULL, tie TEXT NOT NULL, mw TEXT NOT NULL);
CREATE INDEX meter_disputes_by_time ON meter_disputes (starts);
"""


class SlotPrices(Slotted):
    per_mwh: Json[list[float | None]]


class BegunContracts(Record):
    start: Timestamp = Field(alias="starts")
    end: Timestamp = Field(alias="ends")
    interconnection: Sha256


@dataclass(frozen=True)
class LedgerSlots:
    db: Database

    def add_prices(self, number: int, horizon: Horizon, per_mwh: list[float | None]) -> None:
        span = horizon.start.timestamp(), horizon.end.timestamp()
        sql = "INSERT INTO slot_prices VALUES (?, ?, ?, ?, ?)"
        self.db.run(sql, number, horizon.model_dump_json(), *span, json.dumps(per_mwh))

    def prices(self, start: datetime, end: datetime) -> list[SlotPrices]:
        """The last round's first."""
        sql = f"SELECT * FROM slot_prices WHERE {overlapping('slot_prices')} ORDER BY number DESC"
        return self.db.all(SlotPrices, sql, start.timestamp(), end.timestamp())

    def freeze(self, start: datetime, end: datetime) -> None:
        self.db.run("INSERT INTO frozen_slots VALUES (?, ?)", start.timestamp(), end.timestamp())

    def frozen(self, start: datetime, end: datetime) -> list[tuple[datetime, datetime]]:
        sql = f"SELECT starts, ends FROM frozen_slots WHERE {overlapping('frozen_slots')}"
        return [(instant(a), instant(b)) for a, b in self.db.rows(sql, start.timestamp(), end.timestamp())]

    def keep_contracts(self, start: datetime, end: datetime, agreed: Interconnection) -> None:
        sql = "INSERT INTO begun_contracts VALUES (?, ?, ?)"
        self.db.run(sql, start.timestamp(), end.timestamp(), Bodies(self.db).keep(agreed))

    def begun_contracts(self, start: datetime, end: datetime) -> list[BegunContracts]:
        """The first that was kept comes first."""
        sql = f"SELECT * FROM begun_contracts WHERE {overlapping('begun_contracts')} ORDER BY +rowid"
        return self.db.all(BegunContracts, sql, start.timestamp(), end.timestamp())

    def note_orphaned_part(self, horizon_id: str) -> None:
        self.db.run("INSERT OR IGNORE INTO orphaned_parts VALUES (?)", horizon_id)

    def is_orphaned_part(self, horizon_id: str) -> bool:
        return bool(self.db.value("SELECT 1 FROM orphaned_parts WHERE id = ?", horizon_id))

    def replace_disputes(self, start: datetime, end: datetime, disputes: Iterable[Dispute]) -> None:
        """Of the slots that start in the range."""
        self.db.run(
            "DELETE FROM meter_disputes WHERE starts >= ? AND starts < ?", start.timestamp(), end.timestamp()
        )
        for each in disputes:
            span = each.start.timestamp(), each.end.timestamp()
            self.db.run(
                "INSERT INTO meter_disputes VALUES (?, ?, ?, ?)", *span, each.tie, json.dumps(each.mw)
            )

    def disputes(self, region: str | None = None) -> list[Dispute]:
        """The latest, in order of time."""
        sql = "SELECT * FROM meter_disputes WHERE instr(mw, ?) ORDER BY starts DESC LIMIT ?"
        found = [
            Dispute(
                start=instant(row["starts"]),
                end=instant(row["ends"]),
                tie=row["tie"],
                mw=json.loads(row["mw"]),
            )
            for row in self.db.rows(sql, f"{json.dumps(region)}:" if region else ":", MAX_DISPUTES)
        ]
        return [each for each in reversed(found) if region is None or region in each.mw]
