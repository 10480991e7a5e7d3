"""A service's TLS, which asks for a party's certificate and does not mind anyone else's.

Python's `ssl` ends the handshake at any certificate that it cannot verify, and cannot name those that it
wants, so a browser that holds a company's certificate offers it and is cut off. pyOpenSSL can do both.
These classes give it the few methods through which asyncio drives an `ssl.SSLContext`.
"""

import ssl
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from OpenSSL import SSL, crypto

from tieline.shared.identity.keys import SUBJECT_PREFIX

_CHUNK_BYTES = 1 << 16


class ServerContext:
    def __init__(self, tls_file: Path, own_pem: str, trusted_pems: Collection[str]) -> None:
        own, *trusted = (x509.load_pem_x509_certificate(pem.encode()) for pem in (own_pem, *trusted_pems))
        self._trusted = set(trusted)
        self._context = context = SSL.Context(SSL.TLS_SERVER_METHOD)
        context.set_min_proto_version(SSL.TLS1_3_VERSION)
        context.use_certificate_file(str(tls_file))
        context.use_privatekey_file(str(tls_file))
        # A resumed session would skip the check of the certificate.
        context.set_options(SSL.OP_NO_TICKET)
        context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
        context.set_session_id(b"tieline")
        context.set_verify(SSL.VERIFY_PEER, self._may_go_on)
        for certificate in (own, *trusted):  # to a browser, an empty list would mean any
            context.add_client_ca(certificate)

    def wrap_bio(self, incoming: ssl.MemoryBIO, outgoing: ssl.MemoryBIO, **_: object) -> "_Session":
        return _Session(SSL.Connection(self._context), incoming, outgoing, self._is_trusted)

    def _is_trusted(self, certificate: x509.Certificate) -> bool:
        return (
            certificate in self._trusted
            and certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc
        )

    def _may_go_on(self, _: SSL.Connection, offered: crypto.X509, *__: int) -> bool:
        """A party that is not trusted gets no connection. Anyone else is as a caller with no certificate."""
        certificate = offered.to_cryptography()
        is_a_partys = certificate.subject.rfc4514_string().startswith(f"CN={SUBJECT_PREFIX}")
        return self._is_trusted(certificate) or not is_a_partys


class _Session:
    """As an `ssl.SSLObject`. OpenSSL checks that the caller holds the key of whatever certificate it sent."""

    def __init__(
        self,
        connection: SSL.Connection,
        incoming: ssl.MemoryBIO,
        outgoing: ssl.MemoryBIO,
        is_trusted: Callable[[x509.Certificate], bool],
    ) -> None:
        connection.set_accept_state()
        self._connection, self._is_trusted = connection, is_trusted
        self._incoming, self._outgoing = incoming, outgoing

    def do_handshake(self) -> None:
        self._call(self._connection.do_handshake)

    def read(self, size: int) -> bytes:
        return self._call(self._connection.recv, size) or b""

    def write(self, data: bytes) -> int:
        self._call(self._connection.sendall, data)
        return len(data)

    def unwrap(self) -> None:
        self._call(self._connection.shutdown)
        while self._call(self._connection.recv, _CHUNK_BYTES):  # until the caller's goodbye
            pass

    def getpeercert(self, binary_form: bool = False) -> bytes | None:
        """Only a trusted certificate, and only in binary form."""
        certificate = self._connection.get_peer_certificate(as_cryptography=True)
        if binary_form and certificate and self._is_trusted(certificate):
            return certificate.public_bytes(Encoding.DER)
        return None

    def cipher(self) -> tuple[str | None, str | None, int | None]:
        connection = self._connection
        return connection.get_cipher_name(), connection.get_cipher_version(), connection.get_cipher_bits()

    def compression(self) -> None:
        return None

    def _call(self, step: Callable[..., Any], *arguments: object) -> Any:
        """None once the caller has said goodbye."""
        if received := self._incoming.read():
            self._connection.bio_write(received)
        try:
            return step(*arguments)
        except SSL.WantReadError:
            raise ssl.SSLWantReadError from None
        except SSL.ZeroReturnError:
            return None
        except (SSL.Error, ValueError) as error:  # the second: a certificate that cannot be parsed
            raise ssl.SSLError(str(error)) from None
        finally:
            with suppress(SSL.WantReadError):
                while True:
                    self._outgoing.write(self._connection.bio_read(_CHUNK_BYTES))
