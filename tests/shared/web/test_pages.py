"""A day on both services' pages, in Chromium. The tests share one deployment, and run in the day's order."""

import csv
import io
import json
import re
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta

import pytest
from playwright.sync_api import expect
from week_story import Knowledge, Outage

from tests.shared.web.deployment import (
    BUYER,
    SELLER,
    TODAY,
    TOMORROW,
    UNIT,
    Deployment,
    assert_one_screen,
    go_to,
    shown,
    utc,
)
from tests.support.cluster import tieline, until
from tests.support.looks import assert_tidy, card, downloaded, tie, tile
from tests.support.rounds import eic
from tieline.coordinator.server.views import TieOutage
from tieline.services.server.views import Table, Tables, Upload
from tieline.shared.messages.protocol import Refusal, region_party

CARDS = ("Flows", "Net export", "To do", "Last round", "Money")
HASH_OR_UTC = re.compile(r"\b[0-9a-f]{8}|\dZ\b|UTC|slots? \d+\b(?![-:])")


@pytest.fixture(scope="module")
def live(browser, tmp_path_factory):
    with ExitStack() as stack:
        yield Deployment(tmp_path_factory.mktemp("pages"), stack)


def pick(within, slot):
    within.get_by_role("slider").fill(str(slot))


def row(within, text):
    return within.get_by_role("row").filter(has_text=text)


def gate(page, name):
    return page.locator(".tile").filter(has_text=name)


@pytest.mark.parametrize(("region", "role"), [(None, "monitor"), (BUYER, "operator")])
def test_only_a_partys_own_operator_sees_anything(page, live, region, role):
    live.open(page, region, token=live.keys().token(role))

    expect(page.locator(".notice")).to_have_text("This is not the operator's token of this service.")
    assert [word for word in (BUYER, "Steam", "ac-3") if word in page.content()] == []


def test_the_coordinator_sees_its_shift_on_one_screen_and_the_rest_behind_tabs(page, live):
    live.open(page)

    expect(page.locator("time")).to_have_text("11:45 CEST")
    expect(tile(page, "Day-ahead gate")).to_have_text("in 1 h 15 min")
    expect(gate(page, "Day-ahead")).to_contain_text("1 of 2 regions readyCloses 13:00 CEST, for 2030-10-27")
    expect(card(page, "To do").locator(".warning")).to_contain_text(["no forecast for 2030-10-27.Remind its"])
    now, following, later = live.hub.timeline(utc("26T09:00"), utc("26T12:00")).slots
    for name in ("ac-3", "ac-4", "dc-1"):
        flows = [shown(slot.flow_mw[name], 1) for slot in (now, following)]
        expect(row(card(page, "Flows"), name).locator("strong")).to_contain_text(flows)
    expect(card(page, "Flows").locator(".why")).to_have_text(f"Now: {live.hub.why()[0].text}")
    expect(card(page, "Last round")).to_contain_text("The intraday round from 2030-10-26 12:00 CEST")
    paid = shown(live.hub.settlement().totals[BUYER].payment_cents / 100, 2)
    expect(row(card(page, "Money"), BUYER).locator(".number")).to_have_text([f"{paid} EUR"] * 2)
    assert_one_screen(page, *CARDS)
    assert HASH_OR_UTC.findall(page.get_by_role("tabpanel").inner_text()) == []

    go_to(page, "Parties")
    expect(card(page, "Parties").get_by_text("Ready", exact=True)).to_have_count(2)
    expect(card(page, "Parties").locator("td:first-child")).to_have_text([SELLER, BUYER])
    expect(row(card(page, "Parties"), BUYER)).to_contain_text("Offer readyNo forecastSame")

    go_to(page, "Timeline")
    timeline = card(page, "Timeline")
    days = ["Today 2030-10-26", "Tomorrow 2030-10-27, 25 hours"]
    expect(timeline.locator(".day-names span")).to_have_text(days)
    assert [block.get_attribute("title") for block in timeline.locator(".block").all()] == [
        "Day-ahead round for 2030-10-26 is in force",
        "Intraday round from 2030-10-26 12:00 CEST is in force",
        "Nothing is in force",
    ]
    expect(timeline.locator(".reading")).to_have_text("Day-ahead round for 2030-10-26 is in forceBegun")
    pick(timeline, 14)
    expect(tie(page, "ac-3")).to_contain_text(f"{shown(later.flow_mw['ac-3'], 1)} MW")
    pick(timeline, 27)
    expect(timeline.locator("output")).to_have_text("2030-10-27 02:00 CEST–02:00 CET")
    expect(timeline.locator(".reading")).to_have_text("Nothing is in forceWarning")
    expect(timeline.locator(".why")).to_contain_text("no round has run for this slot")
    expect(tie(page, "ac-3")).to_contain_text("– MW")
    assert len([line for line in downloaded(page, "timeline.csv").splitlines() if "20301026" in line]) == 24
    assert_tidy(page)
    page.get_by_label("First day").fill("2030-10-20")
    expect(timeline).to_contain_text("Nothing is in force on these days.")
    timeline.get_by_role("button", name="Show 2030-10-27").click()
    page.get_by_role("button", name="Today").click()
    expect(timeline.locator(".block")).to_have_count(3)

    go_to(page, "Money")
    for title in ("Settlement", "Ledger"):
        expect(row(card(page, title), BUYER)).to_contain_text(paid)
    go_to(page, "Rounds")
    page.get_by_role("button", name="Day-ahead round for 2030-10-26").click()
    expect(page.get_by_text("Later rounds have replaced some or all of this schedule.")).to_be_visible()


