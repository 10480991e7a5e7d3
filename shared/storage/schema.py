"""The tables that both services' databases have, version by version."""

from datetime import datetime

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.storage.database import Database

# Version 1. Each service adds columns to `horizons`, and `rounds` with an `id` and an `interconnection`.
FIRST_TABLES = """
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
# What version 2 adds at both services. `starts` and `ends` are in seconds since 1970.
TIMELINE_TABLES = """
ALTER TABLE horizons ADD starts REAL;
ALTER TABLE horizons ADD ends REAL;
ALTER TABLE horizons ADD added INTEGER;  -- orders them as they came to this party
ALTER TABLE horizons ADD number INTEGER;  -- as they came to the coordinator. NULL: it has not announced it
ALTER TABLE horizons ADD part_of TEXT;  -- the horizon from which it was cut for a later round
ALTER TABLE horizons ADD live INTEGER;  -- 0: it was over when it came, so it is a study and never begins
CREATE INDEX horizons_by_end ON horizons (ends);
CREATE TABLE schedules (
    round TEXT PRIMARY KEY REFERENCES rounds ON DELETE CASCADE,
    number INTEGER NOT NULL,
    horizon_id TEXT NOT NULL,
    horizon TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    schedule TEXT NOT NULL REFERENCES bodies,  -- at a region, its part
    digests TEXT NOT NULL,  -- JSON: of the part of each region that it binds
    statements TEXT NOT NULL  -- JSON
);
CREATE INDEX schedules_by_end ON schedules (ends);
CREATE TABLE removed (id TEXT PRIMARY KEY, ends REAL NOT NULL, number INTEGER);  -- rounds and horizons
CREATE TABLE peers (party TEXT PRIMARY KEY, reads TEXT NOT NULL);
CREATE TABLE archived_rounds (id TEXT NOT NULL, file TEXT NOT NULL, number INTEGER);
CREATE INDEX archived_rounds_by_id ON archived_rounds (id);
CREATE TABLE archived_schedules (  -- the columns of `schedules`
    round TEXT NOT NULL,
    number INTEGER NOT NULL,
    horizon_id TEXT NOT NULL,
    horizon TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    schedule TEXT NOT NULL REFERENCES bodies,
    digests TEXT NOT NULL,
    statements TEXT NOT NULL
);
CREATE INDEX archived_schedules_by_end ON archived_schedules (ends);
CREATE VIEW every_schedule AS SELECT * FROM schedules UNION ALL SELECT * FROM archived_schedules;
CREATE TABLE archived_references (  -- of `horizons`
    id TEXT NOT NULL,
    interconnection TEXT NOT NULL REFERENCES bodies,
    horizon TEXT NOT NULL,
    starts REAL NOT NULL,
    ends REAL NOT NULL,
    number INTEGER,
    added INTEGER
);
"""
# What version 3 adds at both, so that no query reads more than the time that it is about.
TIME_INDEXES = """
DROP TABLE peers;
DROP VIEW every_schedule;
ALTER TABLE horizons ADD is_used INTEGER NOT NULL DEFAULT 0;  -- of a part: known to have had a round
CREATE INDEX new_parts ON horizons (added) WHERE part_of NOT NULL AND NOT is_used;
CREATE INDEX horizons_by_arrival ON horizons (added);
CREATE INDEX parts_by_arrival ON horizons (part_of, added);
CREATE INDEX parts_by_end ON horizons (part_of, ends);
CREATE INDEX horizons_by_length ON horizons (ends - starts);
CREATE INDEX schedules_by_length ON schedules (ends - starts);
CREATE INDEX schedules_by_number ON schedules (number);
CREATE INDEX archived_schedules_by_length ON archived_schedules (ends - starts);
CREATE INDEX archived_schedules_by_round ON archived_schedules (round, number);
CREATE INDEX archived_references_by_end ON archived_references (ends);
CREATE INDEX archived_references_by_length ON archived_references (ends - starts);
CREATE INDEX removed_by_end ON removed (ends);
CREATE INDEX removed_by_number ON removed (number);
CREATE TABLE loose_bodies (sha256 TEXT NOT NULL);  -- that some row has let go of, so they may be unused
INSERT INTO loose_bodies SELECT sha256 FROM bodies;
"""


def date_horizons(db: Database, added_column: str) -> None:
    """Fills the columns that version 2 adds, from the time at which each horizon was stored."""
    for id, slots, added_at in db.rows(f"SELECT id, horizon, {added_column} FROM horizons"):
        horizon, added = Horizon.model_validate_json(slots), datetime.fromisoformat(added_at)
        times = {"starts": horizon.start.timestamp(), "ends": horizon.end.timestamp()}
        db.update("horizons", id, **times, added=int(1_000 * added.timestamp()), live=added < horizon.end)
