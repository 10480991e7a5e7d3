"""Stopping, going on, failing, and workers, none of which may change a figure."""

import shutil
from datetime import date

import pytest
from pytest import approx
from typer.testing import CliRunner

import tieline
from tests.study.replay.two_buses import HOURS, cost, rows, study, table
from tieline.cli.main import app
from tieline.shared.runtime import workers as processes
from tieline.study.replay import workers
from tieline.study.replay.day import rounds

WIND_MW = [0, 0, *[100] * 10, 0, 0, *[100] * 4]  # nine days, of which the first and the seventh are calm


def nine_days(folder):
    return study(folder, WIND_MW, coal_mw_a_slot=60, keys='[regions.1]\nname = "=North <b>"')


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return tieline.replay(nine_days(folder), out=folder / "out", baselines=False)


@pytest.fixture
def replayed(monkeypatch):
    """The dates that are worked out, and not taken from the folder."""
    dates, replay_day = [], workers.replay_day
    monkeypatch.setattr(
        workers, "replay_day", lambda job, pool: dates.append(job.date) or replay_day(job, pool)
    )
    return dates


def tables(folder):
    return {path.name: path.read_text() for path in folder.glob("*.csv")}


def test_the_eighth_day_starts_afresh(whole):
    after_calm, fresh = (HOURS * (20 * coal_mw + 45 * 160) for coal_mw in (40, 0))
    assert whole.days.stand_alone.iloc[[1, 2, 7]].tolist() == approx([after_calm, fresh, fresh], abs=1)
    assert whole.months.days.to_dict() == {"2032-02": 4, "2032-03": 5}
    assert rows(whole.folder / "regions.csv")[1]["region"] == "'=North <b>"


def partly_done(whole, folder, *missing):
    shutil.copytree(whole.folder.parent, copy := folder / whole.folder.parent.name)
    for day in missing:
        shutil.rmtree(copy / "out" / "days" / day)
    return copy, copy / "out"


def test_a_stopped_replay_reports_its_days_and_goes_on_to_the_same_end(whole, tmp_path, replayed):
    def stop(day):
        if day == date(2032, 2, 26):
            raise KeyboardInterrupt

    path, out = partly_done(whole, tmp_path, "2032-02-26", "2032-02-27")
    with pytest.raises(KeyboardInterrupt):
        tieline.replay(path, out=out, baselines=False, progress=stop)
    assert [day["date"][5:] for day in rows(out / "days.csv")] == ["02-26", "03-04", "03-05"]
    assert "6 of 9 days are not replayed yet" in (out / "report.html").read_text()

    tieline.replay(path, out=out, baselines=False)

    assert tables(out) == tables(whole.folder)
    assert [day.day for day in replayed] == [26, 27]


def test_a_killed_worker_changes_no_figure(whole, tmp_path, monkeypatch):
    class FirstIsKilled(processes._Worker):
        def __init__(self, setup):
            super().__init__(setup)
            started.append(self)
            if started[0] is self:
                self.process.kill()

    started = []
    monkeypatch.setattr(processes, "_Worker", FirstIsKilled)
    path, out = partly_done(whole, tmp_path, "2032-03-03", "2032-03-05")

    tieline.replay(path, out=out, baselines=False, workers=2)

    assert len(started) > 1 and tables(out) == tables(whole.folder)


def test_a_bad_day_is_named_and_only_it_and_its_followers_run_once_it_is_mended(tmp_path, replayed):
    path, out = study(tmp_path, [0] * 6, [0, 0, 0, "calm", 0, 0]), tmp_path / "out"
    command = ["replay", str(path), "--out", str(out), "--workers", "1", "--no-baselines"]

    run = CliRunner().invoke(app, command)

    assert str(run.exception) == "these days failed: 2032-02-27"
    days = rows(out / "days.csv")
    assert [bool(day["actual_cost"]) for day in days] == [True, False, True]
    assert "real_wind.csv, row 5, column 'Wind'" in days[1]["failure"]

    (path / "real_wind.csv").write_text(table({"Wind": [0] * 5}))
    replayed.clear()
    run = CliRunner().invoke(app, command)
    assert run.exit_code == 0 and "missing actual data on 1 of the days, first on 2032-02-28" in run.stdout
    assert [day.day for day in replayed] == [27, 28]


def test_days_are_never_mixed_with_those_of_other_options_or_data(tmp_path, replayed):
    path, out = study(tmp_path, [0, 0]), tmp_path / "out"
    first = tieline.replay(path, out=out, price_band=0.0, baselines=False).days.cost.sum()

    with pytest.raises(tieline.InputError, match=r"holds a replay with price_band = 0\.0"):
        tieline.replay(path, out=out, price_band=0.1, baselines=False)
    windy = tieline.replay(study(tmp_path, [10, 0]), out=out, price_band=0.0, baselines=False)
    assert windy.days.cost.sum() == approx(first - HOURS * 10 * 20, abs=1)
    (out / "days" / "2032-02-26" / "day.json").write_text('{"format": 1, "inp')
    tieline.replay(path, out=out, price_band=0.0, baselines=False)
    tieline.replay(path, out=out, price_band=0.1, baselines=False, restart=True)
    assert len(replayed) == 4


def test_an_unexpected_error_costs_only_its_day(tmp_path, monkeypatch):
    solve = rounds.solve_locally

    def faulty(study, public, **options):
        return 1 / 0 if public.horizon.start.day == 26 else solve(study, public, **options)

    monkeypatch.setattr(rounds, "solve_locally", faulty)
    done = tieline.replay(study(tmp_path, [0] * 4), baselines=False)

    assert list(done.failed) == [date(2032, 2, 26)] and done.saving == approx(24 * 50 * 25, abs=1)
    assert "ZeroDivisionError" in (done.folder / "days" / "2032-02-26" / "error.txt").read_text()


def test_if_an_intraday_round_fails_the_day_ahead_schedule_is_operated(tmp_path, monkeypatch):
    solve = rounds.solve_locally

    def faulty(study, public, **options):
        if public.reference:
            raise tieline.SolverError("HiGHS gave up")
        return solve(study, public, **options)

    monkeypatch.setattr(rounds, "solve_locally", faulty)
    done = tieline.replay(study(tmp_path, [0, 0], [10, 20]), baselines=False)

    assert done.days.actual_cost.tolist() == approx([cost([10, 20], 50)], abs=1)
    assert "the schedule before it stood: HiGHS gave up" in (done.folder / "report.html").read_text()


def test_the_report_shows_the_sums_and_opens_a_worst_day(whole, browser):
    page, errors = browser.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((whole.folder / "report.html").as_uri())

    assert f"{whole.saving:,.0f}" in page.locator(".tile").first.inner_text()
    assert "=North <b>" in page.get_by_label("Saving by region").inner_text()
    assert page.get_by_label("Saving by month").first.locator("tbody tr").count() == 2
    page.get_by_role("link", name="day-ahead").first.click()
    assert "day-ahead" in page.locator("h1").inner_text() and page.locator(".tile").count()
    assert not errors
    page.close()
