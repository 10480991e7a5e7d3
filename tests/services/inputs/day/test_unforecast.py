"""A service counts a renewable unit with no forecast as zero."""

import pytest

from tests.support.real_day import by_slot
from tests.support.region_day import RegionDay
from tests.support.small_study import CASE, study
from tieline.services.inputs.formats import read_case
from tieline.study.load import load_study
from tieline.study.write.split import write_split

WIND = "Wind Süd"


def west(tmp_path, units=None):
    """With no forecast in its folder."""
    whole = load_study(study(tmp_path))
    folder = write_split(whole, whole.interconnection, tmp_path / "out")["1"]
    lines = (folder / "region.toml").read_text().splitlines()
    lines = [line for line in lines if not line.startswith(("available =", "units ="))]
    (folder / "region.toml").write_text("\n".join(['units = "own.csv"'] * bool(units) + lines))
    (folder / "own.csv").write_text(units or "", encoding="utf-8")
    return RegionDay(folder, tmp_path)


def test_a_unit_that_the_settings_mark_is_zero_until_its_forecast_comes(tmp_path):
    region = west(tmp_path, f"name,renewable\n{WIND},true\n")

    assert region.data().available_mw[WIND].tolist() == [0, 0, 0]
    (notice,) = region.day.notices()
    assert notice.code == "counted-as-zero" and WIND in notice.text

    region.drop(("available.csv", by_slot({WIND: [30, 40]})))
    assert region.data().available_mw[WIND].tolist() == [30, 40, 0]
    assert region.day.notices()[0].span.start == region.horizon.times()[2]

    region.upload({"available_mw": {WIND: [1, 2, 3]}})
    assert (region.data().available_mw[WIND].tolist(), region.day.notices()) == ([1, 2, 3], [])


@pytest.mark.parametrize(
    ("units", "expected"), [(None, {WIND: [0, 0]}), (f"name,renewable\n{WIND},false\n", {})]
)
def test_an_earlier_forecast_marks_a_unit_unless_the_settings_say_otherwise(tmp_path, units, expected):
    region = west(tmp_path, units)
    assert region.data().available_mw == {}

    region.upload({"available_mw": {WIND: [1, 2, 3]}})
    region.upload({"load_mw": [50, 60]}, later := region.slots(24, 26))

    assert {name: mw.tolist() for name, mw in region.data(later).available_mw.items()} == expected


def test_a_cases_fuel_marks_a_unit_and_changes_nothing_in_a_study(tmp_path):
    (tmp_path / "bare.m").write_text(
        CASE + "mpc.genfuel = {'coal'; 'wind'; 'ng'; 'solar'};\n", encoding="utf-8"
    )

    assert [unit.follows_weather for unit in read_case(tmp_path / "bare.m").units] == [False, True] * 2
    assert [data.available_mw for data in load_study(tmp_path / "bare.m").regions.values()] == [{}, {}]
