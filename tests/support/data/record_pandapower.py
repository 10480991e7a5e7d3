"""Writes pandapower.json, and pandapower's own answers for it in pandapower_answers.json.

pandapower 3.5 needs pandas 2, so run this in an environment of its own.
"""

import json
from pathlib import Path

import pandapower as pp

net = pp.create_empty_network(sn_mva=37.0, add_stdtypes=False)
for index, kv, zone in [
    (10, 380, "West"),
    (4, 380, "West"),
    (7, 380, "West"),
    (8, 380, "West"),
    (20, 220, "East"),
    (21, 220, "East"),
    (22, 110, "East"),
    (23, 220, "East"),
    (30, 110, "East"),
]:
    pp.create_bus(net, kv, index=index, zone=zone, name=f"Bus {index}")
pp.create_bus(net, 220, index=31, zone="East", in_service=False)


def line(start, end, km, ka=2.0, **more):
    return pp.create_line_from_parameters(
        net, start, end, km, 0.03, 0.3, 10, ka, max_loading_percent=90, **more
    )


line(10, 4, 80, ka=0.2)
line(10, 7, 120, parallel=2, df=0.9)
line(4, 8, 60)
line(20, 21, 40)
line(23, 20, 25)
line(22, 30, 12)
line(20, 31, 10)
line(10, 8, 70, in_service=False)
pp.create_switch(net, 4, line(4, 7, 50), "l", closed=False)
pp.create_switch(net, 7, 8, "b", closed=True)
pp.create_switch(net, 10, 4, "b", closed=False)
pp.create_switch(net, 21, 23, "b", closed=True, z_ohm=8.0)
pp.create_impedance(net, 20, 21, 0.01, 0.2, 150)

tap = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "max_loading_percent": 100}
for hv, lv, more in [
    (4, 20, {"tap_side": "hv", "tap_pos": 3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}),
    (7, 21, {"tap_side": "lv", "tap_pos": -2, "tap_step_degree": 1.2, "tap_changer_type": "Ideal"}),
    (
        10,
        23,
        {
            "tap_side": "lv",
            "tap_pos": 2,
            "tap_step_percent": 2.0,
            "tap_step_degree": 60,
            "tap_changer_type": "Symmetrical",
            "parallel": 2,
        },
    ),
    (
        10,
        20,
        {
            "tap_side": "hv",
            "tap_pos": 1,
            "tap_step_percent": 2.0,
            "tap_changer_type": "Ideal",
            "shift_degree": 1.5,
        },
    ),
]:
    pp.create_transformer_from_parameters(net, hv, lv, 400, 400, 231, 0.3, 14, 150, 0.4, **tap, **more)
for lv, more in [(22, {"tap_side": "mv"}), (30, {"tap_side": "hv", "tap_at_star_point": True})]:
    pp.create_transformer3w_from_parameters(
        net, 8, 21, lv, 390, 225, 115, 500, 400, 200, 13, 11, 17, 0.3, 0.25, 0.35, 90, 0.3,
        shift_lv_degree=2, tap_pos=4, tap_step_percent=1.25, tap_step_degree=0, tap_changer_type="Ratio",
        **tap, **more,
    )  # fmt: skip
pp.create_dcline(net, 10, 21, 30, 0, 0, 1, 1, max_p_mw=60)

pp.create_load(net, 20, 400, scaling=0.9, controllable=False)
pp.create_load(net, 8, 250, controllable=False)
pp.create_load(net, 30, 90, controllable=False)
pp.create_load(net, 22, 500, in_service=False, controllable=False)
pp.create_shunt(net, 21, 10, p_mw=2, vn_kv=231, step=2, max_step=2)
pp.create_ward(net, 23, 12, 0, 3, 0)
pp.create_xward(net, 4, 5, 0, 2, 0, 1, 30, 1)
pp.create_motor(net, 22, 8, 0.9, efficiency_percent=95, loading_percent=80)
pp.create_storage(net, 7, -6, 20, controllable=False)

pp.create_ext_grid(net, 10, min_p_mw=0, max_p_mw=900, name="grid")
pp.create_gen(net, 21, 120, min_p_mw=20, max_p_mw=300, controllable=True, name="gas")
pp.create_gen(net, 4, 70, min_p_mw=0, max_p_mw=99, in_service=False, controllable=True)
pp.create_sgen(net, 30, 40, min_p_mw=10, max_p_mw=80, controllable=True)
pp.create_sgen(net, 22, 20, scaling=0.5, controllable=False)
pp.create_pwl_cost(net, 0, "ext_grid", [[0, 300, 18], [300, 900, 24]])
pp.create_pwl_cost(net, 0, "gen", [[20, 150, 35], [150, 300, 50]])
pp.create_pwl_cost(net, 0, "sgen", [[10, 80, 41]])

here = Path(__file__).parent
pp.to_json(net, str(here / "pandapower.json"))

pp.rundcpp(net)
flow_mw = {f"line-{i}": mw for i, mw in net.res_line.p_from_mw.items()}
flow_mw |= {f"trafo-{i}": mw for i, mw in net.res_trafo.p_hv_mw.items()}
flow_mw |= {f"impedance-{i}": mw for i, mw in net.res_impedance.p_from_mw.items()}
for side, sign in (("hv", 1), ("mv", -1), ("lv", -1)):
    flow_mw |= {f"trafo3w-{i}-{side}": sign * mw for i, mw in net.res_trafo3w[f"p_{side}_mw"].items()}
output_mw = {"grid": net.res_ext_grid.p_mw[0], "gas": 120, "sgen-0": 40, "sgen-1": 10}
pp.rundcopp(net, switch_rx_ratio=2)  # the default of its power flow
answers = {"version": pp.__version__, "output_mw": output_mw, "flow_mw": flow_mw, "optimum": net.res_cost}
(here / "pandapower_answers.json").write_text(json.dumps(answers, indent=1) + "\n")
