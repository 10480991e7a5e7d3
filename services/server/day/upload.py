"""What a region's operator uploads for a horizon."""

import base64
import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.case import Case
from tieline.services.inputs.day.table import FORECASTS, LOADS, REGION, DaySlice, Entry, Statement
from tieline.services.inputs.folder import RegionFolder
from tieline.services.inputs.forecast.entries import (
    cell_entries,
    constant,
    forecast_entries,
    series_entry,
    spelled,
    table_entries,
)
from tieline.services.inputs.forecast.equipment import changed_case
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.inputs.grid.equipment import TABLES, equipment_names
from tieline.services.inputs.grid.stores import check_stores_and_demands
from tieline.services.inputs.settings import SeriesName
from tieline.services.model.components import BY_SLOT
from tieline.services.server.day.reading import unpacked_bytes
from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean, read_bytes, validated
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.wire import Message, Name, added
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.records import read_records

MAX_TABLES = 20
TABLE_KINDS = {  # each with a label for a form
    "load": "Load",
    "bus_load": "Load by bus",
    "available": "Renewable output",
    "commitment": "Commitment",
    "outages": "Outages and deratings",
    "units": "Units, with measured outputs",
    "storage": "Stores, with measured energy",
    "demands": "Responsive demand",
    "dc_lines": "DC lines",
    "branches": "Phase shifters",
} | {str(quantity): f"Series of {quantity}" for quantity in BY_SLOT if quantity != "unit_on"}


class Table(Message):
    """A table as in a study: CSV as `text`, or the bytes of any CSV or xlsx file as `base64`."""

    name: Name | None = None  # for messages about it
    text: str | None = None
    base64: str | None = None

    @model_validator(mode="after")
    def _has_content(self) -> Self:
        if (self.text is None) == (self.base64 is None):
            raise ValueError("give either text or base64")
        self.content()
        return self

    @classmethod
    def from_file(cls, path: Path | str) -> Self:
        return cls(name=Path(path).name, base64=base64.b64encode(read_bytes(Path(path))).decode())

    def content(self) -> bytes:
        return base64.b64decode(self.base64, validate=True) if self.base64 else (self.text or "").encode()


def _tables() -> Any:
    return added([], max_length=MAX_TABLES)


class Tables(Message):
    """By the keys of region.toml."""

    load: list[Table] = Field(default_factory=list, max_length=MAX_TABLES)
    bus_load: list[Table] = Field(default_factory=list, max_length=MAX_TABLES)
    available: list[Table] = Field(default_factory=list, max_length=MAX_TABLES)
    commitment: list[Table] = _tables()
    outages: list[Table] = _tables()
    units: list[Table] = _tables()
    storage: list[Table] = _tables()
    demands: list[Table] = _tables()
    dc_lines: list[Table] = _tables()
    branches: list[Table] = _tables()
    series: dict[SeriesName, Annotated[list[Table], Field(max_length=MAX_TABLES)]] = added({})

    @classmethod
    def of(cls, tables: Mapping[str, list[Table]]) -> Self:
        """From the keys of TABLE_KINDS."""
        if unknown := [kind for kind in tables if kind not in TABLE_KINDS]:
            raise InputError(f"no table is of the kind {k!r}{did_you_mean(k, TABLE_KINDS)}" for k in unknown)
        series = {kind: given for kind, given in tables.items() if kind in BY_SLOT and given}
        plain = {kind: given for kind, given in tables.items() if kind not in BY_SLOT}
        return validated(plain | {"series": series}, cls, "tables")

    def size_bytes(self) -> int:
        tables = [table for own in self.by_kind().values() for table in own]
        return sum(unpacked_bytes(table.content()) for table in tables)

    def by_kind(self) -> dict[str, list[Table]]:
        """Those that are given. The commitment is the series `unit_on`."""
        tables = {key: given for key, given in self if key not in ("series", "commitment")}
        tables |= self.series | {"unit_on": self.commitment + self.series.get("unit_on", [])}
        return {kind: given for kind, given in tables.items() if given}


