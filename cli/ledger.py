"""`ledger`, `invoice`, `benefit`, `meter`, `countersign` and `close`."""

import re
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli import party
from tieline.cli.controls import print_shadow
from tieline.cli.party import AsJson, Folder, From, ServiceUrl, To
from tieline.cli.terminal import print_figures, print_notes
from tieline.cli.timeline import CsvFile
from tieline.shared.errors import InputError, TielineError

if TYPE_CHECKING:
    from tieline.coordinator.client import CoordinatorClient
    from tieline.services.client import RegionClient
    from tieline.shared.messages.ledger import Invoice
    from tieline.shared.messages.timeline import Span

Start = Annotated[str, typer.Option("--from", metavar="TIME", help="The period's first date, or a time.")]
End = Annotated[str, typer.Option("--to", metavar="TIME", help="Its last date, or a time.")]
InvoiceFolder = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the invoices here.")]


def ledger(
    folder: Folder,
    start: From = None,
    end: To = None,
    out: CsvFile = None,
    as_json: AsJson = False,
    url: ServiceUrl = None,
) -> None:
    """Show the ledger by kind of entry, or write every entry. A region sees only its own."""
    from tieline.shared.ledger.disputes import dispute_notices
    from tieline.shared.ledger.entries import ledger_csv
    from tieline.shared.ledger.money import money

    with party.either_client(folder, url) as client:
        found = client.ledger(*party.times(client, start, end))
    if out:
        party.write_text(out, ledger_csv(found.entries))
    if as_json:
        return print(found.model_dump_json(indent=2))
    sums = defaultdict[tuple[str, str, str], list](list)
    for each in sorted(found.entries, key=lambda each: each.region):
        for kind in (each.kind, "total"):
            sums[each.region, kind, each.currency or ""].append(each)
    rows = [
        [
            region,
            kind,
            f"{sum(e.mwh for e in own):z,.3f}",
            f"{money(sum(e.amount_cents for e in own), True)} {unit}".strip(),
        ]
        for (region, kind, unit), own in sorted(
            sums.items(), key=lambda item: (item[0][0], item[0][1] == "total")
        )
    ]
    if rows:
        print_figures(["Region", "Kind", "MWh exported", "Receives"], rows, numeric=slice(2, 4))
    print(f"Entries: {len(found.entries):,}.")
    party.print_notices(dispute_notices(found.disputes))


def benefit(
    folder: Folder,
    start: From = None,
    end: To = None,
    out: CsvFile = None,
    as_json: AsJson = False,
    url: ServiceUrl = None,
) -> None:
    """Show what trading is worth to the region: payments, less its cost, plus its cost with no trade."""
    from tieline.shared.ledger.money import in_currency
    from tieline.shared.local_time import local

    with party.region_client(folder, url) as client:
        span = party.times(client, start, end)
        found, in_shadow = client.benefit(*span), client.shadow(*span)
    if out:
        party.write_text(out, found.as_csv())
    if as_json:
        return print(found.model_dump_json(indent=2))
    headings = in_currency(found.currency, "Receives", "Cost", "Cost alone", "Benefit")
    print_figures(
        ["Slots", *headings], [[f"{len(found.slots) - len(found.unknown):,}", *found.total.cells(True)]]
    )
    if in_shadow.slots:
        print_shadow(in_shadow)
    if unknown := found.unknown:
        print(
            f"Slots with no dispatch from its data, and not counted: {len(unknown):,}, from"
            f" {local(unknown[0].start)}."
        )


def meter(
    folder: Folder,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="time, then one column a tie, in MW as in schedule.csv.")
    ],
    url: ServiceUrl = None,
) -> None:
    """Give the metered flows of the region's ties. A later reading corrects an earlier one."""
    import base64

    from tieline.services.server.ledger.views import MeterUpload
    from tieline.shared.files import read_bytes
    from tieline.shared.ledger.disputes import dispute_notices

    sheet = None if file.exists() else re.fullmatch(r"(.*\.xls[xm])#(.+)", str(file), re.IGNORECASE)
    path = Path(sheet[1]) if sheet else file
    upload = MeterUpload(
        base64=base64.b64encode(read_bytes(path)), name=path.name, sheet=sheet[2] if sheet else None
    )
    with party.region_client(folder, url) as client:
        done = client.meter(upload)
    print_notes(done.notes)
    print(
        f"Readings: {done.readings:,}, of which {done.changed:,} are new or corrected."
        f" {_whereabouts(done.sent)}"
    )
    party.print_notices(dispute_notices(done.disputes))


