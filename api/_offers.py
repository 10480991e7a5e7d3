"""Offers, as a notebook sees them."""

import math
from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from tieline._flows import plots
from tieline._frames import by_slot
from tieline._study import Study
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.files import read_text
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers import registry as wire
from tieline.shared.offers.checks import offer_faults
from tieline.shared.offers.outline import outline
from tieline.study.supply_curve import supply_curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HINT = "if its round began from contracts, give those too, as in study.changed(contracts=...)"


class Offer:
    """All that one region publishes. Get one from `aggregate`."""

    def __init__(self, offer: wire.Offer, interconnection: Interconnection) -> None:
        self._offer, self._interconnection = offer, interconnection

    @property
    def region(self) -> str:
        return self._offer.region

    @property
    def template(self) -> str:
        return self._offer.template

    @property
    def band_mw(self) -> pd.DataFrame:
        """Time × (tie, "min" or "max"): bounds on each flow. The ties may not all reach theirs at once."""
        columns = {
            (tie, edge): [unlimited if mw is None else mw for mw in values]
            for tie, band in outline(self._offer, self._interconnection).bands.items()
            for edge, values, unlimited in (("min", band.min_mw, -math.inf), ("max", band.max_mw, math.inf))
        }
        return by_slot(self._interconnection.horizon, columns, "tie", "edge")

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        return supply_curve(self._offer, self._interconnection)

    @property
    def supply_curve(self) -> pd.DataFrame:
        """Time × ("net_export_mw" or "cost_change_per_hour", point), from the least export to the most."""
        parts = zip(("net_export_mw", "cost_change_per_hour"), self._curve, strict=True)
        columns = {(name, point): values for name, part in parts for point, values in enumerate(part)}
        return by_slot(self._interconnection.horizon, columns, "quantity", "point")

    def plot(self, slots: Iterable[int] | None = None) -> "Figure":
        """Its range of net export, and its supply curve in some slots, which are counted from 0."""
        return plots().offer_figure(self.region, self.supply_curve, self._interconnection, slots)

    def to_json(self) -> str:
        """The offer as the coordinator receives it."""
        return self._offer.model_dump_json()

    def __repr__(self) -> str:
        return f"<Offer region={self.region!r} template={self.template!r}>"


def load_offers(study: Study, *paths: str | PathLike[str]) -> dict[str, Offer]:
    """By region, for `clear`. A path is an offer's JSON, a folder of those, or the folder of a round.

    Each must have been built for this study's ties, horizon, and reference or contracts.
    """
    if not isinstance(study, Study) or not paths:
        raise InputError("give a study from `load_study`, and then the files or folders of its offers")
    public, found, faults = study._interconnection, dict[str, Offer](), list[str]()
    for file in (file for path in paths for file in _files(Path(path).expanduser())):
        content = read_text(file)
        try:
            offer = wire.parse_offer(content)
            if offer.region in found:
                raise InputError(f"a second offer of region {offer.region}")
            if offer.region not in public.region_ids:
                raise InputError(f"the study has no region {offer.region!r}")
            if wrong := offer_faults(offer, public, offer.region):
                raise InputError(
                    [*wrong, *([] if offer.horizon_digest == public.horizon_digest() else [_HINT])]
                )
            found[offer.region] = Offer(offer, public)
        except InputError as error:
            faults += [f"{file}: {fault}" for fault in error.faults]
    if faults:
        raise InputError(faults)
    return {region: found[region] for region in public.region_ids if region in found}


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    folder = path / "offers" if (path / "offers").is_dir() else path
    if not (files := sorted(file for file in folder.glob("*.json") if not file.name.startswith("."))):
        raise InputError(f"{folder}: the folder holds no offer")
    return files
