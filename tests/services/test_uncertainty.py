import sys

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog
from scipy.stats import norm

from tests.support.tiny_systems import write_tiny
from tieline.services.inputs.folder import load_region
from tieline.services.inputs.forecast.apply import forecast_data
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.uncertainty.quantiles import mixture_bounds, wasserstein_bounds
from tieline.shared.errors import InputError
from tieline.study.central import central, with_reference
from tieline.study.load import load_study
from tieline.study.local_round import solve_locally, with_template
from tieline.study.write.split import write_split


def draw(count, seed):
    """Errors of load and of wind, which now and then drops far short."""
    random = np.random.default_rng(seed)
    load = random.normal(0.5, 3, count)
    return load, random.laplace(0, 2, count) - 0.3 * load - 12 * (random.random(count) < 0.1)


def uncertain(folder, table=None, **settings):
    write_tiny(folder, 0, 2, wind=True, uncertainty={"errors": "errors.csv", **settings})
    rows = "".join(f"{load:.3f},{wind:.3f}\n" for load, wind in zip(*draw(1_500, 0), strict=True))
    (folder / "errors.csv").write_text(table or "1,Wind\n" + rows)
    return folder


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("method", ["mixture", "wasserstein"])
def test_fresh_errors_break_the_limits_no_more_often_than_allowed(tmp_path, method, joint):
    data = load_study(uncertain(tmp_path, method=method, joint=joint)).regions["1"]
    load, wind = draw(100_000, 1)
    able = np.minimum(10 * data.grid.units.ramp_mw_per_minute, data.grid.units.max_mw)[:2]
    a, b = np.outer(able / able.sum(), load - wind) + np.array([0 * wind, wind])
    changes = np.array([load - wind, (a - b) / 3, (a + 2 * b) / 3, (2 * a + b) / 3]).T  # a triangle's flows
    above, below = (
        np.r_[data.reserve_up_mw[0], data.margin_above_mw],
        np.r_[data.reserve_down_mw[0], data.margin_below_mw],
    )
    broken = np.c_[changes > above, -changes > below]
    assert 0.002 < (broken.any(axis=1).mean() if joint else broken.mean(axis=0).max()) <= 0.05


def test_mixture_quantile_of_a_normal():
    errors = np.random.default_rng(0).multivariate_normal([1, 0], [[4, 1], [1, 2]], 20_000)
    assert mixture_bounds(errors, np.ones((1, 2)), 0.1, False) == approx([norm.isf(0.1, 1, 8**0.5)], rel=0.06)


def test_wasserstein_bound_equals_the_cvar_program():
    errors, row, risk = np.random.default_rng(0).normal(size=(73, 2)), np.array([1.0, -2.0]), 0.1
    cvar = linprog(
        np.r_[1, np.full(73, 1 / 73 / risk)],
        -np.c_[np.ones(73), np.eye(73)],
        -errors @ row,
        bounds=[(None, None)] + [(0, None)] * 73,
    ).fun
    assert wasserstein_bounds(errors, row[None], risk, False, 0.3) == approx([cvar + 0.3 * 2 / risk])


def test_tightening_survives_a_split_and_follows_a_forecast(tmp_path):
    study = load_study(uncertain(tmp_path / "study", method="wasserstein"))
    assert any("held-out errors" in note for note in study.notes)
    folders = write_split(study, with_reference(study), tmp_path / "split")
    assert not (folders["2"] / "errors.csv").exists()
    own, whole = load_region(folders["1"]), study.regions["1"]
    forecast = Forecast(load_mw=[100, 100], available_mw={"Wind": [30, 30]})
    for data in (own.data, forecast_data(own, study.interconnection.horizon, forecast)):
        assert data.reserve_up_mw == approx(whole.reserve_up_mw)
        assert data.margin_below_mw == approx(whole.margin_below_mw)
    radial = forecast_data(
        own, study.interconnection.horizon, forecast.model_copy(update={"branches_out": ["1"]})
    )
    assert len(radial.margin_above_mw) == 2


@pytest.mark.parametrize("template", ["ellipsoid", "blend", "box", "temporal"])
def test_every_template_keeps_the_margins(tmp_path, template):
    study = load_study(uncertain(tmp_path / "tight", method="wasserstein"))
    assert central(study).cost > central(load_study(write_tiny(tmp_path / "plain", 0, 2, wind=True))).cost + 1
    done = solve_locally(study, with_reference(study), with_template(study, template, patterns=8, planes=20))
    assert done.result.status == "traded"
    held_mw = np.sum(list(done.dispatches["1"].reserve_up_mw.values()), axis=0)
    assert held_mw == approx(study.regions["1"].reserve_up_mw, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        ("1,Wind\n" + "1,2\n" * 50, "40 rows are left to fit, but that confidence takes at least 90"),
        ("1,Wnd\n" + "1,2\n" * 200, "column 2: unknown region 'Wnd'.*did you mean 'Wind'"),
        ("1,A\n" + "1,2\n" * 200, "no forecast of availability, so no error: A"),
        ("1,Wind\n1,\n" + "1,2\n" * 200, "row 2, column 'Wind': the cell is empty"),
        ("1,Wind\n" + "900,0\n-900,0\n" * 100, "MW of reserve, but the units can hold only"),
    ],
    ids=["few", "unknown", "thermal", "empty", "huge"],
)
def test_faulty_tables_are_named(tmp_path, table, fault):
    with pytest.raises(InputError, match=fault):
        load_study(uncertain(tmp_path, table, method="wasserstein"))


def test_a_missing_scikit_learn_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.mixture", None)
    with pytest.raises(InputError, match=r"tieline\[uncertainty\]"):
        load_study(uncertain(tmp_path))
