"""One schedule in force, whatever rounds, uploads and restores come after the first."""

import csv
import json
from datetime import timedelta

import pytest
from pytest import approx

from tests.support import grid
from tests.support.cluster import PATIENCE_SECONDS, tieline, until
from tests.support.relay import let_through
from tieline.services.inputs.forecast.stated import Forecast
from tieline.shared.messages.protocol import Refusal
from tieline.shared.messages.timeline import spelled
from tieline.shared.ties.horizons import cut

HOUR = timedelta(hours=1)


def column(path, name):
    return [float(row[name]) for row in csv.DictReader(path.read_text().splitlines())]


def span(day):
    return day.horizon.start, day.horizon.end


def cost(cluster, day):
    return sum(operator.dispatch(day.horizon_digest()).cost for operator in cluster.operators.values())


def dearer(region):
    return Forecast(series={"unit_cost_per_mwh": {name: [99] * 3 for name in grid.UNITS[region]}})


def test_a_round_that_finds_nothing_cheaper_fails_and_its_files_hold_what_is_in_force(cluster, day, tmp_path):
    refined, tie = cluster.run_round(day, refine=2), day.ties[-1].id
    in_force = cluster.operator.result(refined.id).schedule.flow_mw[tie]
    assert in_force != approx(day.reference.flow_mw[tie], abs=1)
    command = ["coordinator", "round", cluster.coordinator.folder, "--out", tmp_path]

    said = tieline(*command, status=3)
    assert f"the schedule of round {refined.id} stays in force" in said
    assert column(tmp_path / "schedule.csv", tie) == approx(in_force, abs=1e-6)

    for region in "23":
        cluster.relays[region].rule = lambda request, forward: None if request.step == "offer" else forward()
    assert "offers are missing" in tieline(*command, status=3)
    assert column(tmp_path / "schedule.csv", tie) == approx(in_force, abs=1e-6)
    assert {slot.round for slot in cluster.assert_one_timeline(*span(day)).slots} == {refined.id}


def test_a_region_that_loses_a_unit_says_so_at_once_and_the_round_it_asks_for_mends_that(
    cluster, day, tmp_path
):
    first, operator, folder = cluster.run_round(day), cluster.operators["1"], cluster.regions["1"].folder
    assert min(operator.dispatch(first.horizon).output_mw["Hidden1Base"]) > 300

    said = tieline("region", "upload", folder, "--amend", "--unit-out", "Hidden1Base")

    assert "cannot deliver the schedule in force" in said and first.horizon in said
    assert "cannot deliver" in tieline("region", "dispatch", folder, status=1)
    until(lambda: cluster.operator.regions()[0].undeliverable, "the coordinator to hear of it")
    told = [each for each in cluster.operator.warnings() if each.code == "undeliverable"]
    assert [each.region for each in told] == ["1"] and "Hidden" not in told[0].text

    second = cluster.operator.wait_for_round(tieline("region", "ask", folder).strip(), PATIENCE_SECONDS)

    assert (second.cause, second.round_in_force) == ("region:1", second.id)
    assert cluster.operator.result(second.id).base.stale == ["1"]
    assert list(operator.dispatch(first.horizon).output_mw) == ["Hidden1Peak"]
    assert cluster.assert_one_timeline(*span(day)).slots[0].round == second.id
    assert operator.horizon(first.horizon).warnings == []
    assert "verifies" in tieline("verify", cluster.coordinator.folder, second.id)

    said = tieline("coordinator", "result", cluster.coordinator.folder, first.id, "--out", tmp_path)
    flow_mw, tie = cluster.operator.result(second.id).schedule.flow_mw, day.ties[0].id
    assert "NOT IN FORCE" in said and "NOT IN FORCE" in (tmp_path / "report.html").read_text()
    assert column(tmp_path / "schedule.csv", tie) == approx(flow_mw[tie], abs=1e-6)
    with cluster.http("coordinator", token_of="operator") as http:
        assert http.get(f"/v1/rounds/{first.id}/schedule.csv").text == (tmp_path / "schedule.csv").read_text()
        assert "NOT-IN-FORCE" in http.get(f"/v1/rounds/{first.id}/decided.csv").headers["content-disposition"]


