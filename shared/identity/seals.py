"""Seals: the signature that travels beside each message between parties, as a JSON Web Token.

Nothing here touches a file, a socket or a clock.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import jwt
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import Field, ValidationError

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Body, Digest, Refusal, RoundId
from tieline.shared.messages.wire import Message

SEAL_HEADER = "Tieline-Seal"
LIFETIME_SECONDS = 300  # also the clock error that two parties may have between them

Kind = Literal[
    "offer-request",
    "guidance",
    "offer",
    "proposal",
    "confirmation",
    "decision-request",
    "decision",
    "receipt",
    "bulletin",
    "report",
    "appeal",
    "appeal-answer",
    "ledger",
    "ledger-report",
    "ledger-document",
]
REPLY_TO: dict[Kind, Kind] = {
    "offer-request": "offer",
    "guidance": "offer",
    "proposal": "confirmation",
    "decision-request": "decision",
    "decision": "receipt",
    "bulletin": "report",
    "appeal": "appeal-answer",
    "ledger": "ledger-report",
}


class Subject(Message):
    """What a message is about."""

    round: RoundId
    horizon: Digest
    interconnection: Digest

    @classmethod
    def of(cls, round_id: str, interconnection: Interconnection) -> "Subject":
        return cls(
            round=round_id, horizon=interconnection.horizon_digest(), interconnection=interconnection.digest()
        )


BETWEEN_ROUNDS = Subject(round="timeline", horizon="0" * 64, interconnection="0" * 64)


class Seal(Message):
    format: Literal[1] = 1
    iss: str = Field(max_length=256)  # the sender
    aud: str = Field(max_length=256)  # the recipient
    kind: Kind
    subject: Subject
    sha256: Digest  # of the body, before compression
    exp: int = Field(ge=0, le=2**53)  # seconds since 1970
    jti: str = Field(pattern=r"^[0-9a-f]{32}$")  # used once
    reply_to: str | None = Field(default=None, max_length=32)  # the jti of the request


@dataclass(frozen=True)
class Sealed:
    """A message as it is sent and stored."""

    seal: Seal
    token: str
    body: Body


KeyLookup = Callable[[str], tuple[str, Ed25519PublicKey] | None]  # key id → its owner and the key


def sign(seal: Seal, key_id: str, key: Ed25519PrivateKey) -> str:
    return jwt.api_jws.encode(seal.model_dump_json().encode(), key, "EdDSA", {"kid": key_id})


def key_id_of(token: str) -> str:
    """Which key a token claims to be signed with."""
    try:
        return str(jwt.get_unverified_header(token).get("kid"))
    except (jwt.InvalidTokenError, RecursionError):
        return ""


def parties_of(token: str) -> set[str]:
    """The sender and the recipient that a stored token names. It verifies nothing."""
    claims = jwt.decode(token, options={"verify_signature": False})
    return {claims["iss"], claims["aud"]}


def verified(token: str, keys: KeyLookup, sha256: str, now_seconds: float) -> Seal:
    """The seal, if a trusted key of its sender signed it for this body and it has not expired."""
    owner = keys(key_id_of(token))
    if owner is None:
        raise Refusal(401, "wrong-key", "the message is not signed with a trusted key")
    try:
        seal = Seal.model_validate_json(jwt.api_jws.decode(token, owner[1], ["EdDSA"]))
    except jwt.InvalidTokenError:
        raise Refusal(401, "bad-signature", "the signature does not match the seal") from None
    except ValidationError:
        raise Refusal(401, "bad-seal", "the seal is malformed, or from another version of tieline") from None
    if seal.iss != owner[0]:
        raise Refusal(401, "wrong-key", f"the message names another sender than {owner[0]}, who signed it")
    if seal.sha256 != sha256:
        raise Refusal(401, "tampered", "the body is not the one that was signed")
    if now_seconds >= seal.exp:
        late = f"{now_seconds - seal.exp:.0f} s"
        raise Refusal(401, "expired", f"the message expired {late} ago: check both parties' clocks")
    if seal.exp > now_seconds + 2 * LIFETIME_SECONDS:
        raise Refusal(401, "early", "the message expires too far ahead: check both parties' clocks")
    return seal


def expect(seal: Seal, **wanted: object) -> None:
    """Refuses a genuine seal that was made for something else."""
    found = dict(seal.subject) | dict(seal)
    names = {"iss": "sender", "aud": "recipient", "kind": "kind of message", "reply_to": "request"}
    for claim, value in wanted.items():
        if found[claim] != value:
            raise Refusal(401, "misdirected", f"the message was signed for another {names.get(claim, claim)}")


def expect_reply(reply: Seal, request: Seal) -> None:
    expect(
        reply,
        iss=request.aud,
        aud=request.iss,
        kind=REPLY_TO.get(request.kind),
        **dict(request.subject),
        reply_to=request.jti,
    )
