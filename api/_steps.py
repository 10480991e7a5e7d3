"""The steps of a round, as functions."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import NonNegativeInt, PositiveInt

from tieline._flows import Optimum
from tieline._offers import Offer
from tieline._results import Result
from tieline._study import Study
from tieline.services.commitment.choice import decided
from tieline.services.region import Region
from tieline.shared.errors import InputError
from tieline.shared.executor import open_executor
from tieline.shared.files import validated
from tieline.shared.messages.ac_terms import Network
from tieline.shared.messages.wire import Message
from tieline.shared.offers.checks import offer_faults
from tieline.shared.solvers.conic import Solver
from tieline.study import central as whole_system
from tieline.study import compare as comparison
from tieline.study.compare.zonal.practice import Practice
from tieline.study.load.reference import with_contracts
from tieline.study.local_round import clear_locally, solve_locally, with_template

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
    price_band: float | None = None,
    patterns: int | None = None,
    certifier: Certifier | None = None,
    cost_fit: CostFit | None = None,
    seed: int | None = None,
    lossless: bool = False,
    workers: int = 1,
) -> dict[str, Offer]:
    """Builds the offers of some regions, or of all, each from that region's data alone.

    `template`, `price_band`, `patterns`, `certifier` and `cost_fit` replace the study's own settings.
    `lossless` is as `losses = false`, and `clear` then needs it too. `workers` is a number of processes.
    """
    _check(study, workers=workers)
    names = _listed(regions, study.regions)
    if unknown := [name for name in names if name not in study.regions]:
        raise InputError(f"there is no region {name!r}; the regions are {study.regions}" for name in unknown)
    settings = with_template(
        study._whole,
        template,
        price_band=price_band,
        patterns=patterns,
        certifier=certifier,
        cost_fit=cost_fit,
        seed=seed,
    )
    study = _as_asked(study, lossless)
    public, whole = study._interconnection, study._whole
    with open_executor(workers) as executor:
        built = {
            name: Region(
                decided(whole.regions[name], public, whole.offer_settings[name]), public
            ).build_offer(settings[name], executor=executor)
            for name in names
        }
    return {name: Offer(offer, public) for name, offer in built.items()}


def clear(
    study: Study, offers: Mapping[str, Offer], *, solver: Solver = "auto", lossless: bool = False
) -> Result:
    """Finds the cheapest schedule inside the offers, and has each region confirm its part.

    A region with no offer is held at the reference, or keeps its contracts.
    """
    _check(study, solver=solver)
    if not isinstance(offers, Mapping) or not all(isinstance(offer, Offer) for offer in offers.values()):
        raise InputError("offers: give a dict of offers by region, as `aggregate` returns it")
    study = _as_asked(study, lossless)
    public, published = study._interconnection, {name: offer._offer for name, offer in offers.items()}
    faults = [
        f"offer {n!r}: {fault}" for n, offer in published.items() for fault in offer_faults(offer, public, n)
    ]
    if faults:
        raise InputError(faults)
    return Result(clear_locally(study._whole, public, published, solver), study.name)


def solve(
    study: Study,
    *,
    template: str | None = None,
    price_band: float | None = None,
    patterns: int | None = None,
    certifier: Certifier | None = None,
    cost_fit: CostFit | None = None,
    seed: int | None = None,
    refine: int = 0,
    solver: Solver = "auto",
    workers: int = 1,
    contracts: str | PathLike[str] | pd.DataFrame | None = None,
    lossless: bool = False,
    network: Network | None = None,
) -> Result:
    """`aggregate` and `clear` in one, with `refine` more exchanges after the first.

    `contracts` is "zero", a file or a frame, in place of the study's own reference or contracts.
    `network` is as that key of the study.
    """
    _check(study, refine=refine, solver=solver, workers=workers)
    study = study.changed(network=network) if network else study
    if isinstance(contracts, str | PathLike):
        study = Study(with_contracts(study._whole, Path(contracts).expanduser()))
    elif contracts is not None:
        study = study.changed(contracts=contracts, reference="none")
    study = _as_asked(study, lossless)
    whole = study._whole
    settings = with_template(
        whole,
        template,
        price_band=price_band,
        patterns=patterns,
        certifier=certifier,
        cost_fit=cost_fit,
        seed=seed,
    )
    with open_executor(workers) as executor:
        done = solve_locally(
            whole, study._interconnection, settings, refine=refine, solver=solver, executor=executor
        )
    return Result(done, study.name)


def central(study: Study, *, losses: bool = False) -> Optimum:
    """The cheapest dispatch of the whole system. With `losses`, it counts them as a round does."""
    _check(study)
    find = whole_system.central_with_losses if losses else whole_system.central
    return Optimum(find(study._whole), study._whole.interconnection)


def compare(
    study: Study,
    methods: str | Iterable[str] | None = None,
    *,
    price_band: float | None = None,
    lossless: bool = False,
    seed: int | None = None,
    workers: int = 1,
    practice: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """One row a method, between "stand-alone" and "central". By default, all but the slow "box".

    `practice` sets the `reliability_margin`, `min_margin` or `ptdf_threshold` of "ntc" and "flow-based".
    """
    _check(study, workers=workers)
    zonal = validated(practice or {}, Practice, "practice")
    whole = replace(
        _as_asked(study, lossless)._whole,
        offer_settings=with_template(study._whole, price_band=price_band, seed=seed),
    )
    with open_executor(workers) as executor:
        rows = comparison.compare(
            whole, _listed(methods, comparison.USUAL), executor=executor, practice=zonal
        )
    kinds = {"cost": float, "saving_captured_percent": float, "bytes_sent": "Int64"}
    return pd.DataFrame(map(asdict, rows)).drop(columns="coverage").astype(kinds).set_index("method")


def _as_asked(study: Study, lossless: bool) -> Study:
    return study._lossless if lossless else study


def _listed(names: str | Iterable[str] | None, default: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(default if names is None else names)


def _check(study: Study, **options: object) -> None:
    """Before any work is done."""
    if not isinstance(study, Study):
        raise InputError(f"expected a study from `load_study`, not a {type(study).__name__}")
    validated(options, _Options, "options")
