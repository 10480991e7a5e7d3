"""A real day's tables: what they mean, what is refused, and that writing them loses nothing."""

import math
import tomllib
from dataclasses import replace

import pytest

from tests.support.real_day import STORES, by_slot, outages, real_day
from tests.support.small_study import CASE, assert_same, edited, faults, power_flow_mw, study, whole_grid
from tieline.services.inputs.day.writer import DayTables
from tieline.services.inputs.folder import load_region
from tieline.services.inputs.formats import read_case
from tieline.services.inputs.summary import region_summary
from tieline.services.model.data import Outage
from tieline.services.model.grid import Demand, Interface, Store
from tieline.shared.errors import InputError
from tieline.study.load import load_study
from tieline.study.write import write_study
from tieline.study.write.split import ties_left_behind, write_split


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return load_study(real_day(tmp_path_factory.mktemp("day")))


def test_each_region_gets_its_own_day(whole):
    west, east = whole.regions.values()

    assert west.stores == (Store("=Battery", "12", 20, 25, 40, 10, 15, 0.9, holds_reserve=True),)
    assert west.outages == (Outage("unit", "Coal", 1, 2, 150), Outage("branch", "2", 2, 3))
    assert west.interfaces == (Interface("exit", {"1": 1, "3": 1}, max_mw=280, ties={"ac-7": 0.5}),)
    assert west.series["branch_rating_mw"]["1"].tolist() == [250, math.inf, 200]
    assert west.grid.units.ramp_down_mw_per_minute.tolist() == [2, math.inf]
    assert (west.initial_mw, east.initial_mw) == ({"Coal": 90}, {"Peaker": 0})
    assert (west.shedding_price_per_mwh, east.shedding_price_per_mwh) == (None, 3000)
    assert east.demands == (Demand("Smelter", "23", 15, 55),)
    assert {
        quantity: {name: v.tolist() for name, v in by.items()} for quantity, by in east.series.items()
    } == {
        "unit_on": {"Peaker": [0, 1, 1]},
        "unit_cost_per_mwh": {"Gas": [40, 45.5, 50]},
        "store_inflow_mw": {"Lake": [1, 2, 3]},
    }


def test_what_concerns_ties_is_public(whole):
    public = whole.interconnection

    assert {tie.id: [mw.tolist() for mw in public.flow_limits_mw(tie)] for tie in public.ties} == {
        "ac-7": [[-60, -40, -60], [60, 40, 60]],
        "ac-8": [[0, -50, -50], [0, 50, 50]],
        "dc-1": [[-20, -10, -10], [30, 10, 10]],
    }
    assert public.ties[2].cost_per_mwh == 1.5
    assert public.tie_groups["border"].model_dump() == {
        "ties": {"ac-7": 1, "dc-1": 1},
        "min_mw": -70,
        "max_mw": None,
    }


def test_an_outage_holds_for_the_slots_that_it_overlaps(tmp_path):
    table = "Kind;Name;From;Until\nGenerator;coal;04.03.2030 01:30;04.03.2030 02:30\n"
    table += "line;1;;04.03.2030 01:00\nline;3;04.03.2030 03:00;\n"
    keys = 'outages = "o.csv"\ntime_zone = "Europe/Paris"\ndate_order = "day-first"'

    assert load_study(study(tmp_path, keys, o=table)).regions["1"].outages == (
        Outage("unit", "Coal", 0, 2),
        Outage("branch", "3", 2, 3),
    )


def test_a_list_of_outages_may_be_empty(tmp_path):
    loaded = load_study(real_day(tmp_path, outages=outages()))

    assert (loaded.planned, loaded.regions["1"].outages) == ((), ())


def test_a_storage_table_as_a_spreadsheet_saves_it(tmp_path):
    table = "Name;Bus;Charge (MW);Discharge (MW);Energy (MWh);Charge efficiency (%);Cost (EUR/MWh);"
    table += "Holds reserve\nEuropa;12;20;25,5;1.040,5;92,5;1,5 €;WAHR\n"

    assert load_study(study(tmp_path, 'storage = "s.csv"', s=table)).regions["1"].stores == (
        Store(
            "Europa", "12", 20, 25.5, 1040.5, charge_efficiency=0.925, cost_per_mwh=1.5, holds_reserve=True
        ),
    )


