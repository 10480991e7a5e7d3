"""Region folders: from a split, from a control center's own case, and for a new horizon."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests.support.small_study import CASE, LOAD, assert_same, edited, study
from tieline.services.inputs.folder import RegionFolder, init_region_folder, load_region
from tieline.services.inputs.forecast.apply import forecast_data
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.inputs.grid.partition import region_grid
from tieline.services.model.grid import Branches, Buses, Cost, DcLines, Grid, Units
from tieline.shared.errors import InputError
from tieline.shared.files import read_interconnection
from tieline.shared.messages.interconnection import Horizon
from tieline.study.load import load_study
from tieline.study.model import Study
from tieline.study.write import write_study
from tieline.study.write.split import folder_names, write_split

KEYS = "[reserves]\nup = 0.1\ndown_mw = 4\n[security]\nbranches = [1]\nunits = ['Wind Süd']\n"
TOMORROW = Horizon(start="2030-03-05T00:00Z", slot_minutes=15, slots=2)


def random_grid(rng: np.random.Generator) -> Grid:
    """Three rings of four buses, with every kind of limit and cost, and names that need care."""
    regions = np.repeat(["=1+1", "../Süd's", "time"], 4)
    start = np.r_[np.arange(12), 0, 5, 10]
    end = np.r_[np.arange(12) // 4 * 4 + (np.arange(12) + 1) % 4, 4, 9, 1]
    max_mw = np.where(rng.random(15) < 0.2, math.inf, rng.uniform(50, 300, 15))
    min_mw = -np.where(rng.random(15) < 0.3, rng.uniform(10, 40, 15), max_mw)
    stiffness = rng.uniform(500, 3000, 15) * rng.choice([1, 1, 1, -1], 15)
    costs = (Cost((20.5,), (3.0,), 0.013), Cost((10.0, 30.0), (0.0, -1000.0)), Cost((-5.0,), (0.0,)))
    return Grid(
        Buses(
            tuple(f"bus {n}" for n in range(12)),
            tuple(regions.tolist()),
            rng.uniform(-5, 90, 12),
            rng.random(12),
        ),
        Branches(
            tuple(map(str, range(1, 16))),
            start,
            end,
            stiffness,
            rng.normal(0, 0.02, 15),
            min_mw,
            max_mw,
            max_mw * 1.2,
        ),
        DcLines(
            ("1", "2"), np.array([0, 2]), np.array([3, 8]), np.array([-math.inf, 0]), np.array([9, 50.0])
        ),
        Units(
            ("@a", 'b,"c"', "d'%", "风", "7", "hour"),
            np.arange(0, 12, 2),
            rng.uniform(-9, 0, 6),
            rng.uniform(80, 400, 6),
            np.r_[rng.uniform(1, 9, 5), math.inf],
            costs * 2,
            rng.random(6),
            rng.random(6),
        ),
    )


def random_study(folder: Path, seed: int) -> tuple[Grid, Study]:
    rng = np.random.default_rng(seed)
    grid, horizon = random_grid(rng), Horizon(start="2030-03-04T05:30Z", slot_minutes=30, slots=1 + seed)
    load_mw = {region: rng.uniform(50, 300, horizon.slots) for region in grid.buses.region}
    available_mw = {name: rng.uniform(0, 99, horizon.slots) for name in ("@a", "风", "hour")}
    settings = {
        "reserves": {"up": 0.07, "up_mw": 3.5, "down_mw": rng.random(horizon.slots).tolist()},
        "security": {"branches": [2], "units": ["7"], "angle_change_deg": 7, "renewable_redispatch_mw": 2},
        "regions": {"time": {"offer": {"seed": 5}}},
    }
    write_study(folder, grid, horizon, load_mw, available_mw, settings, "made up\nat random")
    loaded = load_study(folder)
    assert loaded.interconnection.horizon == horizon
    for region, data in loaded.regions.items():
        assert (data.load_mw - data.grid.buses.shunt_mw).sum(axis=1) == approx(load_mw[region])
    return grid, loaded


@pytest.mark.parametrize("seed", range(5))
def test_a_written_study_reads_back(tmp_path: Path, seed: int) -> None:
    grid, loaded = random_study(tmp_path, seed)
    numbered = replace(grid, buses=replace(grid.buses, id=tuple(map(str, range(1, 13)))))

    assert loaded.offer_settings["time"].seed == 5
    for region, data in loaded.regions.items():
        assert_same(data.grid, region_grid(numbered, region), 1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_split_loses_nothing(tmp_path: Path, seed: int) -> None:
    _, whole = random_study(tmp_path / "study", seed)
    uneven = whole.regions["time"]
    whole.regions["time"] = replace(uneven, load_mw=uneven.load_mw * np.linspace(0, 2, 4))

    folders = write_split(whole, whole.interconnection, tmp_path / "out")

    assert read_interconnection(tmp_path / "out/coordinator/interconnection.json") == whole.interconnection
    for region, folder in folders.items():
        loaded = load_region(folder)
        assert folder.parent == tmp_path / "out"
        assert (loaded.interconnection, loaded.offer_settings) == (
            whole.interconnection,
            whole.offer_settings[region],
        )
        assert_same(loaded.data.grid, whole.regions[region].grid)
        assert_same(loaded.data, whole.regions[region], 1e-12)


def test_a_split_keeps_each_regions_data_to_itself(tmp_path: Path) -> None:
    whole = load_study(study(tmp_path, KEYS))
    write_split(whole, whole.interconnection, tmp_path / "out")
    text = {f.name: "".join(p.read_text("utf-8") for p in f.iterdir()) for f in (tmp_path / "out").iterdir()}

    for secret, owner in (("Coal", "1"), ("Wind", "1"), ("100.5", "1"), ("Peaker", "2"), ("210.25", "2")):
        assert [party for party in text if secret in text[party]] == [owner]
    assert (tmp_path / "out/1").stat().st_mode & 0o077 == 0


def test_folder_names_are_safe_and_distinct() -> None:
    regions = ["North", "north", "../..", "东", "Coordinator", "NUL", "a/b", "a b", "-rf", "Süd"]
    expected = "North north-2 region region-2 region-Coordinator region-NUL a-b a-b-2 rf Sud"

    assert list(folder_names(regions).values()) == expected.split()


def own_folder(tmp_path: Path, case: str, keys: str = "") -> Path:
    """Region 1's folder, set up from `case` and the small study's interconnection."""
    agreed = load_study(study(tmp_path / "study")).interconnection
    (tmp_path / "agreed.json").write_text(agreed.model_dump_json())
    (tmp_path / "ours.m").write_text(case, "utf-8")
    folder = tmp_path / "own"
    init_region_folder(folder, tmp_path / "ours.m", tmp_path / "agreed.json", "1")
    tables = 'load = "../study/load.csv"\navailable = "../study/available.csv"\n'
    (folder / "region.toml").write_text(tables + keys + "\n" + (folder / "region.toml").read_text())
    return folder


ONE_AREA = CASE.replace(" 2 1 0 230", " 1 1 0 230")
WITHOUT_NEIGHBOURS = CASE + (
    "mpc.bus(4:6, :) = []; mpc.branch(4:8, :) = []; mpc.gen(3:4, :) = []; mpc.gencost(3:4, :) = [];"
    "mpc.dcline = []; mpc.gen_name = {'Coal'; 'Wind Süd'};"
)


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        (CASE, ""),
        (CASE, "areas = 1"),
        (ONE_AREA, ""),
        (WITHOUT_NEIGHBOURS, ""),
        (edited(CASE, ("1 300 0 0", "1 300 999 0")), ""),
    ],
    ids=["whole-system", "areas-given", "no-areas", "own-buses-only", "fault-next-door"],
)
def test_a_control_center_starts_from_its_own_case(tmp_path: Path, case: str, keys: str) -> None:
    data = load_region(own_folder(tmp_path, case, keys)).data

    assert_same(data, load_study(tmp_path / "study").regions["1"])


EXTRA_TIE = edited(CASE, ("];\nmpc.gencost", "11 23 0 1 0 0 0 0 0 0 1 0 0\n];\nmpc.gencost"))


@pytest.mark.parametrize(
    ("case", "keys", "message"),
    [
        (EXTRA_TIE, "", "the ties do not divide the case into two sides"),
        (
            EXTRA_TIE,
            "areas = 1",
            r"branch 9 \(bus 11 to 23\) leaves the region, but the interconnection has no tie",
        ),
        (edited(CASE, ("0 0.2 0 60", "0 0.3 0 60")), "", "has the ends of tie ac-7 but another reactance"),
        (WITHOUT_NEIGHBOURS.replace("13 ", "14 "), "", "tie ac-8 ends at bus 13, which is not among"),
        (WITHOUT_NEIGHBOURS + "mpc.bus(1, 7) = 9;", "", "the case has the areas 1, 9; say which"),
        (
            WITHOUT_NEIGHBOURS + "mpc.branch(2, [4 6]) = 0;",
            "",
            "ties end at buses 13 and 12, which zero reactance merges",
        ),
        (CASE, "areas = 4", "unknown area '4'"),
    ],
    ids=lambda value: "" if len(value) > 200 else value[:30],
)
def test_a_case_that_disagrees_with_the_interconnection(
    tmp_path: Path, case: str, keys: str, message: str
) -> None:
    with pytest.raises(InputError, match=message):
        load_region(own_folder(tmp_path, case, keys))


def test_a_deployment_never_assumes_a_time_zone(tmp_path: Path) -> None:
    folder = own_folder(tmp_path, CASE)
    (tmp_path / "study/load.csv").write_text(LOAD.replace("Z", ""))

    with pytest.raises(InputError, match="its times have no offset; set time_zone"):
        load_region(folder)


def test_init_overwrites_nothing_and_knows_the_regions(tmp_path: Path) -> None:
    folder = own_folder(tmp_path, CASE)

    with pytest.raises(
        InputError, match=r"(?s)unknown region '5'; the choices are 1, 2.*region.toml: already exists"
    ):
        init_region_folder(folder, tmp_path / "ours.m", tmp_path / "agreed.json", "5")


@pytest.fixture
def west(tmp_path: Path) -> RegionFolder:
    whole = load_study(study(tmp_path, KEYS))
    return load_region(write_split(whole, whole.interconnection, tmp_path / "out")["1"])


def test_a_forecast_of_the_folders_own_day_changes_nothing(west: RegionFolder) -> None:
    forecast = Forecast(load_mw=[100.5, 120, 90], available_mw={"wind süd": [10, 55.5, 0]})

    assert_same(forecast_data(west, west.interconnection.horizon, forecast), west.data)


def test_a_forecast_by_bus_with_outages(west: RegionFolder) -> None:
    forecast = Forecast(bus_load_mw={"12": [10, 20], "13": [1, 2]}, units_out=["Wind Süd"], branches_out=[1])

    data = forecast_data(west, TOMORROW, forecast)

    assert data.load_mw.tolist() == [[0, 10, 3], [0, 20, 4]]
    assert (data.reserve_up_mw, data.reserve_down_mw) == (approx([1.1, 2.2]), approx([4, 4]))
    assert (data.grid.units.name, data.grid.branches.id) == (("Coal",), ("2", "3"))
    assert (data.security.branches, data.security.units) == ((), ())
    assert west.data.grid.units.name == ("Coal", "Wind Süd")
    changed = forecast.model_copy(update={"security_units": ["coal"]})
    assert forecast_data(west, TOMORROW, changed).security.units == ("Coal",)


def test_every_fault_of_a_forecast_is_listed(west: RegionFolder) -> None:
    forecast = Forecast(load_mw=[1, 2, 3], units_out=["Gas"], branches_out=[7], security_branches=[4])

    with pytest.raises(InputError) as caught:
        forecast_data(west, TOMORROW, forecast)

    causes = [
        "3 values for 2 slots",
        "tie ac-7 joins two regions",
        "unknown unit 'Gas'",
        "missing: Wind Süd",
        "unknown branch '4'",
    ]
    assert [cause in fault for cause, fault in zip(causes, caught.value.faults, strict=True)] == [True] * 5
