"""A whole interconnected system for one horizon, already divided into its regions."""

from dataclasses import dataclass, field, replace

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.day.outages import PlannedOutage
from tieline.services.inputs.grid.build import NamedGrid
from tieline.services.inputs.uncertainty import Uncertainty
from tieline.services.model.data import RegionData
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.tables.names import Names
from tieline.shared.tables.spelling import Spelling


@dataclass(frozen=True)
class Study:
    name: str
    interconnection: Interconnection  # has a reference only if the study gives one
    regions: dict[str, RegionData]
    offer_settings: dict[str, OfferSettings]
    wants_reference: bool = True  # False: clear with no schedule to fall back on
    # Tie flows that the study gives as its reference. The angles that go with them take a dispatch.
    reference_flow_mw: dict[str, Floats] | None = None
    notes: tuple[str, ...] = ()  # how the input was read, where a user might expect otherwise
    # For each region with forecast errors: those, and its data before they tightened it.
    uncertainty: dict[str, tuple[Uncertainty, RegionData]] = field(default_factory=dict)
    planned: tuple[PlannedOutage, ...] = ()  # in clock time, and so also those beyond the horizon
    # For reading further tables as the study's own were read.
    spelling: Spelling = field(default_factory=Spelling)
    network: NamedGrid | None = field(default=None, compare=False)  # as read, with its AC data
    region_names: Names | None = field(default=None, compare=False)

    def lossless(self) -> "Study":
        """As with `losses = false`."""
        return replace(
            self,
            regions={id: replace(data, losses=False) for id, data in self.regions.items()},
            uncertainty={id: (u, replace(data, losses=False)) for id, (u, data) in self.uncertainty.items()},
        )
