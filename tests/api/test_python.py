"""The interface for notebooks, and its manual."""

import doctest
import re
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import tieline
from tests.support.looks import tile
from tests.support.pair import pair

MANUAL = Path(__file__).parents[2] / "docs" / "api.md"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return pair(tmp_path_factory.mktemp("pair"))


@pytest.fixture(scope="module")
def result(study):
    return tieline.solve(study)


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL))
    test = doctest.DocTestParser().get_doctest(examples, {}, MANUAL.name, str(MANUAL), 0)

    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)

    assert (failed, attempted) == (0, MANUAL.read_text(encoding="utf-8").count(">>> "))


def test_the_manual_names_the_whole_public_surface():
    classes = (tieline.Study, tieline.Offer, tieline.Result, tieline.Optimum)
    names = [*tieline.__all__, *(name for kind in classes for name in dir(kind) if name[0] != "_")]

    manual = MANUAL.read_text(encoding="utf-8")
    assert [name for name in names if not re.search(rf"`{name}[`(]", manual)] == []
    assert [name for name in tieline.__all__ if getattr(tieline, name).__name__ != name] == []
    assert files("tieline").joinpath("py.typed").is_file()
    assert not hasattr(tieline, "slove")


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, tieline; print(sorted({'numpy', 'pandas', 'pydantic'} & set(sys.modules)))"

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_a_full_tie_separates_prices(study, result):
    times = pd.date_range("2030-01-01", periods=2, freq="30min", tz="UTC")

    def first(frame):
        assert list(frame.index) == list(times)
        return pytest.approx(frame.iloc[0].to_dict(), abs=0.01)

    assert first(study.load_mw) == {"North": 30, "South": 80}
    assert first(study.reference_mw) == {"ac-1": 0}
    assert first(result.flow_mw) == {"ac-1": -50}
    assert first(tieline.central(study).flow_mw) == {"ac-1": -50}
    assert first(result.net_export_mw) == {"North": 50, "South": -50}
    assert first(result.price_per_mwh) == {("North", "ac-1"): 20, ("South", "ac-1"): 45}
    assert first(result.dispatch_mw) == {("North", "cheap"): 80, ("South", "dear"): 30}
    assert (result.saving, result.cost) == pytest.approx((50 * (45 - 20), 80 * 20 + 30 * 45), abs=0.1)
    assert result.regions.loc["North"].tolist() == pytest.approx([50, 1600, 1000, 1000], abs=0.1)
    assert result.binding.values.tolist() == [[time, "tie", "ac-1", "its capacity"] for time in times]


def test_a_round_from_contracts_is_settled_against_them(study):
    agreed = pd.DataFrame({"North": 10.0, "South": -10.0}, index=study.load_mw.index)
    traded = tieline.solve(study, contracts=agreed)

    np.testing.assert_allclose(traded.base_mw, -10, atol=0.01)
    # 40 MWh more cross a full tie, between prices of 20 and 45.
    assert traded.settlement.loc["North"].tolist() == pytest.approx([1300, 800, 500], abs=0.1)
    assert traded.statements["South", "traded_mwh"].tolist() == pytest.approx([-20, -20], abs=0.01)
    assert traded.regions["confirmed_cost_change"].tolist() == pytest.approx([800, -1800], abs=0.1)
    assert study.contracts_mw is None
    assert study.changed(contracts=agreed).contracts_mw["South"].tolist() == [-10, -10]
    with pytest.raises(tieline.InputError, match=r"sum to 5 MW, not zero, in slot 1"):
        tieline.solve(study, contracts=agreed.assign(North=15.0))


