"""The tables of a region's database, version by version."""

import json
from functools import partial

from tieline.services.server.store.ledger import OWN_TABLES
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Decision
from tieline.shared.storage.bodies import Bodies
from tieline.shared.storage.controls import CONTROL_TABLES
from tieline.shared.storage.database import Database, Schema
from tieline.shared.storage.ledger_schema import LEDGER_TABLES, enter_stored_rounds
from tieline.shared.storage.schedules import Schedules, part_digest
from tieline.shared.storage.schema import FIRST_TABLES, TIME_INDEXES, TIMELINE_TABLES, date_horizons

_HORIZON_COLUMNS = """
    upload TEXT REFERENCES bodies,
    revision INTEGER NOT NULL,
    updated_at TEXT NOT NULL,
    state TEXT NOT NULL,
    error TEXT,
    offer TEXT REFERENCES bodies,
    build_seconds REAL
"""
_FIRST = """
CREATE TABLE rounds (
    id TEXT PRIMARY KEY,
    horizon TEXT NOT NULL,
    interconnection_digest TEXT NOT NULL,
    opened_at TEXT NOT NULL,
    interconnection TEXT REFERENCES bodies,  -- NULL, like revision, if the region made no offer
    revision INTEGER,
    outcome TEXT,
    number INTEGER,
    decision TEXT REFERENCES bodies
);
CREATE INDEX rounds_by_horizon ON rounds (horizon, number);
CREATE TABLE answers (
    round TEXT NOT NULL REFERENCES rounds ON DELETE CASCADE,
    kind TEXT NOT NULL,  -- of the request
    request TEXT NOT NULL,  -- its digest
    schedule TEXT,  -- the digest of a proposal's schedule
    reply TEXT REFERENCES bodies,  -- NULL while it is being worked out, or if that failed
    dispatch TEXT REFERENCES bodies,  -- behind an accepted proposal
    error TEXT,
    PRIMARY KEY (round, kind, request)
);
"""
_TIMELINE = """
ALTER TABLE horizons ADD has_reference INTEGER;
ALTER TABLE horizons ADD uploaded INTEGER;  -- orders the uploads
ALTER TABLE horizons ADD recipe TEXT REFERENCES bodies;  -- from which the offer was built
ALTER TABLE horizons ADD asked_recipe TEXT;  -- the digest of the first that was tried
ALTER TABLE horizons ADD needed INTEGER NOT NULL DEFAULT 0;  -- a round has asked for its offer
ALTER TABLE horizons ADD unchecked INTEGER NOT NULL DEFAULT 0;  -- changes since its last review
ALTER TABLE rounds ADD basis TEXT NOT NULL DEFAULT '';  -- names the data behind its offer
CREATE TABLE plans (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    horizon_id TEXT NOT NULL REFERENCES horizons ON DELETE CASCADE,
    horizon TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    number INTEGER NOT NULL,  -- of the last round that it delivers. 0: only a reference
    rounds TEXT NOT NULL,  -- JSON: all that it delivers, with null for a reference
    basis TEXT NOT NULL,
    dispatch TEXT NOT NULL REFERENCES bodies,
    recipe TEXT REFERENCES bodies  -- the data that it was made from. NULL: they are no longer known
);
CREATE INDEX plans_by_end ON plans (ends);
CREATE TABLE shortfalls (
    horizon_id TEXT NOT NULL REFERENCES horizons ON DELETE CASCADE,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    traded INTEGER NOT NULL,  -- 0: it is only a reference that cannot be delivered
    basis TEXT NOT NULL,
    faults TEXT NOT NULL
);
CREATE TABLE measurements (at REAL PRIMARY KEY, body TEXT NOT NULL REFERENCES bodies);
CREATE TABLE pending (  -- announced horizons that wait for the operator's consent
    horizon TEXT PRIMARY KEY,
    interconnection TEXT NOT NULL REFERENCES bodies,
    interconnection_digest TEXT NOT NULL,
    number INTEGER NOT NULL
);
CREATE TABLE consents (interconnection_digest TEXT PRIMARY KEY, given_at TEXT NOT NULL);
"""
_FOLDERS = """
CREATE TABLE inbox (
    file TEXT PRIMARY KEY,  -- its name in taken/, by which files are in order of arrival
    kind TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    used TEXT NOT NULL DEFAULT '[]'  -- JSON: the start and end of each horizon that it has gone into
);
CREATE TABLE feeds (  -- when the inbox last had news of each thing
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    at REAL NOT NULL,
    sha256 TEXT NOT NULL,
    PRIMARY KEY (kind, name)
);
CREATE TABLE outbox (  -- what has been written, so that its reader may delete it
    round TEXT UNIQUE REFERENCES rounds ON DELETE CASCADE,
    plan INTEGER UNIQUE REFERENCES plans ON DELETE CASCADE
);
"""
_INDEXES = """
ALTER TABLE rounds ADD in_outbox INTEGER NOT NULL DEFAULT 0;  -- it was written, so its reader may delete it
ALTER TABLE plans ADD in_outbox INTEGER NOT NULL DEFAULT 0;
UPDATE rounds SET in_outbox = 1 WHERE id IN (SELECT round FROM outbox);
UPDATE plans SET in_outbox = 1 WHERE id IN (SELECT plan FROM outbox);
DROP TABLE outbox;
ALTER TABLE shortfalls ADD is_known INTEGER NOT NULL DEFAULT 1;  -- 0: the service failed to find out
-- Version 2 stored its own failures as findings, so those are looked at again.
UPDATE horizons SET unchecked = unchecked + 1 WHERE id IN (SELECT horizon_id FROM shortfalls);
UPDATE horizons SET asked_recipe = NULL WHERE state = 'failed';
CREATE INDEX rounds_to_write ON rounds (number) WHERE outcome = 'traded' AND NOT in_outbox;
CREATE INDEX plans_to_write ON plans (id) WHERE NOT in_outbox;
CREATE INDEX open_rounds ON rounds (opened_at) WHERE outcome IS NULL;
CREATE INDEX rounds_by_opening ON rounds (opened_at);
CREATE INDEX decided_rounds ON rounds (number) WHERE outcome NOT NULL;
CREATE INDEX plans_by_horizon ON plans (horizon_id);
CREATE INDEX plans_by_length ON plans (ends - starts);
CREATE INDEX unbuilt ON horizons (starts) WHERE state IN ('queued', 'building');
CREATE INDEX unchecked ON horizons (ends) WHERE unchecked;
CREATE INDEX series_by_end ON inbox (ends) WHERE kind != 'outages';
CREATE INDEX inbox_by_kind ON inbox (kind, file);
"""
_DAY = """
CREATE TABLE day (  -- the statements of the day's table
    received INTEGER NOT NULL,
    source TEXT NOT NULL,
    horizon_id TEXT REFERENCES horizons ON DELETE CASCADE,
    file TEXT REFERENCES inbox ON DELETE CASCADE,
    subject TEXT,
    starts REAL,
    ends REAL,
    body TEXT NOT NULL REFERENCES bodies
);
INSERT INTO day SELECT uploaded, 'upload', id, NULL, NULL, starts, ends, upload FROM horizons
    WHERE upload NOT NULL;
CREATE INDEX day_by_arrival ON day (received);
CREATE INDEX day_by_horizon ON day (horizon_id);
CREATE INDEX day_by_file ON day (file);
CREATE INDEX day_by_end ON day (ends);
CREATE INDEX day_by_length ON day (ends - starts);
CREATE INDEX lists_of_outages ON day (received, file) WHERE starts IS NULL;
"""


