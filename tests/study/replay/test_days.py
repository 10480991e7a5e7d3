"""A replay's figures, against days that are worked out by hand."""

from collections import Counter
from functools import partial

import pytest
from pytest import approx

import tieline
from tests.study.replay.two_buses import HOURS, cost, rows, study, table

STORE = (
    "name,bus,charge_mw,discharge_mw,energy_mwh,initial_mwh,final_mwh,charge_efficiency,discharge_efficiency\n"
    "Lake,2,0,10,300,300,0,1,1\n"
)
replay = partial(tieline.replay, baselines=False)
CENT = 1.0  # a schedule's tolerance of 0.002 MW is worth about that in a day


def by_region(ledger: list[dict[str, str]], column: str, kind: str | None = None) -> dict[str, float]:
    found = Counter()
    for row in ledger:
        found[row["region"]] += float(row[column]) * (kind in (None, row["kind"]))
    return dict(found)


def test_a_day_on_its_forecast_and_as_it_happened(tmp_path):
    done = tieline.replay(study(tmp_path, [30, 40], [170, 10]), out=tmp_path / "out")

    (day,) = rows(tmp_path / "out" / "days.csv")
    assert list(day)[:7] == [
        *("date", "stand_alone", "central", "cost"),
        *("actual_stand_alone", "actual_central", "actual_cost"),
    ]
    for prefix, wind_mw in (("", [30, 40]), ("actual_", [170, 10])):
        for column, export_mw in (("stand_alone", 0), ("central", 50), ("cost", 50)):
            assert float(day[prefix + column]) == approx(cost(wind_mw, export_mw), abs=CENT)
        for market in ("ntc", "flow_based"):  # with one bus a zone, a market is the optimum
            assert float(day[prefix + market]) == approx(cost(wind_mw, 50), abs=CENT)
    assert done.saving == approx(HOURS * 50 * (45 + 25), abs=CENT)
    assert done.regions.benefit.sum() == approx(done.saving, abs=0.01)
    assert done.borders.saving.tolist() == approx([done.saving], abs=0.01)
    assert done.borders.forward_mwh.tolist() == approx([24 * 50], abs=0.1)
    assert done.regions.curtailed_mwh["1"] == approx(HOURS * 20, abs=0.1)
    assert done.regions.curtailment_avoided_mwh["1"] == approx(HOURS * 50, abs=0.1)
    assert done.ties.congested_hours["ac-1"] == 24
    assert done.ties.worth_of_10_percent_more["ac-1"] == approx(HOURS * 5 * (45 + 25), abs=CENT)
    # Sold a day ahead at 20, with half of the rent.
    assert done.regions.payment.tolist() == approx([24 * 50 * 32.5, -24 * 50 * 32.5], abs=CENT)
    assert by_region(rows(tmp_path / "out" / "ledger.csv"), "mwh") == approx({"1": 1200, "2": -1200}, abs=0.1)
    assert done.rounds("2032-02-26")["day-ahead"].flow_mw["ac-1"].tolist() == approx([50, 50], abs=0.01)


def test_stored_energy_carries_over(tmp_path):
    done = replay(study(tmp_path, [0] * 4, keys='storage = "lake.csv"', lake=STORE))

    for column, export_mw in (("stand_alone", 0), ("central", 50), ("cost", 50), ("actual_cost", 50)):
        dry = cost([0, 0], export_mw)
        assert done.days[column].tolist() == approx([dry - 45 * 240, dry - 45 * 60], abs=CENT)


def test_each_way_ramps_from_its_own_outputs_as_they_happened(tmp_path):
    """The first day's wind fails, so its coal ends at 150 MW with trade, and at 100 without."""
    done = replay(study(tmp_path, [100] * 4, [0, 0, 100, 100], coal_mw_a_slot=60))

    second = done.days.iloc[1]
    assert second.stand_alone == approx(HOURS * (20 * (40 + 0) + 45 * 160), abs=CENT)
    assert second.central == approx(HOURS * (20 * (90 + 50) + 45 * 60), abs=CENT)
    assert second.cost == approx(second.central, abs=CENT)


def test_what_contracts_save_is_not_counted(tmp_path):
    agreed = table({"1": [20, 20], "2": [-20, -20]})
    done = replay(study(tmp_path, [0, 0], keys='contracts = "agreed.csv"', agreed=agreed))

    assert done.days.contracts.tolist() == approx([cost([0, 0], 20)], abs=CENT)
    assert done.saving == approx(24 * 30 * 25, abs=CENT)
    assert done.regions.benefit.tolist() == approx([24 * 30 * 12.5] * 2, abs=CENT)


def short_of_coal(folder, forecast_mw, actual_mw):
    """With 100 MW of coal, North can sell only its wind."""
    path = study(folder, forecast_mw, actual_mw)
    (path / "grid.m").write_text((path / "grid.m").read_text().replace("1 300 0", "1 100 0"))
    return path


def test_a_sale_that_the_wind_does_not_cover_is_bought_back(tmp_path):
    done = replay(short_of_coal(tmp_path, [50, 50], [50, 10]), out=tmp_path / "out")

    ledger = rows(tmp_path / "out" / "ledger.csv")
    assert by_region(ledger, "mwh", "buy-back") == approx({"1": -HOURS * 40, "2": HOURS * 40}, abs=0.1)
    assert by_region(ledger, "amount", "buy-back")["1"] == approx(-HOURS * 40 * 45, abs=CENT)
    assert done.days.actual_cost.tolist() == approx([cost([50], 50) + cost([10], 10)], abs=CENT)


