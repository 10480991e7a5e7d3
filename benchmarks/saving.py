"""The share of the saving that each method captures as operated, as the Markdown tables of docs/measured.md.

python benchmarks/saving.py STUDY... [--method NAME]... [--workers N] [--keep DIR]

With --keep, each study's rows are stored there, and methods that are there already are not run again.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tieline.shared.executor import open_executor
from tieline.study.compare import COLD, REFINED, WARM, compare
from tieline.study.load import load_study

METHODS = ["hull", "ellipsoid", "blend", REFINED, COLD, WARM]
TABLES = {
    "Saving captured, %": lambda row: (
        "-" if (value := row["saving_captured_percent"]) is None else f"{value:z.2f}"
    ),
    "Exchanges": lambda row: str(row["exchanges"]),
    "Sent, kB": lambda row: f"{row['bytes_sent'] / 1e3:,.0f}",
    "Seconds": lambda row: f"{row['seconds']:.0f}",
}


def rows_of(folder: Path, methods: list[str], workers: int | None, keep: Path | None) -> dict[str, Any]:
    kept = keep and keep / f"{folder.name}.json"
    rows = json.loads(kept.read_text()) if kept and kept.exists() else {}
    if missing := [method for method in methods if method not in rows]:
        with open_executor(workers) as executor:
            rows |= {
                row.method: asdict(row) for row in compare(load_study(folder), missing, executor=executor)
            }
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(rows, indent=1))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--method", action="append")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    methods = options.method or METHODS
    results = {
        folder.name: rows_of(folder, methods, options.workers, options.keep) for folder in options.studies
    }

    print("| Study | Stand-alone cost | Central cost |\n|---|--:|--:|")
    for name, rows in results.items():
        print(f"| {name} | {rows['stand-alone']['cost']:,.0f} | {rows['central']['cost']:,.0f} |")
    for title, cell in TABLES.items():
        print(f"\n| {title} | {' | '.join(methods)} |\n|---|{'--:|' * len(methods)}")
        for name, rows in results.items():
            print(f"| {name} | {' | '.join(cell(rows[method]) for method in methods)} |")


if __name__ == "__main__":
    main()
