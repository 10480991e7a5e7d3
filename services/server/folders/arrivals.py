"""Which files in a folder are complete."""

import fcntl
import os
import signal
import stat
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

# The names under which editors and transfers work on a file.
_DRAFT_STARTS, _DRAFT_ENDS = (
    (".", "~", "#"),
    (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", "~"),
)
_LITTER = ("thumbs.db", "desktop.ini")
DOUBT_FACTOR = 12  # a file that looks cut short gets this many times as long for its writer to go on


@dataclass(frozen=True)
class Arrival:
    path: Path
    content: bytes
    version: tuple[int, ...]
    fault: str | None = None  # why it cannot be used, whatever it holds

    def is_unchanged(self) -> bool:
        return _version(self.path) == self.version


class Arrivals:
    """It polls, since no notification crosses a network share."""

    def __init__(self, folder: Path, settle_seconds: float, require_line_end: bool, max_mb: float) -> None:
        self._folder, self._settle_seconds = folder, settle_seconds
        self._require_line_end, self._max_mb = require_line_end, max_mb
        self._seen: dict[Path, tuple[tuple[int, ...], float]] = {}  # each one's version, and since when

    def complete(self) -> list[Arrival]:
        """The oldest first."""
        now, seen = time.monotonic(), {}
        for path in self._folder.iterdir():
            if not _is_draft(path.name.lower()) and (version := _version(path)):
                before = self._seen.get(path)
                seen[path] = before if before and before[0] == version else (version, now)
        self._seen = seen
        found = (
            self._read(path, version, now - since)
            for path, (version, since) in sorted(seen.items(), key=lambda item: (item[1][0][0], item[0]))
            if now - since >= self._settle_seconds
        )
        return [arrival for arrival in found if arrival and arrival.is_unchanged()]

    def waiting_for(self, seconds: float) -> list[Path]:
        """Those that have lain unchanged for that long, and yet are not complete."""
        return [path for path, (_, since) in list(self._seen.items()) if time.monotonic() - since > seconds]

    def _read(self, path: Path, version: tuple[int, ...], still_seconds: float) -> Arrival | None:
        if version[1] > self._max_mb * 1e6:
            return Arrival(path, b"", version, f"it is larger than the limit of {self._max_mb:g} MB")
        try:
            with path.open("rb") as file:
                if _is_open_for_writing(file.fileno()):
                    return None
                content = file.read()
        except OSError as error:
            content, doubt = b"", f"it cannot be read: {error.strerror}"
        else:
            doubt = self._doubt(content)
        if doubt and still_seconds < DOUBT_FACTOR * self._settle_seconds:
            return None
        return Arrival(path, content, version, doubt)

    def _doubt(self, content: bytes) -> str:
        if not content:
            return "the file is empty"
        if content.startswith(b"PK"):
            return (
                "the workbook is cut short" if b"PK\x05\x06" not in content[-70_000:] else ""
            )  # a zip's last record
        if self._require_line_end and not content.rstrip(b"\0\x1a").endswith((b"\n", b"\r")):
            return (
                "its last line has no line end, so its last figure may be cut short;"
                " end it with one, or set require_line_end = false"
            )
        return ""


def _is_draft(name: str) -> bool:
    return name.startswith(_DRAFT_STARTS) or name.endswith(_DRAFT_ENDS) or name in _LITTER


def _version(path: Path) -> tuple[int, ...] | None:
    """None if it is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    found = (status.st_mtime_ns, status.st_size, status.st_ctime_ns, status.st_ino)
    return found if stat.S_ISREG(status.st_mode) else None


def _is_open_for_writing(descriptor: int) -> bool:
    """Linux refuses a read lease on such a file. False where that cannot be asked."""
    if hasattr(fcntl, "F_SETLEASE"):
        with suppress(OSError):
            # A writer that comes during the lease sends a signal, and the usual one would end the service.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            try:
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return _is_local(descriptor)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    return False


def _is_local(descriptor: int) -> bool:
    """NFS and SMB refuse a lease in the same way when nobody writes."""
    device = os.fstat(descriptor).st_dev
    for mount in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
        if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
            return not mount.partition(" - ")[2].startswith(("nfs", "cifs", "smb", "ceph"))
    return True
