"""Renewable units for which no forecast has come. A service counts them as zero."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from tieline.services.inputs.day.table import DaySlice, Entry
from tieline.services.inputs.folder import RegionFolder
from tieline.shared.arrays import Mask


def marked_units(folder: RegionFolder) -> set[str]:
    """By the case or the settings. A supply of fuel is `renewable` too, only so as to hold no reserve."""
    network, region = folder.network, folder.data.id
    lines, links = network.grid.branches, network.grid.dc_lines
    terminals = (network.position.get(tie.bus_in(region)) for tie in folder.interconnection.ties_of(region))
    behind_links = {*links.from_bus, *links.to_bus} - {*lines.from_bus, *lines.to_bus, *terminals}
    return {
        unit.name
        for unit in network.case.units
        if unit.follows_weather or (unit.renewable and network.position.get(unit.bus) not in behind_links)
    }


def unforecast(folder: RegionFolder, day: DaySlice, known: Collection[str]) -> dict[str, Mask]:
    """The slots of each. `known` are those that are marked, or have had a forecast at some time."""
    available, maxima, found = day.merged("available"), day.merged("unit_max_mw"), {}
    stated = {unit.name: unit.renewable for unit in folder.network.case.units} | day.merged("units.renewable")
    nothing = [None] * day.horizon.slots
    for name in folder.data.grid.units.name:
        if (name in known or name in available) and stated[name] is not False:
            given = zip(available.get(name, nothing), maxima.get(name, nothing), strict=True)
            if (slots := np.array([pair == (None, None) for pair in given])).any():
                found[name] = slots
    return found


def with_zeros(day: DaySlice, lacking: dict[str, Mask]) -> DaySlice:
    if not lacking:
        return day
    horizon, columns = day.horizon, day.merged("available")
    for name, slots in lacking.items():
        columns[name] = np.where(slots, 0.0, np.array(columns.get(name), object)).tolist()
    entry = Entry(
        quantity="available",
        start=horizon.start,
        end=horizon.end,
        values=columns,
        slot_minutes=horizon.slot_minutes,
    )
    return replace(day, entries=[*(e for e in day.entries if e not in day.of("available")), entry])
