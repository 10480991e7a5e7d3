"""What a region's operator uploads for a horizon."""

import base64
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.folder import RegionFolder
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.inputs.forecast.tables import completed
from tieline.services.inputs.settings import SeriesName
from tieline.services.model.components import BY_SLOT
from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean, read_bytes, validated
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.wire import Message, Name, added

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

    def by_kind(self) -> dict[str, list[Table]]:
        """Those that are given. The commitment is the series `unit_on`."""
        tables = {key: given for key, given in self if key not in ("series", "commitment")}
        tables |= self.series | {"unit_on": self.commitment + self.series.get("unit_on", [])}
        return {kind: given for kind, given in tables.items() if given}


class Upload(Message):
    """All that is particular to one horizon. What it does not give is taken from the region's folder."""

    format: Literal[1, 2] = 1  # 2 adds the real day; the service stores an upload as 2 if it has any of it
    interconnection: Interconnection
    forecast: Forecast = Forecast()
    tables: Tables = Tables()  # another way to give the forecast
    offer: OfferSettings | None = None
    amend: bool = added(
        False, description="Keep, of the earlier uploads for these slots, what this one omits"
    )


def resolved(
    upload: Upload, folder: RegionFolder, path: Path, scratch_parent: Path, earlier: Forecast | None = None
) -> Upload:
    """With every table read into its forecast, also those at `path`. Raises InputError with every fault.

    `earlier` is what the service already holds for the upload's slots.
    """
    with tempfile.TemporaryDirectory(dir=scratch_parent.resolve()) as scratch:
        files = {
            kind: [_saved(table, kind, Path(scratch)) for table in tables]
            for kind, tables in upload.tables.by_kind().items()
        }
        own = replace(folder, interconnection=upload.interconnection)
        try:
            forecast = completed(upload.forecast, files, own, path, earlier if upload.amend else None)
        except InputError as error:
            raise InputError(re.sub(rf"{re.escape(scratch)}/\w+/", "", f) for f in error.faults) from None
    version = 1 if forecast.model_dump().keys() == Forecast().model_dump().keys() else 2
    return upload.model_copy(
        update={"format": version, "forecast": forecast, "tables": Tables(), "amend": False}
    )


def _saved(table: Table, kind: str, scratch: Path) -> str:
    """The readers take files. The name is only for their messages, so nothing of a path is kept from it."""
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", table.name or "")[-100:].lstrip(".") or kind
    path = Path(tempfile.mkdtemp(dir=scratch), name)
    path.write_bytes(table.content())
    return str(path)
