"""Both services' pages, in Chromium, against real processes with TLS."""

import csv
import io
import json
import re
from datetime import timedelta
from unittest.mock import patch

import pytest
from playwright.sync_api import expect

from tests.support import grid
from tests.support.cluster import PATIENCE_SECONDS
from tests.support.forked import ForkedParty
from tests.support.looks import assert_tidy, card, downloaded, tie, tile
from tests.support.rounds import eic
from tieline.coordinator.client import CoordinatorClient
from tieline.services.client import RegionClient
from tieline.services.server.views import Table, Tables, Upload
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.messages.protocol import COORDINATOR, Refusal, region_party
from tieline.study.demo import deployed

REGIONS = ["<b>x</b>", "=1+1", "South"]
UNIT = "=2+2<i>u</i>"


class Deployment:
    def __init__(self, interconnection, parties):
        self.interconnection, self.parties = interconnection, parties
        self.horizon = interconnection.horizon_digest()

    def client(self, region=None):
        if region is None:
            return CoordinatorClient.from_folder(self.parties[COORDINATOR].folder)
        return RegionClient.from_folder(self.parties[region_party(region)].folder)

    def token(self, party, role="operator"):
        return KeyFolder(self.parties[party].folder).token(role)

    def run_round(self, horizon=None):
        with self.client() as operator:
            return operator.wait_for_round(operator.start_round(horizon or self.horizon).id, PATIENCE_SECONDS)

    def without_reference(self, days_later):
        horizon = self.interconnection.horizon
        moved = horizon.model_copy(update={"start": horizon.start + timedelta(days_later)})
        return self.interconnection.for_horizon(moved, None)

    def open(self, page, party, token=None):
        url = KeyFolder(self.parties[party].folder).card().url
        page.goto(url)
        page.get_by_label("Operator token").fill(token or self.token(party))
        page.get_by_role("button", name="Sign in").click()
        return url


@pytest.fixture(scope="module")
def live(browser, tmp_path_factory):
    study = grid.write_study(tmp_path_factory.mktemp("pages") / "study")
    (study / "grid.m").write_text(grid.case_text().replace(grid.UNITS["1"][0], UNIT))
    with (study / "study.toml").open("a") as settings:
        for area, name in enumerate(REGIONS, 1):
            settings.write(f'[regions.{area}]\nname = "{name}"\neic = "{eic(area)}"\n')
    forked = patch("tieline.study.demo.LocalParty", ForkedParty)
    with forked, deployed(study, workers=1) as (interconnection, parties):
        deployment = Deployment(interconnection, parties)
        for region in REGIONS:
            with deployment.client(region) as operator:
                operator.wait_for_offer(deployment.horizon, PATIENCE_SECONDS)
        yield deployment


@pytest.mark.parametrize(
    ("party", "token_of", "role"),
    [(COORDINATOR, COORDINATOR, "monitor"), ("region:South", COORDINATOR, "operator")],
    ids=["monitor", "another party's operator"],
)
def test_only_a_partys_own_operator_sees_anything(page, live, party, token_of, role):
    live.open(page, party, live.token(token_of, role))

    expect(page.locator(".notice")).to_have_text("This is not the operator's token of this service.")
    assert [word for word in ("South", "Hidden", live.horizon[:8]) if word in page.content()] == []


def test_the_coordinator_starts_a_round_follows_it_and_downloads_it(page, live):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    url = live.open(page, COORDINATOR)
    expect(card(page, "Parties").get_by_text("Ready", exact=True)).to_have_count(3)
    assert sorted(card(page, "Parties").locator("td:first-child").all_text_contents()) == sorted(REGIONS)

    page.get_by_label("Horizon").select_option(live.horizon)
    page.get_by_label("Exchanges after the first").fill("1")
    with page.expect_response(lambda response: response.request.method == "POST") as started:
        page.get_by_role("button", name="Start a round").click()
    round_id = started.value.json()["id"]

    expect(card(page, "Rounds").get_by_role("row").filter(has_text=round_id)).to_contain_text(
        "TradedIn force"
    )
    expect(card(page, "Exchanges").locator("tbody tr")).to_have_count(2)
    with live.client() as operator:
        result = operator.result(round_id)
    expect(tile(page, "Saving over the reference")).to_have_text(f"{result.confirmed_saving:,.0f}")
    ties = json.loads(downloaded(page, "schedule.json"))["ties"]
    assert {each["id"]: each["flow_mw"] for each in ties} == result.schedule.flow_mw
    assert downloaded(page, "schedule.csv").startswith("time,ac-10,")
    assert f">{eic(3)}</in_Domain.mRID>" in downloaded(page, "schedule.xml")
    report = downloaded(page, "report.html")
    assert f"<title>Round {round_id}</title>" in report
    assert "Hidden" not in report + page.content()
    assert [each for each in asked if not each.removeprefix("blob:").startswith(url)] == []
    assert_tidy(page)


