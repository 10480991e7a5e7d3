"""No query reads more with a long history than with a short one. It counts SQLite's steps, and no time."""

import re
import tarfile
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from history_copies import copy_day

from tests.release.release import SAMPLES
from tieline.coordinator.server.routes.app import coordinator_app
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.coordinator.server.views import RoundRequest
from tieline.services.server.round.prices import past_prices
from tieline.services.server.routes.app import region_app
from tieline.services.server.service import RegionService
from tieline.services.server.settings import RegionServiceSettings
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.sync import Window
from tieline.shared.messages.timeline import spelled
from tieline.shared.runtime import clock
from tieline.shared.storage.state import database_file

START, DAY = datetime(2030, 11, 14, 22, tzinfo=UTC), timedelta(days=1)  # of the sample's last horizon
SHORT_DAYS, LONG_DAYS = 12, 60
LAST_WEEK = Window(since=START - 7 * DAY, since_number=2**53)
WHOLE_HISTORY = re.compile("/v1/(settlement|ledger|benefit)")  # with no range, they are asked for all of it


def coordinators_work(service):
    store, whole = service.store, service.store.horizons.last_added()
    return {
        "plan": lambda: service.planner.plan(whole, None, None),
        "prepare": lambda: service.prepare([RoundRequest(start=START, end=START + DAY)]),
        "bulletin": lambda: service.delivery.comparison._bulletin("1", LAST_WEEK, set(), [], [], []),
        "window": lambda: store.schedules.number_from_last(10),
        "queue": lambda: service.request_round(RoundRequest()),
        "start": store.open_interconnections,
        "outages": lambda: store.outages.ending_after(START),
    }


def regions_work(service):
    store, whole = service.store, service.store.horizons.last_added()
    return {
        "offer": lambda: service.builder.is_up_to_date(whole, "asking"),
        "prices": lambda: past_prices(store, "1", store.interconnection(whole), 4),
        "announcements": lambda: service.announcements.take([]),
        "limit": lambda: store.rounds.times_joined(whole, START),
        "removed": lambda: store.rounds.removed_within(LAST_WEEK),
        "outbox": lambda: (store.rounds.not_in_outbox(), store.plans.not_in_outbox()),
        "plan": lambda: store.plans.add(whole.id, whole.horizon, [], 1, "", Body.of(b""), None),
        "change": lambda: store.horizons.put(store.interconnection(whole), 99),
        "review": lambda: (store.horizons.next_to_review(), store.horizons.with_offers_to_renew(whole.id)),
        "build": store.horizons.begin_next_build,
    }


def routes(http, service, oldest):
    """Each GET route of the operator, for the newest day and for the oldest."""
    rounds = {START: "third", oldest: f"third-less{(START - oldest).days}"}
    for path, methods in http.get("/openapi.json").json()["paths"].items():
        if (
            "get" in methods
            and methods["get"]["tags"] != ["coordinator"]
            and not re.search("regions|outline", path)
        ):
            if "{" not in path and not WHOLE_HISTORY.match(path):
                yield path, partial(http.get, path, params={"limit": 20})
            for start, name in rounds.items():
                filled = path.replace("{round_id}", name)
                filled = filled.replace("{horizon_id}", service.store.rounds.get(name).horizon_id)
                query = {"start": spelled(start), "end": spelled(start + DAY), "region": "1", "limit": 20}
                yield (
                    f"{path}, {'now' if start == START else 'long ago'}",
                    partial(http.get, filled, params=query),
                )


def steps_by_action(folder, party, days):
    with tarfile.open(SAMPLES / "0.2.0-blend.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    own, settings = (
        folder / "parties" / party,
        {"clock_file": str(folder / "clock"), "requests_per_second": 1e6},
    )
    if party == "coordinator":
        service = CoordinatorService(own, CoordinatorSettings(**settings), False)
        app, work = coordinator_app(service), coordinators_work
    else:
        service = RegionService(own, RegionServiceSettings(**settings, confirm_seconds=0.1), False)
        app, work = region_app(service), regions_work
        service.store.db.run("UPDATE horizons SET unchecked = 0, state = 'ready'")
        for table in ("rounds", "plans"):
            service.store.db.run(f"UPDATE {table} SET in_outbox = 1")
    service.workers.close()  # what needs a solver is refused
    store, steps = service.store, []
    store.horizons.drop_unused_parts(keep=())
    copy_day(database_file(own), START, START + DAY, days)
    actions = {
        "entries": lambda: store.schedules.entries("1", LAST_WEEK),
        "old": lambda: store.to_archive(999 * DAY),
    }
    found, token = {}, {"Authorization": f"Bearer {service.keyring.tokens['operator']}"}
    with closing(store), TestClient(app, headers=token) as http:
        actions |= dict(routes(http, service, START - (days - 2) * DAY)) | work(service)
        actions["remove"] = partial(store.horizons.remove, store.rounds.get("third-less3").horizon_id)
        store.db._db.set_progress_handler(lambda: steps.append(None), 1)
        for name, action in actions.items():
            steps.clear()
            assert getattr(action(), "status_code", 200) < 500
            found[name] = len(steps)
        assert len(store.rounds.newest(None, 1_000)) >= 2 * days
    clock.follow(None)
    return found


@pytest.mark.parametrize("party", ["coordinator", "1"])
def test_five_times_the_history_costs_no_route_and_no_step_of_a_round_more(tmp_path, party):
    short, long = (steps_by_action(tmp_path / str(days), party, days) for days in (SHORT_DAYS, LONG_DAYS))

    assert sum(count > 0 for count in short.values()) > 40
    assert {
        name: (short[name], count) for name, count in long.items() if count > 1.1 * short[name] + 60
    } == {}


def test_sql_stands_only_in_the_stores():
    root, statement = (
        Path(__file__).parents[3],
        re.compile(r"""["'](SELECT|INSERT|UPDATE|DELETE|REPLACE) (?!/)"""),
    )
    holding = {
        path.parent.relative_to(root).as_posix()
        for package in ("api", "cli", "coordinator", "services", "shared", "study")
        for path in (root / package).rglob("*.py")
        if statement.search(path.read_text())
    }

    assert holding == {"shared/storage", "services/server/store", "coordinator/server/store"}
