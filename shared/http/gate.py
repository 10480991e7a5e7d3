"""What every request passes first: who is calling, how often, and with how large a body."""

import ipaddress
import json
import logging
import math
import time
from collections import OrderedDict
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from prometheus_client import Counter, Histogram
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tieline.shared.http.audited import Audited
from tieline.shared.identity.keys import TOKEN_ROLES
from tieline.shared.identity.seals import SEAL_HEADER, key_id_of
from tieline.shared.identity.tokens import KnownTokens
from tieline.shared.messages.protocol import COORDINATOR, Refusal
from tieline.shared.runtime import peer_clocks
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import current_round, log
from tieline.shared.storage.faults import storage_fault
from tieline.shared.versions import PROTOCOL, PROTOCOL_HEADER

Role = Literal["operator", "monitor", "coordinator", "region", "anonymous"]
CERTIFICATE_KEY = "client_certificate"  # in the ASGI state; `serve` puts it there

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    PROTOCOL_HEADER: str(PROTOCOL),
}


@dataclass(frozen=True)
class Caller:
    role: Role
    name: str  # a party, a token's name, or an address
    lapsed: str | None = None  # "revoked" or "expired", of its token


def failure_refusal(error: Exception) -> Refusal:
    if fault := storage_fault(error):
        return Refusal(507, "cannot-store", f"the service cannot store anything: {fault}")
    return Refusal(500, "internal", "an internal error")


def refusal_response(scope: Scope, refusal: Refusal, headers: dict[str, str] | None = None) -> Response:
    scope["state"]["refusal"] = refusal.code
    extra = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}.get(refusal.status, {})
    content = json.dumps({"code": refusal.code, "faults": refusal.faults})
    return Response(content, refusal.status, extra | (headers or {}), "application/json")


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class RateLimit:
    """A token bucket for each caller."""

    MAX_CALLERS = 10_000

    def __init__(self, per_second: float) -> None:
        self._per_second, self._burst = per_second, math.ceil(2 * per_second)
        self._buckets: OrderedDict[Caller, tuple[float, float]] = OrderedDict()

    def admits(self, caller: Caller, now_seconds: float) -> bool:
        tokens, then_seconds = self._buckets.pop(caller, (self._burst, now_seconds))
        tokens = min(self._burst, tokens + (now_seconds - then_seconds) * self._per_second)
        self._buckets[caller] = (tokens - (tokens >= 1), now_seconds)
        if len(self._buckets) > self.MAX_CALLERS:
            self._buckets.popitem(last=False)
        return tokens >= 1


