"""The keys of study.toml."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.currency import CurrencyCode, ExchangeRate
from tieline.services.inputs.settings import (
    Amount,
    FileName,
    FileNames,
    InputSettings,
    Label,
    Labels,
    Price,
    ReserveSettings,
    SecuritySettings,
    Settings,
)
from tieline.shared.messages.wire import MAX_REGIONS, MAX_SLOTS
from tieline.study.borders.terms import Terms

STAND_ALONE, NO_REFERENCE = "stand-alone", "none"


class HorizonSettings(Settings):
    """Picks some slots out of longer tables, or dates a study whose tables do not."""

    start: Label | None = None
    slots: int | None = Field(default=None, ge=1, le=MAX_SLOTS)
    slot_minutes: Annotated[Amount, Field(ge=1 / 60, le=7 * 24 * 60)] | None = None
    """Pick at most 2,016 slots out of longer tables."""


class ActualSettings(Settings):
    """`[actual]`: what then happened, for `tieline replay`."""

    load: FileNames = Field(default=[])
    bus_load: FileNames = Field(default=[])
    available: FileNames = Field(default=[])
    """Each column replaces its forecast, averaged to the slots. What they lack happened as forecast."""


class RegionOverrides(Settings):
    """`[regions.<area or name>]`. Its tables replace the study's, key by key."""

    name: Label | None = None
    """The region's id from then on."""
    areas: Labels = Field(default=[])
    """Makes one region of several areas."""
    eic: str | None = Field(default=None, pattern=r"^[0-9A-Z-]{16}$")
    """Its ENTSO-E area code."""
    reserves: ReserveSettings = ReserveSettings()
    security: SecuritySettings = SecuritySettings()
    offer: OfferSettings = OfferSettings()
    shedding_price_per_mwh: Price | None = None
    """Replace the study's, key by key, but for reserve prices."""
    currency: CurrencyCode | None = None
    exchange_rate: ExchangeRate | None = None
    """As in region.toml."""


class StudySettings(InputSettings, Terms):
    name: Label | None = None
    """Shown in results. Default: the folder's."""
    reference: Annotated[FileName, BeforeValidator(lambda v: NO_REFERENCE if v is False else v)] = STAND_ALONE
    """Or `"none"`, or a file of flows."""
    cut: int | None = Field(default=None, ge=2, le=MAX_REGIONS)
    """Cuts the case into this many regions, in place of its areas."""
    horizon: HorizonSettings = HorizonSettings()
    actual: ActualSettings = ActualSettings()
    regions: dict[str, RegionOverrides] = Field(default={})
    """Tables of their own."""
