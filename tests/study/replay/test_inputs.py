"""The days of a long study, and what then happened."""

from datetime import UTC, date, datetime

import numpy as np
import pytest

from tests.study.replay.two_buses import START, study, table
from tieline.shared.errors import InputError
from tieline.study.replay.inputs.days import LongStudy

FIRST = START.date()


@pytest.mark.parametrize("seed", range(5))
def test_readings_are_averaged_to_the_slots_and_the_forecast_fills_their_gaps(tmp_path, seed):
    random = np.random.default_rng(seed)
    hours = int(random.choice([1, 3, 8, 24]))  # 8 straddles the slots, and 24 spans two
    forecast_mw, read_mw = random.integers(0, 200, 6), random.integers(0, 200, 48 // hours).astype(float)
    read_mw[random.integers(len(read_mw) - 1)] = np.nan
    cells = ["" if np.isnan(mw) else mw for mw in read_mw]
    days = LongStudy.read(study(tmp_path, forecast_mw, [], real_wind=table({"Wind": cells}, hours)))

    found = [days.day(day) for day in days.dates(None, None)]

    by_hour = np.r_[read_mw.repeat(hours), np.full(24, np.nan)]
    expected = np.where(np.isnan(by_hour), forecast_mw.repeat(12), by_hour).reshape(6, 12).mean(axis=1)
    assert np.ravel([day.actual.regions["1"].available_mw["Wind"] for day in found]) == pytest.approx(
        expected
    )
    assert np.ravel([day.forecast.regions["1"].available_mw["Wind"] for day in found]) == pytest.approx(
        forecast_mw
    )
    assert "the forecast stands in for what it lacks of Wind" in found[-1].notes[0]


@pytest.mark.parametrize("forecast", ["load", "bus_load"])
@pytest.mark.parametrize("actual", ["load", "bus_load"])
def test_an_actual_load_replaces_its_forecast_and_moves_the_reserves(tmp_path, forecast, actual):
    keys = f'{forecast} = "load.csv"\n[reserves]\nup = 0.1\n[actual]\n{actual} = "real.csv"'
    tables = {"load": table({"1": [90, 95], "2": [70, 75]}), "real": table({"2": [40, 60]})}

    day = LongStudy.read(study(tmp_path, [0, 0], keys=keys, **tables)).day(FIRST)

    assert day.actual.regions["1"].load_mw.ravel() == pytest.approx([90, 95])
    assert day.actual.regions["2"].load_mw.ravel() == pytest.approx([40, 60])
    assert day.actual.regions["2"].reserve_up_mw == pytest.approx([4, 6])


def test_days_follow_the_clocks_of_the_time_zone(tmp_path):
    wind = table({"Wind": range(80)}, 1, datetime(2030, 3, 29, 20, tzinfo=UTC))
    days = LongStudy.read(study(tmp_path, [], keys='time_zone = "Europe/Paris"', wind=wind))

    assert days.dates(None, None) == [date(2030, 3, 30), date(2030, 3, 31), date(2030, 4, 1)]
    assert days.day(date(2030, 3, 31)).forecast.regions["1"].available_mw["Wind"].tolist() == [*range(27, 50)]


@pytest.mark.parametrize(
    ("real_wind", "first", "last", "fault"),
    [
        ({"Wnid": [1, 2]}, None, None, r"real_wind.csv: column 2: .*Wnid"),
        (
            {"Coal": [1, 2]},
            None,
            None,
            r"real_wind.csv: these units have no forecast under `available`: Coal",
        ),
        (
            {"Wind": [1, 2]},
            date(2032, 2, 28),
            None,
            "2032-02-28 is not among its days, 2032-02-26 to 2032-02-27",
        ),
        ({"Wind": [1, 2]}, date(2032, 2, 27), FIRST, "the last day, 2032-02-26, lies before the first"),
    ],
)
def test_faults_of_the_whole_study_are_named(tmp_path, real_wind, first, last, fault):
    with pytest.raises(InputError, match=fault):
        LongStudy.read(study(tmp_path, [1] * 4, [], real_wind=table(real_wind))).dates(first, last)
