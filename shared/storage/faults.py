"""Why a write failed, in fixed words. An exception's own message may quote private data."""

import errno
import sqlite3

_FULL, _READ_ONLY = "the disk is full", "the folder or the database is read-only"
_FAILING = "the disk refuses a read or a write: it is full, over a quota, or failing"
_BY_ERRNO = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: "the disk's quota is used up",
    errno.EFBIG: "a file has reached the largest size allowed",
    errno.EROFS: "the file system is read-only",
    errno.EACCES: "the service's user lacks permission for a file or folder",
    errno.EIO: _FAILING,
}
_BY_SQLITE_CODE = {
    sqlite3.SQLITE_FULL: _FULL,
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_PERM: _READ_ONLY,
    sqlite3.SQLITE_IOERR: _FAILING,
    sqlite3.SQLITE_CANTOPEN: "the database cannot be opened: its folder is gone, read-only or full",
    sqlite3.SQLITE_BUSY: "another program holds the database locked",
    **dict.fromkeys(
        (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB), "the database is damaged: restore a backup"
    ),
}


def storage_fault(error: BaseException | None) -> str | None:
    """Also if it only caused the error. None if the disk is not to blame."""
    while error:
        if isinstance(error, sqlite3.Error):
            return _BY_SQLITE_CODE.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)  # the primary code
        if isinstance(error, OSError):
            return _BY_ERRNO.get(error.errno or 0)
        error = error.__cause__
    return None
