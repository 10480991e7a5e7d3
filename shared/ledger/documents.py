"""Signs the ledger's documents, and takes one only under its author's signature."""

from dataclasses import dataclass

import jwt
from pydantic import ValidationError

from tieline.shared.errors import TielineError
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.seals import BETWEEN_ROUNDS, KeyLookup, Seal, expect, verified
from tieline.shared.messages.controls import Ruling
from tieline.shared.messages.ledger import DOCUMENT, Document, Invoice, Posting, Signed
from tieline.shared.messages.protocol import COORDINATOR, Body, region_party
from tieline.shared.runtime.logs import warn
from tieline.shared.storage.ledger import LedgerStore, StoredDocument


def parties(document: Document) -> tuple[str, str]:
    """Its author, and the other party that holds it."""
    region = region_party(document.region)
    return (
        (COORDINATOR, region) if isinstance(document, Posting | Invoice | Ruling) else (region, COORDINATOR)
    )


def lasting_seal(token: str, keys: KeyLookup, sha256: str) -> Seal:
    """A stored seal, which counts although it has expired. Raises TielineError."""
    try:
        expiry = float(jwt.decode(token, options={"verify_signature": False})["exp"])
    except (jwt.InvalidTokenError, KeyError, TypeError, ValueError, RecursionError):
        raise TielineError("its seal is malformed") from None
    return verified(token, keys, sha256, expiry - 1)


def checked(body: Body, seal: str, region: str, keys: KeyLookup) -> Document:
    """Raises TielineError unless it is of this region, and as its author signed it."""
    found = lasting_seal(seal, keys, body.actual_sha256())
    try:
        document = DOCUMENT.validate_json(body.content())
    except ValidationError:
        raise TielineError("it is malformed") from None
    author, recipient = parties(document)
    expect(found, iss=author, aud=recipient, kind="ledger-document")
    if document.region != region:
        raise TielineError("it is another region's")
    return document


@dataclass(frozen=True)
class Documents:
    store: LedgerStore
    keyring: Keyring

    def issue(self, document: Document) -> str:
        """Signs and stores one of its own, and returns its SHA-256."""
        body = Body.of(document)
        sealed = self.keyring.seal("ledger-document", parties(document)[1], BETWEEN_ROUNDS, body)
        self.store.add(document, body, sealed.token, delivered=False)
        return body.sha256

    def due(self, region: str) -> list[StoredDocument]:
        """What to send next. Migrated postings are signed as they first go out."""
        for stored in self.store.undelivered(region):
            if stored.seal is None:
                self.issue(stored.document)
        return self.store.undelivered(region)

    def take(self, offered: list[Signed], region: str) -> dict[str, Document | None]:
        """By SHA-256, those that it now holds: None for one that it had before. Others are refused."""
        taken: dict[str, Document | None] = {}
        for each in offered:
            body = Body.of(each.content.encode(errors="replace"))
            try:
                document = checked(body, each.seal, region, self.keyring.past_lookup)
                taken[body.sha256] = document if self.store.add(document, body, each.seal, True) else None
            except TielineError as error:
                warn("ledger document refused", region=region, error=error)
        return taken


def as_sent(documents: list[StoredDocument]) -> list[Signed]:
    return [Signed(seal=each.seal, content=each.body.content().decode()) for each in documents if each.seal]
