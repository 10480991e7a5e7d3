"""Joins a region's own folder with what its operator uploads for a horizon."""

import hashlib
import json
import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.findings import Findings
from tieline.services.inputs.folder import load_region, own_series
from tieline.services.inputs.forecast import forecast_data
from tieline.services.inputs.series import Series
from tieline.services.model.data import RegionData
from tieline.services.server.views import Table, Tables, Upload
from tieline.shared.errors import InputError
from tieline.shared.interconnection import Interconnection
from tieline.shared.service.protocol import Body
from tieline.shared.service.store import state_folder


@dataclass(frozen=True)
class Inputs:
    """All that a worker needs for one revision of one horizon."""

    key: str  # the same for the same inputs
    data: RegionData
    interconnection: Interconnection
    offer: OfferSettings


class OwnFiles:
    """The grid is read once, so that an edit while the service runs cannot part an offer from its model."""

    def __init__(self, folder: Path) -> None:
        self._path, self._folder = folder, load_region(folder)
        self.region, self.interconnection = self._folder.data.id, self._folder.interconnection

    def digest(self) -> str:
        own = self._folder
        content = [
            own.data,
            own.settings.model_dump(mode="json"),
            own.interconnection.model_dump(mode="json"),
        ]
        text = json.dumps(
            content, default=lambda part: part.tolist() if hasattr(part, "tolist") else vars(part)
        )
        return hashlib.sha256(text.encode()).hexdigest()

    def inputs(self, upload: Upload | None) -> Inputs:
        """For a resolved upload or, with none, for the folder's own horizon."""
        own = self._folder
        if upload is None:
            return Inputs("own", own.data, own.interconnection, own.offer_settings)
        agreed = upload.interconnection
        self._check_ties(agreed)
        data = forecast_data(replace(own, interconnection=agreed), agreed.horizon, upload.forecast)
        return Inputs(Body.of(upload).sha256, data, agreed, upload.offer or own.offer_settings)

    def resolved(self, upload: Upload) -> Upload:
        """The upload with every table read into its forecast. Raises InputError with every fault."""
        self._check_ties(upload.interconnection)
        forecast, tables = upload.forecast, upload.tables
        has_load = forecast.load_mw is not None or bool(forecast.bus_load_mw)
        if (has_load and (tables.load or tables.bus_load)) or (forecast.available_mw and tables.available):
            raise InputError("give a forecast either as series or as a table, not as both")
        given = ["load", "bus_load"] * bool(has_load or tables.load or tables.bus_load)
        given += ["available"] * bool(forecast.available_mw or tables.available)
        series = self._read_tables(upload, {kind: getattr(tables, kind) for kind in given})
        read: dict[str, object] = {}
        if not has_load:
            read["load_mw"] = series.load[self.region].tolist() if self.region in series.load else None
            read["bus_load_mw"] = {bus: mw.tolist() for bus, mw in series.bus_load.items()}
        if not forecast.available_mw:
            read["available_mw"] = {unit: mw.tolist() for unit, mw in series.available.items()}
        upload = upload.model_copy(update={"forecast": forecast.model_copy(update=read), "tables": Tables()})
        self.inputs(upload)
        return upload

    def _read_tables(self, upload: Upload, given: dict[str, list[Table]]) -> Series:
        """A kind of table that is not given is the folder's own, which must then cover the horizon."""
        own, found = self._folder, Findings()
        with tempfile.TemporaryDirectory(dir=state_folder(self._path).resolve()) as scratch:
            files = {
                kind: [_saved(table, kind, Path(scratch)) for table in tables]
                for kind, tables in given.items()
            }
            settings = own.settings.model_copy(update=files)
            series = own_series(self._path, settings, own.network, upload.interconnection, self.region, found)
        if "load" in series.source and self.region not in series.load and not series.bus_load:
            found.add(series.source["load"], [f"there is no column for region {self.region}"])
        if found.faults:
            raise InputError(
                re.sub(rf"{re.escape(scratch)}/\w+/", "", fault) for fault in found.error().faults
            )
        return series

    def _check_ties(self, agreed: Interconnection) -> None:
        if self.region not in agreed.region_ids:
            raise InputError(f"the interconnection has no region {self.region}")
        buses = {tie.id: tie.bus_in(self.region) for tie in agreed.ties_of(self.region)}
        if faults := [
            f"tie {tie} ends at bus {bus}, which region {self.region} does not have"
            for tie, bus in buses.items()
            if bus not in self._folder.network.position
        ]:
            raise InputError(faults)


def _saved(table: Table, kind: str, scratch: Path) -> str:
    """The readers take files. The name is only for their messages, so nothing of a path is kept from it."""
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", table.name or "")[-100:].lstrip(".") or kind
    path = Path(tempfile.mkdtemp(dir=scratch), name)
    path.write_bytes(table.content())
    return str(path)
