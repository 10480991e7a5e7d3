"""A region's invoice for a closed period, as a page to print and as CSV."""

import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

from tieline.shared.ledger.money import in_currency, money, money_csv
from tieline.shared.messages.ledger import Booked, EntryKind, Invoice, Transfer
from tieline.shared.messages.timeline import spelled
from tieline.shared.spreadsheet import as_text

_KINDS: dict[EntryKind, str] = {
    "energy": "Energy traded",
    "wheeling": "Wheeling",
    "rent": "Congestion rent",
    "adjustment": "Adjustments",
    "buy-back": "Energy bought back",
    "emergency": "Emergency help",
    "manual": "Manual schedules and curtailments",
    "help": "Help with contracts",
    "refund": "Energy refunded",
    "rent-refund": "Rent refunded",
    "adjustment-refund": "Adjustments refunded",
    "remainder": "Other changes of schedule",
    "deviation": "Metered deviations",
}
POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 11pt/1.45 system-ui, sans-serif; max-width: 46em; margin: 2em auto; padding: 0 1em; color: #111 }
h1 { font-size: 1.5em } h2 { font-size: 1.1em; margin-top: 1.8em; break-after: avoid }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25em .5em; border-bottom: 1px solid #ccc; text-align: right }
th:first-child, td:first-child { text-align: left } tr { break-inside: avoid }
tfoot td { font-weight: 600; border-top: 2px solid #111; border-bottom: 0 }
.due { font-size: 1.15em; font-weight: 600 } .small { font-size: .8em; color: #444; overflow-wrap: anywhere }
@page { margin: 18mm } @media print { body { margin: 0; max-width: none } }
"""


@dataclass(frozen=True)
class _Line:
    item: str
    exported_mwh: float
    imported_mwh: float
    amount_cents: int

    @classmethod
    def of(cls, item: str, entries: Sequence[Booked]) -> "_Line":
        return cls(
            item,
            sum(each.mwh for each in entries if each.mwh > 0),
            -sum(each.mwh for each in entries if each.mwh < 0),
            sum(each.amount_cents for each in entries),
        )

    def cells(self) -> list[str]:
        mwh = (f"{each:,.3f}" if each else "" for each in (self.exported_mwh, self.imported_mwh))
        return [self.item, *mwh, money(self.amount_cents, grouped=True)]


def payment_lines(transfers: Sequence[Transfer], currency: str | None) -> list[str]:
    unit = f" {currency}" if currency else ""
    return [
        f"Region {each.payer} pays {money(each.amount_cents, grouped=True)}{unit} to region {each.payee}."
        for each in transfers
    ] or ["Nothing is owed."]


def invoice_csv(invoice: Invoice, entries: Sequence[Booked]) -> str:
    """One row for each kind of entry, in the period and then in closed ones. The amounts sum to its total."""
    period = invoice.period
    rows = (
        [
            *(str(period.number), as_text(invoice.region), spelled(period.start), spelled(period.end), part),
            *(kind, f"{sum(each.mwh for each in own):z.3f}", money(sum(each.amount_cents for each in own))),
        ]
        for part, kind, own in _grouped(invoice, entries)
    )
    return money_csv(
        ["invoice", "region", "from", "to", "part", "kind", "mwh", "amount"], rows, invoice.currency
    )


def invoice_html(invoice: Invoice, entries: Sequence[Booked], zone: tzinfo) -> str:
    """It loads nothing and runs nothing."""
    period = invoice.period

    def clock(time: datetime) -> str:
        return f"{time.astimezone(zone):%Y-%m-%d %H:%M}"

    by_kind = [
        _Line.of(_KINDS[kind] + (", in closed periods" if part == "correction" else ""), own)
        for part, kind, own in _grouped(invoice, entries)
    ]
    days: dict[str, list[Booked]] = {}
    for each in sorted(entries, key=lambda each: each.start):
        late = " (correction)" if each.start < period.start else ""
        days.setdefault(f"{each.start.astimezone(zone):%Y-%m-%d}{late}", []).append(each)
    total, amount = _Line.of("Total", entries), in_currency(invoice.currency, "Received")
    title = f"Invoice {period.number}: region {invoice.region}"
    agreed = "countersigned it" if invoice.countersigned else "had not countersigned it in the agreed time"
    parts = [
        _tag("h1", title),
        _tag("p", f"From {clock(period.start)} to {clock(period.end)}, {zone}."),
        *(_tag('p class="due"', line) for line in payment_lines(invoice.transfers, invoice.currency)),
        _tag("h2", "By item"),
        _table(["Item", "MWh out", "MWh in", *amount], by_kind, total),
        _tag("h2", "By day"),
        _table(["Day", "MWh out", "MWh in", *amount], (_Line.of(*day) for day in days.items()), total),
        _tag(
            'p class="small"',
            f"An amount below zero is paid. No tax is included. The coordinator closed the period at "
            f"{clock(period.closed_at)}, and the region {agreed}. Later corrections go into the next period. "
            f"The invoice holds {len(entries):,} entries of the ledger, with the digest {invoice.entries}.",
        ),
    ]
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        f"{_tag('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body>\n</html>\n"
    )


def _grouped(invoice: Invoice, entries: Sequence[Booked]) -> Iterator[tuple[str, EntryKind, list[Booked]]]:
    for part, is_late in (("period", False), ("correction", True)):
        for kind in _KINDS:
            if own := [e for e in entries if e.kind == kind and (e.start < invoice.period.start) == is_late]:
                yield part, kind, own


def _tag(opening: str, text: str) -> str:
    return f"<{opening}>{html.escape(text)}</{opening.split()[0]}>"


def _table(headings: Sequence[str], lines: Iterable[_Line], total: _Line) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(_tag(tag, cell) for cell in cells)}</tr>\n"

    body = "".join(row("td", line.cells()) for line in lines)
    return (
        f"<table><thead>{row('th', headings)}</thead>{body}<tfoot>{row('td', total.cells())}</tfoot></table>"
    )
