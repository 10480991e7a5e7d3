"""Reads a study."""

import re
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.partition import region_grid, region_ids, select, ties_between
from tieline.services.model.data import RegionData, Security
from tieline.services.model.grid import Branches, Buses, Cost, DcLines, Grid, Units
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.interconnection import Horizon, Interconnection, Party
from tieline.study.model import Study


def load_study(path: Path) -> Study:
    """`path` is a study folder, its study.toml, or a bare case file."""
    path = path / "study.toml" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    settings = tomllib.loads(path.read_text()) if path.suffix == ".toml" else {"case": path.name}
    grid = _read_case(path.parent / settings["case"])
    load, available = (
        pd.read_csv(path.parent / settings[key], index_col=0, parse_dates=True) if key in settings else None
        for key in ("load", "available")
    )
    horizon = Horizon(start=datetime(2000, 1, 1, tzinfo=UTC), slot_minutes=60, slots=1)
    if load is not None:
        minutes = (load.index[1] - load.index[0]).total_seconds() / 60 if len(load) > 1 else 60
        horizon = Horizon(start=load.index[0].to_pydatetime(), slot_minutes=minutes, slots=len(load))
    reserves, security = settings.get("reserves", {}), settings.get("security", {})
    regions = {}
    for id in region_ids(grid):
        own = region_grid(grid, id)
        base_mw = own.buses.load_mw.sum()
        total_mw = np.full(horizon.slots, base_mw) if load is None else load[id].to_numpy(float)
        renewable = {
            n: available[n].to_numpy(float)
            for n in own.units.name
            if available is not None and n in available
        }
        held_mw = total_mw * (len(renewable) < len(own.units.name))
        regions[id] = RegionData(
            id=id,
            grid=own,
            load_mw=np.outer(total_mw, own.buses.load_mw / (base_mw or 1)) + own.buses.shunt_mw,
            available_mw=renewable,
            reserve_up_mw=reserves.get("up", 0) * held_mw,
            reserve_down_mw=reserves.get("down", 0) * held_mw,
            security=Security(
                branches=tuple(str(b) for b in security.get("branches", []) if str(b) in own.branches.id),
                units=tuple(u for u in security.get("units", []) if u in own.units.name),
                redispatch_minutes=security.get("redispatch_minutes", 10),
            ),
        )
    return Study(
        name=path.resolve().parent.name if path.suffix == ".toml" else path.stem,
        interconnection=Interconnection(
            regions=[Party(id=id) for id in regions], ties=ties_between(grid), horizon=horizon
        ),
        regions=regions,
        offer_settings={
            id: OfferSettings(
                **settings.get("offer", {}) | settings.get("regions", {}).get(id, {}).get("offer", {})
            )
            for id in regions
        },
    )


def _read_case(path: Path) -> Grid:
    text = re.sub(r"%.*", "", path.read_text())

    def table(key: str, width: int) -> Floats:
        found = re.search(rf"mpc\.{key} = \[(.*?)\];", text, re.S)
        rows = [row.split() for row in re.split("[;\n]", found[1]) if row.strip()] if found else []
        values = np.array(rows, float) if rows else np.zeros((0, width))
        return np.pad(values, ((0, 0), (0, max(0, width - values.shape[1]))))

    bus, gen, branch, dc = table("bus", 13), table("gen", 21), table("branch", 13), table("dcline", 17)
    index = {number: i for i, number in enumerate(bus[:, 0])}

    def at(numbers: Floats) -> np.ndarray:
        return np.array([index[n] for n in numbers], int)

    def rows(values: Floats) -> tuple[str, ...]:
        return tuple(str(i + 1) for i in range(len(values)))

    def cost(row: Floats) -> Cost:
        if row[0] == 2:
            a, b, c = np.r_[np.zeros(3), row[4 : 4 + int(row[3])]][-3:].tolist()
            return Cost((b,), (c,), a)
        mw, money = row[4 : 4 + 2 * int(row[3])].reshape(-1, 2).T
        slope = np.diff(money) / np.diff(mw)
        return Cost(tuple(slope.tolist()), tuple((money[:-1] - slope * mw[:-1]).tolist()))

    names = re.findall(r"'(.*?)'", text.partition("mpc.gen_name")[2]) or [f"gen-{row}" for row in rows(gen)]
    rating = np.where(branch[:, 5] > 0, branch[:, 5], np.inf)
    susceptance = 100 / (branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]))
    emergency = np.where(branch[:, 7] > 0, branch[:, 7], rating)
    ramp, free = np.where(gen[:, 18] > 0, gen[:, 18] / 30, np.inf), np.zeros(len(gen))
    costs = tuple(cost(row) for row in table("gencost", 7)[: len(gen)])
    return Grid(
        Buses(
            tuple(f"{n:.0f}" for n in bus[:, 0]), tuple(f"{n:.0f}" for n in bus[:, 6]), bus[:, 2], bus[:, 4]
        ),
        select(
            Branches(
                rows(branch),
                at(branch[:, 0]),
                at(branch[:, 1]),
                susceptance,
                np.radians(branch[:, 9]),
                -rating,
                rating,
                emergency,
            ),
            branch[:, 10] > 0,
        ),
        select(DcLines(rows(dc), at(dc[:, 0]), at(dc[:, 1]), dc[:, 9], dc[:, 10]), dc[:, 2] > 0),
        select(
            Units(tuple(names), at(gen[:, 0]), gen[:, 9], gen[:, 8], ramp, costs, free, free), gen[:, 7] > 0
        ),
    )
