"""The tables of a region's database, version by version."""

from tieline.shared.messages.protocol import Decision
from tieline.shared.messages.wire import digest
from tieline.shared.storage.schema import TIMELINE_TABLES
from tieline.shared.storage.store import Store

HORIZON_COLUMNS = """
    upload TEXT REFERENCES bodies,
    revision INTEGER NOT NULL,
    updated_at TEXT NOT NULL,
    state TEXT NOT NULL,
    error TEXT,
    offer TEXT REFERENCES bodies,
    build_seconds REAL
"""
VERSION_1 = """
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


def _fill_timeline(store: Store) -> None:
    store.date_horizons("updated_at")
    for row in store.rows("SELECT * FROM horizons"):
        sql = "UPDATE horizons SET has_reference = ?, uploaded = added WHERE id = ?"
        store.run(sql, store.interconnection(row).reference is not None, row["id"])
    for row in store.rows("SELECT * FROM rounds WHERE outcome = 'traded' ORDER BY number"):
        part = Decision.model_validate_json(store.body(row["decision"]).content()).schedule
        assert part
        parts = dict.fromkeys(part.angle_rad, part)  # a part names its region there, and no other
        store.put_in_force(row["id"], row["number"], store.interconnection(row), part, parts)
        store.run(
            "INSERT INTO plans SELECT NULL, h.id, h.horizon, h.starts, h.ends, ?, json_array(a.round), '',"
            " a.dispatch, NULL FROM horizons h, answers a"
            " WHERE h.id = ? AND a.round = ? AND a.schedule = ? AND a.dispatch NOT NULL",
            *(row["number"], row["horizon"], row["id"], digest(part.model_dump())),
        )


MIGRATIONS = ((TIMELINE_TABLES, _TIMELINE, _FOLDERS, _fill_timeline), ("DROP TABLE peers",))
