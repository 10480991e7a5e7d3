"""Named tokens. Only their hashes are kept, and a running service heeds a change at its next request."""

import fcntl
import hashlib
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, ValidationError

from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean
from tieline.shared.identity.keys import TOKEN_ROLES, KeyFolder, read_secret
from tieline.shared.messages.wire import Message
from tieline.shared.runtime.logs import warn
from tieline.shared.storage.durable import write_atomically

TokenRole = Literal["operator", "monitor"]
TOKEN_VARIABLE = "TIELINE_TOKEN"  # the commands send it in place of keys/operator.token
_NAME = re.compile(r"\w[\w.@+-]{0,63}")


class Token(Message):
    name: str
    role: TokenRole
    sha256: str
    created: AwareDatetime | None = None  # None: it is one of the folder's own two
    expires: AwareDatetime | None = None
    revoked: AwareDatetime | None = None

    def state(self) -> Literal["valid", "expired", "revoked"]:
        if self.revoked:
            return "revoked"
        return "expired" if self.expires and self.expires <= datetime.now(UTC) else "valid"


class _Listing(Message):
    format: Literal[1] = 1
    tokens: list[Token]


@dataclass(frozen=True)
class TokenFile:
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / "keys" / "tokens.json"

    def listed(self) -> list[Token]:
        if not self.path.exists():
            return []
        try:
            return _Listing.model_validate_json(read_secret(self.path)).tokens
        except ValidationError:
            raise InputError(f"{self.path} is damaged, or from a newer tieline: restore it") from None

    def all(self) -> list[Token]:
        """With the two in keys/operator.token and keys/monitor.token."""
        keys = KeyFolder(self.folder)
        keys.card()
        own = _own({role: keys.token(role) for role in TOKEN_ROLES})
        return list({token.sha256: token for token in (*own, *self.listed())}.values())

    def create(self, name: str, role: TokenRole, days: float | None = None) -> str:
        """Returns the secret, which is stored nowhere."""
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r}: a token's name has up to 64 letters, digits and . _ @ + -")
        secret, now = secrets.token_urlsafe(32), datetime.now(UTC)
        with self._changing() as tokens:
            taken = {*TOKEN_ROLES, *(each.name.casefold() for each in tokens if each.state() == "valid")}
            if name.casefold() in taken:
                raise InputError(f"there is a token named {name} already: revoke it, or choose another name")
            expires = None if days is None else now + timedelta(days)
            tokens.append(Token(name=name, role=role, sha256=_hashed(secret), created=now, expires=expires))
        return secret

    def revoke(self, name: str) -> None:
        with self._changing() as tokens:
            standing = {each.name.casefold(): each for each in self.all() if not each.revoked}
            if (token := standing.get(name.casefold())) is None:
                names = [each.name for each in standing.values()]
                raise InputError(f"there is no token named {name!r} to revoke{did_you_mean(name, names)}")
            tokens[:] = [each for each in tokens if each != token]
            tokens.append(token.model_copy(update={"revoked": datetime.now(UTC)}))

    @contextmanager
    def _changing(self) -> Iterator[list[Token]]:
        """Alone, so that a token made at the same moment cannot undo a revocation."""
        KeyFolder(self.folder).card()
        try:
            lock = os.open(self.path.parent, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{self.path.parent}: {error.strerror}") from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield (tokens := self.listed())
            write_atomically(self.path, _Listing(tokens=tokens).model_dump_json(indent=2) + "\n", 0o600)
            if os.geteuid() == 0:  # the service's user must be able to read what root has written
                os.chown(self.path, os.fstat(lock).st_uid, os.fstat(lock).st_gid)
        finally:
            os.close(lock)


class KnownTokens:
    """Those that a running service knows."""

    def __init__(self, folder: Path, own: Mapping[str, str]) -> None:
        self._file, self._own = TokenFile(folder), _own(own)
        self._read: tuple[object, dict[str, Token]] = ((), {})  # the file's version, and the tokens by hash

    def find(self, secret: str) -> Token | None:
        """While the file cannot be read none is known, since any may have been revoked."""
        try:
            status = self._file.path.stat()
            version: object = (status.st_ino, status.st_ctime_ns, status.st_size)
        except OSError:
            version = None
        if version != self._read[0]:
            try:
                self._read = version, {token.sha256: token for token in (*self._own, *self._file.listed())}
            except InputError as error:
                warn("keys/tokens.json cannot be read, so every token is refused", error=error)
                self._read = version, {}
        return self._read[1].get(_hashed(secret))


def _own(by_role: Mapping[str, str]) -> list[Token]:
    return [
        Token.model_validate({"name": role, "role": role, "sha256": _hashed(secret)})
        for role, secret in by_role.items()
    ]


def _hashed(secret: str) -> str:
    """A token is random and long, so a fast hash will do, and looking one up leaks nothing by its timing."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
