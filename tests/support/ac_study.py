"""A small study with AC data, and a full power flow of it all that shares no code with the product."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import fsolve

# Bus, type, MW, Mvar, shunt in Mvar, area, least and most voltage. Region 1 has the cheap unit.
BUSES = [
    (11, 3, 0, 0, 0, 1, 0.9, 1.1),
    (12, 1, 60, 25, 0, 1, 0.9, 1.1),
    (13, 2, 40, 15, 5, 1, 0.9, 1.1),
    (21, 2, 0, 0, 0, 2, 0.9, 1.1),
    (22, 1, 150, 40, 10, 2, 0.9, 1.1),
    (23, 2, 50, 10, 0, 2, 0.9, 1.1),
]
# Name, bus, most MW, cost, least and most Mvar, set voltage.
UNITS = [
    ("Coal", 11, 500, 20, -200, 200, 1.03),
    ("Hydro", 13, 60, 45, -20, 35, 1.01),
    ("Gas", 21, 300, 50, -100, 150, 1.02),
    ("Peaker", 23, 200, 70, -60, 90, 1.0),
]
# From, to, r, x, charging, rating, tap. The last two are the ties.
BRANCHES = [
    (11, 12, 0.02, 0.10, 0.03, 400, 1),
    (12, 13, 0.015, 0.11, 0.02, 300, 1),
    (11, 13, 0.01, 0.12, 0.02, 300, 1),
    (21, 22, 0.02, 0.13, 0.04, 300, 1),
    (22, 23, 0.0, 0.14, 0.0, 300, 0.98),
    (21, 23, 0.02, 0.15, 0.03, 300, 1),
    (12, 21, 0.03, 0.20, 0.05, 200, 1),
    (23, 13, 0.01, 0.25, 0.02, 200, 1.02),
]
LOAD_SHARES = (1.0, 1.15)
TIES = {"ac-7": 6, "ac-8": 7}


def changed(rows, row, column, value):
    return [(*r[:column], value, *r[column + 1 :]) if number == row else r for number, r in enumerate(rows)]


class Flow(NamedTuple):
    voltage_pu: np.ndarray
    mva: np.ndarray  # of each branch, at its more loaded end
    middle: np.ndarray  # complex, in MVA: what passes the middle of each branch's impedance
    given_mw: np.ndarray  # by the units at each bus


class AcStudy(NamedTuple):
    buses: list = BUSES
    units: list = UNITS
    branches: list = BRANCHES

    def write(self, folder: Path, keys: str = 'network = "linear-ac"\n') -> Path:
        tables = {
            "bus": [
                (n, kind, p, q, 0, b, area, 1, 0, 230, 1, high, low)
                for n, kind, p, q, b, area, low, high in self.buses
            ],
            "gen": [(bus, 0, 0, high, low, pu, 100, 1, mw, 0) for _, bus, mw, _, low, high, pu in self.units],
            "branch": [(*row[:6], 0, 0, row[6], 0, 1, -360, 360) for row in self.branches],
            "gencost": [(2, 0, 0, 2, unit[3], 0) for unit in self.units],
        }
        text = "function mpc = pair\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        for name, rows in tables.items():
            text += f"mpc.{name} = [\n" + "".join(" ".join(map(str, row)) + ";\n" for row in rows) + "];\n"
        text += "mpc.gen_name = {\n" + "".join(f"'{unit[0]}';\n" for unit in self.units) + "};\n"
        folder.mkdir(exist_ok=True)
        (folder / "grid.m").write_text(text)
        loads = (
            f"2030-03-04T0{t}:00Z,{100 * share:g},{200 * share:g}\n" for t, share in enumerate(LOAD_SHARES)
        )
        (folder / "load.csv").write_text("time,1,2\n" + "".join(loads))
        (folder / "study.toml").write_text('case = "grid.m"\nload = "load.csv"\n' + keys)
        return folder

    def flow(self, output_mw: dict[str, float], export_mw: float, slot: int, shift_deg=0.0) -> Flow:
        """Coal and Gas make up the losses, so that region 1 exports this much at the ties' middles."""
        ids, size = [bus[0] for bus in self.buses], len(self.buses)
        start, end = ([ids.index(branch[side]) for branch in self.branches] for side in (0, 1))
        r, x, charging, _, tap = np.array(self.branches)[:, 2:].T
        ratio = tap * np.exp(1j * np.radians(shift_deg))
        load, shunt = np.array([(LOAD_SHARES[slot] * (b[2] + 1j * b[3]), b[4]) for b in self.buses]).T
        given, least, most, set_pu = np.zeros((4, size))
        for name, bus, _, _, low, high, pu in self.units:
            at = ids.index(bus)
            given[at], least[at], most[at], set_pu[at] = output_mw[name], low, high, pu

        def state(unknown):
            voltage = unknown[:size] * np.exp(1j * np.r_[0, unknown[size:-2]])
            behind = voltage[start] / ratio
            through = 100 * np.conj((behind - voltage[end]) / (r + 1j * x))
            sent = behind * through - 50j * charging * abs(behind) ** 2
            received = -voltage[end] * through - 50j * charging * abs(voltage[end]) ** 2
            needed = load - 1j * shunt * abs(voltage) ** 2
            np.add.at(needed, start + end, np.r_[sent, received])
            mva, middle = np.maximum(abs(sent), abs(received)), (behind + voltage[end]) / 2 * through
            return needed, Flow(abs(voltage), mva, middle, needed.real)

        def misses(unknown):
            needed, flow = state(unknown)
            real = needed.real - given - np.bincount([0, 3], unknown[-2:], size)
            # Either the voltage is held, or the reactive power is at the limit that keeps it from that.
            reactive = needed.imag - np.clip(needed.imag + 1e3 * (set_pu - flow.voltage_pu), least, most)
            return np.r_[real, reactive, (flow.middle[6] - flow.middle[7]).real - export_mw]

        found = fsolve(misses, np.r_[np.ones(size), np.zeros(size + 1)], xtol=1e-12, full_output=True)[0]
        assert np.abs(misses(found)).max() < 1e-6
        return state(found)[1]

    def flows_of(self, done) -> list[Flow]:
        """Of a local round's dispatches, in each slot."""
        output_mw = {name: mw for own in done.dispatches.values() for name, mw in own.output_mw.items()}
        flow_mw = done.result.schedule.flow_mw
        return [
            self.flow({n: mw[t] for n, mw in output_mw.items()}, flow_mw["ac-7"][t] - flow_mw["ac-8"][t], t)
            for t in range(len(LOAD_SHARES))
        ]
