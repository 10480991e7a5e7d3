"""Entries, made from figures by slot, and summed."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Protocol, TypeVar

from tieline.shared.ledger.money import money, money_csv
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.ledger import Booked, Entry, EntryKind, Posting
from tieline.shared.messages.settlement import Statement
from tieline.shared.messages.timeline import spelled
from tieline.shared.messages.wire import digest
from tieline.shared.spreadsheet import DECIMALS, as_text

COLUMNS = (
    "time",
    "region",
    "kind",
    "mwh",
    "price",
    "amount",
    "end",
    "booking",
    "cause",
    "round",
    "booked_at",
)
ALWAYS = datetime(1900, 1, 1, tzinfo=UTC), datetime(9000, 12, 31, tzinfo=UTC)


class _Timed(Protocol):
    @property
    def start(self) -> datetime: ...

    @property
    def end(self) -> datetime: ...


Timed = TypeVar("Timed", bound=_Timed)


def entry(
    span: tuple[datetime, datetime],
    region: str,
    kind: EntryKind,
    cents: int,
    mwh: float = 0.0,
    price: float | None = None,
    refunds: str | None = None,
) -> Iterator[Entry]:
    """Nothing, if it has neither energy nor an amount. By default its price is what those two give."""
    exact_mwh, mwh = mwh, round(float(mwh), DECIMALS) + 0.0
    if mwh and price is None:
        price = cents / 100 / exact_mwh
    if mwh or cents:
        yield Entry(
            start=span[0],
            end=span[1],
            region=region,
            kind=kind,
            mwh=mwh,
            price=round(float(price), DECIMALS) + 0.0 if mwh and price is not None else None,
            amount_cents=int(cents),
            refunds=refunds,
        )


def slot_spans(horizon: Horizon) -> list[tuple[datetime, datetime]]:
    return [(start, start + timedelta(minutes=horizon.slot_minutes)) for start in horizon.times()]


def by_span(things: Iterable[Timed], spans: Sequence[tuple[datetime, datetime]]) -> list[list[Timed]]:
    """For each of some spans, which are in order and apart, the things that share time with it."""
    found: list[list[Timed]] = [[] for _ in spans]
    starts, ends = [start for start, _ in spans], [end for _, end in spans]
    for each in things:
        for number in range(bisect_right(ends, each.start), bisect_left(starts, each.end)):
            found[number].append(each)
    return found


def share_in(each: Entry, start: datetime, end: datetime) -> float:
    """How much of an entry's slot lies in [start, end)."""
    return max((min(each.end, end) - max(each.start, start)) / (each.end - each.start), 0.0)


def totals_cents(entries: Iterable[Entry]) -> dict[str, int]:
    totals = Counter[str]()
    for each in entries:
        totals[each.region] += each.amount_cents
    return dict(totals)


def entries_digest(entries: Iterable[Booked]) -> str:
    """Names them, in whatever order."""
    return digest(sorted(digest(each.model_dump(mode="json")) for each in entries))


def migrated_posting(
    round_id: str, number: int, horizon: Horizon, region: str, statement: Statement | None
) -> Posting:
    """A round from before the ledger, as it was settled. Its region and its coordinator make the same one."""
    entries: list[Entry] = []
    for slot, span in enumerate(slot_spans(horizon)):
        if statement:
            entries += entry(span, region, "energy", statement.energy_cents[slot], statement.traded_mwh[slot])
            entries += entry(span, region, "rent", statement.congestion_cents[slot])
            entries += entry(span, region, "help", statement.help_cents[slot])
            entries += entry(span, region, "adjustment", statement.adjustment_cents[slot])
    return Posting(
        booking=digest([round_id, number])[:32],
        number=number,
        cause="round",
        round=round_id,
        booked_at=horizon.start,  # the one time that both know
        currency=None,
        migrated=True,
        start=horizon.start,
        end=horizon.end,
        region=region,
        entries=entries,
    )


def ledger_csv(entries: Sequence[Booked]) -> str:
    rows = (
        [
            *(spelled(each.start), as_text(each.region), each.kind, f"{each.mwh:z.{DECIMALS}f}"),
            "" if each.price is None else f"{each.price:z.{DECIMALS}f}",
            *(money(each.amount_cents), spelled(each.end), str(each.number), each.cause, each.round or ""),
            *(spelled(each.booked_at), each.currency or ""),
        ]
        for each in entries
    )
    return money_csv([*COLUMNS, "currency"], rows, None)
