"""What others recover of a region's costs and lines, as the figures of docs/privacy.md.

python benchmarks/inference.py STUDY... [--template NAME]... [--price-band W]
python benchmarks/inference.py STUDY... --days 7 [--picture FILE]

The first attacks one offer of each template. The second runs a round from contracts on each of some days,
whose loads differ by up to a tenth, for each width of band. A curious coordinator then reads all offers and
confirmations, and each neighbour its own prices. A cost is placed if a guess lies within 0.2% of it. Chance
is what the same guesses place of decoys, which are drawn within the true costs' bands (of 5%, with none).

The study's own data only score the attacks.
"""

import argparse
from collections import Counter
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from attacks import ATTACKS, SAME_COST, clues_in, critical_lines, score, true_stretches

from tieline.coordinator.rounds.standing import net_export_mw
from tieline.services.aggregation.settings import PRICE_BAND
from tieline.services.model.bands import Bands
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.arrays import Floats
from tieline.shared.executor import open_executor
from tieline.study.central import central, stand_alone, with_reference
from tieline.study.load import load_study
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import LocalRound, solve_locally, with_template
from tieline.study.model import Study

WIDTHS = (0.0, 0.02, 0.05, 0.1)
DECOYS, BEYOND_CHANCE = 2_000, 0.975  # sets of decoys, and the share of them that a real finding must beat


class Placed(NamedTuple):
    costs: int
    chance: float
    most_by_chance: int

    def __str__(self) -> str:
        return f"{self.costs} (chance {self.chance:.1f}, up to {self.most_by_chance})"


class Week(NamedTuple):
    width: float
    captured_percent: float
    costs: int
    by_coordinator: Placed
    by_neighbours: Placed


def one_offer(study: Study, templates: list[str], band: float | None, executor: Executor | None) -> None:
    public, schedules = with_reference(study), [stand_alone(study).schedule, central(study).schedule]
    models = {id: RegionModel(data, public) for id, data in study.regions.items() if public.ties_of(id)}
    critical = {id: critical_lines(model, schedules) for id, model in models.items()}
    print(f"| {study.name} | Marginal costs | Wrong guesses | Ranges | Critical lines | Other lines named |")
    for template in templates:
        settings, n = with_template(study, template, price_band=band), Counter[str]()
        for id, model in models.items():
            offer = Region(model.data, public).build_offer(settings[id], executor=executor)
            n.update(score(model, offer, critical[id]))
        print(
            f"| `{template}` | {n['costs']} of {n['parts']} | {n['wrong costs']} "
            f"| {n['ranges']} | {n['lines']} of {n['critical']} | {n['other lines']} |",
            flush=True,
        )


def seen_by_coordinator(model: RegionModel, done: LocalRound) -> list[float]:
    """The slopes in a region's offer, and those between its two confirmations of each slot."""
    region, public, result = model.data.id, done.interconnection, done.result
    slopes = [clue[0] for clue in clues_in(model, done.offers[region])[0] if isinstance(clue, tuple)]
    if result.base and result.clearing:
        moved_mw = np.subtract(
            *(net_export_mw(public, each.schedule, region) for each in (result.clearing, result.base))
        )
        cost = np.subtract(
            *(each.confirmations[region].cost_change_by_slot for each in (result, result.base))
        )
        moved = np.abs(moved_mw) > 1
        slopes += (cost[moved] / moved_mw[moved] / model.slot_hours).tolist()
    return slopes


def seen_by_neighbours(region: str, done: LocalRound) -> list[float]:
    told = done.result.clearing.prices if done.result.clearing else {}
    others = (prices.export_per_mwh.values() for name, prices in told.items() if name != region)
    return [price for by_tie in others for series in by_tie for price in series]


