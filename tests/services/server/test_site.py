"""What an operator does with running services. They share one site, so they stand in one file."""

import base64
import hashlib
import hmac
import json
import re
import sqlite3
import sys
import time
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import httpx
import psutil
import pytest
from pytest import approx

from tests.services.results.test_case import power_flow
from tests.support import grid
from tests.support.cluster import tieline, until
from tests.support.site import HOUR, SECRET, rows, samples
from tieline.services.client import RegionClient
from tieline.services.server.day.reading import APART_FROM_BYTES
from tieline.shared.http.peers import route_of
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.seals import BETWEEN_ROUNDS, SEAL_HEADER
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import COORDINATOR, Body, Refusal
from tieline.shared.storage.state import database_file
from tieline.study.demo import split_study
from tieline.study.demo.parties import free_ports, introduce, running

ALERTS = Path(__file__).parents[3] / "deploy/alerts.yml"


def served_mw(site, region, horizon):
    """The load, by the dispatch and the flows in force."""
    client, sign = site.regions[region], {tie.id: tie.export_sign(region) for tie in site.agreed.ties}
    pairs = zip(
        client.dispatch_slots(horizon.start, horizon.end),
        client.timeline(horizon.start, horizon.end).slots,
        strict=True,
    )
    return [
        sum(own.output_mw.values()) - sum(sign[t] * mw for t, mw in slot.flow_mw.items())
        for own, slot in pairs
    ]


def load_mw(region):
    return [grid.LOAD_MW[region] * share for share in grid.SHAPE]


def restart(site, party, between=lambda: None):
    local = site.parties[party]
    local.process.kill()
    local.process.wait()
    between()
    local.start()
    local.wait_until_ready()


def test_every_metric_that_an_alert_reads_is_there_from_the_start(site):
    found = samples(site.hub) | samples(site.regions["1"])
    read = set(re.findall(r"tieline_\w+", ALERTS.read_text())) - {
        "tieline_warning"
    }  # it has a series a warning

    assert len(read) > 10 and read <= found.keys()
    assert found["tieline_http_refusals_total"].keys() >= {"401", "403", "5xx"}
    assert found["tieline_inbox_files_total"].keys() == {"taken", "rejected"}
    assert site.hub.url.startswith(f"https://{site.host}:")


