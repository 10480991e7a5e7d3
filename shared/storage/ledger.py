"""Reads and writes the ledger. Rows are only added, and no archive takes them."""

import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import reduce
from operator import xor

from tieline.shared.errors import TielineError
from tieline.shared.ledger.entries import ALWAYS
from tieline.shared.messages.controls import Cap, Endorsement, Ruling
from tieline.shared.messages.ledger import (
    DOCUMENT,
    MAX_DOCUMENTS,
    Booked,
    Countersignature,
    Document,
    Entry,
    Holdings,
    Invoice,
    LedgerTotals,
    Period,
    Posting,
    Reading,
    Readings,
)
from tieline.shared.messages.protocol import Body
from tieline.shared.storage.bodies import Sha256
from tieline.shared.storage.controls import ControlStore
from tieline.shared.storage.database import Database, Record, instant, overlapping

AT_A_TIME = timedelta(days=7)
BATCH_BYTES = 50_000  # compressed, of the documents in one message, unless one alone is larger
_ENTRIES = (
    "SELECT e.starts, e.ends, kind, mwh, price, cents, refunds, region, booking, number, cause, round,"
    " booked_at, currency, migrated FROM ledger_entries e JOIN ledger_postings p ON p.id = posting"
)
_IN_ORDER = "ORDER BY e.starts, number, booking, region, e.rowid"


@dataclass(frozen=True)
class StoredDocument:
    region: str
    body: Body
    seal: str | None

    @property
    def document(self) -> Document:
        return DOCUMENT.validate_json(self.body.content())


@dataclass(frozen=True)
class BookedRound:
    round: str
    start: datetime
    end: datetime
    migrated: bool


class ArchivedTerms(Record):
    """What the ledger keeps of a horizon that has gone to the archive, for later corrections."""

    id: str
    interconnection: Sha256
    number: int | None
    live: bool


