"""The parties as real processes on a simulated clock, and the feeds and the supervisor that they would have.

Nothing here starts a round, or mends what a party holds.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import psutil
from week_story import Knowledge, Outage, Story

from tieline.cli.operations import backup
from tieline.coordinator.client import CoordinatorClient
from tieline.services.client import RegionClient
from tieline.services.inputs.forecast.stated import Forecast, ForecastOutage
from tieline.services.server.views import Upload
from tieline.shared.http.client import poll
from tieline.shared.messages.protocol import COORDINATOR, region_party
from tieline.study.demo.parties import LocalParty, free_ports, introduce, running
from tieline.study.paper.shorten import first_slots
from tieline.study.write.split import COORDINATOR_FOLDER, write_split

PATIENCE_SECONDS = 600
LONG_AGO = timedelta(days=30)  # the folders' own tables must not give away the week's true values


class Memory(NamedTuple):
    """Resident. A service starts its few workers only as its jobs overlap, so the total can rise in steps."""

    service_mb: int = 0
    largest_worker_mb: int = 0
    total_mb: int = 0
    processes: int = 0


class Parties:
    def __init__(self, story: Story, folder: Path, stack: ExitStack, kind: type[LocalParty]) -> None:
        self._story, self._folder = story, folder
        folder.mkdir(exist_ok=True)
        study = first_slots(story.study, story.study.interconnection, 2)
        horizon = study.interconnection.horizon
        agreed = study.interconnection.for_horizon(
            horizon.model_copy(update={"start": horizon.start - LONG_AGO}), None
        )
        # A day ends at the stores' final levels, which a cut would drop.
        regions = {
            r: replace(data, stores=story.study.regions[r].stores) for r, data in study.regions.items()
        }
        own = write_split(replace(study, interconnection=agreed, regions=regions), agreed, folder)
        folders = {COORDINATOR: folder / COORDINATOR_FOLDER} | {
            region_party(r): path for r, path in own.items()
        }
        ports = free_ports(len(folders))
        introduce(folders, {p: f"https://127.0.0.1:{port}" for p, port in zip(folders, ports, strict=True)})

        self.set_clock(story.steps[0].gate.closes_at - timedelta(minutes=20))
        # These count real seconds, in which the simulated clock runs through hours.
        common = {"clock_file": folder / "clock", "requests_per_second": 10_000}
        hub = {
            "timetable": json.dumps(story.timetable.model_dump(mode="json")),
            "sync_seconds": 10,
            "resend_seconds": 0.5,
        }
        region = {"workers": 1, "inquire_seconds": 10}
        self.local = {
            p: kind(p, path, common | (hub if p == COORDINATOR else region)) for p, path in folders.items()
        }
        stack.enter_context(running(self.local.values()))
        self.hub = stack.enter_context(CoordinatorClient.from_folder(folders[COORDINATOR]))
        self.regions = {r: stack.enter_context(RegionClient.from_folder(path)) for r, path in own.items()}

    def set_clock(self, now: datetime) -> None:
        (draft := self._folder / "clock.new").write_text(now.isoformat())
        draft.replace(self._folder / "clock")

    def upload(self, region: str, day: date, known: Knowledge) -> None:
        """To the newest horizon that the coordinator has announced for the day."""
        story, client = self._story, self.regions[region]
        horizon, slots = story.timetable.day(day), story.slots_of(day)
        announced = poll(
            lambda: [each.id for each in client.horizons() if each.horizon == horizon],
            bool,
            PATIENCE_SECONDS,
            f"region {region} to hear of {day}",
        )
        trips = [known.trip] if known.trip and region == story.tripped_region else []
        if (short := known.shortage) and region == short.region:
            trips += [Outage(unit, short.slots) for unit in short.units]
        forecast = Forecast(
            load_mw=known.load_mw[region][slots].tolist(),
            available_mw={unit: mw[slots].tolist() for unit, mw in known.available_mw[region].items()},
            outages=[
                ForecastOutage(
                    kind="unit", id=o.id, start=story.time_of(o.slots.start), end=story.time_of(o.slots.stop)
                )
                for o in trips
            ],
        )
        client.upload(Upload(interconnection=client.interconnection(announced[0]), forecast=forecast))

    def back_up(self, party: str) -> None:
        with redirect_stdout(None):
            backup(self.local[party].folder, self.backup_file(party))

    @contextmanager
    def killed(self, party: str) -> Iterator[None]:
        """With its workers, as in a loss of power. A supervisor then starts it again."""
        local = self.local[party]
        for process in self.processes(party):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        assert local.process
        local.process.wait()
        yield
        local.start()
        local.wait_until_ready()

    def restore(self, party: str) -> None:
        """It loses all that came after its backup."""
        with self.killed(party):
            shutil.rmtree(state := self.local[party].folder / "state")
            state.mkdir(mode=0o700)
            shutil.copy(self.backup_file(party), state / "tieline.db")

    def memory(self, party: str) -> Memory:
        resident_mb = []
        for process in self.processes(party):
            with suppress(psutil.NoSuchProcess):
                resident_mb.append(round(process.memory_info().rss / 1e6))
        return Memory(resident_mb[0], max(resident_mb[1:], default=0), sum(resident_mb), len(resident_mb))

    def processes(self, party: str) -> list[psutil.Process]:
        process = self.local[party].process
        assert process
        service = psutil.Process(process.pid)
        return [service, *service.children(recursive=True)]

    def backup_file(self, party: str) -> Path:
        return self.local[party].folder / "backup.db"
