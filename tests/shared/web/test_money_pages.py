"""The ledger, the benefit and an invoice, in Chromium."""

from datetime import timedelta

from playwright.sync_api import expect

from tests.support.looks import assert_tidy, card, downloaded
from tests.support.wind_and_coal import BUYER, SELLER
from tieline.shared.messages.ledger import CloseRequest


def test_a_region_sees_its_ledger_its_benefit_and_an_invoice_to_print(page, pair):
    number = pair.new_period()
    pair.trade()
    pair.cut(1)
    pair.trade()
    pair.set_clock(pair.span[1] + timedelta(days=11))
    for region in (SELLER, BUYER):
        pair.meter(region, {0: 90, 1: "", 2: 100, 3: 100})
    assert pair.operator.close_period(CloseRequest(start=pair.span[0], end=pair.span[1])).closed

    page.goto(pair.urls[f"region:{BUYER}"])
    page.get_by_label("Operator token").fill(pair.keyrings[f"region:{BUYER}"].tokens["operator"])
    page.get_by_role("button", name="Sign in").click()
    page.get_by_role("tab", name="Money").click()
    page.get_by_label("First day").fill(f"{pair.span[0] - timedelta(days=1):%Y-%m-%d}")

    expect(card(page, "Ledger")).to_contain_text("in EUR")
    cells = ["2", "−290.0", "−16,000.0", "+8,000.0", "+2,000.0", "+200.0", "−5,800.0"]
    expect(card(page, "Ledger").locator("tbody td")).to_contain_text(cells)
    expect(card(page, "Benefit").locator("tbody td")).to_contain_text(
        ["−5,800.0", "20,000.0", "32,000.0", "+6,200.0"]
    )
    expect(card(page, "Invoices").locator("tbody tr").first).to_contain_text("EURNot countersigned")
    assert_tidy(page)
    assert downloaded(page, "benefit.csv").startswith("time,payment,cost,cost_alone,benefit,currency")

    page.goto("about:blank")
    page.set_content(pair.operators[BUYER].invoice_html(number))
    expect(page.locator(".due")).to_contain_text("Region 2 pays 5,800.00 EUR to region 1")
    expect(page.locator("tfoot td:last-child")).to_contain_text(["-5,800.0"] * 2)
