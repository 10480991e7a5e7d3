"""Names a study's regions, and gives each its buses and its own settings."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from tieline.services.inputs.case import Case
from tieline.shared.errors import InputError
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.names import Names, clean
from tieline.study.load.settings import RegionOverrides, StudySettings


@dataclass(frozen=True)
class RegionNames:
    of_bus: dict[str, str]
    names: Names  # also knows a renamed region by its area
    overrides: dict[str, RegionOverrides]


def name_regions(
    path: Path, settings: StudySettings, case: Case, labels: Mapping[str, str], found: Findings
) -> RegionNames:
    """`labels` holds each bus's area, zone, or entry in the bus-to-region table."""
    if missing := [bus.id for bus in case.buses if bus.in_service and not labels[bus.id]]:
        raise InputError(
            f"{case.source}: no {settings.regions_from} is given for these buses: {listing(missing)}; "
            'add a table with the columns bus and region, as bus_regions = "buses.csv", or set cut = 3'
        )
    region_of = {labels[bus.id]: labels[bus.id] for bus in case.buses if bus.in_service}
    if not region_of:
        raise InputError(f"{case.source}: no bus is in service")
    areas, claimed, faults = Names(settings.regions_from, region_of), dict[str, str](), []
    for key, table in settings.regions.items():
        for typed in table.areas or ([key] if table.name else []):
            if (area := areas.find(typed)) is None:
                faults.append(f"regions.{key}: {areas.unknown(typed)}")
            elif claimed.setdefault(area, key) != key:
                faults.append(
                    f"regions.{key}: {areas.kind} {area} already belongs to regions.{claimed[area]}"
                )
            else:
                region_of[area] = table.name or clean(key)
    owners = Counter(
        region for region, _ in {(region, claimed.get(area, area)) for area, region in region_of.items()}
    )
    faults += [f"two regions are named {region!r}" for region, count in owners.items() if count > 1]
    faults += [
        f"the region name {region!r} must have 1 to 200 characters"
        for region in owners
        if not 0 < len(region) <= 200
    ]
    sizes = Counter(region_of.values())
    aliases = {area: region for area, region in region_of.items() if sizes[region] == 1}
    names = Names("region", dict.fromkeys(region_of.values()), aliases)

    overrides: dict[str, RegionOverrides] = {}
    for key, table in settings.regions.items():
        region = names.find(table.name or key)
        if region is None:
            if not table.areas and not table.name:
                faults.append(f"regions.{key}: {names.unknown(key)}")
            continue
        earlier = overrides.get(region, RegionOverrides())
        faults += [
            f"regions.{key}.{k} is given twice" for k in earlier.model_fields_set & table.model_fields_set
        ]
        overrides[region] = earlier.model_copy(update={k: getattr(table, k) for k in table.model_fields_set})
    found.add(path, faults)
    return RegionNames(
        {bus: region_of[area] for bus, area in labels.items() if area in region_of}, names, overrides
    )
