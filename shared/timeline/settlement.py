"""The statements that a party holds, round by round and summed over time."""

from datetime import datetime
from itertools import pairwise

from tieline.shared.ledger.entries import ALWAYS
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import Amounts, RoundStatements, Settlement
from tieline.shared.statements import totals
from tieline.shared.storage.schedules import StoredSchedule
from tieline.shared.storage.store import Store


def round_statements(store: Store, round_id: str) -> RoundStatements:
    if store.rounds.archive_of(round_id) and not store.rounds.find(round_id):
        stored = store.schedules.of_archived_round(round_id)
    else:
        stored = store.schedules.of_round(store.rounds.get(round_id).id)
    if stored and (found := _read(stored)).statements:
        return found
    raise Refusal(409, "no-statement", f"round {round_id} has settled nothing here")


def settlement(store: Store, start: datetime | None, end: datetime | None) -> Settlement:
    """The payments are the ledger's."""
    span = start or ALWAYS[0], end or ALWAYS[1]
    with store.transaction():
        rounds, by_kind = store.schedules.outlines(*span), store.ledger.totals_by_kind(*span)
        low, high = (time.timestamp() for time in span)
        settled = sorted(
            (max(r.start_seconds, low), min(r.end_seconds, high)) for r in rounds if r.is_settled
        )
        # Rounds that settled the same slot counted their gains on different forecasts, so those have no sum.
        is_once = all(first[1] <= second[0] for first, second in pairwise(settled))
        stored = reversed(store.schedules.between(start, end, archived=True)) if is_once else ()
        sums = totals(((each.horizon, own) for each in stored for own in each.statements), start, end)
    for region in dict.fromkeys([*sums, *(each.region for each in by_kind)]):
        paid_cents = sum(each.amount_cents for each in by_kind if each.region == region)
        if region not in sums or sums[region].payment_cents != paid_cents:  # a cut or a meter came since
            sums[region] = Amounts.of(paid_cents, None)
    return Settlement(
        start=start,
        end=end,
        totals=sums,
        rounds=[each.round for each in rounds if each.is_settled],
        unsettled=[each.round for each in rounds if not each.is_settled],
        currency=" and ".join(sorted({each.currency for each in by_kind if each.currency})) or None,
    )


def _read(stored: StoredSchedule) -> RoundStatements:
    return RoundStatements(round=stored.round, horizon=stored.horizon, statements=stored.statements)
