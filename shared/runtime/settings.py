"""service.toml, and the TIELINE_* variables that override it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, field_validator

from tieline.shared.errors import InputError
from tieline.shared.files import read_settings
from tieline.shared.identity.cards import Url, checked_url
from tieline.shared.identity.tokens import TOKEN_VARIABLE
from tieline.shared.messages.protocol import validation_faults
from tieline.shared.tables.spelling import known_zone

SETTINGS_FILE = "service.toml"
ENVIRONMENT_PREFIX = "TIELINE_"
COORDINATOR_PORT = 8400  # without a card or a setting, the regions follow it in the order of their list

Seconds = Annotated[float, Field(gt=0, le=7 * 24 * 3600)]
MIN_RETENTION_DAYS = 8  # parties compare, and catch up on, the rounds of the last seven
MAX_RETENTION_DAYS = 36_500


class WebhookSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    url: str
    """Never logged. No redirect or proxy is followed."""
    secret_file: str | None = None
    """Holds the key that signs each event."""
    ca_file: str | None = None
    """The receiver's authority, in place of the machine's."""
    details: bool = False
    """Send each warning's own text, which may name units and loads."""

    @field_validator("url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        checked_url(url)
        return url  # as typed, since a slash at its end may matter


class ServiceSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    """The file's version."""
    host: str | None = None
    port: int | None = Field(default=None, ge=1, le=65_535)
    """Default: the card's port, on all addresses unless its URL is on loopback."""
    peer_urls: dict[str, Url] = {}
    """By region id or `coordinator`, in place of the cards'."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """`debug` adds reads and health checks."""
    max_request_mb: float = Field(default=128, gt=0)
    """The largest body."""
    requests_per_second: float = Field(default=100, gt=0)
    """For each caller; twice as many in a burst."""
    attempts: int = Field(default=3, ge=1, le=20)
    """Of each call to another party."""
    time_zone: Annotated[str, AfterValidator(known_zone)] | None = None
    """In which pages, commands and faults give times. Default: the timetable's, else UTC."""
    clock_file: str | None = None
    """Holds the present time, for a rehearsal."""
    min_free_mb: float = Field(default=100, ge=0)
    max_clock_error_seconds: float = Field(default=60, ge=5, le=300)
    """Past either, the service is not ready."""
    retention_days: float | None = Field(default=None, ge=MIN_RETENTION_DAYS, le=MAX_RETENTION_DAYS)
    """From a horizon's end until it is archived; at least 8."""
    webhook: WebhookSettings | None = None
    """Where decisions and warnings are posted."""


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
                _parsed(variable, text) if isinstance(values[key], dict) or text[0] in "{[" else text,
                variable,
            )
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = zip(error.errors(), validation_faults(error), strict=False)
        raise InputError(f"{source[str(found['loc'][0])]}: {fault}" for found, fault in faults) from None


def unknown_variables(model: type[ServiceSettings]) -> list[str]:
    known = {ENVIRONMENT_PREFIX + key.upper() for key in model.model_fields} | {TOKEN_VARIABLE}
    return sorted(name for name in os.environ if name.startswith(ENVIRONMENT_PREFIX) and name not in known)


def _parsed(variable: str, text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(f'{variable} must be JSON, such as {{"north": "https://north:8400"}}') from None
