"""Reads contracts from a table, an ENTSO-E schedule document, or an interconnection file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.files import MAX_TABLE_MB, decode, read_bytes, read_json, validated
from tieline.shared.messages.interconnection import Contracts, Horizon, Interconnection, Party, Tie
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names, loose
from tieline.shared.tables.profiles import Profile, read_profile
from tieline.shared.tables.spelling import Spelling, locate
from tieline.shared.ties.checks import contract_faults
from tieline.shared.ties.schedule_document import document_contracts
from tieline.shared.wording import slot_ranges

ZERO = "zero"


def read_contracts(
    path: Path | str,
    interconnection: Interconnection,
    spelling: Spelling | None = None,
    notes: list[str] | None = None,
    regions: Names | None = None,
) -> Contracts:
    """`path` may be the word zero. Raises InputError with every fault, and adds to `notes`."""
    found = Findings(notes=[] if notes is None else notes)
    with found.gathering():
        return contracts_in(Path(), str(path), interconnection, spelling or Spelling(), found, regions)
    raise found.error()


def contracts_in(
    folder: Path,
    file: str,
    interconnection: Interconnection,
    spelling: Spelling,
    found: Findings,
    regions: Names | None = None,
) -> Contracts:
    """Raises InputError with all that was found."""
    if file.strip().lower() == ZERO:
        return Contracts()
    path = locate(folder, file)
    content = (
        b"" if "#" in path.name and not path.exists() else read_bytes(path, MAX_TABLE_MB)
    )  # a workbook's sheet
    opening = decode(content[:400]).lstrip()[:1]
    if opening == "<":
        contracts, notes = document_contracts(content, interconnection, str(path))
        found.notes += notes
    elif opening == "{":
        contracts = _from_json(path, interconnection.horizon)
    else:
        contracts = _from_table(folder, file, interconnection, spelling, found, regions)
    found.add(path, contract_faults(interconnection, contracts))
    found.raise_faults()
    return contracts


def _from_json(path: Path, horizon: Horizon) -> Contracts:
    content = read_json(path)
    if "horizon" not in content:
        return validated(content, Contracts, str(path))
    other = validated(content, Interconnection, str(path))
    if other.contracts is None:
        raise InputError(f"{path}: this interconnection holds no contracts")
    if (other.horizon.slots_at(horizon) < 0).any() or horizon.straddles(other.horizon):
        raise InputError(
            f"{path}: its slots, from {other.horizon.labels()[0]}, "
            f"do not cover the horizon's, from {horizon.labels()[0]}"
        )
    return other.contracts.moved(other.horizon, horizon)


class _Headings(Names):
    """Regions and ties, each also by its EIC."""

    def __init__(self, interconnection: Interconnection, regions: Names | None) -> None:
        parties: list[Party | Tie] = [*interconnection.regions, *interconnection.ties]
        codes = {each.eic: each.id for each in parties if each.eic}
        super().__init__("region or DC tie", (each.id for each in parties), codes)
        self._regions = regions or Names("region", interconnection.region_ids)

    def find(self, typed: object) -> str | None:
        return super().find(typed) or self._regions.find(typed)


def _from_table(
    folder: Path,
    file: str,
    interconnection: Interconnection,
    spelling: Spelling,
    found: Findings,
    regions: Names | None,
) -> Contracts:
    horizon, ties, ids = interconnection.horizon, interconnection.ties, interconnection.region_ids
    headings = _Headings(interconnection, regions)
    profile = read_profile(folder, file, headings, spelling, found, horizon.start, horizon.slot_minutes)
    source = profile.sheet.source
    if profile.timeline and not profile.timeline.zoned:
        found.notes.append(f"{source}: its times have no offset and are read as UTC")
    given = _values_mw(profile, horizon, found)
    if both := [tie.id for tie in ties if tie.id in given and tie.id in ids]:
        found.add(source, [f"a region and a tie are both named {listing(both)}; rename one of them"])
    ac_ties = [tie.id for tie in ties if tie.kind == "ac"]
    net_export_mw = {region: given[region] for region in ids if region in given}
    if ac_given := [tie for tie in ac_ties if tie in given]:
        if net_export_mw or ac_given != ac_ties:
            fault = f"AC flows follow from physics, so no contract is made on {listing(ac_given)}"
            found.add(source, [f"{fault}; give each region's net export, or a whole schedule"])
        found.notes.append(f"{source}: this is a schedule, so the contracts are its net exports and DC flows")
        idle_mw = np.zeros(horizon.slots)
        net_export_mw = {
            region: sum((tie.export_sign(region) * given.get(tie.id, idle_mw) for tie in ties), idle_mw)
            for region in ids
        }
    found.raise_faults()
    dc_flow_mw = {tie.id: given[tie.id] for tie in ties if tie.kind == "dc" and tie.id in given}
    return Contracts.of(net_export_mw, dc_flow_mw)


def _values_mw(profile: Profile, horizon: Horizon, found: Findings) -> dict[str, Floats]:
    """What is missing is zero: an empty cell, and the slots before and after the table's own."""
    sheet, timeline, columns = profile.sheet, profile.timeline, set(profile.columns.values())
    rows = [
        (
            row,
            [
                0.0 if column in columns and loose(str(cell)) == "" else cell
                for column, cell in enumerate(cells)
            ],
        )
        for row, cells in sheet.rows
    ]
    if rows != sheet.rows:
        found.notes.append(f"{sheet.source}: empty cells are read as 0 MW")
        profile = replace(profile, sheet=replace(sheet, rows=rows))
    if not timeline:
        return profile.values_mw(horizon, found)
    minutes = timeline.slot_minutes or horizon.slot_minutes
    first = min(timeline.times)
    span = round((max(timeline.times) - first).total_seconds() / 60 / minutes) + 1
    own = Horizon.model_construct(start=first, slot_minutes=minutes, slots=span)
    inside = own.slots_at(horizon)
    if (inside < 0).all() or horizon.straddles(own):
        return profile.values_mw(horizon, found)  # which says how the times differ
    if (inside < 0).any():
        absent = slot_ranges(np.flatnonzero(inside < 0).tolist())
        found.notes.append(f"{sheet.source}: there is no row for {absent}, so the contracts are zero there")
    low, high = inside[inside >= 0].min(), inside.max()
    used = Horizon(start=own.times()[low], slot_minutes=minutes, slots=high - low + 1)
    return {
        name: np.where(inside < 0, 0.0, mw[np.maximum(inside - low, 0)])
        for name, mw in profile.values_mw(used, found).items()
    }
