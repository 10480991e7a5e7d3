"""Two one-bus regions with committable units, and their least cost by trying every commitment."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from tests.support.one_bus import TIMES, table
from tieline.study.load import load_study
from tieline.study.model import Study

SLOTS = len(TIMES)


@dataclass(frozen=True)
class Plant:
    name: str
    region: int
    min_mw: float
    max_mw: float
    per_mwh: float
    per_hour: float = 0.0
    ramp_mw: float = 1e3  # an hour
    committable: int = 1
    start_cost: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    initial_mw: float = 0.0
    initial_hours: float = 100.0


@dataclass(frozen=True)
class Fleets:
    plants: list[Plant]
    load_mw: list[list[float]]  # regions × slots
    tie_mw: float = 100.0
    reserve: float = 0.0
    pins: dict[str, list] = field(default_factory=dict)  # "" where a slot is open

    def written(self, folder: Path, keys: str = "") -> Path:
        rows = {
            "bus": ["1 3 1 0 0 0 1 1 0 230 1 1.1 0.9", "2 2 1 0 0 0 2 1 0 230 1 1.1 0.9"],
            "gen": [
                f"{p.region} 0 0 0 0 1 100 1 {p.max_mw} {p.min_mw}{' 0' * 8} {p.ramp_mw / 2} 0 0"
                for p in self.plants
            ],
            "branch": [f"1 2 0 0.1 0 {self.tie_mw} 0 0 0 0 1 -360 360"],
            "gencost": [f"2 0 0 2 {p.per_mwh} {p.per_hour}" for p in self.plants],
        }
        case = "function mpc = fleets\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        case += "".join(
            f"mpc.{key} = [\n" + "".join(f"{r};\n" for r in own) + "];\n" for key, own in rows.items()
        )
        case += "mpc.gen_name = {\n" + "".join(f"'{p.name}';\n" for p in self.plants) + "};\n"
        columns = ["name", *list(vars(self.plants[0]))[-6:]]
        units = [columns, *([str(getattr(p, key)) for key in columns] for p in self.plants if p.committable)]
        files = {
            "grid.m": case,
            "units.csv": "".join(",".join(row) + "\n" for row in units),
            "load.csv": table(dict(zip("12", self.load_mw, strict=True))),
            "study.toml": 'case = "grid.m"\nload = "load.csv"\nunits = "units.csv"\ncontracts = "zero"\n'
            + 'commitment = "on.csv"\n' * bool(self.pins)
            + f"[reserves]\nup = {self.reserve}\n[offer]\npatterns = 18\n{keys or 'price_band = 0'}\n",
        }
        folder.mkdir(exist_ok=True)
        for name, text in (files | ({"on.csv": table(self.pins)} if self.pins else {})).items():
            (folder / name).write_text(text)
        return folder

    def study(self, folder: Path, keys: str = "") -> Study:
        return load_study(self.written(folder, keys))

    def least_cost(self, tie_mw: float) -> float:
        days = itertools.product(*map(self._days, self.plants))
        return min(self.cost(np.array(on), tie_mw) for on in days)

    def _days(self, plant: Plant) -> list[tuple[int, ...]]:
        if not plant.committable:
            return [(1,) * SLOTS]
        pins = self.pins.get(plant.name, [""] * SLOTS)
        return [
            on
            for on in itertools.product((0, 1), repeat=SLOTS)
            if keeps_its_times(plant, on) and all(pin in ("", own) for pin, own in zip(pins, on, strict=True))
        ]

    def cost(self, on: np.ndarray, tie_mw: float) -> float:
        """Of plants × slots of states. The unknowns are the outputs, the reserves and the flow."""
        count = on.size
        unknown = np.eye(2 * count + SLOTS)
        output, held = (
            unknown[:count].reshape(*on.shape, -1),
            unknown[count : 2 * count].reshape(*on.shape, -1),
        )
        fixed, rows, limits, balances = 0.0, [], [], []
        for p, own, mw, reserve in zip(self.plants, on, output, held, strict=True):
            for slot, (before, now) in enumerate(
                itertools.pairwise([p.initial_mw > 0 or not p.committable, *own])
            ):
                fixed += p.per_hour * now + p.start_cost * (now and not before)
                rows += [mw[slot] + reserve[slot], -mw[slot], reserve[slot]]
                limits += [p.max_mw * now, -p.min_mw * now, p.ramp_mw / 6]
                if slot or p.committable:
                    step, known_mw = (mw[slot] - mw[slot - 1], 0.0) if slot else (mw[0], p.initial_mw)
                    most_mw = p.ramp_mw if before == now else max(p.ramp_mw, p.min_mw)
                    rows += [step, -step]
                    limits += [most_mw + known_mw, most_mw - known_mw]
        for region, sign in ((1, -1), (2, 1)):
            mine = [p.region == region for p in self.plants]
            balances += list(output[mine].sum(axis=0) + sign * unknown[-SLOTS:])
            rows += list(-held[mine].sum(axis=0))
            limits += list(-self.reserve * np.array(self.load_mw[region - 1]))
        price = np.array([p.per_mwh for p in self.plants]) @ output.sum(axis=1)
        bounds = [(0, None)] * 2 * count + [(-tie_mw, tie_mw)] * SLOTS
        found = linprog(price, rows, limits, balances, np.ravel(self.load_mw), bounds)
        return found.fun + fixed if found.success else np.inf


def keeps_its_times(plant: Plant, on) -> bool:
    state, hours = plant.initial_mw > 0, plant.initial_hours
    for now in on:
        if now != state and hours < (plant.min_up_hours if state else plant.min_down_hours):
            return False
        state, hours = now, hours + 1 if now == state else 1
    return True


def random_fleets(seed: int) -> Fleets:
    """Each region has one slow plant, and a dear one that is always on."""
    random = np.random.default_rng(seed)

    def slow(region: int) -> Plant:
        low_mw, is_on = round(random.uniform(30, 60)), random.random() < 0.5
        return Plant(
            *(
                f"Slow{region}",
                region,
                low_mw,
                200,
                round(random.uniform(10, 40)),
                round(random.uniform(0, 900)),
            ),
            ramp_mw=float(random.choice([24, 90, 600])),
            start_cost=round(random.uniform(0, 3_000)),
            min_up_hours=random.choice([1.5, 2, 3]),
            min_down_hours=random.choice([2, 3]),
            initial_mw=low_mw * is_on,
            initial_hours=random.choice([1, 9]),
        )

    spare = [
        Plant(f"Spare{r}", r, 0, 300, 55 + 10 * r, ramp_mw=(60, 600)[r - 1] * 5, committable=0)
        for r in (1, 2)
    ]
    return Fleets([slow(1), slow(2), *spare], random.uniform(60, 170, (2, SLOTS)).round().tolist(), 80, 0.1)


def two_half_loaded(start_cost: float = 2_000) -> Fleets:
    """Alone, each starts a plant for 80 MW. The North's can serve both."""
    plants = [
        Plant("North", 1, 40, 200, 20, 500, start_cost=start_cost, min_up_hours=3),
        Plant("South", 2, 40, 200, 21, 700, start_cost=3_000, min_up_hours=3),
        *(Plant(f"Spare{r}", r, 0, 200, 90, committable=0) for r in (1, 2)),
    ]
    return Fleets(plants, [[80] * SLOTS] * 2)
