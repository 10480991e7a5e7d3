"""The statements that a party holds, round by round and summed over time."""

from datetime import datetime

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
    rounds = [_read(each) for each in reversed(store.schedules.between(start, end, archived=True))]
    sums = totals(((each.horizon, own) for each in rounds for own in each.statements), start, end)
    by_kind = store.ledger.totals_by_kind(start or ALWAYS[0], end or ALWAYS[1])
    for region in dict.fromkeys([*sums, *(each.region for each in by_kind)]):
        paid_cents = sum(each.amount_cents for each in by_kind if each.region == region)
        if (
            region not in sums or sums[region].payment_cents != paid_cents
        ):  # a cut or a meter has changed it since
            sums[region] = Amounts.of(paid_cents, None)
    return Settlement(
        currency=" and ".join(sorted({each.currency for each in by_kind if each.currency})) or None,
        start=start,
        end=end,
        totals=sums,
        rounds=[each.round for each in rounds if each.statements],
        unsettled=[each.round for each in rounds if not each.statements],
    )


def _read(stored: StoredSchedule) -> RoundStatements:
    return RoundStatements(round=stored.round, horizon=stored.horizon, statements=stored.statements)
