"""The tables of the coordinator's database, version by version."""

from tieline.coordinator.rounds.result import RoundResult
from tieline.shared.storage.schema import TIMELINE_TABLES
from tieline.shared.storage.store import Store

HORIZON_COLUMNS = """
    has_reference INTEGER NOT NULL,
    added_at TEXT NOT NULL
"""
VERSION_1 = """
CREATE TABLE rounds (
    id TEXT PRIMARY KEY,
    number INTEGER NOT NULL UNIQUE,
    horizon TEXT NOT NULL REFERENCES horizons,
    interconnection TEXT NOT NULL REFERENCES bodies,
    interconnection_digest TEXT NOT NULL,
    refine INTEGER NOT NULL,
    solver TEXT NOT NULL,
    requested_at TEXT NOT NULL,
    stage TEXT NOT NULL DEFAULT 'queued',
    exchanges TEXT NOT NULL DEFAULT '[]',
    decided_at TEXT,
    outcome TEXT,
    reason TEXT NOT NULL DEFAULT '',
    absent TEXT NOT NULL DEFAULT '{}',
    result TEXT REFERENCES bodies
);
CREATE INDEX rounds_by_horizon ON rounds (horizon, number);
CREATE INDEX open_rounds ON rounds (number) WHERE outcome IS NULL;
CREATE TABLE decisions (
    round TEXT NOT NULL REFERENCES rounds ON DELETE CASCADE,
    region TEXT NOT NULL,
    body TEXT NOT NULL REFERENCES bodies,
    traded INTEGER NOT NULL,
    delivered INTEGER NOT NULL DEFAULT 0,
    fault TEXT,
    PRIMARY KEY (round, region)
);
CREATE INDEX undelivered ON decisions (region) WHERE NOT delivered;
CREATE TABLE offers (
    round TEXT NOT NULL REFERENCES rounds ON DELETE CASCADE,
    region TEXT NOT NULL,
    body TEXT NOT NULL REFERENCES bodies,
    exchange INTEGER NOT NULL,
    PRIMARY KEY (round, region, exchange)
);
"""
_TIMELINE = """
ALTER TABLE rounds ADD whole TEXT;  -- the horizon that was asked for. `horizon` may be a part of it
ALTER TABLE rounds ADD first_start TEXT;  -- the slots that were asked for. NULL: no limit
ALTER TABLE rounds ADD last_end TEXT;
ALTER TABLE rounds ADD cause TEXT NOT NULL DEFAULT 'operator';
CREATE TABLE outages (ends REAL NOT NULL, outage TEXT NOT NULL);  -- of ties, as JSON
CREATE TABLE agreements (  -- the parties and ties from a time on
    starts REAL PRIMARY KEY,
    interconnection TEXT NOT NULL REFERENCES bodies,
    folder TEXT NOT NULL  -- the digest of the folder's interconnection at the time
);
UPDATE rounds SET whole = horizon;
"""


def _fill_timeline(store: Store) -> None:
    store.date_horizons("added_at")
    store.run("UPDATE horizons SET number = added")
    for row in store.rows("SELECT * FROM rounds WHERE outcome = 'traded'"):
        agreed, result = (
            store.interconnection(row),
            RoundResult.model_validate_json(store.body(row["result"]).content()),
        )
        assert result.schedule
        parts = {region: agreed.part(result.schedule, region) for region in result.committed}
        store.put_in_force(row["id"], row["number"], agreed, result.schedule, parts)


MIGRATIONS = ((TIMELINE_TABLES, _TIMELINE, _fill_timeline), ("DROP TABLE peers",))
