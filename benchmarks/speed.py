"""The time and memory of a round, as ratios to a yardstick that is timed in the same run.

python benchmarks/speed.py --yardstick COMMAND LARGE_STUDY [--passes 3] [--template T] [--lossless]
    [--round SMALL_STUDY] [--replay LONG_STUDY FIRST_DAY]

C is the time of COMMAND. If its last line of output is a number, that is taken as its seconds instead, so
that it can leave its start-up out. Everything else is timed as a user runs it, each in a fresh process.
Rounds on the large study start from contracts of zero, so their clearing includes the base.
A replayed day is the mean of two weeks, with the start-up, both baselines and the report.
Each pass times C anew. The figures are the passes' median, and their range.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from measure import TIELINE, run

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.region import Region
from tieline.shared.executor import open_executor
from tieline.shared.messages.interconnection import Contracts
from tieline.shared.messages.schedule import Schedule
from tieline.study.load import load_study
from tieline.study.traffic import wire_bytes

TEMPLATES = ["hull", "blend"]
REPLAYED_DAYS = 14  # two runs, one for each of two cores
MOVED = 0.02  # each slot's load, and each forecast, up or down


def yardstick_seconds(command: str) -> float:
    started = time.perf_counter()
    lines = subprocess.run(
        command, shell=True, check=True, capture_output=True, text=True
    ).stdout.splitlines()
    try:
        return float(lines[-1])
    except (IndexError, ValueError):
        return time.perf_counter() - started


def own_steps(folder: Path, template: str, lossless: bool, schedule: Schedule) -> dict[str, float]:
    """Seconds of the region with the most units, alone on all cores, as at its own control center."""
    study, settings = load_study(folder), OfferSettings(template=template)
    study = study.lossless() if lossless else study
    public = study.interconnection.replaced(contracts=Contracts())
    data = max(study.regions.values(), key=lambda each: len(each.grid.units.name))
    random = np.random.default_rng(0)
    moved = replace(
        data,
        load_mw=data.load_mw * (1 + MOVED * random.choice([-1, 1], (len(data.load_mw), 1))),
        available_mw={
            unit: mw * (1 + MOVED * random.choice([-1, 1], len(mw))) for unit, mw in data.available_mw.items()
        },
    )
    with open_executor() as executor:
        if executor:
            list(executor.map(OfferSettings.model_validate, [{}] * 4))  # starts the workers
        times = [time.perf_counter()]
        first = Region(data, public)
        first.build_offer(settings, executor=executor)
        times.append(time.perf_counter())
        Region(moved, public, first.warm_start).build_offer(settings, executor=executor)
        times.append(time.perf_counter())
    if not Region(data, public).deliver(public.part(schedule, data.id)).confirmation.accepted:
        sys.exit(f"region {data.id} refused the schedule")
    return dict(zip(("offer", "again", "confirm"), np.diff([*times, time.perf_counter()]), strict=True))


def replayed_day_seconds(study: str, first: str) -> float:
    last = date.fromisoformat(first) + timedelta(REPLAYED_DAYS - 1)
    with tempfile.TemporaryDirectory() as out:
        return (
            run([*TIELINE, "replay", study, "--from", first, "--to", last, "--out", out]).seconds
            / REPLAYED_DAYS
        )


def one_pass(options: argparse.Namespace) -> dict[str, float]:
    """Each figure by its name, which ends in its unit."""
    study, small, keep = options.study, options.round, options.keep
    unit = yardstick_seconds(options.yardstick)
    central = run([*TIELINE, "central", study])
    figures = {"C, s": unit, "tieline central, C": central.seconds / unit, "its memory, MB": central.peak_mb}
    if options.replay:
        figures["a replayed day, C"] = replayed_day_seconds(*options.replay) / unit
    for template in options.template or TEMPLATES:
        with tempfile.TemporaryDirectory() as out:
            solve = [
                *TIELINE,
                "solve",
                "--out",
                out,
                "--template",
                template,
                *["--lossless"] * options.lossless,
            ]
            whole = run([*solve, study, "--contracts", "zero"])
            summary = json.loads(Path(out, "summary.json").read_text())
            if summary["status"] != "traded":
                sys.exit(f"the round of {template} did not trade: {summary['reason']}")
            if keep:
                shutil.copytree(out, keep / template, dirs_exist_ok=True)
            steps = own_steps(study, template, options.lossless, Schedule(**summary["schedule"]))
            own = {
                "the largest region's offer, C": steps["offer"] / unit,
                "its next offer after forecasts move, against the first": steps["again"] / steps["offer"],
                "its confirmation, from cold, C": steps["confirm"] / unit,
                "clearing with the base, C": summary["seconds"]["clear"] / unit,
                "the whole round, C": whole.seconds / unit,
                "cores that it kept busy": whole.cpu_seconds / whole.seconds,
                "peak memory of any process, MB": whole.peak_mb,
                "largest offer, kB": max(wire_bytes(p.read_text()) for p in Path(out, "offers").iterdir())
                / 1e3,
            }
            if small:
                round_ = run([*solve, small])
                own[f"whole round on {small.name}, C"] = round_.seconds / unit
        figures |= {f"{template}: {name}": value for name, value in own.items()}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--yardstick", required=True)
    parser.add_argument("--round", type=Path)
    parser.add_argument("--replay", nargs=2, metavar=("STUDY", "FIRST_DAY"))
    parser.add_argument("--lossless", action="store_true")
    parser.add_argument("--passes", type=int, default=3)
    parser.add_argument("--template", action="append")
    parser.add_argument("--keep", type=Path, help="a folder for the results of the rounds on the large study")
    options = parser.parse_args()
    passes = [one_pass(options) for _ in range(options.passes)]
    for name in passes[0]:
        values = [figures[name] for figures in passes]
        print(f"{name}: {statistics.median(values):.4g} ({min(values):.4g} to {max(values):.4g})")


if __name__ == "__main__":
    main()
