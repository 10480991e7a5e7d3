"""A short week of benchmarks/week.py, and that its judge agrees with others and can fail."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from week import benefit_faults, broken_limits, growth, play, saving, story_of, yardstick
from week_grid import WholeGrid

from tests.support.cluster import PATIENCE_SECONDS
from tests.support.forked import ForkedParty
from tests.support.two_days import ZONE, write_study
from tieline.shared.errors import InputError
from tieline.study.central import central, stand_alone


@pytest.mark.service
def test_two_days_with_every_incident_hold_the_floors(tmp_path):
    story = story_of(write_study(tmp_path / "study"), ZONE, 9, 0, patterns=12)

    week = play(story, tmp_path / "parties", ForkedParty, PATIENCE_SECONDS)

    assert week.figures["slots_by_day"] == [24, 25]
    assert len(week.figures["incidents"]) == 9
    assert week.figures["curtailed_mwh"] > 1 and week.figures["rounds_for_the_suspension"] >= 1
    assert "flat memory" in week.faults
    assert all(len(own["service_mb"]) == 2 for own in week.figures["memory_by_day"].values())
    assert week.faults == {floor: [] for floor in week.faults}
    costs = yardstick(story, alone=False), yardstick(story, alone=True)
    savings = saving(story, week, *costs)
    assert 80 < savings["saving_captured_percent"] <= 100.5
    assert benefit_faults(savings) == [], week.figures


@pytest.mark.parametrize(
    ("key", "second_day"), [("service_mb", 111), ("largest_worker_mb", 111), ("processes", 6)]
)
def test_memory_that_grows_on_the_second_day_breaks_its_floor(key, second_day):
    flat = {"service_mb": [100, 109], "largest_worker_mb": [100, 109], "processes": [4, 5]}

    assert growth("hub", flat) == []
    assert len(growth("hub", flat | {key: [flat[key][0], second_day]})) == 1


@pytest.fixture(scope="module")
def judged(tmp_path_factory):
    """The central dispatch of a day, on which coal is out from slot 6 and the tie ac-4 from slot 14."""
    story = story_of(write_study(tmp_path_factory.mktemp("week") / "study", slots=24), ZONE, 6, 0)
    grid = WholeGrid(story)
    return story, grid, grid.rolling(alone=False)


def test_the_central_dispatch_keeps_every_limit_and_both_outages(judged):
    story, grid, day = judged

    assert broken_limits(story, grid.excesses(day)) == []
    assert day.output_mw[6:18, 1] == approx(0) and day.output_mw[5, 1] > 100
    assert day.tie_mw[14:20, 1] == approx(0) and abs(day.tie_mw[20, 1]) > 1


def test_with_nothing_unforeseen_it_costs_what_the_products_own_dispatches_do(tmp_path, monkeypatch):
    monkeypatch.setattr("week_story.DAY_AHEAD_ERROR", 0)
    monkeypatch.setattr("week_story.INCIDENTS", {})
    story = story_of(write_study(tmp_path / "study", slots=24), ZONE, 8, 0)
    grid = WholeGrid(story)

    assert grid.cost(grid.rolling(alone=False)).sum() == approx(central(story.study).cost, rel=1e-6)
    assert grid.cost(grid.rolling(alone=True)).sum() == approx(stand_alone(story.study).cost, rel=1e-6)


@pytest.mark.parametrize(
    ("part", "slot", "change", "limit"),
    [
        ("output_mw", 2, [0, 0, 1, 0, 0], "balance"),
        ("output_mw", 2, [-1, 0, 1, 0, 0], "scheduled flows"),  # balanced, but the loop flow moves
        ("output_mw", 8, [0, 1, -1, 0, 0], "unit limits"),
        ("output_mw", 18, [0, 31, -31, 0, 0], "ramps"),
        ("output_mw", 8, [0, 0, 200, 0, 0], "reserves"),
        ("tie_mw", 15, [-1, 1, 0], "line ratings"),
        ("stored_mwh", 10, [1], "stored energy"),
        ("stored_mwh", 23, [-1], "final levels"),
        ("store_mw", 3, [41], "store limits"),
    ],
)
def test_the_judge_finds_each_kind_of_fault(judged, part, slot, change, limit):
    story, grid, day = judged
    changed = getattr(day, part).copy()
    changed[slot] += np.array(change)

    faults = broken_limits(story, grid.excesses(replace(day, **{part: changed})))

    assert any(fault.startswith(f"{story.horizon.labels()[slot]}: {limit}") for fault in faults)


@pytest.mark.parametrize(("name", "tie"), [("curtailment", 2), ("suspension", 0), ("suspension", 2)])
def test_the_judge_finds_a_flow_beyond_an_operators_word(judged, name, tie):
    story, grid, day = judged
    slot, flow_mw = getattr(story.truth, name).slots[0], day.tie_mw.copy()
    flow_mw[slot, tie] += 16

    assert np.flatnonzero(grid.excesses(replace(day, tie_mw=flow_mw))[name] > 0.05).tolist() == [slot]


def test_the_shortage_is_beyond_the_ties_and_only_it_leaves_load_unserved(judged):
    story, grid, day = judged
    short = story.truth.shortage

    unserved_mw = grid.unserved_mw(day, short.region)

    assert np.flatnonzero(unserved_mw > 0.05).tolist() == list(short.slots)
    assert (
        story.truth.load_mw[short.region][short.slots] > 80 + 90 + 30 + 20
    ).all()  # the ties, and the battery


def test_a_study_that_cannot_be_judged_is_refused(tmp_path):
    study = write_study(tmp_path / "study")
    with pytest.raises(InputError, match="not midnights in UTC"):
        story_of(study, "UTC", 1, 0)

    with (study / "study.toml").open("a") as settings:
        settings.write('security = { units = ["Oil"] }\n')
    with pytest.raises(InputError, match="does not model contingencies in region 1"):
        WholeGrid(story_of(study, ZONE, 1, 0))
