"""What each method holds back, and how often the held-out errors break it.

    python benchmarks/uncertainty.py STUDY [--confidence 0.95]

The study needs an `[uncertainty]` table. The latest part of its errors, `held_out`, is not fitted.
"""

import argparse
from itertools import product
from pathlib import Path

from tieline.services.uncertainty.tighten import Guarantee, tighten
from tieline.shared.errors import InputError
from tieline.study.load import load_study


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--confidence", type=float, default=0.95)
    given = parser.parse_args()

    study = load_study(given.study)
    if not study.uncertainty:
        parser.error(f"{given.study} has no [uncertainty] table")
    print("| Region | Method | Joint | Up MW | Down MW | Held-out violations % |\n" + "|---" * 6 + "|")
    for region, (uncertainty, data) in study.uncertainty.items():
        for method, joint in product(("mixture", "wasserstein"), (False, True)):
            guarantee = Guarantee(method, given.confidence, joint, held_out=uncertainty.settings.held_out)
            try:
                result = tighten(data, study.interconnection, uncertainty.errors, guarantee)
                figures = "{:.0f} | {:.0f} | {:.1f}".format(*result.reserve_mw, 100 * result.violation_rate)
            except InputError as error:
                figures = f"| | {error.faults[0]}"
            print(f"| {region} | {method} | {'yes' if joint else 'no'} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