def test_a_real_days_frames(tmp_path):
    # The battery fills at 20 to save shedding at 1,000. Of the 270 MW, 200 are made and 50 are imported.
    day = pair(tmp_path, "shedding_price_per_mwh = 1000")
    times = day.load_mw.index
    store = {"name": "battery", "bus": 2, "charge_mw": 10, "discharge_mw": 10, "energy_mwh": 50}
    outage = {"kind": "unit", "id": "cheap", "start": times[0], "end": times[1], "limit_mw": 150}
    load = pd.DataFrame({"North": 30.0, "South": [20.0, 270.0]}, index=times)
    day = day.changed(load=load, storage=pd.DataFrame([store]), outages=pd.DataFrame([outage]))
    done = tieline.solve(day, contracts="zero")

    assert done.dispatch_mw["South", "battery"].tolist() == pytest.approx([-10, 10], abs=0.05)
    assert done.stored_mwh["South", "battery"].tolist() == pytest.approx([5, 0], abs=0.05)
    assert done.shed_mw["South"].sum(axis=1).tolist() == pytest.approx([0, 10], abs=0.05)
    assert done.outages.values.tolist() == [[times[0], "North", "unit", "cheap", 150]]
    assert "Region South sheds load" in done.notes[0] and done.notes[0] in repr(done)


def test_a_band_follows_the_ties_direction(result):
    band = result.offers["North"].band_mw["ac-1"]

    assert band["min"].tolist() == pytest.approx([-50, -50], abs=0.01)
    assert band["max"].between(0, 30.01).all()  # North cannot take in more than its load


def test_the_steps_give_what_solve_gives(study, result):
    cleared = tieline.clear(study, tieline.aggregate(study))

    np.testing.assert_allclose(cleared.dispatch_mw, result.dispatch_mw, atol=1e-6)
    assert cleared.saving == pytest.approx(result.saving)


def test_the_certifier_and_the_cost_fit_can_be_chosen(study):
    def north(**options):
        return tieline.aggregate(study, "North", template="ellipsoid", **options)["North"].to_json()

    fitted = tieline.solve(study, template="ellipsoid", cost_fit="least-squares").offers["North"].to_json()

    assert fitted == north(cost_fit="least-squares")
    assert len({north(), fitted, north(certifier="search")}) == 3


def test_compare_puts_a_method_between_the_two_baselines(study):
    table = tieline.compare(study, "blend")

    assert table["cost"].to_dict() == pytest.approx(
        {"stand-alone": 4200, "blend": 2950, "central": 2950}, abs=1
    )
    assert table["saving_captured_percent"].tolist() == pytest.approx([0, 100, 100], abs=0.1)


def test_a_region_with_no_offer_is_held_at_the_reference(study, result):
    held = tieline.clear(study, {"North": result.offers["North"]})

    assert held.absent == {"South": "no offer was given"}
    np.testing.assert_allclose(held.flow_mw, 0, atol=0.01)
    assert held.cost == pytest.approx(30 * 20 + 80 * 45, abs=0.1)


def test_a_failed_round_has_a_reason_and_no_flows(tmp_path):
    failed = tieline.clear(study := pair(tmp_path, "reference = false"), {})

    assert (failed.status, failed.saving, study.reference_mw) == ("failed", None, None)
    assert failed.price_per_mwh.empty
    assert failed.binding.empty
    for name in ("flow_mw", "dispatch_mw", "cost"):
        with pytest.raises(tieline.InfeasibleError, match="offers are missing"):
            getattr(failed, name)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda study, _: tieline.solve("a/path"), "expected a study from `load_study`, not a str"),
        (lambda study, _: tieline.solve(study, template="oval"), "template: .*'oval'"),
        (lambda study, _: tieline.solve(study, refine=-1, solver="x"), "refine: .*\n.*solver: "),
        (lambda study, _: tieline.solve(study, certifier="search"), "search is for the template ellipsoid"),
        (lambda study, _: tieline.aggregate(study, "East"), "there is no region 'East'"),
        (lambda study, offers: tieline.clear(study, list(offers.values())), "give a dict of offers"),
        (lambda study, offers: tieline.clear(study, {"South": offers["North"]}), "is from region North"),
        (lambda study, _: tieline.load_study("no-such-study.toml"), "no such file"),
    ],
)
def test_bad_arguments_are_named(study, result, call, cause):
    with pytest.raises(tieline.InputError, match=cause):
        call(study, result.offers)


def test_a_notebook_shows_the_report(page, result):
    page.set_content(result._repr_html_())

    expect(tile(page.frame_locator("iframe"), "Saving over the reference")).to_have_text("1,250")
