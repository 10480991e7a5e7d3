"""The statements that a party holds, round by round and summed over time."""

import sqlite3
from datetime import datetime

from pydantic import TypeAdapter

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.settlement import Statement
from tieline.shared.messages.timeline import RoundStatements, Settlement
from tieline.shared.statements import totals
from tieline.shared.storage.store import Store

_STATEMENTS = TypeAdapter(list[Statement])


def round_statements(store: Store, round_id: str) -> RoundStatements:
    is_archived = store.archive_of(round_id) and not store.value(
        "SELECT 1 FROM rounds WHERE id = ?", round_id
    )
    if not is_archived:
        store.round_row(round_id)
    table = "archived_schedules" if is_archived else "schedules"
    sql = f"SELECT * FROM {table} WHERE round = ? AND statements != '[]' ORDER BY number DESC"
    for row in store.rows(sql, round_id):
        return _read(row)
    raise Refusal(409, "no-statement", f"round {round_id} has settled nothing here")


def settlement(store: Store, start: datetime | None, end: datetime | None) -> Settlement:
    rows = store.rows(
        "SELECT round, horizon, statements FROM every_schedule"
        " WHERE (?1 IS NULL OR ends > ?1) AND (?2 IS NULL OR starts < ?2) ORDER BY number",
        *(start and start.timestamp(), end and end.timestamp()),
    )
    rounds = [_read(row) for row in rows]
    sums = totals(((each.horizon, own) for each in rounds for own in each.statements), start, end)
    return Settlement(
        start=start,
        end=end,
        totals=sums,
        rounds=[each.round for each in rounds if each.statements],
        unsettled=[each.round for each in rounds if not each.statements],
    )


def _read(row: sqlite3.Row) -> RoundStatements:
    return RoundStatements(
        round=row["round"],
        horizon=Horizon.model_validate_json(row["horizon"]),
        statements=_STATEMENTS.validate_json(row["statements"]),
    )
