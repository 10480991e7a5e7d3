"""A party's SQLite database. A transaction is on disk by the time it returns."""

import json
import os
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar

from tieline.shared.errors import InputError, TielineError
from tieline.shared.identity.seals import Seal, Sealed, Subject
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.protocol import Body, Refusal
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.settlement import Statement
from tieline.shared.messages.wire import digest
from tieline.shared.runtime import clock
from tieline.shared.storage.durable import FULL_SYNC_PRAGMAS
from tieline.shared.storage.faults import storage_fault
from tieline.shared.storage.migrations import Migration, apply, backup_file, copy_database
from tieline.shared.storage.schema import FIRST_TABLES
from tieline.shared.storage.state import alone_in, check_writable, database_file

# Of `rounds`: all if ?1 is NULL, else those of that horizon and of its parts.
OF_HORIZON = "(?1 IS NULL OR horizon = ?1 OR horizon IN (SELECT id FROM horizons WHERE part_of = ?1))"


@dataclass(frozen=True)
class StoredCall:
    at_seconds: float
    request_token: str
    request: Body
    reply_token: str
    reply: Body


def now() -> str:
    return clock.now().isoformat()


def has_begun(horizon: sqlite3.Row) -> bool:
    return bool(horizon["live"]) and clock.now().timestamp() > horizon["starts"]


def part_digest(part: Schedule) -> str:
    return digest(part.model_dump())


def has_ended(horizon: Horizon) -> bool:
    return clock.now() >= horizon.end


