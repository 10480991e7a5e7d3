"""What the release stored opens whole. These run on recorded samples, so they need no history."""

import gzip
import json
import sqlite3
import tarfile
from contextlib import closing
from dataclasses import replace

import pytest
from fastapi.testclient import TestClient

from tests.release.release import FOLDERS, SAMPLES
from tests.support.cluster import tieline
from tieline.coordinator.server.routes.app import coordinator_app
from tieline.coordinator.server.service import CoordinatorService
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.coordinator.server.store import CoordinatorStore
from tieline.services.server.routes.app import region_app
from tieline.services.server.service import RegionService
from tieline.services.server.settings import RegionServiceSettings
from tieline.shared.errors import InputError, TielineError
from tieline.shared.identity.keyring import Keyring
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import COORDINATOR, Decision, Proposal
from tieline.shared.messages.schedule import Confirmation, Guidance
from tieline.shared.offers.registry import parse_offer
from tieline.shared.runtime import clock
from tieline.shared.storage.state import alone_in, database_file
from tieline.shared.timeline.records import checked_evidence, round_record

ROUNDS = {
    "0.1.0": ["first"],
    **dict.fromkeys(("0.2.0-hull", "0.2.0-blend"), ("first", "second", "third")),  # the first is archived
}
every_sample = pytest.mark.parametrize("sample", ROUNDS)


@pytest.fixture
def sample():
    return "0.1.0"


