"""The FastAPI application that both services start from, and the routers that enforce the roles."""

import time
from collections.abc import Callable, Coroutine
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Path, Request, Response, Security
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from fastapi.security import APIKeyHeader, HTTPBearer
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from tieline.shared.errors import InputError, SolverError
from tieline.shared.http.gate import Caller, Gate, Role, failure_refusal, refusal_response
from tieline.shared.identity.seals import BETWEEN_ROUNDS, SEAL_HEADER, Kind, Sealed, expect, verified
from tieline.shared.messages.protocol import MAX_FAULTS, Body, Digest, Problem, Refusal, RoundId
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import current_round
from tieline.shared.storage.faults import storage_fault
from tieline.shared.versions import PROTOCOL_HEADER, OtherProtocol

HorizonPath = Annotated[Digest, Path(description="The digest of a horizon and its reference schedule")]
RoundPath = Annotated[RoundId, Path()]

_TOKEN = HTTPBearer(auto_error=False, scheme_name="token", description="A token from the party's keys/")
_SEAL = APIKeyHeader(
    name=SEAL_HEADER,
    auto_error=False,
    scheme_name="seal",
    description="An Ed25519 JSON Web Token over the body, sent with the same party's TLS client certificate",
)


class Health(BaseModel):
    status: str


class Identity(BaseModel):
    party: str
    fingerprint: str | None  # None if run with --insecure
    version: str


def create_app(service: Service, title: str) -> FastAPI:
    # No /docs: its page would load scripts from another site.
    app = FastAPI(
        title=title,
        version=version("tieline"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.add_middleware(Gate, service=service)
    for kind in (Refusal, InputError, SolverError, RequestValidationError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _refuse)
    anyone, monitor, operator = router_for(), router_for("operator", "monitor"), router_for("operator")

    @anyone.get("/healthz")
    async def health() -> Health:
        """The process is alive."""
        return Health(status="alive")

    @anyone.get("/readyz", responses={503: {"model": Problem}})
    def readiness() -> Health:
        """The service can take part in a round."""
        if faults := service.readiness_faults():
            raise Refusal(503, "not-ready", faults)
        return Health(status="ready")

    @monitor.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    def metrics() -> Response:
        """For Prometheus."""
        return Response(generate_latest(service.metrics), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    @operator.get("/v1/party")
    def identity() -> Identity:
        """Whose service this is."""
        card = service.keyring.card
        return Identity(
            party=service.keyring.party, fingerprint=card.fingerprint if card else None, version=app.version
        )

    for router in (anyone, monitor, operator):
        app.include_router(router)
    return app


def router_for(*roles: Role) -> APIRouter:
    """Routes for these roles only, or with none for anyone. The role is checked before the body is read."""

    class GuardedRoute(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def guarded(request: Request) -> Response:
                request.state.route = f"{request.method} {self.path}"
                if roles:
                    _check_role(request.state.caller, roles)
                    await request.body()  # here, where FastAPI does not turn the limit's refusal into a 400
                return await handle(request)

            return guarded

    scheme = _SEAL if {"coordinator", "region"} & set(roles) else _TOKEN
    return APIRouter(
        route_class=GuardedRoute,
        tags=list(roles or ["anyone"]),
        dependencies=[Security(scheme)] if roles else [],
        responses={"4XX": {"model": Problem, "description": "A refusal"}},
    )


def _check_role(caller: Caller, allowed: tuple[Role, ...]) -> None:
    if caller.lapsed:
        raise Refusal(401, "unauthenticated", f"the token of {caller.name} is {caller.lapsed}")
    if (role := caller.role) == "anonymous":
        needed = "a token" if "operator" in allowed else "a trusted TLS client certificate"
        raise Refusal(401, "unauthenticated", f"this route needs {needed}")
    if role not in allowed:
        raise Refusal(403, "forbidden", f"this route is for the {' or '.join(allowed)}, not for the {role}")


def sealed(service: Service, kind: Kind) -> Any:
    """A dependency that gives the request as a `Sealed`, once it is known to be genuine and new."""

    def opened(request: Request, content: bytes) -> Sealed:
        token, body = request.headers.get(SEAL_HEADER), Body.of(content)
        if not token:
            raise Refusal(401, "unsigned", f"this route needs a {SEAL_HEADER} header")
        seal = verified(token, service.keyring.lookup, body.sha256, time.time())
        sender, round_id = (
            request.state.caller.name,
            request.path_params.get("round_id", BETWEEN_ROUNDS.round),
        )
        expect(seal, iss=sender, aud=service.keyring.party, kind=kind, round=round_id)
        service.store.use_nonce(seal)
        try:
            service.protocols.check(sender, request.headers.get(PROTOCOL_HEADER))
        except OtherProtocol as error:
            raise Refusal(409, "unsupported", str(error)) from None
        return Sealed(seal, token, body)

    async def dependency(request: Request) -> Sealed:
        message = await run_in_threadpool(opened, request, await request.body())
        current_round.set(request.path_params.get("round_id"))
        return message

    return Depends(dependency)


def stored_response(request: Request, body: Body, token: str | None = None) -> Response:
    headers = {SEAL_HEADER: token} if token else {}
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        return Response(body.gzipped, 200, headers | {"Content-Encoding": "gzip"}, "application/json")
    return Response(body.content(), 200, headers, "application/json")


def sealed_response(request: Request, reply: Sealed | None) -> Response:
    """With no reply yet, tells the caller to ask again."""
    return stored_response(request, reply.body, reply.token) if reply else Response(status_code=202)


PENDING: dict[int | str, dict[str, Any]] = {202: {"description": "Not yet: ask again, with a new seal"}}


async def _refuse(request: Request, error: Exception) -> Response:
    headers = None
    if isinstance(error, Refusal):
        refusal = error
    elif isinstance(error, InputError) and storage_fault(error):
        refusal = failure_refusal(error)
    elif isinstance(error, InputError):
        refusal = Refusal(422, "invalid", error.faults)
    elif isinstance(error, SolverError):
        is_own = request.state.caller.role == "operator"  # its words may be private
        refusal = Refusal(409, "failed", f"the service could not work it out{f': {error}' if is_own else ''}")
    elif isinstance(error, RequestValidationError):
        faults = [f"{'.'.join(map(str, f['loc']))}: {f['msg']}"[:500] for f in error.errors()[:MAX_FAULTS]]
        refusal = Refusal(422, "invalid", faults)
    elif isinstance(error, HTTPException):
        code = {404: "unknown-route", 405: "wrong-method"}.get(error.status_code, "unreadable")
        refusal, headers = Refusal(error.status_code, code, error.detail), dict(error.headers or {})
    else:
        refusal = Refusal(400, "unreadable", "the connection closed before the body was complete")
    return refusal_response(request.scope, refusal, headers)
