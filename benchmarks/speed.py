"""The time and memory of a round, as ratios to a yardstick that is timed in the same run.

python benchmarks/speed.py --yardstick COMMAND LARGE_STUDY [--round SMALL_STUDY] [--passes 3]

C is the time of COMMAND. If its last line of output is a number, that is taken as its seconds instead, so
that it can leave its start-up out. Everything else is timed as a user runs it, each in a fresh process.
Each pass times C anew. The figures are the passes' median, and their range.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import TIELINE, run

from tieline.services.region import Region
from tieline.shared.schedule import Schedule
from tieline.study.central import with_reference
from tieline.study.load import load_study
from tieline.study.traffic import wire_bytes

TEMPLATES = ("ellipsoid", "blend")


def yardstick_seconds(command: str) -> float:
    started = time.perf_counter()
    lines = subprocess.run(
        command, shell=True, check=True, capture_output=True, text=True
    ).stdout.splitlines()
    try:
        return float(lines[-1])
    except (IndexError, ValueError):
        return time.perf_counter() - started


def slowest_confirmation_seconds(folder: Path, schedule: Schedule) -> float:
    """From cold, as after a restart: the model is built and the reference dispatched first."""
    study = load_study(folder)
    interconnection, seconds = with_reference(study), []
    for name, data in study.regions.items():
        started = time.perf_counter()
        if (
            not Region(data, interconnection)
            .deliver(interconnection.part(schedule, name))
            .confirmation.accepted
        ):
            sys.exit(f"region {name} refused the schedule")
        seconds.append(time.perf_counter() - started)
    return max(seconds)


def one_pass(study: Path, small: Path | None, yardstick: str) -> dict[str, float]:
    """Each figure by its name, which ends in its unit."""
    unit = yardstick_seconds(yardstick)
    central = run([*TIELINE, "central", study])
    figures = {"C, s": unit, "tieline central, C": central.seconds / unit, "its memory, MB": central.peak_mb}
    for template in TEMPLATES:
        with tempfile.TemporaryDirectory() as out:
            whole = run([*TIELINE, "solve", study, "--out", out, "--template", template])
            summary = json.loads(Path(out, "summary.json").read_text())
            if summary["status"] != "traded":
                sys.exit(f"the round of {template} did not trade: {summary['reason']}")
            offer_bytes = max(wire_bytes(path.read_text()) for path in Path(out, "offers").iterdir())
            confirmation = slowest_confirmation_seconds(study, Schedule(**summary["schedule"]))
            own = {
                "slowest aggregation, C": max(summary["seconds"]["aggregate"].values()) / unit,
                "clearing, C": summary["seconds"]["clear"] / unit,
                "slowest confirmation, C": confirmation / unit,
                "peak memory of any process, MB": whole.peak_mb,
                "largest offer, kB": offer_bytes / 1e3,
            }
            if small:
                round_ = run([*TIELINE, "solve", small, "--out", out, "--template", template])
                own[f"whole round on {small.name}, C"] = round_.seconds / unit
        figures |= {f"{template}: {name}": value for name, value in own.items()}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--yardstick", required=True)
    parser.add_argument("--round", type=Path)
    parser.add_argument("--passes", type=int, default=3)
    options = parser.parse_args()
    passes = [one_pass(options.study, options.round, options.yardstick) for _ in range(options.passes)]
    for name in passes[0]:
        values = [figures[name] for figures in passes]
        print(f"{name}: {statistics.median(values):.4g} ({min(values):.4g} to {max(values):.4g})")


if __name__ == "__main__":
    main()
