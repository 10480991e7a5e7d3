"""Health, metrics, logs, storage, keys and settings."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.cluster import PATIENCE_SECONDS, tieline, workers_of
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.coordinator.server.store import CoordinatorStore
from tieline.services.server.settings import RegionServiceSettings
from tieline.services.server.store import RegionStore
from tieline.shared.errors import InputError
from tieline.shared.identity.cards import read_card
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.messages.protocol import COORDINATOR, Body, Refusal
from tieline.shared.runtime.settings import load_settings
from tieline.shared.storage.database import Schema
from tieline.shared.storage.state import database_file


def sample(client, name, **labels):
    samples = [s for family in text_string_to_metric_families(client.metrics()) for s in family.samples]
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def whole_manual():
    return "\n".join(path.read_text() for path in (Path(__file__).parents[3] / "docs").rglob("*.md"))


def restored(local, target):
    """A copy of a party's folder with a backup of its database, taken while it runs."""
    shutil.copytree(local.folder, target, ignore=shutil.ignore_patterns("state"))
    (target / "state").mkdir()
    store = CoordinatorStore if local.party == COORDINATOR else RegionStore
    with closing(store(local.folder, create=False)) as running:
        running.back_up(database_file(target))
    return target


def test_metrics_and_logs_follow_a_round(cluster, day):
    clients = [cluster.operator, cluster.operators["1"]]
    before = [sample(client, "tieline_rounds_total", outcome="traded") for client in clients]

    status = cluster.run_round(day)

    assert [sample(client, "tieline_rounds_total", outcome="traded") - 1 for client in clients] == before
    assert sample(
        clients[1], "tieline_http_requests_total", route="GET /v1/rounds/{round_id}/offer", role="coordinator"
    )
    for local, expected in (
        (cluster.coordinator, {"round started", "region answered", "round decided"}),
        (cluster.regions["1"], {"request", "offer published", "answer ready", "decision stored"}),
    ):
        text = local.log_file.read_text()
        lines = [json.loads(line) for line in text.splitlines()]
        assert {line["event"] for line in lines if line.get("round") == status.id} >= expected
        assert "Hidden" not in text and cluster.keyrings[local.party].tokens["operator"] not in text


@pytest.mark.parametrize("party", [COORDINATOR, "region:2"])
def test_a_clean_stop_ends_the_workers_and_loses_nothing(cluster, day, party):
    status, local = cluster.run_round(day), cluster.parties[party]
    workers = workers_of(local.process.pid)

    local.process.terminate()

    assert local.process.wait(PATIENCE_SECONDS) == 0
    assert workers and not any(worker.is_running() for worker in workers)
    assert json.loads(local.log_file.read_text().splitlines()[-1])["event"] == "stopped"
    assert "cannot be reached" in tieline("health", local.folder, status=1)
    cluster.restart(local)
    cluster.assert_all_agree(status.id)
    assert cluster.operators["2"].horizon(status.horizon).revision == 1


def test_a_change_to_a_regions_own_files_rebuilds_its_offers(cluster, day):
    local, operator = cluster.regions["2"], cluster.operators["2"]
    cluster.remove_all_but(day)
    before, settings = operator.offer(day.horizon_digest()), local.folder / "region.toml"

    settings.write_text(settings.read_text().replace("patterns = 8", "patterns = 7"))
    cluster.restart(local)

    assert operator.wait_for_offer(day.horizon_digest(), PATIENCE_SECONDS).revision == 2
    assert operator.offer(day.horizon_digest()) != before


def test_a_second_service_in_the_same_folder_is_refused(cluster):
    assert "already running" in tieline("coordinator", "serve", cluster.coordinator.folder, status=2)


def test_removing_a_horizon_removes_its_rounds_and_leaves_the_others(cluster, day):
    gone, kept = cluster.run_round(day), cluster.run_round(cluster.prepare())

    for client in (cluster.operator, *cluster.operators.values()):
        with pytest.raises(Refusal, match=f"round {gone.id} is in force for slots still to come"):
            client.remove_horizon(gone.horizon)
        client.remove_horizon(gone.horizon, force=True)
        with pytest.raises(Refusal, match="there is no round"):
            client.round(gone.id)

    cluster.assert_all_agree(kept.id)


