"""Uploads of a real day, and their cutting for an intraday round."""

from dataclasses import replace

import pytest

from tests.support.real_day import TABLES, by_slot, outages, real_day
from tests.support.region_day import RegionDay
from tests.support.small_study import assert_same, study
from tieline.services.inputs.day.window import Edges, cut
from tieline.services.inputs.forecast.apply import forecast_data
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.model.data import Outage
from tieline.services.server.day.day import NoForecast
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.errors import InputError
from tieline.shared.messages.protocol import Body
from tieline.study.load import load_study
from tieline.study.write.split import write_split


def split(path):
    whole = load_study(path)
    return write_split(whole, whole.interconnection, path / "out")["1"]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    full = real_day(tmp_path_factory.mktemp("day"), "reserves.up_mw = [1, 5, 2]")
    return split(full), split(study(tmp_path_factory.mktemp("plain")))


@pytest.fixture
def west(folders, tmp_path):
    return RegionDay(folders[0], tmp_path)


@pytest.fixture
def plain(folders, tmp_path):
    return RegionDay(folders[1], tmp_path)


def uploaded(region, forecast=None, horizon=None, **tables):
    region.upload(forecast, horizon, **tables)
    return region.data(horizon)


def test_an_empty_upload_gives_the_folders_day(west):
    assert_same(uploaded(west), west.folder.data)


def test_the_same_upload_again_changes_nothing(plain):
    revisions = [plain.upload({"units_out": [name]}).revision for name in ("Coal", "coal", "Wind Süd")]

    assert revisions == [1, 1, 2]


def test_tables_and_json_say_the_same(plain):
    by_table = uploaded(
        plain,
        commitment=by_slot({"coal": [1, 1, 0]}),
        units="name,initial_mw,max_mw\ncoal,90,inf\n",
        storage=TABLES["storage"].split("Lake")[0],
        demands="name,bus,max_mw,value_per_mwh\nPump,13,5,30\n",
        outages=outages(("branch", 2, 1, 2, 80)),
        store_inflow_mw=by_slot({"=Battery": [1, 2, 3]}),
    )
    store = {"bus": 12, "charge_mw": 20, "discharge_mw": 25, "energy_mwh": 40, "final_mwh": 15}
    by_json = uploaded(
        plain,
        {
            "commitment": {"Coal": [True, True, False]},
            "initial_mw": {"COAL": 90},
            "initial_mwh": {"=Battery": 10},
            "units": {"Coal": {"max_mw": 1e9}},
            "storage": {"=Battery": store | {"charge_efficiency": 0.9, "holds_reserve": True}},
            "demands": {"Pump": {"bus": "13", "max_mw": 5, "value_per_mwh": 30}},
            "outages": [
                {
                    "kind": "branch",
                    "id": 2,
                    "start": "2030-03-04T02:00+01:00",
                    "end": "2030-03-04T02:00Z",
                    "limit_mw": 80,
                }
            ],
            "series": {"store_inflow_mw": {"=Battery": [1, 2, 3]}},
        },
    )

    assert_same(by_json, by_table)
    assert (by_table.initial_mw, by_table.outages) == ({"Coal": 90}, (Outage("branch", "2", 1, 2, 80),))
    assert (by_table.stores[0].initial_mwh, by_table.demands[0].bus) == (10, "13")
    assert by_table.series["unit_on"]["Coal"].tolist() == [1, 1, 0]
    assert plain.folder.network.case.stores == []


def test_an_upload_can_call_off_what_the_folder_has(west):
    data = uploaded(
        west,
        {"outages": [], "series": {"branch_rating_mw": {}}, "storage": {"=Battery": {"in_service": False}}},
    )

    assert (data.outages, data.series, data.stores) == ((), {}, ())


