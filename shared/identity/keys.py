"""The keys in a party's folder: making them, trusting others', rotating and revoking."""

import ipaddress
import secrets
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from tieline.shared.errors import InputError
from tieline.shared.files import writing
from tieline.shared.identity.cards import Card, checked_url, read_card, read_cards
from tieline.shared.messages.protocol import COORDINATOR
from tieline.shared.storage.durable import sync_folder, write_atomically

CERTIFICATE_DAYS = 825  # the longest that every browser accepts
SUBJECT_PREFIX = "tieline "  # of every party's certificate
TOKEN_ROLES = ("operator", "monitor")


class KeyFolder:
    """card.json names the keys in use, so that replacing that one file switches them all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.card_file = folder / "card.json"
        self.next_card_file = folder / "next-card.json"
        self._private = folder / "keys"
        self._peers = folder / "peers"
        self._retired = folder / "peers" / "retired"  # trusted no more, but old rounds were signed with them

    def card(self) -> Card:
        if not self.card_file.exists():
            raise InputError(
                f"{self.folder} has no keys: make them with `tieline keys create {self.folder} --url "
                "https://HOST:PORT`, or try the service on this machine alone with --insecure"
            )
        return read_card(self.card_file)

    def peers(self) -> list[Card]:
        return read_cards(self._peers)

    def retired(self) -> list[Card]:
        return read_cards(self._retired)

    def signing_file(self, card: Card) -> Path:
        return self._private / card.fingerprint / "signing.pem"

    def tls_file(self, card: Card) -> Path:
        return self._private / card.fingerprint / "tls.pem"

    def token(self, role: str) -> str:
        path = self._private / f"{role}.token"
        token = read_secret(path).decode("ascii", "replace").strip()
        if len(token) < 32 or not (token.isascii() and token.isprintable()):
            raise InputError(f"{path}: a token needs at least 32 ASCII characters")
        return token

    def create(self, party: str, url: str) -> Card:
        if self.card_file.exists():
            raise InputError(f"{self.folder} has keys already: `tieline keys rotate` replaces them")
        card = self._generate(party, url)
        for role in TOKEN_ROLES:
            write_atomically(self._private / f"{role}.token", secrets.token_urlsafe(32) + "\n", 0o600)
        _write_card(self.card_file, card)
        return card

    def trust(self, card: Card) -> None:
        if (self.card().party == COORDINATOR) == (card.party == COORDINATOR):
            raise InputError(
                f"this is the card of {card.party}: a region trusts only the coordinator, "
                "and the coordinator only regions"
            )
        if card.fingerprint in {old.fingerprint for old in self.retired()}:
            raise InputError(f"card {card.fingerprint} of {card.party} was revoked: ask for a new one")
        for other in self.peers():
            if other.party != card.party and other.certificate_der == card.certificate_der:
                raise InputError(f"the card of {card.party} holds the certificate of {other.party}")
        _write_card(self._peers / f"{card.fingerprint}.json", card)

    def revoke(self, fingerprint: str) -> Card:
        for path in self._peers.glob("*.json"):
            if (card := read_card(path)).fingerprint == fingerprint:
                _write_card(self._retired / f"{fingerprint}.json", card)
                path.unlink()
                return card
        raise InputError(f"no trusted card has the fingerprint {fingerprint}: see `tieline keys list`")

    def rotate(self, url: str | None = None) -> Card:
        """Makes the next keys, for peers to trust beside the present ones."""
        if self.next_card_file.exists():
            raise InputError(f"{self.next_card_file} is waiting for `tieline keys activate`")
        present = self.card()
        card = self._generate(present.party, url or present.url)
        _write_card(self.next_card_file, card)
        return card

    def activate(self) -> Card:
        if not self.next_card_file.exists():
            raise InputError(f"{self.folder} has no next keys: make them with `tieline keys rotate`")
        old = self.card()
        _write_card(self._retired / f"{old.fingerprint}.json", old)
        with writing(self.folder):
            self.next_card_file.replace(self.card_file)
            sync_folder(self.folder)  # or a loss of power could leave the old card without its keys
            shutil.rmtree(self.signing_file(old).parent)
        return self.card()

    def _generate(self, party: str, url: str) -> Card:
        check_own_url(url)
        signing = ed25519.Ed25519PrivateKey.generate()
        tls = ec.generate_private_key(ec.SECP256R1())  # browsers accept no Ed25519 certificate
        card = Card(
            party=party,
            url=url,
            signing_key=signing.public_key()
            .public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
            .decode(),
            certificate=_certificate(tls, urlsplit(url).hostname or ""),
        )
        with writing(self._private, private=True):
            write_atomically(self.signing_file(card), _private_pem(signing), 0o600)
        write_atomically(self.tls_file(card), _private_pem(tls) + card.certificate, 0o600)
        return card


def check_own_url(url: str) -> None:
    try:
        checked_url(url)
    except ValueError as error:
        raise InputError(f"--url: {error}") from None
    if not url.startswith("https://"):
        raise InputError(f"--url: {url} must start with https://")


def read_secret(path: Path) -> bytes:
    try:
        if path.stat().st_mode & 0o007:
            raise InputError(f"{path} is open to every user of this machine: run `chmod 600 {path}`")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _write_card(path: Path, card: Card) -> None:
    write_atomically(path, card.model_dump_json(indent=2) + "\n")


def _private_pem(key: ed25519.Ed25519PrivateKey | ec.EllipticCurvePrivateKey) -> str:
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()


def _certificate(key: ec.EllipticCurvePrivateKey, host: str) -> str:
    # OpenSSL finds a trusted certificate by its subject, so the old and the new must not share one.
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, SUBJECT_PREFIX + secrets.token_hex(8))])
    hosts = [_host_name(each) for each in dict.fromkeys([host, "localhost", "127.0.0.1", "::1"])]
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    start = datetime.now(UTC) - timedelta(days=1)
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + timedelta(days=CERTIFICATE_DAYS - 1))
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .sign(key, hashes.SHA256())
    )
    return certificate.public_bytes(Encoding.PEM).decode()


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
