"""Three regions and a coordinator as real processes on loopback, with a relay before each region."""

import io
import itertools
import json
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import httpx
import psutil
import pytest
from pydantic import BaseModel

from tests.support import grid
from tests.support.forked import ForkedParty
from tests.support.relay import Relay, let_through, posing_as
from tieline.cli.main import main
from tieline.coordinator.client import CoordinatorClient
from tieline.coordinator.server.views import RoundStatus
from tieline.services.client import RegionClient
from tieline.services.server.views import Table, Tables, Upload
from tieline.shared.http.client import poll
from tieline.shared.http.peers import route_of
from tieline.shared.identity.keyring import Keyring, pinned_context
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.identity.seals import SEAL_HEADER, Kind, Sealed, Subject
from tieline.shared.local_time import use_zone
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import COORDINATOR, Body, region_party
from tieline.shared.messages.timeline import Timeline
from tieline.shared.storage.state import database_file
from tieline.shared.versions import PROTOCOL, PROTOCOL_HEADER
from tieline.study.demo import split_study
from tieline.study.demo.parties import TIELINE, LocalParty, free_ports, introduce, running

PATIENCE_SECONDS = 240  # only a failing test waits this long


def until(condition: Callable[[], object], what: str) -> None:
    poll(condition, bool, PATIENCE_SECONDS, what)


def workers_of(pid: int) -> list[psutil.Process]:
    """Those that a process has spawned, or that its fork server has started."""
    found = []
    for child in psutil.Process(pid).children():
        command = " ".join(child.cmdline())
        found += [child] if "spawn_main" in command else child.children() if "forkserver" in command else []
    return found


def tieline(*arguments: object, status: int = 0) -> str:
    """Runs the command, and returns all that it printed. Only a service needs a process of its own."""
    words = [str(argument) for argument in arguments]
    if "serve" in words:
        done = subprocess.run([*TIELINE, *words], capture_output=True, text=True, timeout=PATIENCE_SECONDS)
        found, printed = done.returncode, done.stdout + done.stderr
    else:
        with (
            redirect_stdout(io.StringIO()) as out,
            redirect_stderr(out),
            patch("sys.argv", ["tieline", *words]),
            pytest.raises(SystemExit) as ended,
        ):
            main()
        use_zone(None)
        found, printed = ended.value.code or 0, out.getvalue()
    assert found == status and "Traceback" not in printed, printed
    return printed


