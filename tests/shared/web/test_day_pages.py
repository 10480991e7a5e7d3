"""A day on both services' pages, in Chromium, against real processes on a simulated clock."""

import csv
import io
from contextlib import ExitStack
from datetime import date, datetime

import pytest
from playwright.sync_api import expect
from week import story_of
from week_parties import Parties
from week_story import Knowledge, Outage

from tests.support.cluster import until
from tests.support.forked import ForkedParty
from tests.support.looks import assert_tidy, card, downloaded, tile
from tests.support.two_days import ZONE, write_study
from tieline.coordinator.server.views import TieOutage
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.messages.protocol import COORDINATOR

TODAY, TOMORROW = date(2030, 10, 26), date(2030, 10, 27)


def utc(text):
    return datetime.fromisoformat(f"2030-10-{text}Z")


def shown(value, digits):
    return f"{value:z,.{digits}f}".replace("-", "−")


class Reticent(ForkedParty):
    """A region that leaves it to its operator to ask for a round."""

    def start(self, *flags):
        self.settings = self.settings | ({} if self.party == COORDINATOR else {"ask_for_rounds": False})
        super().start(*flags)


def decided(live, round_id):
    until(lambda: any(r.id == round_id and r.state == "done" for r in live.hub.rounds()), round_id)
    return live.hub.round(round_id)


def sign_in(page, live, party):
    keys = KeyFolder(live.local[party].folder)
    page.goto(keys.card().url)
    page.get_by_label("Operator token").fill(keys.token("operator"))
    page.get_by_role("button", name="Sign in").click()


def tie(timeline, name):
    return timeline.locator("figure").filter(has_text=name)


def pick(timeline, slot):
    timeline.get_by_role("slider").fill(str(slot))


@pytest.fixture(scope="module")
def live(browser, tmp_path_factory):
    """At 11:45 in Berlin, on the day before the clocks go back. Region 2 has no forecast for tomorrow."""
    folder = tmp_path_factory.mktemp("pages")
    story = story_of(write_study(folder / "study"), ZONE, 6, 0, template="blend", patterns=8)
    with ExitStack() as stack:
        parties = Parties(story, folder / "parties", stack, Reticent)
        parties.known = story.truth
        for region in "12":
            parties.upload(region, TODAY, story.steps[0].known)
        parties.set_clock(utc("25T11:00"))
        assert decided(parties, "day-ahead-20301026").outcome == "traded"
        for region in "12":
            parties.upload(region, TODAY, story.steps[1].known)
        parties.set_clock(utc("26T09:45"))
        assert decided(parties, "intraday-20301026T1000Z").outcome == "traded"
        parties.upload("1", TOMORROW, story.truth)
        yield parties


def test_the_coordinator_sees_the_next_gates_who_is_ready_and_what_is_in_force(page, live):
    sign_in(page, live, COORDINATOR)

    expect(tile(page, "Now")).to_have_text("11:45 CEST")
    expect(tile(page, "Day-ahead gate")).to_have_text("in 1 h 15 min")
    expect(page.locator(".tile").first).to_contain_text("For 2030-10-27 00:00 CEST to 2030-10-28 00:00 CET")
    expect(page.locator(".tile").first).to_contain_text("1 of 2 regions ready")
    expect(card(page, "Parties").locator("tbody tr").last).to_contain_text("Offer readyNo forecastSame")
    expect(card(page, "Warnings").locator(".warning")).to_contain_text(["What to do: Remind its operator"])

    timeline = card(page, "Timeline")
    expect(timeline.locator(".day-names span")).to_have_text(
        ["Today 2030-10-26", "Tomorrow 2030-10-27, 25 hours"]
    )
    assert [block.get_attribute("title") for block in timeline.locator(".block").all()] == [
        "Round day-ahead-20301026 is in force",
        "Round intraday-20301026T1000Z is in force",
        "Nothing is in force",
    ]
    expect(timeline.locator(".reading")).to_have_text("Round day-ahead-20301026 is in forceBegun")
    pick(timeline, 14)
    (held,) = live.hub.timeline(utc("26T11:00"), utc("26T12:00")).slots
    expect(tie(timeline, "ac-3")).to_contain_text(f"{shown(held.flow_mw['ac-3'], 1)} MW")
    pick(timeline, 27)
    expect(timeline.locator("output")).to_contain_text("2030-10-27 02:00 CEST–02:00 CET")
    expect(timeline.locator(".reading")).to_have_text("Nothing is in forceWarning")
    expect(tie(timeline, "ac-3")).to_contain_text("– MW")
    assert len([row for row in downloaded(page, "timeline.csv").splitlines() if "20301026" in row]) == 24
    paid = live.hub.settlement().totals["2"].payment_cents / 100
    for title in ("Settlement", "Ledger"):
        expect(card(page, title).locator("tbody tr").last).to_contain_text(shown(paid, 2))
    assert_tidy(page)

    page.get_by_role("button", name="day-ahead-20301026").click()
    expect(page.get_by_text("Later rounds have replaced some or all of this schedule.")).to_be_visible()
    page.get_by_label("First day").fill("2030-10-20")
    expect(timeline).to_contain_text("Nothing is in force on these days.")
    timeline.get_by_role("button", name="Today").click()
    expect(timeline.locator(".block")).to_have_count(3)


