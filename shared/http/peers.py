"""Calls to another party: sealed both ways, with a deadline and bounded retries."""

import asyncio
import hashlib
import ssl
import time
import zlib
from collections.abc import AsyncIterator, Coroutine, Mapping
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel

from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.seals import SEAL_HEADER, Kind, Seal, Sealed, Subject, expect_reply, verified
from tieline.shared.messages.protocol import Body, Refusal, Unreachable, printable, refusal_from
from tieline.shared.runtime import peer_clocks
from tieline.shared.runtime.logs import warn
from tieline.shared.versions import PROTOCOL, PROTOCOL_HEADER, OtherProtocol, Protocols

Answer = TypeVar("Answer")

ROUTES: dict[Kind, tuple[str, str]] = {
    "offer-request": ("GET", "offer"),
    "guidance": ("POST", "guidance"),
    "proposal": ("POST", "proposal"),
    "decision-request": ("GET", "decision"),
    "decision": ("PUT", "decision"),
}
ROUTES_BETWEEN_ROUNDS: dict[Kind, tuple[str, str]] = {
    "bulletin": ("POST", "/v1/bulletin"),
    "appeal": ("POST", "/v1/appeal"),
    "ledger": ("POST", "/v1/ledger/documents"),
}
_PATIENCE = httpx.Timeout(30, connect=5)  # of one attempt; a busy party answers 202 well before this
_MAX_REFUSAL_BYTES = 65_536


@dataclass(frozen=True)
class Call:
    """A request and its verified reply."""

    request: Sealed
    reply: Sealed
    content: bytes  # the reply's body
    at_seconds: float


@dataclass(frozen=True)
class Peers:
    keyring: Keyring
    urls: Mapping[str, str | None]  # by party
    attempts: int
    max_reply_mb: float
    protocols: Protocols

    async def call(
        self, party: str, kind: Kind, subject: Subject, message: BaseModel | None, deadline_seconds: float
    ) -> Call:
        """Raises Refusal if the party says no, and Unreachable if nothing that it signed comes in time."""
        async with self._connected(party, deadline_seconds) as client:
            return await self._until_answered(client, party, kind, subject, Body.of(message or b""))

    async def greet(self, party: str) -> None:
        """Hears which protocol it speaks, and sends nothing to act on. Raises OtherProtocol if it differs."""
        if self.protocols.of(party) == PROTOCOL:
            return
        try:
            async with self._connected(party, 3) as client, client.stream("GET", "/healthz"):
                return
        except OtherProtocol:
            raise
        except (httpx.HTTPError, OSError, Unreachable):
            self.protocols.forget(party)  # one that is down is only absent

    async def probe(self, party: str) -> str | None:
        """Why the party is not ready; None if it is."""
        try:
            async with self._connected(party, 3) as client, client.stream("GET", "/readyz") as response:
                if (status := response.status_code) == 200:
                    return None
                refusal = refusal_from(status, (await _read(response, _MAX_REFUSAL_BYTES))[0])
                return f"it is running, but not ready: {printable(str(refusal))}"
        except (httpx.HTTPError, OSError) as error:
            return connection_fault(error)
        except Unreachable as error:
            return str(error)

    @asynccontextmanager
    async def _connected(self, party: str, deadline_seconds: float) -> AsyncIterator[httpx.AsyncClient]:
        url, context = self.urls.get(party), self.keyring.client_context(party)
        if not url or not context:
            raise Unreachable("no card of it is trusted here: see `tieline keys trust`")
        if url.startswith("https://") == self.keyring.insecure:
            raise Unreachable(f"{url} must start with {'http' if self.keyring.insecure else 'https'}://")

        async def heard(response: httpx.Response) -> None:
            peer_clocks.note_date(party, response.headers.get("Date"))
            if response.status_code < 500:  # a failure may be that of something on the way
                self.protocols.check(party, response.headers.get(PROTOCOL_HEADER))

        try:
            async with (
                asyncio.timeout(deadline_seconds),
                httpx.AsyncClient(
                    base_url=url,
                    headers={PROTOCOL_HEADER: str(PROTOCOL)},
                    verify=context,
                    timeout=_PATIENCE,
                    trust_env=False,
                    event_hooks={"response": [heard]},
                ) as client,
            ):
                yield client
        except httpx.InvalidURL:
            raise Unreachable(f"{url} is not an address") from None
        except TimeoutError:
            raise Unreachable(f"no answer within {deadline_seconds:g} s") from None

    async def _until_answered(
        self, client: httpx.AsyncClient, party: str, kind: Kind, subject: Subject, body: Body
    ) -> Call:
        """Repeating is safe: every route between parties is idempotent."""
        failures = 0
        while True:
            try:
                if call := await self._attempt(client, self.keyring.seal(kind, party, subject, body)):
                    return call
            except (httpx.HTTPError, OSError, _Passing) as error:
                failures += 1
                cause = str(error) if isinstance(error, _Passing) else connection_fault(error)
                warn("call failed", peer=party, kind=kind, attempt=failures, cause=cause)
                if failures == self.attempts:
                    raise Unreachable(f"{cause} ({failures} attempts)") from None
            await asyncio.sleep(min(0.25 * 2**failures, 4.0) if failures else 0.05)

    async def _attempt(self, client: httpx.AsyncClient, request: Sealed) -> Call | None:
        """None while the party is still working."""
        method, path = route_of(request.seal)
        headers = {SEAL_HEADER: request.token, "Content-Type": "application/json", "Accept-Encoding": "gzip"}
        async with client.stream(method, path, content=request.body.content(), headers=headers) as response:
            at_seconds, status = time.time(), response.status_code
            if status == 429 or status >= 500:
                raise _Passing("it cannot write to its disk" if status == 507 else f"HTTP status {status}")
            limit_bytes = int(self.max_reply_mb * 1e6) if status == 200 else _MAX_REFUSAL_BYTES
            content, gzipped = await _read(response, limit_bytes)
        if status == 202:
            return None
        if status != 200:
            raise refusal_from(status, content)
        body = Body(hashlib.sha256(content).hexdigest(), gzipped) if gzipped else Body.of(content)
        token = response.headers.get(SEAL_HEADER, "")
        try:
            seal = verified(token, self.keyring.lookup, body.sha256, at_seconds)
            expect_reply(seal, request.seal)
        except Refusal as refusal:
            raise Unreachable(f"its answer was refused: {refusal}") from None
        return Call(request, Sealed(seal, token, body), content, at_seconds)