def test_a_round_at_a_gate_knows_only_the_slots_before_it(tmp_path):
    """The first slot surprises North, which deviates. The second expects as little wind, and wastes some."""
    path = short_of_coal(tmp_path, [40, 40], [10, 45])

    done = replay(path, out=tmp_path / "out", intraday_minutes=60 * HOURS)

    first, second = (each.flow_mw["ac-1"].tolist() for each in list(done.rounds("2032-02-26").values())[1:])
    assert (first, second) == (approx([40, 40], abs=0.01), approx([10], abs=0.01))
    assert done.days.actual_cost.tolist() == approx([cost([10, 45], 10)], abs=CENT)
    ledger = rows(tmp_path / "out" / "ledger.csv")
    assert by_region(ledger, "mwh", "deviation") == approx({"1": -HOURS * 30, "2": HOURS * 30}, abs=0.1)
    assert by_region(ledger, "mwh") == approx({"1": 24 * 10, "2": -24 * 10}, abs=0.1)


def test_rounds_at_gates_keep_a_store_and_a_budget_over_the_day(tmp_path):
    keys, budget = 'storage = "lake.csv"\nunits = "units.csv"', "name,max_mwh\nCoal,3000\n"
    lake = STORE.replace("300,300", "100,100")
    path = study(tmp_path, [0, 0], [0, 0], keys, lake=lake, units=budget)

    done = replay(path, intraday_minutes=60 * HOURS)

    assert done.days.actual_cost.tolist() == approx([20 * 3000 + 45 * (24 * 180 - 3000 - 100)], abs=2 * CENT)


def test_a_day_of_shortage_has_a_schedule_but_enters_no_sum(tmp_path):
    load = table({"1": [100] * 4, "2": [80, 80, 80, 270]})
    done = replay(study(tmp_path, [0] * 4, keys='load = "load.csv"', load=load))

    assert not done.failed and done.days.central.isna().tolist() == [False, True]
    assert done.saving == approx(24 * 50 * 25, abs=CENT)
    report = (done.folder / "report.html").read_text()
    assert "2032-02-27 is in no sum" in report and "short of load by 240.0 MWh" in report


def test_options_that_do_not_fit_the_study_are_refused(tmp_path):
    with pytest.raises(tieline.InputError, match="every 60 minutes do not fit slots of 720"):
        replay(study(tmp_path, [0, 0], [0, 0]), intraday_minutes=60)
    with pytest.raises(tieline.InputError, match="there is no template 'hul'"):
        replay(tmp_path, template="hul")
    with pytest.raises(tieline.InputError, match="is not a date"):
        replay(tmp_path, "26/2/2032")


@pytest.mark.parametrize("minutes", [None, 60 * HOURS])
def test_a_minimum_time_and_a_start_carry_over(tmp_path, minutes):
    """Gas starts for the peak of the second slot, and must then idle through the next day's first one."""
    units = "name,committable,start_cost,min_up_hours,min_mw,initial_mw\nGas,1,700,24,10,0\n"
    load = table({"1": [100] * 4, "2": [40, 80, 40, 40]})
    path = study(tmp_path, [0] * 4, [0] * 4, 'units = "units.csv"\nload = "load.csv"', units=units, load=load)

    done = replay(path, intraday_minutes=minutes)

    first = 700 + HOURS * (20 * (140 + 150) + 45 * 30)
    second = HOURS * (20 * (130 + 140) + 45 * 10)
    for column in ("central", "cost", "actual_central", "actual_cost"):
        assert done.days[column].tolist() == approx([first, second], abs=2 * CENT), column
    assert done.days.stand_alone.iloc[1] == approx(cost([0, 0], 0) - HOURS * 45 * 80, abs=CENT)


def test_a_unit_that_is_to_stop_after_midnight_has_ramped_down(tmp_path):
    on = table({"Coal": [1, 1, 0, 0]})
    done = replay(study(tmp_path, [0, 0, 150, 150], keys='commitment = "on.csv"', coal_mw_a_slot=60, on=on))

    assert done.days.cost.tolist() == approx([cost([0, 0], 50), cost([150, 150], 50)], abs=CENT)


def test_every_way_and_both_rounds_count_the_losses_of_trade(tmp_path):
    """50 MW on a resistance of 0.04 lose 1 MW, half at each end."""
    path = study(tmp_path, [0, 0], [10, 10])
    (path / "grid.m").write_text((path / "grid.m").read_text().replace("1 2 0 0.1", "1 2 0.04 0.1"))

    day = replay(path).days.iloc[0]

    assert day.actual_stand_alone == approx(cost([10, 10], 0), abs=2 * CENT)
    for prefix, wind_mw in (("", [0, 0]), ("actual_", [10, 10])):
        lossy = cost(wind_mw, 50) + 24 * 0.5 * (20 + 45)
        assert day[[f"{prefix}central", f"{prefix}cost"]].tolist() == approx([lossy, lossy], abs=10 * CENT)


def test_a_purchase_that_only_burnt_power_could_absorb_does_not_stand(tmp_path):
    """South's load falls, and its gas is at its minimum. An offer's losses must not take up the rest."""
    tables = {"units": "name,min_mw\nGas,30\n", "real": table({"1": [100, 100], "2": [79, 79]})}
    path = study(tmp_path, [0, 0], keys='units = "units.csv"\n[actual]\nload = "real.csv"', **tables)
    (path / "grid.m").write_text((path / "grid.m").read_text().replace("1 2 0 0.1", "1 2 0.04 0.1"))

    done = replay(path)

    assert not done.failed
    assert done.rounds("2032-02-26")["intraday"].flow_mw["ac-1"].tolist() == approx([49.5, 49.5], abs=0.05)