@pytest.mark.parametrize(
    ("forecast", "tables", "message"),
    [
        ({}, {"outages": outages(("unit", "Cool", 0, 1))}, "my_outages.csv, row 2: unknown unit 'Cool'"),
        (
            {},
            {"storage": "name,initial_mwh\n=Battery,41\n"},
            "my_storage.csv, row 2: store =Battery: initial_mwh of 41 exceeds",
        ),
        ({"initial_mwh": {"Batery": 1}}, {}, "forecast: initial_mwh: unknown store 'Batery'; did you mean"),
        ({"units": {"Coal": {"max": 1}}}, {}, "forecast: units: Coal: unknown or repeated key 'max'"),
        ({"commitment": {"Coal": [1, 1]}}, {}, "forecast: commitment: unit Coal has 2 values for 3 slots"),
        ({"outages": []}, {"outages": TABLES["outages"]}, "give a forecast either as series or as a table"),
        (
            {"branches_out": ["ac-7"]},
            {},
            "forecast: branches_out: tie ac-7 joins two regions: a tie's outage is public",
        ),
        ({"branches_out": ["dc-1"]}, {}, "forecast: branches_out: tie dc-1 joins two regions"),
        (
            {"series": {"branch_rating_mw": {"ac-7": [1, 1, 1]}}},
            {},
            "forecast: tie ac-7 has a column here, but",
        ),
    ],
)
def test_faults_of_an_upload(west, forecast, tables, message):
    with pytest.raises(InputError) as caught:
        west.upload(forecast, **tables)

    assert [fault[: len(message)] for fault in caught.value.faults] == [message]


@pytest.mark.parametrize(("first", "end"), [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)])
def test_cutting_the_forecast_is_cutting_the_data(west, first, end):
    output_mw, level_mwh, edges = {"Coal": [80, 70, 60], "Wind Süd": [1, 2, 0]}, [20, 30, 40], Edges()
    if first > 0:
        edges = Edges(
            {unit: mw[first - 1] for unit, mw in output_mw.items()}, {"=Battery": level_mwh[first - 1]}
        )
    if end < 3:
        following_mw = {unit: mw[end] for unit, mw in output_mw.items()}
        edges = replace(edges, following_mw=following_mw, final_mwh={"=Battery": level_mwh[end - 1]})
    west.upload()

    data = west.data(west.slots(first, end), west.horizon, edges)

    assert_same(data, cut(west.folder.data, range(first, end), edges))
    assert data.initial_mw["Coal"] == [90, 80, 70][first]
    assert data.following_mw.get("Coal") == {1: 70, 2: 60, 3: None}[end]
    assert (Outage("unit", "Coal", 1, 2, 150) in data.outages) == (first == 0)
    assert (data.stores[0].initial_mwh, data.stores[0].final_mwh) == (
        [10, 20, 30][first],
        {1: 20, 2: 30, 3: 15}[end],
    )
    assert data.reserve_up_mw.tolist() == [1, 5, 2][first:end]


def test_measurements_come_before_what_is_in_force(west):
    rest = west.slots(1, 3)
    west.upload({"initial_mw": {"coal": 77}}, rest, storage="name,initial_mwh\n=battery,12\n")

    data = west.data(rest, in_force=Edges({"Coal": 80, "Wind Süd": 5, "Gone": 1}, {"=Battery": 20}))

    assert (data.initial_mw, data.stores[0].initial_mwh) == ({"Coal": 77, "Wind Süd": 5}, 12)
    assert data.outages == (Outage("unit", "Coal", 0, 1, 150), Outage("branch", "2", 1, 2))


def test_a_stores_target_yields_to_the_level_that_it_has_come_to_but_not_to_a_typed_one(west):
    last = west.slots(2, 3)
    west.upload({}, last, storage="name,charge_mw\n=battery,10\n")

    (store,) = west.data(last, in_force=Edges(initial_mwh={"=Battery": 2})).stores

    assert store.final_mwh == pytest.approx(2 + 0.9 * 10)
    with pytest.raises(InputError, match="its final_mwh of 15 cannot be reached"):
        west.upload({}, last, storage="name,charge_mw,initial_mwh\n=battery,10,2\n")


