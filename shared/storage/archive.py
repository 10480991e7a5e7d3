"""Moves a horizon with its rounds to a database of its own, which `tieline verify` reads like the party's."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import count
from pathlib import Path

from tieline.shared.errors import InputError, TielineError
from tieline.shared.messages.protocol import Body
from tieline.shared.storage.durable import FULL_SYNC_PRAGMAS, drafted
from tieline.shared.storage.horizons import FAMILY
from tieline.shared.storage.rounds import OF_HORIZON
from tieline.shared.storage.store import Store

Rows = dict[str, list[sqlite3.Row]]  # by table

_ROUNDS = f"SELECT id FROM rounds WHERE {OF_HORIZON}"


def archive_folder(folder: Path) -> Path:
    return folder / "archive"


def archive_horizon(store: Store, horizon_id: str, day: str) -> Path | None:
    """Nothing leaves the database before the file is on disk. None if the horizon changed meanwhile.

    The schedules and statements stay too, so that the timeline and the totals need no archive.
    """
    with store.transaction():
        rows = _rows_of(store, horizon_id)
    folder = archive_folder(store.folder)
    names = (folder / f"{day}-{horizon_id[:12]}{f'-{n}' if n > 1 else ''}.db" for n in count(1))
    path = next(name for name in names if not name.exists())
    with drafted(path) as draft:
        draft.touch(mode=0o600)
        try:
            _write(store, rows, draft)
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}") from error
    try:
        with store.transaction():
            if is_same := _rows_of(store, horizon_id) == rows:
                _leave(store, horizon_id, path.name)
    except sqlite3.OperationalError:
        if _rows_of(store, horizon_id) == rows:  # or each try on a full disk would leave a copy
            path.unlink()
        raise
    if not is_same:
        path.unlink()
    return path if is_same else None


def archive_with(store: Store, round_id: str) -> Path | None:
    """The file that holds a round. A database restored from a backup may not know of it."""
    folder = archive_folder(store.folder)
    if name := store.rounds.archive_of(round_id):
        if not (folder / name).exists():
            raise InputError(
                f"round {round_id} is in the archive {name}, which is not in {folder}:"
                " put it back, or name it with --archive"
            )
        return folder / name
    for path in sorted(folder.glob("[!.]*.db"), reverse=True):
        with closing(type(store)(store.folder, archive=path)) as archived:
            if archived.rounds.find(round_id):
                return path
    return None


def _rows_of(store: Store, horizon_id: str) -> Rows:
    """All that deleting it would take along, but the bodies."""
    selected = {"horizons": FAMILY, "rounds": _ROUNDS}
    owners = [(table, "id", table) for table in selected]
    owners += [
        (table, column, owner) for owner in selected for table, column in store.db.references_to(owner)
    ]
    rows: Rows = {}
    for table, column, owner in owners:
        if table not in rows:
            sql = f"SELECT * FROM {table} WHERE {column} IN ({selected[owner]}) ORDER BY rowid"
            rows[table] = store.db.rows(sql, horizon_id)
    return rows


def _bodies(store: Store, rows: Rows) -> Iterator[Body]:
    """One at a time, so that neither memory nor the running service pays for a day of offers."""
    columns = store.db.references_to("bodies")
    for sha256 in {row[c] for table, c in columns for row in rows.get(table, ()) if row[c]}:
        if (body := store.bodies.get(sha256)).actual_sha256() != sha256:
            raise TielineError(f"the stored message {sha256[:12]} is damaged")
        yield body


def _write(store: Store, rows: Rows, path: Path) -> None:
    """With the whole schema, so that every later migration applies to it as to the database."""
    parts = "SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite_%' ORDER BY type != 'table', rowid"
    schema = "".join(f"{row[0]};\n" for row in store.db.rows(parts))
    with closing(sqlite3.connect(path)) as copy:
        copy.executescript(
            f"{FULL_SYNC_PRAGMAS} PRAGMA journal_mode = OFF; PRAGMA synchronous = FULL; BEGIN; {schema}"
            f" PRAGMA application_id = {store.schema.application_id};"
            f" PRAGMA user_version = {store.schema.version};"
        )
        for table, found in rows.items():
            for row in found:
                copy.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", tuple(row))
        copy.executemany(
            "INSERT INTO bodies VALUES (?, ?)", ((b.sha256, b.gzipped) for b in _bodies(store, rows))
        )
        copy.commit()


def _leave(store: Store, horizon_id: str, name: str) -> None:
    store.db.run(
        f"INSERT INTO archived_rounds SELECT id, ?2, number FROM rounds WHERE id IN ({_ROUNDS})",
        horizon_id,
        name,
    )
    store.db.run(
        f"INSERT INTO archived_schedules SELECT * FROM schedules WHERE round IN ({_ROUNDS})", horizon_id
    )
    store.db.run(
        "INSERT INTO archived_references SELECT id, interconnection, horizon, starts, ends, number, added"
        " FROM horizons WHERE id = ? AND has_reference AND part_of IS NULL",
        horizon_id,
    )
    store.db.run(
        "INSERT INTO archived_terms SELECT id, interconnection, starts, ends, number, live"
        " FROM horizons WHERE id = ? AND part_of IS NULL",
        horizon_id,
    )
    store.horizons.remove(horizon_id)
    store.db.run("DELETE FROM rounds WHERE horizon = ?", horizon_id)  # of a horizon that the region never had