@pytest.fixture
def written(sample, tmp_path):
    with tarfile.open(SAMPLES / f"{sample}.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    yield tmp_path
    clock.follow(None)


def holds(new, old):
    """Whether all that the release answered is in today's answer."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return [database.execute("PRAGMA user_version").fetchone(), *database.iterdump()]


def assert_verifies(folder, rounds):
    for name in rounds:
        assert f"Round {name} verifies" in tieline("verify", folder, name)
    assert f"Round {rounds[-1]} verifies" in tieline("verify", folder)


def assert_is_as_settled(entries, http):
    """Each stored round has entries with the very amounts of its statements."""
    for name in http.get("/v1/settlement").json()["rounds"]:
        for own in http.get(f"/v1/rounds/{name}/statements").json()["statements"]:
            for kind in ("energy", "rent", "help", "adjustment"):
                found = [
                    e["amount_cents"]
                    for e in entries
                    if (e["round"], e["region"], e["kind"]) == (name, own["region"], kind)
                ]
                assert list(filter(None, found)) == list(
                    filter(None, own[f"{kind.replace('rent', 'congestion')}_cents"])
                )


@every_sample
def test_databases_archives_and_keys_open_whole(written, sample):
    """Migrates each party's database, and compares its routes' answers with the release's."""
    timelines, settings = {}, {"clock_file": str(written / "clock")} if (written / "clock").exists() else {}
    ledgers = {}
    archives = {path: path.read_bytes() for path in written.glob("parties/*/archive/*.db")}
    for party, answers in json.loads((written / "answers.json").read_text()).items():
        folder = written / "parties" / FOLDERS[party]
        before = dump(database_file(folder))
        assert_verifies(folder, ROUNDS[sample])
        assert dump(database_file(folder)) == before  # an older service may be running on it

        if party == COORDINATOR:
            app = coordinator_app(
                service := CoordinatorService(folder, CoordinatorSettings(**settings), False)
            )
        else:
            app = region_app(service := RegionService(folder, RegionServiceSettings(**settings), False))
        for path in (path for path in answers if path.startswith("/v1/settlement")):
            # The release added up gains that were counted on different forecasts. Its payments stand.
            answers[path]["totals"] = {
                region: {"payment_cents": own["payment_cents"]}
                for region, own in answers[path]["totals"].items()
            }
        token = {"Authorization": f"Bearer {service.keyring.tokens['operator']}"}
        with closing(service.store), TestClient(app, headers=token) as http:
            assert [path for path, old in answers.items() if not holds(http.get(path).json(), old)] == []
            timelines[party] = service.timeline()
            ledgers[party] = http.get("/v1/ledger").json()["entries"]
            assert_is_as_settled(ledgers[party], http)
        assert dump(folder / f"state/tieline-version-{before[0][0]}.db") == before
        assert_verifies(folder, ROUNDS[sample])

    entries = ledgers.pop(COORDINATOR)
    assert bool(entries) == (sample != "0.1.0")  # which settled nothing
    assert ledgers == {party: [e for e in entries if f"region:{e['region']}" == party] for party in ledgers}
    whole = timelines.pop(COORDINATOR)
    assert [slot.round for slot in whole.slots][-3:] == [ROUNDS[sample][-1]] * 3
    assert whole.digests == {r: own for each in timelines.values() for r, own in each.digests.items()}
    assert len(archives) == 3 * bool(settings) and all(p.read_bytes() == b for p, b in archives.items())


@every_sample
def test_folders_and_results_open_whole(written):
    for folder in ("study", "parties/1", "parties/2"):
        tieline("check", written / folder)
    tieline("export", written / "out", "--format", "csv", "--out", written / "again.csv")

    assert all(
        parse_offer(path.read_bytes()).region == path.stem for path in written.glob("out/offers/*.json")
    )
    assert (written / "again.csv").read_text() == (written / "out/schedule.csv").read_text()


@every_sample
def test_each_message_and_digest_is_written_today_as_the_release_wrote_it(written):
    hub = written / "parties/coordinator"
    ids, agreed, bodies = [], [], []
    for path in (database_file(hub), *hub.glob("archive/*.db")):
        with closing(sqlite3.connect(path)) as database:
            sql = "SELECT id, interconnection_digest, gzipped FROM horizons, bodies"
            sql += " WHERE sha256 = interconnection"
            for *digests, gzipped in database.execute(sql):
                ids.append(tuple(digests))
                agreed.append(Interconnection.model_validate_json(gzip.decompress(gzipped)))
            sql = "SELECT DISTINCT gzipped FROM bodies, calls WHERE sha256 IN (request, reply)"
            bodies += [gzip.decompress(row[0]) for row in database.execute(sql)]
    readers = {"template": parse_offer, "number": Decision.model_validate_json}
    readers |= {"offer": Proposal.model_validate_json, "accepted": Confirmation.model_validate_json}
    readers["exchange"] = Guidance.model_validate_json

    read = [
        (key, body, reader(body))
        for body in filter(None, bodies)
        for key, reader in readers.items()
        if key in json.loads(body)
    ]

    assert ids == [(each.horizon_digest(), each.digest()) for each in agreed]
    assert {key for key, _, _ in read} == readers.keys()
    assert [
        key for key, body, message in read if json.loads(message.model_dump_json()) != json.loads(body)
    ] == []


def test_a_migration_that_fails_halfway_changes_nothing(written, monkeypatch):
    hub = written / "parties/coordinator"
    before = dump(database_file(hub))
    with monkeypatch.context() as patched:
        migrations = (*CoordinatorStore.schema.migrations, ["DROP TABLE absent"])
        patched.setattr(CoordinatorStore, "schema", replace(CoordinatorStore.schema, migrations=migrations))
        with pytest.raises(InputError, match=r"is unchanged: no such table"):
            CoordinatorStore(hub)
    with alone_in(hub), pytest.raises(InputError, match="already running"):
        CoordinatorStore(hub)

    assert dump(database_file(hub)) == before
    with closing(CoordinatorStore(hub)) as migrated, closing(CoordinatorStore(written)) as fresh:
        sql = "SELECT name FROM sqlite_master ORDER BY name"
        assert list(map(tuple, migrated.db.rows(sql))) == list(map(tuple, fresh.db.rows(sql)))
    assert len(list(hub.glob("state/tieline-version-1*.db"))) == 2


def test_a_lost_round_is_taken_back_only_as_both_parties_signed_it(written):
    hub = written / "parties/coordinator"
    keys = Keyring(written / "parties/1", "region:1").past_lookup
    with closing(CoordinatorStore(hub)) as store:
        record, other = (round_record(store, "first", r, store.decisions.message("first", r)) for r in "12")
    halved = {tie: [value / 2 for value in mw] for tie, mw in record.decision.schedule.flow_mw.items()}
    schedule = record.decision.schedule.model_copy(update={"flow_mw": halved})
    changes = [
        {"decision": record.decision.model_copy(update={"schedule": schedule})},
        {"calls": [call.model_copy(update={"reply": call.reply + " "}) for call in record.calls]},
        {"calls": other.calls},
        {"round": "second"},
    ]

    assert checked_evidence(record, "1", keys).decisions == [record.decision]
    for change in changes:
        with pytest.raises(TielineError, match=r"never accepted|not as both parties signed"):
            checked_evidence(record.model_copy(update=change), "1", keys)
