"""Writes pandapower_random.json.xz: seeded random grids as pandapower saves them, with its own answers.

pandapower 3.5 needs pandas 2, so run this in an environment of its own.
"""

import json
import lzma
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandapower as pp

SEEDS = 12


def random_network(seed):
    rng = np.random.default_rng(seed)
    lossy = seed % 2  # pandapower's optimum takes loss_mw as per unit, so it is right only on a base of 1 MVA
    net = pp.create_empty_network(sn_mva=1.0 if lossy else 100.0, add_stdtypes=False)
    size = int(rng.integers(5, 9))

    def draw(low, high):
        return round(rng.uniform(low, high), 3)

    def anywhere():
        return int(rng.integers(size))

    def priced(kind, index, low, high, **more):
        pp.create_poly_cost(net, index, kind, draw(low, high), **more)

    kv = [380 if bus < size // 2 else 220 for bus in range(size)]
    for bus in range(size):
        pp.create_bus(net, kv[bus], zone=f"{kv[bus]} kV")
        pp.create_load(net, bus, draw(40, 120), scaling=draw(0.8, 1.1), controllable=False)
        unit = pp.create_gen(net, bus, 0, min_p_mw=draw(0, 9), max_p_mw=draw(250, 350), controllable=True)
        priced(
            "gen", unit, 20 + 9 * bus, 29 + 9 * bus, cp2_eur_per_mw2=draw(0.001, 0.02), cp0_eur=draw(0, 50)
        )
    chords = [rng.choice(size, 2, replace=False) for _ in range(3)]
    for a, b in (sorted(map(int, ends)) for ends in [*((i, (i + 1) % size) for i in range(size)), *chords]):
        mva, loading = draw(60, 120), {"max_loading_percent": draw(70, 100)}
        if kv[a] != kv[b]:
            pp.create_transformer_from_parameters(
                net, a, b, mva, 400, 225, 0.3, draw(8, 16), 40, 0.1, shift_degree=draw(-1, 1),
                tap_side=("hv", "lv")[a % 2], tap_neutral=0, tap_pos=int(rng.integers(-3, 4)),
                tap_step_percent=1.5, tap_changer_type="Ratio", **loading,
            )  # fmt: skip
        elif rng.random() < 0.4:
            pp.create_impedance(net, a, b, 0.001, draw(0.04, 0.1), mva)
        else:
            limit_ka = mva / np.sqrt(3) / kv[a]
            pp.create_line_from_parameters(net, a, b, draw(150, 400), 0.03, 0.3, 0, limit_ka, **loading)
    limits = {} if seed % 3 == 0 else {"min_p_mw": -draw(0, 90), "max_p_mw": draw(90, 300)}
    priced("ext_grid", pp.create_ext_grid(net, 0, **limits), 15, 35)
    priced("sgen", pp.create_sgen(net, anywhere(), 0, min_p_mw=0, max_p_mw=40, controllable=True), 1, 60)
    pp.create_sgen(net, anywhere(), 20, scaling=draw(0.5, 1), controllable=False)
    priced("gen", pp.create_gen(net, anywhere(), 15, min_p_mw=0, max_p_mw=50, controllable=False), 20, 90)
    for curve in (0, -draw(0.05, 0.2)):
        load = pp.create_load(
            net, anywhere(), 9, min_p_mw=draw(0, 5), max_p_mw=draw(20, 50), controllable=True
        )
        priced("load", load, -80, -20, cp2_eur_per_mw2=curve)
    limits = {"min_p_mw": -draw(5, 25), "max_p_mw": draw(5, 25), "controllable": True}
    priced("storage", pp.create_storage(net, anywhere(), 0, 200, soc_percent=50, **limits), -70, -20)
    losses = (draw(1, 4), draw(0, 1)) if lossy else (0, 0)
    priced("dcline", pp.create_dcline(net, 1, size - 1, 10, *losses, 1, 1, max_p_mw=draw(20, 60)), 0, 5)
    return net


def answers(net):
    recorded = {"version": pp.__version__, "network": pp.to_json(net)}
    pp.rundcopp(net)
    flow_mw, injection_mw = {}, defaultdict(float)
    for table, start, end in (("line", "from", "to"), ("trafo", "hv", "lv"), ("impedance", "from", "to")):
        for index, row in net[table].iterrows():
            mw = flow_mw[f"{table}-{index}"] = net[f"res_{table}"][f"p_{start}_mw"][index]
            injection_mw[str(row[f"{start}_bus"])] += mw
            injection_mw[str(row[f"{end}_bus"])] -= mw
    return recorded | {"optimum": net.res_cost, "flow_mw": flow_mw, "injection_mw": injection_mw}


solved = []
for seed in range(SEEDS):
    try:
        solved.append(answers(random_network(seed)))
    except pp.OPFNotConverged:
        print(f"pandapower finds no optimum for seed {seed}")
recorded = json.dumps(solved)
(Path(__file__).parent / "pandapower_random.json.xz").write_bytes(lzma.compress(recorded.encode()))
