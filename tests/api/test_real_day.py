"""A real day from a notebook."""

import pandas as pd
import pytest

import tieline
from tests.support.real_day import real_day
from tests.support.small_study import assert_same, study


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return tieline.load_study(real_day(tmp_path_factory.mktemp("day")))


def test_the_frames_show_what_was_read(day):
    assert day.stores.loc["Lake", ["region", "bus", "energy_mwh"]].tolist() == ["2", "22", 500]
    assert day.commitment.sum().to_dict() == {"Coal": 3, "Wind Süd": 3, "Gas": 3, "Peaker": 2}
    assert day.outages.iloc[0].tolist() == ["unit", "Coal", *day.load_mw.index[1:], 150]
    assert day.units.query("renewable").index.tolist() == ["Wind Süd"]
    assert day.tie_limits_mw["ac-8", "max"].tolist() == [0, 50, 50]
    assert day.interfaces.loc["exit", "max_mw"] == 280


def test_the_frames_go_back_in_as_they_came_out(day):
    again = day.changed(
        storage=day.stores,
        demands=day.demands,
        units=day.units,
        outages=day.outages,
        available=day.available_mw,
        commitment=day.commitment[["Peaker"]] == 1,
        series={"unit_cost_per_mwh": day.series("unit_cost_per_mwh")},
    )

    assert_same(again._whole.regions, day._whole.regions)
    assert again._whole.interconnection == day._whole.interconnection


def test_changes_add_up_and_leave_the_first_study_alone(day):
    changed = day.changed(outages=None, interfaces={"exit": {"max_mw": 200}})
    changed = changed.changed(units=pd.Series({"Gas": 250.5}, name="max_mw"))

    assert (len(changed.outages), changed.interfaces.loc["exit", "max_mw"]) == (0, 200)
    assert (changed.units.max_mw["Gas"], changed.units.initial_mw["Coal"]) == (250.5, 90)
    assert (len(day.outages), day.units.max_mw["Gas"]) == (5, 300)


def test_a_frame_is_read_rightly_in_a_study_with_decimal_commas(tmp_path):
    (study(tmp_path) / "study.toml").write_text('case = "grid.m"\ndecimal = ","')
    units = pd.DataFrame({"name": ["Gas"], "min_mw": [1.234]})

    assert tieline.load_study(tmp_path, units=units).units.min_mw["Gas"] == 1.234


def test_a_frames_faults_are_named(day):
    with pytest.raises(tieline.InputError) as caught:
        day.changed(storage=day.stores.assign(initial_mwh=50), outage="x.csv")

    assert list(caught.value.faults) == [
        "changes: unknown key 'outage'; did you mean 'outages'?",
        "storage.csv, row 2: store =Battery: initial_mwh of 50 exceeds its energy_mwh of 40",
    ]
