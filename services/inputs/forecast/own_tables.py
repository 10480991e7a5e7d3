"""What a region's folder says about any slots. Its tables may change while the service runs."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from tieline.services.inputs.day.table import (
    ALWAYS,
    LOADS,
    REGION,
    DaySlice,
    Entry,
    Statement,
    part_of,
    runs_of,
)
from tieline.services.inputs.folder import RegionFolder
from tieline.services.inputs.forecast.entries import (
    RESERVES,
    SERIES,
    key_of,
    outage_entry,
    series_entries,
    series_entry,
    table_entries,
)
from tieline.services.model.components import BY_SLOT
from tieline.shared.messages.interconnection import Horizon, Interconnection, Party, Tie
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.spelling import locate


class OwnTables:
    def __init__(self, folder: RegionFolder, path: Path) -> None:
        self._folder, self._path = folder, path
        files = folder.settings.profile_files() | {"outages": folder.settings.outages}
        own = {kind for kind in SERIES if folder.series.columns(kind)}  # also the case's series
        self._files = {"load": {kind: files[kind] for kind in LOADS}} | {
            kind: {kind: names}
            for kind, names in files.items()
            if kind not in LOADS and (names or kind in own)
        }
        self._cached = lru_cache(maxsize=4 * len(self._files))(self._read)

    def statement(self, known: DaySlice, agreed: Interconnection, is_uploaded: bool = False) -> Statement:
        """For all that `known` leaves open. The case's load is no forecast, unless a day `is_uploaded` so."""
        horizon, entries = known.horizon, list[Entry]()
        for kind in (*self._files, *RESERVES):
            settled = known.settled.get(kind, np.zeros(horizon.slots, bool))
            if kind == "load":
                settled = settled & known.settled.get("bus_load", False)
            for part in (
                part_of(horizon, run) for run in runs_of(settled.tolist()) if not settled[run.start]
            ):
                if kind in RESERVES:
                    entries += _reserves(self._folder, kind, part)
                    continue
                read = self._cached(
                    kind, part, tuple(agreed.regions), tuple(agreed.ties), self._versions(kind)
                )
                is_silent = kind == "load" and not any(entry.values or entry.faults for entry in read)
                if is_silent and not (is_uploaded or _covers(self._folder.interconnection.horizon, part)):
                    read = [_lacking(kind, part, ["no file gives the load"])]
                entries += read
        return Statement(source="folder", start=horizon.start, end=horizon.end, entries=entries)

    def _versions(self, kind: str) -> tuple[object, ...]:
        found = []
        for name in (name for names in self._files[kind].values() for name in names):
            for file in dict.fromkeys((name, name.partition("#")[0])):
                with suppress(OSError):
                    status = locate(self._path, file).stat()
                    found.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        return tuple(found)

    def _read(
        self, kind: str, horizon: Horizon, regions: tuple[Party, ...], ties: tuple[Tie, ...], _: object
    ) -> list[Entry]:
        folder, found = self._folder, Findings()
        terms = {"horizon": horizon, "regions": list(regions), "ties": list(ties)}
        agreed = folder.interconnection.model_copy(update=terms)
        entries = list(table_entries(self._files[kind], self._path, folder, folder.network, agreed, found))
        return [_lacking(kind, horizon, found.faults)] if found.faults else entries


def as_first_read(folder: RegionFolder, horizon: Horizon) -> Statement:
    """What the folder said for its own horizon, which takes no file. Its forecasts are left out."""
    own = folder.interconnection.horizon
    kinds = [kind for kind in BY_SLOT if folder.series.columns(kind)]
    entries = [
        _lacking(
            kind, horizon, [f"forecast: {key_of(kind)} is missing, and {source} was read for another horizon"]
        )
        for kind in kinds
        for source in [folder.series.source[kind]]
    ]
    entries += [*series_entries(folder.series, kinds, own, folder), outage_entry(folder.planned, *ALWAYS)]
    entries += [entry for kind in RESERVES for entry in _reserves(folder, kind, horizon)]
    return Statement(source="folder", start=horizon.start, end=horizon.end, entries=entries)


def _reserves(folder: RegionFolder, kind: str, horizon: Horizon) -> Iterator[Entry]:
    """A list by slot is for the folder's own horizon, or else for any that has as many slots."""
    own, key = folder.interconnection.horizon, kind.removeprefix("reserve_")
    if len(amounts := getattr(folder.settings.reserves, key)) == 1:
        return
    if _covers(own, horizon) or len(amounts) == horizon.slots:
        yield series_entry(kind, own if _covers(own, horizon) else horizon, {REGION: amounts})
    else:
        yield _lacking(kind, horizon, [f"reserves.{key} has {len(amounts)} values for {horizon.slots} slots"])


def _covers(whole: Horizon, part: Horizon) -> bool:
    return whole.start <= part.start and part.end <= whole.end


def _lacking(kind: str, horizon: Horizon, faults: list[str]) -> Entry:
    return Entry(quantity=kind, start=horizon.start, end=horizon.end, faults=faults)
