"""Which entries the next period holds. A region and the coordinator work that out alike."""

from datetime import datetime

from tieline.shared.local_time import local
from tieline.shared.messages.ledger import Period
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import Span
from tieline.shared.storage.ledger import LedgerStore


def next_period(ledger: LedgerStore, span: Span, now: datetime) -> Period:
    """With every entry so far. Periods follow each other, with no entry between them. Raises Refusal."""
    if span.end <= span.start:
        raise Refusal(422, "invalid", "the end must lie after the start")
    last = next(iter(ledger.periods(last=1)), None)
    if last and span.start < last.end:
        fault = (
            f"period {last.number} is closed up to {local(last.end)}, and its corrections go into the next"
        )
        raise Refusal(409, "closed", fault)
    if last and ledger.totals_cents(last.end, span.start):
        fault = f"entries since period {last.number} would be left out: start at its end, {local(last.end)}"
        raise Refusal(409, "not-next", fault)
    return Period(
        start=span.start,
        end=span.end,
        number=last.number + 1 if last else 1,
        opened=last.opened if last else span.start,
        after=last.through if last else 0,
        through=ledger.next_number() - 1,
        closed_at=now.replace(microsecond=0),
    )
