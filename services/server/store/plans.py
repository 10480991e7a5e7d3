"""The region's own dispatches, and the slots for which it has found none."""

import json
import sqlite3
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime

from pydantic import Json

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.timeline import Span
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, instant, overlapping
from tieline.shared.storage.horizons import Slotted

NEEDS_HELP = "it needs help, being"  # starts the faults of a region in trouble


class StoredPlan(Slotted):
    id: int
    horizon_id: str  # within which its slots lie
    number: int  # of the last round that it delivers. 0: only a reference
    rounds: Json[list[str | None]]  # whose schedules it delivers, with None for a reference
    basis: str
    dispatch: Sha256
    recipe: Sha256 | None  # the data that it was made from. None: they are no longer known


@dataclass(frozen=True)
class StoredPlans:
    db: Database

    def add(
        self,
        horizon_id: str,
        horizon: Horizon,
        rounds: Collection[str | None],
        number: int,
        basis: str,
        dispatch: Body,
        recipe: Body | None,
    ) -> None:
        """It replaces those that it hides. Nothing is added if the horizon is gone."""
        db, keep, span = self.db, Bodies(self.db).keep, (horizon.start.timestamp(), horizon.end.timestamp())
        with db.transaction():
            if db.value("SELECT 1 FROM horizons WHERE id = ?", horizon_id):
                db.run(
                    "DELETE FROM plans WHERE ends > ?1 AND ends <= ?2 AND starts >= ?1 AND number <= ?3",
                    *span,
                    number,
                )
                db.run(
                    "INSERT INTO plans (horizon_id, horizon, starts, ends, number, rounds, basis,"
                    " dispatch, recipe)"
                    " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    *(horizon_id, horizon.model_dump_json(), *span, number),
                    *(json.dumps(list(rounds)), basis, keep(dispatch), recipe and keep(recipe)),
                )

    def between(self, start: datetime, end: datetime) -> list[StoredPlan]:
        """Where they overlap, the first holds. It may include some that only touch the range."""
        sql = f"SELECT * FROM plans WHERE {overlapping('plans')} ORDER BY number DESC, id DESC"
        return self.db.all(StoredPlan, sql, start.timestamp() - 1e-3, end.timestamp() + 1e-3)

    def not_in_outbox(self) -> list[StoredPlan]:
        return self.db.all(
            StoredPlan, "SELECT * FROM plans INDEXED BY plans_to_write WHERE NOT in_outbox ORDER BY id"
        )

    def mark_in_outbox(self, plan_id: int) -> None:
        self.db.update("plans", plan_id, in_outbox=True)


@dataclass(frozen=True)
class Shortfall:
    """Slots in which the region cannot deliver what is in force."""

    span: Span
    traded: bool  # False: it is only a reference
    basis: str
    faults: str

    @property
    def needs_help(self) -> bool:
        return self.faults.startswith(NEEDS_HELP)


@dataclass(frozen=True)
class Unreviewed:
    """Slots for which the service has failed to work out a dispatch. That says nothing about the grid."""

    horizon_id: str
    span: Span
    cause: str


@dataclass(frozen=True)
class Shortfalls:
    db: Database

    def all(self) -> list[Shortfall]:
        """In order of time."""
        rows = self.db.rows("SELECT * FROM shortfalls WHERE is_known ORDER BY starts")
        return [Shortfall(_span(row), bool(row["traded"]), row["basis"], row["faults"]) for row in rows]

    def unreviewed(self) -> list[Unreviewed]:
        rows = self.db.rows("SELECT * FROM shortfalls WHERE NOT is_known ORDER BY starts")
        return [Unreviewed(row["horizon_id"], _span(row), row["faults"]) for row in rows]

    def replace(self, horizon_id: str, found: Iterable[Shortfall | Unreviewed]) -> None:
        self.db.run("DELETE FROM shortfalls WHERE horizon_id = ?", horizon_id)
        for each in found:
            span = each.span.start.timestamp(), each.span.end.timestamp()
            rest = (
                (each.traded, each.basis, each.faults, True)
                if isinstance(each, Shortfall)
                else (False, "", each.cause, False)
            )
            self.db.run("INSERT INTO shortfalls VALUES (?, ?, ?, ?, ?, ?, ?)", horizon_id, *span, *rest)


def _span(row: sqlite3.Row) -> Span:
    return Span(start=instant(row["starts"]), end=instant(row["ends"]))
