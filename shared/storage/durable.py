"""Writes that a reader never sees half done, and that a loss of power does not undo."""

import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from tieline.shared.errors import InputError

# On macOS, fsync leaves the data in the drive's cache. Elsewhere these change nothing.
FULL_SYNC_PRAGMAS = "PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON;"


def sync(descriptor: int) -> None:
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # some file systems lack it
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Makes a new or changed name in it last. Network shares may not be able to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A hidden name for a file or folder, which becomes `path` if the block ends well. Raises InputError."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()


def write_atomically(path: Path, text: str, mode: int = 0o644) -> None:
    with drafted(path) as draft:
        _write(draft, text, mode)


def write_folder_atomically(path: Path, files: Mapping[str, str]) -> None:
    """A new folder, which appears with all of its files or not at all."""
    with drafted(path) as draft:
        draft.mkdir()
        for name, text in files.items():
            _write(draft / name, text, 0o644)
        sync_folder(draft)


def _write(path: Path, text: str, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        sync(file.fileno())
