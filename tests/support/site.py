"""Two regions and a coordinator as real processes on ::1, with folders, a webhook and a simulated clock."""

import csv
import json
import socket
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.support import grid
from tests.support.cluster import PATIENCE_SECONDS, until
from tests.support.forked import ForkedParty
from tieline.coordinator.client import CoordinatorClient
from tieline.services.client import RegionClient
from tieline.shared.identity.keyring import pinned_context
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import COORDINATOR, region_party
from tieline.study.demo import split_study
from tieline.study.demo.parties import free_ports, introduce, running

SECRET = "what the receiver and the services share"
HOUR = timedelta(hours=1)


def loopback():
    try:
        with socket.create_server(("::1", 0), family=socket.AF_INET6):
            return "[::1]"
    except OSError:
        return "127.0.0.1"


class Receiver(HTTPServer):
    """The other end of a webhook."""

    def __init__(self):
        self.posts, self.status = [], 204
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hook/hidden-path"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def events(self, **wanted):
        return [post.event for post in self.posts if wanted.items() <= post.event.items()]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = self.rfile.read(int(self.headers["Content-Length"])), self.server.status
        if status < 300:
            self.server.posts.append(SimpleNamespace(body=body, event=json.loads(body), headers=self.headers))
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class Site:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.host = folder, stack, loopback()
        self.agreed, folders = split_study(grid.write_study(folder / "study", ["1", "2"]), folder / "parties")
        ports = free_ports(len(folders))
        self.urls = {party: f"https://{self.host}:{port}" for party, port in zip(folders, ports, strict=True)}
        introduce(folders, self.urls)
        self.receiver = stack.enter_context(Receiver())
        stack.callback(self.receiver.shutdown)
        (secret := folder / "secret").write_text(SECRET + "\n")
        secret.chmod(0o600)
        self.now = datetime(2030, 1, 1, 12, tzinfo=UTC)
        self.set_clock(self.now)
        self.settings = {
            "clock_file": folder / "clock",
            "requests_per_second": 10_000,
            "webhook": json.dumps({"url": self.receiver.url, "secret_file": str(secret)}),
        }
        self.parties = {
            "hub": ForkedParty(COORDINATOR, folders[COORDINATOR], self.settings | {"resend_seconds": 0.2})
        }
        self.parties |= {r: self.region(r, folders[region_party(r)]) for r in "12"}
        stack.enter_context(running(self.parties.values()))
        self.hub = stack.enter_context(CoordinatorClient.from_folder(folders[COORDINATOR]))
        self.regions = {
            r: stack.enter_context(RegionClient.from_folder(self.parties[r].folder)) for r in "12"
        }

    def region(self, id, folder):
        (folder / "service.toml").write_text(
            'inbox = "in"\noutbox = "out"\nsettle_seconds = 0.1\nworkers = 1\nask_for_rounds = false\n'
        )
        return ForkedParty(region_party(id), folder, self.settings)

    def set_clock(self, now):
        self.now = now
        (self.folder / "clock").write_text(now.isoformat())

    def next_horizon(self):
        """Three slots that no test has touched. Those of earlier tests are then over."""
        self.set_clock(self.now.replace(hour=12, minute=0) + timedelta(days=1))
        return Horizon(start=self.now + 2 * HOUR, slot_minutes=60, slots=3)

    def announce(self, horizon):
        horizon_id = self.hub.add_horizon(self.agreed.for_horizon(horizon, None)).id
        for client in self.regions.values():
            until(lambda c=client: horizon_id in [each.id for each in c.horizons()], "the announcement")
        return horizon_id

    def traded(self):
        """A new horizon, with its forecasts through the inbox, and the round that traded it."""
        horizon = self.next_horizon()
        for region in self.regions:
            self.drop(region, "load.csv", grid.load_table(horizon, [region]))
        return horizon, self.round(self.announce(horizon))

    def round(self, horizon_id, outcome="traded"):
        for client in self.regions.values():
            until(lambda c=client: c.horizon(horizon_id).state == "ready", "the offer")
        status = self.hub.wait_for_round(self.hub.start_round(horizon_id).id, PATIENCE_SECONDS)
        assert status.outcome in outcome.split(" or ") and status.absent == {}, status
        return status

    def drop(self, region, name, text):
        (path := self.parties[region].folder / "in" / name).write_text(text)
        until(lambda: not path.exists(), f"{name} to be picked up")

    def warnings(self, party, code):
        return [each for each in (self.regions | {"hub": self.hub})[party].warnings() if each.code == code]

    def http(self, party, token=None):
        card = KeyFolder(self.parties[party].folder).card()
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(
            base_url=card.url, verify=pinned_context([card.certificate]), headers=headers, trust_env=False
        )


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def samples(client):
    """By name, and then by the labels' values."""
    found = {}
    for family in text_string_to_metric_families(client.metrics()):
        for sample in family.samples:
            found.setdefault(sample.name, {})[",".join(sample.labels.values())] = sample.value
    return found
