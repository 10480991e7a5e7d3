"""Reads a table of past forecast errors, and applies `[uncertainty]` to a region."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tieline.services.inputs.settings import UncertaintySettings
from tieline.services.model.data import RegionData
from tieline.services.uncertainty.quantiles import fewest_samples
from tieline.services.uncertainty.tighten import ForecastErrors, Guarantee, tighten
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names
from tieline.shared.tables.numbers import decimal_mark
from tieline.shared.tables.profiles import Profile, check_units, value_columns
from tieline.shared.tables.sheet import read_sheet
from tieline.shared.tables.spelling import Spelling
from tieline.shared.tables.time.times import time_role

ERRORS_FILE = "errors.csv"


@dataclass(frozen=True)
class Uncertainty:
    """One region's errors, and what it wants guaranteed against them."""

    errors: ForecastErrors
    settings: UncertaintySettings

    def applied(self, data: RegionData, interconnection: Interconnection, found: Findings) -> RegionData:
        guarantee = Guarantee(**self.settings.model_dump(exclude={"errors"}))
        with found.gathering():
            result = tighten(data, interconnection, self.errors, guarantee)
            note = "region {}: forecast errors add {:.1f} MW of up and {:.1f} MW of down reserve"
            note = note.format(data.id, *result.reserve_mw)
            if result.checked:
                limit = "any limit" if guarantee.joint else "the most exposed limit"
                note += f"; {result.violation_rate:.1%} of {result.checked:,} held-out errors break {limit}"
            if result.violation_rate > 1 - guarantee.confidence:
                note += ", which is more than the confidence allows: use more errors, or a higher confidence"
            found.notes.append(note)
            data = result.data
        return data

    def write(self, folder: Path) -> dict[str, Any]:
        """Returns the `[uncertainty]` table that goes with the file."""
        columns = {} if self.errors.load_mw is None else {"load": self.errors.load_mw}
        columns |= {f"unit {name}": mw for name, mw in self.errors.available_mw.items()}
        with (folder / ERRORS_FILE).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([list(columns), *np.transpose(list(columns.values())).tolist()])
        return self.settings.model_dump(exclude_defaults=True) | {"errors": ERRORS_FILE}


def read_uncertainty(
    folder: Path,
    settings: UncertaintySettings,
    spelling: Spelling,
    regions: Mapping[str, RegionData],
    region_names: Names,
    unit_names: Names,
    found: Findings,
) -> dict[str, Uncertainty]:
    """For those of `regions` that have a column. Rows are samples, so a time column is not read."""
    names = _Sources(region_names, unit_names)
    sheet = read_sheet(
        folder, settings.errors, lambda text: bool(time_role(text) or names.find(text)), spelling.encoding
    )
    check_units(sheet)
    times = {i for i, heading in enumerate(sheet.header) if time_role(heading) and not names.find(heading)}
    columns = value_columns(sheet, names, times, found)
    table = Profile(sheet, columns, None, decimal_mark(sheet, columns.values(), spelling.decimal))
    values = dict(zip(columns, table.cells_mw(range(len(sheet.rows)), found).T, strict=True))
    thermal = [
        unit
        for data in regions.values()
        for unit in data.grid.units.name
        if f"unit {unit}" in columns and unit not in data.available_mw
    ]
    if thermal:
        found.add(
            sheet.source, [f"these units have no forecast of availability, so no error: {listing(thermal)}"]
        )
    fitted = len(sheet.rows) - int(settings.held_out * len(sheet.rows))
    if fitted < (needed := fewest_samples(1 - settings.confidence)):
        fault = f"{fitted} rows are left to fit, but that confidence takes at least {needed}"
        found.add(sheet.source, [fault])
    found.raise_faults()
    own = {
        id: ForecastErrors(
            values.get(f"region {id}"),
            {u: values[f"unit {u}"] for u in data.available_mw if f"unit {u}" in values},
        )
        for id, data in regions.items()
    }
    own = {id: errors for id, errors in own.items() if errors.load_mw is not None or errors.available_mw}
    if not own:
        raise InputError(
            f"{sheet.source}: no column is for the load or a renewable unit of {listing(regions)}"
        )
    return {id: Uncertainty(errors, settings) for id, errors in own.items()}


class _Sources(Names):
    """A heading names a region, for its load, or a unit."""

    def __init__(self, regions: Names, units: Names) -> None:
        self.kind, self._regions, self._units = "source", regions, units

    def find(self, typed: object) -> str | None:
        meanings = [f"{n.kind} {name}" for n in (self._regions, self._units) if (name := n.find(typed))]
        return meanings[0] if len(meanings) == 1 else None

    def unknown(self, typed: object) -> str:
        if self._regions.find(typed):
            return f"{typed!r} names both a region and a unit; write 'region {typed}' or 'unit {typed}'"
        return f"{self._regions.unknown(typed)}; {self._units.unknown(typed)}"
