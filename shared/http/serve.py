"""Runs a service on uvicorn until it is told to stop."""

import asyncio
import signal
import socket
import sqlite3
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import cast
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI
from uvicorn.protocols.http.h11_impl import H11Protocol

from tieline.shared.errors import InputError, TielineError
from tieline.shared.http.client import Address, address_file
from tieline.shared.http.gate import CERTIFICATE_KEY, is_loopback
from tieline.shared.identity.server_tls import ServerContext
from tieline.shared.runtime.base import Service, default_port
from tieline.shared.runtime.logs import log, log_as_json, warn
from tieline.shared.runtime.settings import unknown_variables
from tieline.shared.storage.durable import write_atomically
from tieline.shared.storage.faults import storage_fault
from tieline.shared.storage.state import alone_in

GRACE_SECONDS = 10  # for requests under way at shutdown


class _Connection(H11Protocol):
    """uvicorn does not tell the application which certificate a client has shown."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        if tls := transport.get_extra_info("ssl_object"):
            self.app_state = self.app_state | {CERTIFICATE_KEY: tls.getpeercert(binary_form=True)}
        self._socket = transport.get_extra_info("socket")
        super().connection_made(transport)

    def shutdown(self) -> None:
        is_idle = self.cycle is None or self.cycle.response_complete
        super().shutdown()
        if is_idle:  # TLS would wait for a goodbye that an idle client never sends
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RD)


def serve(service: Service, app: FastAPI) -> None:
    keyring = service.keyring
    host, port = _listening_address(service)
    config = uvicorn.Config(
        app,
        http=_Connection,
        loop="asyncio",  # whose TLS `ServerContext` is written for
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=GRACE_SECONDS,
    )
    config.load()
    if keyring.card:
        # Operators and health checks bring no certificate. The routes between parties demand one.
        trusted = [card.certificate for card in keyring.peers]
        config.ssl = cast(ssl.SSLContext, ServerContext(keyring.tls_file, keyring.card.certificate, trusted))
    server = uvicorn.Server(config)
    for number in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises them again once it has stopped
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    with alone_in(service.folder), _bound(host, port) as listener:
        log_as_json(keyring.party, service.settings.log_level)
        _announce(service, listener, port)
        try:
            _start(service)
            server.run([listener])
        finally:
            service.stop()
    log("stopped")


def _start(service: Service) -> None:
    try:
        service.start()
    except (OSError, sqlite3.Error) as error:
        if fault := storage_fault(error):
            raise TielineError(f"{service.folder / 'state'}: the service cannot start: {fault}") from None
        raise


def _listening_address(service: Service) -> tuple[str | None, int]:
    """No host stands for every address."""
    settings, card = service.settings, service.keyring.card
    chosen = settings.host and settings.host.strip("[]")  # as a URL spells IPv6
    if card:
        url = urlsplit(card.url)
        return chosen or (
            url.hostname if is_loopback(url.hostname) else None
        ), settings.port or url.port or 443
    beyond = [url for url in settings.peer_urls.values() if not is_loopback(urlsplit(url).hostname)]
    if chosen and not is_loopback(chosen):
        beyond.append(chosen)
    if beyond:
        raise InputError(f"--insecure works only on loopback, and {name} is not on it" for name in beyond)
    port = settings.port or default_port(service.keyring.party, service.interconnection)
    return chosen or "127.0.0.1", port


def _announce(service: Service, listener: socket.socket, port: int) -> None:
    """Leaves the address for the operator's commands, which then need only the folder."""
    card, host = service.keyring.card, listener.getsockname()[0]
    # A container may take IPv6 and yet have no ::1.
    everywhere = "127.0.0.1" if socket.has_dualstack_ipv6() else "::1"
    local = {"0.0.0.0": "127.0.0.1", "::": everywhere}.get(host, host)
    url = f"{'https' if card else 'http'}://{f'[{local}]' if ':' in local else local}:{port}"
    address = Address(url=url, certificate=card.certificate if card else None)
    write_atomically(address_file(service.folder), address.model_dump_json())
    log("listening", url=url, host=host, fingerprint=card and card.fingerprint)
    if not card:
        warn("running without TLS, tokens or secret keys")
    if service.settings.clock_file:
        warn("running on a simulated clock")
    if unknown := unknown_variables(type(service.settings)):
        warn("these variables name no setting", variables=unknown)


def listening_socket(host: str | None) -> tuple[socket.socket, str]:
    """Not yet bound, and its address. With no host, or with ::, it takes both IPv6 and IPv4."""
    has_both = socket.has_dualstack_ipv6()
    if host is None:
        host = "::" if has_both else "0.0.0.0"
    # A name that has both kinds of address is taken as IPv4.
    family, *_, address = min(
        socket.getaddrinfo(host, None, type=socket.SOCK_STREAM), key=lambda found: found[0]
    )
    # With the protocol named, asyncio turns off Nagle's algorithm, which would add 40 ms to a reply.
    listener = socket.socket(family, proto=socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if address[0] == "::" and has_both:
        listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
    return listener, host


@contextmanager
def _bound(host: str | None, port: int) -> Iterator[socket.socket]:
    with ExitStack() as stack:
        try:
            listener, host = listening_socket(host)
            stack.enter_context(listener)
            listener.bind(socket.getaddrinfo(host, port, listener.family, socket.SOCK_STREAM)[0][4])
            listener.listen()
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "that is no address"
            raise InputError(f"cannot listen on {host} port {port}: {cause}") from None
        yield listener