def test_files_go_in_and_schedules_dispatches_and_statements_come_out(site, tmp_path):
    horizon, traded = site.traded()
    folder, north = site.parties["1"].folder, site.regions["1"]
    out = folder / "out"

    assert served_mw(site, "1", horizon) == approx(load_mw("1"), abs=2e-3)
    until(lambda: list(out.glob(f"rounds/*-{traded.id}")), "the round's folder")
    (written,) = out.glob(f"rounds/*-{traded.id}")
    assert [path.stat().st_mode & 0o077 for path in (out, written, *written.iterdir())] == [0] * 5
    flow_mw = site.hub.result(traded.id).schedule.flow_mw
    for file in (written / "schedule.csv", out / "schedule.csv"):
        for tie, mw in flow_mw.items():
            assert [float(row[tie]) for row in rows(file)[:3]] == approx(mw, abs=1e-3)
    assert (written / "statement.csv").read_text() == site.hub.statement_csv(traded.id, "1")

    # A file for one slot changes that slot, and a new dispatch comes out. What is read may be deleted.
    until(
        lambda: any(traded.id in p.read_text() for p in out.glob("dispatches/[!.]*/about.json")),
        "the dispatch",
    )
    written.rename(tmp_path / "read")
    site.drop("1", "Load update.csv", f"time;load\n{horizon.labels()[1]};240,5\n")
    expected = [load_mw("1")[0], 240.5, load_mw("1")[2]]
    until(lambda: served_mw(site, "1", horizon) == approx(expected, abs=2e-3), "the new dispatch")
    output_mw = [slot.output_mw["Hidden1Base"] for slot in north.dispatch_slots(horizon.start, horizon.end)]
    total_mw = sum(north.dispatch_slots(horizon.start, horizon.end)[1].output_mw.values())

    def is_written(file):
        found = rows(file)[:3]
        return [float(row["Hidden1Base"]) for row in found] == approx(output_mw, abs=1e-3) and sum(
            float(found[1][unit]) for unit in grid.UNITS["1"]
        ) == approx(total_mw, abs=1e-3)

    until(
        lambda: (
            is_written(out / "dispatch.csv") and is_written(max(out.glob("dispatches/[!.]*/dispatch.csv")))
        ),
        "it",
    )
    assert not written.exists()

    # The case of a slot is the one dispatched, also once newer data have replaced those of that slot.
    site.set_clock(horizon.start + 1.5 * HOUR)
    site.drop("1", "load.csv", grid.load_table(horizon, ["1"], 0.99))
    until(
        lambda: served_mw(site, "1", horizon)[2] == approx(0.99 * load_mw("1")[2], abs=2e-3), "the last slot"
    )
    tieline("region", "case", folder, "--out", tmp_path / "now.mat")
    solved = power_flow((tmp_path / "now.mat").read_bytes())
    assert solved["bus"][:, 2].sum() == approx(240.5)
    assert solved["gen"][0, 1] == approx(output_mw[1], abs=1e-3)  # this grid has no losses
    assert "no schedule" in tieline(
        "region", "case", folder, "--at", "2020-01-01", "--out", tmp_path / "x.m", status=1
    )

    # An outage is dispatched around, and a list with no rows withdraws it.
    site.drop("1", "outages.csv", f"kind,id,start,end\nunit,Hidden1Base,{horizon.labels()[2]},\n")
    until(lambda: float(rows(out / "dispatch.csv")[2]["Hidden1Base"] or 0) == 0, "the outage")
    site.drop("1", "outages.csv", "kind,id,start,end\n")
    until(lambda: float(rows(out / "dispatch.csv")[2]["Hidden1Base"] or 0) > 0, "its end")

    # What cannot be delivered has no outputs in the file, so that nothing acts on them.
    site.drop("1", "load.csv", grid.load_table(horizon, ["1"], 5))
    until(lambda: rows(out / "dispatch.csv")[2]["round"] == "cannot be delivered", "the flag")
    assert rows(out / "dispatch.csv")[2]["Hidden1Base"] == ""


def test_a_large_file_is_read_by_a_worker(site):
    horizon, _ = site.traded()
    rejected, padding = site.parties["1"].folder / "in/rejected", "\n" * APART_FROM_BYTES

    site.drop("1", "load-large.csv", f"time,load\n{horizon.labels()[1]},241\n{padding}")
    site.drop("1", "load-worse.csv", f"time,load\n{horizon.labels()[1]},2x\n{padding}")

    until(lambda: served_mw(site, "1", horizon)[1] == approx(241, abs=2e-3), "the new dispatch")
    until(lambda: list(rejected.glob("*-load-worse.csv")), "it to be set aside")
    (faults,) = rejected.glob("*-load-worse.csv.faults.txt")
    assert "load-worse.csv, row 2, column 'load': '2x' is not a number" in faults.read_text()
    faults.unlink()


def test_a_bad_file_is_set_aside_with_its_faults_and_a_stopped_feed_is_flagged(site):
    horizon, _ = site.traded()
    rejected, table = site.parties["2"].folder / "in/rejected", grid.load_table(horizon, ["2"])
    yesterday = grid.load_table(horizon.model_copy(update={"start": horizon.start - 24 * HOUR}), ["2"])
    bad = {
        "load-typo.csv": (table.replace("187.377", "18x"), "load-typo.csv, row 2, column '2'"),
        "load-old.csv": (yesterday, "it is stale"),
        "load-fine.csv": (
            grid.load_table(horizon.model_copy(update={"slot_minutes": 15}), ["2"]),
            "15 minutes",
        ),
        "outages.csv": (f"kind,id,start,end\nunit,Nobody,{horizon.labels()[0]},\n", "Nobody"),
        "notes.txt": ("hello\n", "its name must start with"),
    }
    for name, (text, cause) in bad.items():
        site.drop("2", name, text)
        until(lambda name=name: list(rejected.glob(f"*-{name}")), f"{name} to be set aside")
        (kept,) = rejected.glob(f"*-{name}")
        assert kept.read_text() == text and cause in Path(f"{kept}.faults.txt").read_text()

    assert served_mw(site, "2", horizon) == approx(load_mw("2"), abs=2e-3)
    until(
        lambda: len(site.receiver.events(party="region:2", code="file-rejected")) == len(bad), "the webhook"
    )
    assert "Nobody" not in json.dumps(site.receiver.events())
    assert "Nobody" not in site.parties["2"].log_file.read_text()
    site.drop("2", "load-typo.csv", table)
    until(
        lambda: len(site.warnings("2", "file-rejected")) == len(bad) - 1, "the mended file to end its warning"
    )

    assert not site.warnings("2", "stale-data")
    site.set_clock(site.now + 27 * HOUR)
    assert "no new file of the kind load" in site.warnings("2", "stale-data")[0].text


