"""The files that the inbox has taken, and when it last had news of each thing."""

import json
from dataclasses import dataclass
from datetime import datetime

from pydantic import Json

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.runtime import clock
from tieline.shared.storage.database import Database, Record, instant


class InboxFile(Record):
    file: str  # its name in taken/, by which files are in order of arrival
    kind: str
    used: Json[list[tuple[float, float]]]  # the start and end of each horizon that it has gone into

    def is_used_in(self, horizon: Horizon) -> bool:
        return any(
            low <= horizon.start.timestamp() and high >= horizon.end.timestamp() for low, high in self.used
        )


@dataclass(frozen=True)
class InboxFiles:
    db: Database

    def add(self, file: str, kind: str, start: datetime, end: datetime) -> None:
        self.db.run(
            "INSERT OR IGNORE INTO inbox VALUES (?, ?, ?, ?, '[]')",
            file,
            kind,
            start.timestamp(),
            end.timestamp(),
        )

    def remove(self, file: str) -> None:
        self.db.run("DELETE FROM inbox WHERE file = ?", file)

    def newest(self) -> str | None:
        return self.db.value("SELECT max(file) FROM inbox")

    def after(self, file: str) -> list[str]:
        return self.db.column("SELECT file FROM inbox WHERE file > ?", file)

    def between(self, start: datetime, end: datetime) -> list[InboxFile]:
        """The series that share time with the range, and the newest list of outages."""
        return self.db.all(
            InboxFile,
            "SELECT * FROM inbox INDEXED BY series_by_end WHERE kind != 'outages' AND ends > ? AND starts < ?"
            " UNION ALL SELECT * FROM inbox WHERE file = (SELECT max(file) FROM inbox"
            " WHERE kind = 'outages')",
            *(start.timestamp(), end.timestamp()),
        )

    def mark_used(self, file: str, horizon: Horizon) -> None:
        for used in self.db.column("SELECT used FROM inbox WHERE file = ?", file):
            spans = [*json.loads(used), (horizon.start.timestamp(), horizon.end.timestamp())]
            self.db.run("UPDATE inbox SET used = ? WHERE file = ?", json.dumps(spans), file)


@dataclass(frozen=True)
class Feeds:
    db: Database

    def note(self, kind: str, name: str, sha256: str, repeat_is_news: bool) -> None:
        self.db.run(
            "INSERT INTO feeds VALUES (?, ?, ?, ?) ON CONFLICT (kind, name) DO UPDATE"
            " SET at = excluded.at, sha256 = excluded.sha256 WHERE sha256 != excluded.sha256 OR ?",
            *(kind, name, clock.now().timestamp(), sha256, repeat_is_news),
        )

    def last_news(self, kind: str) -> dict[str, datetime]:
        """By name, the oldest first."""
        rows = self.db.rows("SELECT name, at FROM feeds WHERE kind = ? ORDER BY at", kind)
        return {name: instant(at) for name, at in rows}