def test_a_refusal_is_shown_and_signing_out_forgets_the_token(page, live):
    live.open(page, COORDINATOR)
    page.get_by_label("Exchanges after the first").fill("9999")
    page.get_by_role("button", name="Start a round").click()
    expect(page.get_by_role("alert").filter(has_text="refine")).to_contain_text("less than or equal to")

    page.reload()
    page.get_by_role("button", name="Sign out").click()

    expect(page.get_by_label("Operator token")).to_be_visible()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_a_region_sees_its_own_offer_and_dispatch(page, live):
    round_id, region = live.run_round().round_in_force, REGIONS[0]
    with live.client(region) as operator:
        held, dispatch = operator.schedule(live.horizon), operator.dispatch(live.horizon)
    page.emulate_media(color_scheme="dark")
    live.open(page, region_party(region))

    expect(page.get_by_role("heading", level=1)).to_have_text("Region <b>x</b>")
    expect(page.get_by_text(f"The schedule of round {round_id} is in force.")).to_be_visible()
    expect(tile(page, "Offer")).to_have_text("blend")
    own = [each.id for each in live.interconnection.ties_of(region)]
    assert page.locator("figcaption strong").all_text_contents() == own
    page.get_by_role("button", name="Next slot").click()
    flow = f"{held.schedule.flow_mw['dc-1'][1]:z.1f} MW".replace("-", "−")
    expect(tie(page, "dc-1")).to_contain_text(flow)
    expect(tie(page, "dc-1")).to_contain_text("band −40 to 40")
    row = card(page, "Units").get_by_role("row").filter(has_text=UNIT)
    expect(row).to_contain_text(f"{dispatch.output_mw[UNIT][1]:.1f}")
    table = list(csv.DictReader(io.StringIO(downloaded(page, "dispatch.csv"))))
    assert [float(slot[f"'{UNIT}"]) for slot in table] == pytest.approx(dispatch.output_mw[UNIT], abs=1e-6)
    assert downloaded(page, "schedule.csv").splitlines()[0] == ",".join(["time", *own])
    assert json.loads(downloaded(page, "offer.json"))["region"] == region
    assert "mpc.gen" in downloaded(page, "case.m")
    assert "Hidden2" not in page.content()
    page.get_by_role("button", name="Show 2100-01-01").click()
    expect(card(page, "Timeline").locator(".block.round")).to_have_attribute("title", re.compile(round_id))
    assert_tidy(page)


def test_a_region_sees_why_its_offer_could_not_be_built(page, live):
    day, region = live.without_reference(days_later=2), REGIONS[1]
    load = "\n".join([f"time,'{region}", *(f"{label},180" for label in day.horizon.labels())])
    # It leaks more than it can charge, and so falls below its least level. No neighbour can help with that.
    leaky = (
        "name,bus,charge_mw,discharge_mw,energy_mwh,initial_mwh,min_mwh,loss_per_hour\n"
        "leaky,201,1,1,100,90,80,0.5\n"
    )
    live.open(page, region_party(region))
    expect(card(page, "Dispatch")).to_be_visible()

    with live.client(region) as operator:
        tables = Tables(load=[Table(text=load)], storage=[Table(text=leaky)])
        operator.upload(Upload(interconnection=day, tables=tables))

    expect(page.locator(".notice.bad")).to_contain_text("The offer could not be built.")
    expect(page.get_by_text("No schedule is in force.")).to_be_visible()
    expect(page.locator(".chart, header .actions button")).to_have_count(0)
    assert_tidy(page)


def test_a_failed_round_has_a_report_and_no_schedule(page, live):
    unknown = live.without_reference(days_later=1)
    with live.client() as operator:
        failed = live.run_round(operator.add_horizon(unknown).id)
        with pytest.raises(Refusal, match="nothing is in force"):
            operator._send("GET", f"/v1/rounds/{failed.id}/schedule.csv")
    live.open(page, COORDINATOR)

    expect(page.locator(".notice.bad")).to_contain_text("There is no schedule. Cause: offers are missing")
    expect(page.locator("header .actions button")).to_have_text(["↓ report.html"])
    assert_tidy(page)


def test_a_region_that_is_down_is_named_on_both_pages(page, live):
    south, traded = live.parties["region:South"], live.run_round().round_in_force
    live.open(page, south.party)
    expect(card(page, "Dispatch")).to_be_visible()
    south.process.terminate()
    south.process.wait()
    expect(page.locator(".notice.bad")).to_contain_text("The service does not answer.")

    live.run_round()
    live.open(page, COORDINATOR)

    expect(card(page, "Parties").get_by_role("row").filter(has_text="South")).to_contain_text("Not ready")
    expect(card(page, "Rounds").locator("tbody tr").first).to_contain_text("absent: South")
    expect(page.locator(".node.absent")).to_contain_text("South")
    expect(page.get_by_text(f"that of round {traded} is")).to_be_visible()
    expect(page.locator("header .actions button")).to_have_text(["↓ report.html"])
    assert_tidy(page)
    page.get_by_role("button", name=traded).click()
    expect(tile(page, "Regions confirming")).to_have_text("3 of 3")