def test_the_webhook_is_signed_and_outlasts_its_receiver_and_a_crash(site):
    site.receiver.status = 503
    try:
        _, traded = site.traded()
        until(lambda: site.warnings("hub", "webhook-failing"), "the warning")
        restart(site, "hub")
    finally:
        site.receiver.status = 204

    until(lambda: site.receiver.events(party=COORDINATOR, round=traded.id, outcome="traded"), "the event")
    for post in site.receiver.posts:
        signature = hmac.new(SECRET.encode(), post.body, hashlib.sha256).hexdigest()
        assert post.headers["Tieline-Signature"] == f"sha256={signature}"
        event_id, sent_at = post.headers["webhook-id"], post.headers["webhook-timestamp"]
        signed = hmac.digest(SECRET.encode(), f"{event_id}.{sent_at}.".encode() + post.body, "sha256")
        assert post.headers["webhook-signature"] == f"v1,{base64.b64encode(signed).decode()}"
        assert event_id == json.loads(post.body)["id"] and 0 <= time.time() - int(sent_at) < 3_600
    assert "hidden-path" not in site.parties["hub"].log_file.read_text()


def test_a_named_token_works_at_once_is_named_in_the_trail_and_stops_when_revoked(site, monkeypatch):
    folder = site.parties["hub"].folder
    token = tieline("keys", "token", "create", folder, "night-desk").split()[0]
    monitor = tieline("keys", "token", "create", folder, "metrics", "--monitor").split()[0]
    brief = tieline("keys", "token", "create", folder, "brief", "--days", "1e-9").split()[0]
    assert token not in (folder / "keys/tokens.json").read_text()
    assert "already" in tieline("keys", "token", "create", folder, "Night-Desk", status=2)

    monkeypatch.setenv("TIELINE_TOKEN", token)
    horizon_id = tieline("coordinator", "add", folder, "--start", "2101-01-01T00:00Z").split()[-1]
    tieline("coordinator", "remove", folder, horizon_id)
    tieline("keys", "token", "revoke", folder, "night-desk")
    assert "is revoked" in tieline("archive", folder, "--days", 9, status=2)
    with site.http("hub", monitor) as watching, site.http("hub", brief) as lapsed:
        assert [watching.get(path).status_code for path in ("/metrics", "/v1/audit")] == [200, 403]
        assert "expired" in lapsed.get("/v1/party").text

    added, removed, refused = json.loads(tieline("audit", folder, "--who", "night-desk", "--json"))["actions"]
    assert (added["what"], added["details"]["id"], added["outcome"]) == (
        "POST /v1/horizons",
        horizon_id,
        "done",
    )
    assert removed["what"] == f"DELETE /v1/horizons/{horizon_id}"
    assert (refused["what"], refused["outcome"]) == ("POST /v1/archive?days=9.0", "unauthenticated")
    assert "revoked the token of night-desk" in [each.what for each in site.hub.audit_trail()]
    assert re.search(r"night-desk +operator +revoked", tieline("keys", "token", "list", folder))


