"""Whether anything grows with history: every route, page and round, with a year stored over with a week.

    python benchmarks/history.py STUDY [--zone Europe/Berlin] [--patterns 12] [--days 365]

The study is one of benchmarks/week.py, of two days or more. Its first day runs with hourly rounds, and is
then copied back in time for two deployments. Both go on with the second day, taking turns. It prints the
figures as JSON, and exits with 1 if a ratio is above two. docs/measured.md has the method.
"""

import argparse
import copy
import json
import re
import shutil
import signal
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from history_copies import copy_day
from playwright.sync_api import Browser, sync_playwright
from week import MEND_SECONDS, story_of
from week_grid import WholeGrid
from week_parties import Parties
from week_run import Run
from week_story import Story

from tieline.coordinator.server.views import TieOutage
from tieline.services.server.views import Measurement
from tieline.shared.errors import TielineError
from tieline.shared.http.client import OperatorClient
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.messages.protocol import COORDINATOR, region_party
from tieline.shared.messages.timeline import spelled
from tieline.shared.storage.state import database_file
from tieline.study.demo.parties import LocalParty

MAX_RATIO = 2.0
WEEK_DAYS = 7
TRIES = 9  # of each request. The quickest counts, since whatever else runs can only add to it
ROUNDS_TIMED = 3
DAY = timedelta(days=1)
WHOLE_HISTORY = re.compile("/v1/(settlement|ledger|benefit)")  # with no range, they are asked for all of it


def operators_requests(client, region: str, oldest) -> Iterator[tuple[str, str]]:
    """Each GET route that the service lists, by name: for the last round, and for the oldest day's."""
    last = next(each for each in client.rounds() if "traded" in (getattr(each, "outcome", ""), each.state))
    old = client.rounds(client.horizons(start=oldest, end=oldest + DAY)[0].id)[-1]
    for path, methods in client._http.get("/openapi.json").json()["paths"].items():
        if "get" not in methods or methods["get"]["tags"][0] in ("coordinator", "region"):
            continue
        takes = {each["name"]: each["required"] for each in methods["get"].get("parameters", [])}
        if "start" in takes and not takes["start"] and not WHOLE_HISTORY.match(path):
            yield path, path
        is_dated = takes.keys() & {"round_id", "horizon_id", "start", "at"}
        for label, status in {"": last, ", oldest day": old}.items() if is_dated else [("", last)]:
            start = client.horizon(status.horizon).horizon.start
            given = {
                "start": spelled(start),
                "end": spelled(start + DAY),
                "at": spelled(start),
                "region": region,
            }
            query = "&".join(f"{name}={value}" for name, value in given.items() if name in takes)
            filled = path.replace("{round_id}", status.id).replace("{horizon_id}", status.horizon)
            if "{" not in filled:
                yield f"{path}{' for a day' if 'start' in takes else ''}{label}", f"{filled}?{query}"


def pages_requests(browser: Browser, client: OperatorClient, folder: Path) -> list[str]:
    """What Chromium asks for until the page has been drawn."""
    with browser.new_context(ignore_https_errors=True) as context:
        page, asked, token = context.new_page(), [], KeyFolder(folder).token("operator")
        page.add_init_script(f"sessionStorage.setItem('tieline-token', {json.dumps(token)})")
        page.on("request", lambda request: asked.append(request.url))
        page.goto(client.url, wait_until="networkidle")
    return list(dict.fromkeys(url for url in asked if url.startswith(client.url)))


def get(client: OperatorClient, *paths: str) -> None:
    for path in paths:
        if (status := client._http.get(path).status_code) not in (200, 404, 409):
            raise TielineError(f"{path}: HTTP status {status}")