class Store:
    horizon_columns: ClassVar[str]
    schema: ClassVar[str]  # of version 1, which never changes
    migrations: ClassVar[tuple[Migration, ...]]  # to version 2, then to version 3, and so on
    application_id: ClassVar[int]  # tells a region's database from a coordinator's

    def __init__(self, folder: Path, *, create: bool = True, archive: Path | None = None) -> None:
        """Without `create` the file is left at its version, since an older service may be running on it.

        An `archive` is read in place of the party's database, and never changed.
        """
        self.folder, self._path = folder, archive or database_file(folder)
        if create := create and not archive:
            check_writable(folder)
        elif not self._path.is_file():
            raise InputError(
                f"{self._path}: no such file" + f"; no service has run in {folder}" * (not archive)
            )
        self._lock = threading.RLock()
        try:
            # Such as a copy for an auditor. With no write-ahead log, the file is all there is.
            is_frozen = not os.access(self._path.parent, os.W_OK) and not Path(f"{self._path}-wal").exists()
            self._db = _temporary_copy(self._path) if archive or is_frozen else _connect(self._path)
            self._prepare(in_place=create)
        except sqlite3.DatabaseError as error:
            cause = storage_fault(error)
            raise InputError(f"{self._path}: {error}" + f" ({cause})" * bool(cause)) from None

    @property
    def version(self) -> int:
        return 1 + len(self.migrations)

    def _prepare(self, in_place: bool) -> None:
        if not self.value("SELECT count(*) FROM sqlite_master"):
            common = FIRST_TABLES.format(horizon_columns=self.horizon_columns)
            self._migrate([(common, self.schema, f"PRAGMA application_id = {self.application_id}")], 1)
        if self.value("PRAGMA application_id") != self.application_id:
            raise InputError(f"{self._path} is not the database of this kind of party")
        if not 1 <= (found := self.value("PRAGMA user_version")) <= self.version:
            raise InputError(
                f"{self._path} has schema version {found}, and this tieline reads 1 to {self.version}:"
                " upgrade tieline, or restore a backup from before the upgrade"
            )
        if found < self.version and in_place:
            with alone_in(self.folder):
                copy_database(self._path, backup_file(self._path, found))
                self._migrate([], found)
        elif found < self.version:
            stored, self._db = self._db, _connect("")  # SQLite's name for a temporary file
            stored.backup(self._db)
            stored.close()
            self._migrate([], found)
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
        )

    def _migrate(self, first: list[Migration], found: int) -> None:
        try:
            with self.transaction():
                for migration in (*first, *self.migrations[found - 1 :]):
                    apply(self._db, self, migration)
                # Deleting a body looks for rows that refer to it.
                for table, column in self.references_to("bodies"):
                    self.run(f"CREATE INDEX IF NOT EXISTS {table}_{column} ON {table} ({column})")
                self.run(f"PRAGMA user_version = {self.version}")
        except (sqlite3.Error, TielineError, ValueError) as error:
            raise InputError(
                f"{self._path} could not be brought to version {self.version}, and is unchanged: {error}"
            ) from None

    def references_to(self, table: str) -> list[sqlite3.Row]:
        """Every table and column that holds a key of this table."""
        return self.rows(
            'SELECT t.name, k."from" FROM sqlite_master t, pragma_foreign_key_list(t.name) k'
            " WHERE t.type = 'table' AND k.\"table\" = ?",
            table,
        )

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and alone. A transaction inside another is part of it."""
        with self._lock:
            if self._db.in_transaction:
                yield
                return
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield

    def run(self, sql: str, *values: object) -> int:
        """Returns how many rows changed."""
        with self._lock:
            return self._db.execute(sql, values).rowcount

    def rows(self, sql: str, *values: object) -> list[sqlite3.Row]:
        with self._lock:
            return self._db.execute(sql, values).fetchall()

    def value(self, sql: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.rows(sql, *values)
        return rows[0][0] if rows else None

    def folder_has_changed(self, digest: str) -> bool:
        """Whether the party's files differ from the last start's. Call it in the transaction that acts."""
        if self.value("SELECT digest FROM folder") == digest:
            return False
        self.run("REPLACE INTO folder (rowid, digest) VALUES (1, ?)", digest)
        return True

    def horizon_row(self, horizon_id: str) -> sqlite3.Row:
        return self._found(
            "horizon", horizon_id, self.rows("SELECT * FROM horizons WHERE id = ?", horizon_id)
        )

    def round_row(self, round_id: str) -> sqlite3.Row:
        rows = self.rows("SELECT * FROM rounds WHERE id = ?", round_id)
        if not rows and (file := self.archive_of(round_id)):
            raise Refusal(404, "archived", f"round {round_id} is in the archive {file}: see `tieline verify`")
        return self._found("round", round_id, rows)

    def archive_of(self, round_id: str) -> str | None:
        return self.value("SELECT file FROM archived_rounds WHERE id = ? ORDER BY rowid DESC", round_id)

    @staticmethod
    def _found(kind: str, name: str, rows: list[sqlite3.Row]) -> sqlite3.Row:
        if not rows:
            raise Refusal(404, f"unknown-{kind}", f"there is no {kind} {name}")
        return rows[0]

    def subject(self, round_id: str) -> Subject:
        row = self.round_row(round_id)
        return Subject(round=round_id, horizon=row["horizon"], interconnection=row["interconnection_digest"])

    def next_number(self, table: str, column: str) -> int:
        """From the machine's clock, so that it still rises after the database is restored from a backup."""
        return max(time.time_ns() // 10**6, (self.value(f"SELECT max({column}) FROM {table}") or 0) + 1)

    def write_horizon(self, interconnection: Interconnection, new: dict[str, Any], **columns: Any) -> str:
        """Adds or updates a row of `horizons`. The values in `new` are for one that is added."""
        horizon, horizon_id = interconnection.horizon, interconnection.horizon_digest()
        with self.transaction():
            columns |= {
                "interconnection": self.keep(Body.of(interconnection)),
                "interconnection_digest": interconnection.digest(),
            }
            row = {
                "id": horizon_id,
                "horizon": horizon.model_dump_json(),
                "has_reference": interconnection.reference is not None,
                "starts": horizon.start.timestamp(),
                "ends": horizon.end.timestamp(),
                "added": self.next_number("horizons", "added"),
                "live": not has_ended(horizon),
            } | (new | columns)
            self.run(
                f"INSERT INTO horizons ({', '.join(row)}) VALUES ({', '.join('?' * len(row))}) ON CONFLICT"
                f" DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in columns)}",
                *row.values(),
            )
            self.run("DELETE FROM removed WHERE id = ?", horizon_id)
        return horizon_id

    def date_horizons(self, added_column: str) -> None:
        """Fills the columns that version 2 adds, from the time at which each horizon was stored."""
        for row in self.rows(f"SELECT id, horizon, {added_column} FROM horizons"):
            horizon, added = Horizon.model_validate_json(row["horizon"]), datetime.fromisoformat(row[2])
            self.run(
                "UPDATE horizons SET (starts, ends, added, live) = (?, ?, ?, ?) WHERE id = ?",
                *(horizon.start.timestamp(), horizon.end.timestamp()),
                *(int(1_000 * added.timestamp()), added < horizon.end, row["id"]),
            )

    def find_horizon(self, horizon_id: str | None) -> sqlite3.Row | None:
        return next(iter(self.rows("SELECT * FROM horizons WHERE id = ?", horizon_id)), None)

    def horizon_ids(self, parts: bool) -> list[str]:
        """The one added last comes first. `parts` includes those that were cut for later rounds."""
        sql = "SELECT id FROM horizons WHERE ? OR part_of IS NULL ORDER BY added DESC"
        return [row[0] for row in self.rows(sql, parts)]

    def horizons_between(self, start: datetime, end: datetime) -> list[sqlite3.Row]:
        """The whole ones. Where they overlap, the first holds."""
        return self.rows(
            "SELECT * FROM horizons WHERE ends > ? AND starts < ? AND part_of IS NULL"
            " ORDER BY number DESC NULLS LAST, added DESC",
            *(start.timestamp(), end.timestamp()),
        )

    def round_in_force(self, horizon_id: str) -> str | None:
        """The last round that put a schedule in force in any of the horizon's slots."""
        return self.value(
            "SELECT round FROM schedules s, horizons h WHERE h.id = ? AND s.ends > h.starts"
            " AND s.starts < h.ends ORDER BY s.number DESC",
            horizon_id,
        )

    def put_in_force(
        self,
        round_id: str,
        number: int,
        interconnection: Interconnection,
        schedule: Schedule,
        parts: dict[str, Schedule],
        statements: Iterable[Statement] = (),
    ) -> None:
        """`parts` are those of the regions that the round binds."""
        horizon = interconnection.horizon
        self.run(
            "REPLACE INTO schedules VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(round_id, number, interconnection.horizon_digest(), horizon.model_dump_json()),
            *(horizon.start.timestamp(), horizon.end.timestamp(), self.keep(Body.of(schedule))),
            json.dumps({region: part_digest(part) for region, part in parts.items()}),
            json.dumps([statement.model_dump() for statement in statements]),
        )

    def was_removed(self, horizon_or_round: str) -> bool:
        removed = self.value("SELECT 1 FROM removed WHERE id = ?", horizon_or_round)
        return bool(removed or self.archive_of(horizon_or_round))

    def keep(self, body: Body) -> str:
        """Stores a body once, however often it is sent. Call it in the transaction that refers to it."""
        if not self.value("SELECT 1 FROM bodies WHERE sha256 = ?", body.sha256):
            self.run("INSERT INTO bodies VALUES (?, ?)", body.sha256, body.gzipped)
        return body.sha256

    def body(self, sha256: str) -> Body:
        gzipped = self.value("SELECT gzipped FROM bodies WHERE sha256 = ?", sha256)
        if gzipped is None:
            raise Refusal(404, "removed", "it is no longer stored")
        return Body(sha256, gzipped)

    def interconnection(self, row: sqlite3.Row) -> Interconnection:
        return Interconnection.model_validate_json(self.body(row["interconnection"]).content())

    def remove_horizon(self, horizon_id: str) -> None:
        """With its parts and rounds. They are noted, so that catching up does not bring them back."""
        family = "SELECT id FROM horizons WHERE ?1 IN (id, part_of)"
        with self.transaction():
            self.run("REPLACE INTO removed SELECT id, ends, NULL FROM horizons WHERE id = ?", horizon_id)
            self.run(
                "REPLACE INTO removed SELECT r.id, h.ends, r.number FROM rounds r"
                " JOIN horizons h ON h.id = r.horizon WHERE ?1 IN (h.id, h.part_of)",
                horizon_id,
            )
            self.run(f"DELETE FROM rounds WHERE horizon IN ({family})", horizon_id)
            self.run(f"DELETE FROM horizons WHERE id IN ({family})", horizon_id)
            self.drop_unused_bodies()

    def drop_unused_bodies(self) -> None:
        used = " UNION ".join(
            f"SELECT {c} FROM {table} WHERE {c} NOT NULL" for table, c in self.references_to("bodies")
        )
        self.run(f"DELETE FROM bodies WHERE sha256 NOT IN ({used})")

    def use_nonce(self, seal: Seal) -> None:
        """Refuses a message seen before, even before a restart. An expired one needs no record."""
        with self.transaction():
            self.run("DELETE FROM nonces WHERE expires < ?", time.time() - 60)
            if not self.run("INSERT OR IGNORE INTO nonces VALUES (?, ?)", seal.jti, seal.exp):
                raise Refusal(401, "replayed", "this message has been received before")

    def record(self, request: Sealed, reply: Sealed, at_seconds: float) -> None:
        """Keeps a call between two parties as evidence, for `tieline verify`."""
        call = StoredCall(at_seconds, request.token, request.body, reply.token, reply.body)
        self.add_call(request.seal.subject.round, call)

    def add_call(self, round_id: str, call: StoredCall) -> None:
        with self.transaction():
            self.run(
                "INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?)",
                *(round_id, call.at_seconds, call.request_token, self.keep(call.request)),
                *(call.reply_token, self.keep(call.reply)),
            )

    def calls(self, round_id: str) -> list[StoredCall]:
        return [
            StoredCall(
                c["at"], c["request_seal"], self.body(c["request"]), c["reply_seal"], self.body(c["reply"])
            )
            for c in self.rows("SELECT * FROM calls WHERE round = ? ORDER BY rowid", round_id)
        ]

    def back_up(self, target: Path) -> None:
        """A consistent copy, even while the service runs."""
        copy_database(self._path, target)


def _connect(path: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=60, isolation_level=None, check_same_thread=False)
    database.row_factory = sqlite3.Row
    database.executescript(FULL_SYNC_PRAGMAS)
    return database


def _temporary_copy(path: Path) -> sqlite3.Connection:
    """The file may lie on a medium that cannot be written."""
    copy = _connect("")
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as stored:
        stored.backup(copy)
    return copy
