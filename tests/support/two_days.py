"""A made-up study of two small regions, with ramps that bind, wind and a battery."""

import numpy as np

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.tables.writer import write_profile

ZONE = "Europe/Berlin"
CASE = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 100 0 0 0 1 1 0 230 1 1.1 0.9;
3 1 60 0 0 0 2 1 0 230 1 1.1 0.9;
4 1 140 0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 0 0 0 0 1 100 1 150 0 0 0 0 0 0 0 0 0 0 0 0;
2 0 0 0 0 1 100 1 320 0 0 0 0 0 0 0 0 0 15 0 0;
2 0 0 0 0 1 100 1 200 0 0 0 0 0 0 0 0 0 0 0 0;
3 0 0 0 0 1 100 1 150 0 0 0 0 0 0 0 0 0 10 0 0;
4 0 0 0 0 1 100 1 300 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.gencost = [
2 0 0 2 0 0;
2 0 0 2 20 0;
2 0 0 2 90 0;
2 0 0 2 45 0;
2 0 0 2 70 0;
];
mpc.branch = [
1 2 0 0.05 0 120 0 0 0 0 1 -360 360;
3 4 0 0.05 0 150 0 0 0 0 1 -360 360;
1 3 0 0.1 0 80 0 0 0 0 1 -360 360;
2 4 0 0.1 0 90 0 0 0 0 1 -360 360;
];
mpc.dcline = [
2 3 1 0 0 0 0 1 1 -30 30 0 0 0 0 0 0;
];
mpc.gen_name = { 'Wind'; 'Coal'; 'Oil'; 'Steam'; 'Gas' };
"""


def write_study(folder, start="2030-10-25T22:00Z", slots=49):
    """By default two days, the second with 25 hours."""
    horizon, hour = Horizon(start=start, slot_minutes=60, slots=slots), np.arange(slots)
    folder.mkdir(parents=True)
    (folder / "grid.m").write_text(CASE)
    shape = 1 - 0.3 * np.cos(2 * np.pi * (hour - 3) / 24)
    write_profile(folder / "load.csv", horizon, {"1": 100 * shape, "2": 200 * shape})
    write_profile(folder / "wind.csv", horizon, {"Wind": 75 + 60 * np.sin(hour / 5)})
    (folder / "storage.csv").write_text(
        "name,bus,charge_mw,discharge_mw,energy_mwh,initial_mwh,final_mwh,charge_efficiency\n"
        "Battery,4,20,20,80,40,40,0.9\n"
    )
    (folder / "study.toml").write_text(
        'case = "grid.m"\nload = "load.csv"\navailable = "wind.csv"\nstorage = "storage.csv"\n'
        "reserves = { up = 0.03, down = 0.01 }\n"
    )
    return folder
