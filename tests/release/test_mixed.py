"""Parties upgrade one at a time, and go on trading with the released commit itself."""

import shutil
from datetime import timedelta

import pytest

from tests.release import release
from tests.release.test_stored import assert_opens_whole
from tests.support import grid
from tests.support.cluster import PATIENCE_SECONDS, tieline
from tests.support.forked import ForkedParty
from tieline.coordinator.client import CoordinatorClient
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.client import RegionClient
from tieline.services.server.views import Table, Tables, Upload
from tieline.shared.messages.protocol import COORDINATOR, Refusal
from tieline.shared.storage.migrations import copy_database
from tieline.shared.storage.state import database_file


def upgrade(parties, name):
    old = parties[name]
    old.process.terminate()
    assert old.process.wait(PATIENCE_SECONDS) == 0
    new = ForkedParty(name, old.folder, old.settings)
    new.start()
    old.process = new.process  # so that it is stopped with the others
    new.wait_until_ready()


@pytest.mark.service
def test_a_new_region_trades_with_an_old_coordinator_and_an_old_region_with_a_new_one(tmp_path):
    if not (site := release.install(tmp_path)):
        pytest.skip("this clone lacks the released commit, so only its recorded samples are tested")
    written = tmp_path / "written"
    with (
        release.deployment(site, written) as parties,
        CoordinatorClient.from_folder(parties[COORDINATOR].folder) as hub,
        RegionClient.from_folder(parties["region:1"].folder) as new,
        RegionClient.from_folder(parties["region:2"].folder) as old,
    ):
        shutil.copytree(written, tmp_path / "copy", ignore=shutil.ignore_patterns("tieline.db*"))
        for local in parties.values():
            copy_database(
                database_file(local.folder), database_file(tmp_path / "copy/parties" / local.folder.name)
            )
        assert_opens_whole(tmp_path / "copy")
        first = hub.interconnection("first")

        def prepared(days, **offer):
            horizon = first.horizon.model_copy(update={"start": first.horizon.start + timedelta(days)})
            day = first.for_horizon(horizon, first.reference)
            for region, client in (("1", new), ("2", old)):
                tables = Tables(load=[Table(text=grid.load_table(horizon, [region]))])
                client.upload(Upload(interconnection=day, tables=tables, **(offer if client is new else {})))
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

        upgrade(parties, "region:1")
        status = run_round(prepared(1, offer=OfferSettings(patterns=8, planes=8)), refine=1)
        assert_traded(status)
        assert hub.offer(status.id, "1").template == "ellipsoid"  # whichever is the default
        with pytest.raises(Refusal, match="the coordinator lacks the feature timeline"):
            new.ask_for_round()

        upgrade(parties, COORDINATOR)
        status = run_round(horizon_id := prepared(2), refine=1)
        assert_traded(status)
        assert new.statements(status.id).statements == [hub.result(status.id).settlement["1"]]

        # A plainer round is measured against the refined schedule in force, also one that the release made.
        for earlier in (status, hub.round("first")):
            again = run_round(earlier.horizon)
            result = hub.result(again.id)
            assert (result.absent, result.base.kind) == ({}, "in force")
            assert result.base.schedule == hub.result(earlier.id).schedule
            is_cheaper = result.exchanges[0].confirmed_saving >= 0.01
            assert old.schedule(earlier.horizon).round == (again if is_cheaper else earlier).id
            assert "verifies" in tieline("verify", parties[COORDINATOR].folder, again.id)

        day = hub.horizon_interconnection(horizon_id)
        with pytest.raises(Refusal, match=r"region 2 runs .* lacks the feature timeline") as refused:
            hub.start_round(horizon_id, start=day.horizon.times()[1])
        assert "region 1" not in str(refused.value)
        later = day.horizon.model_copy(update={"start": day.horizon.start + timedelta(1)})
        outage = day.for_horizon(later, None).replaced(tie_states={day.ties[0].id: {"out_slots": [2]}})
        with pytest.raises(Refusal, match=r"region 2 runs .* lacks the feature tie-outages"):
            hub.start_round(hub.add_horizon(outage).id)
        assert len(hub.rounds()) == 5