def test_being_renewable_is_a_property_of_its_own(tmp_path):
    units = "name,renewable\nWind Süd,no\nPeaker,yes\n"
    loaded = load_study(
        study(
            tmp_path,
            'units = "u.csv"\nseries.unit_max_mw = "m.csv"',
            u=units,
            m=by_slot({"Coal": [300, 200, 300]}),
        )
    )
    west, east = loaded.regions.values()

    assert (list(west.available_mw), list(east.available_mw)) == ([], ["Peaker"])
    assert west.series["unit_max_mw"]["Wind Süd"].tolist() == [10, 55.5, 0]
    for region, folder in write_split(loaded, loaded.interconnection, tmp_path / "out").items():
        assert_same(load_region(folder).data, loaded.regions[region])


def test_a_split_keeps_the_whole_day_and_later_outages(whole, tmp_path):
    folders = write_split(whole, whole.interconnection, tmp_path)

    for region, folder in folders.items():
        loaded = load_region(folder)
        assert_same(loaded.data, whole.regions[region])
        assert (loaded.interconnection, loaded.settings.format) == (whole.interconnection, 3)
    assert [(o.id, o.start.hour) for o in load_region(folders["1"]).planned] == [
        ("Coal", 1),
        ("2", 2),
        ("Coal", 7),
    ]
    text = {f.name: "".join(p.read_text("utf-8") for p in f.iterdir()) for f in tmp_path.iterdir()}
    for secret, owner in (("Battery", "1"), ("exit", "1"), ("Coal", "1"), ("Lake", "2"), ("Smelter", "2")):
        assert [party for party in text if secret in text[party]] == [owner]


def test_a_plain_study_is_split_in_the_current_format(tmp_path):
    plain = load_study(study(tmp_path))
    folder = write_split(plain, plain.interconnection, tmp_path / "out")["1"]

    assert tomllib.loads((folder / "region.toml").read_text("utf-8"))["format"] == 3


def test_a_split_tells_of_a_ties_outage_that_it_cannot_carry(tmp_path):
    (note,) = ties_left_behind(load_study(real_day(tmp_path, outages=outages(("branch", 8, 2, 6)))))

    assert "row 2: the outage of tie ac-8 lasts beyond this horizon" in note


def test_a_written_study_follows_the_new_numbers_of_its_lines(whole, tmp_path):
    west, horizon = whole.regions["1"], whole.interconnection.horizon
    grid = replace(west.grid, branches=replace(west.grid.branches, id=("3", "1", "2")))
    day = DayTables(
        stores=west.stores,
        outages=[outage for outage in whole.planned if outage.id == "2"],
        series=west.series,
        interfaces=[Interface("exit", {"3": 2}, -5)],
    )

    write_study(tmp_path, grid, horizon, {"1": west.load_mw.sum(axis=1)}, day=day)

    data = load_study(tmp_path).regions["1"]
    assert (data.stores, data.outages) == (west.stores, (Outage("branch", "3", 2, 3),))
    assert (list(data.series["branch_rating_mw"]), data.interfaces) == (
        ["2"],
        (Interface("exit", {"1": 2}, -5),),
    )
    assert_same(data.grid.units, west.grid.units, 1e-12)