def test_verify_passes_a_backup_and_fails_each_change_to_it(cluster, day, tmp_path):
    round_id = cluster.run_round(day, refine=1).id
    result = cluster.operator.result(round_id)
    assert "lies inside its offer" in tieline(
        "verify", restored(cluster.regions["1"], tmp_path / "region"), round_id
    )
    assert f"saving of {result.confirmed_saving:.2f}" in tieline(
        "verify", cluster.coordinator.folder, round_id
    )

    content = result.model_dump(mode="json")
    content["schedule"]["flow_mw"][day.ties[-1].id][0] *= 0.5
    forged = Body.of(RoundResult.model_validate(content)).gzipped
    changes = {
        "another schedule than the result holds": "sha256 = (SELECT result FROM rounds WHERE id = ?2)",
        "not the one that was signed": "sha256 = (SELECT body FROM offers WHERE round = ?2)",
    }
    for number, (fault, where) in enumerate(changes.items()):
        copy = restored(cluster.coordinator, tmp_path / str(number))
        with closing(sqlite3.connect(database_file(copy))) as database, database:
            database.execute(f"UPDATE bodies SET gzipped = ?1 WHERE {where}", (forged, round_id))
        assert fault in tieline("verify", copy, round_id, status=1)

    content = result.model_dump(mode="json")
    for region, cents in (("1", 100), ("2", -100)):  # it still sums to zero
        content["settlement"][region]["adjustment_cents"][0] += cents
    copy = restored(cluster.coordinator, tmp_path / "paid")
    with closing(sqlite3.connect(database_file(copy))) as database, database:
        sql = "UPDATE bodies SET gzipped = ? WHERE sha256 = (SELECT result FROM rounds WHERE id = ?)"
        database.execute(sql, (Body.of(RoundResult.model_validate(content)).gzipped, round_id))
    said = tieline("verify", copy, round_id, status=1)
    assert "another statement than the result holds" in said and "does not follow from the prices" in said

    copy = restored(cluster.coordinator, tmp_path / "no-card")
    (copy / "peers" / f"{cluster.keyrings['region:2'].card.fingerprint}.json").unlink()
    assert "not signed with a trusted key" in tieline("verify", copy, round_id, status=1)


def test_a_database_of_another_version_or_kind_is_refused(tmp_path):
    with closing(CoordinatorStore(tmp_path)) as store:
        store.db.run("PRAGMA user_version = 99")

    with pytest.raises(InputError, match="schema version 99"):
        CoordinatorStore(tmp_path)
    with pytest.raises(InputError, match="not the database of this kind"):
        RegionStore(tmp_path)


@pytest.mark.parametrize("damage", ["cut to nothing", "no tables", "only its log"])
def test_an_empty_database_does_not_start_as_a_new_party(tmp_path, damage):
    RegionStore(tmp_path).close()
    path, log = database_file(tmp_path), tmp_path / "state/tieline.db-wal"
    path.write_bytes(b"")
    if damage == "no tables":
        with closing(sqlite3.connect(path)) as database:
            database.execute("VACUUM")
    else:
        log.write_bytes(b"what may yet be saved")
    if damage == "only its log":
        path.unlink()
    before = {file.name: file.read_bytes() for file in path.parent.iterdir()}

    with pytest.raises(InputError, match=r"tieline.db is (empty|missing).*`tieline backup`"):
        RegionStore(tmp_path)
    assert {file.name: file.read_bytes() for file in path.parent.iterdir()} == before


def test_a_first_start_that_fails_leaves_no_empty_database(tmp_path, monkeypatch):
    with monkeypatch.context() as patched, pytest.raises(InputError, match="no such table"):
        patched.setattr(RegionStore, "schema", Schema(1, (["DROP TABLE absent"],)))
        RegionStore(tmp_path)

    RegionStore(tmp_path).close()


