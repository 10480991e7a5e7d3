"""A region's data as JSON that a person can read, and that gives back the very same numbers."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import datetime
from pkgutil import resolve_name
from typing import Any

import numpy as np
from pydantic import BaseModel

# An auditor reads a file of the party that it audits, so that may name only records of these packages.
_RECORDS = tuple(
    f"tieline.{name}."
    for name in (
        "services.model",
        "services.aggregation",
        "services.audit",
        "services.commitment",
        "shared.messages",
        "shared.solvers",
    )
)


def encoded(value: Any) -> Any:
    """What JSON lacks becomes an object whose key "$" says what it is."""
    name = f"{type(value).__module__}:{type(value).__qualname__}"
    if isinstance(value, BaseModel):
        return {"$": name, "fields": value.model_dump(mode="json", exclude_unset=True)}
    if is_dataclass(value):
        return {
            "$": name,
            "fields": {f.name: encoded(getattr(value, f.name)) for f in fields(value) if f.init},
        }
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return {"$": name, "fields": {key: encoded(each) for key, each in value._asdict().items()}}
    if isinstance(value, np.ndarray):
        return {"$": "array", "type": value.dtype.name, "shape": value.shape, "items": value.ravel().tolist()}
    if isinstance(value, Mapping):
        return {"$": "mapping", "items": [[encoded(key), encoded(each)] for key, each in value.items()]}
    if isinstance(value, tuple | list):
        items = [encoded(each) for each in value]
        return items if isinstance(value, tuple) else {"$": "list", "items": items}
    if isinstance(value, set | frozenset):
        return {"$": "set", "items": [encoded(each) for each in value]}
    if isinstance(value, bytes):
        return {"$": "bytes", "items": value.hex()}
    if isinstance(value, datetime):
        return {"$": "time", "items": value.isoformat()}
    return value.item() if isinstance(value, np.generic) else value


def decoded(value: Any) -> Any:
    """Raises KeyError, TypeError or ValueError for what `encoded` cannot have made."""
    if isinstance(value, list):
        return tuple(map(decoded, value))
    if not isinstance(value, dict):
        return value
    match value["$"]:
        case "array":
            return np.array(value["items"], value["type"]).reshape(value["shape"])
        case "mapping":
            return {decoded(key): decoded(each) for key, each in value["items"]}
        case "list":
            return list(map(decoded, value["items"]))
        case "set":
            return set(map(decoded, value["items"]))
        case "bytes":
            return bytes.fromhex(value["items"])
        case "time":
            return datetime.fromisoformat(value["items"])
    return _record(str(value["$"]), value["fields"])


def _record(name: str, given: dict[str, Any]) -> Any:
    try:
        kind = resolve_name(name) if name.startswith(_RECORDS) else None
    except (ImportError, AttributeError):
        kind = None
    if isinstance(kind, type) and kind.__module__.startswith(_RECORDS):
        if issubclass(kind, BaseModel):
            return kind.model_validate(given)
        if is_dataclass(kind) or issubclass(kind, tuple):
            return kind(**{key: decoded(each) for key, each in dict(given).items()})
    raise ValueError(f"{name} is no record of a region's data in this version")
