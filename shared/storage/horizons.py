"""The horizons that a party knows: whole ones, and the parts that were cut from them for later rounds."""

import time
from collections.abc import Container, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import ClassVar, Generic, TypeVar

from pydantic import Json

from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import Span
from tieline.shared.runtime import clock
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, Record, instant, overlapping
from tieline.shared.timeline.layers import stretches

RECENT = timedelta(days=7)  # since its end
LAST_ADDED = 10  # these count as recent whenever they ended
FAMILY = "SELECT id FROM horizons WHERE id = ?1 OR part_of = ?1"  # a horizon and its parts


class Slotted(Record):
    horizon: Json[Horizon]

    @property
    def start(self) -> datetime:
        return self.horizon.start

    @property
    def end(self) -> datetime:
        return self.horizon.end

    @property
    def span(self) -> Span:
        return Span(start=self.start, end=self.end)


class StoredReference(Slotted):
    """What the timeline needs of a horizon, and keeps when it is archived."""

    id: str
    interconnection: Sha256


class StoredHorizon(StoredReference):
    interconnection_digest: str
    has_reference: bool
    added: int  # orders them as they came to this party
    number: int | None  # as they came to the coordinator. None: it has not announced it
    part_of: str | None
    live: bool  # False: it was over when it came, so it is a study and never begins

    @property
    def has_begun(self) -> bool:
        return self.live and clock.now() > self.start

    @property
    def has_ended(self) -> bool:
        return clock.now() >= self.end


AnyHorizon = TypeVar("AnyHorizon", bound=StoredHorizon)


