"""A whole interconnected system for one horizon, already divided into its regions."""

from dataclasses import dataclass

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.data import RegionData
from tieline.shared.interconnection import Interconnection


@dataclass(frozen=True)
class Study:
    name: str
    interconnection: Interconnection  # has a reference only if the study gives one
    regions: dict[str, RegionData]
    offer_settings: dict[str, OfferSettings]
    wants_reference: bool = True  # False: clear with no schedule to fall back on
    notes: tuple[str, ...] = ()  # how the input was read, where a user might expect otherwise