def test_overlapping_horizons_give_one_answer_and_each_round_is_settled_against_the_last(cluster, day):
    first = cluster.run_round(day)
    cluster.operators["1"].upload(cluster.upload("1", day, forecast=dearer("1")))
    before = cost(cluster, day)

    # Its file still has the first reference, which is no longer what is in force.
    late = cluster.operator.add_horizon(cut(day, 1, 3))
    second = cluster.operator.wait_for_round(cluster.operator.start_round(late.id).id, PATIENCE_SECONDS)

    assert (second.outcome, second.absent, second.part_of) == ("traded", {}, late.id)
    whole = cluster.assert_one_timeline(*span(day))
    assert [slot.round for slot in whole.slots] == [first.id, second.id, second.id] and whole.gaps == []
    for operator in cluster.operators.values():
        by_day, by_late = (operator.schedule(each).schedule.flow_mw for each in (first.horizon, late.id))
        assert {tie: mw[1:] for tie, mw in by_day.items()} == by_late
    savings = [cluster.operator.result(status.id).confirmed_saving for status in (first, second)]
    assert savings[1] == approx(before - cost(cluster, day), abs=0.05) and savings[1] > 100

    totals = cluster.operator.settlement(*span(day)).totals
    assert sum(own.payment_cents for own in totals.values()) == 0
    assert {own.gain_cents for own in totals.values()} == {None}  # they were counted on two forecasts
    for status, saving in zip((first, second), savings, strict=True):
        statements = cluster.operator.statements(status.id).statements
        assert sum(sum(own.gain_cents) for own in statements) == approx(100 * saving, abs=1)
    for region, operator in cluster.operators.items():
        assert operator.settlement(*span(day)).totals == {region: totals[region]}
        sent = [json.loads(q.body) for q, _ in cluster.relays[region].traffic if q.step == "decision"]
        assert [each["statement"]["region"] for each in sent] == [region] * 2
    date, folder = day.horizon.start.date(), cluster.regions["2"].folder
    shown = json.loads(tieline("region", "settlement", folder, "--from", date, "--to", date, "--json"))
    assert (shown["totals"], shown["rounds"]) == ({"2": dict(totals["2"])}, [first.id, second.id])
    assert len(tieline("region", "settlement", folder, "--round", second.id).splitlines()) == 3
    said = tieline("region", "timeline", folder, "--from", spelled(day.horizon.start - HOUR), "--to", date)
    assert said.count(second.id) == 2 and f"Nothing is in force from {day.horizon.start - HOUR:%F %R}" in said


def test_a_newer_reference_does_not_move_a_region_that_the_others_have_traded_around(cluster, day):
    cluster.relays["3"].rule = lambda request, forward: None if request.step == "offer" else forward()
    assert list(cluster.run_round(day).absent) == ["3"]
    flow_mw = day.reference.flow_mw | {day.ties[-1].id: [7.0] * 3}

    newer = cluster.operator.add_horizon(
        day.replaced(reference=day.reference.model_copy(update={"flow_mw": flow_mw}))
    )

    until(lambda: cluster.operators["3"].horizons()[0].id == newer.id, "the announcement")
    assert day.ties[-1] in day.ties_of("3") and cluster.assert_one_timeline(*span(day)).gaps == []


def test_an_upload_with_no_horizon_goes_to_the_one_added_last(cluster, day):
    operator, newest = cluster.operators["2"], cluster.prepare()
    operator.upload(cluster.upload("2", day, scale=1.01))

    said = tieline("region", "upload", cluster.regions["2"].folder, "--amend", "--no-wait")

    assert said.strip() == newest.horizon_digest()


