"""Statements as tables: by slot, and summed over a range of time."""

import csv
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.settlement import Statement
from tieline.shared.spreadsheet import as_text


@dataclass(frozen=True)
class Total:
    payment_cents: int = 0  # received
    cost_change_cents: int = 0

    @property
    def gain_cents(self) -> int:
        return self.payment_cents - self.cost_change_cents


def money(cents: int, grouped: bool = False) -> str:
    """Exact, which a float would not be."""
    whole, rest = divmod(abs(cents), 100)
    return f"{'-' * (cents < 0)}{whole:{',' * grouped}}.{rest:02}"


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
    return _csv([["time", "traded_mwh", *amounts], *rows])


def totals(
    statements: Iterable[tuple[Horizon, Statement]],
    start: datetime | None = None,
    end: datetime | None = None,
) -> dict[str, Total]:
    """By region, over the slots that start in [start, end).

    A later round is settled against the one before it, so statements for the same slot add up.
    """
    found: dict[str, Total] = {}
    for horizon, statement in statements:
        for time, paid, cost in zip(
            horizon.times(), statement.payment_cents, statement.cost_change_cents, strict=True
        ):
            if (start is None or start <= time) and (end is None or time < end):
                before = found.get(statement.region, Total())
                found[statement.region] = Total(before.payment_cents + paid, before.cost_change_cents + cost)
    return found


def totals_csv(by_region: Mapping[str, Total]) -> str:
    rows = (
        [as_text(region), *map(money, (total.payment_cents, total.cost_change_cents, total.gain_cents))]
        for region, total in by_region.items()
    )
    return _csv([["region", "payment", "cost_change", "gain"], *rows])


def _csv(rows: Iterable[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
