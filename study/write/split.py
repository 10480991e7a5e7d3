"""Turns a study into what a real deployment has: a private folder for each region, and the coordinator's."""

import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.currency import currency_keys
from tieline.services.inputs.day.outages import PlannedOutage, by_slot
from tieline.services.inputs.day.series import spread
from tieline.services.inputs.day.writer import DayTables
from tieline.services.inputs.folder import SETTINGS_FILE
from tieline.services.inputs.formats.native import write_native
from tieline.services.inputs.settings import FORMAT
from tieline.services.inputs.uncertainty import Uncertainty
from tieline.services.model.data import RegionData
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.files import INTERCONNECTION_FILE, writing
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.tables.findings import Findings
from tieline.shared.tables.writer import write_profile
from tieline.study.model import Study

COORDINATOR_FOLDER = "coordinator"
_RESERVED = re.compile(rf"{COORDINATOR_FOLDER}|con|prn|aux|nul|com\d|lpt\d|", re.I)


def write_split(study: Study, interconnection: Interconnection, out: Path) -> dict[str, Path]:
    """Returns each region's folder. Files of an earlier split are replaced, and other files stay."""
    folders = {region: out / name for region, name in folder_names(study.regions).items()}
    for folder in folders.values():
        if (folder / SETTINGS_FILE).is_file() and not (folder / "grid.json").exists():
            raise InputError(f"{folder}: holds a region that no split wrote; choose another folder")
    agreed = interconnection.model_dump_json(indent=1) + "\n"
    with writing(out / COORDINATOR_FOLDER):
        (out / COORDINATOR_FOLDER / INTERCONNECTION_FILE).write_text(agreed, encoding="utf-8")
    for region, folder in folders.items():
        with writing(folder, private=True):
            (folder / INTERCONNECTION_FILE).write_text(agreed, encoding="utf-8")
            uncertainty, data = study.uncertainty.get(region, (None, study.regions[region]))
            day = _day_tables(data, study.planned, interconnection.horizon)
            write_native(folder / "grid.json", data.grid, study.network)
            _write_region(folder, data, day, study.offer_settings[region], interconnection, uncertainty)
    return folders


def folder_names(regions: Iterable[str]) -> dict[str, str]:
    """Names that are safe on any file system, and differ from each other in more than case."""
    names: dict[str, str] = {}
    for region in regions:
        letters = unicodedata.normalize("NFKD", region).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9_]+", "-", letters)[:60].strip("-")
        stem = f"region-{stem}".strip("-") if _RESERVED.fullmatch(stem) else stem
        taken = {name.lower() for name in names.values()}
        candidates = (stem if n == 1 else f"{stem}-{n}" for n in range(1, len(taken) + 2))
        names[region] = next(name for name in candidates if name.lower() not in taken)
    return names


def _write_region(
    folder: Path,
    data: RegionData,
    day: DayTables,
    offer: OfferSettings,
    interconnection: Interconnection,
    uncertainty: Uncertainty | None,
) -> None:
    buses, horizon, security = data.grid.buses, interconnection.horizon, data.security
    settings: dict[str, Any] = {
        "format": FORMAT,
        "region": data.id,
        "areas": [data.id],
        "case": "grid.json",
    }
    for table in ("load", "bus_load", "available"):
        (folder / f"{table}.csv").unlink(missing_ok=True)

    by_bus_mw = data.load_mw - buses.shunt_mw
    total_mw = _exact_total(data)
    tables: dict[str, dict[str, Floats]]
    if total_mw is None:
        total_mw, used = by_bus_mw.sum(axis=1), by_bus_mw.any(axis=0) | (buses.load_mw != 0)
        tables = {"bus_load": {buses.id[i]: by_bus_mw[:, i] for i in np.flatnonzero(used)}}
    else:
        tables = {"load": {data.id: total_mw}}
    forecasts = {unit: mw for unit, mw in data.available_mw.items() if np.isfinite(mw).all()}
    for table, columns in (tables | {"available": forecasts}).items():
        if columns:
            settings[table] = f"{table}.csv"
            write_profile(folder / f"{table}.csv", horizon, columns)

    day.write(folder, horizon)
    settings |= day.keys()
    if data.shedding_price_per_mwh:
        settings["shedding_price_per_mwh"] = data.shedding_price_per_mwh
    settings |= {key: False for key in ("losses", "load_includes_losses") if not getattr(data, key)}
    if data.ac:
        settings |= {key: getattr(data.ac, key) for key in ("voltage_tolerance_pu", "rating_margin")}
    if data.currency:
        settings |= currency_keys(data.currency)
    settings["reserves"] = _reserve("up", data.reserve_up_mw, total_mw) | _reserve(
        "down", data.reserve_down_mw, total_mw
    )
    limits = {
        "redispatch_minutes": security.redispatch_minutes,
        "renewable_redispatch_mw": security.renewable_redispatch_mw,
        "angle_change_deg": _rounded(math.degrees(security.angle_change_rad), 14),
    }
    settings["security"] = {"branches": security.branches, "units": security.units}
    settings["security"] |= {key: float(limit) for key, limit in limits.items() if math.isfinite(limit)}
    if uncertainty:
        settings["uncertainty"] = uncertainty.write(folder)
    settings["offer"] = offer.model_dump(mode="json", exclude_defaults=True)
    (folder / SETTINGS_FILE).write_text(tomli_w.dumps(settings), encoding="utf-8")


