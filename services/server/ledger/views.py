"""What a region's operator sends and sees of its meters and periods."""

from typing import Self

from pydantic import Base64Bytes, Field, model_validator

from tieline.shared.messages.ledger import MAX_READINGS, Countersignature, Dispute, Reading
from tieline.shared.messages.wire import Message


class MeterUpload(Message):
    """One of `readings`, a table as `text`, or a table's file in `base64`."""

    readings: list[Reading] | None = Field(default=None, min_length=1, max_length=MAX_READINGS)
    text: str | None = None
    base64: Base64Bytes | None = None
    name: str = Field(default="meters", min_length=1, max_length=255)  # for faults
    sheet: str | None = Field(default=None, max_length=255)  # of a workbook

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(each is not None for each in (self.readings, self.text, self.base64)) != 1:
            raise ValueError("give one of readings, text and base64")
        return self


class Metered(Message):
    readings: int
    changed: int  # the others it held already
    sent: bool  # False: they go to the coordinator once it can be reached
    notes: list[str]
    disputes: list[Dispute]  # in their slots


class Countersigned(Message):
    countersignature: Countersignature
    currency: str | None
    entries: int
    sent: bool
