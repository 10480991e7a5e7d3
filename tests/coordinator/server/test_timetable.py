"""Real services on a simulated clock, over a night in which the clocks go back."""

import json
from contextlib import ExitStack, closing
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from pytest import approx

from tests.support import grid
from tests.support.cluster import PATIENCE_SECONDS, Cluster, Speaker, tieline, until
from tieline.coordinator.server.timetable.gates import TimetableSettings
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.server.round.prices import past_prices
from tieline.services.server.store import RegionStore
from tieline.services.server.views import Measurement, Upload
from tieline.shared.messages.protocol import Refusal

RAMP_MW = 30  # an hour, of each cheap unit
BERLIN = TimetableSettings(time_zone="Europe/Berlin")


def utc(text):
    return datetime.fromisoformat(f"2030-10-{text}Z")


@pytest.mark.service
def test_days_of_23_and_25_hours_have_as_many_slots_and_gates():
    for day, hours, start, gate in (
        (date(2030, 3, 31), 23, "03-30T23:00", "03-30T12:00"),
        (date(2030, 10, 27), 25, "10-26T22:00", "10-26T11:00"),
        (date(2030, 10, 28), 24, "10-27T23:00", "10-27T12:00"),
    ):
        assert (BERLIN.day(day).slots, BERLIN.day(day).labels()[0]) == (hours, f"2030-{start}Z")
        assert BERLIN.day_ahead_gate(day).closes_at == datetime.fromisoformat(f"2030-{gate}Z")
        assert len({each.round for each in BERLIN.intraday_gates(day)}) == hours


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(
    zone=st.sampled_from(
        ["Europe/Berlin", "America/Santiago", "America/Havana", "Australia/Lord_Howe", "Asia/Kathmandu"]
    ),
    now=st.datetimes(datetime(2030, 1, 1), datetime(2031, 1, 1), timezones=st.just(UTC)),
    hour=st.integers(0, 23),
)
@pytest.mark.service
def test_days_meet_and_the_next_gates_lie_ahead_in_any_zone(zone, now, hour):
    timetable = TimetableSettings(time_zone=zone, slot_minutes=15, day_ahead=f"{hour:02}:30")
    today = timetable.date_at(now)

    assert (
        timetable.day(today).start
        <= now
        < timetable.day(today).end
        == timetable.day(today + timedelta(1)).start
    )
    gates = timetable.next_gates(now)
    assert len(gates) == 2 and all(now < gate.closes_at < gate.start for gate in gates)
    assert all(gate.closes_at - now <= timedelta(hours=25) for gate in gates)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"time_zone": "Berlin"}, "not a time zone"),
        ({"day_ahead": 13}, "a local time such as"),
        ({"day_ahead": "13:00+01:00"}, "no offset"),
        ({"slot_minutes": 25}, "divide an hour"),
        ({"intraday_minutes": 90}, "whole number of slots"),
    ],
)
@pytest.mark.service
def test_a_bad_timetable_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        TimetableSettings(**{"time_zone": "UTC"} | keys)


@pytest.fixture
def live(tmp_path):
    study = grid.write_study(tmp_path / "study", ["1", "2"])
    (study / "units.csv").write_text(
        f"name,ramp_mw_per_minute\nHidden1Base,{RAMP_MW / 60}\nHidden2Base,{RAMP_MW / 60}\n"
    )
    (study / "storage.csv").write_text(
        "name,bus,charge_mw,discharge_mw,energy_mwh,initial_mwh,final_mwh\nPond,201,20,20,100,50,50\n"
    )
    (study / "study.toml").write_text(
        'units = "units.csv"\nstorage = "storage.csv"\n' + (study / "study.toml").read_text()
    )
    (clock := tmp_path / "clock").write_text("2030-10-26T10:00Z")
    timetable = {"timetable": json.dumps({"time_zone": "Europe/Berlin"})}
    with ExitStack() as stack:
        cluster = Cluster(tmp_path, stack, study, timetable, clock_file=clock)
        yield cluster, lambda text: clock.write_text(utc(text).isoformat())