@dataclass(frozen=True)
class Horizons(Generic[AnyHorizon]):
    db: Database
    record: type[AnyHorizon]
    _IS_OPERATORS: ClassVar[str] = "false"  # of a part that stays though no round has used it

    def find(self, horizon_id: str | None) -> AnyHorizon | None:
        return self.db.first(self.record, "SELECT * FROM horizons WHERE id = ?", horizon_id)

    def get(self, horizon_id: str) -> AnyHorizon:
        if found := self.find(horizon_id):
            return found
        raise Refusal(404, "unknown-horizon", f"there is no horizon {horizon_id}")

    def whole_of(self, stored: AnyHorizon) -> AnyHorizon:
        return self.find(stored.part_of) or stored

    def family(self, horizon_id: str) -> list[str]:
        return self.db.column(FAMILY, horizon_id)

    def last_added(self) -> AnyHorizon | None:
        """Of the whole ones."""
        return self.db.first(self.record, "SELECT * FROM horizons WHERE part_of IS NULL ORDER BY added DESC")

    def between(self, start: datetime, end: datetime) -> list[AnyHorizon]:
        """The whole ones. Where they overlap, the first holds."""
        sql = f"SELECT * FROM horizons WHERE part_of IS NULL AND {overlapping('horizons')}"
        return self._all(f"{sql} ORDER BY number DESC, added DESC", start.timestamp(), end.timestamp())

    def holding(self, start: datetime, end: datetime) -> list[AnyHorizon]:
        """The whole ones that hold somewhere in the range, the oldest first."""
        found = self.between(start, end)
        shown = {whole.id for _, _, whole in stretches(found, start, end)}
        return [whole for whole in reversed(found) if whole.id in shown]

    def not_over(self) -> list[AnyHorizon]:
        """The whole ones, in order of time."""
        sql = "SELECT * FROM horizons WHERE part_of IS NULL AND ends > ? ORDER BY +starts"
        return self._all(sql, clock.now().timestamp())

    def listed(
        self, parts: bool, start: datetime | None, end: datetime | None, id_start: str | None
    ) -> list[AnyHorizon]:
        """The one added last comes first. With no range and no start of an id, the recent ones."""
        kind = "true" if parts else "part_of IS NULL"
        since = start.timestamp() if start else float("-inf")
        until = end.timestamp() if end else float("inf")
        if id_start is not None:
            sql = "SELECT * FROM horizons WHERE id >= ?3 AND id < ?3 || '~' AND +ends > ?1 AND starts < ?2"
            found = [each for each in self._all(sql, since, until, id_start) if parts or not each.part_of]
        else:
            since = since if start or end else (clock.now() - RECENT).timestamp()
            found = self._all(
                f"SELECT * FROM horizons WHERE {kind} AND {overlapping('horizons')}", since, until
            )
            if not (start or end):
                found += self._all(
                    "SELECT * FROM horizons WHERE part_of IS NULL ORDER BY added DESC LIMIT ?", LAST_ADDED
                )
        return sorted({each.id: each for each in found}.values(), key=lambda each: -each.added)

    def last_end(self) -> datetime | None:
        seconds = self.db.value("SELECT max(ends) FROM horizons")
        return None if seconds is None else instant(seconds)

    def first_start(self) -> datetime | None:
        seconds = self.db.value("SELECT min(starts) FROM horizons")
        return None if seconds is None else instant(seconds)

    def older_than(self, age: timedelta) -> list[AnyHorizon]:
        """Whole ones, and parts whose whole is gone. A study of a past day is as old as its last round."""
        return self._all(
            "SELECT * FROM horizons h WHERE ends < ?1"
            " AND NOT EXISTS (SELECT 1 FROM horizons whole WHERE whole.id = h.part_of)"
            " AND (live OR added < ?2 AND NOT EXISTS (SELECT 1 FROM rounds WHERE horizon = h.id"
            " AND number >= ?2))"
            " ORDER BY +starts",
            *((clock.now() - age).timestamp(), 1_000 * (time.time() - age.total_seconds())),
        )

    def drop_unused_parts(self, keep: Container[str]) -> None:
        """Those for which no round has run."""
        db, sql = (
            self.db,
            "SELECT id FROM horizons INDEXED BY new_parts WHERE part_of NOT NULL AND NOT is_used",
        )
        with db.transaction():
            for part in db.column(f"{sql} AND NOT ({self._IS_OPERATORS})"):
                if db.value("SELECT 1 FROM rounds WHERE horizon = ?", part):
                    db.update("horizons", part, is_used=True)
                elif part not in keep:
                    db.run("DELETE FROM horizons WHERE id = ?", part)
            Bodies(db).drop_unused()

    def remove(self, horizon_id: str) -> None:
        """With its parts and rounds. They are noted, so that catching up does not bring them back."""
        db = self.db
        with db.transaction():
            db.run("REPLACE INTO removed SELECT id, ends, NULL FROM horizons WHERE id = ?", horizon_id)
            db.run(
                "REPLACE INTO removed SELECT r.id, h.ends, r.number FROM horizons h"
                f" CROSS JOIN rounds r ON r.horizon = h.id WHERE h.id IN ({FAMILY})",
                horizon_id,
            )
            db.run(f"DELETE FROM rounds WHERE horizon IN ({FAMILY})", horizon_id)
            db.run(f"DELETE FROM horizons WHERE id IN ({FAMILY})", horizon_id)
            Bodies(db).drop_unused()

    def _all(self, sql: str, *values: object) -> list[AnyHorizon]:
        return self.db.all(self.record, sql, *values)

    def _write(self, agreed: Interconnection, if_new: Mapping[str, object], **columns: object) -> str:
        """Adds or updates a row."""
        horizon, horizon_id = agreed.horizon, agreed.horizon_digest()
        with self.db.transaction():
            columns |= {
                "interconnection": Bodies(self.db).keep(agreed),
                "interconnection_digest": agreed.digest(),
                # In shadow mode not even a reference is in force.
                "has_reference": agreed.reference is not None and not agreed.shadow,
            }
            row = {
                "id": horizon_id,
                "horizon": horizon.model_dump_json(),
                "starts": horizon.start.timestamp(),
                "ends": horizon.end.timestamp(),
                "added": self.db.next_number("horizons", "added"),
                "live": clock.now() < horizon.end,
            }
            changes = ", ".join(f"{name} = excluded.{name}" for name in columns)
            self.db.insert(
                "horizons", {**row, **if_new, **columns}, f"ON CONFLICT (id) DO UPDATE SET {changes}"
            )
            self.db.run("DELETE FROM removed WHERE id = ?", horizon_id)
        return horizon_id
