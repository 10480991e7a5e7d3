"""Many days of a study, as a notebook sees them."""

import datetime
import weakref
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from shutil import rmtree
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import pandas as pd

from tieline._results import Result
from tieline._steps import Certifier, CostFit, _Options
from tieline.shared.errors import InputError
from tieline.shared.files import validated
from tieline.shared.solvers.conic import Solver
from tieline.study.load.changes import as_keys
from tieline.study.load.settings import StudySettings
from tieline.study.replay import run
from tieline.study.replay.output.files import day_costs, headline
from tieline.study.replay.output.summary import Row, captured_percent, saving
from tieline.study.replay.records import ROUNDS, Options

Date = str | datetime.date


class Replay:
    """What `replay` found. Sums are on the actual data, and over the days that have every cost."""

    def __init__(self, done: run.Replay) -> None:
        assert done.summary
        self._summary, self._folder, self._columns = done.summary, done.folder, done.columns

    @property
    def folder(self) -> Path:
        """It holds the files that `tieline replay` writes, report.html among them."""
        return self._folder.path

    @property
    def days(self) -> pd.DataFrame:
        """Date × the columns of days.csv."""
        days = self._summary.days
        index = pd.DatetimeIndex([day.date for day in days], name="date")
        costs = pd.DataFrame([day_costs(day, self._columns) for day in days], index, self._columns, float)
        return costs.assign(failure=[day.failure for day in days])

    @property
    def failed(self) -> dict[datetime.date, str]:
        """The days that have no figures, each with the reason."""
        return {day.date: day.failure for day in self._summary.failed}

    @property
    def saving(self) -> float:
        return saving(self._summary.counted, ROUNDS)

    @property
    def saving_captured_percent(self) -> float | None:
        """Of the optimum's saving. None if that is nothing."""
        return captured_percent(self._summary.counted)

    @property
    def months(self) -> pd.DataFrame:
        return _frame(self._summary.months(), "month")

    @property
    def regions(self) -> pd.DataFrame:
        return _frame(self._summary.regions(), "region")

    @property
    def borders(self) -> pd.DataFrame:
        return _frame(self._summary.borders(), "from_region", "to_region")

    @property
    def ties(self) -> pd.DataFrame:
        return _frame(self._summary.ties(), "tie")

    def rounds(self, date: Date) -> dict[str, Result]:
        """A day's rounds by name, from "day-ahead" on. Their offers are not kept."""
        day = _date(date)
        if not any(each.date == day and each.rounds for each in self._summary.days):
            raise InputError(f"{day} has no rounds: it failed, or is not among the days of this replay")
        title = f"{self._summary.title}, {day}"
        return {name: Result(done, f"{title}, {name}") for name, done in self._folder.rounds(day).items()}

    def __repr__(self) -> str:
        return f"<Replay {self._summary.title!r} failed={len(self.failed)}: {headline(self._summary)}>"


def replay(
    study: str | PathLike[str],
    start: Date | None = None,
    end: Date | None = None,
    *,
    out: str | PathLike[str] | None = None,
    intraday_minutes: int | None = None,
    baselines: bool = True,
    restart: bool = False,
    template: str | None = None,
    price_band: float | None = None,
    patterns: int | None = None,
    certifier: Certifier | None = None,
    cost_fit: CostFit | None = None,
    seed: int | None = None,
    lossless: bool = False,
    refine: int = 0,
    solver: Solver = "auto",
    workers: int = 1,
    dask: str | None = None,
    progress: Callable[[datetime.date], object] | None = None,
    **keys: Any,
) -> Replay:
    """Runs the days from `start` to `end`, both included, of the study in that folder. By default, all.

    It keeps each day in `out`, and goes on from those that it finds there. `progress` hears of each date as
    it ends. `keys` are as in `Study.changed`. A day that fails raises nothing, and is named in `failed`.
    """
    if not isinstance(study, str | PathLike):
        raise InputError(f"give the study's path, and not a {type(study).__name__}, which has one horizon")
    validated({"workers": workers}, _Options, "options")
    given = {"refine": refine, "solver": solver, "intraday_minutes": intraday_minutes, "baselines": baselines}
    options, first, last = validated(given, Options, "options"), start and _date(start), end and _date(end)
    named: dict[str, Any] = {"losses": False if lossless else None}
    if isinstance(contracts := keys.get("contracts"), str | PathLike):  # as for `solve`, not beside the study
        named["contracts"] = str(Path(contracts).expanduser())
        del keys["contracts"]
    elif contracts is not None:
        keys["reference"] = "none"
    folder = Path(mkdtemp() if out is None else out).expanduser()
    with TemporaryDirectory() as scratch:

        def change(settings: StudySettings) -> Any:
            return as_keys(keys, Path(scratch), settings.decimal or ".")

        request = run.Request(
            Path(study).expanduser(),
            folder,
            first or None,
            last or None,
            options,
            offer={
                "template": template,
                "price_band": price_band,
                "patterns": patterns,
                "certifier": certifier,
                "cost_fit": cost_fit,
                "seed": seed,
            },
            keys=named,
            changes=[change],
            workers=workers,
            dask_address=dask,
            restart=restart,
        )
        remove = partial(rmtree, folder, ignore_errors=True) if out is None else lambda: None
        try:
            days = run.Replay(request)
            days.run(lambda day, _: progress and progress(day.date))
        except BaseException:
            remove()
            raise
    weakref.finalize(found := Replay(days), remove)
    return found


def _date(given: Date) -> datetime.date:
    if isinstance(given, datetime.date):
        return given.date() if isinstance(given, datetime.datetime) else given
    try:
        return datetime.date.fromisoformat(given)
    except (TypeError, ValueError):
        raise InputError(f"{given!r} is not a date such as 2030-01-31") from None


def _frame(rows: list[Row], *index: str) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(rows[0] if rows else index)).set_index(list(index))
