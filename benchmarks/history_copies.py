"""Gives a party's database a long past, by copying one day that it has really run to the days before.

It goes by the schema, so a new table is copied too. The copies are whole rounds with their offers and calls,
but their signatures are those of the original, so they do not verify.
"""

import hashlib
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.protocol import Body

SECONDS = ("starts", "ends", "at")  # columns that hold a time, in seconds since 1970
MILLISECONDS = ("number", "added", "received")  # and those that are drawn from the machine's clock
ROWS_A_DAY = 10**6  # copies come before the original in each table's own order too


def copy_day(database: Path, start: datetime, end: datetime, days: int) -> None:
    """What lies in [start, end) is copied to each of the `days` days before."""
    with closing(sqlite3.connect(database)) as db, db:
        db.row_factory = sqlite3.Row
        db.executescript("PRAGMA synchronous = OFF; PRAGMA cache_size = -500000")
        rows = _rows_of_day(db, start.timestamp(), end.timestamp())
        stored = cache(
            lambda sha256: Body(*db.execute("SELECT * FROM bodies WHERE sha256 = ?", [sha256]).fetchone())
        )
        for day in range(days, 0, -1):
            _Copy(db, stored, day).insert(rows)


def _references(db: sqlite3.Connection, table: str) -> dict[str, str]:
    return {key["from"]: key["table"] for key in db.execute(f"PRAGMA foreign_key_list({table})")}


def _rows_of_day(db: sqlite3.Connection, start: float, end: float) -> dict[str, list[sqlite3.Row]]:
    owners = {"horizons": f"SELECT id FROM horizons WHERE starts >= {start} AND ends <= {end}"}
    owners["rounds"] = f"SELECT id FROM rounds WHERE horizon IN ({owners['horizons']})"
    conditions = {table: f"id IN ({ids})" for table, ids in owners.items()}
    for (table,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
        columns = [column["name"] for column in db.execute(f"PRAGMA table_info({table})")]
        found = [f"{key} IN ({owners[to]})" for key, to in _references(db, table).items() if to in owners]
        found += [f"{name} >= {start} AND {name} < {end}" for name in ("starts", "at") if name in columns]
        if found and not table.startswith("archived"):
            conditions.setdefault(table, found[0])
    return {
        table: db.execute(f"SELECT rowid AS _rowid_, * FROM {table} WHERE {condition}").fetchall()
        for table, condition in conditions.items()
    }


class _Copy:
    def __init__(self, db: sqlite3.Connection, stored, day: int) -> None:
        self._db, self._stored, self._day, self._back = db, stored, day, timedelta(days=day)
        self._names: dict[object, str] = {}  # of rounds, horizons and bodies

    def insert(self, rows: dict[str, list[sqlite3.Row]]) -> None:
        for row in rows["horizons"]:
            agreed = Interconnection.model_validate_json(self._stored(row["interconnection"]).content())
            earlier = agreed.model_copy(update={"horizon": self._earlier(agreed.horizon)})
            self._names[row["id"]] = earlier.horizon_digest()
            self._keep(row["interconnection"], Body.of(earlier))
        self._names |= {row["id"]: f"{row['id']}-less{self._day}" for row in rows["rounds"]}
        for table, found in rows.items():
            references = _references(self._db, table)
            bodies = [key for key, to in references.items() if to == "bodies"]
            for row in found:
                for sha256 in (row[key] for key in bodies if row[key] and row[key] not in self._names):
                    name = hashlib.sha256(f"{sha256} {self._day}".encode()).hexdigest()
                    self._keep(sha256, Body(name, self._stored(sha256).gzipped))
                copy = {column: self._moved(column, value) for column, value in dict(row).items()}
                if copy.get("id") == row["_rowid_"]:
                    copy["id"] = copy.pop("_rowid_")
                copy |= {
                    key: self._moved("_rowid_", row[key]) for key in references if isinstance(row[key], int)
                }
                marks = ", ".join("?" * len(copy))
                self._db.execute(
                    f"INSERT OR IGNORE INTO {table} ({', '.join(copy)}) VALUES ({marks})", [*copy.values()]
                )

    def _keep(self, original: str, body: Body) -> None:
        self._db.execute("INSERT OR IGNORE INTO bodies VALUES (?, ?)", (body.sha256, body.gzipped))
        self._names[original] = body.sha256

    def _earlier(self, horizon: Horizon) -> Horizon:
        return horizon.model_copy(update={"start": horizon.start - self._back})

    def _moved(self, column: str, value):
        if not value or value in self._names:
            return self._names.get(value, value)
        if column == "_rowid_":
            return value - self._day * ROWS_A_DAY
        if column in SECONDS:
            return value - self._back.total_seconds()
        if column in MILLISECONDS and value > 1e12:  # the ledger counts from one
            return value - round(1_000 * self._back.total_seconds())
        if column == "booking":
            return hashlib.sha256(f"{value} {self._day}".encode()).hexdigest()[: len(value)]
        if column == "horizon" and value.startswith("{"):
            return self._earlier(Horizon.model_validate_json(value)).model_dump_json()
        if column.endswith("_at") or column in ("first_start", "last_end"):
            return (datetime.fromisoformat(value) - self._back).isoformat()
        return value
