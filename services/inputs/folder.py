"""A control center's own folder: region.toml, its case and tables, and the agreed interconnection."""

import shutil
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import tomli_w
from pydantic import Field

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.assemble import island_faults, listed_outages, region_data, reserve_faults
from tieline.services.inputs.currency import ExchangeRate, currency_faults, own_currency
from tieline.services.inputs.day.network import checked_day
from tieline.services.inputs.day.outages import Equipment, PlannedOutage, read_outages
from tieline.services.inputs.day.series import Series, loads, read_profiles, series_for
from tieline.services.inputs.day.supply import check_supply
from tieline.services.inputs.formats import read_case
from tieline.services.inputs.formats.equivalents import leave_losses_to_ties
from tieline.services.inputs.grid.ac_data import with_ac_data
from tieline.services.inputs.grid.build import NamedGrid, build_grid
from tieline.services.inputs.grid.equipment import bus_labels, open_case
from tieline.services.inputs.grid.ownership import own_buses
from tieline.services.inputs.settings import FileName, InputSettings, Label, Labels
from tieline.services.inputs.uncertainty import Uncertainty, read_uncertainty
from tieline.services.model.data import RegionData
from tieline.shared.errors import InputError
from tieline.shared.files import INTERCONNECTION_FILE, read_interconnection, read_settings, writing
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.names import Names
from tieline.shared.tables.spelling import locate

SETTINGS_FILE = "region.toml"

_OPTIONAL_KEYS = """
# areas = [1]                  # the case's areas that are this region, if its ties do not show that
# units = "units.csv"          # costs and ramps, if the case has none
# load = "load.csv"            # time, then the region's load in MW; without it, the case's load
# available = "available.csv"  # time, then one column a renewable unit, in MW
# commitment = "on.csv"        # time, then one column a unit: 1 or 0
# storage = "storage.csv"      # one row a battery, pumped hydro plant or reservoir
# outages = "outages.csv"      # kind, id, start, end, limit_mw
# time_zone = "Europe/Paris"   # for times that have no offset
# currency = "PLN"             # of its costs, if that is not the interconnection's
# exchange_rate = 0.23         # what one unit of that is worth in the interconnection's

[reserves]  # shares of the load
up = 0.0
down = 0.0

[security]  # contingencies that the region must survive with its tie flows unchanged
branches = []
units = []
redispatch_minutes = 10
"""


class RegionSettings(InputSettings):
    region: Label
    """Its id in the interconnection."""
    areas: Labels = Field(default=[])
    """The case's areas that are its own."""
    interconnection: FileName = INTERCONNECTION_FILE
    """The agreed file."""
    exchange_rate: ExchangeRate | None = None
    """What one unit of its `currency` is worth in the interconnection's; or a table of rates by date."""


@dataclass(frozen=True)
class RegionFolder:
    data: RegionData  # for the interconnection's horizon
    interconnection: Interconnection
    offer_settings: OfferSettings
    settings: RegionSettings
    network: NamedGrid
    notes: tuple[str, ...] = ()  # how the input was read, where a user might expect otherwise
    uncertainty: Uncertainty | None = None  # `data` is already tightened by it
    planned: tuple[PlannedOutage, ...] = ()  # as read, in clock time
    series: Series = field(default_factory=Series)  # as read


def load_region(folder: Path) -> RegionFolder:
    """`folder` may also be its region.toml. Raises InputError with every fault."""
    path = folder if folder.is_file() else locate(folder, SETTINGS_FILE)
    found = Findings()
    with found.gathering():
        return _load(path, found)
    raise found.error()


def read_agreement(folder: Path) -> tuple[str, Interconnection]:
    """The region's id and its interconnection. Its costs and tables need not be complete yet."""
    path = locate(folder, SETTINGS_FILE)
    return _agreement(path, read_settings(path, RegionSettings))


def _agreement(path: Path, settings: RegionSettings) -> tuple[str, Interconnection]:
    agreed = read_interconnection(locate(path.parent, settings.interconnection))
    return _region_id(agreed, settings.region, path), agreed


def _load(path: Path, found: Findings) -> RegionFolder:
    folder, settings = path.parent, read_settings(path, RegionSettings, found.faults)
    interconnection = None
    with found.gathering():
        region, interconnection = _agreement(path, settings)
    case = open_case(folder, settings, found)
    if interconnection is None:
        raise found.error()
    ties = interconnection.ties_of(region)
    found.notes += leave_losses_to_ties(case, ties)
    labels = bus_labels(folder, settings, case, found)
    own = own_buses(
        case, labels, settings.areas or ([region] if settings.bus_regions else []), region, ties, found
    )
    network = build_grid(
        case, dict.fromkeys(own, region), settings, found, [tie.bus_in(region) for tie in ties]
    )
    if not network.position:
        raise InputError(f"{case.source}: region {region} has no bus in service")

    series = own_series(folder, settings, network, interconnection, region, found)
    planned = tuple(
        read_outages(folder, settings.outages, Equipment.of(network, interconnection.ties), settings, found)
    )
    data = checked_data(network, region, interconnection, series, planned, settings, str(path), found)
    uncertainty = None
    if settings.uncertainty:
        names = region_names(interconnection, region, settings), network.unit_names()
        uncertainty = read_uncertainty(folder, settings.uncertainty, settings, {region: data}, *names, found)[
            region
        ]
        data = uncertainty.applied(data, interconnection, found)
        found.raise_faults()
    notes = tuple(found.notes)
    return RegionFolder(
        data, interconnection, settings.offer, settings, network, notes, uncertainty, planned, series
    )


