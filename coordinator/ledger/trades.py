"""The entries of a round: what it trades, and what a region that falls short buys back."""

from collections.abc import Container, Iterator

from tieline.coordinator.ledger.payments import payments
from tieline.coordinator.rounds.result import RoundResult
from tieline.shared.ledger.entries import entry, slot_spans
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.ledger import Entry, EntryKind


def round_entries(
    interconnection: Interconnection, result: RoundResult, traded_slots: Container[int] = ()
) -> Iterator[Entry]:
    """`traded_slots`, from 0, are those in which an earlier round has traded."""
    if (paid := payments(interconnection, result)) is None:
        return
    for slot, span in enumerate(slot_spans(interconnection.horizon)):
        shortage: EntryKind = "buy-back" if slot in traded_slots else "help"
        for row, region in enumerate(paid.regions):
            at = row, slot
            mwh, price, worth_cents = paid.traded_mwh[at], paid.price_per_mwh[at], int(paid.energy_cents[at])
            energy_cents = round(100 * mwh * price)
            if abs(worth_cents - energy_cents) <= 1:  # only rounding parts them
                energy_cents = worth_cents
            dear_cents, dear_mwh = paid.emergency_cents[at], paid.emergency_mwh[at]
            yield from entry(
                span, region, shortage, paid.help_cents[at] - dear_cents, paid.help_mwh[at] - dear_mwh
            )
            yield from entry(span, region, "emergency", dear_cents, dear_mwh)
            yield from entry(span, region, "energy", energy_cents, mwh, price)
            yield from entry(span, region, "wheeling", worth_cents - energy_cents)
            yield from entry(span, region, "rent", paid.rent_cents[at])
            yield from entry(span, region, "adjustment", paid.adjustment_cents[at])
