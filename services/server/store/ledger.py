"""What only a region keeps for the ledger: its own costs, and the inputs that its offers commit to."""

import time
from dataclasses import dataclass
from datetime import datetime

from pydantic import Field

from tieline.shared.messages.protocol import Body
from tieline.shared.storage.bodies import Bodies
from tieline.shared.storage.database import Database, Record, Timestamp, overlapping

OWN_TABLES = """
CREATE TABLE own_costs (  -- they outlast the archive, as the ledger does
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    horizon TEXT NOT NULL,
    basis TEXT NOT NULL,
    cost REAL,
    cost_alone REAL
);
CREATE INDEX own_costs_by_end ON own_costs (ends);
CREATE INDEX own_costs_by_length ON own_costs (ends - starts);
CREATE INDEX own_costs_by_horizon ON own_costs (horizon);
CREATE TABLE unsent_inputs (
    offer TEXT PRIMARY KEY,
    built REAL NOT NULL,
    sha256 TEXT NOT NULL,
    gzipped BLOB NOT NULL
);
CREATE INDEX unsent_inputs_by_age ON unsent_inputs (built);
CREATE TRIGGER unsent_inputs_follow_offers AFTER DELETE ON bodies
    BEGIN DELETE FROM unsent_inputs WHERE offer = old.sha256; END;
CREATE TABLE offer_inputs (
    round TEXT NOT NULL REFERENCES rounds ON DELETE CASCADE,
    offer TEXT NOT NULL,
    inputs TEXT NOT NULL REFERENCES bodies,
    PRIMARY KEY (round, offer)
);
CREATE INDEX offer_inputs_by_offer ON offer_inputs (offer);
"""
_HOUR_SECONDS = 3_600


class StoredCosts(Record):
    start: Timestamp = Field(alias="starts")
    end: Timestamp = Field(alias="ends")
    basis: str  # names the dispatch and the contracts that they follow from
    cost: float | None
    cost_alone: float | None


@dataclass(frozen=True)
class OwnCosts:
    db: Database

    def between(self, start: datetime, end: datetime) -> list[StoredCosts]:
        sql = f"SELECT * FROM own_costs WHERE {overlapping('own_costs')} ORDER BY ends"
        return self.db.all(StoredCosts, sql, start.timestamp(), end.timestamp())

    def put(
        self,
        start: datetime,
        end: datetime,
        horizon_id: str,
        basis: str,
        cost: float | None,
        alone: float | None,
    ) -> None:
        span = start.timestamp(), end.timestamp()
        self.db.run(f"DELETE FROM own_costs WHERE {overlapping('own_costs')}", *span)
        self.db.run("INSERT INTO own_costs VALUES (?, ?, ?, ?, ?, ?)", *span, horizon_id, basis, cost, alone)

    def remove(self, horizon_id: str) -> None:
        self.db.run("DELETE FROM own_costs WHERE horizon = ?", horizon_id)


@dataclass(frozen=True)
class OfferInputs:
    """They wait beside an offer until a round takes it, and then stay with that round."""

    db: Database

    def add(self, offer: Body, inputs: Body) -> None:
        now = time.time()
        with self.db.transaction():
            self.db.run(  # of builds that were overtaken, and so never stored
                "DELETE FROM unsent_inputs WHERE built BETWEEN ? AND ? AND offer NOT IN (SELECT"
                " sha256 FROM bodies)",
                *(now - 30 * 24 * _HOUR_SECONDS, now - _HOUR_SECONDS),
            )
            self.db.run(
                "REPLACE INTO unsent_inputs VALUES (?, ?, ?, ?)",
                offer.sha256,
                now,
                inputs.sha256,
                inputs.gzipped,
            )

    def keep_for(self, round_id: str, offer_sha256: str) -> None:
        db = self.db
        with db.transaction():
            inputs = db.value("SELECT inputs FROM offer_inputs WHERE offer = ?", offer_sha256)
            for sha256, gzipped in db.rows(
                "SELECT sha256, gzipped FROM unsent_inputs WHERE offer = ?", offer_sha256
            ):
                inputs = Bodies(db).keep(Body(sha256, gzipped))
                db.run("DELETE FROM unsent_inputs WHERE offer = ?", offer_sha256)
            if inputs:
                db.run("INSERT OR IGNORE INTO offer_inputs VALUES (?, ?, ?)", round_id, offer_sha256, inputs)

    def of_round(self, round_id: str) -> dict[str, Body]:
        """By the SHA-256 of each offer."""
        rows = self.db.rows("SELECT offer, inputs FROM offer_inputs WHERE round = ? ORDER BY rowid", round_id)
        return {offer: Bodies(self.db).get(inputs) for offer, inputs in rows}