def test_initial_outputs_lapse_when_the_start_moves(west):
    west.upload({"initial_mw": {"Coal": 77}})

    assert west.data(west.slots(0, 1), west.horizon).initial_mw == {"Coal": 77}
    assert west.data(west.slots(1, 3), west.horizon).initial_mw == {}


def test_a_forecast_serves_shorter_slots_but_no_longer_ones_or_other_times(plain):
    plain.upload()
    halves, long = (
        plain.slots(1, 3).model_copy(update={"slot_minutes": m, "slots": n}) for m, n in ((30, 3), (120, 1))
    )

    assert plain.data(halves, plain.horizon).load_mw.sum(axis=1) == pytest.approx([122, 122, 92])
    with pytest.raises(InputError, match="in slots of 60 minutes does not cover those of 120"):
        plain.data(long, plain.horizon)
    with pytest.raises(NoForecast, match="no upload covers 2030-03-04T03:00Z to 2030-03-04T04:00Z"):
        plain.data(plain.slots(2, 4))


def test_a_folders_series_is_never_dropped_unsaid(west):
    with pytest.raises(InputError, match=r"series\.branch_rating_mw is missing"):
        forecast_data(west.folder, west.slots(24, 27), Forecast(load_mw=[1, 2, 3], units_out=["Wind Süd"]))


def test_a_cut_needs_the_energy_at_its_start(west):
    with pytest.raises(InputError, match="store =Battery: its energy at the start of slot 2 is not known"):
        cut(west.folder.data, range(1, 3))
    with pytest.raises(InputError, match="initial_mw: region 1 has no unit 'Gas'"):
        cut(replace(west.folder.data, stores=()), range(1, 3), Edges({"Gas": 1}))


def test_uploads_of_a_days_parts_give_the_day(west):
    whole = uploaded(west, {"initial_mw": {"Coal": 77}, "final_mwh": {"=Battery": 5}})

    west.upload({"initial_mw": {"Coal": 77}}, west.slots(0, 1))
    west.upload({"final_mwh": {"=Battery": 5}}, west.slots(1, 3))

    assert_same(west.data(), whole)


def test_what_differs_between_uploads_becomes_series_and_outages(plain):
    early, late = plain.slots(0, 1), plain.slots(1, 3)
    derated = {"outages": [{"kind": "unit", "id": "coal", "limit_mw": 300}]}
    first = derated | {"branches_out": [2], "units": {"Coal": {"min_mw": 20}}}
    second = derated | {"units_out": ["Wind Süd"], "bus_load_mw": {"12": [1, 2], "13": [3, 4]}}
    plain.upload(first, early)
    plain.upload(second, late)

    data = plain.data()

    assert set(data.outages) == {
        Outage("unit", "Coal", 0, 3, 300),
        Outage("branch", "2", 0, 1),
        Outage("unit", "Wind Süd", 1, 3),
    }
    assert data.series["unit_min_mw"]["Coal"].tolist() == [20, 10, 10]
    assert data.load_mw[:, 1] == pytest.approx([60.3, 1, 2])
    plain.upload({"units": {"Coal": {"ramp_mw_per_minute": 1}}}, late)
    assert plain.data().series["unit_ramp_mw_per_minute"]["Coal"].tolist() == [5, 1, 1]
    plain.upload({"units": {"Coal": {"reserve_up_price": 1}}}, late)
    with pytest.raises(InputError, match="units: the reserve_up_price of Coal differs from 2030-03-04T01"):
        plain.data()


