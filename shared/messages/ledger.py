"""The ledger's documents. The coordinator and one region hold the same set of them, which only grows."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, TypeAdapter, model_validator

from tieline.shared.messages.controls import Cap, Endorsement, Ruling
from tieline.shared.messages.ledger_terms import Currency
from tieline.shared.messages.protocol import Digest, RoundId
from tieline.shared.messages.timeline import Instant, Span
from tieline.shared.messages.wire import MAX_REGIONS, Message, Name, Number, added

MAX_ENTRIES = 200_000  # of one region in one booking
MAX_READINGS = 200_000  # at a time: a month of quarter-hours on 60 ties
MAX_DOCUMENTS = 200  # in one message
MAX_DISPUTES = 200  # that a region is shown at a time
MAX_LISTED = 1_000_000

BookingId = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{32}$")]
Amount = Annotated[int, Field(ge=-(2**53), le=2**53)]  # in cents, received
Count = Annotated[int, Field(ge=0, le=2**53)]

EntryKind = Literal[
    "energy",  # a round's change of net export, at the region's price
    "wheeling",  # what its ties' and angles' prices give beyond that, for power that passes through it
    "rent",  # its half of its ties' congestion rents
    "adjustment",  # makes it whole at its offered cost, or brings the gains to the agreed shares
    "buy-back",  # of a trade that a region could no longer deliver
    "help",  # with a contract that a region could not keep
    "emergency",  # help for a region that cannot get by without it, at the terms' price
    "manual",  # what a manual schedule or a curtailment changes, at the price that its parties signed
    "refund",  # of energy that a tie's outage or a new contract cut, as it was paid
    "rent-refund",
    "adjustment-refund",
    "remainder",  # what an outage or a new contract changes beyond the trades that it undoes
    "deviation",  # metered net export beyond what was in force
]
Cause = Literal["round", "terms", "meters", "restore", "manual"]


class Entry(Span):
    """Energy at a price, or an amount with no energy, for one region and slot."""

    region: Name
    kind: EntryKind
    mwh: Number = 0.0  # exported
    price: Number | None = None  # per MWh
    amount_cents: Amount
    refunds: BookingId | None = added()  # the booking of which it refunds a part


class Booking(Message):
    """Entries that are added together. In each of its slots, its amounts sum to zero."""

    booking: BookingId
    number: Count
    cause: Cause
    round: RoundId | None
    booked_at: Instant
    currency: Currency | None
    migrated: bool = added(False)  # settled by a version with no ledger, so the rule on energy does not hold


class Booked(Entry, Booking):
    """A row of the ledger."""


class Posting(Booking, Span):
    """One region's part of a booking, from the coordinator."""

    type: Literal["posting"] = "posting"
    region: Name
    entries: list[Entry] = Field(max_length=MAX_ENTRIES)

    @model_validator(mode="after")
    def _holds_only_its_own(self) -> Self:
        for each in self.entries:
            if each.region != self.region or not self.start <= each.start < each.end <= self.end:
                raise ValueError("an entry is of another region, or lies outside the posting's slots")
        return self

    def rows(self) -> list[Booked]:
        booking = {name: getattr(self, name) for name in Booking.model_fields}
        return [Booked.model_construct(**booking, **dict(entry)) for entry in self.entries]


class Reading(Span):
    """A tie's mean flow, in its own direction."""

    tie: Name
    mw: Annotated[Number, Field(ge=-1e6, le=1e6)]

    @model_validator(mode="after")
    def _is_one_slot(self) -> Self:
        if not timedelta(seconds=1) <= self.end - self.start <= timedelta(days=7):
            raise ValueError("a reading lasts from a second to a week")
        return self


class Readings(Message):
    """A region's meters. For the same time, a later document's reading replaces an earlier one's."""

    type: Literal["readings"] = "readings"
    region: Name
    entered_at: Instant
    readings: list[Reading] = Field(min_length=1, max_length=MAX_READINGS)


class Countersignature(Span):
    """A region agrees with its entries for a period, corrections of closed ones included."""

    type: Literal["countersignature"] = "countersignature"
    region: Name
    signed_at: Instant
    entries: Digest
    total_cents: Amount


class Transfer(Message):
    payer: Name
    payee: Name
    amount_cents: Amount


class Period(Span):
    """What was frozen. Its own slots count up to booking `through`, and earlier ones beyond `after`."""

    number: Count  # from 1
    opened: Instant  # the start of the first period
    after: Count
    through: Count
    closed_at: Instant


class Invoice(Message):
    """From the coordinator, as it closes a period."""

    type: Literal["invoice"] = "invoice"
    region: Name
    period: Period
    currency: Currency | None
    entries: Digest
    total_cents: Amount
    countersigned: bool
    transfers: list[Transfer] = Field(max_length=MAX_REGIONS)  # those that it pays or receives


Document = Annotated[
    Posting | Readings | Countersignature | Invoice | Cap | Endorsement | Ruling, Field(discriminator="type")
]
DOCUMENT: TypeAdapter[Document] = TypeAdapter(Document)


class Signed(Message):
    """A document as its author signed it."""

    seal: str = Field(max_length=4_000)
    content: str


class Holdings(Message):
    """Names a set of documents."""

    count: Count
    checksum: Digest  # the exclusive or of their SHA-256


class Dispute(Span):
    """The two meters of a tie differ by more than the agreed tolerance."""

    tie: Name
    mw: dict[Name, Number] = Field(max_length=2)  # by the region that read it


class LedgerBulletin(Message):
    """From the coordinator."""

    documents: list[Signed] = Field(max_length=MAX_DOCUMENTS)
    received: list[Digest] = Field(max_length=MAX_DOCUMENTS)  # of the region's last report
    wanted: list[Digest] = Field(max_length=MAX_DOCUMENTS)  # that the coordinator has lost
    list_all: bool  # since the holdings differ
    disputes: list[Dispute] = Field(max_length=MAX_DISPUTES)


class LedgerReport(Message):
    """A region's answer."""

    documents: list[Signed] = Field(max_length=MAX_DOCUMENTS)
    holdings: Holdings
    listed: list[Digest] | None = Field(max_length=MAX_LISTED)


class Ledger(Message):
    """The entries of the slots that start in a range. A region holds only its own."""

    entries: list[Booked]
    disputes: list[Dispute]


class LedgerTotals(Message):
    region: Name
    kind: EntryKind
    currency: Currency | None
    mwh: float
    amount_cents: Amount


class CloseRequest(Span):
    check: bool = False  # only say what is missing
    anyway: bool = False  # after the agreed time, though readings or prices are missing or disputed


class Missing(Message):
    """What stands in the way of closing a period."""

    code: Literal["not-over", "empty", "incomplete", "currency", "price", "meters", "dispute", "signature"]
    text: str
    region: Name | None = None


class Closing(Message):
    """A period as it was closed, or as it would be."""

    period: Period
    closed: bool
    can_close: bool
    countersign_by: Instant  # after which it may be closed without every countersignature
    currency: Currency | None
    missing: list[Missing]
    totals_cents: dict[Name, Amount]
    transfers: list[Transfer]
