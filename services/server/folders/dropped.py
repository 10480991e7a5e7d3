"""A file from the inbox, read and checked by itself: one entry of the day's table."""

import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from tieline.services.inputs.day.commitment import with_open_cells
from tieline.services.inputs.day.outages import Equipment, checked_outages, read_outages
from tieline.services.inputs.day.series import column_names
from tieline.services.inputs.day.table import ALWAYS, FORECASTS, Entry
from tieline.services.inputs.folder import RegionFolder, region_names
from tieline.services.inputs.forecast.entries import outage_entry, own_columns
from tieline.services.inputs.grid.build import UNLIMITED_MW
from tieline.services.model.components import BY_SLOT
from tieline.shared.arrays import OPEN, Floats
from tieline.shared.errors import InputError
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.profiles import Profile, read_profile

KINDS = (*FORECASTS, "outages", "commitment", *(str(kind) for kind in BY_SLOT if kind != "unit_on"))


def kind_of(name: str) -> str | None:
    """The one with which a file's name starts, however its words are joined."""
    for kind in KINDS:
        if re.match(kind.replace("_", "[-_ ]?") + "(?![a-z])", name, re.IGNORECASE):
            return "unit_on" if kind == "commitment" else kind
    return None


def read_dropped(
    name: str,
    content: bytes,
    folder: RegionFolder,
    scratch_parent: Path,
    minutes_at: Callable[[datetime], float] | None = None,
) -> Entry:
    """Raises InputError with every fault. A single row lasts as long as the slots at its time do."""
    if (kind := kind_of(name)) is None:
        raise InputError(f"{name}: its name must start with what it holds: {', '.join(KINDS)}, meters")
    found = Findings()
    with tempfile.TemporaryDirectory(dir=scratch_parent.resolve()) as scratch:
        path = Path(scratch, "table")  # the readers take files, and would read a # in its name as a choice
        path.write_bytes(content)
        with found.gathering():
            usual = minutes_at or (lambda _: folder.interconnection.horizon.slot_minutes)
            entry = (
                _outages(path, folder, found)
                if kind == "outages"
                else _series(kind, path, folder, usual, found)
            )
        if found.faults:
            raise InputError(fault.replace(str(path), name) for fault in found.error().faults)
    return entry.renamed(lambda source: source.replace(str(path), name))


def check_slots(entry: Entry, horizon: Horizon) -> None:
    """Raises InputError if a series has other slots than a horizon that it touches."""
    if not (minutes := entry.slot_minutes) or entry.end <= horizon.start or horizon.end <= entry.start:
        return
    if not np.isclose(minutes, horizon.slot_minutes):
        raise InputError(
            f"{entry.source}: its slots last {minutes:g} minutes,"
            f" but the horizon's last {horizon.slot_minutes:g}"
        )
    if offset := (entry.start - horizon.start) % timedelta(minutes=minutes):
        raise InputError(
            f"{entry.source}: no slot starts at {local(max(entry.start, horizon.start + offset))}"
        )


def _outages(path: Path, folder: RegionFolder, found: Findings) -> Entry:
    equipment = Equipment.of(folder.network, folder.interconnection.ties)
    outages = read_outages(path.parent, [path.name], equipment, folder.settings, found)
    # A row about a tie is judged in each horizon, so here it meets one that it does not touch.
    never = folder.interconnection.for_horizon(Horizon(start=ALWAYS[0], slot_minutes=60, slots=1), None)
    dated = [replace(each, start=each.start or never.horizon.end) for each in outages]
    checked_outages(dated, folder.network, never, found)
    return outage_entry(outages, *ALWAYS)


def _series(
    kind: str, path: Path, folder: RegionFolder, minutes_at: Callable[[datetime], float], found: Findings
) -> Entry:
    settings, agreed, region = folder.settings, folder.interconnection, folder.data.id
    meaning = BY_SLOT.get(kind)
    names = column_names(kind, settings, folder.network, region_names(agreed, region, settings), agreed.ties)
    profile = read_profile(
        path.parent, path.name, names, settings, found, holds=meaning.values.holds if meaning else "power"
    )
    values = with_open_cells(profile, kind, folder.network.case).cells_mw(
        range(len(profile.sheet.rows)), found
    )
    found.raise_faults()
    assert profile.timeline
    columns = own_columns(kind, dict(zip(profile.columns, values.T, strict=True)), folder)
    faults, times = list(_value_faults(kind, profile, columns)), profile.timeline.times
    if not profile.timeline.zoned:
        faults.append("its times have no offset; set time_zone in region.toml")
    if not columns:
        faults.append(f"it has no column for {'' if kind == 'load' else 'anything in '}region {region}")
    found.add(profile.sheet.source, faults)
    start = min(times)
    length = timedelta(minutes=(minutes := profile.timeline.slot_minutes or minutes_at(start)))
    rows = [round((time - start) / length) for time in times]
    laid = np.full((max(rows) + 1, len(columns)), None)
    for position, column in enumerate(columns.values()):
        laid[rows, position] = column.clip(-UNLIMITED_MW, UNLIMITED_MW).tolist()
    return Entry(
        quantity=kind,
        start=start,
        end=start + len(laid) * length,
        values=dict(zip(columns, laid.T.tolist(), strict=True)),
        slot_minutes=minutes,
        source=str(path),
    )


def _value_faults(kind: str, profile: Profile, columns: dict[str, Floats]) -> Iterator[str]:
    """Those that would otherwise show only once the rows' day is announced."""
    if meaning := BY_SLOT.get(kind):
        for id, values in columns.items():
            for row in np.flatnonzero(
                ~meaning.values.allowed(values) & ((values != OPEN) | (kind != "unit_on"))
            ):
                words = meaning.values.must_be
                yield f"row {profile.sheet.rows[row][0]}: {id} must be {words}, not {values[row]:g}"