class Deployment:
    def __init__(self, story: Story, folder: Path, stack: ExitStack) -> None:
        self.story, self.parties = story, Parties(story, folder, stack, LocalParty)
        self.run = Run(story, WholeGrid(story), self.parties, MEND_SECONDS)
        self.first_day = story.timetable.day(story.days[0])
        self.steps = [step for step in story.steps if step.gate.closes_at > self.first_day.end]
        self.oldest = self.first_day.start

    def run_first_day(self) -> None:
        for step in self.story.steps[: -len(self.steps)]:
            self.run.step(step)
        for party in self.parties.local:
            self.parties.back_up(party)

    def take_history(self, original: "Deployment", days: int) -> None:
        """That of the original's first day, for so many days."""
        parties, first = self.parties, self.first_day
        self.run.operated, self.oldest = copy.deepcopy(original.run.operated), first.start - (days - 1) * DAY
        with ExitStack() as stopped:
            for party, local in parties.local.items():
                stopped.enter_context(parties.killed(party))
                for path in local.folder.glob("state/tieline.db*"):
                    path.unlink()
                shutil.copy(original.parties.backup_file(party), database_file(local.folder))
                copy_day(database_file(local.folder), first.start, first.end, days - 1)
            parties.set_clock(self.story.steps[-len(self.steps) - 1].gate.closes_at)

    def cpu_seconds(self) -> float:
        processes = (each for party in self.parties.local for each in self.parties.processes(party))
        return sum(sum(each.cpu_times()[:4]) for each in processes)

    def stored(self) -> dict[str, float]:
        started = time.perf_counter()
        return {
            "rounds": len(self.parties.hub.settlement().rounds),
            "seconds_to_settle_them_all": round(time.perf_counter() - started, 2),
            "database_mb": round(database_file(self.parties.local[COORDINATOR].folder).stat().st_size / 1e6),
        }

    def actions(self, browser: Browser) -> dict[str, Callable[[], object]]:
        parties, (region, own) = self.parties, next(iter(self.parties.regions.items()))
        found: dict[str, Callable[[], object]] = {}
        for name, party, client in (
            ("coordinator", COORDINATOR, parties.hub),
            ("region", region_party(region), own),
        ):
            for route, path in operators_requests(client, region, self.oldest):
                found[f"{name}: GET {route}"] = partial(get, client, path)
            found[f"{name}: page"] = partial(
                get, client, *pages_requests(browser, client, parties.local[party].folder)
            )
            found[f"{name}: POST /v1/archive"] = partial(client.archive, 36_500)
        # These change what the others read, so they come last.
        step, agreed = self.steps[0], self.story.study.interconnection
        unit = self.story.study.regions[region].grid.units.name[0]
        later = agreed.for_horizon(self.story.timetable.day(self.story.days[-1] + 9 * DAY), None)
        derating = TieOutage(tie=agreed.ties[0].id, start=step.gate.start, end=step.gate.end, limit_mw=1e6)
        return found | {
            "region: POST /v1/horizons": partial(parties.upload, region, step.day, step.known),
            "region: POST /v1/measurements": partial(own.measure, Measurement(output_mw={unit: 0})),
            "coordinator: POST and DELETE /v1/horizons": lambda: parties.hub.remove_horizon(
                parties.hub.add_horizon(later).id
            ),
            "coordinator: POST /v1/outages": partial(parties.hub.add_outage, derating),
        }


def seconds_of(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def compared(week: Deployment, year: Deployment, browser: Browser) -> dict[str, list[float]]:
    """By what was timed, the seconds with a week and with a year."""
    wall, cpu = ([[], []] for _ in range(2))
    for _ in range(ROUNDS_TIMED):
        for index, each in enumerate((week, year)):
            before = each.cpu_seconds()
            wall[index].append(seconds_of(partial(each.run.step, each.steps.pop(0))))
            cpu[index].append(each.cpu_seconds() - before)
    found = {
        "round, with its uploads": list(map(statistics.median, wall)),
        "round, in CPU time of all parties": list(map(statistics.median, cpu)),
    }
    actions = week.actions(browser), year.actions(browser)
    for name in actions[0]:
        tries = [[seconds_of(each[name]) for each in actions] for _ in range(TRIES)]
        found[name] = [min(own) for own in zip(*tries, strict=True)]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", type=Path)
    parser.add_argument("--zone", default="UTC", help="of the timetable")
    parser.add_argument("--template")
    parser.add_argument("--patterns", type=int, help="sampled dispatches in each slot of an offer")
    parser.add_argument("--days", type=int, default=365, help="of the longer history")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))  # so that the services are stopped too
    try:
        story = story_of(
            options.study,
            options.zone,
            1,
            0,
            quiet=True,
            template=options.template,
            patterns=options.patterns,
        )
        with TemporaryDirectory(prefix="tieline-") as scratch, ExitStack() as stack:
            week = Deployment(story, Path(scratch, "week"), stack)
            week.run_first_day()
            year = Deployment(story, Path(scratch, "year"), stack)
            for each, days in ((year, options.days), (week, WEEK_DAYS)):
                each.take_history(week, days)
            for each in (year, week):  # the workers start, and the parties compare their last week
                each.run.step(each.steps.pop(0))
            browser = stack.enter_context(sync_playwright()).chromium.launch(
                executable_path=shutil.which("chromium")
            )
            seconds = compared(week, year, browser)
            stored = {"week": week.stored(), "year": year.stored()}
            faults = week.run.disagreements + year.run.disagreements
    except TielineError as error:
        sys.exit(f"error: {error}")
    ratios = {name: with_year / with_week for name, (with_week, with_year) in seconds.items()}
    lines = {
        name: f"{ratios[name]:.2f} = {1_000 * seconds[name][1]:.1f} ms / {1_000 * seconds[name][0]:.1f} ms"
        for name in sorted(ratios, key=ratios.__getitem__, reverse=True)
    }
    print(json.dumps({"stored": stored, "disagreements": faults, "year_over_week": lines}, indent=2))
    sys.exit(bool(faults) or max(ratios.values()) > MAX_RATIO)


if __name__ == "__main__":
    main()