@pytest.mark.skipif(sys.platform != "linux", reason="it limits another process's files")
def test_a_disk_that_takes_no_more_is_named_by_health_by_refusals_and_by_the_webhook(site):
    local = site.parties["hub"]
    process, agreed = psutil.Process(local.process.pid), site.agreed.for_horizon(site.next_horizon(), None)
    usual = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (0, usual[1]))
    try:
        with pytest.raises(Refusal, match="cannot store anything: the disk refuses") as refused:
            site.hub.add_horizon(agreed)
        until(lambda: samples(site.hub)["tieline_ready"][""] == 0, "the probe")
        assert refused.value.status == 507
        assert "cannot store anything" in tieline("health", local.folder, status=1)
        until(lambda: site.receiver.events(party=COORDINATOR, code="cannot-store"), "the webhook")
    finally:
        process.rlimit(psutil.RLIMIT_FSIZE, usual)
    local.wait_until_ready()


def test_a_clock_that_is_six_minutes_off_makes_a_region_unready_and_is_named_at_the_coordinator(site):
    def speak(sender, target, kind, minutes):
        keyring, recipient = (
            Keyring(site.parties[sender].folder, site.parties[sender].party),
            site.parties[target].party,
        )
        with patch("time.time", return_value=time.time() + 60 * minutes):
            sealed = keyring.seal(kind, recipient, BETWEEN_ROUNDS, Body.of(b"{}"))
        with httpx.Client(verify=keyring.client_context(recipient), trust_env=False) as http:
            url = site.urls[recipient] + route_of(sealed.seal)[1]
            http.post(url, content=b"{}", headers={SEAL_HEADER: sealed.token})

    def is_named():
        speak("1", "hub", "appeal", -6)
        return site.warnings("hub", "clock-differs")

    def is_unready():
        speak("hub", "1", "bulletin", 6)
        with site.http("1") as http:
            return re.search(
                r"its clock differs from the coordinator's by 3[56]\d s", http.get("/readyz").text
            )

    # A true message in between would set the figure right.
    assert re.search(
        r"region 1 is 3[56]\d s behind", next(filter(None, (is_named() for _ in range(5))))[0].text
    )
    site.hub.check_ready()
    assert any(is_unready() for _ in range(5))
    site.announce(site.next_horizon())
    assert tieline("health", site.parties["1"].folder) == "ready\n"


def test_a_restored_region_reads_its_files_again(site, tmp_path):
    folder, horizon = site.parties["2"].folder, site.next_horizon()
    tieline("backup", folder, tmp_path / "backup.db")
    site.drop("2", "load.csv", grid.load_table(horizon, ["2"]))
    horizon_id = site.announce(horizon)

    def restore():
        for path in folder.glob("state/tieline.db*"):
            path.unlink()
        (tmp_path / "backup.db").rename(database_file(folder))

    restart(site, "2", restore)
    until(
        lambda: (horizon_id, "ready") in [(h.id, h.state) for h in site.regions["2"].horizons()], "the offer"
    )


def test_old_rounds_leave_the_database_and_still_verify_count_and_show(site, tmp_path):
    horizon, traded = site.traded()
    clients = site.regions | {"hub": site.hub}
    before = {p: (c.settlement(), c.timeline(horizon.start, horizon.end).slots) for p, c in clients.items()}
    site.set_clock(site.now + timedelta(days=8))
    site.hub.archive(8)
    assert site.hub.round(traded.id).outcome == "traded"  # two hours short
    site.set_clock(site.now + timedelta(days=1))

    for party in ("hub", "1"):
        folder, client = site.parties[party].folder, clients[party]
        assert traded.horizon[:12] in tieline("archive", folder, "--days", 8)
        with pytest.raises(Refusal, match="is in the archive"):
            client.round(traded.id)
        assert (client.settlement(), client.timeline(horizon.start, horizon.end).slots) == before[party]
        assert client.statements(traded.id).statements
        with closing(sqlite3.connect(database_file(folder))) as database:
            assert database.execute("SELECT count(*) FROM calls").fetchone() == (0,)
        assert f"Round {traded.id} verifies" in tieline("verify", folder, traded.id)

    (file,) = folder.glob(f"archive/*{traded.horizon[:12]}.db")
    moved = file.rename(tmp_path / "cold.db")
    assert "put it back" in tieline("verify", folder, traded.id, status=2)
    content = moved.read_bytes()
    assert "verifies" in tieline("verify", folder, traded.id, "--archive", moved)
    assert moved.read_bytes() == content
    with closing(sqlite3.connect(moved)) as database, database:
        database.execute("UPDATE calls SET reply = request")
    assert "does not verify" in tieline("verify", folder, traded.id, "--archive", moved, status=1)

    site.announce(site.next_horizon())  # the comparison that follows brings nothing back
    assert traded.id not in [each.id for client in (site.hub, site.regions["1"]) for each in client.rounds()]


