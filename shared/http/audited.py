"""Puts a request that changes something into the audit trail, before its caller hears the answer."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from fastapi.concurrency import run_in_threadpool
from starlette.types import Message, Receive, Scope, Send

from tieline.shared.operations import trail

QUOTED_BYTES = 2_000  # a longer body, such as a forecast, is named by its hash


class Audited:
    def __init__(self, folder: Path, who: str, scope: Scope, receive: Receive, send: Send) -> None:
        self._folder, self._who, self._scope, self._receive, self._send = folder, who, scope, receive, send
        self._head, self._hash = b"", hashlib.sha256()
        self._start: Message | None = None

    async def receive(self) -> Message:
        message = await self._receive()
        self._hash.update(body := message.get("body", b""))
        self._head += body[: QUOTED_BYTES + 1 - len(self._head)]
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self._start = message
            return
        if start := self._start:
            self._start = None
            await run_in_threadpool(self._record, message.get("body", b""))
            await self._send(start)
        await self._send(message)

    def _record(self, answer: bytes) -> None:
        scope, details = self._scope, dict[str, Any]()
        if len(self._head) > QUOTED_BYTES:
            details["sha256"] = self._hash.hexdigest()
        elif self._head:
            details["body"] = self._head.decode(errors="replace")
        with suppress(ValueError, AttributeError):
            if made := json.loads(answer).get("id"):
                details["id"] = made
        query = scope["query_string"].decode(errors="replace")
        trail.record(
            self._folder,
            self._who,
            f"{scope['method']} {scope['path']}{'?' * bool(query)}{query}"[:QUOTED_BYTES],
            outcome=scope["state"].get("refusal") or "done",
            address=(scope.get("client") or (None,))[0],
            details=details,
        )
