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


class Message(BaseModel):
    """Immutable, and strict about unknown keys, NaN and infinities."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def added(default: Any = None, **limits: Any) -> Any:
    """A field that format 1 lacks. While unused it is left out, on the wire and from digests."""
    return Field(default=default, exclude_if=lambda value: value == default, **limits)


def uses_added_fields(part: object) -> bool:
    """Whether a message holds anything that format 1 lacks."""
    if isinstance(part, BaseModel):
        fields = type(part).model_fields
        return any(
            not unused(value) if (unused := fields[name].exclude_if) else uses_added_fields(value)
            for name, value in part
        )
    members = part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    return any(uses_added_fields(each) for each in members if not isinstance(each, float | int | str))


def digest(content: Any) -> str:
    """SHA-256 of JSON-ready content, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