def test_a_region_follows_a_warning_and_uploads_a_real_day(page, live):
    def choose(label, text):
        file = {"name": "table.csv", "mimeType": "text/csv", "buffer": text.encode()}
        upload.get_by_label(label, exact=True).set_input_files(file)

    sign_in(page, live, "region:2")
    expect(page.locator(".tile").first).to_contain_text("No forecast")
    expect(card(page, "Warnings").locator("code")).to_contain_text("tieline region upload")
    page.get_by_role("button", name="Upload tables").click()
    upload = card(page, "Upload")
    expect(upload).to_contain_text("2030-10-27 00:00 CEST, 25 slots")
    times = next(each.horizon for each in live.regions["2"].horizons() if each.horizon.slots == 25).labels()

    def send(unit):
        choose("Load", "time,2\n" + "".join(f"{time},{150 + 4 * n}\n" for n, time in enumerate(times)))
        choose(
            "Commitment", "time,Steam\n" + "".join(f"{time},{int(n < 20)}\n" for n, time in enumerate(times))
        )
        choose(
            "Outages and deratings", f"kind,id,start,end,limit_mw\nunit,{unit},{times[8]},{times[12]},60\n"
        )
        upload.get_by_role("button", name="Upload").click()

    send("<b>Stream</b>")
    expect(upload.locator(".notice.bad")).to_contain_text("<b>Stream</b>")
    send("Steam")
    expect(upload.locator(".notice.good")).to_contain_text("Taken")
    expect(page.locator(".tile").first).to_contain_text("Offer ready")
    expect(page.get_by_text("No warnings")).to_be_visible()

    live.set_clock(utc("26T11:00"))
    day = decided(live, "day-ahead-20301027")
    expect(card(page, "Outages")).to_contain_text("unit Steam: at most 60 MW4 slots")
    expect(card(page, "Commitment")).to_contain_text("Steam5 slots")
    stored_mwh = live.regions["2"].dispatch(day.part_of or day.horizon).stored_mwh["Battery"][0]
    expect(card(page, "Stored energy").locator(".legend")).to_have_text(f"Battery{shown(stored_mwh, 0)}")

    (own,) = live.regions["2"].statements(day.id).statements
    total = card(page, "Statement").locator("tbody tr").first
    expect(total.locator("td").last).to_have_text(shown(sum(own.gain_cents) / 100, 2))
    assert len(list(csv.DictReader(io.StringIO(downloaded(page, "statement.csv"))))) >= 25
    expect(card(page, "Settlement").locator("td:first-child")).to_have_text(["2"])
    assert "Coal" not in page.content()
    assert_tidy(page)


def test_a_region_that_cannot_deliver_asks_for_a_round_from_the_warning(page, live):
    page.set_viewport_size({"width": 400, "height": 800})
    live.set_clock(utc("26T11:05"))  # no round could reach a slot that starts this very moment
    sign_in(page, live, "region:1")
    expect(card(page, "Dispatch")).to_be_visible()
    calm = {"1": {"Wind": 0 * live.known.available_mw["1"]["Wind"]}}
    live.upload("1", TODAY, Knowledge(live.known.load_mw, calm, Outage("Coal", range(14, 16)), None))

    warning = card(page, "Warnings").locator(".warning.bad").filter(has_text="to 2030-10-26T22:00Z")
    expect(warning).to_contain_text("cannot deliver the schedule in force")
    expect(card(page, "Dispatch")).to_have_count(0)
    assert_tidy(page)
    warning.get_by_role("button", name="Ask for a round").click()

    expect(page.locator(".notice.good")).to_contain_text("has queued round asked-")
    expect(warning).to_have_count(0)
    expect(card(page, "Timeline").locator('.block[title^="Round asked-"]')).to_have_count(1)
    expect(card(page, "Dispatch")).to_be_visible()


def test_the_coordinator_clears_an_overloaded_tie_from_the_warning(page, live):
    page.emulate_media(color_scheme="dark")
    live.hub.add_outage(TieOutage(tie="ac-4", start=utc("26T17:00"), end=utc("26T19:00")))
    sign_in(page, live, COORDINATOR)
    timeline = card(page, "Timeline")
    pick(timeline, 20)
    expect(tie(timeline, "ac-4")).to_contain_text("out of service")
    warning = card(page, "Warnings").locator(".warning.bad").filter(has_text="more than tie ac-4 can carry")

    warning.get_by_role("button", name="Run a round").click()

    expect(warning).to_have_count(0)
    expect(tie(timeline, "ac-4").locator("figcaption b")).to_have_text("0.0 MW")
    expect(timeline.locator("output")).to_contain_text("19:00–20:00 CEST")
    assert_tidy(page)


def test_a_region_consents_to_a_changed_tie(page, live):
    own = live.regions["1"]
    agreed = own.interconnection(next(each.id for each in own.horizons() if each.horizon.slots == 25))
    ties = [each.model_copy(update={"max_mw": 95}) if each.id == "ac-3" else each for each in agreed.ties]
    live.hub.add_agreement(utc("27T12:00"), agreed.replaced(ties=ties))
    sign_in(page, live, "region:1")
    changes = card(page, "Changes to agree")
    expect(changes).to_contain_text("ac-3")

    changes.get_by_role("button", name="Consent").first.click()

    expect(changes).to_have_count(0)
    assert own.pending_horizons() == [] != live.regions["2"].pending_horizons()
