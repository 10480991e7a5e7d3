"""A party's SQLite database. A transaction is on disk by the time it returns."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar

from tieline.shared.errors import InputError
from tieline.shared.interconnection import Horizon, Interconnection
from tieline.shared.service.protocol import Body, Refusal
from tieline.shared.service.seals import Seal, Sealed, Subject

SCHEMA_VERSION = 1

# Each service adds columns to `horizons`, and `rounds` with an `id` and the body of an `interconnection`.
_SCHEMA = """
CREATE TABLE horizons (
    id TEXT PRIMARY KEY,
    interconnection TEXT NOT NULL REFERENCES bodies,
    interconnection_digest TEXT NOT NULL,
    horizon TEXT NOT NULL,
    {horizon_columns}
);
CREATE TABLE bodies (sha256 TEXT PRIMARY KEY, gzipped BLOB NOT NULL);
CREATE TABLE folder (digest TEXT NOT NULL);
CREATE TABLE nonces (id TEXT PRIMARY KEY, expires INTEGER NOT NULL) WITHOUT ROWID;
CREATE INDEX nonces_by_expiry ON nonces (expires);
CREATE TABLE calls (
    round TEXT NOT NULL REFERENCES rounds ON DELETE CASCADE,
    at REAL NOT NULL,
    request_seal TEXT NOT NULL, request TEXT NOT NULL REFERENCES bodies,
    reply_seal TEXT NOT NULL, reply TEXT NOT NULL REFERENCES bodies
);
CREATE INDEX calls_by_round ON calls (round);
"""


@dataclass(frozen=True)
class StoredCall:
    at_seconds: float
    request_token: str
    request: Body
    reply_token: str
    reply: Body


def state_folder(folder: Path) -> Path:
    """Where a service keeps all that it writes."""
    try:
        (folder / "state").mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder / 'state'}: {error.strerror}") from None
    return folder / "state"


def database_file(folder: Path) -> Path:
    return folder / "state" / "tieline.db"


def now() -> str:
    return datetime.now(UTC).isoformat()


def has_ended(horizon: Horizon) -> bool:
    return (datetime.now(UTC) - horizon.start).total_seconds() > 60 * horizon.slots * horizon.slot_minutes


class Store:
    horizon_columns: ClassVar[str]
    schema: ClassVar[str]
    application_id: ClassVar[int]  # tells a region's database from a coordinator's
    # Every (table, column) that holds the SHA-256 of a body.
    body_columns: ClassVar[tuple[tuple[str, str], ...]] = (
        ("calls", "request"),
        ("calls", "reply"),
        ("horizons", "interconnection"),
        ("rounds", "interconnection"),
    )

    def __init__(self, folder: Path, *, create: bool = True) -> None:
        path = database_file(folder)
        if create:
            state_folder(folder)
        elif not path.exists():
            raise InputError(f"{path}: no such file; no service has run in {folder}")
        self._lock = threading.RLock()
        try:
            self._db = sqlite3.connect(path, timeout=60, isolation_level=None, check_same_thread=False)
            self._db.row_factory = sqlite3.Row
            self._prepare(path)
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: {error}") from None

    def _prepare(self, path: Path) -> None:
        if not self.value("SELECT count(*) FROM sqlite_master"):
            # Deleting a body looks for each row that refers to it.
            indexes = "".join(f"CREATE INDEX {t}_{c} ON {t} ({c});" for t, c in self.body_columns)
            common = _SCHEMA.format(horizon_columns=self.horizon_columns)
            self._db.executescript(
                f"BEGIN; {common} {self.schema} {indexes} PRAGMA user_version = "
                f"{SCHEMA_VERSION}; PRAGMA application_id = {self.application_id}; COMMIT;"
            )
        if self.value("PRAGMA application_id") != self.application_id:
            raise InputError(f"{path} is not the database of this kind of party")
        if (version := self.value("PRAGMA user_version")) != SCHEMA_VERSION:
            raise InputError(f"{path} has schema version {version}, and this tieline reads {SCHEMA_VERSION}")
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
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
        return self._found("round", round_id, self.rows("SELECT * FROM rounds WHERE id = ?", round_id))

    @staticmethod
    def _found(kind: str, name: str, rows: list[sqlite3.Row]) -> sqlite3.Row:
        if not rows:
            raise Refusal(404, f"unknown-{kind}", f"there is no {kind} {name}")
        return rows[0]

    def subject(self, round_id: str) -> Subject:
        row = self.round_row(round_id)
        return Subject(round=round_id, horizon=row["horizon"], interconnection=row["interconnection_digest"])

    def round_in_force(self, horizon_id: str) -> str | None:
        """The horizon's last round that traded. If there is none, the reference holds."""
        return self.value(
            "SELECT id FROM rounds WHERE horizon = ? AND outcome = 'traded' ORDER BY number DESC", horizon_id
        )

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
        with self.transaction():
            self.run("DELETE FROM rounds WHERE horizon = ?", horizon_id)
            self.run("DELETE FROM horizons WHERE id = ?", horizon_id)
            self.drop_unused_bodies()

    def drop_unused_bodies(self) -> None:
        used = " UNION ".join(f"SELECT {c} FROM {table} WHERE {c} NOT NULL" for table, c in self.body_columns)
        self.run(f"DELETE FROM bodies WHERE sha256 NOT IN ({used})")

    def use_nonce(self, seal: Seal) -> None:
        """Refuses a message seen before, even before a restart. An expired one needs no record."""
        with self.transaction():
            self.run("DELETE FROM nonces WHERE expires < ?", time.time() - 60)
            if not self.run("INSERT OR IGNORE INTO nonces VALUES (?, ?)", seal.jti, seal.exp):
                raise Refusal(401, "replayed", "this message has been received before")

    def record(self, request: Sealed, reply: Sealed, at_seconds: float) -> None:
        """Keeps a call between two parties as evidence, for `tieline verify`."""
        with self.transaction():
            self.run(
                "INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?)",
                request.seal.subject.round,
                at_seconds,
                request.token,
                self.keep(request.body),
                reply.token,
                self.keep(reply.body),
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
        try:
            target.touch(mode=0o600, exist_ok=False)
        except OSError as error:
            raise InputError(f"{target}: {error.strerror}") from None
        with self._lock, closing(sqlite3.connect(target)) as copy:
            self._db.backup(copy)
