"""A study, as a notebook sees it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, fields, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import numpy as np
import pandas as pd

from tieline._frames import by_slot
from tieline._networks import Snapshot, snapshot
from tieline.services.inputs.day.outage_lists import COLUMNS
from tieline.services.model.components import BY_SLOT
from tieline.services.model.data import RegionData
from tieline.services.model.grid import Demand, Interface, Store
from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.ties.contracts import contract_arrays
from tieline.study import load, model
from tieline.study.central import with_reference
from tieline.study.examples.demo import write_demo_study
from tieline.study.load.changes import as_keys

Keys = Mapping[str, Any]


class Study:
    """A whole interconnected system for one horizon. Get one from `load_study` or `example_study`."""

    def __init__(
        self, whole: model.Study, path: Path | Snapshot | None = None, changes: Sequence[Keys] = ()
    ) -> None:
        """With no `path`, it is the example."""
        self._whole, self._path, self._changes = whole, path, changes

    def changed(self, **keys: Any) -> "Study":
        """The study read again, with other values for keys of study.toml. A frame may stand for a file."""
        return _read(self._path, [*self._changes, deepcopy(keys)])

    @cached_property
    def _interconnection(self) -> Interconnection:
        """With its reference, which takes a dispatch of the whole system and so waits until it is needed."""
        return with_reference(self._whole)

    @cached_property
    def _lossless(self) -> "Study":
        return Study(self._whole.lossless(), self._path, [*self._changes, {"losses": False}])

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
    def available_mw(self) -> pd.DataFrame:
        """Time × renewable unit."""
        columns = {unit: mw for data in self._data for unit, mw in data.available_mw.items()}
        return by_slot(self._whole.interconnection.horizon, columns, "unit")

    @property
    def commitment(self) -> pd.DataFrame:
        """Time × unit: 1 or 0, as given, or −1 where a round decides. An outage holds on top of that."""
        given = self.series("unit_on")
        for data in self._data:
            for unit, flag in data.figures.get("unit_committable", {}).items():
                if flag and unit not in given:
                    given[unit] = -1
        return given.reindex(columns=self.units.index.rename("unit"), fill_value=1).astype(int)

    def series(self, quantity: str) -> pd.DataFrame:
        """Time × the equipment, ties aside, that has a series of that limit or cost."""
        if quantity not in BY_SLOT:
            raise InputError(f"there is no series {quantity!r}{did_you_mean(quantity, BY_SLOT)}")
        columns = {name: v for data in self._data for name, v in data.series.get(quantity, {}).items()}
        return by_slot(self._whole.interconnection.horizon, columns, BY_SLOT[quantity].of)

    @property
    def tie_limits_mw(self) -> pd.DataFrame:
        """Time × (tie, "min" or "max"). Both are zero while a tie is out."""
        public = self._whole.interconnection
        columns = {
            (tie.id, side): mw
            for tie in public.ties
            for side, mw in zip(("min", "max"), public.flow_limits_mw(tie), strict=True)
        }
        return by_slot(public.horizon, columns, "tie", "limit")

    @property
    def units(self) -> pd.DataFrame:
        """One row a unit in service."""
        parts = []
        for data in self._data:
            units, down = data.grid.units, data.grid.units.ramp_down_mw_per_minute
            columns = {
                "region": data.id,
                "renewable": np.array([name in data.available_mw for name in units.name], bool),
                "min_mw": units.min_mw,
                "max_mw": units.max_mw,
                "initial_mw": [data.initial_mw.get(name, np.nan) for name in units.name],
                "ramp_mw_per_minute": units.ramp_mw_per_minute,
                "ramp_down_mw_per_minute": units.ramp_mw_per_minute if down is None else down,
            }
            parts.append(pd.DataFrame(columns, index=pd.Index(units.name, name="name")))
        return pd.concat(parts)

    @property
    def stores(self) -> pd.DataFrame:
        """One row a store, with the columns of the storage table."""
        return _by_name(Store, [(data.id, store) for data in self._data for store in data.stores])

    @property
    def demands(self) -> pd.DataFrame:
        """One row a responsive demand."""
        return _by_name(Demand, [(data.id, demand) for data in self._data for demand in data.demands])

    @property
    def interfaces(self) -> pd.DataFrame:
        """One row an interface of a region."""
        return _by_name(Interface, [(data.id, each) for data in self._data for each in data.interfaces])

    @property
    def outages(self) -> pd.DataFrame:
        """One row a planned outage or derating, those of ties included."""
        rows = [outage.fields() for outage in self._whole.planned]
        frame = pd.DataFrame(rows, columns=list(COLUMNS)).astype({"limit_mw": float})
        return frame.assign(**{key: pd.to_datetime(frame[key], utc=True) for key in ("start", "end")})

    @property
    def _data(self) -> Iterable[RegionData]:
        return self._whole.regions.values()

    @property
    def reference_mw(self) -> pd.DataFrame | None:
        """Time × tie: the flows that hold if coordination fails. None if the study wants no reference."""
        interconnection = self._interconnection
        if interconnection.reference is None:
            return None
        return by_slot(interconnection.horizon, interconnection.reference.flow_mw, "tie")

    @property
    def contracts_mw(self) -> pd.DataFrame | None:
        """Time × each region's net export, then each DC tie's flow. None if the study has a reference."""
        whole, public = self._whole, self._whole.interconnection
        if public.reference or (whole.wants_reference and not public.contracts):
            return None
        net_export_mw, dc_flow_mw = contract_arrays(public)
        columns = dict(zip(public.region_ids, net_export_mw.T, strict=True))
        columns |= {t.id: mw for t, mw in zip(public.ties, dc_flow_mw.T, strict=True) if t.kind == "dc"}
        return by_slot(public.horizon, columns, "name")

    def __repr__(self) -> str:
        public = self._whole.interconnection
        size = f"regions={len(public.regions)} ties={len(public.ties)} slots={public.horizon.slots}"
        return f"<Study {self.name!r} {size}>"


def _by_name(kind: type, owned: list[tuple[str, Any]]) -> pd.DataFrame:
    rows = [{"region": region, **asdict(item)} for region, item in owned]
    return pd.DataFrame(rows, columns=["region", *(field.name for field in fields(kind))]).set_index("name")


def load_study(path: str | PathLike[str] | Any, **keys: Any) -> Study:
    """Reads a study folder, its study.toml, a bare case file, or a PyPSA or pandapower network in memory.

    `keys` are as in `Study.changed`; `cut=3` cuts it into regions. Raises `InputError` with every fault.
    """
    source = Path(path).expanduser() if isinstance(path, str | PathLike) else snapshot(path)
    return _read(source, [deepcopy(keys)] if keys else [])


def example_study() -> Study:
    """The made-up system of `tieline demo`: North, City and South over one day."""
    return _read(None, [])


def _read(source: Path | Snapshot | None, changes: list[Keys]) -> Study:
    with TemporaryDirectory() as scratch:

        def change(keys: Keys) -> load.Change:
            return lambda settings: as_keys(keys, Path(scratch), settings.decimal or ".")

        def tidy(texts: Iterable[str]) -> tuple[str, ...]:
            return tuple(re.sub(rf"{re.escape(scratch)}[/\\]\w+[/\\]", "", text) for text in texts)

        path, first = source if isinstance(source, Path) else Path(scratch, "Example"), list[Keys]()
        if source is None:
            write_demo_study(path)
        elif isinstance(source, Snapshot):  # other files are then named from the working folder
            path, case = Path(source.file), Path(mkdtemp(dir=scratch), source.file)
            case.write_bytes(source.content)
            first.append({"case": str(case), "name": source.name or None})
        try:
            whole = load.load_study(path, map(change, [*first, *changes]))
        except InputError as error:
            raise InputError(tidy(error.faults)) from None
    return Study(
        replace(whole, notes=tidy(whole.notes)),
        source.absolute() if isinstance(source, Path) else source,
        changes,
    )
