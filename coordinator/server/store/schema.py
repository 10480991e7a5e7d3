"""The tables of the coordinator's database, version by version."""

from functools import partial

from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.store.ledger import SLOT_TABLES
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.storage.bodies import Bodies
from tieline.shared.storage.controls import CONTROL_TABLES
from tieline.shared.storage.database import Database, Schema
from tieline.shared.storage.ledger_schema import LEDGER_TABLES, enter_stored_rounds
from tieline.shared.storage.schedules import Schedules
from tieline.shared.storage.schema import FIRST_TABLES, TIME_INDEXES, TIMELINE_TABLES, date_horizons

_HORIZON_COLUMNS = """
    has_reference INTEGER NOT NULL,
    added_at TEXT NOT NULL
"""
_FIRST = """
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
_INDEXES = """
ALTER TABLE rounds ADD declined TEXT NOT NULL DEFAULT '[]';  -- JSON: the regions that chose to make no offer
CREATE INDEX rounds_by_whole ON rounds (whole, number);
CREATE INDEX studies ON horizons (added) WHERE NOT live AND part_of IS NULL;
CREATE INDEX outages_by_end ON outages (ends);
"""


def _fill_timeline(db: Database) -> None:
    date_horizons(db, "added_at")
    db.run("UPDATE horizons SET number = added")
    read = Bodies(db).read
    for row in db.rows("SELECT * FROM rounds WHERE outcome = 'traded'"):
        agreed, result = read(Interconnection, row["interconnection"]), read(RoundResult, row["result"])
        assert result.schedule
        parts = {region: agreed.part(result.schedule, region) for region in result.committed}
        Schedules(db).put(row["id"], row["number"], agreed, result.schedule, parts)


SCHEMA = Schema(
    application_id=0x544C_4343,  # "TLCC"
    migrations=(
        (FIRST_TABLES.format(horizon_columns=_HORIZON_COLUMNS), _FIRST),
        (TIMELINE_TABLES, _TIMELINE, _fill_timeline),
        (
            TIME_INDEXES,
            _INDEXES,
            CONTROL_TABLES,
            LEDGER_TABLES,
            SLOT_TABLES,
            partial(enter_stored_rounds, is_author=True),
        ),
    ),
)
