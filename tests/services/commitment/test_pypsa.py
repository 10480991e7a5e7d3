"""PyPSA's committable generators, against its own optimum."""

import pandas as pd
import pypsa
import pytest
from pytest import approx

from tieline.study.central import central
from tieline.study.load import load_study

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def test_an_open_commitment_costs_what_pypsa_finds(tmp_path):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2031-05-06 06:00", periods=8, freq="30min"))
    n.snapshot_weightings = n.snapshot_weightings * 0.5
    n.add("Bus", ["a", "b"], v_nom=220, region=["west", "east"])
    n.add("Line", "tie", bus0="a", bus1="b", x=9, s_nom=120)
    n.add("Load", "town", bus="b", p_set=[150, 160, 20, 15, 190, 200, 30, 170])
    n.add("Generator", "diesel", bus="b", p_nom=400, marginal_cost=130)
    common = {"committable": True, "p_min_pu": 0.4, "p_nom": 100}
    n.add(
        "Generator", "steam", bus="a", marginal_cost=20, start_up_cost=300, shut_down_cost=70,
        min_down_time=2, up_time_before=0, down_time_before=1, ramp_limit_up=0.3, ramp_limit_start_up=0.5,
        ramp_limit_shut_down=0.6, stand_by_cost=90, **common,
    )  # fmt: skip
    n.add(
        "Generator", "gas", bus="b", marginal_cost=50, start_up_cost=100, min_up_time=3, up_time_before=1,
        **common | {"p_min_pu": 0.18},
    )  # fmt: skip
    n.export_to_csv_folder(tmp_path / "grid")
    assert n.optimize(solver_name="highs", log_to_console=False)[1] == "optimal"

    best = central(load_study(tmp_path / "grid"))

    assert best.cost == approx(n.objective, rel=1e-6)
    assert best.commitment["west"]["steam"] == n.generators_t.status["steam"].round().tolist()
