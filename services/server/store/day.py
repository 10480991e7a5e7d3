"""The day's table as the statements that were added to it, and the measurements."""

from dataclasses import dataclass
from datetime import datetime

from tieline.services.inputs.day.table import Statement
from tieline.services.server.store.inbox import Feeds
from tieline.services.server.views import Measurement
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.wire import digest
from tieline.shared.storage.bodies import Bodies, Sha256
from tieline.shared.storage.database import Database, Record, instant, overlapping

FORECAST = "forecast unit"  # a feed that only remembers names
KEPT_LISTS = 5  # of outages. Only the newest counts, unless a later day rejects it


class StoredStatement(Record):
    received: int  # in milliseconds. It orders them
    file: str | None  # of the inbox
    subject: str | None  # a newer one with the same hides it, in their common time
    starts: float | None  # None: a list of outages, which holds at all times
    ends: float | None
    body: Sha256


@dataclass(frozen=True)
class StoredDay:
    db: Database

    def add(self, statement: Statement, horizon_id: str) -> Sha256:
        """It is the newest, and lasts as long as the horizon that it came for."""
        with self.db.transaction():
            if statement.takes_back:
                self.db.run(
                    "DELETE FROM day WHERE horizon_id = ? AND source = ?", horizon_id, statement.source
                )
            body = Bodies(self.db).keep(statement)
            self.db.run("DELETE FROM day WHERE horizon_id = ? AND body = ?", horizon_id, body)
            self._insert(statement, received=self.db.next_number("day", "received"), horizon_id=horizon_id)
        return body

    def add_file(self, statement: Statement, file: str, received: int) -> None:
        """It lasts as long as the inbox's record of its file."""
        (entry,) = statement.entries
        if entry.quantity == "outages":
            self._insert(statement, received=received, file=file, starts=None, ends=None)
            lists = "FROM day INDEXED BY lists_of_outages WHERE starts IS NULL"
            older = f"SELECT rowid {lists} ORDER BY received DESC LIMIT -1 OFFSET {KEPT_LISTS}"
            self.db.run(f"DELETE FROM day WHERE rowid IN ({older})")
            return
        is_whole = not any(None in column for column in entry.values.values())
        subject = digest([entry.quantity, sorted(entry.values)]) if is_whole else None
        self._insert(statement, received=received, file=file, subject=subject)

    def remove_file(self, file: str) -> None:
        self.db.run("DELETE FROM day WHERE file = ?", file)

    def _insert(self, statement: Statement, **columns: object) -> None:
        with self.db.transaction():
            times = {"starts": statement.start.timestamp(), "ends": statement.end.timestamp()}
            body = Bodies(self.db).keep(statement)
            self.db.insert("day", {"source": statement.source, "body": body, **times, **columns})
            for name in (
                n for each in statement.entries if each.quantity == "available" for n in each.values
            ):
                Feeds(self.db).note(FORECAST, name, "", repeat_is_news=False)

    def forecast_units(self) -> set[str]:
        """Those that have ever had a forecast of what is available."""
        return set(Feeds(self.db).last_news(FORECAST))

    def about(self, horizon: Horizon) -> list[StoredStatement]:
        """The oldest first, without the files that newer ones hide in all of its slots."""
        start, end = horizon.start.timestamp(), horizon.end.timestamp()
        sql = (
            f"SELECT * FROM day WHERE {overlapping('day')} UNION ALL SELECT * FROM (SELECT * FROM day"
            " INDEXED BY lists_of_outages WHERE starts IS NULL ORDER BY received DESC, file DESC LIMIT 1)"
            " ORDER BY received DESC, file DESC"
        )
        shown, covered = [], dict[str, tuple[float, float]]()
        for each in self.db.all(StoredStatement, sql, start, end):
            if each.subject and each.starts is not None and each.ends is not None:
                low, high = max(each.starts, start), min(each.ends, end)
                first, last = covered.get(each.subject, (high, low))
                if first <= low and high <= last:
                    continue
                if low <= last and first <= high:
                    covered[each.subject] = min(first, low), max(last, high)
            shown.append(each)
        return shown[::-1]

    def put_measurement(self, measured: Measurement) -> None:
        assert measured.at
        self.db.run(
            "REPLACE INTO measurements VALUES (?, ?)", measured.at.timestamp(), Bodies(self.db).keep(measured)
        )

    def measurements(self, first: datetime, last: datetime) -> list[Measurement]:
        """From `first` up to and including `last`, in order."""
        sql = "SELECT body FROM measurements WHERE at >= ? AND at <= ? ORDER BY at"
        return [
            Bodies(self.db).read(Measurement, body)
            for body in self.db.column(sql, first.timestamp(), last.timestamp())
        ]

    def measurements_within(self, horizon: Horizon) -> list[Sha256]:
        sql = "SELECT body FROM measurements WHERE at > ? AND at < ? ORDER BY at"
        return self.db.column(sql, horizon.start.timestamp(), horizon.end.timestamp())

    def last_measured(self, before: datetime) -> datetime | None:
        seconds = self.db.value("SELECT max(at) FROM measurements WHERE at < ?", before.timestamp())
        return None if seconds is None else instant(seconds)
