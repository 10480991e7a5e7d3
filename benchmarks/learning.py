"""What a hull gains from the boundary prices of earlier days, as the table of docs/method.md.

python benchmarks/learning.py DAY... [--contracts] [--days 3] [--workers N]

Each DAY is a study of the same grid, in their order. Every day after the first is run twice: knowing nothing,
and with each region's own prices from the rounds of up to --days days before.
"""

import argparse
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

from tieline.coordinator.ledger.costs import total_cost
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.region import Region
from tieline.shared.executor import open_executor
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Prices
from tieline.study.central import central, counting_losses, stand_alone, with_reference
from tieline.study.load import load_study
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import clear_locally
from tieline.study.model import Study

ByRegion = Mapping[str, Prices]


def operated(
    study: Study, public: Interconnection, past: Sequence[ByRegion], executor: Executor | None
) -> tuple[float, ByRegion]:
    """The cost of a round as operated, and the prices that it set."""
    offers = {
        name: Region(data, public).build_offer(
            OfferSettings(template="hull"), executor=executor, past_prices=[day[name] for day in past]
        )
        for name, data in study.regions.items()
    }
    done = clear_locally(study, public, offers)
    if done.result.schedule is None or done.result.clearing is None:
        raise SystemExit(f"{study.name} has no schedule: {done.result.reason}")
    own = {name: dispatch.cost for name, dispatch in done.dispatches.items()}
    return total_cost(public, done.result.schedule, own), done.result.clearing.prices


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path, metavar="DAY")
    parser.add_argument("--contracts", action="store_true", help="start from contracts of zero")
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()

    print("| Day | Saving captured, knowing nothing, % | With past prices, % |\n|---|--:|--:|")
    past: list[ByRegion] = []
    with open_executor(options.workers) as executor:
        for folder in options.studies:
            study = with_contracts(load_study(folder), "zero") if options.contracts else load_study(folder)
            study = counting_losses(study)
            public = with_reference(study)
            learned, prices = operated(study, public, past[: options.days], executor)
            if past:
                alone, best = stand_alone(study).cost, central(study).cost
                costs = operated(study, public, [], executor)[0], learned
                cells = (f"{100 * (alone - cost) / (alone - best):.2f}" for cost in costs)
                print(f"| {folder.name} | {' | '.join(cells)} |", flush=True)
            past.insert(0, prices)


if __name__ == "__main__":
    main()