BAD_TABLES = [
    (
        "outages",
        outages(("unit", "Cool", 0, 1)),
        "outages.csv, row 2: unknown unit 'Cool'; did you mean 'Coal'?",
    ),
    (
        "outages",
        outages(("unit", "Coal", 2, 1)),
        "row 2: the outage of unit Coal ends at 2030-03-04T01:00Z, before it starts",
    ),
    ("outages", outages(("branch", "Coal", 0, 1)), "row 2: 'Coal' is of the kind unit, not branch"),
    ("outages", outages(("bus", 11, 0, 1)), "row 2: kind must be unit, store, branch or dc, not 'bus'"),
    ("outages", outages(("unit", "Coal", 0, 1, -5)), "row 2: limit_mw must not be negative"),
    ("commitment", by_slot({"Coal": [1, 0.5, 1]}), "commitment.csv"),
    ("commitment", by_slot({"Cool": [1, 1, 1]}), "commitment.csv: column 2: unknown unit 'Cool'"),
    (
        "storage",
        STORES + "Lake,22,10,30,500,100,134,0.9,\n",
        "storage.csv, row 2: store Lake: its final_mwh of 134 cannot be reached: from 100 MWh, charging in "
        "full with all inflow gives 133 MWh by the end of slot 3",
    ),
    (
        "storage",
        STORES + "Lake,22,1,1,5,6,0,1,\n",
        "row 2: store Lake: initial_mwh of 6 exceeds its energy_mwh of 5",
    ),
    ("storage", STORES + "Lake,22,1,1,5,0,0,92,\n", "row 2: store Lake: charge_efficiency must be above 0"),
    (
        "storage",
        "name,initial_mwh (%)\nLake,50\n",
        "storage.csv: column 2: initial_mwh cannot be given in percent",
    ),
    ("units", "All figures in kW\nname,initial_mw\nCoal,90\n", "units.csv: the title speaks of kW"),
    ("storage", STORES + "Lake,29,1,1,5,0,0,1,\n", "row 2: store Lake: unknown bus '29'"),
    ("storage", STORES + "Gas,22,1,1,5,0,0,1,\n", "row 2: store Gas: a unit has that name too"),
    ("storage", "name,bus\nLake,22\n", "a new one needs charge_mw, discharge_mw, energy_mwh"),
    (
        "demands",
        "name,bus,min_mw,max_mw,value_per_mwh\nA,23,5,1,9\n",
        "row 2: demand A: its max_mw of 1 is below",
    ),
    ("dc_lines", "id,cost_per_mwh\n1,-2\n", "DC line 1: its costs each way, -2 and -2, must be"),
    ("rating", by_slot({"1": [250, 0, 200]}), "rating.csv: branch_rating_mw of 1 is 0 at 2030-03-04T01:00Z"),
    (
        "inflow",
        by_slot({"Lake": [1, -2, 3]}),
        "inflow.csv: store_inflow_mw of Lake is -2 at 2030-03-04T01:00Z",
    ),
]


@pytest.mark.parametrize(("table", "text", "message"), BAD_TABLES, ids=range(len(BAD_TABLES)))
def test_a_fault_names_its_file_place_and_cause(tmp_path, table, text, message):
    stores = {"storage": STORES + "Lake,22,0,30,500,100,0,1,\n"}

    assert message in faults(real_day(tmp_path, **stores | {table: text}))


UNMET = [
    (
        "outages",
        outages(("branch", 8, 0, 3), ("branch", 2, 1, 3), ("branch", 3, 0, 3)),
        "with the outage of branch 8, branch 2, branch 3, the island of bus 13 has 38 MW of load in slot 3 "
        "(2030-03-04T02:00Z) and no supply, so that load is stranded",
    ),
    (
        "commitment",
        by_slot({"Coal": [0, 1, 1]}),
        "commitment.csv, region 1 has 102.5 MW of load in slot 1 (2030-03-04T00:00Z), but its units, "
        "stores and ties can give at most 90 MW",
    ),
]


def notes(path):
    return "\n".join(load_study(path).notes)


@pytest.mark.parametrize(("table", "text", "message"), UNMET, ids=range(len(UNMET)))
def test_a_day_that_cannot_be_met_is_taken_with_a_note(tmp_path, table, text, message):
    stores = {"storage": STORES + "Lake,22,0,30,500,100,0,1,\n"}

    assert message in notes(real_day(tmp_path, **stores | {table: text}))


def test_a_commitment_whose_minimum_outputs_have_nowhere_to_go(tmp_path):
    case = edited(CASE, ("1 400 10", "1 400 250"))
    message = notes(study(tmp_path, 'commitment = "on.csv"', case, on=by_slot({"Coal": [0, 1, 1]})))

    # At most 60 + 50 + 30 MW can leave, and the load is 92 MW with the shunt.
    assert message.endswith(
        "on.csv: with the units that are on, region 1 has 92 MW of load in slot 3 (2030-03-04T02:00Z), "
        "but must take at least 110 MW, even with all that can leave"
    )