def test_the_commands_give_the_same_answers_in_the_same_zone(live):
    folder = live.local[region_party(BUYER)].folder
    (reason,) = live.regions[BUYER].why(utc("26T12:00"), utc("26T13:00"))

    assert (
        tieline("region", "why", folder, "--at", "14:20")
        == f"2030-10-26 14:00 to 15:00 CEST: {reason.text}\n"
    )
    said = tieline("region", "now", folder)
    assert "Now, 2030-10-26 11:00 to 12:00 CEST:" in said and "--horizon 2030-10-27`" in said
    assert HASH_OR_UTC.findall(said) == []
    assert "8 days at most" in tieline("region", "why", folder, "--to", "2031-01-01", status=2)


def test_a_region_follows_a_warning_and_uploads_a_real_day(page, live):
    def choose(label, text):
        file = {"name": "table.csv", "mimeType": "text/csv", "buffer": text.encode()}
        upload.get_by_label(label, exact=True).set_input_files(file)

    def send(unit):
        choose("Load", "time,load\n" + "".join(f"{time},{150 + 4 * n}\n" for n, time in enumerate(times)))
        choose("Commitment", "time,Steam\n" + "".join(f"{t},{int(n < 20)}\n" for n, t in enumerate(times)))
        choose(
            "Outages and deratings", f"kind,id,start,end,limit_mw\nunit,{unit},{times[8]},{times[12]},60\n"
        )
        upload.get_by_role("button", name="Upload").click()

    live.open(page, BUYER)
    own, upload, times = live.regions[BUYER], card(page, "Upload"), live.tomorrow().horizon.labels()
    expect(gate(page, "Day-ahead")).to_contain_text("No forecast")
    expect(card(page, "To do").locator("code")).to_have_text("tieline region upload DIR --horizon 2030-10-27")
    benefit = own.benefit(utc("25T22:00"), utc("26T22:00")).total.benefit_cents / 100
    expect(row(card(page, "Money"), "Benefit")).to_contain_text(shown(benefit, 2))
    assert_one_screen(page, *CARDS)
    assert HASH_OR_UTC.findall(page.get_by_role("tabpanel").inner_text()) == []

    page.get_by_role("button", name="Upload tables").click()
    expect(upload).to_contain_text("2030-10-27 00:00 CEST, 25 slots")
    send("<b>Stream</b>")
    expect(upload.locator(".notice.bad")).to_contain_text("<b>Stream</b>")
    send("Steam")
    expect(upload.locator(".notice.good")).to_contain_text("Taken")
    go_to(page, "Now")
    expect(gate(page, "Day-ahead")).to_contain_text("Offer ready")
    expect(page.get_by_text("No warnings")).to_be_visible()

    live.set_clock(utc("26T11:00"))
    day = live.decided("day-ahead-20301027")
    go_to(page, "Dispatch")
    expect(card(page, "Outages")).to_contain_text("unit Steam: at most 60 MW4 slots")
    expect(card(page, "Commitment")).to_contain_text("Steam5 slots")
    stored_mwh = own.dispatch(day.part_of or day.horizon).stored_mwh["Battery"][0]
    expect(card(page, "Stored energy").locator(".legend")).to_have_text(f"Battery{shown(stored_mwh, 0)}")
    assert "Coal" not in page.content()
    assert_tidy(page)

    go_to(page, "Rounds")
    (statement,) = own.statements(day.id).statements
    total = card(page, "Statement").locator("tbody tr").first
    expect(total.locator("td").last).to_have_text(shown(sum(statement.gain_cents) / 100, 2))
    assert len(list(csv.DictReader(io.StringIO(downloaded(page, "statement.csv"))))) >= 25
    go_to(page, "Money")
    expect(card(page, "Settlement").locator("td:first-child")).to_have_text([BUYER])
    assert_tidy(page)


