"""Tiny random systems, and their true sets by brute force."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

from tieline.services.model.data import RegionData
from tieline.services.model.grid import Branches, Buses, Cost, DcLines, Grid, Units
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.offers.programs import offer_block, program_for, solve_within
from tieline.shared.offers.registry import Offer
from tieline.study.load import load_study
from tieline.study.model import Study
from tieline.study.write import write_study

TIE_MW = 120.0


def write_tiny(
    folder: Path, seed: int, slots: int, ac: int = 0, dc: int = 2, wind: bool = False, **settings: Any
) -> Path:
    """Two triangles of equal lines, with units at the first two corners and the load at the third.

    The ties join like corners, the AC ones first.
    """
    random = np.random.default_rng(seed)
    start, end = np.array(
        [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5), *((i, i + 3) for i in range(ac))]
    ).T
    rating = np.r_[random.uniform(110, 160, 6), [TIE_MW] * ac]
    ids, corners = tuple(str(row + 1) for row in range(len(start))), (ac + np.arange(dc)) % 3
    names, buses = ["A", "B", "C", "D", *["Wind"] * wind], [0, 1, 3, 4, *[1] * wind]
    prices = [*(np.array([10, 25, 45, 60]) + random.uniform(0, 8, 4)), *[0.0] * wind]
    none, ramp = np.zeros(len(names)), np.r_[random.uniform(0.7, 1.6, 4) * (1 + 3 * wind), [np.inf] * wind]
    grid = Grid(
        Buses(tuple("123456"), tuple("111222"), np.array([0, 0, 100.0] * 2), np.zeros(6)),
        Branches(ids, start, end, np.full(len(ids), 1e3), 0 * rating, -rating, rating, 1.5 * rating),
        DcLines(ids[:dc], corners, corners + 3, np.full(dc, -TIE_MW), np.full(dc, TIE_MW)),
        Units(
            tuple(names),
            np.array(buses),
            none,
            random.uniform(120, 180, len(names)),
            ramp,
            tuple(Cost((float(price),)) for price in prices),
            none,
            none,
        ),
    )
    horizon = Horizon(start=datetime(2030, 1, 1, tzinfo=UTC), slot_minutes=60, slots=slots)
    load_mw = {region: random.uniform(90, 120, slots) + 70 * wind for region in "12"}
    write_study(folder, grid, horizon, load_mw, {"Wind": np.full(slots, 40.0)} if wind else None, settings)
    return folder


def tiny(folder: Path, seed: int, slots: int, **options: Any) -> Study:
    return load_study(write_tiny(folder, seed, slots, **options))


def true_corners(data: RegionData) -> np.ndarray:
    """For a triangle with two DC ties: each vertex of its dispatch polytope, as the exports of all slots.

    A slot's unknowns are both outputs and the first export. No code of the product's model is used.
    """
    slots, units, load = len(data.load_mw), data.grid.units, data.load_mw.sum(axis=1)
    unknowns = np.eye(3 * slots + 1)  # the last is the constant one
    one, rows, exports = unknowns[-1], [], []
    for slot in range(slots):
        first, second, export = unknowns[3 * slot : 3 * slot + 3]
        other = first + second - export - load[slot] * one
        a, b = first - export, second - other
        limits = [(output, 0, mw) for output, mw in zip((first, second), units.max_mw, strict=True)]
        limits += [(export, -TIE_MW, TIE_MW), (other, -TIE_MW, TIE_MW)]
        flows = (a - b) / 3, (a + 2 * b) / 3, (2 * a + b) / 3
        limits += [(flow, -mw, mw) for flow, mw in zip(flows, data.grid.branches.max_mw, strict=True)]
        for unit, rate in enumerate(units.ramp_mw_per_minute if slot else []):
            limits.append((unknowns[3 * slot + unit] - unknowns[3 * slot - 3 + unit], -60 * rate, 60 * rate))
        rows += [row for value, low, high in limits for row in (value - high * one, low * one - value)]
        exports += [export, other]
    halfspaces = np.array(rows)
    deepest = linprog(
        -one, np.c_[halfspaces[:, :-1], np.ones(len(rows))], -halfspaces[:, -1], bounds=(None, None)
    )
    corners = HalfspaceIntersection(halfspaces, deepest.x[:-1]).intersections
    return np.c_[corners, np.ones(len(corners))] @ np.transpose(exports)


def farthest(offer: Offer, interconnection: Interconnection, direction: np.ndarray) -> np.ndarray:
    """The offer's extreme point as the coordinator sees it: slots × scaled coordinates."""
    program = program_for([offer])
    block = offer_block(program, offer, interconnection, priced=False)
    boundary = block.boundary
    program.set_bounds(block.point[:, : len(boundary.ties)], boundary.min_export_mw, boundary.max_export_mw)
    program.set_cost(block.point, -direction.reshape(block.point.shape))
    assert solve_within(program, [block])
    return program.value[block.point]
