"""How far the paper's search scales, and how its set compares with the one that the policy proves.

    python benchmarks/certifier.py STUDY --slots 1 2 4 8 [--region NAME] [--seconds 60] [--solver scip]

For each horizon it prints one row a certifier. The range is that of the net export, as a mean over the slots.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.region import Region
from tieline.shared.errors import TielineError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.programs import offer_block, program_for, solve_within
from tieline.shared.offers.registry import Offer
from tieline.study.central import with_reference
from tieline.study.compare.coverage import Sampler, coverage
from tieline.study.load import load_study
from tieline.study.paper.shorten import first_slots


def export_range_mw(offer: Offer, interconnection: Interconnection) -> float:
    program = program_for([offer])
    block, extent_mw = offer_block(program, offer, interconnection, priced=False), 0.0
    for sign in (1.0, -1.0):
        program.set_cost(block.point[:, : len(block.boundary.ties)], sign)
        extent_mw -= program.objective if solve_within(program, [block]) else np.nan
    return extent_mw / interconnection.horizon.slots


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--slots", type=int, nargs="+", default=[1, 2, 4, 8])
    parser.add_argument("--region", help="default: the first")
    parser.add_argument("--seconds", type=float, default=60.0, help="for each global search")
    parser.add_argument("--solver", choices=["scip", "gurobi"], default="scip")
    given = parser.parse_args()

    study = load_study(given.study)
    agreed, region = with_reference(study), given.region or next(iter(study.regions))
    print("| Slots | Certifier | CPU s | Range MW | Slots covered % | Days covered % |\n" + "|---" * 6 + "|")
    for slots in given.slots:
        short = first_slots(study, agreed, slots)
        data, interconnection = short.regions[region], short.interconnection
        samplers = {region: Sampler(data, interconnection)}
        for certifier in ("policy", "search"):
            settings = OfferSettings(
                template="ellipsoid",
                certifier=certifier,
                search_solver=given.solver,
                search_seconds=given.seconds,
            )
            started = time.process_time()
            try:
                offer = Region(data, interconnection).build_offer(settings)
            except TielineError as error:
                print(
                    f"| {slots} | {certifier} | {time.process_time() - started:.1f} | {error} | | |",
                    flush=True,
                )
                continue
            seconds, share = time.process_time() - started, coverage({region: offer}, samplers, 10_000)
            range_mw = export_range_mw(offer, interconnection)
            figures = f"{seconds:.1f} | {range_mw:.0f} | {share.slots} | {share.days}"
            print(f"| {slots} | {certifier} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
