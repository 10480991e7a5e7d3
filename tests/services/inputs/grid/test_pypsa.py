"""PyPSA networks, against PyPSA's own optimum and linear power flow."""

import sys
from pathlib import Path

import pandas as pd
import pypsa
import pytest
from pytest import approx

from tests.support.small_study import assert_same, faults, power_flow_mw, whole_grid
from tieline.services.inputs.formats import read_case
from tieline.study.central import central
from tieline.study.load import load_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::RuntimeWarning"
)


@pytest.fixture
def network() -> pypsa.Network:
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-03-04 06:00", periods=4, freq="30min"))
    n.snapshot_weightings = n.snapshot_weightings * 0.5
    n.add("Bus", ["a", "b", "c", "d"], v_nom=[380, 380, 380, 220], country=["NO", "NO", "SE", "SE"])
    n.add("Line", "ab", bus0="a", bus1="b", x=30, s_nom=400, v_ang_max=1.5)
    n.add(
        "Line",
        "bc",
        bus0="b",
        bus1="c",
        type="Al/St 240/40 4-bundle 380.0",
        length=150,
        s_nom=200,
        s_max_pu=0.7,
    )
    n.add("Line", "off", bus0="a", bus1="c", x=5, s_nom=900, active=False)
    n.add("Transformer", "cd", bus0="c", bus1="d", x=0.1, s_nom=300, tap_ratio=1.05)
    n.add("Transformer", "ad", bus0="a", bus1="d", x=0.15, s_nom=150, phase_shift=-2)
    n.add("Link", "cable", bus0="a", bus1="c", p_nom=40, p_min_pu=-0.5)
    n.add("Generator", "hydro", bus="a", p_nom=500, marginal_cost=10, ramp_limit_up=0.1, ramp_limit_down=0.1)
    n.add("Generator", "wind", bus="b", p_nom=100, p_max_pu=[0.9, 0.1, 0.5, 0.0])
    n.add(
        "Generator", "gas", bus="d", p_nom=400, p_min_pu=0.05, marginal_cost=50, marginal_cost_quadratic=0.02
    )
    n.add("Load", "city", bus="d", p_set=[150, 330, 300, 200])
    n.add("Load", ["mill", "town"], bus=["d", "b"], p_set=[20, 50])
    return n


def exported(network: pypsa.Network, path: Path) -> Path:
    (network.export_to_netcdf if path.suffix else network.export_to_csv_folder)(path)
    return path


def test_optimum_equals_pypsas(network: pypsa.Network, tmp_path: Path) -> None:
    studies = [load_study(exported(network, tmp_path / name)) for name in ("folder", "network.nc")]
    network.optimize(solver_name="highs", log_to_console=False)

    for study in studies:
        assert list(study.regions) == ["NO", "SE"]
        assert study.interconnection.horizon.labels()[1] == "2030-03-04T06:30Z"
        assert central(study).cost == approx(network.objective, rel=1e-6)


def test_a_folder_saved_by_a_spreadsheet(network: pypsa.Network, tmp_path: Path) -> None:
    folder = exported(network, tmp_path / "folder")
    expected = load_study(folder)
    for table in ("generators", "loads-p_set", "generators-p_max_pu", "snapshots"):
        header, _, body = (folder / f"{table}.csv").read_text().replace(",", ";").partition("\n")
        body = body.replace(".", ",").replace("2030-03-04", "04.03.2030")
        (folder / f"{table}.csv").write_text(f"{header.upper()}\n{body};;\n", "utf-16")

    assert load_study(folder).interconnection == expected.interconnection
    assert_same(load_study(folder).regions, expected.regions)

    (folder / "loads-p_set.csv").write_text(",citty\n0,1\n1,2\n2,3\n3,4\n")
    assert "loads-p_set.csv: unknown load 'citty'; did you mean 'city'?" in faults(folder)


@pytest.mark.parametrize("name", ["folder", "network.nc"])
def test_a_missing_cost_is_noted(network: pypsa.Network, tmp_path: Path, name: str) -> None:
    assert not any("empty" in note for note in read_case(exported(network, tmp_path / name)).notes)
    network.generators.loc["hydro", "marginal_cost"] = float("nan")

    path = exported(network, tmp_path / name).rename(tmp_path / name.upper())

    assert "marginal_cost is empty for the generators hydro; as in PyPSA, it is 0" in read_case(path).notes


def test_text_in_place_of_a_capacity_is_named_with_its_row(network: pypsa.Network, tmp_path: Path) -> None:
    table = exported(network, tmp_path / "folder") / "generators.csv"
    table.write_text(table.read_text().replace("500.0", "#DIV/0!"))

    assert "generators.csv, row 2, column 'p_nom': '#DIV/0!' is not a number" in faults(table.parent)


def test_flows_equal_pypsas(network: pypsa.Network, tmp_path: Path) -> None:
    network.remove("Line", "off")
    network.remove("Load", "city")
    network.add("ShuntImpedance", "leak", bus="c", g=2e-5)
    grid = whole_grid(read_case(exported(network, tmp_path / "folder")))
    network.generators["p_set"], network.links["p_set"] = [0.0, 30, 20], 15.0
    network.lpf()
    expected_mw = dict(network.lines_t.p0.iloc[0]) | dict(network.transformers_t.p0.iloc[0])

    assert power_flow_mw(grid, dict(network.generators_t.p.iloc[0]), {"cable": 15}) == approx(
        expected_mw, abs=1e-6
    )


def test_whatever_the_model_lacks_is_named(network: pypsa.Network, tmp_path: Path) -> None:
    network.add("StorageUnit", "battery", bus="a", p_nom=10, marginal_cost_quadratic=1)
    network.add("Link", "chp", bus0="a", bus1="b", bus2="c", p_nom=5)
    network.add("Link", "slow", bus0="a", bus1="b", p_nom=5, delay=1)
    network.add("GlobalConstraint", "co2", constant=1)
    network.add("Generator", "new", bus="a", p_nom_extendable=True, marginal_cost_quadratic=[1, 2, 3, 4])

    message = faults(exported(network, tmp_path / "folder"))

    for what in (
        "marginal_cost_quadratic of StorageUnit battery",
        "link chp has several outputs, so all of its buses must lie in one region",
        "delay of Link slow",
        "GlobalConstraint co2",
        "p_nom_extendable of Generator new",
        "time series of marginal_cost_quadratic of Generator new",
    ):
        assert what in message
    assert message.count("to leave_out: it") == message.count("to leave_out") == message.count("may differ")


def test_a_damaged_file_and_a_missing_library_are_named(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    (tmp_path / "network.nc").write_text("not netCDF")
    assert "network.nc: not a readable PyPSA network" in faults(tmp_path / "network.nc")

    monkeypatch.setitem(sys.modules, "pypsa", None)
    assert "install tieline with its extra 'pypsa'" in faults(tmp_path / "network.nc")
