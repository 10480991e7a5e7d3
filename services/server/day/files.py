"""A region's own folder, as its service reads it."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.folder import load_region
from tieline.services.inputs.forecast.own_tables import OwnTables
from tieline.services.model.data import RegionData
from tieline.services.server.views import Measurement
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.storage.state import state_folder
from tieline.shared.tables.names import Names


@dataclass(frozen=True)
class Inputs:
    """All that a worker needs for one revision of one horizon."""

    key: str  # the same for the same inputs
    data: RegionData
    interconnection: Interconnection
    offer: OfferSettings
    undecided: RegionData | None = None  # `data` before the commitment of earlier rounds, if there is any


class OwnFiles:
    """The grid is read once, so that an edit while the service runs cannot part an offer from its model."""

    def __init__(self, path: Path) -> None:
        self.folder, self.scratch = load_region(path), state_folder(path)
        self.tables = OwnTables(self.folder, path)
        self.region, self.interconnection = self.folder.data.id, self.folder.interconnection
        content = [
            self.folder.data,
            self.folder.settings.model_dump(mode="json"),
            self.interconnection.model_dump(mode="json"),
        ]
        text = json.dumps(
            content, default=lambda part: part.tolist() if hasattr(part, "tolist") else vars(part)
        )
        self.digest = hashlib.sha256(text.encode()).hexdigest()

    def checked(self, measured: Measurement) -> Measurement:
        """With each name as the grid spells it. Raises InputError with every fault."""
        stores = {store.name: store for store in self.folder.data.stores}
        units, store_names = Names("unit", self.folder.data.grid.units.name), Names("store", stores)
        faults = [f"output_mw: {units.unknown(n)}" for n in measured.output_mw if not units.find(n)]
        faults += [
            f"stored_mwh: {store_names.unknown(n)}" for n in measured.stored_mwh if not store_names.find(n)
        ]
        output_mw = {found: mw for n, mw in measured.output_mw.items() if (found := units.find(n))}
        stored_mwh = {found: mwh for n, mwh in measured.stored_mwh.items() if (found := store_names.find(n))}
        faults += [
            f"stored_mwh: store {name} holds from 0 to {stores[name].energy_mwh:g} MWh, not {mwh:g}"
            for name, mwh in stored_mwh.items()
            if not 0 <= mwh <= stores[name].energy_mwh
        ]
        if faults or not (output_mw or stored_mwh):
            raise InputError(faults or "the measurement names no unit and no store")
        return Measurement(at=measured.at, output_mw=output_mw, stored_mwh=stored_mwh)

    def check_ties(self, agreed: Interconnection) -> None:
        if self.region not in agreed.region_ids:
            raise InputError(f"the interconnection has no region {self.region}")
        buses = {tie.id: tie.bus_in(self.region) for tie in agreed.ties_of(self.region)}
        if faults := [
            f"tie {tie} ends at bus {bus}, which region {self.region} does not have"
            for tie, bus in buses.items()
            if bus not in self.folder.network.position
        ]:
            raise InputError(faults)
