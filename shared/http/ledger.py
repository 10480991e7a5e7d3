"""The routes by which an operator reads the ledger and the invoices. Both services have them."""

from collections.abc import Callable
from datetime import UTC
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Path, Response

from tieline.shared.http.app import router_for
from tieline.shared.http.timeline import Time
from tieline.shared.ledger.entries import ALWAYS, ledger_csv
from tieline.shared.ledger.invoice import invoice_csv, invoice_html
from tieline.shared.messages.ledger import Booked, Dispute, Invoice, Ledger, LedgerTotals
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.wire import Name
from tieline.shared.runtime.base import Service
from tieline.shared.web.routes import download, serves

Number = Annotated[int, Path(ge=1, le=2**53)]
LAST_INVOICES = 500


def ledger_router(service: Service, disputes: Callable[[], list[Dispute]]) -> APIRouter:
    router, ledger = router_for("operator"), service.store.ledger

    def invoice_of(number: int, region: str | None) -> tuple[Invoice, list[Booked]]:
        found, region = ledger.invoices(number), region or service.in_force.region
        for each in found:
            if each.region == region:
                return each, [e for e in ledger.entries_of_period(each.period) if e.region == region]
        if not found:
            raise Refusal(404, "unknown-invoice", f"period {number} has no invoice here")
        known = ", ".join(each.region for each in found)
        raise Refusal(409, "no-invoice", f"period {number} has an invoice for region {known} only")

    @router.get("/v1/ledger")
    def read_ledger(start: Time = None, end: Time = None) -> Ledger:
        """The entries of the slots that start in a range, by default of all. A region holds only its own."""
        service.span(start, end)
        start, end = start or ALWAYS[0], end or ALWAYS[1]
        return Ledger(
            entries=ledger.entries(start, end), disputes=[d for d in disputes() if start <= d.start < end]
        )

    @router.get("/v1/ledger.csv", **serves("csv"))
    def download_ledger(start: Time = None, end: Time = None) -> Response:
        return download("ledger.csv", ledger_csv(read_ledger(start, end).entries))

    @router.get("/v1/ledger/totals")
    def read_totals(start: Time = None, end: Time = None) -> list[LedgerTotals]:
        """The same, summed by region, kind and currency."""
        service.span(start, end)
        return ledger.totals_by_kind(start or ALWAYS[0], end or ALWAYS[1])

    @router.get("/v1/invoices")
    def list_invoices() -> list[Invoice]:
        """Of the closed periods, the newest first."""
        return ledger.invoices(last=LAST_INVOICES)

    @router.get("/v1/invoices/{number}/invoice.csv", **serves("csv"))
    def download_invoice(number: Number, region: Name | None = None) -> Response:
        """At the coordinator, that of `region`."""
        return download(f"invoice-{number}.csv", invoice_csv(*invoice_of(number, region)))

    @router.get("/v1/invoices/{number}/invoice.html", **serves("html"))
    def download_invoice_page(number: Number, region: Name | None = None) -> Response:
        """The same as a page to print, in the timetable's zone."""
        zone = service.timetable().time_zone
        return download(
            f"invoice-{number}.html",
            invoice_html(*invoice_of(number, region), ZoneInfo(zone) if zone else UTC),
        )

    return router
