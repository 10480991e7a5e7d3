"""The folder `state`, in which one service at a time keeps what it writes."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tieline.shared.errors import InputError


def state_folder(folder: Path) -> Path:
    """Where a service keeps all that it writes."""
    try:
        (folder / "state").mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder / 'state'}: {error.strerror}") from error
    return folder / "state"


def check_writable(folder: Path) -> None:
    """SQLite opens a read-only database without a word, and a worker would die at its log."""
    state = state_folder(folder)
    try:
        tempfile.TemporaryFile(dir=state).close()
    except OSError as error:
        raise InputError(f"{state}: the service must be able to write here: {error.strerror}") from None
    files = [*state.glob("tieline.db*"), *state.glob("solver.log")]
    if closed := [path for path in files if path.exists() and not os.access(path, os.R_OK | os.W_OK)]:
        raise InputError(f"{path}: the service must be able to read and write this file" for path in closed)


def database_file(folder: Path) -> Path:
    return folder / "state" / "tieline.db"


@contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """A second service would take the first one's running rounds for the remains of a crash."""
    path = state_folder(folder) / "lock"
    try:
        file = path.open("w")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"a service is already running in {folder}") from None
        yield
