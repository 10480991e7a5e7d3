"""PyPSA with HiGHS, which a user with all the data would pick, beside `tieline central` and a whole round.

python benchmarks/pypsa_central.py STUDY [--cap-gb 12] [--cap-seconds 600]

PyPSA gets the study without its reserves and outages, and its units must have one cost piece each.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import TIELINE, run

from tieline.study.load import load_study

Array = np.ndarray


def add_branches(
    network: Any, names: Array, start: Array, end: Array, susceptance: Array, shift_rad: Array, max_mw: Array
) -> None:
    """With a nominal voltage of 1, a line's reactance is the inverse of its susceptance in MW a radian.

    Only a transformer can shift the phase, and its reactance is per unit of its rating.
    """
    rating_mw = np.minimum(max_mw, 1e6)
    for kind, chosen, own in (
        ("Line", shift_rad == 0, {"x": 1 / susceptance}),
        ("Transformer", shift_rad != 0, {"x": rating_mw / susceptance, "phase_shift": np.degrees(shift_rad)}),
    ):
        columns = {"bus0": start, "bus1": end, "s_nom": rating_mw, **own}
        network.add(kind, names[chosen], **{key: values[chosen] for key, values in columns.items()})


def add_links(network: Any, names: Array, start: Array, end: Array, min_mw: Array, max_mw: Array) -> None:
    low, high = np.clip([min_mw, max_mw], -1e6, 1e6)
    network.add("Link", names, bus0=start, bus1=end, p_nom=1.0, p_min_pu=low, p_max_pu=high)


def pypsa_cost(folder: Path) -> float:
    import pypsa

    study, network = load_study(folder), pypsa.Network()
    horizon = study.interconnection.horizon
    network.set_snapshots(range(horizon.slots))
    network.snapshot_weightings.loc[:, :] = horizon.slot_hours
    for data in study.regions.values():
        grid, buses = data.grid, np.array(data.grid.buses.id)
        lines, units, dc = grid.branches, grid.units, grid.dc_lines
        if any(len(cost.slopes) > 1 for cost in units.cost):
            sys.exit("this comparison has no piecewise costs")
        network.add("Bus", buses)
        network.add("Load", buses, bus=buses, p_set=pd.DataFrame(data.load_mw, columns=buses))
        ends = buses[lines.from_bus], buses[lines.to_bus]
        add_branches(
            network, np.array(lines.id), *ends, lines.susceptance_mw_per_rad, lines.shift_rad, lines.max_mw
        )
        add_links(network, np.array(dc.id, str), buses[dc.from_bus], buses[dc.to_bus], dc.min_mw, dc.max_mw)
        size_mw = np.maximum(np.maximum(units.max_mw, -units.min_mw), 1e-6)
        high_mw = pd.DataFrame(np.tile(units.max_mw, (horizon.slots, 1)), columns=units.name)
        for name, mw in data.available_mw.items():
            high_mw[name] = np.minimum(high_mw[name], mw)
        ramp = np.nan_to_num(units.ramp_mw_per_minute * horizon.slot_minutes / size_mw, posinf=np.nan)
        network.add(
            "Generator",
            list(units.name),
            bus=buses[units.bus],
            p_nom=size_mw,
            p_min_pu=units.min_mw / size_mw,
            p_max_pu=high_mw / size_mw,
            marginal_cost=[cost.slopes[0] for cost in units.cost],
            marginal_cost_quadratic=[cost.quadratic for cost in units.cost],
            ramp_limit_up=ramp,
            ramp_limit_down=ramp,
        )
    for tie in study.interconnection.ties:
        name, ends = np.array([tie.id]), (np.array([tie.from_bus]), np.array([tie.to_bus]))
        low_mw, high_mw = np.array([tie.limits_mw]).T
        if tie.kind == "ac":
            susceptance, shift_rad = np.array([tie.susceptance_mw_per_rad]), np.radians([tie.shift_deg])
            add_branches(network, name, *ends, susceptance, shift_rad, high_mw)
        else:
            add_links(network, name, *ends, low_mw, high_mw)
    if (status := network.optimize(solver_name="highs")) != ("ok", "optimal"):
        sys.exit(f"PyPSA ended with {status}")
    no_load = sum(cost.intercepts[0] for data in study.regions.values() for cost in data.grid.units.cost)
    return network.objective + no_load * horizon.slots * horizon.slot_hours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--cap-gb", type=float, default=12)
    parser.add_argument("--cap-seconds", type=int, default=600, help="of CPU time, for each process")
    parser.add_argument("--only-pypsa", action="store_true", help="solve in this process, and print the cost")
    options = parser.parse_args()
    if options.only_pypsa:
        print(f"Central cost: {pypsa_cost(options.study):,.2f}")
        return
    with tempfile.TemporaryDirectory() as out:
        commands = {
            "PyPSA": [sys.executable, __file__, options.study, "--only-pypsa"],
            "tieline central": [*TIELINE, "central", options.study],
            **{
                f"a round of {template}": [
                    *TIELINE,
                    "solve",
                    options.study,
                    "--out",
                    out,
                    "--template",
                    template,
                ]
                for template in ("ellipsoid", "blend")
            },
        }
        runs = {name: run(command, options.cap_gb, options.cap_seconds) for name, command in commands.items()}
    for name, done in runs.items():
        said = [line for line in done.output.splitlines() if line.startswith(("Central cost", "Saving"))]
        last_words = done.output.strip().rpartition("\n")[2][:200]
        outcome = f"Failed with status {done.status}: {last_words}" if done.status else said[-1]
        ratio = "" if runs["PyPSA"].status else f" ({done.seconds / runs['PyPSA'].seconds:.2f} × PyPSA)"
        print(f"{name}: {done.seconds:.1f} s{ratio}, {done.peak_mb:.0f} MB. {outcome}")


if __name__ == "__main__":
    main()
