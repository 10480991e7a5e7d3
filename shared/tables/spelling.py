"""What settings say about a table: where it is, and how to read what it leaves ambiguous."""

from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict

from tieline.shared.files import did_you_mean
from tieline.shared.tables.names import clean


def known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        zones = {zone.casefold(): zone for zone in available_timezones()}
    if name.casefold() not in zones:
        hint = did_you_mean(name, zones.values()).replace("; ", " (")
        raise ValueError(f"should be an IANA time zone such as 'Europe/Paris'{hint}{(')' if hint else '')}")
    return zones[name.casefold()]


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError("should be a code page such as 'cp1252' or 'gbk'") from None
    return name


class Spelling(BaseModel):
    """Settles what a table itself leaves ambiguous."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    time_zone: Annotated[str, AfterValidator(known_zone)] | None = None
    """For times with no zone, as `"Europe/Paris"`."""
    date_order: Literal["day-first", "month-first"] | None = None
    """`"day-first"` or `"month-first"`, if dates fit both ways."""
    decimal: Literal[".", ","] | None = None
    """`"."` or `","`, if all numbers are like `1.234`."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """Another code page, as `"cp1251"`."""


def locate(folder: Path, name: str) -> Path:
    """A file that settings name, forgiving the backslashes and letter case of Windows."""
    path = folder / name.strip().replace("\\", "/")
    try:
        if not path.exists():
            alike = [p for p in path.parent.glob("*") if clean(p.name).lower() == clean(path.name).lower()]
            return alike[0] if len(alike) == 1 else path
    except OSError:
        pass  # reading it gives the reason
    return path
