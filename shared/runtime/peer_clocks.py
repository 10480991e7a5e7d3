"""How far the other parties' clocks are from this machine's, from the times in what they send."""

import time
from contextlib import suppress
from email.utils import parsedate_to_datetime

import jwt

from tieline.shared.identity.seals import LIFETIME_SECONDS

FORGET_SECONDS = 3_600  # a party that has been silent for longer may have set its clock since

# By party: its time and the monotonic one, at one moment. So setting this machine's clock shows at once.
_heard: dict[str, tuple[float, float]] = {}


def note(party: str, its_seconds: float) -> None:
    _heard[party] = its_seconds, time.monotonic()


def note_date(party: str, header: str | None) -> None:
    """From the Date of an HTTP response."""
    with suppress(ValueError, OverflowError):
        note(party, parsedate_to_datetime(header or "").timestamp())


def note_seal(party: str, token: str | None) -> None:
    """From a request's seal, which the wrong time would keep from verifying. TLS has said who sent it."""
    with suppress(jwt.InvalidTokenError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        expires = int(jwt.decode(token or "", options={"verify_signature": False})["exp"])
        note(party, float(expires - LIFETIME_SECONDS))


def ahead_seconds() -> dict[str, float]:
    """By party, to about two seconds. Below zero, its clock is behind."""
    now, monotonic = time.time(), time.monotonic()
    return {
        party: its_seconds + (monotonic - then) - now
        for party, (its_seconds, then) in sorted(_heard.items())
        if monotonic - then < FORGET_SECONDS
    }
