"""What one region gains by misreporting while the others are honest.

python benchmarks/misreporting.py STUDY [--template NAME] [--lossless]

Each round starts from contracts of zero. A true gain is the payment, less the change in the true cost.
In a study with committable units, what is misreported is the lump cost of the commitment.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from misreporting_lump import print_table

from tieline.coordinator.ledger.settle import settle
from tieline.coordinator.rounds.result import RoundResult
from tieline.services.commitment.fleet import is_open
from tieline.services.model.data import RegionData
from tieline.services.model.grid import Cost
from tieline.services.region import Region
from tieline.study.load import load_study
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import clear_locally, solve_locally, with_template
from tieline.study.model import Study

FACTORS = (0.8, 1.2, 1.5)
PADDED_SHARE = 0.9  # of the saving, added to the confirmed cost of the schedule


def scaled(data: RegionData, factor: float) -> RegionData:
    units = data.grid.units
    costs = tuple(
        Cost(*(tuple(factor * v for v in part) for part in (c.slopes, c.intercepts)), factor * c.quadratic)
        for c in units.cost
    )
    return replace(data, grid=replace(data.grid, units=replace(units, cost=costs)))


def true_outcome(study: Study, result: RoundResult, region: str) -> tuple[float, float]:
    """The region's gain, and the saving of all, at their true costs."""
    public = study.interconnection
    assert result.base and result.schedule
    changes = {}
    for name, data in study.regions.items():
        own = Region(data, public)
        before, after = (
            own.dispatch_for(public.part(s, name)) for s in (result.base.schedule, result.schedule)
        )
        assert before and after
        changes[name] = after.cost - before.cost
    return sum(result.settlement[region].payment_cents) / 100 - changes[region], -sum(changes.values())


def padded(study: Study, honest: RoundResult, region: str, in_base: bool) -> RoundResult:
    """The offers are honest, but the region confirms the schedule as dearer, or the base as cheaper."""
    assert honest.base
    padding = PADDED_SHARE * (honest.confirmed_saving or 0.0)
    answers = dict(honest.base.confirmations if in_base else honest.confirmations)
    claimed = (answers[region].cost_change or 0.0) + (-padding if in_base else padding)
    answers[region] = answers[region].model_copy(update={"cost_change": claimed})
    changes: dict[str, object] = {"confirmations": answers}
    if in_base:
        changes = {"base": honest.base.model_copy(update=changes)}
    changes["confirmed_saving"] = (honest.confirmed_saving or 0.0) - padding
    result = honest.model_copy(update=changes)
    return result.model_copy(update={"settlement": settle(study.interconnection, result)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--template")
    parser.add_argument("--lossless", action="store_true")
    options = parser.parse_args()
    study = with_contracts(load_study(options.study), "zero")
    study = study.lossless() if options.lossless else study
    public, settings = study.interconnection, with_template(study, options.template)
    if any(map(is_open, study.regions.values())):
        print_table(study, settings)
        return
    honest = solve_locally(study, public, settings)

    headings = [
        "Honest",
        *(f"Costs × {factor}" for factor in FACTORS),
        "Padded confirmation",
        "Understated base",
    ]
    print(f"| Region | {' | '.join(headings)} |\n|---|{'--:|' * len(headings)}")
    for region, data in study.regions.items():
        results = [honest.result]
        for factor in FACTORS:
            claimed = replace(study, regions=study.regions | {region: scaled(data, factor)})
            offer = Region(claimed.regions[region], public).build_offer(settings[region])
            results.append(clear_locally(claimed, public, honest.offers | {region: offer}).result)
        results += [padded(study, honest.result, region, in_base) for in_base in (False, True)]
        cells = ("{:,.0f} of {:,.0f}".format(*true_outcome(study, each, region)) for each in results)
        print(f"| {region} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
