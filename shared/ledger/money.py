"""Amounts as text, and tables of them."""

import csv
import io
from collections.abc import Iterable, Sequence


def money(cents: int | None, grouped: bool = False) -> str:
    """Exact, which a float would not be. What is unknown is left empty."""
    if cents is None:
        return ""
    whole, rest = divmod(abs(cents), 100)
    return f"{'-' if cents < 0 else ''}{whole:{',' if grouped else ''}}.{rest:02}"


def in_currency(currency: str | None, *headings: str) -> list[str]:
    return [f"{heading}, {currency}" if currency else heading for heading in headings]


def money_csv(headings: Sequence[str], rows: Iterable[Sequence[str]], currency: str | None) -> str:
    """With a last column for the currency, if the interconnection names one."""
    text, last = io.StringIO(), [currency] if currency else []
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*headings, *(["currency"] if currency else [])])
    writer.writerows([*row, *last] for row in rows)
    return text.getvalue()