def run_calls(calls: Coroutine[Any, Any, Answer]) -> Answer:
    """Like `asyncio.run`, which would outlast every deadline to wait for a name lookup that hangs."""
    with closing(asyncio.new_event_loop()) as loop:
        try:
            return loop.run_until_complete(calls)
        finally:
            loop.run_until_complete(loop.shutdown_asyncgens())


def route_of(seal: Seal) -> tuple[str, str]:
    """The method and the path of a request."""
    if seal.kind in ROUTES_BETWEEN_ROUNDS:
        return ROUTES_BETWEEN_ROUNDS[seal.kind]
    method, route = ROUTES[seal.kind]
    return method, f"/v1/rounds/{seal.subject.round}/{route}"


class _Passing(Exception):
    """A refusal that a later attempt may not meet."""


def connection_fault(error: Exception) -> str:
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__ or cause.__context__
    if cause:
        return "its TLS certificate is not the trusted one, or has expired"
    if isinstance(error, httpx.TimeoutException):
        return "it did not answer"
    if isinstance(error, httpx.ConnectError):
        return "it cannot be reached"
    return "it closed the connection; it may have stopped, or may not trust this party's card"


async def _read(response: httpx.Response, limit_bytes: int) -> tuple[bytes, bytes | None]:
    """The content, and its gzip if it came so. The limit holds after decompression too."""
    too_large = Unreachable(f"its answer is larger than the limit of {limit_bytes / 1e6:g} MB")
    received = bytearray()
    async for chunk in response.aiter_raw():
        received += chunk
        if len(received) > limit_bytes:
            raise too_large
    if response.headers.get("Content-Encoding") != "gzip":
        return bytes(received), None
    inflater = zlib.decompressobj(wbits=31)
    try:
        content = inflater.decompress(received, limit_bytes + 1)
    except zlib.error:
        content = b""
    if len(content) > limit_bytes:
        raise too_large
    if not inflater.eof or inflater.unused_data:
        raise Unreachable("its answer is not valid gzip")
    return content, bytes(received)
