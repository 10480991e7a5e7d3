"""A running party's identity, and whom it trusts."""

import hashlib
import secrets
import ssl
import time
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote, unquote

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from tieline.shared.errors import InputError
from tieline.shared.identity.cards import Card
from tieline.shared.identity.keys import TOKEN_ROLES, KeyFolder, read_secret
from tieline.shared.identity.seals import LIFETIME_SECONDS, KeyLookup, Kind, Seal, Sealed, Subject, sign
from tieline.shared.messages.protocol import Body

INSECURE_KEY = "insecure:"


class Keyring:
    """With `insecure` there is no TLS and no token, and anyone can derive the signing keys."""

    def __init__(self, folder: Path, party: str, insecure: bool = False) -> None:
        self.party, self.insecure = party, insecure
        self.card: Card | None = None
        self.peers: list[Card] = []
        self.tokens: dict[str, str] = {}  # by role
        if insecure:
            self._key_id, self._key = INSECURE_KEY + quote(party), _derived_key(party)
            self.lookup: KeyLookup = insecure_lookup
            self.past_lookup: KeyLookup = insecure_lookup  # of every key that may have signed a stored round
            return
        keys = KeyFolder(folder)
        self.card, self.peers = keys.card(), keys.peers()
        if self.card.party != party:
            raise InputError(f"{keys.card_file} belongs to {self.card.party}, but this is {party}")
        self.tokens = {role: keys.token(role) for role in TOKEN_ROLES}
        self._key_id, self._key = self.card.fingerprint, _signing_key(keys.signing_file(self.card), self.card)
        self.lookup = card_lookup(self.peers)
        self.past_lookup = card_lookup([self.card, *self.peers, *keys.retired()])
        self.tls_file = keys.tls_file(self.card)
        self._as_this_party(pinned_context([]))  # a faulty file is named even where no card is trusted yet
        self._client_contexts = {
            peer: self._as_this_party(pinned_context(c.certificate for c in self.peers if c.party == peer))
            for peer in {card.party for card in self.peers}
        }
        self._party_by_certificate = {card.certificate_der: card.party for card in self.peers}

    def seal(
        self, kind: Kind, recipient: str, subject: Subject, body: Body, reply_to: str | None = None
    ) -> Sealed:
        seal = Seal(
            iss=self.party,
            aud=recipient,
            kind=kind,
            subject=subject,
            sha256=body.sha256,
            exp=int(time.time()) + LIFETIME_SECONDS,
            jti=secrets.token_hex(16),
            reply_to=reply_to,
        )
        return Sealed(seal, sign(seal, self._key_id, self._key), body)

    def url_of(self, party: str) -> str | None:
        cards = [card for card in self.peers if card.party == party]
        return max(cards, key=lambda card: card.expires).url if cards else None

    def party_with(self, certificate_der: bytes | None) -> str | None:
        return self._party_by_certificate.get(certificate_der or b"")

    def client_context(self, party: str) -> ssl.SSLContext | None:
        """None if no card of the party is trusted."""
        return pinned_context([]) if self.insecure else self._client_contexts.get(party)

    def _as_this_party(self, context: ssl.SSLContext) -> ssl.SSLContext:
        read_secret(self.tls_file)
        try:
            context.load_cert_chain(self.tls_file)
        except ssl.SSLError:
            raise InputError(f"{self.tls_file} does not hold a certificate and its key") from None
        return context


def pinned_context(certificates: Iterable[str]) -> ssl.SSLContext:
    """For a client that accepts these certificates and no other, under whatever host name."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    for certificate in certificates:
        context.load_verify_locations(cadata=certificate)
    return context


def card_lookup(cards: Iterable[Card]) -> KeyLookup:
    return {card.fingerprint: (card.party, card.public_key) for card in cards}.get


def insecure_lookup(key_id: str) -> tuple[str, Ed25519PublicKey] | None:
    party = unquote(key_id.removeprefix(INSECURE_KEY))
    return (party, _derived_key(party).public_key()) if key_id.startswith(INSECURE_KEY) else None


def _derived_key(party: str) -> Ed25519PrivateKey:
    return Ed25519PrivateKey.from_private_bytes(hashlib.sha256(party.encode(errors="replace")).digest())


def _signing_key(path: Path, card: Card) -> Ed25519PrivateKey:
    try:
        key = load_pem_private_key(read_secret(path), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, Ed25519PrivateKey) or key.public_key() != card.public_key:
        raise InputError(f"{path} does not hold the key that card.json names")
    return key
