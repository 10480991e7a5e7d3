"""One SQLite file: opening it, its transactions, and its rows as records.

A transaction is on disk by the time it returns. Only this package and each service's `store` hold SQL.
"""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict

from tieline.shared.errors import InputError, TielineError
from tieline.shared.storage.durable import FULL_SYNC_PRAGMAS, drafted
from tieline.shared.storage.faults import storage_fault
from tieline.shared.storage.migrations import Migration, backup_file, copy_database, statements
from tieline.shared.storage.state import alone_in, check_writable, database_file

LEAST_SQLITE = (3, 25)  # no query needs more, nor its JSON functions


def instant(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


Timestamp = Annotated[datetime, BeforeValidator(instant)]  # stored as seconds since 1970


class Record(BaseModel):
    """A row as it was read. Its fields are named after its columns."""

    model_config = ConfigDict(frozen=True)


AnyRecord = TypeVar("AnyRecord", bound=Record)


def overlapping(table: str) -> str:
    """The condition that a row shares time with the range from ?1 to ?2.

    No row is longer than the longest, so the index on `ends` is read only near the range.
    """
    return f"ends > ?1 AND ends <= ?2 + (SELECT max(ends - starts) FROM {table}) AND starts < ?2"


@dataclass(frozen=True)
class Schema:
    application_id: int  # tells a region's database from a coordinator's
    migrations: tuple[Migration, ...]  # to version 1, to version 2, and so on. A released one never changes

    @property
    def version(self) -> int:
        return len(self.migrations)


class Database:
    def __init__(self, folder: Path, schema: Schema, *, create: bool, archive: Path | None) -> None:
        """Without `create` the file is left at its version, since an older service may be running on it.

        An `archive` is read in place of the party's database, and never changed.
        """
        self.schema, self.path = schema, archive or database_file(folder)
        self._folder, self._lock = folder, threading.RLock()
        if sqlite3.sqlite_version_info < LEAST_SQLITE:
            raise InputError(
                f"this Python has SQLite {sqlite3.sqlite_version},"
                f" and tieline needs {'.'.join(map(str, LEAST_SQLITE))} or later"
            )
        if create := create and not archive:
            check_writable(folder)
        elif not self.path.is_file():
            raise InputError(
                f"{self.path}: no such file{'' if archive else f'; no service has run in {folder}'}"
            )
        try:
            if not self.path.exists():
                self._create()
            self._open(is_copy=bool(archive), in_place=create)
        except sqlite3.DatabaseError as error:
            cause = storage_fault(error)
            raise InputError(f"{self.path}: {error}{f' ({cause})' if cause else ''}") from None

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

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """For a long read by another process: it sees one state, and holds up no writer."""
        with self._lock:
            self._db.execute("BEGIN")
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
        with self._lock, closing(self._db.execute(sql, values)) as cursor:
            return (cursor.fetchone() or [None])[0]

    def column(self, sql: str, *values: object) -> list[Any]:
        return [row[0] for row in self.rows(sql, *values)]

    def all(self, record: type[AnyRecord], sql: str, *values: object) -> list[AnyRecord]:
        return [record.model_validate(dict(row)) for row in self.rows(sql, *values)]

    def first(self, record: type[AnyRecord], sql: str, *values: object) -> AnyRecord | None:
        return next(iter(self.all(record, f"{sql} LIMIT 1", *values)), None)

    def insert(self, table: str, row: Mapping[str, object], on_conflict: str = "") -> None:
        marks = ", ".join("?" * len(row))
        self.run(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks}) {on_conflict}", *row.values())

    def update(self, table: str, id: object, **columns: object) -> None:
        changes = ", ".join(f"{name} = ?" for name in columns)
        self.run(f"UPDATE {table} SET {changes} WHERE id = ?", *columns.values(), id)

    def next_number(self, table: str, column: str) -> int:
        """From the machine's clock, so that it still rises after the database is restored from a backup."""
        return max(time.time_ns() // 10**6, (self.value(f"SELECT max({column}) FROM {table}") or 0) + 1)

    def references_to(self, table: str) -> list[tuple[str, str]]:
        """Every table and column that holds a key of this table."""
        sql = (
            'SELECT t.name, k."from" FROM sqlite_master t, pragma_foreign_key_list(t.name) k'
            " WHERE t.type = 'table' AND k.\"table\" = ?"
        )
        return [(row[0], row[1]) for row in self.rows(sql, table)]

    def _create(self) -> None:
        """The file appears whole or not at all, so an empty one is always a damaged one."""
        if Path(f"{self.path}-wal").exists():
            raise self._lost("is missing, though its write-ahead log is there")
        with alone_in(self._folder), drafted(self.path) as draft:
            draft.touch(mode=0o600)
            with closing(_connect(draft)) as self._db:
                self.run(f"PRAGMA application_id = {self.schema.application_id}")
                self._migrate(0)

    def _open(self, is_copy: bool, in_place: bool) -> None:
        if not self.path.stat().st_size:  # before SQLite sees it, and deletes its write-ahead log
            raise self._lost("is empty")
        # Such as a copy for an auditor. With no write-ahead log, the file is all there is.
        is_frozen = not os.access(self.path.parent, os.W_OK) and not Path(f"{self.path}-wal").exists()
        self._db = _temporary_copy(self.path) if is_copy or is_frozen else _connect(self.path)
        if not self.value("SELECT count(*) FROM sqlite_master"):
            raise self._lost("is empty")
        if self.value("PRAGMA application_id") != self.schema.application_id:
            raise InputError(f"{self.path} is not the database of this kind of party")
        if not 1 <= (found := self.value("PRAGMA user_version")) <= self.schema.version:
            raise InputError(
                f"{self.path} has schema version {found}, and this tieline reads 1 to {self.schema.version}:"
                " upgrade tieline, or restore a backup from before the upgrade"
            )
        if found < self.schema.version and in_place:
            with alone_in(self._folder):
                copy_database(self.path, backup_file(self.path, found))
                self._migrate(found)
        elif found < self.schema.version:
            stored, self._db = self._db, _connect("")  # SQLite's name for a temporary file
            stored.backup(self._db)
            stored.close()
            self._migrate(found)
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
            " PRAGMA recursive_triggers = ON;"  # or a row that is replaced would not count as deleted
        )

    def _lost(self, state: str) -> InputError:
        if self.path != database_file(self._folder):
            return InputError(f"{self.path} {state}: restore it from a backup")
        return InputError(
            f"{self.path} {state}, so this party would forget what it has promised. Put the newest file of"
            " `tieline backup` in its place, with no tieline.db-wal beside it:"
            " the other parties then send the"
            f" rounds since. To start with no history, move the folder {self.path.parent} away"
        )

    def _migrate(self, found: int) -> None:
        try:
            with self.transaction():
                for step in (step for steps in self.schema.migrations[found:] for step in steps):
                    if callable(step):
                        step(self)
                        continue
                    for statement in statements(step):  # `executescript` would commit
                        self.run(statement)
                for table, column in self.references_to("bodies"):
                    self._watch_bodies(table, column)
                self.run(f"PRAGMA user_version = {self.schema.version}")
        except (sqlite3.Error, TielineError, ValueError) as error:
            raise InputError(
                f"{self.path} could not be brought to version {self.schema.version},"
                f" and is unchanged: {error}"
            ) from error

    def _watch_bodies(self, table: str, column: str) -> None:
        """A body that a row lets go of is noted, so that `Bodies.drop_unused` looks at no other."""
        self.run(f"CREATE INDEX IF NOT EXISTS {table}_{column} ON {table} ({column})")
        for name, event, kept in (
            ("delete", "DELETE", "NULL"),
            ("update", f"UPDATE OF {column}", f"new.{column}"),
        ):
            self.run(
                f"CREATE TRIGGER IF NOT EXISTS {table}_{column}_{name} AFTER {event} ON {table}"
                f" WHEN old.{column} NOT NULL AND old.{column} IS NOT {kept}"
                f" BEGIN INSERT INTO loose_bodies VALUES (old.{column}); END"
            )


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