def test_a_region_sees_its_own_offer_and_dispatch(page, live):
    horizon = live.tomorrow().id
    held, dispatch = live.regions[SELLER].schedule(horizon), live.regions[SELLER].dispatch(horizon)
    page.emulate_media(color_scheme="dark")
    live.open(page, SELLER, "Dispatch")
    page.get_by_label("Horizon").select_option(label="2030-10-27")

    expect(page.get_by_role("heading", level=1)).to_have_text("Region <b>x</b>")
    expect(page.get_by_text("In force: Day-ahead round for 2030-10-27.")).to_be_visible()
    expect(tile(page, "Offer")).to_have_text("blend")
    own = [each.id for each in live.hub.horizon_interconnection(horizon).ties_of(SELLER)]
    assert page.locator("figcaption strong").all_text_contents() == own
    page.get_by_role("button", name="Next slot").click()
    expect(tie(page, "dc-1")).to_contain_text(f"{shown(held.schedule.flow_mw['dc-1'][1], 1)} MW")
    expect(tie(page, "dc-1")).to_contain_text("band −30 to 30")
    expect(row(card(page, "Units"), UNIT)).to_contain_text(f"{dispatch.output_mw[UNIT][1]:.1f}")
    table = list(csv.DictReader(io.StringIO(downloaded(page, "dispatch.csv"))))
    assert [float(slot[f"'{UNIT}"]) for slot in table] == pytest.approx(dispatch.output_mw[UNIT], abs=1e-6)
    assert downloaded(page, "schedule.csv").splitlines()[0] == ",".join(["time", *own])
    assert json.loads(downloaded(page, "offer.json"))["region"] == SELLER
    assert "mpc.gen" in downloaded(page, "case.m")
    assert "Steam" not in page.content()
    assert_tidy(page)


