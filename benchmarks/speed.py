"""The time and memory of a round, as ratios to a yardstick that is timed in the same run.

python benchmarks/speed.py --yardstick COMMAND LARGE_STUDY [--round SMALL_STUDY]

C is the time of COMMAND. If its last line of output is a number, that is taken as its seconds instead, so
that it can leave its start-up out. Everything else is timed as a user runs it, each in a fresh process.
"""

import argparse
import json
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--yardstick", required=True)
    parser.add_argument("--round", type=Path)
    options = parser.parse_args()
    unit = yardstick_seconds(options.yardstick)

    def in_c(seconds: float) -> str:
        return f"{seconds / unit:.3f} C ({seconds:.1f} s)"

    central = run([*TIELINE, "central", options.study])
    print(f"C = {unit:.1f} s\ntieline central: {in_c(central.seconds)}, {central.peak_mb:.0f} MB", flush=True)
    for template in TEMPLATES:
        with tempfile.TemporaryDirectory() as out:
            whole = run([*TIELINE, "solve", options.study, "--out", out, "--template", template])
            summary = json.loads(Path(out, "summary.json").read_text())
            offer_bytes = max(wire_bytes(path.read_text()) for path in Path(out, "offers").iterdir())
            confirmation = slowest_confirmation_seconds(options.study, Schedule(**summary["schedule"]))
            print(
                f"{template}: {summary['status']}",
                f"slowest aggregation {in_c(max(summary['seconds']['aggregate'].values()))}",
                f"clearing {in_c(summary['seconds']['clear'])}",
                f"slowest confirmation {in_c(confirmation)}",
                f"peak memory of any process {whole.peak_mb:.0f} MB",
                f"largest offer {offer_bytes / 1e3:,.0f} kB",
                sep="\n  ",
                flush=True,
            )
            if options.round:
                small = run([*TIELINE, "solve", options.round, "--out", out, "--template", template])
                print(f"  whole round on {options.round.name} {in_c(small.seconds)}", flush=True)


if __name__ == "__main__":
    main()
