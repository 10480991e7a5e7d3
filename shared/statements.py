"""A round's statements as tables: by slot, and summed over its horizon."""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import pairwise

from tieline.shared.ledger.money import money, money_csv
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.settlement import Statement
from tieline.shared.messages.timeline import Amounts
from tieline.shared.spreadsheet import as_text
from tieline.shared.timeline.layers import cut_horizon, slots_between


def amounts_cents(statement: Statement) -> dict[str, list[int]]:
    """The columns of money in a statement's table."""
    return {
        "energy": statement.energy_cents,
        "congestion": statement.congestion_cents,
        "help": statement.help_cents,
        "adjustment": statement.adjustment_cents,
        "payment": statement.payment_cents,
        "cost_change": statement.cost_change_cents,
        "gain": statement.gain_cents,
    } | ({"refund": statement.refund_cents} if statement.refund_cents else {})


def statement_csv(horizon: Horizon, statement: Statement) -> str:
    amounts = amounts_cents(statement)
    slots = zip(horizon.labels(), statement.traded_mwh, *amounts.values(), strict=True)
    rows = ([time, f"{mwh:z.3f}", *map(money, cents)] for time, mwh, *cents in slots)
    return money_csv(["time", "traded_mwh", *amounts], rows, statement.currency)


def total(statement: Statement) -> Amounts:
    paid, cost = sum(statement.payment_cents), sum(statement.cost_change_cents)
    return Amounts.of(paid, cost)


def totals(
    statements: Iterable[tuple[Horizon, Statement]],
    start: datetime | None = None,
    end: datetime | None = None,
) -> dict[str, Amounts]:
    """By region, over the slots that start in [start, end).

    Rounds that settled the same slot counted their gains on different forecasts, so those have no sum.
    """
    paid, cost, counted = Counter[str](), Counter[str](), dict[str, list[tuple[datetime, datetime]]]()
    for horizon, own in statements:
        if slots := slots_between(horizon, start, end):
            paid[own.region] += sum(own.payment_cents[slots.start : slots.stop])
            cost[own.region] += sum(own.cost_change_cents[slots.start : slots.stop])
            settled = cut_horizon(horizon, slots)
            counted.setdefault(own.region, []).append((settled.start, settled.end))
    return {
        region: Amounts.of(
            paid[region], None if any(a[1] > b[0] for a, b in pairwise(sorted(spans))) else cost[region]
        )
        for region, spans in counted.items()
    }


def totals_csv(by_region: Mapping[str, Amounts], currency: str | None) -> str:
    rows = (
        [as_text(region), *map(money, (own.payment_cents, own.cost_change_cents, own.gain_cents))]
        for region, own in by_region.items()
    )
    return money_csv(["region", "payment", "cost_change", "gain"], rows, currency)
