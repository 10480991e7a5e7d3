"""How the time and memory of reading grow, from the usual size of each input to ten times that.

python benchmarks/reading.py
"""

import argparse
import json
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl

from tieline.shared.files import read_interconnection
from tieline.study.load import load_study

START = datetime(2030, 1, 1, tzinfo=UTC)
Reading = Callable[[], object]


def labels(slots: int) -> list[str]:
    return [f"{START + timedelta(minutes=15 * slot):%Y-%m-%dT%H:%MZ}" for slot in range(slots)]


def study(folder: Path, buses: int, keys: str = "") -> Reading:
    """A ring in two regions, with a unit at every fifth bus."""
    tables = {
        "bus": [f"{i} 1 10 0 0 0 {1 + 2 * (i - 1) // buses} 1 0 230 1 1.1 0.9" for i in range(1, buses + 1)],
        "gen": [f"{i} 0 0 0 0 1 100 1 100 0" for i in range(1, buses + 1, 5)],
        "branch": [f"{i} {i % buses + 1} 0 0.01 0 900 0 0 0 0 1" for i in range(1, buses + 1)],
        "gencost": [f"2 0 0 2 {20 + i % 37} 0" for i in range(1, buses + 1, 5)],
    }
    text = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + "];\n" for name, rows in tables.items())
    (folder / "grid.m").write_text(f"mpc.baseMVA = 100;\n{text}")
    (folder / "study.toml").write_text(f'case = "grid.m"\n{keys}')
    return partial(load_study, folder)


def loads(buses: int, slots: int) -> list[list[object]]:
    mw = np.random.default_rng(0).uniform(5, 10, (slots, buses)).round(3).tolist()
    return [["time", *range(1, buses + 1)], *([at, *row] for at, row in zip(labels(slots), mw, strict=True))]


def write_csv(path: Path, rows: list[list[object]]) -> None:
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def case(folder: Path, times: int) -> Reading:
    return study(folder, 1_000 * times)


def wide_table(folder: Path, times: int) -> Reading:
    write_csv(folder / "load.csv", loads(200 * times, 96))
    return study(folder, 200 * times, 'bus_load = "load.csv"')


def long_table(folder: Path, times: int) -> Reading:
    write_csv(folder / "load.csv", loads(100, 192 * times))
    return study(folder, 100, 'bus_load = "load.csv"')


def workbook(folder: Path, times: int) -> Reading:
    book = openpyxl.Workbook()
    for row in loads(100 * times, 96):
        book.active.append(row)
    book.save(folder / "load.xlsx")
    return study(folder, 100 * times, 'bus_load = "load.xlsx"')


def outages(folder: Path, times: int) -> Reading:
    at, count = labels(96), 300 * times
    rows = [[i, 1, f"gen-{1 + i % 100}", at[i % 90], at[i % 90 + 3], 1] for i in range(count)]
    write_csv(folder / "outages.csv", [["mrid", "revision", "id", "start", "end", "reduction_mw"], *rows])
    horizon = f'horizon = {{ start = "{at[0]}", slots = 96, slot_minutes = 15 }}'
    return study(folder, 500, f'outages = "outages.csv"\n{horizon}')


def interconnection(folder: Path, times: int) -> Reading:
    regions, count = 5 * times, 50 * times
    ends = [(f"R{i % regions}", f"R{(i + 1) % regions}") for i in range(count)]
    common = {"kind": "ac", "from_bus": "a", "to_bus": "b", "reactance_pu": 0.1, "min_mw": -99, "max_mw": 99}
    content = {
        "regions": [{"id": f"R{i}"} for i in range(regions)],
        "ties": [{"id": f"t{i}", "from_region": a, "to_region": b} | common for i, (a, b) in enumerate(ends)],
        "horizon": {"start": labels(1)[0], "slot_minutes": 15, "slots": 96},
        "tie_contingencies": [
            {"tie": f"t{i}", "shares": {f"t{(i + regions) % count}": 1}} for i in range(count)
        ],
        "contracts": {"net_export_mw": {f"R{i}": [(-1) ** i * 9] * 96 for i in range(regions // 2 * 2)}},
    }
    (folder / "agreed.json").write_text(json.dumps(content))
    return partial(read_interconnection, folder / "agreed.json")


def measured(read: Reading) -> tuple[float, float]:
    """CPU seconds, and then in a second run the peak of what Python and NumPy allocate, in MB."""
    started = time.process_time()
    read()
    seconds = time.process_time() - started
    tracemalloc.start()
    read()
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=10)
    times = parser.parse_args().times
    print(f"| Input | CPU time at {times} times the size | Memory |\n|---|--:|--:|")
    for write in (case, wide_table, long_table, workbook, outages, interconnection):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), 1)()  # imports what it needs
            usual, large = measured(write(Path(folder), 1)), measured(write(Path(folder), times))
        ratios = " | ".join(f"{more / less:.1f}" for less, more in zip(usual, large, strict=True))
        print(f"| {write.__name__.replace('_', ' ')} | {ratios} |", flush=True)
        print(f"  {large[0]:.2f} s and {large[1]:.0f} MB", file=sys.stderr)


if __name__ == "__main__":
    main()