class LedgerStore:
    def __init__(self, database: Database) -> None:
        self._db = database

    def add(self, document: Document, body: Body, seal: str | None, delivered: bool) -> bool:
        """False if it held that already. A signed posting takes the place of a migrated one."""
        db = self._db
        with db.transaction():
            if db.value("SELECT 1 FROM ledger_documents WHERE sha256 = ? AND seal NOT NULL", body.sha256):
                return False
            if isinstance(document, Posting):
                sql = (
                    "SELECT seal FROM ledger_postings JOIN ledger_documents d ON sha256 = document"
                    " WHERE booking = ? AND ledger_postings.region = ?"
                )
                if db.value(sql, document.booking, document.region):
                    raise TielineError(
                        f"it differs from the posting of booking {document.number} that is held"
                    )
                replaced = [
                    e for e in self.entries_of_booking(document.booking, document.region) if e.migrated
                ]
                self._add_to_sums(replaced, None, -1)
                db.run(
                    "DELETE FROM ledger_documents WHERE seal IS NULL AND sha256 IN"
                    " (SELECT document FROM ledger_postings WHERE booking = ? AND region = ?)",
                    *(document.booking, document.region),
                )
            row = body.sha256, document.region, body.gzipped, seal, delivered
            db.run("INSERT INTO ledger_documents VALUES (?, ?, ?, ?, ?)", *row)
            if seal:
                held = self.holdings(document.region)
                checksum = f"{int(held.checksum, 16) ^ int(body.sha256, 16):064x}"
                db.run(
                    "REPLACE INTO ledger_holdings VALUES (?, ?, ?)", document.region, held.count + 1, checksum
                )
            self._index(document, body.sha256)
        return True

    def holdings(self, region: str) -> Holdings:
        for count, checksum in self._db.rows(
            "SELECT count, checksum FROM ledger_holdings WHERE region = ?", region
        ):
            return Holdings(count=count, checksum=checksum)
        return Holdings(count=0, checksum="0" * 64)

    def listed(self, region: str) -> list[str]:
        sql = "SELECT sha256 FROM ledger_documents WHERE region = ? AND seal NOT NULL ORDER BY rowid"
        return [row[0] for row in self._db.rows(sql, region)]

    def undelivered(self, region: str) -> list[StoredDocument]:
        """The oldest, as many as one message holds."""
        sql = "SELECT sha256 FROM ledger_documents WHERE region = ? AND NOT delivered ORDER BY rowid LIMIT ?"
        return self.batch(region, [row[0] for row in self._db.rows(sql, region, MAX_DOCUMENTS)])

    def batch(self, region: str, names: Iterable[str]) -> list[StoredDocument]:
        """Those of these that it holds, as many as one message takes."""
        found, size = list[StoredDocument](), 0
        for sha256 in names:
            if (stored := self.document(sha256)) and stored.region == region:
                if found and size + len(stored.body.gzipped) > BATCH_BYTES:
                    break
                found.append(stored)
                size += len(stored.body.gzipped)
        return found

    def document(self, sha256: str) -> StoredDocument | None:
        for row in self._db.rows("SELECT * FROM ledger_documents WHERE sha256 = ?", sha256):
            return StoredDocument(row["region"], Body(sha256, row["gzipped"]), row["seal"])
        return None

    def mark(self, region: str, names: Iterable[str], delivered: bool) -> None:
        sql = "UPDATE ledger_documents SET delivered = ? WHERE sha256 = ? AND region = ?"
        with self._db.transaction():
            for sha256 in names:
                self._db.run(sql, delivered, sha256, region)

    def documents_about(self, start: datetime, end: datetime) -> list[str]:
        """The postings and readings that touch a range, and all invoices and countersignatures."""
        sql = (
            f"SELECT document FROM ledger_postings WHERE {overlapping('ledger_postings')}"
            f" UNION SELECT document FROM meter_readings WHERE {overlapping('meter_readings')}"
            " UNION SELECT document FROM invoices UNION SELECT document FROM countersignatures"
        )
        return [row[0] for row in self._db.rows(sql, start.timestamp(), end.timestamp())]

    def next_number(self) -> int:
        booked = self._db.value("SELECT max(number) FROM ledger_postings") or 0
        return 1 + max([booked, *(period.through for period in self.periods(last=1))])

    def all_documents(self) -> list[str]:
        return self._db.column("SELECT sha256 FROM ledger_documents ORDER BY rowid")

    def incomplete_regions(self) -> list[str]:
        """Those whose documents do not add up to what was counted as they came."""
        regions = self._db.column("SELECT region FROM ledger_holdings")
        return [
            region
            for region in regions
            if reduce(xor, (int(each, 16) for each in self.listed(region)), 0)
            != int(self.holdings(region).checksum, 16)
        ]

    def archived_terms(self, start: datetime, end: datetime) -> list[ArchivedTerms]:
        sql = f"SELECT * FROM archived_terms WHERE {overlapping('archived_terms')}"
        return self._db.all(ArchivedTerms, sql, start.timestamp(), end.timestamp())

    def next_announced(self, time: datetime) -> datetime | None:
        """The first start of a horizon from then on."""
        sql = "SELECT min(starts) FROM {} WHERE starts >= ?"
        found = [
            self._db.value(sql.format(table), time.timestamp()) for table in ("horizons", "archived_terms")
        ]
        return min((instant(seconds) for seconds in found if seconds is not None), default=None)

    def in_parts(self, start: datetime, end: datetime) -> Iterator[tuple[datetime, datetime]]:
        """Short ranges that hold all the entries of a long one."""
        sql = "SELECT min(starts) FROM ledger_entries WHERE starts >= ? AND starts < ?"
        while (seconds := self._db.value(sql, start.timestamp(), end.timestamp())) is not None:
            start = min(instant(seconds) + AT_A_TIME, end)
            yield instant(seconds), start

    def entries(self, start: datetime, end: datetime) -> list[Booked]:
        """Of the slots that start in the range."""
        return self._entries("e.starts >= ? AND e.starts < ?", start.timestamp(), end.timestamp())

    def entries_touching(self, start: datetime, end: datetime) -> list[Booked]:
        return self._entries(
            f"e.rowid IN (SELECT rowid FROM ledger_entries WHERE {overlapping('ledger_entries')})",
            start.timestamp(),
            end.timestamp(),
        )

    def entries_of_round(self, round_id: str) -> list[Booked]:
        """Of the last round of that name, with any that were made up for it after a restore."""
        last = "SELECT coalesce(max(number), 0) FROM ledger_postings WHERE round = ?1 AND cause = 'round'"
        return self._entries(f"round = ?1 AND +number >= ({last})", round_id)

    def entries_of_booking(self, booking: str, region: str) -> list[Booked]:
        return self._entries("booking = ? AND region = ?", booking, region)

    def entries_of_period(self, period: Period) -> list[Booked]:
        """Its corrections of closed periods, and then its own."""
        late = self._entries(
            "number > ? AND number <= ? AND +e.starts >= ? AND +e.starts < ?",
            *(period.after, period.through, period.opened.timestamp(), period.start.timestamp()),
        )
        return late + [
            each for each in self.entries(period.start, period.end) if each.number <= period.through
        ]

    def totals_cents(self, start: datetime, end: datetime) -> dict[str, int]:
        sql = (
            "SELECT region, sum(cents) FROM ledger_entries e JOIN ledger_postings p ON p.id = posting"
            " WHERE e.starts >= ? AND e.starts < ? GROUP BY region"
        )
        return {row[0]: row[1] for row in self._db.rows(sql, start.timestamp(), end.timestamp())}

    def totals_by_kind(self, start: datetime, end: datetime) -> list[LedgerTotals]:
        if (start, end) == ALWAYS:
            sql = (
                "SELECT region, kind, nullif(currency, '') AS currency, round(mwh, 6) AS mwh,"
                " cents AS amount_cents FROM ledger_sums"
            )
            return [LedgerTotals(**row) for row in self._db.rows(sql)]
        sql = (
            "SELECT region, kind, currency, round(sum(mwh), 6) AS mwh, sum(cents) AS amount_cents"
            " FROM ledger_entries e JOIN ledger_postings p ON p.id = posting"
            " WHERE e.starts >= ? AND e.starts < ? GROUP BY region, kind, currency"
        )
        return [LedgerTotals(**row) for row in self._db.rows(sql, start.timestamp(), end.timestamp())]

    def rounds(self, start: datetime, end: datetime) -> list[BookedRound]:
        sql = (
            "SELECT DISTINCT round, starts, ends, migrated FROM ledger_postings"
            f" WHERE {overlapping('ledger_postings')} AND round NOT NULL"
        )
        rows = self._db.rows(sql, start.timestamp(), end.timestamp())
        return [BookedRound(row[0], instant(row[1]), instant(row[2]), bool(row[3])) for row in rows]

    def readings(self, start: datetime, end: datetime) -> dict[tuple[str, str], list[Reading]]:
        """By tie and region, the newest first."""
        sql = (
            f"SELECT * FROM meter_readings WHERE {overlapping('meter_readings')} ORDER BY entered"
            " DESC, document"
        )
        found: dict[tuple[str, str], list[Reading]] = {}
        for row in self._db.rows(sql, start.timestamp(), end.timestamp()):
            found.setdefault((row["tie"], row["region"]), []).append(_reading(row))
        return found

    def readings_in(self, sha256: str, start: datetime, end: datetime) -> list[Reading]:
        sql = (
            f"SELECT * FROM meter_readings WHERE {overlapping('meter_readings')} AND document = ?3"
            " ORDER BY rowid"
        )
        return [_reading(row) for row in self._db.rows(sql, start.timestamp(), end.timestamp(), sha256)]

    def last_entered(self) -> datetime | None:
        seconds = self._db.value("SELECT max(entered) FROM meter_readings")
        return None if seconds is None else instant(seconds)

    def countersignatures(self, start: datetime, end: datetime) -> list[Countersignature]:
        sql = "SELECT document FROM countersignatures WHERE starts = ? AND ends = ?"
        found = self._documents(sql, start.timestamp(), end.timestamp())
        return [each for each in found if isinstance(each, Countersignature)]

    def invoices(self, number: int | None = None, last: int = -1) -> list[Invoice]:
        """The newest first."""
        sql = (
            "SELECT document FROM invoices WHERE number BETWEEN ? AND ? ORDER BY number DESC, region LIMIT ?"
        )
        found = self._documents(sql, number or 0, number or 2**53, last)
        return [each for each in found if isinstance(each, Invoice)]

    def periods(self, last: int = -1) -> list[Period]:
        """The newest first."""
        sql = "SELECT min(document) FROM invoices GROUP BY number ORDER BY number DESC LIMIT ?"
        return [each.period for each in self._documents(sql, last) if isinstance(each, Invoice)]

    def _documents(self, sql: str, *values: object) -> list[Document]:
        return [stored.document for row in self._db.rows(sql, *values) if (stored := self.document(row[0]))]

    def _entries(self, condition: str, *values: object) -> list[Booked]:
        return [_booked(row) for row in self._db.rows(f"{_ENTRIES} WHERE {condition} {_IN_ORDER}", *values)]

    def _index(self, document: Document, sha256: str) -> None:
        db = self._db
        match document:
            case Posting():
                self._index_posting(document, sha256)
            case Readings():
                for each in document.readings:
                    db.run(
                        "INSERT INTO meter_readings VALUES (?, ?, ?, ?, ?, ?, ?)",
                        *(document.region, each.tie, each.start.timestamp(), each.end.timestamp(), each.mw),
                        *(document.entered_at.timestamp(), sha256),
                    )
            case Countersignature():
                span = document.start.timestamp(), document.end.timestamp()
                db.run("INSERT INTO countersignatures VALUES (?, ?, ?, ?)", document.region, *span, sha256)
            case Cap() | Endorsement() | Ruling():
                ControlStore(db).index(document, sha256)
            case Invoice():
                db.run(
                    "INSERT INTO invoices VALUES (?, ?, ?)", document.period.number, document.region, sha256
                )

    def _add_to_sums(self, entries: Iterable[Entry], currency: str | None, sign: int) -> None:
        for each in entries:
            self._db.run(
                "INSERT INTO ledger_sums VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (region, kind, currency)"
                " DO UPDATE SET mwh = mwh + ?4, cents = cents + ?5",
                *(each.region, each.kind, currency or "", sign * each.mwh, sign * each.amount_cents),
            )

    def _index_posting(self, posting: Posting, sha256: str) -> None:
        self._add_to_sums(posting.entries, posting.currency, 1)
        self._db.run(
            "INSERT INTO ledger_postings VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(posting.booking, posting.region, posting.number, posting.cause, posting.round),
            *(posting.booked_at.isoformat(), posting.currency, posting.migrated),
            *(posting.start.timestamp(), posting.end.timestamp(), sha256),
        )
        row = self._db.value("SELECT last_insert_rowid()")
        for each in posting.entries:
            self._db.run(
                "INSERT INTO ledger_entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                *(row, each.start.timestamp(), each.end.timestamp(), each.kind, each.mwh, each.price),
                *(each.amount_cents, each.refunds),
            )


def _reading(row: sqlite3.Row) -> Reading:
    return Reading(start=instant(row["starts"]), end=instant(row["ends"]), tie=row["tie"], mw=row["mw"])


def _booked(row: sqlite3.Row) -> Booked:
    same = ("kind", "mwh", "price", "refunds", "region", "booking", "number", "cause", "round", "currency")
    return Booked(
        start=instant(row["starts"]),
        end=instant(row["ends"]),
        amount_cents=row["cents"],
        booked_at=datetime.fromisoformat(row["booked_at"]),
        migrated=bool(row["migrated"]),
        **{name: row[name] for name in same},
    )
