"""A study, as a notebook sees it."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from tieline._frames import by_slot
from tieline.shared.interconnection import Interconnection
from tieline.study import load, model
from tieline.study.central import with_reference
from tieline.study.examples.demo import write_demo_study


class Study:
    """A whole interconnected system for one horizon. Get one from `load_study` or `example_study`."""

    def __init__(self, whole: model.Study) -> None:
        self._whole = whole

    @cached_property
    def _interconnection(self) -> Interconnection:
        """With its reference, which takes a dispatch of the whole system and so waits until it is needed."""
        return with_reference(self._whole)

    @property
    def name(self) -> str:
        return self._whole.name

    @property
    def regions(self) -> list[str]:
        return self._whole.interconnection.region_ids

    @property
    def notes(self) -> list[str]:
        """How the input was read, where one might expect otherwise."""
        return list(self._whole.notes)

    @property
    def ties(self) -> pd.DataFrame:
        """One row a tie: its kind, its ends, and its limits, which are infinite where it has none."""
        ends = ["kind", "from_region", "from_bus", "to_region", "to_bus"]
        rows = [
            [tie.id, *(getattr(tie, end) for end in ends), *tie.limits_mw]
            for tie in self._whole.interconnection.ties
        ]
        return pd.DataFrame(rows, columns=["tie", *ends, "min_mw", "max_mw"]).set_index("tie")

    @property
    def load_mw(self) -> pd.DataFrame:
        """Time × region."""
        totals = {region: data.load_mw.sum(axis=1) for region, data in self._whole.regions.items()}
        return by_slot(self._whole.interconnection.horizon, totals, "region")

    @property
    def reference_mw(self) -> pd.DataFrame | None:
        """Time × tie: the flows that hold if coordination fails. None if the study wants no reference."""
        interconnection = self._interconnection
        if interconnection.reference is None:
            return None
        return by_slot(interconnection.horizon, interconnection.reference.flow_mw, "tie")

    def __repr__(self) -> str:
        public = self._whole.interconnection
        size = f"regions={len(public.regions)} ties={len(public.ties)} slots={public.horizon.slots}"
        return f"<Study {self.name!r} {size}>"


def load_study(path: str | PathLike[str]) -> Study:
    """Reads a study folder, its study.toml, or a bare case file. Raises `InputError` with every fault."""
    return Study(load.load_study(Path(path).expanduser()))


def example_study() -> Study:
    """The made-up system of `tieline demo`: North, City and South over one day."""
    with TemporaryDirectory() as scratch:
        write_demo_study(folder := Path(scratch, "Example"))
        return load_study(folder)
