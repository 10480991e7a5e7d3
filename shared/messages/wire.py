"""The base of every message, and the limits on its size."""

import hashlib
import json
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

MAX_SLOTS = 2_016  # a week of five-minute slots
MAX_REGIONS = 500
MAX_TIES = 2_000
MAX_ROWS = 20_000  # rows, planes or patterns of one slot of an offer

Name = Annotated[str, StringConstraints(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]
Number = Annotated[float, Field(allow_inf_nan=False, ge=-1e15, le=1e15)]
Series = Annotated[list[Number], Field(max_length=MAX_SLOTS)]
SlotNumbers = Annotated[list[Annotated[int, Field(ge=1, le=MAX_SLOTS)]], Field(max_length=MAX_SLOTS)]


class Message(BaseModel):
    """Immutable, and strict about unknown keys, NaN and infinities."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def added(default: Any = None, **limits: Any) -> Any:
    """A field that is left out while unused, so that stored messages without it keep their digests."""
    return Field(default=default, exclude_if=lambda value: value == default, **limits)


def digest(content: Any) -> str:
    """SHA-256 of JSON-ready content, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
