"""The error of each way to fit cost, on the same fresh points of the same ellipsoid offer.

    python benchmarks/cost_fit.py STUDY [--region NAME] [--slots 4] [--pieces 64]

The points are uniform over the offer. An error is the planes' cost less the slot's least cost, per hour.
"""

import argparse
from pathlib import Path

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.ellipsoid.planes import SlotCost
from tieline.services.aggregation.paper.cost_fitting import cost_errors, with_costs
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.aggregation.templates import aggregate
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.region_model import RegionModel
from tieline.shared.executor import Tasks
from tieline.shared.offers.programs import slot_sets
from tieline.study.central import with_reference
from tieline.study.load import load_study
from tieline.study.paper.shorten import first_slots

POINTS_A_SLOT = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--region", help="default: the first")
    parser.add_argument("--slots", type=int, default=4)
    parser.add_argument("--pieces", type=int, default=64)
    given = parser.parse_args()

    study = load_study(given.study)
    study = first_slots(study, with_reference(study), given.slots)
    model = RegionModel(study.regions[given.region or next(iter(study.regions))], study.interconnection)
    baseline = Dispatcher(model).baseline()
    anchor = BasePoint(baseline, Dispatcher(model).shadow_prices(baseline), baseline.cost_per_hour)
    default = aggregate(model, anchor, OfferSettings(template="ellipsoid"), Tasks())
    assert default.template == "ellipsoid", "the region has no tie"
    offers = {"tangent": default}
    for over in ("boundary", "ties", "neighbours"):
        settings = OfferSettings(cost_fit="least-squares", pieces=given.pieces, cost_over=over)
        offers[f"least-squares, {over}"] = with_costs(default, model, anchor, settings, Tasks())

    random = np.random.default_rng(12345)
    fresh = [shape.sample(POINTS_A_SLOT, random) for shape in slot_sets(default, model.boundary)]
    costs = [SlotCost(model, anchor, slot) for slot in range(model.slots)]
    spread = np.mean(
        [np.ptp([cost.at(x)[0] for x in points]) for cost, points in zip(costs, fresh, strict=True)]
    )
    print(f"The cost spans {spread:,.0f} per hour over a slot's points.\n")
    print("| Fit | Planes a slot | Mean absolute | Lowest | Highest |\n" + "|---" * 5 + "|")
    for name, offer in offers.items():
        parts = zip(costs, offer.cost, fresh, strict=True)
        errors = np.concatenate([cost_errors(cost, planes, model.boundary, x) for cost, planes, x in parts])
        count, mean = np.mean([len(planes.intercept) for planes in offer.cost]), np.abs(errors).mean()
        print(f"| {name} | {count:.0f} | {mean:,.1f} | {errors.min():z,.0f} | {errors.max():z,.0f} |")


if __name__ == "__main__":
    main()
