"""What the coordinator and a region tell each other between rounds."""

from typing import Literal

from pydantic import Field

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import Decision, Digest, RoundId
from tieline.shared.messages.timeline import Gate, Instant, Span
from tieline.shared.messages.wire import Message

MAX_LISTED = 20_000
MAX_RECORDS = 1  # in one message, since each holds an offer, which may be large

# "waiting": no forecast covers the horizon. "needs-consent": its ties or parties are new to the region.
OfferState = Literal["waiting", "needs-consent", "queued", "building", "ready", "failed"]


class Entry(Span):
    """One round's schedule on one region's ties."""

    round: RoundId
    number: int = Field(ge=1, le=2**53)
    digest: Digest


class Window(Message):
    """Entries are compared if they end after `since`, or were decided from `since_number` on."""

    since: Instant
    since_number: int = Field(ge=0, le=2**53)


class Announcement(Message):
    horizon: Digest
    interconnection_digest: Digest
    number: int = Field(ge=1, le=2**53)  # where references overlap, the highest holds
    part_of: Digest | None  # the horizon from which it was cut for a later round
    interconnection: Interconnection | None = None  # once the region has asked for it


class SignedCall(Message):
    at_seconds: float
    request_seal: str
    request: str
    reply_seal: str
    reply: str


class RoundRecord(Message):
    """All that one region and the coordinator signed in a round, for the one that has lost it."""

    round: RoundId
    interconnection: Interconnection
    part_of: Digest | None
    calls: list[SignedCall] = Field(max_length=1_000)
    decision: Decision | None  # None: the region never heard it


class Bulletin(Message):
    """From the coordinator."""

    window: Window
    horizons: list[Announcement] = Field(max_length=MAX_LISTED)
    time_zone: str | None = Field(max_length=100)
    gates: list[Gate] = Field(max_length=100)
    records: list[RoundRecord] = Field(max_length=MAX_RECORDS)  # that the region lacks
    wanted: list[RoundId] = Field(max_length=MAX_RECORDS)  # records that the coordinator lacks
    differences: list[Entry] = Field(max_length=MAX_LISTED)  # that catching up could not remove


class Report(Message):
    """A region's answer. It holds nothing private."""

    entries: list[Entry] = Field(max_length=MAX_LISTED)
    removed: list[RoundId] = Field(max_length=MAX_LISTED)  # by its operator, and not to be sent again
    in_doubt: list[RoundId] = Field(max_length=MAX_LISTED)
    unread: list[Digest] = Field(max_length=MAX_LISTED)  # horizons whose interconnection it needs
    states: dict[Digest, OfferState] = Field(max_length=MAX_LISTED)
    undeliverable: list[Span] = Field(max_length=MAX_LISTED)
    records: list[RoundRecord] = Field(max_length=MAX_RECORDS)


class Appeal(Message):
    """From a region: it has news to report, and with `span` it asks for a round."""

    id: Digest  # the same id starts no second round
    span: Span | None = None


class AppealAnswer(Message):
    rounds: list[RoundId]