def test_a_transaction_that_fails_leaves_nothing(tmp_path):
    with closing(CoordinatorStore(tmp_path)) as store:
        with pytest.raises(ZeroDivisionError), store.transaction():
            with store.transaction():
                store.bodies.keep(Body.of(b"half"))
            raise ZeroDivisionError

        assert store.db.value("SELECT count(*) FROM bodies") == 0


def test_a_flag_beats_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    (tmp_path / "service.toml").write_text("port = 1\nattempts = 7\noffer_seconds = 1\n")
    monkeypatch.setenv("TIELINE_PORT", "2")
    monkeypatch.setenv("TIELINE_OFFER_SECONDS", "2.5")

    settings = load_settings(CoordinatorSettings, tmp_path, {"port": 3, "host": None})

    assert (settings.port, settings.offer_seconds, settings.attempts) == (3, 2.5, 7)
    monkeypatch.setenv("TIELINE_ATTEMPTS", "many")
    with pytest.raises(InputError, match=r"TIELINE_ATTEMPTS: .* valid integer"):
        load_settings(CoordinatorSettings, tmp_path, {})
    (tmp_path / "service.toml").write_text("atempts = 7\n")
    with pytest.raises(InputError, match="did you mean 'attempts'"):
        load_settings(CoordinatorSettings, tmp_path, {})


def test_private_keys_stay_private(tmp_path):
    keys = KeyFolder(tmp_path)
    card = keys.create("region:Nørd <b>", "https://north.example:8400")
    secrets = [path for path in (tmp_path / "keys").rglob("*") if path.is_file()]

    assert len(secrets) == 4 and {path.stat().st_mode & 0o777 for path in secrets} == {0o600}
    assert "PRIVATE" not in keys.card_file.read_text() and read_card(keys.card_file) == card
    keys.signing_file(card).chmod(0o644)
    with pytest.raises(InputError, match="open to every user"):
        Keyring(tmp_path, card.party)


def test_a_region_cannot_trust_another_region_or_a_revoked_card(tmp_path):
    north, south, hub = (KeyFolder(tmp_path / name) for name in ("north", "south", "hub"))
    for keys, party in ((north, "region:north"), (south, "region:south"), (hub, COORDINATOR)):
        keys.create(party, "https://localhost:1")

    with pytest.raises(InputError, match="a region trusts only the coordinator"):
        north.trust(south.card())
    hub.trust(north.card())
    with pytest.raises(InputError, match="holds the certificate of region:north"):
        hub.trust(south.card().model_copy(update={"certificate": north.card().certificate}))
    hub.revoke(north.card().fingerprint)
    with pytest.raises(InputError, match="was revoked"):
        hub.trust(north.card())


def test_the_manual_names_every_route_setting_and_metric(cluster):
    manual = whole_manual()
    for party, model in ((COORDINATOR, CoordinatorSettings), ("region:1", RegionServiceSettings)):
        with cluster.http(party, token_of="monitor") as http:
            paths, metrics = http.get("/openapi.json").json()["paths"], http.get("/metrics").text
        routes = [f"`{method.upper()} {path}`" for path, methods in paths.items() for method in methods]
        names = [*model.model_fields, *re.findall(r"# TYPE (tieline_\w+)(?<!_created) ", metrics)]
        assert [route for route in routes if route not in manual] == []
        assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_manual_names_every_refusal():
    root = Path(__file__).parents[3]
    files = [
        path for folder in ("coordinator", "services", "shared") for path in (root / folder).rglob("*.py")
    ]
    raised = {
        found for path in files for found in re.findall(r'Refusal\(\s*(\d+), "(.*?)"', path.read_text())
    }
    manual = whole_manual()

    assert len(raised) > 30
    assert [code for status, code in raised if not re.search(rf"{status}.*`{code}`", manual)] == []