def test_a_region_joins_and_leaves_from_a_given_slot(site, tmp_path):
    hub_folder, (horizon, _) = site.parties["hub"].folder, site.traded()
    three, folders = split_study(grid.write_study(tmp_path / "study"), tmp_path / "parties")
    file, folder = folders[COORDINATOR] / "interconnection.json", folders["region:3"]
    for path in (file, folder / "interconnection.json"):  # the tie that there is already keeps its id
        path.write_text(path.read_text().replace(f'"{three.ties[0].id}"', f'"{site.agreed.ties[0].id}"'))
    second, third = horizon.labels()[1:]

    def join(start, status=0):
        return tieline(
            "coordinator", "join", hub_folder, "--interconnection", file, "--from", start, status=status
        )

    assert "no card of region 3" in join(second, 2)
    introduce(
        {COORDINATOR: hub_folder, "region:3": folder}, {"region:3": f"https://{site.host}:{free_ports(1)[0]}"}
    )
    restart(site, "hub")
    site.parties["3"] = site.region("3", folder)
    with running([site.parties["3"]]), RegionClient.from_folder(folder) as joiner:
        site.drop("3", "load.csv", grid.load_table(horizon, ["3"]))
        assert "no slot starts" in join(second.replace(":00", ":30"), 2)
        join(second)
        later = site.hub.horizons()[0]
        assert later.horizon == Horizon(start=horizon.start + HOUR, slot_minutes=60, slots=2)
        for region in "12":
            until(
                lambda r=region: later.id in [h.id for h in site.regions[r].pending_horizons()], "the change"
            )
            assert "region 3 is new" in tieline("region", "consent", site.parties[region].folder, later.id)
        until(lambda: (later.id, "ready") in [(h.id, h.state) for h in joiner.horizons()], "its offer")
        site.round(later.id)
        slots = site.hub.timeline(horizon.start, horizon.end).slots
        assert [len(slot.flow_mw) for slot in slots] == [2, 6, 6]

        # What it has traded for the last slot is taken back by a round, in which it still has a part.
        assert "more than tie" in tieline("coordinator", "leave", hub_folder, "3", "--from", third)
        last = site.hub.horizons()[0].id
        for client in (joiner, *site.regions.values()):
            until(lambda c=client: (last, "ready") in [(h.id, h.state) for h in c.horizons()], "the offers")
        site.round(last, "base or traded")  # several bases are equally near to what stood
        left = site.hub.timeline(horizon.start, horizon.end).slots[-1]
        assert sum(left.flow_mw[tie.id] for tie in site.agreed.ties) == approx(100, abs=0.1)
        for client in (site.hub, joiner):
            kept, unwound = (
                [s.flow_mw[tie.id] for tie in three.ties_of("3")]
                for s in client.timeline(horizon.start + HOUR, horizon.end).slots
            )
            assert max(map(abs, kept)) > 1 and unwound == approx([0] * 4, abs=1e-3)

    # A horizon that it had not traded runs without it.
    untraded = next(each.id for each in site.hub.horizons() if each.horizon == site.agreed.horizon)
    assert site.hub.horizon_interconnection(untraded).region_ids == ["1", "2"]
    for client in site.regions.values():
        until(
            lambda c=client: (
                untraded in [h.id for h in c.horizons() if c.interconnection(h.id).region_ids == ["1", "2"]]
            ),
            "it",
        )
    site.round(untraded)
    assert [each.interconnection.region_ids for each in site.hub.agreements()] == [
        list("12"),
        list("123"),
        list("12"),
    ]
    assert sum(own.payment_cents for own in site.hub.settlement().totals.values()) == 0
