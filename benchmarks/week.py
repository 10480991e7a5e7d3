"""Days on end, unattended: real services on a simulated clock, with forecasts that move and parts that fail.

    python benchmarks/week.py STUDY --zone America/Los_Angeles [--patterns 120] [--intraday-hours 1]

The study holds the true values, from one midnight in that zone to a later one. It prints the figures as JSON,
and exits with 1 if a floor does not hold. docs/measured.md has the method.
"""

import argparse
import json
import signal
import sys
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from week_grid import TOLERANCE_MW, Operation, WholeGrid
from week_parties import Memory, Parties
from week_run import Run
from week_story import Story

from tieline.coordinator.server.timetable.gates import TimetableSettings
from tieline.shared.errors import TielineError
from tieline.shared.files import validated
from tieline.study.demo.parties import LocalParty
from tieline.study.load import load_study

FLAT_GROWTH = 1.10  # the most memory of a later day, over that of the first
MAX_PROCESSES = 5  # a service, its three workers, and Python's resource tracker
MEND_SECONDS = 300
BENEFIT_SHARE = 0.03  # of the true saving, by which the sum of the regions' benefits may miss it


@dataclass(frozen=True)
class Week:
    grid: WholeGrid
    operated: Operation
    figures: dict[str, object]
    faults: dict[str, list[str]]  # by floor


def play(
    story: Story, folder: Path, kind: type[LocalParty] = LocalParty, mend_seconds: float = MEND_SECONDS
) -> Week:
    grid, started = WholeGrid(story), time.perf_counter()
    with ExitStack() as stack:
        parties = Parties(story, folder, stack, kind)
        run = Run(story, grid, parties, mend_seconds)
        run.play()
        payment_faults, totals = run.payment_faults(), parties.hub.settlement().totals
        ledger_faults, benefits = run.ledger_faults(), run.benefits()
        curtailed = [
            e
            for e in parties.hub.ledger(story.horizon.start, story.horizon.end).entries
            if e.kind == "manual"
        ]
        horizons = {
            each.id: each.horizon for each in parties.hub.horizons(parts=True, start=story.horizon.start)
        }
    # The timetable also runs on the days before and after, for which nobody has a forecast.
    rounds = [
        each
        for each in run.rounds.values()
        if each.horizon not in horizons
        or story.horizon.start <= horizons[each.horizon].start < story.horizon.end
    ]
    memory = {
        party: {key: [getattr(each, key) for each in by_day.values()] for key in Memory._fields}
        for party, by_day in run.memory.items()
    }
    excesses, priced = grid.excesses(run.operated), priced_slots(story)
    figures = {
        "slots_by_day": [len(story.slots_of(day)) for day in story.days],
        "incidents": {name: step.gate.round for step in story.steps for name in step.incidents},
        "rounds": Counter(f"{each.cause.partition(':')[0]}, {each.outcome}" for each in rounds),
        "checks": run.checks,
        "largest_excess_mw": {name: round(float(mw.max()), 4) for name, mw in excesses.items()},
        "payments": {region: amounts.payment_cents / 100 for region, amounts in totals.items()},
        "benefits": {
            region: sum(s.benefit_cents or 0 for s in own.slots if priced[story.slot_at(s.start)]) / 100
            for region, own in benefits.items()
        },
        "rounds_for_the_suspension": sum(each.id.startswith("cap-") for each in rounds),
        "curtailed_mwh": round(sum(abs(each.mwh) for each in curtailed) / 2, 3),
        "shortage": (short := story.truth.shortage)
        and {
            "units": len(short.units),
            "help_mw": grid.import_mw(run.operated, short.region)[short.slots].round(2).tolist(),
            "unserved_mw": grid.unserved_mw(run.operated, short.region)[short.slots].round(2).tolist(),
        },
        "slots_with_no_benefit": {region: len(own.unknown) for region, own in benefits.items()},
        "memory_by_day": memory,
        "services_seconds": round(time.perf_counter() - started),
    }
    faults = {
        "no manual step": [
            f"round {each.id} was started by hand" for each in rounds if each.cause == "operator"
        ],
        "one schedule": run.disagreements,
        "deliverable": broken_limits(story, excesses),
        "a shortage is helped and named": run.shortage_faults(),
        "payments sum to zero": payment_faults,
        "money follows energy": ledger_faults,
        "flat memory": [fault for party, own in memory.items() for fault in growth(party, own)],
    }
    return Week(grid, run.operated, figures, faults)


def priced_slots(story: Story) -> np.ndarray:
    """All but those of the shortage: load that is lost has no price here, and shedding it would save fuel."""
    short = story.truth.shortage
    return ~np.isin(np.arange(story.horizon.slots), short.slots if short else [])