def test_the_coordinator_starts_a_round_follows_it_and_downloads_it(page, live):
    asked, load_mw = [], live.known.load_mw[SELLER].copy()
    load_mw[30:] *= 0.9  # from tomorrow morning, so that there is something new to trade
    live.upload(SELLER, TOMORROW, replace(live.known, load_mw={SELLER: load_mw}))
    page.on("request", lambda request: asked.append(request.url))
    url = live.open(page, view="Rounds")
    page.get_by_label("Horizon").select_option(label="2030-10-27")
    page.get_by_label("Exchanges after the first").fill("9999")
    page.get_by_role("button", name="Start a round").click()
    expect(page.get_by_role("alert").filter(has_text="refine")).to_contain_text("less than or equal to")

    page.get_by_label("Exchanges after the first").fill("1")
    with page.expect_response(lambda response: response.request.method == "POST") as started:
        page.get_by_role("button", name="Start a round").click()
    round_id = started.value.json()["id"]

    expect(row(card(page, "Rounds"), "Round of 2030-10-26 13:00 CEST")).to_contain_text("TradedIn force")
    expect(card(page, "Exchanges").locator("tbody tr")).to_have_count(2)
    result = live.hub.result(round_id)
    saving = shown(result.confirmed_saving, 2 if result.confirmed_saving < 1000 else 0)
    expect(page.locator(".tile").filter(has_text="Saving over").locator("strong")).to_have_text(saving)
    ties = json.loads(downloaded(page, "schedule.json"))["ties"]
    assert {each["id"]: each["flow_mw"] for each in ties} == result.schedule.flow_mw
    assert downloaded(page, "schedule.csv").startswith("time,ac-3,")
    assert f">{eic(2)}</in_Domain.mRID>" in downloaded(page, "schedule.xml")
    report = downloaded(page, "report.html")
    assert f"<title>Round {round_id}</title>" in report
    assert "Steam" not in report + page.content()
    assert [each for each in asked if not each.removeprefix("blob:").startswith(url)] == []
    assert_tidy(page)

    page.reload()
    expect(card(page, "New round")).to_be_visible()
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Operator token")).to_be_visible()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_a_region_that_cannot_deliver_asks_for_a_round_from_the_warning(page, live):
    live.set_clock(utc("26T11:05"))  # no round could reach a slot that starts this very moment
    live.open(page, SELLER, "Dispatch")
    page.set_viewport_size({"width": 400, "height": 800})
    expect(card(page, "Dispatch")).to_be_visible()
    calm = {SELLER: {"Wind": 0 * live.known.available_mw[SELLER]["Wind"]}}
    live.upload(SELLER, TODAY, Knowledge(live.known.load_mw, calm, Outage("Coal", range(14, 16)), None))
    expect(card(page, "Dispatch")).to_have_count(0)

    go_to(page, "Now")
    warning = card(page, "To do").locator(".warning.bad").filter(has_text="to 24:00 CEST")
    expect(warning).to_contain_text("cannot deliver the schedule in force")
    warning.get_by_role("button", name="Read all").click()
    expect(warning).to_contain_text("the ramp of unit Coal")
    assert HASH_OR_UTC.findall(warning.inner_text()) == []
    assert_tidy(page)
    warning.get_by_role("button", name="Ask for a round").click()

    expect(page.get_by_role("alert").locator(".good")).to_contain_text("has queued a round")
    expect(warning).to_have_count(0)
    expect(card(page, "Last round")).to_contain_text("The round on request of 2030-10-26 13:05 CEST")
    go_to(page, "Timeline")
    expect(card(page, "Timeline").locator('.block[title^="Round on request"]')).to_have_count(1)
    go_to(page, "Dispatch")
    expect(card(page, "Dispatch")).to_be_visible()


def test_the_coordinator_clears_an_overloaded_tie_and_prices_leave_it_out(page, live):
    page.emulate_media(color_scheme="dark")
    live.hub.add_outage(TieOutage(tie="ac-4", start=utc("26T17:00"), end=utc("26T19:00")))
    live.open(page)
    warning = card(page, "To do").locator(".warning.bad").filter(has_text="more than tie ac-4 can carry")
    expect(warning).to_contain_text("from 2030-10-26 19:00 to 21:00 CEST")

    warning.get_by_role("button", name="Run a round").click()

    expect(warning).to_have_count(0)
    expect(card(page, "Last round")).to_contain_text(
        "Tie ac-4 is out of service, and could not carry what stood"
    )
    expect(row(card(page, "Last round"), "ac-4")).to_contain_text("→ 0.0")
    pick(card(page, "Net export"), 20)
    expect(card(page, "Net export").locator(".why")).to_contain_text("tie ac-4 is out of service")
    assert_one_screen(page, *CARDS)
    go_to(page, "Timeline")
    pick(card(page, "Timeline"), 20)
    expect(card(page, "Timeline").locator("output")).to_contain_text("19:00–20:00 CEST")
    expect(tie(page, "ac-4")).to_contain_text("out of service")
    expect(tie(page, "ac-4").locator("figcaption b")).to_have_text("0.0 MW")
    assert_tidy(page)
    prices = {"export_per_mwh": {"a": [20, 20, 7], "b": [40, 900, 900]}}
    ties = [{"id": "a", "state": {"out_slots": [3]}}, {"id": "b", "state": {"out_slots": [2, 3]}}]
    series = page.evaluate("([prices, ties]) => priceSeries({count: 3}, prices, ties)", [prices, ties])
    assert series == {"values": [30, 20, None], "low": [20, 20, None], "high": [40, 20, None]}


