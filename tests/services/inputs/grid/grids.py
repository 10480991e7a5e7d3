"""Random small grids, and their optimum by a linear program that shares no code with ours."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pypowsybl
from scipy.optimize import linprog

from tieline.study.central import central
from tieline.study.load import load_study


@dataclass
class Sketch:
    """A ring with chords, in two areas. Every bus can serve its own load, at a price that rises eastwards."""

    rng: np.random.Generator
    size: int
    ends: list[tuple[int, int]]
    load_mw: np.ndarray
    max_mw: np.ndarray
    cost: np.ndarray
    rating_mw: np.ndarray

    def area(self, bus: int) -> int:
        return 1 + (bus >= self.size // 2)

    def draw(self, low: float, high: float) -> float:
        return round(self.rng.uniform(low, high), 3)

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)


def sketch(seed: int) -> Sketch:
    rng = np.random.default_rng(seed)
    size = int(rng.integers(5, 9))
    ends = [(bus, (bus + 1) % size) for bus in range(size)]
    ends += [tuple(map(int, rng.choice(size, 2, replace=False))) for _ in range(3)]
    load_mw = rng.uniform(40, 120, size).round(1)
    max_mw = (load_mw + rng.uniform(120, 300, size)).round(1)
    cost = np.sort(rng.uniform(10, 90, size)).round(2)
    return Sketch(rng, size, ends, load_mw, max_mw, cost, rng.uniform(50, 110, len(ends)).round())


def random_powsybl(grid):
    n, kv = pypowsybl.network.create_empty(), [(400.0, 225.0)[grid.area(i) - 1] for i in range(grid.size)]
    n.create_substations(id="S", country="FR")
    for i in range(grid.size):
        at = {"voltage_level_id": f"V{i}", "bus_id": f"B{i}"}
        n.create_voltage_levels(id=f"V{i}", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=kv[i])
        n.create_buses(id=f"B{i}", name=f"B{i}", voltage_level_id=f"V{i}")
        n.create_loads(id=f"D{i}", p0=grid.load_mw[i], q0=0, **at)
        n.create_generators(
            id=f"G{i}", min_p=0, max_p=grid.max_mw[i], target_p=grid.load_mw[i], target_v=kv[i],
            voltage_regulator_on=True, rated_s=500, **at,
        )  # fmt: skip
    for row, ((a, b), mw) in enumerate(zip(grid.ends, grid.rating_mw, strict=True)):
        id, x_ohm = f"L{row}", grid.draw(0.05, 0.2) * kv[b] ** 2 / 100
        ends = {
            "voltage_level1_id": f"V{a}",
            "bus1_id": f"B{a}",
            "voltage_level2_id": f"V{b}",
            "bus2_id": f"B{b}",
        }
        if kv[a] == kv[b]:
            n.create_lines(id=id, r=0, x=x_ohm, g1=0, b1=0, g2=0, b2=0, **ends)
        else:
            rated = {"rated_u1": kv[a] * grid.draw(0.95, 1.05), "rated_u2": kv[b] * grid.draw(0.95, 1.05)}
            n.create_2_windings_transformers(id=id, r=0, x=x_ohm, g=0, b=0, rated_s=100, **rated, **ends)
        for side, bus in (("ONE", a), ("TWO", b)):
            n.create_loading_limits(
                element_id=id, side=side, name="permanent_limit", type="CURRENT", acceptable_duration=-1,
                value=mw * 1e3 / math.sqrt(3) / kv[bus],
            )  # fmt: skip
    return n


def optimum(grid: Sketch, shares: np.ndarray, rating_mw: np.ndarray) -> float:
    """Nothing flows if each unit serves its own bus. `shares` are the flows for a MW more of each."""
    result = linprog(
        grid.cost,
        np.vstack([shares, -shares]),
        np.concatenate([rating_mw, rating_mw]),
        np.ones((1, grid.size)),
        [0],
        list(zip(-grid.load_mw, grid.max_mw - grid.load_mw, strict=True)),
    )
    assert result.success and result.ineqlin.marginals.any(), "a rating must bind"
    return result.fun + grid.cost @ grid.load_mw


def with_settings(case: Path, keys: str = "", **tables: str) -> Path:
    """A study beside a case, with each of `tables` under its own key."""
    for key, text in tables.items():
        (case.parent / f"{key}.csv").write_text(text)
    named = "".join(f'{key} = "{key}.csv"\n' for key in tables)
    (case.parent / "study.toml").write_text(f'case = "{case.name}"\n{named}{keys}')
    return case.parent


def cost(study: Path) -> float:
    return central(load_study(study)).cost


def notes(study: Path) -> str:
    return "\n".join(load_study(study).notes)