def test_neighbours_cannot_each_count_on_the_other(tmp_path):
    on = by_slot({"Coal": [0, 1, 1], "Peaker": [0, 1, 1]})
    case = edited(CASE, ("1 300 0 0", "1 250 0 0"))

    assert "the grid of regions 1, 2 has 302.5 MW of load in slot 1" in notes(
        study(tmp_path, 'commitment = "on.csv"', case, on=on)
    )


def test_load_that_may_be_shed_is_not_stranded(tmp_path):
    cut_off = outages(("branch", 8, 0, 3), ("branch", 2, 1, 3), ("branch", 3, 0, 3))

    assert (
        len(
            load_study(real_day(tmp_path, "shedding_price_per_mwh = 900", outages=cut_off))
            .regions["1"]
            .outages
        )
        == 2
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("branches = { 99 = 1 }\nmax_mw = 1", "unknown branch '99'"),
        ("branches = { 1 = 1 }", "give min_mw, max_mw or both"),
        ("branches = { 1 = 1 }\nmin_mw = 2\nmax_mw = 1", "min_mw of 2 exceeds max_mw of 1"),
        ("branches = { 1 = 1, 4 = 1 }\nmax_mw = 1", "it has inner branches of the regions 1, 2"),
        ("branches = { 1 = 1, ac-1 = 1 }\nmax_mw = 1", "branch 1 is given twice"),
    ],
)
def test_faults_of_an_interface(tmp_path, table, message):
    assert f"study.toml: interfaces.x: {message}" in faults(study(tmp_path, f"[interfaces.x]\n{table}"))


def test_a_region_cannot_take_a_tie_out_on_its_own(whole, tmp_path):
    folder = write_split(whole, whole.interconnection, tmp_path)["1"]
    (folder / "outages.csv").write_text(outages(("branch", "ac-8", 0, 1), ("branch", 7, 1, 3)))

    with pytest.raises(InputError) as caught:
        load_region(folder)

    (fault,) = caught.value.faults
    assert "row 3: tie ac-7 is out in slots 2-3 here, but not in the interconnection" in fault


def test_a_rated_jumper_carries_what_a_vanishing_reactance_would(tmp_path):
    output_mw = {"Coal": 200, "Wind Süd": 20, "Gas": 50, "Peaker": 32}
    flows_mw = []
    for reactance in ("0", "1e-8"):
        case = edited(CASE, ("11 12 0 0.1 ", f"11 12 0 {reactance} "))
        flows_mw.append(
            power_flow_mw(whole_grid(read_case(study(tmp_path, case=case) / "grid.m")), output_mw)
        )

    assert {id: flows_mw[0][id] for id in flows_mw[1]} == pytest.approx(flows_mw[1], abs=1e-3)


def test_the_summary_shows_what_was_read(whole):
    assert region_summary(whole.regions["1"], whole.interconnection) == [
        "region 1: 3 buses, 3 branches, 2 units (1 renewable), 3 ties, 0 contingencies, peak load 122.0 MW",
        "  load       92.0 to 122.0 MW, 316.5 MWh",
        "  capacity   480.0 MW, of which 80.0 MW renewable; minimum outputs 10.0 MW",
        "  stores     1: 25.0 MW out, 20.0 MW in, 40.0 MWh, holding 10.0 MWh at the start",
        "  branches   0 of 3 with no limit",
        "  ties       2 AC and 1 DC, to 2; rated 140.0 MW in all",
        "  losses     unknown, with no resistance given: its branches, tie ac-7, tie ac-8",
        "  commitment 1 initial output",
        "  outages    unit Coal at most 150 MW in slot 2; branch 2 out in slot 3; "
        "tie ac-7 with other limits in slot 2; "
        "tie ac-8 out in slot 1; tie dc-1 with other limits in slots 2-3",
        "  series     branch_rating_mw (1)",
        "  interfaces exit",
    ]