def _day_tables(data: RegionData, planned: Iterable[PlannedOutage], horizon: Horizon) -> DayTables:
    """Outages keep their clock times, so that those of later days hold when these days come."""
    grid, times = data.grid, [*horizon.times(), horizon.end]
    own = {"unit": set(grid.units.name), "branch": set(grid.branches.id), "dc": set(grid.dc_lines.id)}
    own["store"] = {store.name for store in data.stores}
    outages = [outage for outage in planned if outage.id in own[outage.kind]]
    timed = by_slot(outages, horizon, Findings())
    outages += [
        PlannedOutage(o.kind, o.id, times[o.first_slot], times[o.end_slot], o.limit_mw)
        for o in data.outages
        if o not in timed
    ]
    units: dict[str, dict[str, Any]] = {name: {} for name in grid.units.name}
    for name in data.series.get("unit_max_mw", {}).keys() - data.available_mw.keys():
        units[name]["renewable"] = False  # and stays so, should its maximum be uploaded as available
    for name in (name for name, mw in data.available_mw.items() if not np.isfinite(mw).all()):
        units[name]["renewable"] = True
    for name, mw in data.initial_mw.items():
        units[name]["initial_mw"] = mw
    return DayTables(
        data.stores, data.demands, outages, data.series, data.interfaces, units, {}, data.figures
    )


def ties_left_behind(study: Study) -> list[str]:
    """Notes on the outages of ties that outlast the horizon, which an interconnection cannot hold."""
    public = study.interconnection
    ties = {tie.id for tie in public.ties}
    return [
        f"{outage.where}: the outage of tie {tie} lasts beyond this horizon; "
        "add it to the interconnection of each later one"
        for outage in study.planned
        if outage.kind in ("branch", "dc")
        and (tie := f"{'dc' if outage.kind == 'dc' else 'ac'}-{outage.id}") in ties
        if outage.end is None or outage.end > public.horizon.end
    ]


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _exact_total(data: RegionData) -> Floats | None:
    """The totals that give back the region's loads to the last bit, if there are any."""
    buses, totals_mw = data.grid.buses, []
    for load_mw in data.load_mw:
        near_mw = float((load_mw - buses.shunt_mw).sum())
        tries = np.r_[_rounded(near_mw, 12), near_mw + np.spacing(near_mw) * np.arange(-8, 9)]
        exact = (spread(tries, buses.load_mw) + buses.shunt_mw == load_mw).all(axis=1)
        if not exact.any() or (buses.load_mw.sum() <= 0 and near_mw):
            return None
        totals_mw.append(tries[exact.argmax()])
    return np.array(totals_mw)


def _reserve(side: str, required_mw: Floats, total_mw: Floats) -> dict[str, Any]:
    """As a share of the load plus a constant where it is one, since those carry over to other horizons."""
    load_mw = np.maximum(total_mw, 0)
    low, high = load_mw.argmin(), load_mw.argmax()
    shares = [0.0, required_mw[high] / (load_mw[high] or 1.0)]
    shares.append((required_mw[high] - required_mw[low]) / (load_mw[high] - load_mw[low] or 1.0))
    for share in (_rounded(share, 10) for share in (shares[1], shares[0], shares[2])):
        fixed_mw = round(float(required_mw[high] - share * load_mw[high]), 7)
        if (
            0 <= share <= 1
            and fixed_mw >= 0
            and np.allclose(share * load_mw + fixed_mw, required_mw, 1e-13, 0)
        ):
            return {side: share} | ({f"{side}_mw": fixed_mw} if fixed_mw else {})
    return {f"{side}_mw": required_mw.tolist()}
