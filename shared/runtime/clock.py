"""The time by which slots begin and gates close. Seals and certificates always go by the machine's."""

from datetime import UTC, datetime
from pathlib import Path

from tieline.shared.errors import InputError

_file: Path | None = None
_last: datetime | None = None


def now() -> datetime:
    global _last
    if _file is None:
        return datetime.now(UTC)
    _last = _read(_file) or _last  # a file that is being rewritten holds the time still
    assert _last
    return _last


def now_by(file: Path | None) -> datetime:
    """For a command that reads a service's folder."""
    return (_read(file) if file else None) or datetime.now(UTC)


def follow(file: Path | None) -> None:
    """From here on the time is whatever the file says, so that a week can be rehearsed in minutes."""
    global _file, _last
    if file and not (_last := _read(file)):
        raise InputError(f"clock_file: {file} must hold a time with a zone, such as 2030-01-31T00:00Z")
    _file = file


def is_simulated() -> bool:
    return _file is not None


def _read(file: Path) -> datetime | None:
    try:
        time = datetime.fromisoformat(file.read_text().strip())
    except (OSError, ValueError):
        return None
    return time.astimezone(UTC) if time.tzinfo else None
