"""The commands, as two companies would type them: from their own case files to a verified round."""

import json
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil
import pytest
from pytest import approx

from tests.manual.pages import blocks
from tests.support import grid
from tests.support.cluster import PATIENCE_SECONDS, tieline, until
from tests.support.forked import ForkedParty
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.server.views import Table, Tables, Upload
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import COORDINATOR, Refusal
from tieline.study.demo import split_study
from tieline.study.demo.parties import TIELINE, free_ports, running

AGREED = {
    "regions": [{"id": "1"}, {"id": "2"}],
    "ties": [
        {"id": "link", "kind": "dc", "from_region": "1", "from_bus": "102", "to_region": "2", "to_bus": "201"}
        | {"min_mw": -50, "max_mw": 50}
    ],
    "horizon": {"start": "2100-01-01T00:00Z", "slot_minutes": 60, "slots": 3},
    "reference": {"flow_mw": {"link": [0, 0, 0]}, "angle_rad": {}},
}
DEAR_NORTH = {"series": {"unit_cost_per_mwh": {name: [99] * 3 for name in grid.UNITS["1"]}}}


@pytest.mark.service
def test_two_regions_set_up_with_no_study_trade_rotate_a_key_and_verify(tmp_path):
    (agreed := tmp_path / "agreed.json").write_text(json.dumps(AGREED))
    hub, north, south = folders = [tmp_path / name for name in ("hub", "north", "south")]
    urls = [f"https://localhost:{port}" for port in free_ports(3)]
    tieline("coordinator", "init", hub, "--interconnection", agreed, "--url", urls[0])
    for region, folder, url in zip("12", folders[1:], urls[1:], strict=True):
        (case := tmp_path / f"own-{region}.m").write_text(grid.case_text([region]))
        told = tieline(
            "region",
            "init",
            folder,
            "--region",
            region,
            "--case",
            case,
            "--interconnection",
            agreed,
            "--url",
            url,
        )
        fingerprint = told.partition("fingerprint ")[2][:32]
        tieline("keys", "trust", hub, folder / "card.json", "--fingerprint", fingerprint)
        tieline("keys", "trust", folder, hub / "card.json")
        (folder / "interconnection.json").rename(folder / "ties.json")
        settings = (folder / "region.toml").read_text() + '[offer]\ntemplate = "blend"\npatterns = 16\n'
        (folder / "region.toml").write_text('interconnection = "ties.json"\n' + settings)
        (folder / "service.toml").write_text("workers = 1\n")
    assert "not the card that you expect" in tieline(
        "keys", "trust", hub, south / "card.json", "--fingerprint", "0", status=2
    )
    parties = [
        ForkedParty(*each) for each in zip([COORDINATOR, "region:1", "region:2"], folders, strict=True)
    ]
    start = ["--start", "2100-02-01T00:00Z"]
    horizon = Interconnection.model_validate(
        AGREED | {"horizon": AGREED["horizon"] | {"start": start[1]}}
    ).horizon
    (table := tmp_path / "load.csv").write_text(grid.load_table(horizon, ["1", "2"]))

    with running(parties):
        horizon_id = tieline("coordinator", "add", hub, *start).strip()
        assert horizon_id in tieline("region", "upload", north, *start, "--load", table)
        tieline("region", "upload", south, *start, "--load", table, "--unit-out", "Hidden2Base")
        offer, *told = tieline("region", "offer", south).splitlines()
        assert json.loads(offer)["horizon_digest"] == horizon_id
        assert "bands, each 5% wide" in " ".join(told)
        tieline("coordinator", "round", hub, "--id", "first", "--out", tmp_path / "out")

        # The north's dearer unit undercuts the south's only one, so the link is full.
        assert json.loads(tieline("region", "schedule", north))["schedule"]["flow_mw"]["link"] == approx(
            [50] * 3, abs=0.01
        )
        dispatch = json.loads(tieline("region", "dispatch", south, "--horizon", horizon_id[:8]))
        assert dispatch["output_mw"] == {
            "Hidden2Peak": approx([grid.LOAD_MW["2"] * s - 50 for s in grid.SHAPE], abs=0.01)
        }
        assert "link" in (tmp_path / "out" / "schedule.csv").read_text()
        assert [
            each["state"] for each in json.loads(tieline("region", "status", south, "--json"))["horizons"]
        ] == ["ready"] * 2

        old = KeyFolder(north).card().fingerprint
        tieline("keys", "rotate", north)
        tieline("keys", "trust", hub, north / "next-card.json")
    with running(parties):
        assert tieline("coordinator", "status", hub).count("ready") == 2
    tieline("keys", "activate", north)
    tieline("keys", "revoke", hub, old)
    with running(parties):
        (prices := tmp_path / "dear.json").write_text(json.dumps(DEAR_NORTH))
        tieline("region", "upload", north, "--amend", "--forecast", prices)
        tieline("coordinator", "round", hub, "--id", "second")
        assert "Round second" in tieline("coordinator", "result", hub)
        assert json.loads(tieline("region", "schedule", north))["round"] == "second"
        tieline("backup", north, tmp_path / "north.db")

    assert (tmp_path / "north.db").read_bytes().startswith(b"SQLite")
    assert f"card {old} of region:1 signed in this round" in tieline("verify", hub, "first")
    assert "Round second verifies" in tieline("verify", north)
    assert old in tieline("keys", "list", north) and not (north / "keys" / old).exists()


