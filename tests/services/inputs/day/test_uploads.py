"""Uploads of a real day, and their cutting for an intraday round."""

from dataclasses import replace
from datetime import timedelta

import pytest

from tests.support.real_day import TABLES, by_slot, outages, real_day
from tests.support.small_study import assert_same, study
from tieline.services.inputs.day.window import Edges, cut, edges_in_force
from tieline.services.inputs.folder import load_region
from tieline.services.inputs.forecast.apply import forecast_data
from tieline.services.inputs.forecast.join import joined
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.model.data import Outage
from tieline.services.server.day.upload import Table, Tables, Upload, resolved
from tieline.shared.errors import InputError
from tieline.study.load import load_study
from tieline.study.write.split import write_split


class Region:
    def __init__(self, path):
        whole = load_study(path)
        self.path = write_split(whole, whole.interconnection, path / "out")["1"]
        self.folder = load_region(self.path)
        self.horizon = whole.interconnection.horizon

    def upload(self, forecast=None, horizon=None, amend=None, **tables):
        """As the service stores it, and reads it back."""
        given = Tables.of({kind: [Table(name=f"my {kind}.csv", text=text)] for kind, text in tables.items()})
        agreed = self.folder.interconnection.for_horizon(horizon or self.horizon, None)
        upload = Upload(
            interconnection=agreed, forecast=Forecast(**forecast or {}), tables=given, amend=bool(amend)
        )
        return Upload.model_validate_json(
            resolved(upload, self.folder, self.path, self.path, amend).model_dump_json()
        )

    def data(self, forecast=None, horizon=None, **tables):
        return forecast_data(
            self.folder, horizon or self.horizon, self.upload(forecast, horizon, **tables).forecast
        )

    def slots(self, first, end):
        return self.horizon.model_copy(
            update={"start": self.horizon.start + timedelta(hours=first), "slots": end - first}
        )


@pytest.fixture(scope="module")
def west(tmp_path_factory):
    return Region(real_day(tmp_path_factory.mktemp("day"), "reserves.up_mw = [1, 5, 2]"))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return Region(study(tmp_path_factory.mktemp("plain")))


def test_an_empty_upload_gives_the_folders_day(west):
    assert_same(west.data(), west.folder.data)


def test_an_upload_with_nothing_new_is_stored_as_ever(plain, west):
    stored = plain.upload({"units_out": ["Coal"]}).model_dump()

    assert (stored["format"], len(stored["forecast"]), len(stored["tables"])) == (1, 8, 3)
    assert west.upload().format == 2


def test_tables_and_json_say_the_same(plain):
    by_table = plain.data(
        commitment=by_slot({"coal": [1, 1, 0]}),
        units="name,initial_mw,max_mw\ncoal,90,inf\n",
        storage=TABLES["storage"].split("Lake")[0],
        demands="name,bus,max_mw,value_per_mwh\nPump,13,5,30\n",
        outages=outages(("branch", 2, 1, 2, 80)),
        store_inflow_mw=by_slot({"=Battery": [1, 2, 3]}),
    )
    store = {"bus": 12, "charge_mw": 20, "discharge_mw": 25, "energy_mwh": 40, "final_mwh": 15}
    by_json = plain.data(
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
        }
    )

    assert_same(by_json, by_table)
    assert (by_table.initial_mw, by_table.outages) == ({"Coal": 90}, (Outage("branch", "2", 1, 2, 80),))
    assert (by_table.stores[0].initial_mwh, by_table.demands[0].bus) == (10, "13")
    assert by_table.series["unit_on"]["Coal"].tolist() == [1, 1, 0]
    assert plain.folder.network.case.stores == []


