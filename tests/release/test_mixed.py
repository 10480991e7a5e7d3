"""Beside the released commit itself: a party that has not upgraded is refused, and loses nothing."""

from datetime import timedelta

import pytest

from tests.release import release
from tests.support import grid
from tests.support.cluster import PATIENCE_SECONDS, tieline, until
from tests.support.forked import ForkedParty
from tieline.coordinator.client import CoordinatorClient
from tieline.services.client import RegionClient
from tieline.services.server.views import Table, Tables, Upload
from tieline.shared.messages.protocol import COORDINATOR, Refusal
from tieline.shared.versions import PROTOCOL, OtherProtocol, Protocols


def upgrade(parties, name):
    old = parties[name]
    old.process.terminate()
    assert old.process.wait(PATIENCE_SECONDS) == 0
    new = ForkedParty(name, old.folder, old.settings)
    new.start()
    old.process = new.process  # so that it is stopped with the others
    new.wait_until_ready()


@pytest.mark.service
@pytest.mark.parametrize("version", release.COMMITS)
def test_parties_upgrade_one_at_a_time_and_what_is_in_force_stands_until_the_last_has(tmp_path, version):
    if not (site := release.install(version, tmp_path)):
        pytest.skip("this clone lacks the released commit, so only its recorded samples are tested")
    written = tmp_path / "written"
    with (
        release.deployment(site, written) as parties,
        CoordinatorClient.from_folder(parties[COORDINATOR].folder) as hub,
        RegionClient.from_folder(parties["region:1"].folder) as new,
        RegionClient.from_folder(parties["region:2"].folder) as old,
    ):
        first = hub.interconnection("first")

        def prepared(days):
            horizon = first.horizon.model_copy(update={"start": first.horizon.start + timedelta(days)})
            day = first.for_horizon(horizon, first.reference)
            for region, client in (("1", new), ("2", old)):
                tables = Tables(load=[Table(text=grid.load_table(horizon, [region]))])
                client.upload(Upload(interconnection=day, tables=tables))
            return hub.add_horizon(day).id

        def run_round(horizon_id, **options):
            return hub.wait_for_round(hub.start_round(horizon_id, **options).id, PATIENCE_SECONDS)

        def assert_traded(status):
            assert (status.state, status.outcome, status.absent) == ("done", "traded", {})
            flow_mw = hub.result(status.id).schedule.flow_mw
            assert (
                new.schedule(status.horizon).schedule.flow_mw
                == old.schedule(status.horizon).schedule.flow_mw
                == flow_mw
            )
            for local in parties.values():
                assert "verifies" in tieline("verify", local.folder, status.id)

        def assert_first_stands():
            for client in (new, old):
                held = client.schedule(first.horizon_digest())
                assert (held.round, held.schedule.flow_mw) == ("first", hub.result("first").schedule.flow_mw)

        upgrade(parties, "region:1")
        status = run_round(horizon_id := prepared(1))
        assert "the coordinator names no protocol" in status.absent["1"]
        assert "Upgrade the coordinator: stop its service" in status.absent["1"]
        assert "other-protocol" in [warning.code for warning in new.warnings()]
        with pytest.raises(Refusal, match="Upgrade the coordinator"):
            new.ask_for_round()
        assert_first_stands()

        upgrade(parties, COORDINATOR)
        until(lambda: [w.region for w in hub.warnings() if w.code == "other-protocol"] == ["2"], "a warning")
        with pytest.raises(Refusal, match=r"region 2 names no protocol.* Upgrade region 2") as refused:
            hub.start_round(horizon_id)
        assert "region 1" not in str(refused.value) and len(hub.rounds()) == 2
        assert [(each.protocol, bool(each.fault)) for each in hub.regions()] == [
            (PROTOCOL, False),
            (None, True),
        ]
        assert_first_stands()

        upgrade(parties, "region:2")
        assert_traded(run_round(horizon_id))
        assert "other-protocol" not in [w.code for client in (hub, new, old) for w in client.warnings()]
        assert_first_stands()

        # A later round is measured against the schedule in force, also one that the release made.
        again = run_round(first.horizon_digest())
        result = hub.result(again.id)
        assert (result.absent, result.base.kind) == ({}, "in force")
        assert result.base.schedule == hub.result("first").schedule
        assert "verifies" in tieline("verify", parties[COORDINATOR].folder, again.id)


@pytest.mark.parametrize(
    ("header", "said", "behind"),
    [
        *((header, "names no protocol", "region a") for header in (None, "", "three", "³", "3 timeline")),
        (str(PROTOCOL - 1), f"speaks protocol {PROTOCOL - 1}", "region a"),
        (str(PROTOCOL + 1), f"speaks protocol {PROTOCOL + 1}", "the coordinator"),
    ],
)
def test_whichever_party_is_behind_is_told_to_upgrade(header, said, behind):
    protocols = Protocols(COORDINATOR)
    with pytest.raises(OtherProtocol, match=f"region a {said}.* Upgrade {behind}:"):
        protocols.check("region:a", header)
    assert protocols.refusal(["region:a"]) and not protocols.refusal(["region:b"])

    protocols.check("region:a", str(PROTOCOL))
    assert not protocols.refusal(["region:a"]) and protocols.notices() == []
