"""Runs a service on uvicorn until it is told to stop."""

import asyncio
import fcntl
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI
from uvicorn.protocols.http.h11_impl import H11Protocol

from tieline.shared.errors import InputError
from tieline.shared.service.base import Service, default_port
from tieline.shared.service.client import Address, address_file
from tieline.shared.service.gate import CERTIFICATE_KEY, is_loopback
from tieline.shared.service.keys import write_atomically
from tieline.shared.service.logs import log, log_as_json, warn
from tieline.shared.service.settings import unknown_variables
from tieline.shared.service.store import state_folder

GRACE_SECONDS = 10  # for requests under way at shutdown


class _Connection(H11Protocol):
    """uvicorn verifies a client's certificate but does not tell the application which it was."""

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
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=GRACE_SECONDS,
    )
    config.load()
    config.ssl = None if keyring.insecure else keyring.server_context()
    server = uvicorn.Server(config)
    for number in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises them again once it has stopped
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    with _alone_in(service.folder), _bound(host, port) as listener:
        log_as_json(keyring.party, service.settings.log_level)
        _announce(service, host, port)
        try:
            service.start()
            server.run([listener])
        finally:
            service.stop()
    log("stopped")


def _listening_address(service: Service) -> tuple[str, int]:
    settings, card = service.settings, service.keyring.card
    if card:
        url = urlsplit(card.url)
        host = str(url.hostname) if is_loopback(url.hostname) else "0.0.0.0"
        return settings.host or host, settings.port or url.port or 443
    beyond = [url for url in settings.peer_urls.values() if not is_loopback(urlsplit(url).hostname)]
    if settings.host and not is_loopback(settings.host):
        beyond.append(settings.host)
    if beyond:
        raise InputError(f"--insecure works only on loopback, and {name} is not on it" for name in beyond)
    port = settings.port or default_port(service.keyring.party, service.interconnection)
    return settings.host or "127.0.0.1", port


def _announce(service: Service, host: str, port: int) -> None:
    """Leaves the address for the operator's commands, which then need only the folder."""
    card = service.keyring.card
    local = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"{'https' if card else 'http'}://{f'[{local}]' if ':' in local else local}:{port}"
    address = Address(url=url, certificate=card.certificate if card else None)
    write_atomically(address_file(service.folder), address.model_dump_json())
    log("listening", url=url, host=host, fingerprint=card and card.fingerprint)
    if not card:
        warn("running without TLS, tokens or secret keys")
    if unknown := unknown_variables(type(service.settings)):
        warn("these variables name no setting", variables=unknown)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """A second service would take the first one's running rounds for the remains of a crash."""
    with (state_folder(folder) / "lock").open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"a service is already running in {folder}") from None
        yield


def _bound(host: str, port: int) -> socket.socket:
    # With the protocol named, asyncio turns off Nagle's algorithm, which would add 40 ms to a reply.
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
        listener.listen()
    except OSError as error:
        listener.close()
        raise InputError(f"cannot listen on {host} port {port}: {error.strerror}") from None
    return listener