def test_an_amendment_keeps_what_it_omits(plain):
    tomorrow = plain.slots(24, 26)
    first = {
        "load_mw": [80, 90],
        "available_mw": {"Wind Süd": [1, 2]},
        "branches_out": [1],
        "initial_mw": {"Coal": 70},
    }
    plain.upload(first, tomorrow, storage=TABLES["storage"].split("Lake")[0])

    plain.upload(
        {"initial_mwh": {"=battery": 3}, "load_mw": [5, 6]},
        tomorrow,
        amend=True,
        units="name,initial_mw\ncoal,75",
    )

    data = plain.data(tomorrow)
    assert (data.initial_mw, data.stores[0].initial_mwh, data.stores[0].final_mwh) == ({"Coal": 75}, 3, 15)
    assert (data.grid.branches.id, data.available_mw["Wind Süd"].tolist()) == (("2", "3"), [1, 2])
    assert data.load_mw.sum(axis=1) == pytest.approx([7, 8])


def test_the_newest_figure_holds_whichever_way_it_came(plain):
    def wind_mw():
        return plain.data().available_mw["Wind Süd"].tolist()

    plain.announce()
    plain.drop(("available.csv", "time,wind süd\n2030-03-04T01:00Z,7\n"))
    assert wind_mw() == [10, 7, 0]
    plain.upload({"available_mw": {"Wind Süd": [1, 2, 3]}})
    assert wind_mw() == [1, 2, 3]
    plain.drop(("available.csv", "time,Wind Süd\n2030-03-04T02:00Z,9\n"))
    assert wind_mw() == [1, 2, 9]
    plain.upload({"load_mw": [50, 50, 50]})  # it takes back the first upload, and no file
    assert wind_mw() == [10, 7, 9]


def test_a_published_list_and_a_stores_limits_come_by_every_path(west):
    listed = "Outage MRID,Resource ID,Curtailment Start,Curtailment End,Curtailment MW\n"
    listed += "1,Coal,2030-03-04T02:10Z,NaT,30\n2,=Battery,2030-03-04T00:30Z,2030-03-04T00:40Z,25\n"
    level = by_slot({"=Battery": [0, 12, 0]})
    west.announce()

    west.drop(("outages.csv", listed), ("store_min_mwh.csv", level))
    by_inbox = west.data()
    by_upload = uploaded(west, outages=listed, store_min_mwh=level)

    assert_same(by_upload, by_inbox)
    assert by_inbox.outages == (Outage("unit", "Coal", 2, 3, 370), Outage("store", "=Battery", 0, 1))
    assert by_inbox.series["store_min_mwh"]["=Battery"].tolist() == [0, 12, 0]


def test_an_amended_day_outlasts_the_folders_tables(tmp_path):
    region = RegionDay(folder := split(study(tmp_path)), tmp_path)
    region.announce()
    region.drop(("load.csv", "time,load\n2030-03-04T01:00Z,7\n"))

    (folder / "load.csv").write_text("time,1\n2030-03-05T00:00Z,5\n")

    assert region.data().load_mw.sum(axis=1) == pytest.approx([102.5, 9, 92])


def test_later_rounds_keep_a_days_budget_and_its_cycle(plain):
    store = {"bus": 12, "charge_mw": 20, "discharge_mw": 20, "energy_mwh": 40, "cyclic": True}
    whole = plain.upload({"units": {"Coal": {"max_mwh": 240}}, "storage": {"Cell": store}})
    assert plain.data(plain.slots(1, 3), plain.horizon).figures["unit_max_mwh"] == {"Coal": 160}
    planned = {"output_mw": {"Coal": [100, 90, 50]}, "stored_mwh": {"Cell": [30, 10, 18]}, "cost": 0}
    dispatch = UnitDispatch(reserve_up_mw={}, reserve_down_mw={}, **planned)
    plain.store.plans.add(whole.id, plain.horizon, [None], 0, "", Body.of(dispatch), None)

    first, rest = (plain.data(plain.slots(*slots), plain.horizon) for slots in ((0, 1), (1, 3)))

    assert [data.figures["unit_max_mwh"]["Coal"] for data in (plain.data(), first, rest)] == [240, 100, 140]
    levels = [(s.cyclic, s.initial_mwh, s.final_mwh) for data in (first, rest) for s in data.stores]
    assert levels == [(False, 18, 30), (False, 30, 18)]