class Gate:
    """ASGI middleware. It also logs and counts each request."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._keyring = app, service.keyring
        self._folder, self._tokens = service.folder, KnownTokens(service.folder, service.keyring.tokens)
        self._max_body_mb = service.settings.max_request_mb
        self._rate = RateLimit(service.settings.requests_per_second)
        self._requests = Counter(
            "tieline_http_requests",
            "Requests answered",
            ["route", "role", "status"],
            registry=service.metrics,
        )
        self._seconds = Histogram(
            "tieline_http_request_seconds", "Time to answer a request", ["route"], registry=service.metrics
        )
        # A series that is born at 1 shows Prometheus no increase, so those for alerts start at 0.
        self._refusals = Counter(
            "tieline_http_refusals", "Requests refused or failed", ["status"], registry=service.metrics
        )
        for status in ("401", "403", "429", "4xx", "5xx"):
            self._refusals.labels(status)
        self._requests.labels("other", "anonymous", 404)
        self._seconds.labels("other")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, headers, state = time.perf_counter(), Headers(scope=scope), scope["state"]
        state["caller"] = caller = self._caller(scope, headers)
        if caller.role in ("coordinator", "region"):
            peer_clocks.note_seal(caller.name, headers.get(SEAL_HEADER))

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                state["status"] = message["status"]
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        failure = None
        try:
            self._check_rate(caller)
            if scope["method"] not in ("GET", "HEAD") and (caller.role in TOKEN_ROLES or caller.lapsed):
                audited = Audited(self._folder, caller.name, scope, receive, send)
                receive, send = audited.receive, audited.send
            self._admit(headers)
            await self._app(scope, self._limited(receive), send_with_headers)
        except Exception as error:
            failure = None if isinstance(error, Refusal) else error
            if "status" not in state:
                refusal = error if isinstance(error, Refusal) else failure_refusal(error)
                await refusal_response(scope, refusal)(scope, receive, send_with_headers)
        self._record(scope, time.perf_counter() - started, failure)

    def _caller(self, scope: Scope, headers: Headers) -> Caller:
        if self._keyring.insecure:
            owner = self._keyring.lookup(key_id_of(headers.get(SEAL_HEADER, "")))
            if owner is None:
                return Caller("operator", "operator")
            party: str | None = owner[0]
        else:
            party = self._keyring.party_with(scope["state"].get(CERTIFICATE_KEY))
        if party:
            return Caller("coordinator" if party == COORDINATOR else "region", party)
        scheme, _, token = headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and (known := self._tokens.find(token)):
            if (state := known.state()) == "valid":
                return Caller(known.role, known.name)
            return Caller("anonymous", known.name, lapsed=state)
        return Caller("anonymous", (scope.get("client") or ("",))[0])

    def _check_rate(self, caller: Caller) -> None:
        if not self._rate.admits(caller, time.monotonic()):
            raise Refusal(429, "too-fast", "more requests a second than requests_per_second allows")

    def _admit(self, headers: Headers) -> None:
        if self._keyring.insecure and not _is_from_this_machine(headers):
            raise Refusal(403, "not-local", "a service run with --insecure answers only this machine's pages")
        if headers.get("Content-Encoding", "identity") != "identity":
            raise Refusal(415, "compressed", "send the request's body uncompressed")
        if int(headers.get("Content-Length", "0")) > self._max_body_mb * 1e6:
            raise self._too_large()

    def _limited(self, receive: Receive) -> Receive:
        """A chunked body declares no length."""
        received_bytes = 0

        async def counted() -> Message:
            nonlocal received_bytes
            message = await receive()
            received_bytes += len(message.get("body", b""))
            if received_bytes > self._max_body_mb * 1e6:
                raise self._too_large()
            return message

        return counted

    def _too_large(self) -> Refusal:
        return Refusal(413, "too-large", f"the body is larger than the limit of {self._max_body_mb:g} MB")

    def _record(self, scope: Scope, seconds: float, failure: Exception | None) -> None:
        state = scope["state"]
        caller, status = state["caller"], state.get("status", 0)
        route = state.get("route", "other")  # a template, so that callers cannot multiply the labels
        self._requests.labels(route, caller.role, status).inc()
        self._seconds.labels(route).observe(seconds)
        if status >= 400 and state.get("refusal") != "not-ready":
            self._refusals.labels(status if status in (401, 403, 429) else f"{status // 100}xx").inc()
        is_routine = scope["method"] == "GET" and caller.role not in ("coordinator", "region")
        level = logging.DEBUG if is_routine else logging.INFO
        current_round.set(scope.get("path_params", {}).get("round_id", "")[:64] or None)
        log(
            "request",
            level=logging.ERROR if failure else logging.WARNING if status >= 400 else level,
            error=failure,
            route=route,
            caller=caller.name,
            status=status,
            refusal=state.get("refusal"),
            seconds=round(seconds, 4),
        )


def _is_from_this_machine(headers: Headers) -> bool:
    """With no token, any web site open in the operator's browser could otherwise call the service."""
    host = headers.get("Host", "")
    try:
        return is_loopback(urlsplit(f"//{host}").hostname) and headers.get("Origin") in (
            None,
            f"http://{host}",
        )
    except ValueError:
        return False
