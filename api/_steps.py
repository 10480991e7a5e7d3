"""The steps of a round, as functions."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Literal

import pandas as pd
from pydantic import NonNegativeInt, PositiveInt

from tieline._results import Offer, Optimum, Result
from tieline._study import Study
from tieline.coordinator.exchange import NoAnswer, run_round
from tieline.services.region import Delivery, Region
from tieline.shared import offer as wire
from tieline.shared.errors import InputError
from tieline.shared.executor import open_executor
from tieline.shared.files import validated
from tieline.shared.offer_checks import offer_faults
from tieline.shared.schedule import Confirmation, Guidance, Schedule
from tieline.shared.solvers.conic import Solver
from tieline.shared.wire import Message
from tieline.study import central as whole_system
from tieline.study import compare as comparison
from tieline.study.local_round import LocalRound, solve_locally, with_template

Certifier = Literal["policy", "search"]
CostFit = Literal["tangent", "least-squares"]


class _Options(Message):
    refine: NonNegativeInt = 0
    solver: Solver = "auto"
    workers: PositiveInt = 1


def aggregate(
    study: Study,
    regions: str | Iterable[str] | None = None,
    *,
    template: str | None = None,
    patterns: int | None = None,
    certifier: Certifier | None = None,
    cost_fit: CostFit | None = None,
    workers: int = 1,
) -> dict[str, Offer]:
    """Builds the offers of some regions, or of all, each from that region's data alone.

    `template`, `patterns`, `certifier` and `cost_fit` replace the study's own settings. `workers` is a number
    of processes.
    """
    _check(study, workers=workers)
    names = _listed(regions, study.regions)
    if unknown := [name for name in names if name not in study.regions]:
        raise InputError(f"there is no region {name!r}; the regions are {study.regions}" for name in unknown)
    settings = with_template(
        study._whole, template, patterns=patterns, certifier=certifier, cost_fit=cost_fit
    )
    public = study._interconnection
    with open_executor(workers) as executor:
        built = {
            name: Region(study._whole.regions[name], public).build_offer(settings[name], executor=executor)
            for name in names
        }
    return {name: Offer(offer, public) for name, offer in built.items()}


def clear(study: Study, offers: Mapping[str, Offer], *, solver: Solver = "auto") -> Result:
    """Finds the cheapest schedule inside the offers, and has each region confirm its part.

    A region with no offer is held at the reference.
    """
    _check(study, solver=solver)
    if not isinstance(offers, Mapping) or not all(isinstance(offer, Offer) for offer in offers.values()):
        raise InputError("offers: give a dict of offers by region, as `aggregate` returns it")
    public, published = study._interconnection, {name: offer._offer for name, offer in offers.items()}
    faults = [
        f"offer {n!r}: {fault}" for n, offer in published.items() for fault in offer_faults(offer, public, n)
    ]
    if faults:
        raise InputError(faults)
    regions = _GivenOffers(study, published)
    result = run_round(public, regions, solver=solver)
    dispatches = {}
    for name in study.regions:
        if result.schedule and (
            dispatch := regions.deliver(name, public.part(result.schedule, name)).dispatch
        ):
            dispatches[name] = dispatch
    return Result(LocalRound(public, result, published, dispatches, {}, bytes_sent=0), study.name)


def solve(
    study: Study,
    *,
    template: str | None = None,
    patterns: int | None = None,
    certifier: Certifier | None = None,
    cost_fit: CostFit | None = None,
    refine: int = 0,
    solver: Solver = "auto",
    workers: int = 1,
) -> Result:
    """`aggregate` and `clear` in one, with `refine` more exchanges after the first."""
    _check(study, refine=refine, solver=solver, workers=workers)
    whole = study._whole
    settings = with_template(whole, template, patterns=patterns, certifier=certifier, cost_fit=cost_fit)
    with open_executor(workers) as executor:
        done = solve_locally(
            whole, study._interconnection, settings, refine=refine, solver=solver, executor=executor
        )
    return Result(done, study.name)


def central(study: Study) -> Optimum:
    """The cheapest dispatch of the whole system, which no schedule can beat."""
    _check(study)
    return Optimum(whole_system.central(study._whole), study._whole.interconnection)


def compare(study: Study, methods: str | Iterable[str] | None = None, *, workers: int = 1) -> pd.DataFrame:
    """One row a method, between "stand-alone" and "central". By default, all but the slow "box"."""
    _check(study, workers=workers)
    with open_executor(workers) as executor:
        rows = comparison.compare(study._whole, _listed(methods, comparison.USUAL), executor=executor)
    kinds = {"cost": float, "saving_captured_percent": float, "bytes_sent": "Int64"}
    return pd.DataFrame(map(asdict, rows)).drop(columns="coverage").astype(kinds).set_index("method")


def _listed(names: str | Iterable[str] | None, default: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(default if names is None else names)


def _check(study: Study, **options: object) -> None:
    """Before any work is done."""
    if not isinstance(study, Study):
        raise InputError(f"expected a study from `load_study`, not a {type(study).__name__}")
    validated(options, _Options, "options")


class _GivenOffers:
    """The `Regions` of a round whose offers were built beforehand."""

    def __init__(self, study: Study, offers: Mapping[str, wire.Offer]) -> None:
        self._offers = offers
        self._regions = {
            name: Region(data, study._interconnection) for name, data in study._whole.regions.items()
        }

    def deliver(self, region: str, part: Schedule) -> Delivery:
        return self._regions[region].deliver(part)

    def offers(self) -> dict[str, wire.Offer | NoAnswer]:
        return {name: self._offers.get(name, NoAnswer("no offer was given")) for name in self._regions}

    def confirm(self, exchange: int, parts: Mapping[str, Schedule]) -> dict[str, Confirmation]:
        return {name: self.deliver(name, part).confirmation for name, part in parts.items()}

    def refine(self, guidance: Mapping[str, Guidance]) -> dict[str, NoAnswer]:
        return dict.fromkeys(guidance, NoAnswer("its offer was built beforehand"))
