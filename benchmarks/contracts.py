"""What a round loses by starting from contracts of zero, as the table of docs/money.md.

python benchmarks/contracts.py STUDY... [--template NAME]... [--workers N]

Both figures are shares of the possible saving, stand-alone less central. Costs are those of the regions' own
dispatches. The two yardsticks take the whole grid, but the round does not.
"""

import argparse
from pathlib import Path

from tieline.coordinator.ledger.costs import total_cost
from tieline.shared.executor import open_executor
from tieline.study.central import central, stand_alone
from tieline.study.load import load_study
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import solve_locally, with_template


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--template", action="append")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    templates = options.template or ["hull", "blend"]

    headings = [f"`{name}`: {figure}, %" for name in templates for figure in ("captured", "base above")]
    print(f"| Study | {' | '.join(headings)} |\n|---|{'--:|' * len(headings)}")
    for folder in options.studies:
        study = with_contracts(load_study(folder), "zero")
        public, alone, cells = study.interconnection, stand_alone(study).cost, []
        possible = alone - central(study).cost
        for template in templates:
            with open_executor(options.workers) as executor:
                done = solve_locally(study, public, with_template(study, template), executor=executor)
            result = done.result
            if not (result.base and result.schedule):
                cells += ["no base", "-"]
                continue
            cost = total_cost(public, result.schedule, {r: own.cost for r, own in done.dispatches.items()})
            above = cost + (result.confirmed_saving or 0.0) - alone
            short = ", with a shortfall" * bool(result.base.shortfall_mw or result.base.dc_shortfall_mw)
            cells += [f"{100 * (alone - cost) / possible:.1f}", f"{100 * above / possible:z.1f}{short}"]
        print(f"| {folder.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
