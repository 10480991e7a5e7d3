"""What a region's operator sends and sees."""

import base64
from datetime import datetime
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.forecast import Forecast
from tieline.shared.files import read_bytes
from tieline.shared.interconnection import Horizon, Interconnection
from tieline.shared.schedule import Prices, Schedule
from tieline.shared.service.protocol import Digest, Outcome, RoundId
from tieline.shared.wire import Message, Name

MAX_TABLES = 20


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


class Tables(Message):
    load: list[Table] = Field(default_factory=list, max_length=MAX_TABLES)
    bus_load: list[Table] = Field(default_factory=list, max_length=MAX_TABLES)
    available: list[Table] = Field(default_factory=list, max_length=MAX_TABLES)


class Upload(Message):
    """All that is particular to one horizon. What it does not give is taken from the region's folder."""

    format: Literal[1] = 1
    interconnection: Interconnection
    forecast: Forecast = Forecast()
    tables: Tables = Tables()  # another way to give the forecast's series
    offer: OfferSettings | None = None


class HorizonStatus(Message):
    id: Digest
    interconnection_digest: Digest
    horizon: Horizon
    revision: int  # rises with each upload
    updated_at: datetime
    state: Literal["queued", "building", "ready", "failed"]  # of its offer
    progress: float  # from 0 to 1
    error: str | None  # why the build failed; private
    build_seconds: float | None
    round_in_force: RoundId | None  # the last that traded; with none, the reference holds
    rounds_in_doubt: list[RoundId]  # promised, and not yet decided


class Commitment(Message):
    """The region's part of the schedule in force."""

    round: RoundId | None  # None: it is the reference
    schedule: Schedule
    prices: Prices | None
    cost_change: float | None  # against the reference, as confirmed
    rounds_in_doubt: list[RoundId]  # any of these may still replace it


class RoundStatus(Message):
    id: RoundId
    horizon: Digest
    opened_at: datetime
    state: Literal["offered", "promised"] | Outcome
    revision: int | None  # of the horizon, behind its offer; None if the region made none
    proposals: int
    refinements: int
    errors: list[str]  # why it could not answer; private
