"""Seeded random systems with every feature of the model, and a two-region case for solving by hand."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.data import Outage, RegionData, Security
from tieline.services.model.grid import Branches, Buses, Cost, DcLines, Demand, Grid, Interface, Store, Units
from tieline.shared.messages.interconnection import (
    Horizon,
    Interconnection,
    Party,
    Tie,
    TieContingency,
    TieState,
)
from tieline.study.central import with_reference
from tieline.study.model import Study

QUICK = {"patterns": 24, "planes": 40, "price_band": 0.0}  # sums worked out by hand are at the true costs


def settings(template):
    return OfferSettings(template=template, **QUICK)


def horizon(slots, minutes=60):
    return Horizon(start=datetime(2030, 1, 1, tzinfo=UTC), slot_minutes=minutes, slots=slots)


def region(name, load_mw, units, lines=(), links=(), available_mw=None, reserves=(0, 0), security=None):
    """units: (bus, min, max, ramp, Cost, up price, down price). lines: (from, to, b, shift, rating)."""
    load_mw = np.array(load_mw, float)
    count = load_mw.shape[1]
    start, end, susceptance, shift, rating = np.reshape(lines, (-1, 5)).T
    dc_start, dc_end, dc_mw = np.reshape(links, (-1, 3)).T
    bus, low, high, ramp, costs, up, down = zip(*units, strict=True)
    grid = Grid(
        Buses(tuple(f"{name}{i}" for i in range(count)), (name,) * count, load_mw[0], np.zeros(count)),
        Branches(
            tuple(f"{name}-line{i}" for i in range(len(start))),
            *(start.astype(int), end.astype(int), susceptance, shift, -rating, rating, 1.2 * rating),
        ),
        DcLines(tuple(map(str, range(len(dc_mw)))), dc_start.astype(int), dc_end.astype(int), -dc_mw, dc_mw),
        Units(
            tuple(f"{name}-unit{i}" for i in range(len(bus))),
            np.array(bus),
            *(np.array(values, float) for values in (low, high, ramp)),
            costs,
            *(np.array(values, float) for values in (up, down)),
        ),
    )
    need_mw = [share * load_mw.sum(axis=1) for share in reserves]
    return RegionData(name, grid, load_mw, available_mw or {}, *need_mw, security or Security())


def study(regions, ties, minutes=60, **options):
    interconnection = Interconnection(
        regions=[Party(id=data.id) for data in regions],
        ties=ties,
        horizon=horizon(len(regions[0].load_mw), minutes),
    )
    by_id = {data.id: data for data in regions}
    return Study("test", interconnection, by_id, dict.fromkeys(by_id, settings("ellipsoid")), **options)


def tie(name, start, end, limit_mw, reactance_pu=None, shift_deg=0.0):
    """Buses are named by their region's letter and a number."""
    return Tie(
        id=name,
        kind="ac" if reactance_pu else "dc",
        **{"from_region": start[0], "from_bus": start, "to_region": end[0], "to_bus": end},
        **{
            "min_mw": limit_mw and -limit_mw,
            "max_mw": limit_mw,
            "reactance_pu": reactance_pu,
            "shift_deg": shift_deg,
        },
    )


def by_hand(south_load_mw=(80, 30), south_max_mw=100, **options):
    """North makes energy at 20 and needs 40 MW. South makes it at 45. One AC tie of 50 MW joins them."""
    north = region("N", [[40]] * len(south_load_mw), [(0, 0, 200, np.inf, Cost((20.0,)), 0, 0)])
    south = region("S", np.c_[list(south_load_mw)], [(0, 0, south_max_mw, np.inf, Cost((45.0,)), 0, 0)])
    return study([north, south], [tie("link", "N0", "S0", 50, 0.1)], **options)


def _random_cost(random, high_mw, level, quadratic):
    slope = level * random.uniform(0.6, 1.6)
    if quadratic and random.random() < 0.5:
        return Cost((slope,), (random.uniform(0, 50),), random.uniform(0.01, 0.1))
    if random.random() < 0.5:
        return Cost((slope, 1.4 * slope), (0.0, -0.4 * slope * high_mw / 2))
    return Cost((slope,))


def _random_region(random, name, slots, level, seed):
    """Buses 0-4 are a mesh. Bus 5 hangs on one line. Buses 6 and 7 are an island of their own."""
    pairs = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (1, 3), (4, 5), (6, 7)]
    lines = [
        (a, b, random.uniform(500, 2000), 0.01 * (i == 5), random.uniform(75, 120) if i != 2 else np.inf)
        for i, (a, b) in enumerate(pairs)
    ]
    shape = 1 + 0.12 * np.sin(np.arange(slots) * 0.9 + random.uniform(0, 6))
    load_mw = np.outer(shape, random.uniform(25, 60, 8) * [1, 1, 1, 1, 1, 0.4, 0.5, 0.5])
    units = []
    for bus in (0, 0, 1, 2, 2, 3, 3, 4, 4, 5, 6, 7):
        high_mw, prices = random.uniform(50, 100), random.uniform(0, 4, 2) * (seed % 3 == 1)
        cost = _random_cost(random, high_mw, level, quadratic=seed % 2)
        units.append((bus, random.choice([0, 0, 5, -10]), high_mw, random.uniform(0.5, 1.6), cost, *prices))
    units.append((1, 0, 90, np.inf, Cost(), 0, 0))
    security = Security()
    if (seed + ord(name)) % 2:
        security = Security(
            branches=(f"{name}-line0", f"{name}-line5", f"{name}-line7")[: 2 + (seed % 4 > 1)],
            units=(f"{name}-unit3",),
            redispatch_minutes=9,
            renewable_redispatch_mw=(np.inf, 10)[seed % 2],
            angle_change_rad=(np.inf, 0.022, np.inf)[seed % 3],
        )
    wind = {f"{name}-unit12": np.clip(random.uniform(-20, 100, slots), 0, None)}
    links = [(3, 6, 15)] * (seed % 2)
    return region(name, load_mw, units, lines, links, wind, (0.05, 0.02), security)


