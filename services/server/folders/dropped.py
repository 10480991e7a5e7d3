"""A file from the inbox, read and checked by itself: a series in clock time, or a list of outages."""

import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from tieline.services.inputs.day.outages import Equipment, PlannedOutage, checked_outages, read_outages
from tieline.services.inputs.day.series import column_names
from tieline.services.inputs.folder import RegionFolder, region_names
from tieline.services.model.components import BY_SLOT
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names
from tieline.shared.tables.profiles import Profile, read_profile
from tieline.shared.tables.time.times import label

FORECASTS = ("load", "bus_load", "available")
KINDS = (*FORECASTS, "outages", "commitment", *(str(kind) for kind in BY_SLOT if kind != "unit_on"))
ALWAYS = datetime(1900, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Dropped:
    name: str
    kind: str  # "outages", or a kind of series, in which the commitment is "unit_on"
    times: list[datetime] = field(default_factory=list)
    slot_minutes: float | None = None  # None: it has one row
    columns: dict[str, Floats] = field(default_factory=dict)  # the region's own, with one value a time
    outages: list[PlannedOutage] = field(default_factory=list)

    @property
    def span(self) -> tuple[datetime, datetime]:
        if self.kind == "outages":
            return ALWAYS
        return min(self.times), max(self.times) + timedelta(minutes=self.slot_minutes or 1)

    def on(self, horizon: Horizon) -> dict[str, Floats]:
        """One value a slot, and NaN where it has no row. Raises InputError if its slots are others."""
        if self.slot_minutes and not np.isclose(self.slot_minutes, horizon.slot_minutes):
            raise InputError(
                f"{self.name}: its slots last {self.slot_minutes:g} minutes,"
                f" but the horizon's last {horizon.slot_minutes:g}"
            )
        slot_at = {time: slot for slot, time in enumerate(horizon.times())}
        rows = [row for row, time in enumerate(self.times) if horizon.start <= time < horizon.end]
        if between := [self.times[row] for row in rows if self.times[row] not in slot_at]:
            raise InputError(f"{self.name}: no slot starts at {label(between[0])}")
        laid = {name: np.full(horizon.slots, np.nan) for name in self.columns}
        for name, values in self.columns.items():
            laid[name][[slot_at[self.times[row]] for row in rows]] = values[rows]
        return laid


def kind_of(name: str) -> str | None:
    """The one with which a file's name starts, however its words are joined."""
    for kind in KINDS:
        if re.match(kind.replace("_", "[-_ ]?") + "(?![a-z])", name, re.IGNORECASE):
            return "unit_on" if kind == "commitment" else kind
    return None


def read_dropped(name: str, content: bytes, folder: RegionFolder, scratch_parent: Path) -> Dropped:
    """Raises InputError with every fault."""
    if (kind := kind_of(name)) is None:
        raise InputError(f"{name}: its name must start with what it holds: {', '.join(KINDS)}, meters")
    found = Findings()
    with tempfile.TemporaryDirectory(dir=scratch_parent.resolve()) as scratch:
        path = Path(scratch, "table")  # the readers take files, and would read a # in its name as a choice
        path.write_bytes(content)
        with found.gathering():
            dropped = (_outages if kind == "outages" else _series)(name, kind, path, folder, found)
        if found.faults:
            raise InputError(fault.replace(str(path), name) for fault in found.error().faults)
    return dropped


def _outages(name: str, kind: str, path: Path, folder: RegionFolder, found: Findings) -> Dropped:
    equipment = Equipment.of(folder.network, folder.interconnection.ties)
    outages = read_outages(path.parent, [path.name], equipment, folder.settings, found)
    # A row about a tie is judged in each horizon, so here it meets one that it does not touch.
    never = folder.interconnection.for_horizon(Horizon(start=ALWAYS[0], slot_minutes=60, slots=1), None)
    dated = [replace(each, start=each.start or never.horizon.end) for each in outages]
    checked_outages(dated, folder.network, never, found)
    return Dropped(name, kind, outages=outages)


def _series(name: str, kind: str, path: Path, folder: RegionFolder, found: Findings) -> Dropped:
    settings, agreed, region = folder.settings, folder.interconnection, folder.data.id
    meaning = BY_SLOT.get(kind)
    names = column_names(kind, settings, folder.network, region_names(agreed, region, settings), agreed.ties)
    profile = read_profile(
        path.parent, path.name, names, settings, found, holds=meaning.values.holds if meaning else "power"
    )
    values = profile.cells_mw(range(len(profile.sheet.rows)), found)
    found.raise_faults()
    assert profile.timeline
    columns = {id: values[:, i] for i, id in enumerate(profile.columns) if _is_own(id, names, folder)}
    faults = list(_value_faults(kind, profile, columns))
    faults += ["its times have no offset; set time_zone in region.toml"] * (not profile.timeline.zoned)
    faults += [f"it has no column for {'' if kind == 'load' else 'anything in '}region {region}"] * (
        not columns
    )
    found.add(profile.sheet.source, faults)
    return Dropped(name, kind, profile.timeline.times, profile.timeline.slot_minutes, columns)


def _is_own(id: str, names: Names, folder: RegionFolder) -> bool:
    """A table may also have columns for the neighbours."""
    network = folder.network
    match names.kind:
        case "region":
            return id == folder.data.id
        case "bus":
            return id in network.position
        case "unit":
            return any(unit.name == id and unit.bus in network.position for unit in network.case.units)
    return True


def _value_faults(kind: str, profile: Profile, columns: dict[str, Floats]) -> Iterator[str]:
    """Those that would otherwise show only once the rows' day is announced."""
    if meaning := BY_SLOT.get(kind):
        for id, values in columns.items():
            for row in np.flatnonzero(~meaning.values.allowed(values)):
                words = meaning.values.must_be
                yield f"row {profile.sheet.rows[row][0]}: {id} must be {words}, not {values[row]:g}"
