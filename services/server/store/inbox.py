"""The files that the inbox has taken, and when it last had news of each thing."""

from dataclasses import dataclass
from datetime import datetime

from tieline.shared.runtime import clock
from tieline.shared.storage.database import Database, instant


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

    def not_in_day(self, since: datetime) -> list[str]:
        """Those that the day's table lacks: the series that end later, and the newest list of outages."""
        return self.db.column(
            "SELECT file FROM (SELECT file FROM inbox INDEXED BY series_by_end"
            " WHERE kind != 'outages' AND ends > ?"
            " UNION ALL SELECT max(file) FROM inbox WHERE kind = 'outages') taken"
            " WHERE file NOT NULL AND NOT EXISTS (SELECT 1 FROM day WHERE day.file = taken.file)"
            " ORDER BY file",
            since.timestamp(),
        )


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