def _fill_timeline(db: Database) -> None:
    date_horizons(db, "updated_at")
    read = Bodies(db).read
    for row in db.rows("SELECT * FROM horizons"):
        has_reference = read(Interconnection, row["interconnection"]).reference is not None
        db.update("horizons", row["id"], has_reference=has_reference, uploaded=row["added"])
    for row in db.rows("SELECT * FROM rounds WHERE outcome = 'traded' ORDER BY number"):
        part = read(Decision, row["decision"]).schedule
        assert part
        parts = dict.fromkeys(part.angle_rad, part)  # a part names its region there, and no other
        Schedules(db).put(
            row["id"], row["number"], read(Interconnection, row["interconnection"]), part, parts
        )
        db.run(
            "INSERT INTO plans SELECT NULL, h.id, h.horizon, h.starts, h.ends, ?, ?, '', a.dispatch, NULL"
            " FROM horizons h, answers a WHERE h.id = ? AND a.round = ? AND a.schedule = ?"
            " AND a.dispatch NOT NULL",
            *(row["number"], json.dumps([row["id"]]), row["horizon"], row["id"], part_digest(part)),
        )


SCHEMA = Schema(
    application_id=0x544C_5252,  # "TLRR"
    migrations=(
        (FIRST_TABLES.format(horizon_columns=_HORIZON_COLUMNS), _FIRST),
        (TIMELINE_TABLES, _TIMELINE, _FOLDERS, _fill_timeline),
        (
            TIME_INDEXES,
            _INDEXES,
            _DAY,
            CONTROL_TABLES,
            LEDGER_TABLES,
            OWN_TABLES,
            partial(enter_stored_rounds, is_author=False),
        ),
    ),
)