def test_a_region_in_an_emergency_sees_what_stays_short_and_what_the_help_costs(page, live):
    load_mw = live.known.load_mw[BUYER].copy()
    load_mw[22] = 800  # its units give 450 MW, and the ties carry 200
    live.upload(BUYER, TODAY, replace(live.known, load_mw={BUYER: load_mw}))
    live.decided(*live.regions[BUYER].ask_for_round(utc("26T12:00"), utc("26T22:00")))
    live.open(page, BUYER)

    emergency = card(page, "Emergency")
    expect(emergency.locator(".bad").filter(has_text="its load")).to_contain_text("22:00 to 23:00 CEST")
    entries = live.hub.ledger(utc("26T20:00"), utc("26T21:00")).entries
    cost = (
        -sum(each.amount_cents for each in entries if (each.region, each.kind) == (BUYER, "emergency")) / 100
    )
    expect(emergency.locator(".warn")).to_contain_text(f"costs {cost:,.2f} EUR")
    expect(row(card(page, "Money"), "emergency help")).to_be_visible()
    assert_one_screen(page, "Emergency", *CARDS)
    buyers, sellers = (live.regions[r].why(utc("26T20:00"), utc("26T21:00"))[0] for r in (BUYER, SELLER))
    assert "needed emergency help" in buyers.text and "emergency" not in sellers.model_dump_json()


def test_a_region_caps_its_trade_suspends_it_and_resumes(page, live):
    live.open(page, SELLER, "Controls")
    own, form, standing = live.regions[SELLER], card(page, "New cap"), card(page, "Caps and suspensions")
    form.get_by_label("From", exact=True).fill("2030-10-27T02:00")
    form.get_by_label("From: which of the two").select_option(label="CET")
    form.get_by_label("Until", exact=True).fill("2030-10-27T05:00")
    form.get_by_role("button", name="Set the cap").click()
    expect(page.get_by_role("alert").locator(".bad")).to_contain_text("a cap needs export_mw")
    form.get_by_label("Most export, MW").fill("10")
    form.get_by_label("Reason").fill("<i>works</i>")
    form.get_by_role("button", name="Set the cap").click()

    expect(standing).to_contain_text("at 10 MW in total, from 2030-10-27 02:00 to 05:00 CET (<i>works</i>)")
    (cap,) = own.controls().caps
    assert (cap.start, cap.end, cap.import_mw) == (utc("27T01:00"), utc("27T04:00"), None)
    until(lambda: "held by its cap" in own.why(utc("27T02:00"))[0].text, "the round that the cap starts")
    assert "cap" not in live.regions[BUYER].why(utc("27T02:00"))[0].text
    standing.get_by_role("button", name="Lift").click()
    expect(standing).to_contain_text("There is none.")

    form = card(page, "Suspend trading")
    form.get_by_label("Until", exact=True).fill("2030-10-26T13:30")  # no round can reach that any more
    form.get_by_role("button", name="Suspend").click()
    expect(page.locator(".banner")).to_contain_text("Suspended. Region <b>x</b> has suspended its trade")
    assert_tidy(page)
    go_to(page, "Now")
    card(page, "To do").get_by_role("button", name="Resume").click()
    expect(page.locator(".banner")).to_have_count(0)
    assert own.controls().caps == []


def test_a_curtailment_is_proposed_on_one_page_and_countersigned_on_another(page, live):
    live.open(page, SELLER, "Controls")
    form = card(page, "New manual schedule")
    form.get_by_label("Kind").select_option("curtailment")
    form.get_by_role("combobox", name="Of").select_option("tie:dc-1")
    form.get_by_role("spinbutton", name="MW", exact=True).fill("5")
    form.get_by_label("Price per MWh").fill("50")
    form.get_by_label("Until", exact=True).fill("2030-10-26T14:00")
    form.get_by_role("button", name="Propose").click()
    expect(card(page, "Manual schedules")).to_contain_text(f"Not yet signed by region {BUYER}")
    assert_tidy(page)

    live.open(page, BUYER)
    page.on("dialog", lambda dialog: dialog.accept())
    card(page, "To do").get_by_role("button", name="Countersign").click()

    expect(row(card(page, "Flows"), "dc-1").locator("strong").first).to_have_text("+5.0")
    expect(card(page, "Flows").locator(".why")).to_contain_text("a manual schedule is in force")
    assert_one_screen(page, *CARDS)