def growth(party: str, by_day: dict[str, list[int]]) -> list[str]:
    faults = [
        f"{party}: {key} grew from {by_day[key][0]} to {max(by_day[key])}"
        for key in ("service_mb", "largest_worker_mb")
        if max(by_day[key]) > FLAT_GROWTH * by_day[key][0]
    ]
    if (most := max(by_day["processes"])) > MAX_PROCESSES:
        faults.append(f"{party} ran {most} processes")
    return faults


def broken_limits(story: Story, excesses: dict[str, np.ndarray]) -> list[str]:
    return [
        f"{story.horizon.labels()[slot]}: {name} missed by {mw[slot]:.3f}"
        for name, mw in excesses.items()
        for slot in np.flatnonzero(~(mw <= TOLERANCE_MW))
    ]


def yardstick(story: Story, alone: bool) -> np.ndarray:
    """The cost of each slot under a central dispatch, or with each region standing alone."""
    grid = WholeGrid(story)
    return grid.cost(grid.rolling(alone))


def saving(story: Story, week: Week, central: np.ndarray, alone: np.ndarray) -> dict[str, object]:
    operated, central, alone = priced_slots(story) * [week.grid.cost(week.operated), central, alone]

    def captured_percent(slots: range) -> float:
        return round(float(100 * (alone - operated)[slots].sum() / (alone - central)[slots].sum()), 2)

    return {
        "cost": {
            "operated": round(operated.sum()),
            "central": round(central.sum()),
            "stand_alone": round(alone.sum()),
        },
        "true_saving": round((alone - operated).sum()),
        "sum_of_benefits": round(sum(week.figures["benefits"].values())),
        "saving_captured_percent": captured_percent(range(story.horizon.slots)),
        "saving_captured_percent_by_day": [captured_percent(story.slots_of(day)) for day in story.days],
    }


def benefit_faults(savings: dict[str, object]) -> list[str]:
    true, told = savings["true_saving"], savings["sum_of_benefits"]
    return (
        [f"the benefits sum to {told}, and the saving is {true}"]
        if abs(told - true) > BENEFIT_SHARE * true
        else []
    )


def story_of(
    path: Path, zone: str, intraday_hours: int, seed: int, quiet: bool = False, **offer: object
) -> Story:
    study = load_study(path).lossless()  # as the model that judges it is
    given = {key: value for key, value in offer.items() if value is not None}
    offers = {
        r: validated(dict(own) | given, type(own), "options") for r, own in study.offer_settings.items()
    }
    timetable = {
        "time_zone": zone,
        "slot_minutes": study.interconnection.horizon.slot_minutes,
        "intraday_minutes": 60 * intraday_hours,
    }
    return Story(
        replace(study, offer_settings=offers), validated(timetable, TimetableSettings, "options"), seed, quiet
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", type=Path)
    parser.add_argument("--zone", default="UTC", help="of the timetable")
    parser.add_argument("--intraday-hours", type=int, default=1, choices=range(1, 13), metavar="1..12")
    parser.add_argument("--template")
    parser.add_argument("--patterns", type=int, help="sampled dispatches in each slot of an offer")
    parser.add_argument("--seed", type=int, default=0, help="of the forecast errors")
    parser.add_argument("--mend-seconds", type=float, default=MEND_SECONDS, help="until a check fails")
    parser.add_argument("--keep", type=Path, help="a new folder, for the parties' databases and logs")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))  # so that the services are stopped too
    try:
        offer = {"template": options.template, "patterns": options.patterns}
        story = story_of(options.study, options.zone, options.intraday_hours, options.seed, **offer)
        with TemporaryDirectory(prefix="tieline-") as scratch, get_context("spawn").Pool(2) as pool:
            yardsticks = pool.starmap_async(yardstick, [(story, False), (story, True)])
            if options.keep:
                options.keep.mkdir(parents=True)
            week = play(story, (options.keep or Path(scratch)).resolve(), mend_seconds=options.mend_seconds)
            try:
                savings = saving(story, week, *yardsticks.get())
                week.faults["true benefits"] = benefit_faults(savings)
            except TielineError as error:  # the floors are still worth having
                savings = {"saving_captured_percent": f"unknown: {error}"}
        floors = {floor: faults or "holds" for floor, faults in week.faults.items()}
        print(json.dumps(week.figures | savings | {"floors": floors}, indent=2))
    except (TielineError, FileExistsError) as error:
        sys.exit(f"error: {error}")
    sys.exit(any(week.faults.values()))


if __name__ == "__main__":
    main()
