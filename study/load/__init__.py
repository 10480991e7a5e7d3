"""Reads a study, and reports all of its faults at once."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from tieline.services.inputs.assemble import island_faults, listed_outages, region_data, reserve_faults
from tieline.services.inputs.case import Snapshots
from tieline.services.inputs.currency import currency_faults, own_currency
from tieline.services.inputs.day.network import checked_day
from tieline.services.inputs.day.outages import Equipment, PlannedOutage, read_outages
from tieline.services.inputs.day.series import Series, loads, read_profiles, series_for
from tieline.services.inputs.day.supply import check_supply
from tieline.services.inputs.formats import is_case_folder
from tieline.services.inputs.grid.ac_data import ac_terms, with_ac_data
from tieline.services.inputs.grid.build import NamedGrid, build_grid
from tieline.services.inputs.grid.equipment import bus_labels, open_case
from tieline.services.inputs.grid.partition import region_grid, region_ids, ties_between
from tieline.services.inputs.settings import SecuritySettings
from tieline.services.inputs.uncertainty import read_uncertainty
from tieline.services.model.grid import Interface
from tieline.shared.errors import InputError
from tieline.shared.files import read_settings, validated
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.wire import MAX_SLOTS
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.profiles import Profile
from tieline.shared.tables.spelling import Spelling, locate
from tieline.shared.tables.time.dates import moment
from tieline.shared.tables.time.times import UNDATED
from tieline.study.borders.terms import GroupTerms, with_terms
from tieline.study.load.cut import cut_labels, load_names, shared_out
from tieline.study.load.reference import read_reference
from tieline.study.load.regions import RegionNames, name_regions
from tieline.study.load.settings import NO_REFERENCE, STAND_ALONE, RegionOverrides, StudySettings
from tieline.study.load.tie_states import tie_states, with_figures
from tieline.study.model import Study

SETTINGS_FILE = "study.toml"

# Gives keys that replace those of study.toml. None removes one, and a table of keys is changed key by key.
Change = Callable[[StudySettings], Mapping[str, Any]]
Table = TypeVar("Table", bound=BaseModel)
Made = TypeVar("Made")


@dataclass(frozen=True)
class StudyFiles:
    """What is read once, for whichever horizon."""

    path: Path
    name: str
    settings: StudySettings
    network: NamedGrid
    regions: RegionNames
    own: dict[str, RegionOverrides]
    security: dict[str, SecuritySettings]
    start: datetime | None  # as `[horizon]` gives it
    profiles: dict[str, list[Profile]]
    planned: list[PlannedOutage]


def load_study(path: Path, changes: Iterable[Change] = ()) -> Study:
    """`path` is a study folder, its study.toml, or a bare case. Raises InputError with every fault."""
    return read_study(path, changes, _for_own_horizon)


def on_network(network: str | None) -> list[Change]:
    """The changes for `--network`."""
    return [lambda _: {"network": network}] if network else []


def read_study(path: Path, changes: Iterable[Change], make: Callable[[StudyFiles, Findings], Made]) -> Made:
    """`make` gets the faults found so far, and raises them with its own."""
    path, found = Path(path), Findings()
    if path.is_dir() and (locate(path, SETTINGS_FILE).exists() or not is_case_folder(path)):
        path = locate(path, SETTINGS_FILE)
        if not path.exists() and not any(path.parent.glob("*.toml*")):  # else a misspelling is likelier
            raise InputError(
                f'{path}: no such file; write one that names the grid, as in case = "grid.m", '
                "or give the case file itself"
            )
    with found.gathering():
        if path.suffix.lower() == ".toml":
            name, settings = path.resolve().parent.name, read_settings(path, StudySettings, found.faults)
        else:
            path = path if path.name not in ("", "..") else path.resolve()
            name, settings = path.stem, StudySettings.model_construct(case=path.name)
        for change in changes:
            keys, new = settings.model_dump(exclude_unset=True), dict(change(settings))
            for key in (
                "units",
                "dc_lines",
                "branches",
            ):  # these only change the case, so further ones come on top
                if files := new.get(key):
                    new[key] = [*getattr(settings, key), *(files if isinstance(files, list) else [files])]
            settings = validated(_changed(keys, new), StudySettings, "changes", found.faults)
        return make(_files(path, name, settings, found), found)
    raise found.error()


def _changed(keys: Any, changes: Any) -> Any:
    if not isinstance(changes, Mapping):
        return changes
    keys = keys if isinstance(keys, dict) else {}
    keys = keys | {str(key): _changed(keys.get(str(key)), value) for key, value in changes.items()}
    return {key: value for key, value in keys.items() if value is not None}


def _files(path: Path, name: str, settings: StudySettings, found: Findings) -> StudyFiles:
    folder = path.parent
    try:
        case = open_case(folder, settings, found)
        if settings.cut and settings.bus_regions:
            raise InputError(f"{path}: give either cut or bus_regions, not both")
        labels = cut_labels(case, settings.cut) if settings.cut else bus_labels(folder, settings, case, found)
    except InputError:
        files = chain(*settings.profile_files().values(), settings.outages)
        tables = (locate(folder, file) for file in files if "#" not in file)
        found.faults += [f"{table}: no such file" for table in tables if not table.exists()]
        raise
    try:
        regions = name_regions(path, settings, case, labels, found)
    except InputError:
        build_grid(case, dict.fromkeys(labels, ""), settings, found)  # says what else the case lacks
        raise
    network = build_grid(case, regions.of_bus, settings, found)
    own = {id: regions.overrides.get(id, RegionOverrides()) for id in region_ids(network.grid)}
    security = _security(path, settings, own, network, found)

    start = _start(path, settings, found)
    names = load_names(case, list(own)) if settings.cut else regions.names
    profiles = read_profiles(folder, settings, network, names, found, start, settings.horizon.slot_minutes)
    zoned = any(each.timeline.zoned for each in chain(*profiles.values()) if each.timeline)
    planned = read_outages(folder, settings.outages, Equipment.of(network), settings, found, need_zone=zoned)
    return StudyFiles(path, name, settings, network, regions, own, security, start, profiles, list(planned))


def _for_own_horizon(files: StudyFiles, found: Findings) -> Study:
    settings, network, tables = files.settings, files.network, list(chain(*files.profiles.values()))
    horizon = _horizon(files.path, settings, files.start, tables, network.case.snapshots, found)
    return study_for(files, horizon, series_for(horizon, files.profiles, settings, network, found), found)


def study_for(files: StudyFiles, horizon: Horizon | None, series: Series, found: Findings) -> Study:
    """Raises InputError with all that was found. With no `horizon`, it only looks for further faults."""
    path, name, settings, network = files.path, files.name, files.settings, files.network
    regions, own, security, planned = files.regions, files.own, files.security, files.planned
    folder, case = path.parent, network.case
    series = shared_out(series, network.grid.buses)
    load_mw, total_mw = loads(network, series, horizon.slots if horizon else 1, found)
    shedding = {id: own[id].shedding_price_per_mwh or settings.shedding_price_per_mwh for id in own}
    found.add(case.source, island_faults(network, load_mw, [id for id in own if shedding[id]]))
    if horizon is None:
        raise found.error()
    day = checked_day(network, series, planned, settings, horizon, None, str(path), found)
    if settings.contracts and settings.reference.lower() not in (STAND_ALONE, NO_REFERENCE):
        found.add(path, ["give either contracts or a reference, not both"])
    reserves = {id: _overridden(settings.reserves, own[id].reserves) for id in own}
    for id in own:
        found.add(path, reserve_faults(reserves[id], horizon.slots))
        if own[id].reserves.model_fields_set & {"up_price", "down_price"}:
            found.add(
                path, [f"regions.{id}.reserves: set prices under [reserves], or by unit in a units table"]
            )
    found.raise_faults()

    parties = [{"id": id, "eic": own[id].eic} for id in own]
    ties = with_figures(ties_between(network.grid), day, str(path), found)
    agreed = {"regions": parties, "ties": ties, "horizon": horizon}
    agreed["tie_states"] = tie_states(network.grid, day, horizon.slots)
    interconnection = validated(agreed, Interconnection, case.source)
    if settings.network == "linear-ac":
        interconnection = interconnection.replaced(ac=ac_terms(network, interconnection))
    terms = _with_groups(settings, day.interfaces.of_ties, path, found)
    interconnection = with_terms(interconnection, terms, path, found, regions.names, network.grid)
    check_supply(network, day, load_mw, [id for id in own if shedding[id]], interconnection, found)
    money = {id: (own[id].currency, own[id].exchange_rate, settings.time_zone) for id in own}
    found.add(path, (fault for id in own for fault in currency_faults(id, *money[id], interconnection)))
    found.raise_faults()
    data = {
        id: region_data(network, id, load_mw, total_mw[id], day, reserves[id], security[id], shedding[id])
        for id in own
    }
    losses = settings.model_dump(include={"losses", "load_includes_losses"})
    data = {id: replace(data[id], currency=own_currency(*money[id]), **losses) for id in own}
    for id in own:
        with found.gathering():
            data[id] = with_ac_data(data[id], network, interconnection, settings, str(path))
    found.raise_faults()
    uncertain = {}
    if settings.uncertainty:
        names = regions.names, network.unit_names()
        errors = read_uncertainty(folder, settings.uncertainty, settings, data, *names, found)
        uncertain = {id: (errors[id], data[id]) for id in errors}
        data |= {id: errors[id].applied(data[id], interconnection, found) for id in errors}
        found.raise_faults()
    if len(own) == 1:
        found.notes.append(
            f"{case.source}: all buses lie in one region, so there is no tie to schedule; "
            "cut, regions_from or bus_regions in study.toml can divide them"
        )
    study = Study(
        name=settings.name or name,
        interconnection=interconnection,
        regions=data,
        offer_settings={id: _overridden(settings.offer, own[id].offer) for id in own},
        wants_reference=settings.reference.lower() != NO_REFERENCE and not settings.contracts,
        notes=tuple(found.notes),
        uncertainty=uncertain,
        planned=day.planned,
        spelling=Spelling(**{key: getattr(settings, key) for key in Spelling.model_fields}),
        network=network,
        region_names=regions.names,
    )
    if settings.reference.lower() in (STAND_ALONE, NO_REFERENCE):
        return study
    return read_reference(study, folder, settings)


def _with_groups(
    settings: StudySettings, interfaces: list[Interface], path: Path, found: Findings
) -> StudySettings:
    """An interface of ties alone is public, and so a group of ties."""
    groups = dict(settings.tie_groups)
    for interface in interfaces:
        if interface.name in groups:
            found.add(path, [f"interfaces.{interface.name}: one of the tie_groups has that name too"])
        limits = {key: mw for key in ("min_mw", "max_mw") if math.isfinite(mw := getattr(interface, key))}
        if limits:
            groups[interface.name] = GroupTerms(ties=dict(interface.ties), **limits)
    return settings.model_copy(update={"tie_groups": groups})


def _overridden(common: Table, own: Table) -> Table:
    return common.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})


def _security(
    path: Path, settings: StudySettings, own: dict[str, RegionOverrides], network: NamedGrid, found: Findings
) -> dict[str, SecuritySettings]:
    common = listed_outages(network, settings.security, str(path), found)
    security = {}
    for id, overrides in own.items():
        listed = listed_outages(network, overrides.security, str(path), found)
        security[id] = common.model_copy(
            update={k: getattr(listed, k) for k in overrides.security.model_fields_set}
        )
        if listed.branches or listed.units:
            grid = region_grid(network.grid, id)
            foreign = [branch for branch in listed.branches if branch not in grid.branches.id]
            if foreign := foreign + [unit for unit in listed.units if unit not in grid.units.name]:
                found.add(path, [f"regions.{id}.security: these lie in another region: {listing(foreign)}"])
    return security


def _start(path: Path, settings: StudySettings, found: Findings) -> datetime | None:
    if not (text := settings.horizon.start):
        return None
    try:
        if not text[:4].isdecimal():
            raise ValueError
        start = moment(text, day_first=True)
        zone = ZoneInfo(settings.time_zone) if settings.time_zone else UTC
        return (start if start.tzinfo else start.replace(tzinfo=zone)).astimezone(UTC)
    except (ValueError, OverflowError):
        found.add(path, [f"horizon.start: {text!r} is not a time such as 2030-01-31T00:00Z"])
        return None


def check_zones(profiles: list[Profile], found: Findings) -> None:
    unzoned = [p.sheet.source for p in profiles if p.timeline and not p.timeline.zoned]
    if unzoned and any(p.timeline and p.timeline.zoned for p in profiles):
        found.add(unzoned[0], ["its times have no offset, though another table's do; set time_zone"])
    elif unzoned:
        found.notes.append(
            f"{unzoned[0]}: its times have no offset and are read as UTC; time_zone changes that"
        )


def _horizon(
    path: Path,
    settings: StudySettings,
    start: datetime | None,
    profiles: list[Profile],
    snapshots: Snapshots | None,
    found: Findings,
) -> Horizon | None:
    """That of the first table, else of the case, narrowed by `[horizon]`. None if faults leave it open."""
    timelines = [profile.timeline for profile in profiles if profile.timeline]
    if not timelines and any(settings.profile_files().values()):
        return None
    check_zones(profiles, found)
    given = timelines[0] if timelines else snapshots
    times = sorted(given.times) if given else [start or UNDATED]
    start = start or times[0]
    slots = settings.horizon.slots or max(1, sum(time >= start for time in times))
    if slots > MAX_SLOTS:
        fault = f"{slots} slots exceed the limit of {MAX_SLOTS}; set start and slots under [horizon]"
        found.add(path, [f"{fault}, or run it day by day with `tieline replay`"])
        return None
    minutes = settings.horizon.slot_minutes or (given and given.slot_minutes) or 60.0
    return validated({"start": start, "slot_minutes": minutes, "slots": slots}, Horizon, str(path))