@cache
def random_study(seed, slots=4):
    """Three regions in a mesh of AC and DC ties, two of them on one bus, and a fourth on a DC tie alone."""
    random = np.random.default_rng(seed)
    levels = random.permutation([12, 22, 36, 50])
    regions = [
        _random_region(random, name, slots, level, seed) for name, level in zip("ABCD", levels, strict=True)
    ]
    ac = [("A0", "B0"), ("A0", "C1"), ("A2", "B3"), ("B5", "C4"), ("A7", "C2"), ("A6", "B2")]
    ties = [
        tie(
            f"ac{i}",
            *ends,
            None if (i, seed % 3) == (2, 2) else random.uniform(50, 90),
            random.uniform(0.05, 0.2),
            0.5 * (i == 1),
        )
        for i, ends in enumerate(ac)
    ]
    ties += [tie("dc0", "B1", "C0", 40), tie("dc1", "D2", "A3", 60)]
    made = study(regions, ties, minutes=30)
    return replace(made, interconnection=with_reference(made))


def _real_day(random, data, seed):
    """Adds every component. The outage of line 7 parts bus 5, where region B has a tie, from the mesh."""
    name, grid, slots = data.id, data.grid, len(data.load_mw)
    unit, line = (f"{name}-unit{{}}".format, f"{name}-line{{}}".format)
    stores = (
        Store("battery", f"{name}2", 25, 30, 40, 15, 10, 0.9, 0.95, 0.5, 0, seed % 2, seed % 3 > 0, 20),
        Store("lake", f"{name}4", 0, 20, 60, 25, 20, 1, 0.9, 0, 6),
    )
    outages = (
        Outage("unit", unit(2), 1, 3),
        Outage("unit", unit(5), 2, slots, 25),
        Outage("branch", line(6), 1, 2),
        Outage("branch", line(3), 0, 3, 60),
        *[Outage("branch", line(7), slots - 1, slots)] * (seed % 2 == 0),
        *[Outage("dc", "0", 0, 1, 5)] * len(grid.dc_lines.id),
    )
    series = {
        "unit_on": {unit(1): (np.arange(slots) > 0) * 1.0},
        "unit_min_mw": {unit(1): np.full(slots, 30.0), unit(7): random.uniform(0, 8, slots)},
        "unit_max_mw": {unit(8): random.uniform(40, 55, slots)},
        "unit_cost_per_mwh": {unit(6): random.uniform(5, 70, slots)},
        "branch_rating_mw": {line(4): random.uniform(60, 100, slots)},
        "interface_max_mw": {"west": random.uniform(25, 45, slots)},
        "store_inflow_mw": {"lake": random.uniform(0, 12, slots)},
        "demand_value_per_mwh": {"smelter": random.uniform(10, 60, slots)},
    }
    return replace(
        data,
        grid=replace(
            grid,
            units=replace(grid.units, ramp_down_mw_per_minute=1.3 * grid.units.ramp_mw_per_minute),
            dc_lines=replace(grid.dc_lines, cost_per_mwh=np.full(len(grid.dc_lines.id), 1.5)),
        ),
        stores=stores,
        demands=(Demand("smelter", f"{name}3", 20, 30, 2),),
        interfaces=(Interface("west", {line(0): 1, line(5): 0.5}, -30, 40),),
        shedding_price_per_mwh=900 if seed % 2 else None,
        outages=outages,
        series=series,
        initial_mw={unit(0): 20, unit(1): 0, unit(4): 45},
        following_mw={unit(4): 30},
    )


@cache
def random_day(seed, slots=4):
    """As `random_study`, with every component, a tie that is out for a slot, and one that may be lost."""
    random, plain = np.random.default_rng([seed, 1]), random_study(seed, slots)
    regions = {
        name: _real_day(random, replace(data, security=replace(data.security, angle_change_rad=np.inf)), seed)
        for name, data in plain.regions.items()
    }
    interconnection = plain.interconnection.replaced(
        reference=None,
        tie_states={"ac1": TieState(out_slots=[3])},
        tie_contingencies=[TieContingency(tie="ac0", shares={"ac2": 0.7, "ac5": 0.3})] * (seed % 3 == 0),
    )
    made = replace(plain, regions=regions, interconnection=interconnection)
    return replace(made, interconnection=with_reference(made))
