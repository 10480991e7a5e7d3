"""What a round captures and what it reports, as the table of docs/measured.md.

python benchmarks/saving.py STUDY... [--template NAME] [--price-band W] [--lossless] [--reference]
    [--workers N]

Rounds start from contracts of zero, or with --reference from the stand-alone schedule. Costs are those of the
regions' own dispatches. The two yardsticks, stand-alone and central, take the whole grid,
and count losses as the round does.
"""

import argparse
from pathlib import Path

from tieline.coordinator.ledger.costs import total_cost
from tieline.shared.executor import open_executor
from tieline.study.central import central, counting_losses, stand_alone, with_reference
from tieline.study.load import load_study
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import solve_locally, with_template


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--template")
    parser.add_argument("--price-band", type=float)
    parser.add_argument("--lossless", action="store_true")
    parser.add_argument("--reference", action="store_true")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()

    print("| Study | Captured, % | True saving | Reported |\n|---|--:|--:|--:|")
    for folder in options.studies:
        study = load_study(folder) if options.reference else with_contracts(load_study(folder), "zero")
        study = counting_losses(study.lossless() if options.lossless else study)
        public, alone = with_reference(study), stand_alone(study).cost
        settings = with_template(study, options.template, price_band=options.price_band)
        with open_executor(options.workers) as executor:
            done = solve_locally(study, public, settings, executor=executor, count_bytes=False)
        if done.result.schedule is None:
            raise SystemExit(f"{folder.name} has no schedule: {done.result.reason}")
        own = {region: dispatch.cost for region, dispatch in done.dispatches.items()}
        true = alone - total_cost(public, done.result.schedule, own)
        captured = 100 * true / (alone - central(study).cost)
        print(
            f"| {folder.name} | {captured:.2f} | {true:,.0f} | {done.result.confirmed_saving:,.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
