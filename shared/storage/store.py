"""What both services keep, table by table. Callers get records, and see no SQL."""

import secrets
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, ClassVar, Protocol

from tieline.shared.identity.seals import Seal
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Refusal
from tieline.shared.runtime import clock
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.controls import ControlStore
from tieline.shared.storage.database import Database, Schema
from tieline.shared.storage.horizons import Horizons, StoredHorizon
from tieline.shared.storage.ledger import LedgerStore
from tieline.shared.storage.migrations import copy_database
from tieline.shared.storage.rounds import Calls, Rounds
from tieline.shared.storage.schedules import Schedules


class HasInterconnection(Protocol):
    @property
    def interconnection(self) -> Sha256 | None: ...


class Store:
    schema: ClassVar[Schema]
    dated_tables: ClassVar[Mapping[str, str]]  # each with the column that says when a row lapses
    horizons: Horizons[Any]
    rounds: Rounds[Any]

    def __init__(self, folder: Path, *, create: bool = True, archive: Path | None = None) -> None:
        self.folder, self.db = folder, Database(folder, self.schema, create=create, archive=archive)
        self.bodies, self.calls, self.schedules = Bodies(self.db), Calls(self.db), Schedules(self.db)
        self.ledger, self.controls = LedgerStore(self.db), ControlStore(self.db)

    def close(self) -> None:
        self.db.close()

    def transaction(self) -> AbstractContextManager[None]:
        """All or nothing, and alone. A transaction inside another is part of it."""
        return self.db.transaction()

    def back_up(self, target: Path) -> None:
        """A consistent copy, even while the service runs."""
        copy_database(self.db.path, target)

    def interconnection(self, record: HasInterconnection) -> Interconnection:
        return self.bodies.read(Interconnection, record.interconnection)

    def folder_has_changed(self, digest: str) -> bool:
        """Whether the party's files differ from the last start's. Call it in the transaction that acts."""
        if self.db.value("SELECT digest FROM folder") == digest:
            return False
        self.db.run("REPLACE INTO folder (rowid, digest) VALUES (1, ?)", digest)
        return True

    def was_removed(self, horizon_or_round: str) -> bool:
        removed = self.db.value("SELECT 1 FROM removed WHERE id = ?", horizon_or_round)
        return bool(removed or self.rounds.archive_of(horizon_or_round))

    def use_nonce(self, seal: Seal) -> None:
        """Refuses a message seen before, even before a restart. An expired one needs no record."""
        with self.transaction():
            self.db.run("DELETE FROM nonces WHERE expires < ?", time.time() - 60)
            if not self.db.run("INSERT OR IGNORE INTO nonces VALUES (?, ?)", seal.jti, seal.exp):
                raise Refusal(401, "replayed", "this message has been received before")

    def try_writing(self) -> None:
        self.db.run("REPLACE INTO nonces VALUES ('probe', ?)", secrets.randbits(16))

    def to_archive(self, age: timedelta) -> dict[str, datetime]:
        """The horizons of that age, in order, each with the time that names its archive."""
        old: list[StoredHorizon] = self.horizons.older_than(age)
        return {each.id: each.start for each in old}

    def forget(self, age: timedelta, compared_for: timedelta) -> None:
        """What is that old, and no horizon in the database can need any more."""
        cutoff, compared_since = clock.now() - age, 1_000 * (time.time() - compared_for.total_seconds())
        with self.transaction():
            sql = "DELETE FROM removed WHERE ends < ? AND coalesce(number, 0) < ?"
            self.db.run(sql, cutoff.timestamp(), compared_since)
            oldest = min(cutoff, self.horizons.first_start() or cutoff) - timedelta(days=1)
            for table, column in self.dated_tables.items():
                self.db.run(f"DELETE FROM {table} WHERE {column} < ?", oldest.timestamp())
