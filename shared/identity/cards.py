"""A party's public card: who it is, where it listens, and the keys that prove it."""

import ssl
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from pydantic import AfterValidator, Field, ValidationError, field_validator

from tieline.shared.errors import InputError
from tieline.shared.messages.protocol import validation_faults
from tieline.shared.messages.wire import Message, digest


def checked_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not url.isascii():
        raise ValueError(f"{url!r} is not an address such as https://north.example:8400")
    return url.rstrip("/")


Url = Annotated[str, AfterValidator(checked_url)]


class Card(Message):
    format: Literal[1] = 1
    party: str = Field(pattern=r"^(coordinator|region:[^\x00-\x1f\x7f]{1,200})$")
    url: Url
    signing_key: str  # Ed25519, PEM
    certificate: str  # self-signed, PEM; peers pin it, so there is no authority to agree on

    @field_validator("signing_key")
    @classmethod
    def _is_ed25519(cls, pem: str) -> str:
        _public_key(pem)
        return pem

    @field_validator("certificate")
    @classmethod
    def _signs_no_others(cls, pem: str) -> str:
        # A pinned certificate that could sign others would let its owner invent callers.
        found = x509.load_pem_x509_certificates(pem.encode())
        constraints = [e.value for e in found[0].extensions if isinstance(e.value, x509.BasicConstraints)]
        if len(found) != 1 or not constraints or constraints[0].ca:
            raise ValueError("it must be one certificate, marked as no certificate authority")
        return pem

    @property
    def fingerprint(self) -> str:
        """What two operators compare by telephone before they trust a card."""
        return digest([self.party, self.signing_key, self.certificate])[:32]

    @property
    def public_key(self) -> Ed25519PublicKey:
        return _public_key(self.signing_key)

    @property
    def certificate_der(self) -> bytes:
        return ssl.PEM_cert_to_DER_cert(self.certificate)

    @property
    def expires(self) -> datetime:
        return x509.load_pem_x509_certificate(self.certificate.encode()).not_valid_after_utc


def _public_key(pem: str) -> Ed25519PublicKey:
    try:
        key = load_pem_public_key(pem.encode())
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise ValueError("it must be an Ed25519 public key in PEM")
    return key


def read_card(path: Path) -> Card:
    try:
        return Card.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(f"{path} is not a card: {fault}" for fault in validation_faults(error)) from None


def read_cards(folder: Path) -> list[Card]:
    return [read_card(path) for path in sorted(folder.glob("*.json"))]