def test_a_region_consents_to_a_changed_tie(page, live):
    own, agreed = live.regions[SELLER], live.hub.horizon_interconnection(live.tomorrow().id)
    ties = [each.model_copy(update={"max_mw": 95}) if each.id == "ac-3" else each for each in agreed.ties]
    live.hub.add_agreement(utc("27T12:00"), agreed.replaced(ties=ties))
    live.open(page, SELLER)
    change = card(page, "To do").locator(".warning").filter(has_text="has announced changes")
    expect(change).to_contain_text("ac-3")

    change.get_by_role("button", name="Consent").click()

    expect(change).to_have_count(0)
    assert own.pending_horizons() == [] != live.regions[BUYER].pending_horizons()


def later_day(live, days):
    agreed = live.hub.interconnection("day-ahead-20301026")
    start = agreed.horizon.start + timedelta(days)
    return agreed.for_horizon(agreed.horizon.model_copy(update={"start": start, "slots": 3}), None)


def test_a_region_sees_why_its_offer_could_not_be_built(page, live):
    day = later_day(live, 5)
    load = "\n".join([f"time,'{BUYER}", *(f"{label},180" for label in day.horizon.labels())])
    # It leaks more than it can charge, and so falls below its least level. No neighbour can help with that.
    leaky = (
        "name,bus,charge_mw,discharge_mw,energy_mwh,initial_mwh,min_mwh,loss_per_hour\n"
        "leaky,4,1,1,100,90,80,0.5\n"
    )
    tables = Tables(load=[Table(text=load)], storage=[Table(text=leaky)])
    horizon = live.regions[BUYER].upload(Upload(interconnection=day, tables=tables)).id
    live.open(page, BUYER, "Dispatch")
    page.get_by_label("Horizon").select_option(horizon)

    expect(page.locator(".notice.bad")).to_contain_text("The offer could not be built.")
    assert HASH_OR_UTC.findall(page.locator(".notice.bad").inner_text()) == []
    expect(page.get_by_text("No schedule is in force.")).to_be_visible()
    expect(page.locator(".chart, header .actions button")).to_have_count(0)
    assert_tidy(page)


def test_a_failed_round_has_a_report_and_no_schedule(page, live):
    day = later_day(live, 6)
    failed = live.run_round(live.hub.add_horizon(day).id)
    with pytest.raises(Refusal, match="nothing is in force"):
        live.hub.round_file(failed.id, "csv")
    live.open(page, view="Rounds")

    expect(page.locator(".notice.bad")).to_contain_text("There is no schedule. Cause: offers are missing")
    expect(page.locator("header .actions button")).to_have_text(["↓ report.html"])
    assert_tidy(page)
    assert "offers are missing" in live.hub.why(day.horizon.start)[0].text


def test_a_region_that_is_down_is_named_on_both_pages(page, live):
    buyer, day = live.local[region_party(BUYER)], live.hub.round("day-ahead-20301027")
    live.open(page, BUYER)
    expect(card(page, "Flows")).to_be_visible()
    buyer.process.terminate()
    buyer.process.wait()
    expect(page.get_by_role("alert").locator(".bad")).to_contain_text("The service does not answer.")

    live.run_round(live.tomorrow().id)
    live.open(page, view="Parties")

    expect(row(card(page, "Parties"), BUYER)).to_contain_text("Not ready")
    go_to(page, "Rounds")
    expect(card(page, "Rounds").locator("tbody tr").first).to_contain_text(f"absent: {BUYER}")
    expect(page.locator(".node.absent")).to_contain_text(BUYER)
    expect(page.get_by_text("This round put no schedule in force. In force is: Round")).to_be_visible()
    expect(page.locator("header .actions button")).to_have_text(["↓ report.html"])
    assert_tidy(page)
    page.get_by_title(day.id).click()
    expect(tile(page, "Regions confirming")).to_have_text("2 of 2")
