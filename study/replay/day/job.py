"""Replays one day: the rounds, and beside them each other way to run the system."""

import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import chain

from threadpoolctl import threadpool_limits

from tieline.shared.errors import InfeasibleError, TielineError
from tieline.shared.executor import Tasks
from tieline.shared.ledger.entries import ledger_csv
from tieline.shared.messages.interconnection import Contracts
from tieline.shared.spreadsheet import slots_csv
from tieline.study.central import Optimum, central, counting_losses, keeping_contracts, stand_alone
from tieline.study.compare.zonal import baselines
from tieline.study.model import Study
from tieline.study.replay.day import figures
from tieline.study.replay.day.gates import through_gates
from tieline.study.replay.day.kept_rounds import packed
from tieline.study.replay.day.rounds import DAY_AHEAD, INTRADAY, DayRounds
from tieline.study.replay.day.state import SystemDispatch, starting_in
from tieline.study.replay.inputs.days import DayData
from tieline.study.replay.records import (
    ACTUAL,
    BASELINES,
    CENTRAL,
    CONTRACTS,
    ROUNDS,
    STAND_ALONE,
    Carry,
    Day,
    Options,
    State,
)

LEDGER_FILE, SCHEDULE_FILE, ROUNDS_FILE, ERROR_FILE = (
    "ledger.csv",
    "schedule.csv",
    "rounds.json.gz",
    "error.txt",
)


@dataclass(frozen=True)
class Job:
    """All that a day's outcome depends on."""

    date: date
    data: DayData
    options: Options
    carry: Carry


@dataclass(frozen=True)
class Outcome:
    day: Day
    carry: Carry = field(default_factory=Carry)
    files: Mapping[str, bytes] = field(default_factory=dict)


def failed(day: date, error: Exception) -> Outcome:
    """The next day then starts afresh."""
    if isinstance(error, TielineError):
        return Outcome(Day(date=day, failure=str(error) or type(error).__name__))
    failure = f"an unexpected {type(error).__name__}; days/{day}/{ERROR_FILE} has the details"
    details = "".join(traceback.format_exception(error))
    return Outcome(Day(date=day, failure=failure), files={ERROR_FILE: details.encode()})


def replay_day(job: Job, executor: Executor | None = None) -> Outcome:
    """Whatever goes wrong is this day's outcome, so that the others go on."""
    try:
        with threadpool_limits(1):  # or sums would depend on the worker's cores
            return _replayed(job, executor)
    except Exception as error:
        return failed(job.date, error)


def _replayed(job: Job, executor: Executor | None) -> Outcome:
    data, state = job.data, job.carry.states.get(ROUNDS)
    no_trade = job.carry.states.get(CONTRACTS, job.carry.states.get(STAND_ALONE))
    data = replace(
        data,
        forecast=_with_included_losses(data.forecast, no_trade),
        actual=_with_included_losses(data.actual, no_trade) if data.actual else None,
    )
    forecast, actual = starting_in(data.forecast, state), starting_in(data.actual or data.forecast, state)
    public = forecast.interconnection
    rounds = DayRounds(public, job.options, job.carry.past_prices, executor)
    cases = {"on the forecasts": data.forecast, "on the actual data": data.actual}
    calls = [(_other_ways, study, job, on) for on, study in cases.items() if study]
    with ThreadPoolExecutor(len(calls)) as threads:
        # They need nothing of the rounds, which leave the workers idle at first.
        others = (threads.map if executor else map)(lambda call: Tasks(executor).apart(*call), calls)
        traded = planned = rounds.settled(DAY_AHEAD, forecast)
        if data.actual and job.options.intraday_minutes:
            traded = through_gates(forecast, actual, planned, rounds, job.options.intraday_minutes)
        elif data.actual:
            traded = rounds.settled(INTRADAY, actual)
        found, their_notes = zip(*others, strict=True)
    assert rounds.in_force
    deviation_mwh = rounds.ledger.close(rounds.in_force, traded.schedule)

    notes = [*data.notes, *rounds.notes, *chain(*their_notes)]
    ahead, after = found[0] | {ROUNDS: planned}, found[-1] | {ROUNDS: traded}
    alone = after.get(CONTRACTS, after[STAND_ALONE])
    regions = figures.region_figures(actual, traded, alone, rounds.ledger.entries)
    day = Day(
        date=job.date,
        notes=notes,
        has_gaps=bool(data.notes),
        costs={
            prefix + way: operated.cost if operated else None
            for prefix, ways in (("", ahead), (ACTUAL, after))
            for way, operated in ways.items()
        },
        regions=regions,
        ties=figures.tie_figures(actual, traded, after[CENTRAL]),
        borders=figures.border_figures(public, traded, alone, regions),
        rounds=list(rounds.done),
        deviation_mwh=deviation_mwh,
        short_mwh=figures.short_mwh(public, traded),
        currency=public.currency,
    )
    states = {way: (operated or traded).state_after() for way, operated in after.items() if way != CENTRAL}
    files = {
        LEDGER_FILE: ledger_csv(sorted(rounds.ledger.entries, key=lambda each: each.start)).encode(),
        SCHEDULE_FILE: slots_csv(public.horizon, rounds.in_force.flow_mw).encode(),
        ROUNDS_FILE: packed(rounds.done),
    }
    return Outcome(day, Carry(states=states, past_prices=rounds.past_prices), files)


def _with_included_losses(study: Study, no_trade: State | None) -> Study:
    """Those of the contracts, once for every round and every way, so that all serve the very same load."""
    found = counting_losses(starting_in(study, no_trade)).regions
    regions = {
        id: replace(data, load_mw=found[id].load_mw, loss_flow_mw=found[id].loss_flow_mw)
        for id, data in study.regions.items()
    }
    return replace(study, regions=regions)


def _other_ways(study: Study, job: Job, on: str) -> tuple[dict[str, SystemDispatch | None], list[str]]:
    """Each goes on from its own last day, but the optimum from the rounds', whose bound it is.

    One that has no dispatch, as in an emergency, has no cost that could be compared. With notes.
    """
    states, found, notes = job.carry.states, dict[str, SystemDispatch | None](), list[str]()

    def run(way: str, solve: Callable[[Study], Optimum], state: State | None) -> Optimum | None:
        try:
            optimum = solve(started := starting_in(study, state))
            notes.extend([f"{way} {on}: {optimum.note}"] if optimum.note else [])
        except InfeasibleError as error:
            optimum = None
            notes.append(f"{way} has no dispatch {on}: {str(error).splitlines()[0]}")
        found[way] = SystemDispatch.of(started, optimum) if optimum else None
        return optimum

    run(STAND_ALONE, stand_alone, states.get(STAND_ALONE))
    base = run(CENTRAL, central, states.get(ROUNDS))
    if study.interconnection.contracts != Contracts():
        run(CONTRACTS, keeping_contracts, states.get(CONTRACTS, states.get(STAND_ALONE)))
    for way in job.options.baseline_columns:
        if base:
            run(way, partial(_market, BASELINES[way], base), states.get(way))
        else:
            found[way] = None
    return found, notes


def _market(method: str, base: Optimum, study: Study) -> Optimum:
    return baselines(study, [method], base=base)[method].operated
