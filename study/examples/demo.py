"""The bundled example, all made up: windy North, a loaded City and sunny South, in a ring of ties.

City has a battery, and South's lignite unit is out for repair around noon.
"""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from tieline.services.inputs.day.outages import PlannedOutage
from tieline.services.inputs.day.writer import DayTables
from tieline.services.model.grid import Branches, Buses, Cost, DcLines, Grid, Store, Units
from tieline.shared.messages.interconnection import BASE_MVA, Horizon
from tieline.study.write import write_study

# Each region has six buses. The numbers are each bus's share of the load.
_LOAD_SHARES = {"North": (0, 2, 3, 2, 2, 1), "City": (2, 3, 4, 3, 2, 0), "South": (1, 2, 0, 3, 2, 2)}
_PEAK_LOAD_MW = {"North": 620.0, "City": 1500.0, "South": 800.0}
# The same mesh in each region: (from, to, reactance in p.u., rating in MW).
_MESH = (
    (1, 2, 0.05, 420),
    (2, 3, 0.06, 380),
    (3, 4, 0.05, 380),
    (4, 5, 0.07, 340),
    (5, 6, 0.05, 420),
    (6, 1, 0.06, 420),
    (1, 4, 0.09, 300),
    (3, 6, 0.08, 300),
)
_AC_TIES = ((104, 201, 0.10, 300), (105, 202, 0.12, 250), (205, 301, 0.10, 300), (103, 306, 0.16, 180))
_DC_TIE = (101, 204, 200.0)
# (name, bus, capacity in MW, ramp in MW a minute, cost a MWh at no load, its rise at full load)
_UNITS = (
    ("North wind A", 101, 620, np.inf, 0, 0),
    ("North wind B", 106, 380, np.inf, 0, 0),
    ("North hydro", 103, 380, 12, 14, 10),
    ("North biomass", 105, 160, 1, 38, 6),
    ("North gas", 102, 260, 6, 62, 14),
    ("City coal", 206, 560, 2.5, 44, 10),
    ("City combined cycle", 201, 520, 5, 58, 16),
    ("City gas A", 203, 380, 12, 84, 24),
    ("City gas B", 204, 340, 12, 112, 30),
    ("City rooftops", 202, 180, np.inf, 0, 0),
    ("South solar A", 303, 600, np.inf, 0, 0),
    ("South solar B", 301, 340, np.inf, 0, 0),
    ("South lignite", 305, 460, 2, 30, 8),
    ("South combined cycle", 302, 400, 5, 55, 14),
    ("South gas", 304, 220, 10, 96, 20),
)
_BATTERY = Store(
    "City battery",
    bus="203",
    charge_mw=100,
    discharge_mw=100,
    energy_mwh=400,
    initial_mwh=100,
    final_mwh=100,
    charge_efficiency=0.94,
    discharge_efficiency=0.94,
    cost_per_mwh=2,
)


def write_demo_study(folder: Path) -> None:
    hour = np.arange(24) + 0.5
    demand = 0.62 + 0.26 * np.exp(-(((hour - 11) / 4) ** 2)) + 0.37 * np.exp(-(((hour - 19) / 2.6) ** 2))
    sun = np.clip(np.sin(np.pi * (hour - 6) / 13), 0, None) ** 1.5
    wind = 0.58 + 0.3 * np.cos(2 * np.pi * (hour - 3) / 24) + 0.07 * np.sin(2 * np.pi * hour / 7)
    shape = {"North wind A": wind, "North wind B": np.roll(wind, 2)}
    start = datetime(2030, 6, 3, tzinfo=UTC)
    repair = PlannedOutage("unit", "South lignite", start.replace(hour=10), start.replace(hour=15))
    write_study(
        folder,
        _grid(),
        Horizon(start=start, slot_minutes=60, slots=24),
        {region: np.round(peak_mw * demand, 1) for region, peak_mw in _PEAK_LOAD_MW.items()},
        {name: np.round(mw * shape.get(name, sun), 1) for name, _, mw, _, cost, _ in _UNITS if not cost},
        {
            "reserves": {"up": 0.04, "down": 0.01},
            "security": {"branches": [7], "units": ["South gas"], "redispatch_minutes": 15},
        },
        comment="A made-up system of three regions, written by tieline.",
        day=DayTables(stores=[_BATTERY], outages=[repair]),
    )


def _grid() -> Grid:
    numbers = [100 * area + bus for area in (1, 2, 3) for bus in range(1, 7)]

    def at(buses: object) -> np.ndarray:
        return np.searchsorted(numbers, np.atleast_1d(np.array(buses)))

    inner = [(area + start, area + end, x, mw) for area in (100, 200, 300) for start, end, x, mw in _MESH]
    start, end, reactance_pu, rating_mw = np.array([*inner, *_AC_TIES], float).T
    names, buses, capacity_mw, ramp, first, rise = zip(*_UNITS, strict=True)
    # Three straight pieces to each curve, meeting at thirds of the capacity.
    costs = tuple(
        Cost((a, a + b / 2, a + b), (0.0, -b * mw / 6, -b * mw / 2)) if b else Cost()
        for a, b, mw in zip(first, rise, capacity_mw, strict=True)
    )
    none = np.zeros(len(names))
    return Grid(
        Buses(
            tuple(map(str, numbers)),
            tuple(region for region in _LOAD_SHARES for _ in range(6)),
            np.concatenate([_PEAK_LOAD_MW[r] * np.divide(s, sum(s)) for r, s in _LOAD_SHARES.items()]),
            np.zeros(len(numbers)),
        ),
        Branches(
            tuple(str(row + 1) for row in range(len(start))),
            at(start),
            at(end),
            BASE_MVA / reactance_pu,
            np.zeros(len(start)),
            -rating_mw,
            rating_mw,
            1.15 * rating_mw,
        ),
        DcLines(("1",), at(_DC_TIE[0]), at(_DC_TIE[1]), np.array([-_DC_TIE[2]]), np.array([_DC_TIE[2]])),
        Units(names, at(buses), none, np.array(capacity_mw, float), np.array(ramp, float), costs, none, none),
    )
