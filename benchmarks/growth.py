"""How aggregation and clearing grow with the slots and with the regions, and one very large region.

python benchmarks/growth.py slots STUDY     its day repeated to 96 slots
python benchmarks/growth.py regions STUDY   its last region copied into rings of 5 and of 50
python benchmarks/growth.py large           PGLib's 9,241-bus case with 100 contingencies (the pglib extra)

--sizes gives other counts of slots or regions, --slots FIRST COUNT takes only a part of the study's day, and
--template chooses among the templates.
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import run

from tieline.coordinator.clearing.clear import clear
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.components.contingencies import splits
from tieline.services.model.data import RegionData, Security
from tieline.services.model.grid import Cost
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.arrays import Indices
from tieline.shared.executor import open_executor
from tieline.shared.messages.interconnection import Horizon, Interconnection, Party, Tie
from tieline.shared.offers.registry import Offer
from tieline.study.central import with_reference
from tieline.study.examples.pglib import hubs, pglib_grid
from tieline.study.load import load_study
from tieline.study.model import Study
from tieline.study.traffic import wire_bytes

TEMPLATES = ["hull", "blend"]


def timed_offers(study: Study, settings: OfferSettings) -> tuple[Interconnection, dict[str, Offer], float]:
    interconnection = with_reference(study)
    with open_executor() as executor:
        if executor:
            list(executor.map(OfferSettings.model_validate, [{}] * 4))  # starts the workers
        started = time.perf_counter()
        offers = {
            name: Region(data, interconnection).build_offer(settings, executor=executor)
            for name, data in study.regions.items()
        }
        return interconnection, offers, time.perf_counter() - started


def clearing_seconds(interconnection: Interconnection, offers: dict[str, Offer]) -> float:
    """The best of three, or of as many as fit in ten seconds."""
    seconds: list[float] = []
    while len(seconds) < 3 and sum(seconds) < 10:
        started = time.perf_counter()
        clear(interconnection, offers)
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def repeated(study: Study, slots: int) -> Study:
    """The day runs forward and backward in turn, so that the joins ask for no new ramps."""
    day = study.interconnection.horizon.slots
    return in_order(study, np.resize(np.r_[np.arange(day), np.arange(day)[::-1]], slots))


def in_order(study: Study, order: Indices) -> Study:
    """For a study whose only series are its loads, forecasts and reserves."""
    if any(data.series or data.outages or data.stores for data in study.regions.values()):
        sys.exit("this takes a study with no stores, outages or further series")
    regions = {
        name: replace(
            data,
            load_mw=data.load_mw[order],
            available_mw={unit: mw[order] for unit, mw in data.available_mw.items()},
            reserve_up_mw=data.reserve_up_mw[order],
            reserve_down_mw=data.reserve_down_mw[order],
        )
        for name, data in study.regions.items()
    }
    horizon = study.interconnection.horizon.model_copy(update={"slots": len(order)})
    return replace(study, regions=regions, interconnection=study.interconnection.for_horizon(horizon, None))


def ring(study: Study, count: int) -> Study:
    """Copies with costs of their own, each joined to the next by two AC ties and a DC tie."""
    data, random = list(study.regions.values())[-1], np.random.default_rng(0)
    buses, limit_mw = hubs(data.grid, 4), round(0.08 * data.load_mw.sum(axis=1).max())
    regions, ties = {}, []
    for number in range(count):
        name, following, factor = f"R{number}", f"R{(number + 1) % count}", random.uniform(0.6, 1.6)
        costs = tuple(
            Cost(
                tuple(factor * np.array(c.slopes)),
                tuple(factor * np.array(c.intercepts)),
                factor * c.quadratic,
            )
            for c in data.grid.units.cost
        )
        regions[name] = replace(
            data, id=name, grid=replace(data.grid, units=replace(data.grid.units, cost=costs))
        )
        for start, end, reactance_pu in ((0, 2, 0.1), (1, 3, 0.1), (2, 1, None)):
            ends = {
                "from_region": name,
                "from_bus": buses[start],
                "to_region": following,
                "to_bus": buses[end],
            }
            kind = "ac" if reactance_pu else "dc"
            ties.append(
                Tie(
                    id=f"{name}-{start}",
                    kind=kind,
                    min_mw=-limit_mw,
                    max_mw=limit_mw,
                    reactance_pu=reactance_pu,
                    **ends,
                )
            )
    parties = [Party(id=name) for name in regions]
    return Study(
        "ring",
        Interconnection(regions=parties, ties=ties, horizon=study.interconnection.horizon),
        regions,
        {},
    )


def grow(studies: dict[int, Study], unit: str, patterns: int, templates: list[str]) -> None:
    for template in templates:
        first = None
        for size, study in studies.items():
            interconnection, offers, aggregation = timed_offers(
                study, OfferSettings(template=template, patterns=patterns)
            )
            each = np.array([aggregation, clearing_seconds(interconnection, offers)]) / size
            first = each if first is None else first
            figures = (
                f"{seconds * size:.2f} s ({ratio:.2f} × linear)"
                for seconds, ratio in zip(each, each / first, strict=True)
            )
            print(
                f"{template}, {size} {unit}: aggregation {next(figures)}, clearing {next(figures)}",
                flush=True,
            )


def large_region(outages: int) -> tuple[RegionData, Interconnection]:
    """Six ties to two neighbours. It may lose the highest-rated meshed branches and the largest units."""
    grid, hour = pglib_grid("case9241_pegase", "large"), np.arange(24)
    units = replace(
        grid.units,
        min_mw=np.minimum(grid.units.min_mw, 0),
        ramp_mw_per_minute=0.01 * grid.units.max_mw + 0.01,
    )
    load_mw = (
        np.outer(0.7 - 0.1 * np.cos(2 * np.pi * (hour - 3) / 24), grid.buses.load_mw) + grid.buses.shunt_mw
    )
    total_mw = load_mw.sum(axis=1)
    # The case gives no higher ratings for emergencies.
    branches = replace(grid.branches, emergency_mw=1.15 * grid.branches.max_mw)
    data = RegionData(
        "large", replace(grid, units=units, branches=branches), load_mw, {}, 0.03 * total_mw, 0.01 * total_mw
    )
    ties = [
        Tie(
            id=f"tie-{i}",
            kind="ac" if i < 4 else "dc",
            from_region="large",
            from_bus=bus,
            to_region="AB"[i % 2],
            to_bus=str(i),
            reactance_pu=0.02 if i < 4 else None,
            min_mw=-1_000,
            max_mw=1_000,
        )
        for i, bus in enumerate(hubs(grid, 6))
    ]
    horizon = Horizon.model_validate({"start": "2030-01-01T00:00Z", "slot_minutes": 60, "slots": 24})
    interconnection = Interconnection(
        regions=[Party(id=name) for name in ("large", "A", "B")], ties=ties, horizon=horizon
    )
    model, rating_mw = RegionModel(data, interconnection), np.nan_to_num(grid.branches.max_mw, posinf=0)
    meshed = (i for i in np.argsort(-rating_mw, kind="stable") if not splits(model.periods[0], int(i)))
    lost_units = tuple(units.name[i] for i in np.argsort(-units.max_mw, kind="stable")[: outages // 10])
    lost_branches = tuple(grid.branches.id[next(meshed)] for _ in range(outages - len(lost_units)))
    return replace(data, security=Security(lost_branches, lost_units)), interconnection


def large(outages: int, patterns: int, templates: list[str]) -> None:
    """Each template in a process of its own, so that it has its own peak of memory."""
    for template in templates:
        options = ["--outages", outages, "--patterns", patterns, "--only", template]
        done = run([sys.executable, __file__, "large", *options])
        print(f"{template}: {done.output.strip()}, at most {done.peak_mb:.0f} MB in any process", flush=True)


def large_offer(outages: int, settings: OfferSettings) -> None:
    region = Region(*large_region(outages))
    with open_executor() as executor:
        started = time.perf_counter()
        offer = region.build_offer(settings, executor=executor)
        seconds = time.perf_counter() - started
    print(f"{seconds:.0f} s, {wire_bytes(offer.model_dump_json()) / 1e3:,.0f} kB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["slots", "regions", "large"])
    parser.add_argument("study", type=Path, nargs="?")
    parser.add_argument("--patterns", type=int, default=OfferSettings().patterns)
    parser.add_argument("--outages", type=int, default=100)
    parser.add_argument("--only", help="of large: build this offer, in this process")
    parser.add_argument("--template", action="append")
    parser.add_argument("--sizes", type=int, nargs="+")
    parser.add_argument("--slots", type=int, nargs=2, metavar=("FIRST", "COUNT"))
    options = parser.parse_args()
    templates = options.template or TEMPLATES
    if options.what == "large" and options.only:
        large_offer(options.outages, OfferSettings(template=options.only, patterns=options.patterns))
    elif options.what == "large":
        large(options.outages, options.patterns, templates)
    elif options.study is None:
        parser.error(f"{options.what} needs a study")
    else:
        study = load_study(options.study)
        if options.slots:
            study = in_order(study, options.slots[0] - 1 + np.arange(options.slots[1]))
        grown, sizes = (repeated, (24, 96)) if options.what == "slots" else (ring, (5, 50))
        studies = {size: grown(study, size) for size in options.sizes or sizes}
        grow(studies, options.what, options.patterns, templates)


if __name__ == "__main__":
    main()
