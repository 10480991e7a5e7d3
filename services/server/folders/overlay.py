"""Lays files from the inbox over what is known about a horizon, and gives the upload that says so."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from tieline.services.inputs.folder import RegionFolder
from tieline.services.inputs.forecast.join import Stretch
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.inputs.grid.build import UNLIMITED_MW
from tieline.services.server.day.upload import Upload
from tieline.services.server.folders.dropped import Dropped
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.files import validated
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.time.times import label

_OTHER_LOAD = {"load": "bus_load", "bus_load": "load"}


def amendment(
    files: Sequence[Dropped],
    agreed: Interconnection,
    known: Forecast | None,
    folder: RegionFolder,
    first_needed: int,
) -> Upload:
    """A later file wins, cell by cell. Slots before `first_needed` have begun, and need no row.

    Raises InputError if a series has a gap that nothing known can fill.
    """
    horizon, series, outages = agreed.horizon, dict[str, dict[str, Floats]](), None
    for file in files:
        if file.kind == "outages":
            outages = [outage.fields() for outage in file.outages]
            continue
        series.pop(_OTHER_LOAD.get(file.kind, ""), None)
        columns = series.setdefault(file.kind, {})
        for name, values in file.on(horizon).items():
            columns[name] = np.where(np.isnan(values), columns.get(name, np.nan), values)
    if not (known or series.keys() & _OTHER_LOAD or folder.settings.load or folder.settings.bus_load):
        raise InputError("no file gives the load")
    stretch = Stretch(horizon, known, folder, Findings()) if known else None
    full = {
        kind: _completed(kind, columns, stretch, horizon, first_needed) for kind, columns in series.items()
    }
    fields: dict[str, Any] = {
        "load_mw": full.pop("load", {}).get(folder.data.id),
        "bus_load_mw": full.pop("bus_load", {}),
        "available_mw": full.pop("available", {}),
        "commitment": full.pop("unit_on", None),
        "series": full,
        "outages": outages,
    }
    return Upload(interconnection=agreed, forecast=validated(fields, Forecast, "the inbox"), amend=True)


def _completed(
    kind: str, given: dict[str, Floats], known: Stretch | None, horizon: Horizon, first_needed: int
) -> dict[str, list[float]]:
    held = known.series.columns(kind) if known else {}
    columns, lacking = dict(held), dict[datetime, list[str]]()
    for name, values in given.items():
        usual = held[name] if name in held else _usual(kind, name, known)
        values = np.where(np.isnan(values), np.nan if usual is None else usual, values)
        if len(gaps := np.flatnonzero(np.isnan(values[first_needed:]))):
            lacking.setdefault(horizon.times()[first_needed + gaps[0]], []).append(name)
        # No round can use a slot that has begun, but a forecast has a figure for every one.
        columns[name] = np.where(np.isnan(values), values[first_needed], values)
    if lacking:
        raise InputError(
            f"no file gives the {kind} of {listing(names)} for {label(time)}"
            for time, names in lacking.items()
        )
    return {name: np.clip(values, -UNLIMITED_MW, UNLIMITED_MW).tolist() for name, values in columns.items()}


def _usual(kind: str, name: str, known: Stretch | None) -> Any:
    """What holds with no series. None if no figure does."""
    if kind == "unit_on":
        return 1.0
    if known is None or kind in _OTHER_LOAD:
        return None
    return known.usual("unit_max_mw" if kind == "available" else kind, name)
