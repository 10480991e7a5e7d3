"""The audit trail: who did what. It is a file a month, so restoring the database does not rewind it."""

import getpass
import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ValidationError

from tieline.shared.errors import InputError
from tieline.shared.runtime.logs import warn
from tieline.shared.storage.durable import sync


class Action(BaseModel):
    format: Literal[1] = 1
    time: AwareDatetime  # by the machine's clock
    who: str  # a token's name, "user:" and a login name, "inbox" or "retention"
    what: str  # a method and a path, or a few words
    outcome: str = "done"  # or the code of a refusal
    address: str | None = None  # from which the request came
    details: dict[str, Any] = {}  # they may be private


def login() -> str:
    """Whoever runs a command on the folder itself."""
    try:
        return f"user:{os.environ.get('SUDO_USER') or getpass.getuser()}"
    except (KeyError, OSError):
        return f"user:{os.getuid()}"


def record(folder: Path, who: str, what: str, **more: Any) -> None:
    """It is done by now, so if the trail cannot be written the log has it instead."""
    action = Action(time=datetime.now(UTC), who=who, what=what, **more)
    path = folder / "state" / "audit" / f"{action.time:%Y-%m}.jsonl"
    try:
        for each in (path.parent.parent, path.parent):
            each.mkdir(mode=0o700, exist_ok=True)
        with open(os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600), "a+b") as file:
            size = os.fstat(file.fileno()).st_size
            is_torn = size and os.pread(file.fileno(), 1, size - 1) != b"\n"
            file.write(
                (b"\n" if is_torn else b"") + action.model_dump_json(exclude_none=True).encode() + b"\n"
            )
            file.flush()
            sync(file.fileno())
        if os.geteuid() == 0:  # the service's user must be able to add to what root has begun
            for each in (path.parent.parent, path.parent, path):
                os.chown(each, folder.stat().st_uid, folder.stat().st_gid, follow_symlinks=False)
    except OSError as error:
        warn("not in the audit trail", error=error, who=who, what=what, outcome=action.outcome)


def actions(folder: Path, who: str | None = None, since: datetime | None = None) -> Iterator[Action]:
    """The newest first. A line that cannot be read is an action of its own, so that no gap is hidden."""
    for path in sorted((folder / "state" / "audit").glob("*.jsonl"), reverse=True):
        if since and path.stem < f"{since.astimezone(UTC):%Y-%m}":
            return
        try:
            lines, written = path.read_bytes().splitlines(), datetime.fromtimestamp(path.stat().st_mtime, UTC)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        for number, line in reversed(list(enumerate(lines, 1))):
            try:
                action = Action.model_validate_json(line)
            except ValidationError:
                action = Action(time=written, who="?", what=f"{path.name}, line {number}", outcome="damaged")
            written = action.time
            if (who is None or action.who.casefold() in (who.casefold(), "?")) and not (
                since and written < since
            ):
                yield action