def own_series(
    folder: Path,
    settings: RegionSettings,
    network: NamedGrid,
    interconnection: Interconnection,
    region: str,
    found: Findings,
    settled: Collection[str] = (),
) -> Series:
    """What the tables that `settings` names give for the horizon, and the case but for `settled` kinds."""
    horizon, regions = interconnection.horizon, region_names(interconnection, region, settings)
    profiles = read_profiles(
        folder, settings, network, regions, found, horizon.start, horizon.slot_minutes, interconnection.ties
    )
    for profile in (profile for kind in profiles.values() for profile in kind):
        if profile.timeline and not profile.timeline.zoned:
            found.add(profile.sheet.source, [f"its times have no offset; set time_zone in {SETTINGS_FILE}"])
    return series_for(horizon, profiles, settings, network, found, settled)


def region_names(interconnection: Interconnection, region: str, settings: RegionSettings) -> Names:
    """A table may also have columns for the neighbours, which are then not used."""
    aliases = dict.fromkeys(["load", "total", *(settings.areas if len(settings.areas) == 1 else [])], region)
    return Names("region", interconnection.region_ids, aliases)


def checked_data(
    network: NamedGrid,
    region: str,
    agreed: Interconnection,
    series: Series,
    planned: Sequence[PlannedOutage],
    settings: RegionSettings,
    source: str,
    found: Findings,
) -> RegionData:
    """The last step for a network that holds one region. Raises InputError with all that was found."""
    ties, horizon, price = agreed.ties_of(region), agreed.horizon, settings.shedding_price_per_mwh
    terminals = {
        bus: network.position[bus] for tie in ties if (bus := tie.bus_in(region)) in network.position
    }
    found.add(
        network.case.source,
        (
            f"ties end at buses {bus} and {network.grid.buses.id[position]}, which zero reactance merges; "
            "let the interconnection name only one of them"
            for bus, position in terminals.items()
            if network.grid.buses.id[position] != bus
        ),
    )
    shedding = [region] if price else []
    load_mw, total_mw = loads(network, series, horizon.slots, found)
    day = checked_day(network, series, planned, settings, horizon, agreed, source, found)
    security = listed_outages(network, settings.security, source, found, terminals.values())
    found.add(network.case.source, island_faults(network, load_mw, shedding, terminals.values()))
    found.add(source, reserve_faults(settings.reserves, horizon.slots))
    money = settings.currency, settings.exchange_rate, settings.time_zone
    found.add(source, currency_faults(region, *money, agreed))
    found.raise_faults()
    check_supply(network, day, load_mw, shedding, agreed, found)
    found.raise_faults()
    data = region_data(network, region, load_mw, total_mw[region], day, settings.reserves, security, price)
    data = with_ac_data(data, network, agreed, settings, source)
    losses = settings.model_dump(include={"losses", "load_includes_losses"})
    return replace(data, currency=own_currency(*money), **losses)


def _region_id(interconnection: Interconnection, typed: str, source: Path) -> str:
    names = Names("region", interconnection.region_ids)
    if region := names.find(typed):
        return region
    raise InputError(f"{source}: the interconnection has no such region: {names.unknown(typed)}")


def init_region_folder(folder: Path, case: Path, interconnection_path: Path, region: str) -> None:
    """Copies in the case and the interconnection, and writes a region.toml to be completed.

    Both files must be readable. The case may still lack costs: `load_region` says what is missing.
    """
    found = Findings()
    with found.gathering():
        region = _region_id(read_interconnection(interconnection_path), region, interconnection_path)
    with found.gathering():
        read_case(case)
    case = case.resolve()
    copies = {folder / case.name: case, folder / INTERCONNECTION_FILE: interconnection_path}
    copies = {target: source for target, source in copies.items() if target.resolve() != source.resolve()}
    taken = [path for path in (folder / SETTINGS_FILE, *copies) if path.exists()]
    found.faults += [f"{path}: already exists; choose another folder" for path in taken]
    if folder.resolve().is_relative_to(case):
        found.add(folder, ["lies inside the case's own folder; choose another"])
    found.raise_faults()
    with writing(folder, private=True):
        for target, source in copies.items():
            (shutil.copytree if source.is_dir() else shutil.copyfile)(source, target)
        keys = tomli_w.dumps({"format": 1, "region": region, "case": case.name})
        (folder / SETTINGS_FILE).write_text(keys + _OPTIONAL_KEYS, encoding="utf-8")
