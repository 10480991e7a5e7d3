"""Replays a study's days in runs of seven, each from a fresh start, and writes the report."""

import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tieline.services.audit.encoding import encoded
from tieline.shared.errors import InputError
from tieline.shared.executor import runs
from tieline.shared.messages.wire import digest
from tieline.shared.offers.programs import check_solver_for
from tieline.study.borders.contracts import ZERO
from tieline.study.load import Change
from tieline.study.load.settings import NO_REFERENCE
from tieline.study.local_round import with_template
from tieline.study.replay.day.job import Job, Outcome, failed
from tieline.study.replay.inputs.days import DayData, LongStudy
from tieline.study.replay.output.files import DaysFile, cost_columns, write_all
from tieline.study.replay.output.folder import ReplayFolder
from tieline.study.replay.output.summary import Summary
from tieline.study.replay.records import Carry, Day, Options
from tieline.study.replay.workers import DayWorkers, open_workers

RUN_DAYS = 7  # fixed, so that no result depends on the number of workers


@dataclass(frozen=True)
class Request:
    study: Path
    out: Path
    first: date | None = None
    last: date | None = None
    options: Options = field(default_factory=Options)
    keys: Mapping[str, Any] = field(default_factory=dict)  # in place of those of study.toml, unless None
    offer: Mapping[str, Any] = field(default_factory=dict)  # in place of each region's own, unless None
    changes: Iterable[Change] = ()  # come before `keys`
    workers: int | None = None
    dask_address: str | None = None
    restart: bool = False
    all_rounds: bool = False  # write out every day's rounds, and not only those of the worst


class Replay:
    """Reads the study at once. Raises InputError for any fault that is not one of single days."""

    def __init__(self, request: Request) -> None:
        self._request, self.folder = request, ReplayFolder(request.out)
        self._keys = keys = {key: value for key, value in request.keys.items() if value is not None}
        if contracts := keys.get("contracts"):  # a file that a command names lies where that is run
            keys["contracts"] = (
                contracts if contracts.strip().lower() == ZERO else str(Path(contracts).absolute())
            )
            keys = keys | {"reference": NO_REFERENCE}
        self.study = LongStudy.read(request.study, [*request.changes, lambda _: keys])
        self.dates = self.study.dates(request.first, request.last)
        minutes, slot_minutes = request.options.intraday_minutes, self.study.slot_minutes
        if minutes and abs(minutes / slot_minutes - round(minutes / slot_minutes)) > 1e-9:
            raise InputError(f"intraday rounds every {minutes} minutes do not fit slots of {slot_minutes:g}")
        if minutes and not self.study.has_actual:
            raise InputError(
                f"{request.study}: with no [actual] there is nothing for intraday rounds to learn"
            )
        self._check_some_day()
        self.columns = cost_columns(request.options, self.study.has_contracts)
        self._days: dict[date, Day] = {}
        self._lock, self._is_stopping = threading.Lock(), False
        self.summary: Summary | None = None  # of the days that have ended, even if the replay was stopped

    def _check_some_day(self) -> None:
        """What is wrong with every day is wrong with the study."""
        errors = []
        for day in self.dates:
            try:
                settings = self._data(day).forecast.offer_settings
            except InputError as error:
                errors.append(error)
            else:
                return check_solver_for(
                    (each.template for each in settings.values()), self._request.options.solver
                )
        raise errors[0]

    def run(self, on_day: Callable[[Day, bool], object] = lambda day, was_kept: None) -> Summary:
        """`on_day` hears of each day as it ends, and whether it was kept from an earlier start."""
        request = self._request
        given = {"study": self.study.name, **self._keys, **request.offer, **request.options.model_dump()}
        with self.folder.taken(
            {key: value for key, value in given.items() if value is not None}, request.restart
        ):
            days_file = DaysFile(self.folder, self.columns)

            def ended(day: Day, was_kept: bool) -> None:
                self._days[day.date] = day
                days_file.add(day)
                on_day(day, was_kept)

            try:
                self._run_all(ended)
            finally:
                with self._lock:
                    self._is_stopping = True
                days = [self._days[day] for day in sorted(self._days)]
                summary = Summary(self.study.name, days, self.dates, request.options, self.study.has_actual)
                days_file.write(days)
                write_all(self.folder, summary, request.all_rounds)
                self.summary = summary
        return summary

    def _run_all(self, ended: Callable[[Day, bool], None]) -> None:
        request, weeks = (
            self._request,
            [self.dates[r.start : r.stop] for r in runs(len(self.dates), RUN_DAYS)],
        )
        # First what is kept of every run, so that stopping again loses none of it from the report.
        left = [rest for week in weeks if (rest := self._run(week, Carry(), None, ended))[0]]
        if not left:
            return
        with open_workers(len(left), request.workers, request.dask_address, request.out) as workers:
            if workers.at_a_time == 1:
                for dates, carry in left:
                    self._run(dates, carry, workers, ended)
                return
            threads = ThreadPoolExecutor(workers.at_a_time)
            try:
                for future in as_completed([threads.submit(self._run, *run, workers, ended) for run in left]):
                    future.result()
            finally:
                with self._lock:
                    self._is_stopping = True
                threads.shutdown(wait=False, cancel_futures=True)

    def _run(
        self, dates: list[date], carry: Carry, workers: DayWorkers | None, ended: Callable[[Day, bool], None]
    ) -> tuple[list[date], Carry]:
        """With no `workers`, only as far as the days are kept. It gives the rest, and their start."""
        for number, day in enumerate(dates):
            if workers is None and not self.folder.of(day).exists():
                return dates[number:], carry
            inputs, kept = "", None
            try:
                job = Job(day, self._data(day), self._request.options, carry)
            except InputError as error:
                outcome: Outcome = failed(day, error)
            else:
                if kept := self.folder.kept(day, inputs := _digest(job)):
                    outcome = kept
                elif workers:
                    outcome = workers.replay(job)
                else:
                    return dates[number:], carry
            with self._lock:
                if self._is_stopping:  # its worker was stopped, which is no failure of the day
                    break
                if not kept:
                    self.folder.keep(inputs, outcome)
                ended(outcome.day, bool(kept))
            carry = outcome.carry
        return [], carry

    def _data(self, day: date) -> DayData:
        data = self.study.day(day)
        settings = with_template(data.forecast, **self._request.offer)
        forecast, actual = (
            each and replace(each, offer_settings=settings) for each in (data.forecast, data.actual)
        )
        assert forecast
        return replace(data, forecast=forecast, actual=actual)


def _digest(job: Job) -> str:
    """Changes with any of the day's data, and with how the day before ended."""
    studies = [
        [each.interconnection, each.regions, each.offer_settings]
        for each in (job.data.forecast, job.data.actual)
        if each
    ]
    return digest([version("tieline"), encoded(studies), job.options.model_dump(), job.carry.model_dump()])
