"""service.toml, and the TIELINE_* variables that override it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from tieline.shared.errors import InputError
from tieline.shared.files import read_settings
from tieline.shared.service.cards import Url
from tieline.shared.service.protocol import validation_faults

SETTINGS_FILE = "service.toml"
ENVIRONMENT_PREFIX = "TIELINE_"
COORDINATOR_PORT = 8400  # without a card or a setting, the regions follow it in the order of their list

Seconds = Annotated[float, Field(gt=0, le=7 * 24 * 3600)]


class ServiceSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    host: str | None = None  # None: all addresses, or loopback if the card's URL is
    port: int | None = Field(default=None, ge=1, le=65_535)  # None: that of the card's URL
    peer_urls: dict[str, Url] = {}  # by region id, or "coordinator"; they override the cards'
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    max_request_mb: float = Field(default=128, gt=0)
    requests_per_second: float = Field(default=100, gt=0)  # a caller; twice as many in a burst
    attempts: int = Field(default=3, ge=1, le=20)  # of each call to another party


Settings = TypeVar("Settings", bound=ServiceSettings)


def load_settings(model: type[Settings], folder: Path, flags: Mapping[str, object]) -> Settings:
    """A flag beats the environment, which beats the file."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    path = folder / SETTINGS_FILE
    values = (read_settings(path, model) if path.exists() else model()).model_dump()
    source = {}
    for key in model.model_fields:
        variable = ENVIRONMENT_PREFIX + key.upper()
        if flags.get(key) is not None:
            values[key], source[key] = flags[key], f"--{key}"
        elif text := os.environ.get(variable):
            values[key], source[key] = (
                _parsed(variable, text) if isinstance(values[key], dict) else text,
                variable,
            )
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = zip(error.errors(), validation_faults(error), strict=False)
        raise InputError(f"{source[str(found['loc'][0])]}: {fault}" for found, fault in faults) from None


def unknown_variables(model: type[ServiceSettings]) -> list[str]:
    known = {ENVIRONMENT_PREFIX + key.upper() for key in model.model_fields}
    return sorted(name for name in os.environ if name.startswith(ENVIRONMENT_PREFIX) and name not in known)


def _parsed(variable: str, text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(f'{variable} must be JSON, such as {{"north": "https://north:8400"}}') from None