def test_either_side_catches_up_after_a_restore(cluster, tmp_path):
    hub, region = cluster.coordinator, cluster.regions["2"]
    for local in (hub, region):
        tieline("backup", local.folder, tmp_path / local.folder.name)
    day = cluster.prepare()
    status = cluster.run_round(day)
    whole, paid = cluster.assert_one_timeline(*span(day)), cluster.operator.settlement(*span(day))

    cluster.restore(region, tmp_path / region.folder.name)
    assert cluster.assert_one_timeline(*span(day)).slots == whole.slots
    assert cluster.operators["2"].settlement(*span(day)).totals == {"2": paid.totals["2"]}
    assert "verifies" in tieline("verify", region.folder, status.id)

    # The coordinator loses a second round too, and one region never heard how that ended.
    cluster.operators["2"].upload(cluster.upload("2", day))
    cluster.operators["1"].upload(cluster.upload("1", day, forecast=dearer("1")))
    cluster.relays["3"].rule = lambda request, forward: None if request.step == "decision" else forward()
    second = cluster.run_round(day)
    assert (second.outcome, list(second.undelivered)) == ("traded", ["3"])
    whole = cluster.operator.timeline(*span(day))
    cluster.kill(hub)
    cluster.relays["3"].rule = let_through
    cluster.restore(hub, tmp_path / hub.folder.name)

    until(lambda: cluster.operators["3"].round(second.id).state == "traded", "the doubt to end")
    assert cluster.assert_one_timeline(*span(day)).slots == whole.slots
    assert cluster.operator.round(status.id).cause == "recovered"
    assert "recovered from the regions" in tieline("verify", hub.folder, status.id)
    assert "nothing cheaper" in cluster.run_round(day).reason


def test_a_difference_that_cannot_be_mended_is_reported_on_both_sides(cluster, day):
    status, operator, folder = cluster.run_round(day), cluster.operators["3"], cluster.regions["3"].folder
    assert "--force" in tieline("region", "remove", folder, status.horizon[:8], status=1)
    assert "signed rounds: 1" in tieline("region", "remove", folder, status.horizon[:8], "--force")

    until(lambda: cluster.operator.regions()[2].differences == [status.id], "the comparison")

    assert "timeline differs" in tieline("health", folder, status=1)
    assert f"same schedule of round {status.id}" in tieline(
        "coordinator", "status", cluster.coordinator.folder
    )
    for client in (cluster.operator, cluster.operators["1"], cluster.operators["2"]):
        client.remove_horizon(status.horizon, force=True)
    until(lambda: not [each for each in operator.warnings() if each.code == "timeline-differs"], "its end")


def test_a_region_that_leaves_needs_consent_and_its_horizon_runs_again(cluster, day):
    first = cluster.run_round(day)
    ties = [tie for tie in day.ties if tie not in day.ties_of("3")]
    without = day.replaced(regions=day.regions[:2], ties=ties, reference=None)

    refused = cluster.run_round(cluster.prepare(without, regions=[]))

    assert refused.round_in_force == first.id and "has not consented" in refused.absent["1"]
    for region in "12":
        folder = cluster.regions[region].folder
        assert "region 3 is gone" in tieline("region", "consent", folder)
        tieline("region", "consent", folder, without.horizon_digest()[:8])
    second = cluster.run_round(without)
    assert (second.absent, second.round_in_force) == ({}, second.id)
    for client in (cluster.operator, cluster.operators["1"]):
        assert list(client.timeline(*span(day)).slots[0].flow_mw) == [tie.id for tie in ties]


def test_a_round_outside_its_horizon_and_a_time_with_no_zone_are_refused(cluster, day):
    with pytest.raises(Refusal, match="no slot of the horizon"):
        cluster.operator.start_round(day.horizon_digest(), start=day.horizon.end)
    for typed, cause in (("2100-01-01T10:00", "needs an offset"), ("noon", "is not now, a date")):
        assert cause in tieline(
            "coordinator", "timeline", cluster.coordinator.folder, "--from", typed, status=2
        )