class Cluster:
    def __init__(
        self,
        folder: Path,
        stack: ExitStack,
        study: Path | None = None,
        hub: dict[str, object] | None = None,
        **settings: object,
    ) -> None:
        """`hub` holds settings of the coordinator, and `settings` those of every party."""
        study = study or grid.with_codes(grid.write_study(folder / "study"))
        self.interconnection, folders = split_study(study, folder / "parties")
        self.urls = {
            p: f"https://127.0.0.1:{port}" for p, port in zip(folders, free_ports(len(folders)), strict=True)
        }
        introduce(folders, self.urls)
        self.keyrings = {party: Keyring(path, party) for party, path in folders.items()}
        common = {"requests_per_second": 10_000, "max_request_mb": 1} | settings
        own = {"workers": 1, "inquire_seconds": 3_600, "max_proposals": 6, "max_refinements": 3}
        self.regions = {
            r: ForkedParty(region_party(r), folders[region_party(r)], common | own)
            for r in self.interconnection.region_ids
        }
        self.relays = {}
        for region, local in self.regions.items():
            contexts = (
                posing_as(self.keyrings[local.party]),
                self.keyrings[COORDINATOR].client_context(local.party),
            )
            self.relays[region] = Relay(self.urls[local.party], *contexts)
            stack.callback(self.relays[region].close)
        peer_urls = json.dumps({region: relay.url for region, relay in self.relays.items()})
        own = {"peer_urls": peer_urls, "resend_seconds": 0.2, "max_offer_mb": 1, "attempts": 2}
        self.coordinator = ForkedParty(COORDINATOR, folders[COORDINATOR], common | own | (hub or {}))
        self.parties = {local.party: local for local in (self.coordinator, *self.regions.values())}
        stack.enter_context(running(self.parties.values()))
        self.operator = stack.enter_context(CoordinatorClient.from_folder(self.coordinator.folder))
        self.operators = {
            r: stack.enter_context(RegionClient.from_folder(p.folder)) for r, p in self.regions.items()
        }
        self._days = itertools.count(1)

    def reset(self) -> None:
        """Leaves the next test a sound cluster, whatever this one did."""
        for relay in self.relays.values():
            relay.rule = relay.rule_between_rounds = let_through
            relay.traffic.clear()
        for local in self.parties.values():
            if local.process.poll() is not None:
                self.restart(local)

    def remove_all_but(self, day: Interconnection) -> None:
        for client in (self.operator, *self.operators.values()):
            for status in client.horizons():
                if status.id != day.horizon_digest():
                    client.remove_horizon(status.id, force=True)

    def next_day(self) -> Interconnection:
        horizon = self.interconnection.horizon
        moved = horizon.model_copy(update={"start": horizon.start + timedelta(days=next(self._days))})
        return self.interconnection.for_horizon(moved, self.interconnection.reference)

    def upload(self, region: str, day: Interconnection, scale: float = 1.0, **more: object) -> Upload:
        tables = Tables(load=[Table(text=grid.load_table(day.horizon, [region], scale))])
        return Upload(interconnection=day, tables=tables, **more)

    def prepare(
        self, day: Interconnection | None = None, regions: list[str] = grid.REGIONS
    ) -> Interconnection:
        """A new horizon, with the offers of these regions ready."""
        day = day or self.next_day()
        self.operator.add_horizon(day)
        for region in regions:
            self.operators[region].upload(self.upload(region, day))
        for region in regions:
            self.operators[region].wait_for_offer(day.horizon_digest(), PATIENCE_SECONDS)
        return day

    def run_round(self, day: Interconnection, refine: int = 0) -> RoundStatus:
        started = self.operator.start_round(day.horizon_digest(), refine=refine)
        return self.operator.wait_for_round(started.id, PATIENCE_SECONDS)

    def assert_all_agree(self, round_id: str) -> None:
        """Once the decision has reached everyone, each region holds its part of the same schedule."""
        until(lambda: self.operator.round(round_id).state == "done", "every region to store the decision")
        status, day = self.operator.round(round_id), self.operator.interconnection(round_id)
        result = self.operator.result(round_id)
        in_force = (
            self.operator.result(status.round_in_force).schedule if status.round_in_force else day.reference
        )
        for region, operator in self.operators.items():
            assert operator.round(round_id).state == ("traded" if region in result.committed else "reference")
            held = operator.schedule(status.horizon)
            assert round_id not in held.rounds_in_doubt
            for tie, flow_mw in day.part(in_force, region).flow_mw.items():
                assert (
                    max(abs(a - b) for a, b in zip(held.schedule.flow_mw[tie], flow_mw, strict=True)) < 2e-3
                )

    def assert_one_timeline(self, start: datetime, end: datetime) -> Timeline:
        """Waits for the digests to agree, and then compares the flows themselves."""

        def digests_agree() -> bool:
            held = [operator.timeline(start, end).digests for operator in self.operators.values()]
            return self.operator.timeline(start, end).digests == {
                r: d for own in held for r, d in own.items()
            }

        until(digests_agree, "the digests to agree")
        whole = self.operator.timeline(start, end)
        for operator in self.operators.values():
            own = operator.timeline(start, end)
            assert [(slot.start, slot.end) for slot in own.slots] == [(s.start, s.end) for s in whole.slots]
            for mine, theirs in zip(own.slots, whole.slots, strict=True):
                assert mine.flow_mw == pytest.approx(
                    {tie: theirs.flow_mw[tie] for tie in mine.flow_mw}, abs=2e-3
                )
        return whole

    def restore(self, local: LocalParty, backup: Path) -> None:
        self.kill(local)
        shutil.rmtree(local.folder / "state")
        (local.folder / "state").mkdir()
        shutil.copy(backup, database_file(local.folder))
        self.restart(local)

    def kill(self, local: LocalParty) -> None:
        local.process.kill()
        local.process.wait()

    def restart(self, local: LocalParty) -> None:
        if local.process.poll() is None:
            local.process.terminate()
            assert local.process.wait(PATIENCE_SECONDS) == 0
        local.start()
        local.wait_until_ready()

    @contextmanager
    def reconfigured(self, local: LocalParty, **settings: object) -> Iterator[None]:
        before, local.settings = local.settings, local.settings | settings
        try:
            self.restart(local)
            yield
        finally:
            local.settings = before
            self.restart(local)

    def http(
        self, target: str, certificate_of: str | None = None, token_of: str | None = None
    ) -> httpx.Client:
        """A bare client of the party `target`, with a party's certificate, one of its tokens, or neither."""
        context = pinned_context([self.keyrings[target].card.certificate])
        if certificate_of:
            context.load_cert_chain(
                KeyFolder(self.parties[certificate_of].folder).tls_file(self.keyrings[certificate_of].card)
            )
        headers = {"Authorization": f"Bearer {self.keyrings[target].tokens[token_of]}"} if token_of else {}
        headers[PROTOCOL_HEADER] = str(PROTOCOL)
        return httpx.Client(
            base_url=self.urls[target], verify=context, headers=headers, timeout=60, trust_env=False
        )


class Speaker:
    """Plays the coordinator by hand towards one region, in one round."""

    def __init__(self, cluster: Cluster, region: str, round_id: str, day: Interconnection) -> None:
        self.keyring, self.recipient = cluster.keyrings[COORDINATOR], region_party(region)
        self.subject = Subject.of(round_id, day)
        self.http = cluster.http(self.recipient, certificate_of=COORDINATOR)

    def sealed(self, kind: Kind, message: BaseModel | bytes = b"") -> Sealed:
        return self.keyring.seal(kind, self.recipient, self.subject, Body.of(message))

    def send(self, sealed: Sealed, token: str | None = None, content: bytes | None = None) -> httpx.Response:
        method, path = route_of(sealed.seal)
        return self.http.request(
            method,
            path,
            content=sealed.body.content() if content is None else content,
            headers={SEAL_HEADER: token or sealed.token, "Content-Type": "application/json"},
        )

    def ask(self, kind: Kind, message: BaseModel | bytes = b"") -> httpx.Response:
        return poll(
            lambda: self.send(self.sealed(kind, message)),
            lambda r: r.status_code != 202,
            PATIENCE_SECONDS,
            kind,
        )


def refusal(response: httpx.Response) -> tuple[int, str]:
    return response.status_code, response.json().get("code")
