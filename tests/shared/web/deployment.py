"""One deployment for the pages' tests: real processes with TLS, on a simulated clock in Berlin."""

from datetime import date, datetime

from playwright.sync_api import expect
from week import story_of
from week_parties import Parties

from tests.support.cluster import PATIENCE_SECONDS, until
from tests.support.forked import ForkedParty
from tests.support.looks import assert_tidy
from tests.support.rounds import eic
from tests.support.two_days import CASE, ZONE, write_study
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.messages.protocol import COORDINATOR, region_party

TODAY, TOMORROW = date(2030, 10, 26), date(2030, 10, 27)
SELLER, BUYER, UNIT = "<b>x</b>", "=1+1", "=2+2<i>u</i>"  # names that must stay text
SCREEN = {"width": 1440, "height": 900}


def utc(text):
    return datetime.fromisoformat(f"2030-10-{text}Z")


def shown(value, digits):
    return f"{value:z,.{digits}f}".replace("-", "−")


class Reticent(ForkedParty):
    """A region that leaves it to its operator to ask for a round."""

    def start(self, *flags):
        self.settings = self.settings | ({} if self.party == COORDINATOR else {"ask_for_rounds": False})
        super().start(*flags)


class Deployment(Parties):
    """At 11:45, on the day before the clocks go back. The buyer has no forecast for tomorrow."""

    def __init__(self, folder, stack):
        study = write_study(folder / "study")
        (study / "grid.m").write_text(CASE.replace("Oil", UNIT))
        with (study / "study.toml").open("a") as settings:
            settings.write('currency = "EUR"\n')
            for area, name in enumerate((SELLER, BUYER), 1):
                settings.write(f'[regions.{area}]\nname = "{name}"\neic = "{eic(area)}"\n')
        story = story_of(study, ZONE, 6, 0, quiet=True, template="blend", patterns=8)
        super().__init__(story, folder / "parties", stack, Reticent)
        self.known = story.truth
        for step, time, name in (
            (0, "25T11:00", "day-ahead-20301026"),
            (1, "26T09:45", "intraday-20301026T1000Z"),
        ):
            for region in self.regions:
                self.upload(region, TODAY, story.steps[step].known)
            self.set_clock(utc(time))
            assert self.decided(name).outcome == "traded"
        self.upload(SELLER, TOMORROW, story.truth)

    def decided(self, round_id):
        until(lambda: any(r.id == round_id and r.state == "done" for r in self.hub.rounds()), round_id)
        return self.hub.round(round_id)

    def run_round(self, horizon):
        return self.hub.wait_for_round(self.hub.start_round(horizon).id, PATIENCE_SECONDS)

    def tomorrow(self):
        return next(each for each in self.hub.horizons() if each.horizon.start == utc("26T22:00"))

    def keys(self, region=None):
        return KeyFolder(self.local[region_party(region) if region else COORDINATOR].folder)

    def open(self, page, region=None, view=None, token=None):
        """The coordinator's page, or a region's."""
        page.set_viewport_size(SCREEN)
        page.goto(url := self.keys(region).card().url)
        page.get_by_label("Operator token").fill(token or self.keys(region).token("operator"))
        page.get_by_role("button", name="Sign in").click()
        if view:
            go_to(page, view)
        return url


def go_to(page, view):
    page.get_by_role("tab", name=view).click()


def assert_one_screen(page, *titles):
    """The page does not scroll, and each card lies whole within the window."""
    for title in titles:
        expect(page.get_by_role("region", name=title, exact=True)).to_be_in_viewport(ratio=0.99)
    assert page.evaluate("document.documentElement.scrollHeight") <= SCREEN["height"]
    assert_tidy(page)