class Upload(Message):
    """All that is particular to one horizon. What it does not give is taken from the region's folder."""

    format: Literal[1, 2] = 1  # 2 only added keys
    interconnection: Interconnection
    forecast: Forecast = Forecast()
    tables: Tables = Tables()  # another way to give the forecast
    offer: OfferSettings | None = None
    amend: bool = added(
        False, description="Keep, of the earlier uploads for these slots, what this one omits"
    )


def upload_statement(
    upload: Upload, earlier: DaySlice, folder: RegionFolder, scratch_parent: Path
) -> tuple[Statement, Findings]:
    """`earlier` is what stands beside it. A faulty table raises InputError; other faults are returned."""
    found = Findings()
    agreed, horizon, tables = upload.interconnection, upload.interconnection.horizon, upload.tables.by_kind()
    typed = list(forecast_entries(upload.forecast, horizon, found))
    kinds = {entry.quantity for entry in typed}
    if both := [k for k in tables if k in kinds or (k in LOADS and kinds.intersection(LOADS))]:
        raise InputError(f"give a forecast either as series or as a table, not as both: {', '.join(both)}")
    if upload.offer:
        typed.append(constant("offer", horizon, {REGION: upload.offer.model_dump(mode="json")}))
    with tempfile.TemporaryDirectory(dir=scratch_parent.resolve()) as scratch:
        files = {kind: [_saved(table, kind, Path(scratch)) for table in own] for kind, own in tables.items()}
        read, hidden = Findings(), re.compile(rf"{re.escape(scratch)}/\w+/")
        case = changed_case(folder, agreed, earlier.entries[::-1], Findings())
        entries = list(_equipment_entries(files, case, folder, horizon, read))
        case = changed_case(folder, agreed, [*earlier.entries[::-1], *entries, *typed], Findings())
        network = replace(folder.network, case=replace(case, source=folder.network.case.source))
        entries += table_entries(files, Path(scratch), folder, network, agreed, read)
        if read.faults:
            raise InputError(hidden.sub("", fault) for fault in dict.fromkeys([*found.faults, *read.faults]))
    entries = [entry.renamed(lambda source: hidden.sub("", source)) for entry in entries]
    entries = list(spelled([*entries, *typed], folder, network, agreed, found))
    said = Statement(
        source="upload", start=horizon.start, end=horizon.end, entries=entries, takes_back=not upload.amend
    )
    return said, found


def _equipment_entries(
    files: Mapping[str, list[str]], case: Case, folder: RegionFolder, horizon: Horizon, found: Findings
) -> Iterator[Entry]:
    """Each table is tried on `case`, so that a fault names its row."""
    foreign = {unit.name for unit in case.units if unit.bus not in folder.network.position}
    for kind, table in TABLES.items():
        for file in files.get(kind, []):
            with found.gathering():
                read = read_records(Path(), file, table.layout, folder.settings, found)
                table.apply(case, read.sheet.source, read.rows, found)
                names, key = equipment_names(case, table.of), table.layout.required[0]
                rows = [(names.find(row.values.get(key, "")) or "", row.values) for row in read.rows]
                own = [(name, cells) for name, cells in rows if table.of != "unit" or name not in foreign]
                yield from cell_entries(kind, own, horizon, read.sheet.source)
    checked = Findings()
    check_stores_and_demands(case, checked)
    given = tuple(file for own in files.values() for file in own)
    found.faults += [fault for fault in checked.faults if fault.startswith(given)]


def as_statement(stored: Upload) -> Statement:
    """Formats 1 and 2 stored an upload with every table, the folder's too, read into its forecast."""
    horizon = stored.interconnection.horizon
    entries = list(forecast_entries(stored.forecast, horizon, Findings()))
    given = {entry.quantity for entry in entries}
    entries += [series_entry(kind, horizon, {}) for kind in FORECASTS if kind not in given]
    if stored.offer:
        entries.append(constant("offer", horizon, {REGION: stored.offer.model_dump(mode="json")}))
    return Statement(source="upload", start=horizon.start, end=horizon.end, entries=entries, takes_back=True)


def _saved(table: Table, kind: str, scratch: Path) -> str:
    """The readers take files. The name is only for their messages, so nothing of a path is kept from it."""
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", table.name or "")[-100:].lstrip(".") or kind
    path = Path(tempfile.mkdtemp(dir=scratch), name)
    path.write_bytes(table.content())
    return str(path)