def placed(costs: dict[str, Floats], guesses: dict[str, list[float]], width: float) -> Placed:
    random, hits = np.random.default_rng(0), np.zeros(1 + DECOYS, int)
    for region, true in costs.items():
        bottom, top = Bands(width or PRICE_BAND, np.zeros(0)).edges(true)
        tried = np.vstack([true, random.uniform(bottom, top, (DECOYS, len(true)))])
        guessed = np.sort(guesses[region])
        first, last = (np.searchsorted(guessed, tried * (1 + way * SAME_COST)) for way in (-1, 1))
        hits += (last > first).sum(axis=1)
    return Placed(int(hits[0]), float(hits[1:].mean()), int(np.quantile(hits[1:], BEYOND_CHANCE)))


def weeks(study: Study, days: int, executor: Executor | None) -> list[Week]:
    random, study = np.random.default_rng(0), with_contracts(study, "zero")
    public, found = study.interconnection, []
    models = {id: RegionModel(data, public) for id, data in study.regions.items() if public.ties_of(id)}
    costs = {id: np.unique([slope for slope, _ in true_stretches(model)]) for id, model in models.items()}
    loads = [
        {id: random.uniform(0.9, 1.1) * d.load_mw for id, d in study.regions.items()} for _ in range(days)
    ]
    week = [
        replace(study, regions={id: replace(data, load_mw=load[id]) for id, data in study.regions.items()})
        for load in loads
    ]
    alone, best = (sum(solved(day).cost for day in week) for solved in (stand_alone, central))
    for width in WIDTHS:
        settings = with_template(study, price_band=width)
        rounds = [solve_locally(day, public, settings, executor=executor, count_bytes=False) for day in week]
        cost = sum(own.cost for done in rounds for own in done.dispatches.values())
        offered = {
            id: [s for done in rounds for s in seen_by_coordinator(m, done)] for id, m in models.items()
        }
        priced = {id: [price for done in rounds for price in seen_by_neighbours(id, done)] for id in models}
        attacks = placed(costs, offered, width), placed(costs, priced, width)
        found.append(
            Week(width, 100 * (alone - cost) / (alone - best), sum(map(len, costs.values())), *attacks)
        )
        print(f"| {width:.0%} | {found[-1].captured_percent:.2f} | {attacks[0]} | {attacks[1]} |", flush=True)
    return found


def draw(found: list[Week], title: str, path: Path) -> None:
    from matplotlib import rc_context

    from tieline.study.paper.figures.style import BLUE, GREY, ORANGE, STYLE, panels

    with rc_context(STYLE):
        figure, (left, right) = panels(title, 2, 2)
        place, labels = np.arange(len(found)), [f"{week.width:.0%}" for week in found]
        for who, shift, colour in (("coordinator", -0.2, BLUE), ("neighbours", 0.2, ORANGE)):
            each = [getattr(week, f"by_{who}") for week in found]
            left.bar(place + shift, [own.costs for own in each], 0.38, color=colour, label=f"By the {who}")
            chance = left.hlines(
                [own.most_by_chance for own in each], place + shift - 0.19, place + shift + 0.19, "k"
            )
        chance.set_label("The most by chance")
        left.set(title=f"Costs placed to 0.2%, of {found[0].costs}")
        left.legend(frameon=False)
        bars = right.bar(place, [week.captured_percent for week in found], 0.6, color=GREY)
        right.bar_label(bars, fmt="%.1f")
        right.set(title="Saving captured, %", ylim=(0, 110))
        for axes in (left, right):
            axes.set(xticks=place, xticklabels=labels, xlabel="Price band")
        figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--template", action="append", choices=list(ATTACKS))
    parser.add_argument("--price-band", type=float)
    parser.add_argument("--days", type=int)
    parser.add_argument("--picture", type=Path)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with open_executor(options.workers) as executor:
        for study in (load_study(each).lossless() for each in options.studies):
            if not options.days:
                one_offer(study, options.template or list(ATTACKS), options.price_band, executor)
                continue
            print(
                f"| Band on {study.name} | Saving captured, % | Placed by the coordinator | By neighbours |"
            )
            found = weeks(study, options.days, executor)
            if options.picture:
                draw(found, f"{options.days} days of {study.name}", options.picture)


if __name__ == "__main__":
    main()
