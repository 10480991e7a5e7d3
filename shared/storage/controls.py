"""An index of the ledger's caps and orders, and the rounds that ran in shadow mode."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from tieline.shared.ledger.entries import ALWAYS
from tieline.shared.messages.controls import Cap, Endorsement, ManualSlots, Order, Ruling
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.wire import Message
from tieline.shared.storage.database import Database, overlapping

CONTROL_TABLES = """
CREATE TABLE caps (
    region TEXT NOT NULL,
    id TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    lifted INTEGER NOT NULL,
    body TEXT NOT NULL,  -- JSON, as in the tables below
    PRIMARY KEY (region, id)
);
CREATE INDEX standing_caps ON caps (ends) WHERE NOT lifted;
CREATE TABLE orders (  -- each with the ruling that has come furthest
    id TEXT PRIMARY KEY,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    progress INTEGER NOT NULL,  -- -1: the coordinator has not ruled, and `body` only stands in
    body TEXT NOT NULL
);
CREATE INDEX orders_by_end ON orders (ends);
CREATE INDEX orders_by_length ON orders (ends - starts);
CREATE TABLE rulings (id TEXT, region TEXT, progress INTEGER NOT NULL, PRIMARY KEY (id, region));
CREATE TABLE endorsements (id TEXT, region TEXT, agrees INTEGER, PRIMARY KEY (id, region, agrees));
CREATE TABLE manual_runs (
    id TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    number INTEGER NOT NULL,
    within TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (id, starts)
);
CREATE INDEX manual_runs_by_end ON manual_runs (ends);
CREATE INDEX manual_runs_by_length ON manual_runs (ends - starts);
CREATE INDEX manual_runs_by_horizon ON manual_runs (within);
CREATE TABLE control_documents (sha256 TEXT PRIMARY KEY);  -- a region's own, among the ledger's
CREATE TABLE shadow_rounds (
    number INTEGER PRIMARY KEY,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX shadow_rounds_by_end ON shadow_rounds (ends);
CREATE INDEX shadow_rounds_by_length ON shadow_rounds (ends - starts);
"""
UNRULED = -1


class ManualRun(NamedTuple):
    order: str
    number: int
    run: ManualSlots


class ShadowRound(Message):
    """One value a slot. A region has its own ties and amounts."""

    format: int = 1
    round: str
    horizon: Horizon
    currency: str | None
    flow_mw: dict[str, list[float]]
    payment_cents: dict[str, list[int]]  # by region
    gain_cents: dict[str, list[int]]


@dataclass(frozen=True)
class ControlStore:
    db: Database

    def index(self, document: Cap | Endorsement | Ruling, sha256: str) -> None:
        """In whatever order the documents come, the tables end up the same."""
        db, region = self.db, document.region
        if not isinstance(document, Ruling):
            db.run("INSERT OR IGNORE INTO control_documents VALUES (?)", sha256)
        match document:
            case Cap():
                span = (document.start or ALWAYS[0]).timestamp(), (document.end or ALWAYS[1]).timestamp()
                db.run(
                    "INSERT INTO caps VALUES (?, ?, ?, ?, ?, ?)"
                    " ON CONFLICT (region, id) DO UPDATE SET lifted = lifted OR excluded.lifted",
                    *(region, document.id, *span, document.lifted, document.model_dump_json()),
                )
            case Endorsement(order=order):
                db.run(
                    "INSERT OR IGNORE INTO endorsements VALUES (?, ?, ?)", order.id, region, document.agrees
                )
                if order.proposer == region:
                    self._note(Ruling(region=region, order=order, state="proposed", signed=[]), UNRULED)
            case Ruling():
                self._index_ruling(document)

    def caps(self, start: datetime, end: datetime) -> list[Cap]:
        """Those that touch the range and are not lifted, as they came."""
        sql = "SELECT body FROM caps WHERE NOT lifted AND ends > ? AND starts < ? ORDER BY +rowid"
        return [Cap.model_validate_json(b) for b in self.db.column(sql, start.timestamp(), end.timestamp())]

    def rulings(self, start: datetime, end: datetime) -> list[Ruling]:
        """For each order that touches the range, the one that holds."""
        sql = f"SELECT body FROM orders WHERE {overlapping('orders')} ORDER BY +rowid"
        return [
            Ruling.model_validate_json(b) for b in self.db.column(sql, start.timestamp(), end.timestamp())
        ]

    def orders(self, now: datetime) -> list[Ruling]:
        """Those that are not over."""
        return self.rulings(now, ALWAYS[1])

    def in_force(self, start: datetime, end: datetime) -> list[Order]:
        """The last first."""
        found = sorted(
            (each for each in self.rulings(start, end) if each.since), key=lambda each: -each.number
        )
        removed = "SELECT 1 FROM removed WHERE id = ?"
        return [each.order for each in found if not self.db.value(removed, each.order.id)]

    def answers(self, order_id: str) -> dict[str, bool]:
        """By region: whether it has signed, and has not taken that back."""
        sql = "SELECT region, min(agrees) FROM endorsements WHERE id = ? GROUP BY region"
        return {region: bool(agrees) for region, agrees in self.db.rows(sql, order_id)}

    def agreeing(self, order_id: str) -> list[str]:
        """Those that have ever signed."""
        return self.db.column("SELECT region FROM endorsements WHERE id = ? AND agrees", order_id)

    def holders(self, order_id: str) -> dict[str, int]:
        """By region, the progress of the last ruling that is made out to it."""
        return {
            row[0]: row[1]
            for row in self.db.rows("SELECT region, progress FROM rulings WHERE id = ?", order_id)
        }

    def runs(self, start: datetime, end: datetime) -> list[ManualRun]:
        sql = f"SELECT id, number, body FROM manual_runs WHERE {overlapping('manual_runs')}"
        return [
            ManualRun(order_id, number, ManualSlots.model_validate_json(body))
            for order_id, number, body in self.db.rows(sql, start.timestamp(), end.timestamp())
        ]

    def remove_within(self, horizon_id: str) -> None:
        """The orders that changed slots of a horizon go with it, as its rounds do."""
        sql = "REPLACE INTO removed SELECT id, max(ends), NULL FROM manual_runs WHERE within = ? GROUP BY id"
        self.db.run(sql, horizon_id)
        self.db.run("DELETE FROM manual_runs WHERE within = ?", horizon_id)

    def has_unsent(self, region: str) -> bool:
        sql = (
            "SELECT 1 FROM ledger_documents d INDEXED BY ledger_undelivered CROSS JOIN control_documents c"
            " ON c.sha256 = d.sha256 WHERE region = ? AND NOT delivered"
        )
        return bool(self.db.value(sql, region))

    def add_shadow_round(self, number: int, shadow: ShadowRound) -> None:
        span = shadow.horizon.start.timestamp(), shadow.horizon.end.timestamp()
        self.db.run("REPLACE INTO shadow_rounds VALUES (?, ?, ?, ?)", number, *span, shadow.model_dump_json())

    def shadow_rounds(self, start: datetime, end: datetime) -> list[ShadowRound]:
        """The last first."""
        sql = f"SELECT body FROM shadow_rounds WHERE {overlapping('shadow_rounds')} ORDER BY +number DESC"
        return [
            ShadowRound.model_validate_json(b)
            for b in self.db.column(sql, start.timestamp(), end.timestamp())
        ]

    def _index_ruling(self, ruling: Ruling) -> None:
        order_id = ruling.order.id
        self.db.run(
            "INSERT INTO rulings VALUES (?, ?, ?)"
            " ON CONFLICT (id, region) DO UPDATE SET progress = max(progress, excluded.progress)",
            *(order_id, ruling.region, ruling.progress),
        )
        self._note(ruling, ruling.progress)
        for run in ruling.runs:
            self.db.run(
                "INSERT OR IGNORE INTO manual_runs VALUES (?, ?, ?, ?, ?, ?)",
                *(order_id, run.horizon.start.timestamp(), run.horizon.end.timestamp()),
                *(ruling.number, run.within, run.model_dump_json()),
            )

    def _note(self, ruling: Ruling, progress: int) -> None:
        order = ruling.order
        self.db.run(
            "INSERT INTO orders VALUES (?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE"
            " SET progress = excluded.progress, body = excluded.body WHERE excluded.progress > progress",
            *(order.id, order.start.timestamp(), order.end.timestamp(), progress, ruling.model_dump_json()),
        )