def test_an_upload_can_call_off_what_the_folder_has(west):
    data = west.data(
        {"outages": [], "series": {"branch_rating_mw": {}}, "storage": {"=Battery": {"in_service": False}}}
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
    output_mw = {"Coal": [80, 70, 60], "Wind Süd": [1, 2, 0], "=Battery": [0, 0, 0]}
    edges = edges_in_force(west.folder.data, range(first, end), output_mw, {"=Battery": [20, 30, 40 + 1e-7]})
    forecast = west.upload().forecast.for_horizon(west.horizon, west.slots(first, end))

    data = forecast_data(west.folder, west.slots(first, end), forecast.starting_from(**vars(edges)))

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
    measured = west.upload(
        {"initial_mw": {"coal": 77}}, rest, storage="name,initial_mwh\n=battery,12\n"
    ).forecast
    in_force = {"initial_mw": {"Coal": 80, "Wind Süd": 5, "Gone": 1}, "initial_mwh": {"=Battery": 20}}

    data = forecast_data(west.folder, rest, measured.starting_from(**in_force))

    assert (data.initial_mw, data.stores[0].initial_mwh) == ({"Coal": 77, "Wind Süd": 5}, 12)
    assert data.outages == (Outage("unit", "Coal", 0, 1, 150), Outage("branch", "2", 1, 2))


def test_initial_outputs_lapse_when_the_start_moves(west):
    forecast = west.upload({"initial_mw": {"Coal": 77}}).forecast.for_horizon(west.horizon, west.slots(1, 3))

    assert forecast_data(west.folder, west.slots(1, 3), forecast).initial_mw == {}


def test_a_forecast_serves_shorter_slots_but_no_other_times(west):
    forecast, halves = (
        west.upload().forecast,
        west.slots(1, 3).model_copy(update={"slot_minutes": 30, "slots": 3}),
    )

    assert forecast.for_horizon(west.horizon, halves).load_mw == [120, 120, 90]
    with pytest.raises(InputError, match="does not cover 2030-03-04T02:00Z to 2030-03-04T04:00Z"):
        forecast.for_horizon(west.horizon, west.slots(2, 4))


def test_a_folders_series_is_never_dropped_unsaid(west):
    with pytest.raises(InputError, match=r"series\.branch_rating_mw is missing"):
        forecast_data(west.folder, west.slots(24, 27), Forecast(load_mw=[1, 2, 3], units_out=["Wind Süd"]))


def test_a_cut_needs_the_energy_at_its_start(west):
    with pytest.raises(InputError, match="store =Battery: its energy at the start of slot 2 is not known"):
        cut(west.folder.data, range(1, 3))
    with pytest.raises(InputError, match="initial_mw: region 1 has no unit 'Gas'"):
        cut(replace(west.folder.data, stores=()), range(1, 3), Edges({"Gas": 1}))


def test_joining_the_parts_of_a_forecast_gives_it_back(west):
    whole = west.upload({"initial_mw": {"Coal": 77}, "final_mwh": {"=Battery": 5}}).forecast
    parts = [(part, whole.for_horizon(west.horizon, part)) for part in (west.slots(0, 1), west.slots(1, 3))]

    assert_same(
        forecast_data(west.folder, west.horizon, joined(parts, west.folder)),
        forecast_data(west.folder, west.horizon, whole),
    )


def test_what_differs_between_uploads_becomes_series_and_outages(plain):
    early, late = plain.slots(0, 1), plain.slots(1, 3)
    derated = {"outages": [{"kind": "unit", "id": "coal", "limit_mw": 300}]}
    first = derated | {"branches_out": [2], "units": {"Coal": {"min_mw": 20}}}
    second = derated | {"units_out": ["Wind Süd"], "bus_load_mw": {"12": [1, 2], "13": [3, 4]}}
    parts = [(h, plain.upload(forecast, h).forecast) for h, forecast in ((early, first), (late, second))]

    data = forecast_data(plain.folder, plain.horizon, joined(parts, plain.folder))

    assert set(data.outages) == {
        Outage("unit", "Coal", 0, 3, 300),
        Outage("branch", "2", 0, 1),
        Outage("unit", "Wind Süd", 1, 3),
    }
    assert data.series["unit_min_mw"]["Coal"].tolist() == [20, 10, 10]
    assert data.load_mw[:, 1] == pytest.approx([60.3, 1, 2])
    slower = plain.upload({"units": {"Coal": {"ramp_mw_per_minute": 1}}}, late).forecast
    with pytest.raises(InputError, match="units: the ramp_mw_per_minute of Coal differs from 2030-03-04T01"):
        joined([parts[0], (late, slower)], plain.folder)


def test_an_amendment_keeps_what_it_omits(plain):
    tomorrow = plain.slots(24, 26)
    first = {
        "load_mw": [80, 90],
        "available_mw": {"Wind Süd": [1, 2]},
        "branches_out": [1],
        "initial_mw": {"Coal": 70},
    }
    earlier = plain.upload(first, tomorrow, storage=TABLES["storage"].split("Lake")[0]).forecast

    later = plain.upload(
        {"initial_mwh": {"=battery": 3}, "load_mw": [5, 6]},
        tomorrow,
        earlier,
        units="name,initial_mw\ncoal,75",
    )

    data = forecast_data(plain.folder, tomorrow, later.forecast)
    assert (data.initial_mw, data.stores[0].initial_mwh, data.stores[0].final_mwh) == ({"Coal": 75}, 3, 15)
    assert (data.grid.branches.id, data.available_mw["Wind Süd"].tolist()) == (("2", "3"), [1, 2])
    assert data.load_mw.sum(axis=1) == pytest.approx([7, 8])
