"""The ledger's tables, which both services have, and the migration that fills them."""

from tieline.shared.ledger.entries import migrated_posting
from tieline.shared.messages.protocol import Body
from tieline.shared.storage.database import Database
from tieline.shared.storage.ledger import LedgerStore
from tieline.shared.storage.schedules import StoredSchedule

LEDGER_TABLES = """
CREATE TABLE ledger_documents (
    sha256 TEXT PRIMARY KEY,
    region TEXT NOT NULL,
    gzipped BLOB NOT NULL,
    seal TEXT,  -- NULL: migrated, and not yet signed by the coordinator
    delivered INTEGER NOT NULL  -- whether the other side is known to hold it
);
CREATE INDEX ledger_documents_by_region ON ledger_documents (region);
CREATE INDEX ledger_undelivered ON ledger_documents (region) WHERE NOT delivered;
CREATE TABLE ledger_holdings (region TEXT PRIMARY KEY, count INTEGER NOT NULL, checksum TEXT NOT NULL);
CREATE TABLE ledger_postings (
    id INTEGER PRIMARY KEY,
    booking TEXT NOT NULL,
    region TEXT NOT NULL,
    number INTEGER NOT NULL,
    cause TEXT NOT NULL,
    round TEXT,
    booked_at TEXT NOT NULL,
    currency TEXT,
    migrated INTEGER NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    document TEXT NOT NULL REFERENCES ledger_documents ON DELETE CASCADE,
    UNIQUE (booking, region)
);
CREATE INDEX ledger_postings_by_number ON ledger_postings (number);
CREATE INDEX ledger_postings_by_round ON ledger_postings (round);
CREATE INDEX ledger_postings_by_document ON ledger_postings (document);
CREATE INDEX ledger_postings_by_end ON ledger_postings (ends);
CREATE INDEX ledger_postings_by_length ON ledger_postings (ends - starts);
CREATE TABLE ledger_entries (
    posting INTEGER NOT NULL REFERENCES ledger_postings ON DELETE CASCADE,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    kind TEXT NOT NULL,
    mwh REAL NOT NULL,
    price REAL,
    cents INTEGER NOT NULL,
    refunds TEXT
);
CREATE INDEX ledger_entries_by_posting ON ledger_entries (posting);
CREATE INDEX ledger_entries_by_time ON ledger_entries (starts);
CREATE INDEX ledger_entries_by_end ON ledger_entries (ends);
CREATE INDEX ledger_entries_by_length ON ledger_entries (ends - starts);
CREATE TABLE ledger_sums (  -- over all time
    region TEXT NOT NULL,
    kind TEXT NOT NULL,
    currency TEXT NOT NULL,
    mwh REAL NOT NULL,
    cents INTEGER NOT NULL,
    PRIMARY KEY (region, kind, currency)
);
CREATE TABLE meter_readings (
    region TEXT NOT NULL,
    tie TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    mw REAL NOT NULL,
    entered REAL NOT NULL,
    document TEXT NOT NULL REFERENCES ledger_documents
);
CREATE INDEX meter_readings_by_end ON meter_readings (ends);
CREATE INDEX meter_readings_by_length ON meter_readings (ends - starts);
CREATE INDEX meter_readings_by_entry ON meter_readings (entered);
CREATE TABLE countersignatures (
    region TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    document TEXT NOT NULL REFERENCES ledger_documents
);
CREATE INDEX countersignatures_by_period ON countersignatures (starts, ends);
CREATE TABLE invoices (
    number INTEGER NOT NULL,
    region TEXT NOT NULL,
    document TEXT NOT NULL REFERENCES ledger_documents
);
CREATE INDEX invoices_by_number ON invoices (number);
CREATE TABLE archived_terms (
    id TEXT NOT NULL,
    interconnection TEXT NOT NULL REFERENCES bodies,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    number INTEGER,
    live INTEGER NOT NULL
);
CREATE INDEX archived_terms_by_start ON archived_terms (starts);
CREATE INDEX archived_terms_by_end ON archived_terms (ends);
CREATE INDEX archived_terms_by_length ON archived_terms (ends - starts);
"""


def enter_stored_rounds(db: Database, is_author: bool) -> None:
    """The migration. Each round keeps the amounts of its statements, which the coordinator then signs."""
    ledger = LedgerStore(db)
    for table in ("archived_schedules", "schedules"):
        for row in db.column(f"SELECT rowid FROM {table} ORDER BY number"):
            stored = db.first(StoredSchedule, f"SELECT * FROM {table} WHERE rowid = ?", row)
            assert stored
            statements = {own.region: own for own in stored.statements}
            for region in stored.digests:
                posting = migrated_posting(
                    stored.round, stored.number, stored.horizon, region, statements.get(region)
                )
                ledger.add(posting, Body.of(posting), None, delivered=not is_author)
