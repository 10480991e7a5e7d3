"""Brings a database from the version at which it was written to this one's, or leaves it as it was."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from tieline.shared.errors import InputError
from tieline.shared.storage.durable import FULL_SYNC_PRAGMAS, sync_folder

# Statements, or a function of the `Database`. A migration is the steps from one version to the next.
Step = str | Callable[[Any], None]
Migration = Sequence[Step]


def copy_database(source: Path, target: Path) -> None:
    """A consistent copy into a new file, even while a service writes. A failure leaves no part of one."""
    try:
        target.touch(mode=0o600, exist_ok=False)
    except OSError as error:
        raise InputError(f"{target}: {error.strerror}") from None
    try:
        with closing(sqlite3.connect(source)) as database, closing(sqlite3.connect(target)) as copy:
            copy.executescript(FULL_SYNC_PRAGMAS)
            database.backup(copy)
        sync_folder(target.parent)
    except sqlite3.Error as error:
        target.unlink()
        raise InputError(f"{target}: {error}") from None


def backup_file(database: Path, version: int) -> Path:
    """A name that is free: an earlier backup may be the only copy of another database."""
    names = (f"{database.stem}-version-{version}{f'-{n}' if n > 1 else ''}.db" for n in range(1, 10**6))
    return next(path for name in names if not (path := database.with_name(name)).exists())


def statements(script: str) -> Iterator[str]:
    statement = ""
    for piece in script.split(";"):
        statement += piece + ";"
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