@pytest.mark.service
def test_a_split_study_runs_with_no_keys_only_when_asked_and_only_on_loopback(tmp_path):
    _, folders = split_study(grid.write_study(tmp_path / "study"), tmp_path / "parties")
    hub, region = folders[COORDINATOR], folders["region:1"]
    assert "tieline keys create" in tieline("region", "serve", region, status=2)
    assert "only on loopback" in tieline(
        "coordinator", "serve", hub, "--insecure", "--host", "0.0.0.0", status=2
    )
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "cannot listen" in tieline("coordinator", "serve", hub, "--insecure", "--port", port, status=2)
    ports = dict(zip(folders, free_ports(4), strict=True))
    urls = json.dumps(
        {party.removeprefix("region:"): f"http://127.0.0.1:{port}" for party, port in ports.items()}
    )
    parties = [
        ForkedParty(p, folder, {"port": ports[p], "peer_urls": urls, "workers": 1})
        for p, folder in folders.items()
    ]

    with running(parties, "--insecure"):
        tieline("coordinator", "round", hub)

        with httpx.Client(base_url=f"http://127.0.0.1:{ports['region:1']}", trust_env=False) as http:
            assert [each["state"] for each in http.get("/v1/rounds").json()] == ["traded"]
            assert http.get("/v1/rounds", headers={"Origin": "https://elsewhere.example"}).status_code == 403
            assert http.get("/v1/rounds", headers={"Host": "elsewhere.example"}).status_code == 403
    assert "give that here too" in tieline("verify", hub, status=2)
    assert "anyone can sign" in tieline("verify", hub, "--insecure")
    tieline("keys", "create", hub, "--url", "https://localhost:8400")
    assert "not signed with a trusted key" in tieline("verify", hub, status=1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"forecast": Forecast(load_mw=[200, 200, 200], units_out=["Hidden1Bass"])}, "Hidden1Base"),
        ({"forecast": Forecast(load_mw=[200])}, "1 values for 3 slots"),
        (
            {"tables": Tables(load=[Table(name="../../day.csv", text="time,1\n2100-01-01T00:00Z,many\n")])},
            "day.csv",
        ),
        ({"tables": Tables(load=[Table(base64="UEsDBAAA")])}, "not a readable .xlsx"),
        ({}, "there is no row for"),
    ],
)
def test_a_bad_upload_is_refused_with_its_cause_and_the_offer_stands(cluster, day, change, cause):
    operator = cluster.operators["1"]

    with pytest.raises(Refusal, match=cause) as refused:
        operator.upload(Upload(interconnection=day, **change))

    assert (refused.value.status, refused.value.exit_status) == (422, 2)
    assert "/state/" not in str(refused.value)
    assert (
        operator.horizon(day.horizon_digest()).state,
        operator.horizon(day.horizon_digest()).revision,
    ) == ("ready", 1)


def test_a_forecast_may_come_as_series_and_the_same_upload_builds_nothing_anew(cluster, day):
    load_mw = [round(grid.LOAD_MW["1"] * shape, 3) for shape in grid.SHAPE]

    status = cluster.operators["1"].upload(Upload(interconnection=day, forecast=Forecast(load_mw=load_mw)))

    assert (status.state, status.revision, status.progress) == ("ready", 1, 1.0)


@pytest.mark.service
def test_the_demo_trades_and_stops_every_process_when_interrupted(tmp_path):
    with ExitStack() as stack:
        printed = stack.enter_context((tmp_path / "printed").open("w"))
        demo = subprocess.Popen(
            [*TIELINE, "demo", "--keep-running", "--out", tmp_path / "out"], stdout=printed, stderr=printed
        )
        stack.callback(demo.wait)
        stack.callback(demo.terminate)
        until(
            lambda: "Ctrl-C" in (tmp_path / "printed").read_text() or demo.poll() is not None,
            "the demo's round",
        )
        assert demo.poll() is None, (tmp_path / "printed").read_text()
        services = [child for child in psutil.Process(demo.pid).children() if "serve" in child.cmdline()]

        demo.send_signal(2)

        assert demo.wait(PATIENCE_SECONDS) == 130
    assert len(services) == 4 and not any(service.is_running() for service in services)
    assert len((tmp_path / "out" / "schedule.csv").read_text().splitlines()) == 25
    assert "Traceback" not in (tmp_path / "printed").read_text()


def test_the_example_in_the_manual_runs(cluster, tmp_path, monkeypatch, capsys):
    day = cluster.prepare(regions=["2", "3"])
    example = blocks("docs/api.md#REST", "python")[0]
    monkeypatch.chdir(tmp_path)
    Path("day.json").write_text(day.model_dump_json())
    Path("load.csv").write_text(grid.load_table(day.horizon, ["1"]))
    Path("north").symlink_to(cluster.regions["1"].folder)
    Path("hub").symlink_to(cluster.coordinator.folder)

    exec(example, {})

    saving, output_mw = capsys.readouterr().out.split(maxsplit=1)
    assert float(saving) > 1_000 and "Hidden1Base" in output_mw
