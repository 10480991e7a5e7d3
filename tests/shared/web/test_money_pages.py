"""Shadow mode, the ledger, the benefit and an invoice, in Chromium."""

from datetime import timedelta

from playwright.sync_api import expect

from tests.shared.web.deployment import SCREEN, assert_one_screen, go_to
from tests.support.looks import assert_tidy, card, downloaded
from tests.support.wind_and_coal import BUYER, SELLER
from tieline.shared.messages.ledger import CloseRequest


def sign_in(page, pair, region):
    page.set_viewport_size(SCREEN)
    page.goto(pair.urls[f"region:{region}"])
    page.get_by_label("Operator token").fill(pair.keyrings[f"region:{region}"].tokens["operator"])
    page.get_by_role("button", name="Sign in").click()


def test_shadow_mode_has_a_banner_and_shows_what_would_have_been(page, pair, monkeypatch):
    pair.set_clock(pair.span[1])
    monkeypatch.setattr(pair, "interconnection", pair.interconnection.replaced(shadow=True))
    pair.new_day()
    assert pair.trade().outcome == "shadow"
    pair.set_clock(pair.times[0] + timedelta(minutes=5))

    sign_in(page, pair, SELLER)

    expect(page.locator(".banner")).to_contain_text("Shadow mode. Rounds run, but nothing comes into force")
    expect(card(page, "Flows").locator("td strong")).to_have_text(["Net export", *"––––"])
    expect(card(page, "Flows").locator(".why")).to_contain_text("In shadow mode, no more would have been")
    expect(card(page, "Net export").locator(".legend")).to_have_text("Net export in shadow100")
    # Wind at 0 replaces coal at 40 over a full tie, and the rent of 100 MW in four hours is halved.
    expect(card(page, "Money").get_by_role("row").last).to_contain_text("Would gain, in shadow+8,000.00 EUR")
    assert_one_screen(page, "Flows", "Net export", "To do", "Last round", "Money")
    go_to(page, "Money")
    expect(card(page, "In shadow")).to_contain_text("+8,000.00")
    expect(page.locator(".banner")).to_be_visible()


def test_a_region_sees_its_ledger_its_benefit_and_an_invoice_to_print(page, pair):
    number = pair.new_period()
    pair.trade()
    pair.cut(1)
    pair.trade()
    pair.set_clock(pair.span[1] + timedelta(days=11))
    for region in (SELLER, BUYER):
        pair.meter(region, {0: 90, 1: "", 2: 100, 3: 100})
    assert pair.operator.close_period(CloseRequest(start=pair.span[0], end=pair.span[1])).closed

    sign_in(page, pair, BUYER)
    go_to(page, "Money")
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
