"""Stands on the wire between the coordinator and one region, to record, delay, drop or change what passes."""

import gzip
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from tieline.shared.identity.seals import SEAL_HEADER
from tieline.shared.versions import PROTOCOL, PROTOCOL_HEADER


@dataclass(frozen=True)
class Reply:
    status: int
    headers: dict[str, str]
    body: bytes  # as on the wire

    @property
    def content(self) -> bytes:
        return gzip.decompress(self.body) if self.headers.get("content-encoding") == "gzip" else self.body

    def with_content(self, content: bytes, token: str | None = None) -> "Reply":
        seal = {SEAL_HEADER.lower(): token or self.headers.get(SEAL_HEADER.lower(), "")}
        return replace(
            self,
            headers={"content-type": "application/json", PROTOCOL_HEADER: str(PROTOCOL)} | seal,
            body=content,
        )


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    headers: dict[str, str]
    body: bytes

    @property
    def step(self) -> str:
        return self.path.rpartition("/")[2]


Forward = Callable[[], Reply | None]
Rule = Callable[[Request, Forward], Reply | None]  # None drops the connection


def let_through(request: Request, forward: Forward) -> Reply | None:
    return forward()


def posing_as(keyring) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(keyring.tls_file)
    context.load_verify_locations(cadata="".join(card.certificate for card in keyring.peers))
    context.verify_mode = ssl.CERT_OPTIONAL
    return context


class Relay:
    """It holds both ends' TLS keys, which only a test can."""

    def __init__(self, target: str, as_server: ssl.SSLContext, as_client: ssl.SSLContext) -> None:
        self.rule: Rule = let_through
        self.rule_between_rounds: Rule = let_through
        self.traffic: list[tuple[Request, Reply | None]] = []
        self._client = httpx.Client(
            base_url=target,
            verify=as_client,
            timeout=120,
            trust_env=False,
            limits=httpx.Limits(max_keepalive_connections=0),
        )
        relay = self

        class Handler(BaseHTTPRequestHandler):
            disable_nagle_algorithm = True

            def do_GET(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                request = Request(
                    self.command, self.path, {k.lower(): v for k, v in self.headers.items()}, body
                )
                in_round = request.path.startswith("/v1/rounds/")
                rule = relay.rule if in_round else relay.rule_between_rounds
                reply = rule(request, lambda: relay._forward(request))
                relay.traffic.append((request, reply))
                if reply:
                    self.send_response_only(reply.status)
                    for name, value in (reply.headers | {"content-length": str(len(reply.body))}).items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(reply.body)

            do_POST = do_PUT = do_GET

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.socket = as_server.wrap_socket(
            self._server.socket, server_side=True, do_handshake_on_connect=False
        )
        self.url = f"https://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        self._client.close()

    def _forward(self, request: Request) -> Reply | None:
        try:
            with self._client.stream(
                request.method, request.path, headers=request.headers, content=request.body
            ) as r:
                return Reply(r.status_code, dict(r.headers), b"".join(r.iter_raw()))
        except httpx.TransportError:
            return None
