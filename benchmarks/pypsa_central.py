"""PyPSA with HiGHS, which a user with all the data would pick, beside `tieline central` and a whole round.

python benchmarks/pypsa_central.py STUDY [--cap-gb 12]

PyPSA gets the study without its reserves and outages, and its units must have one cost piece each.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import TIELINE, run

from tieline.study.load import load_study


def pypsa_cost(folder: Path) -> float:
    """With a nominal voltage of 1, PyPSA's reactance is the inverse of the susceptance in MW a radian."""
    import pypsa

    study, network = load_study(folder), pypsa.Network()
    horizon = study.interconnection.horizon
    network.set_snapshots(range(horizon.slots))
    network.snapshot_weightings.loc[:, :] = horizon.slot_hours
    for data in study.regions.values():
        grid, buses = data.grid, np.array(data.grid.buses.id)
        lines, units, dc = grid.branches, grid.units, grid.dc_lines
        if any(len(cost.slopes) > 1 for cost in units.cost) or lines.shift_rad.any() or dc.id:
            sys.exit("this comparison has no piecewise costs, phase shifts or inner DC lines")
        network.add("Bus", buses)
        network.add("Load", buses, bus=buses, p_set=pd.DataFrame(data.load_mw, columns=buses))
        ends = {"bus0": buses[lines.from_bus], "bus1": buses[lines.to_bus]}
        network.add(
            "Line",
            list(lines.id),
            x=1 / lines.susceptance_mw_per_rad,
            s_nom=np.minimum(lines.max_mw, 1e6),
            **ends,
        )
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
        ends, limit_mw = {"bus0": tie.from_bus, "bus1": tie.to_bus}, min(tie.limits_mw[1], 1e6)
        if tie.kind == "ac":
            network.add("Line", tie.id, x=1 / tie.susceptance_mw_per_rad, s_nom=limit_mw, **ends)
        else:
            network.add("Link", tie.id, p_nom=limit_mw, p_min_pu=tie.limits_mw[0] / limit_mw, **ends)
    if (status := network.optimize(solver_name="highs")) != ("ok", "optimal"):
        sys.exit(f"PyPSA ended with {status}")
    no_load = sum(cost.intercepts[0] for data in study.regions.values() for cost in data.grid.units.cost)
    return network.objective + no_load * horizon.slots * horizon.slot_hours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--cap-gb", type=float, default=12)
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
        runs = {name: run(command, options.cap_gb) for name, command in commands.items()}
    for name, done in runs.items():
        said = [line for line in done.output.splitlines() if line.startswith(("Central cost", "Saving"))]
        outcome = f"failed with status {done.status}" if done.status else said[-1]
        ratio = done.seconds / runs["PyPSA"].seconds
        print(f"{name}: {done.seconds:.1f} s ({ratio:.2f} × PyPSA), {done.peak_mb:.0f} MB. {outcome}")


if __name__ == "__main__":
    main()