@pytest.mark.service
def test_a_day_runs_by_itself_from_its_gates(live):
    cluster, set_clock = live
    hub, north, south = cluster.operator, *cluster.operators.values()

    def upload(region, day, **forecast):
        operator = cluster.operators[region]
        horizon = BERLIN.day(date(2030, 10, day))
        until(lambda: horizon in [each.horizon for each in operator.horizons()], "the announcement")
        horizon_id = next(each.id for each in operator.horizons() if each.horizon == horizon)
        load_mw = [grid.LOAD_MW[region] * (1 + 0.5 * (slot % 8 > 3)) for slot in range(horizon.slots)]
        agreed = operator.interconnection(horizon_id)
        operator.upload(Upload(interconnection=agreed, forecast=Forecast(load_mw=load_mw, **forecast)))

    def decided(round_id):
        until(lambda: round_id in [each.id for each in hub.rounds()], f"round {round_id}")
        return hub.wait_for_round(round_id, PATIENCE_SECONDS)

    # Tomorrow is announced, and traded from contracts of zero when its gate closes at 13:00.
    assert "no forecast" in decided("intraday-20301026T1000Z").absent["1"]
    for region in "12":
        upload(region, 27)
    assert "closes at 2030-10-26 13:00 CEST" in tieline("region", "status", cluster.regions["1"].folder)
    set_clock("26T11:00")
    assert (
        decided("day-ahead-20301027").outcome,
        len(hub.timeline(utc("26T22:00"), utc("27T23:00")).slots),
    ) == ("traded", 25)

    # The coordinator sleeps through many gates, among them the next day's, and makes up for them once.
    cluster.kill(cluster.coordinator)
    set_clock("27T18:40")
    past = north.dispatch_slots(utc("26T22:00"), utc("27T19:00"))
    cluster.restart(cluster.coordinator)
    assert hub.interconnection(decided("intraday-20301027T1900Z").id).horizon.slots == 4
    decided("day-ahead-20301028")
    for region in "12":
        upload(region, 28)
    set_clock("27T19:00")
    assert decided("day-ahead-20301028-8").outcome == "traded"
    assert len([each for each in hub.rounds() if each.id.startswith("intraday-20301027")]) == 1

    # The next round starts from what is measured, and leads into tomorrow.
    set_clock("27T19:20")
    planned = south.dispatch_slots(utc("27T19:00"), utc("27T20:00"))[0]
    south.measure(
        Measurement(
            at=utc("27T20:00"),
            output_mw={"hidden2base": planned.output_mw["Hidden2Base"] - 40},
            stored_mwh={"Pond": 33},
        )
    )
    upload("1", 27, series={"unit_cost_per_mwh": {name: [99] * 25 for name in grid.UNITS["1"]}})
    set_clock("27T19:30")
    assert decided("intraday-20301027T2000Z").outcome == "traded"
    first = south.dispatch_slots(utc("27T20:00"), utc("27T21:00"))[0]
    assert first.round == "intraday-20301027T2000Z"
    assert first.output_mw["Hidden2Base"] <= planned.output_mw["Hidden2Base"] - 40 + RAMP_MW + 1e-3
    assert first.stored_mwh["Pond"] == approx(33 - first.output_mw["Pond"], abs=1e-3)

    # A unit trips and a tie goes out tomorrow, and each is mended by a round that nobody typed.
    cluster.kill(cluster.regions["2"])
    upload("1", 28, units_out=["Hidden1Base"])
    until(lambda: "region:1" in [each.cause for each in hub.rounds()], "the region to ask")
    asked = decided(next(each.id for each in hub.rounds() if each.cause == "region:1"))
    assert list(asked.absent) == ["2"] and asked.round_in_force != asked.id
    cluster.restart(cluster.regions["2"])
    asked = decided(f"{asked.id}-again1")
    assert asked.round_in_force == asked.id
    tie = cluster.interconnection.ties[0].id
    said = tieline(
        "coordinator",
        "outage",
        cluster.coordinator.folder,
        tie,
        "--from",
        "2030-10-28T05:00",
        "--to",
        "2030-10-28T07:00",
    )
    assert f"more than tie {tie} can carry" in said
    until(lambda: hub.timeline(utc("28T04:00"), utc("28T05:00")).slots[0].round != asked.id, "a new round")
    until(lambda: all(each.state == "done" for each in hub.rounds()), "the rounds to end")
    assert [slot.flow_mw[tie] for slot in hub.timeline(utc("28T04:00"), utc("28T06:00")).slots] == approx(
        [0, 0], abs=1e-3
    )

    whole = cluster.assert_one_timeline(utc("26T22:00"), utc("28T23:00"))
    assert len(whole.slots) == 49 and north.dispatch_slots(utc("26T22:00"), utc("27T19:00")) == past
    with pytest.raises(Refusal, match="has begun"):
        hub.start_round(start=utc("27T10:00"), end=utc("27T12:00"))
    for region, operator in cluster.operators.items():
        slots, unit = operator.dispatch_slots(utc("27T20:00"), utc("28T23:00")), f"Hidden{region}Base"
        assert len(slots) == 27
        for before, after in pairwise(slots):
            assert (
                unit not in after.output_mw
                or abs(after.output_mw[unit] - before.output_mw[unit]) <= RAMP_MW + 1e-3
            )
            for store, mwh in after.stored_mwh.items():
                assert mwh == approx(before.stored_mwh[store] - after.output_mw[store], abs=1e-3)
    assert sum(own.payment_cents for own in hub.settlement().totals.values()) == 0

    # The next day's offers sample around the prices of the days before, which the region was told.
    with closing(RegionStore(cluster.regions["2"].folder, create=False)) as store:
        next_day = cluster.interconnection.for_horizon(BERLIN.day(date(2030, 10, 29)), None)
        learnt = past_prices(store, "2", next_day, 4)
    assert len(learnt) == 2 and learnt[0] == south.schedule(asked.horizon).prices

    # A region's limit on rounds lapses with time.
    def joins(number):
        speaker = Speaker(cluster, "1", f"many-{number}", north.interconnection(asked.horizon))
        with speaker.http:
            return speaker.ask("offer-request")

    assert "again from 2030-10-27 21:00:01 CET" in next(r.text for r in map(joins, range(21)) if r.is_error)
    cluster.kill(cluster.coordinator)
    set_clock("27T20:31")
    assert joins(21).is_success