def countersign(folder: Folder, start: Start, end: End, url: ServiceUrl = None) -> None:
    """Agree with the region's entries for a period, so that the coordinator may close it."""
    from tieline.shared.ledger.money import money

    with party.region_client(folder, url) as client:
        done = client.countersign(span := _period(client, start, end))
    cents = done.countersignature.total_cents
    amount = f"{money(abs(cents), grouped=True)} {done.currency or ''}".strip()
    print(
        f"Countersigned {done.entries:,} entries from {span}: the region"
        f" {'pays' if cents < 0 else 'receives'} {amount}."
    )
    print(_whereabouts(done.sent))


def close(
    folder: Folder,
    start: Start,
    end: End,
    check: Annotated[bool, typer.Option("--check", help="Only say what is missing.")] = False,
    anyway: Annotated[
        bool, typer.Option("--anyway", help="After the agreed time, though readings are missing or differ.")
    ] = False,
    out: InvoiceFolder = None,
    url: ServiceUrl = None,
) -> None:
    """Freeze a period, give each region its invoice, and say who pays whom."""
    from tieline.shared.ledger.invoice import payment_lines
    from tieline.shared.ledger.money import in_currency, money
    from tieline.shared.messages.ledger import CloseRequest
    from tieline.shared.messages.protocol import printable

    with party.coordinator_client(folder, url) as client:
        span = _period(client, start, end)
        found = client.close_period(CloseRequest(**dict(span), check=check, anyway=anyway))
        for each in found.missing:
            print(f"missing: {printable(each.text)}")
        if not found.can_close:
            raise TielineError(
                "nothing was closed. A period needs every region's `tieline region countersign`;"
                " or, after the"
                " agreed time, all of its readings or --anyway"
            )
        rows = [[region, money(cents, grouped=True)] for region, cents in found.totals_cents.items()]
        print_figures(["Region", *in_currency(found.currency, "Receives")], rows)
        print(*payment_lines(found.transfers, found.currency), sep="\n")
        print(f"Period {found.period.number}, {span}, {'is closed' if found.closed else 'can be closed'}.")
        if found.closed:
            _write_invoices(
                client,
                [each for each in client.invoices() if each.period == found.period],
                out or folder / "invoices",
            )


def invoice(
    folder: Folder,
    number: Annotated[
        int | None, typer.Argument(metavar="[PERIOD]", min=1, help="Default: the last closed.")
    ] = None,
    out: InvoiceFolder = None,
    url: ServiceUrl = None,
) -> None:
    """Write a closed period's invoices, to print and as CSV, by default into DIR/invoices."""
    from tieline.shared.ledger.invoice import payment_lines

    with party.either_client(folder, url) as client:
        held = client.invoices()
        found = [each for each in held if each.period.number == (number or held[0].period.number)]
        if not found:
            raise InputError(f"period {number} has no invoice here" if held else "no period has been closed")
        transfers = dict.fromkeys(transfer for each in found for transfer in each.transfers)
        print(*payment_lines(list(transfers), found[0].currency), sep="\n")
        _write_invoices(client, found, out or folder / "invoices")


def _write_invoices(client: "RegionClient | CoordinatorClient", invoices: "list[Invoice]", out: Path) -> None:
    from tieline.study.write.split import folder_names

    names = folder_names(each.region for each in invoices)
    for each in invoices:
        stem = out / f"invoice-{each.period.number}-{names[each.region]}"
        party.write_text(stem.with_suffix(".html"), client.invoice_html(each.period.number, each.region))
        party.write_text(stem.with_suffix(".csv"), client.invoice_csv(each.period.number, each.region))
        print(f"Wrote {stem}.html and .csv.")


def _period(client: "RegionClient | CoordinatorClient", start: str, end: str) -> "Span":
    from tieline.shared.messages.timeline import Span

    first, last = party.times(client, start, end, shared=True)
    if not (first and last and first.year >= 1900 and first < last and last.year <= 9000):
        raise InputError("--to must lie after --from, and both between the years 1900 and 9000")
    return Span(start=first, end=last)


def _whereabouts(is_sent: bool) -> str:
    return (
        "The coordinator has it."
        if is_sent
        else "It is stored, and goes to the coordinator once that answers."
    )
