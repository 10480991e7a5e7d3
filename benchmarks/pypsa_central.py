"""PyPSA with HiGHS, which a user with all the data would pick, beside `tieline central` and a whole round.

python benchmarks/pypsa_central.py STUDY [--template blend] [--cap-gb 12] [--cap-seconds 600]

PyPSA gets the study's stores, demands, DC costs and series, but not its reserves and contingencies. A study
with what this comparison cannot give PyPSA, such as piecewise costs or planned outages, is refused.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import TIELINE, run

from tieline.services.model.data import RegionData
from tieline.study.load import load_study
from tieline.study.model import Study

Array = np.ndarray
HUGE_MW = 1e6  # in place of no limit, which a per-unit figure cannot say


def by_slot(data: RegionData, quantity: str, names: Sequence[str], usual: Any) -> pd.DataFrame:
    """Slots × equipment: the series where there is one, and else the equipment's own figure."""
    values, series = np.tile(np.array(usual, float), (len(data.load_mw), 1)), data.series.get(quantity, {})
    for column, name in enumerate(names):
        values[:, column] = series.get(name, values[:, column])
    return pd.DataFrame(values, columns=list(names)).clip(-HUGE_MW, HUGE_MW)


def compact(values: pd.DataFrame) -> pd.DataFrame | pd.Series:
    """A series only if something varies, as a user would give it, since PyPSA is faster so."""
    return values if (values != values.iloc[0]).any(axis=None) else values.iloc[0]


def add_branches(
    network: Any, start: Array, end: Array, susceptance: Array, shift_rad: Array, rating_mw: pd.DataFrame
) -> None:
    """With a nominal voltage of 1, a line's reactance is the inverse of its susceptance in MW a radian.

    Only a transformer can shift the phase, and its reactance is per unit of its rating.
    """
    size_mw = rating_mw.max().to_numpy()
    for kind, chosen, own in (
        ("Line", shift_rad == 0, {"x": 1 / susceptance}),
        ("Transformer", shift_rad != 0, {"x": size_mw / susceptance, "phase_shift": np.degrees(shift_rad)}),
    ):
        columns = {"bus0": start, "bus1": end, "s_nom": size_mw, **own}
        if chosen.any():
            network.add(
                kind,
                rating_mw.columns[chosen],
                s_max_pu=compact((rating_mw / size_mw).loc[:, chosen]),
                **{key: values[chosen] for key, values in columns.items()},
            )


def add_link(network: Any, name: str, ends: tuple[str, str], limits_mw: Any, costs: Any, gain: float) -> None:
    """A link earns backwards what it costs forwards, so the way back is a link of its own if they differ."""
    (low_mw, high_mw), (cost, reverse_cost) = np.clip(limits_mw, -HUGE_MW, HUGE_MW), costs
    common = {"bus0": ends[0], "bus1": ends[1], "p_nom": 1.0, "efficiency": gain}
    if np.any(cost + reverse_cost):
        back = {"p_min_pu": np.minimum(low_mw, 0), "p_max_pu": np.minimum(high_mw, 0)}
        network.add("Link", f"{name} back", marginal_cost=-reverse_cost, **back, **common)
        low_mw, high_mw = np.maximum(low_mw, 0), np.maximum(high_mw, 0)
    network.add("Link", name, p_min_pu=low_mw, p_max_pu=high_mw, marginal_cost=cost, **common)


def add_lines(network: Any, data: RegionData) -> None:
    buses, lines, dc = np.array(data.grid.buses.id), data.grid.branches, data.grid.dc_lines
    rating_mw = by_slot(data, "branch_rating_mw", lines.id, lines.max_mw)
    ends = buses[lines.from_bus], buses[lines.to_bus]
    add_branches(network, *ends, lines.susceptance_mw_per_rad, lines.shift_rad, rating_mw)
    limits_mw = by_slot(data, "dc_min_mw", dc.id, dc.min_mw), by_slot(data, "dc_max_mw", dc.id, dc.max_mw)
    free = np.zeros(len(dc.id))
    cost = by_slot(data, "dc_cost_per_mwh", dc.id, free if dc.cost_per_mwh is None else dc.cost_per_mwh)
    back = np.full(len(dc.id), np.nan) if dc.reverse_cost_per_mwh is None else dc.reverse_cost_per_mwh
    costs = cost, by_slot(data, "dc_reverse_cost_per_mwh", dc.id, back).fillna(cost)
    for row, id in enumerate(dc.id):
        add_link(
            network,
            id,
            (buses[dc.from_bus[row]], buses[dc.to_bus[row]]),
            [mw[id].to_numpy() for mw in limits_mw],
            [price[id].to_numpy() for price in costs],
            1.0 if dc.efficiency is None else dc.efficiency[row],
        )


def add_units(network: Any, data: RegionData, slot_minutes: float) -> None:
    units = data.grid.units
    low_mw = by_slot(data, "unit_min_mw", units.name, units.min_mw)
    high_mw = by_slot(data, "unit_max_mw", units.name, units.max_mw)
    size_mw = np.maximum(np.maximum(high_mw.max(), -low_mw.min()), 1e-6).to_numpy()
    high_mw = high_mw.clip(upper=pd.DataFrame(dict(data.available_mw)).reindex_like(high_mw))
    down = (
        units.ramp_mw_per_minute if units.ramp_down_mw_per_minute is None else units.ramp_down_mw_per_minute
    )
    ramps = np.nan_to_num(np.array([units.ramp_mw_per_minute, down]) * slot_minutes / size_mw, posinf=np.nan)
    repriced = data.series.get("unit_cost_per_mwh", {})
    network.add(
        "Generator",
        list(units.name),
        bus=np.array(data.grid.buses.id)[units.bus],
        p_nom=size_mw,
        p_min_pu=compact(low_mw / size_mw),
        p_max_pu=compact(high_mw / size_mw),
        p_init=[data.initial_mw.get(name, np.nan) for name in units.name],
        marginal_cost=compact(
            by_slot(data, "unit_cost_per_mwh", units.name, [c.slopes[0] for c in units.cost])
        ),
        marginal_cost_quadratic=[
            cost.quadratic * (name not in repriced) for name, cost in zip(units.name, units.cost, strict=True)
        ],
        ramp_limit_up=ramps[0],
        ramp_limit_down=ramps[1],
    )


def add_stores_and_demands(network: Any, data: RegionData) -> None:
    def figures(items: Sequence[Any], quantity: str) -> pd.DataFrame | pd.Series:
        usual = [getattr(item, quantity.partition("_")[2]) for item in items]
        return compact(by_slot(data, quantity, [item.name for item in items], usual))

    if stores := data.stores:  # with a size of 1 MW, per unit is MW and hours are MWh
        network.add(
            "StorageUnit",
            [store.name for store in stores],
            bus=[store.bus for store in stores],
            p_nom=1.0,
            p_min_pu=-figures(stores, "store_charge_mw"),
            p_max_pu=figures(stores, "store_discharge_mw"),
            max_hours=[store.energy_mwh for store in stores],
            state_of_charge_initial=[store.initial_mwh for store in stores],
            efficiency_store=[store.charge_efficiency for store in stores],
            efficiency_dispatch=[store.discharge_efficiency for store in stores],
            marginal_cost=figures(stores, "store_cost_per_mwh"),
            inflow=figures(stores, "store_inflow_mw"),
        )
    if demands := data.demands:
        network.add(
            "Generator",
            [demand.name for demand in demands],
            bus=[demand.bus for demand in demands],
            sign=-1,
            p_nom=1.0,
            p_min_pu=figures(demands, "demand_min_mw"),
            p_max_pu=figures(demands, "demand_max_mw"),
            marginal_cost=-figures(demands, "demand_value_per_mwh"),
        )


def beyond_comparison(study: Study) -> list[str]:
    regions, agreed = study.regions.values(), study.interconnection
    present = {
        "piecewise costs": any(len(cost.slopes) > 1 for data in regions for cost in data.grid.units.cost),
        "commitment": any(data.series.get("unit_on") for data in regions),
        "planned outages": any(data.outages for data in regions),
        "interfaces": any(data.interfaces for data in regions) or agreed.tie_groups,
        "load shedding": any(data.shedding_price_per_mwh for data in regions),
        "ties that differ by slot": agreed.tie_states,
        "ties with ramps or losses": any(tie.ramp_mw_per_hour or tie.loss_factor for tie in agreed.ties),
    }
    return [what for what, found in present.items() if found]


def pypsa_cost(study: Study) -> float:
    import pypsa

    network, horizon = pypsa.Network(), study.interconnection.horizon
    network.set_snapshots(range(horizon.slots))
    network.snapshot_weightings.loc[:, :] = horizon.slot_hours
    for data in study.regions.values():
        buses = list(data.grid.buses.id)
        network.add("Bus", buses)
        network.add("Load", buses, bus=buses, p_set=pd.DataFrame(data.load_mw, columns=buses))
        add_lines(network, data)
        add_units(network, data, horizon.slot_minutes)
        add_stores_and_demands(network, data)
    ac = [tie for tie in study.interconnection.ties if tie.kind == "ac"]
    add_branches(
        network,
        *(
            np.array([getattr(tie, key) for tie in ac])
            for key in ("from_bus", "to_bus", "susceptance_mw_per_rad")
        ),
        np.radians([tie.shift_deg for tie in ac]),
        pd.DataFrame({tie.id: min(tie.limits_mw[1], HUGE_MW) for tie in ac}, index=range(horizon.slots)),
    )
    for tie in (tie for tie in study.interconnection.ties if tie.kind == "dc"):
        cost = tie.cost_per_mwh or 0.0
        costs = cost, cost if tie.reverse_cost_per_mwh is None else tie.reverse_cost_per_mwh
        add_link(network, tie.id, (tie.from_bus, tie.to_bus), tie.limits_mw, costs, 1.0)

    def hold_final_levels(network: Any, snapshots: Any) -> None:
        for store in (store for data in study.regions.values() for store in data.stores if store.final_mwh):
            level = network.model["StorageUnit-state_of_charge"].sel(snapshot=snapshots[-1], name=store.name)
            network.model.add_constraints(level >= store.final_mwh, name=f"final level of {store.name}")

    status = network.optimize(solver_name="highs", extra_functionality=hold_final_levels)
    if status != ("ok", "optimal"):
        sys.exit(f"PyPSA ended with {status}")
    no_load = sum(
        cost.intercepts[0]
        for data in study.regions.values()
        for name, cost in zip(data.grid.units.name, data.grid.units.cost, strict=True)
        if name not in data.series.get("unit_cost_per_mwh", {})
    )
    return network.objective + no_load * horizon.slots * horizon.slot_hours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--template", action="append", default=[], help="also time a round of this one")
    parser.add_argument("--cap-gb", type=float, default=12)
    parser.add_argument("--cap-seconds", type=int, default=600, help="of CPU time, for each process")
    parser.add_argument("--only-pypsa", action="store_true", help="solve in this process, and print the cost")
    options = parser.parse_args()
    if options.only_pypsa:
        if lacking := beyond_comparison(study := load_study(options.study)):
            sys.exit(f"this comparison cannot give PyPSA {', '.join(lacking)}")
        print(f"Central cost: {pypsa_cost(study):,.2f}")
        return
    with tempfile.TemporaryDirectory() as out:
        solve = [*TIELINE, "solve", options.study, "--out", out]
        commands = {
            "PyPSA": [sys.executable, __file__, options.study, "--only-pypsa"],
            "tieline central": [*TIELINE, "central", options.study],
            "a round with the defaults": solve,
            **{f"a round of {template}": [*solve, "--template", template] for template in options.template},
        }
        runs = {name: run(command, options.cap_gb, options.cap_seconds) for name, command in commands.items()}
    for name, done in runs.items():
        said = [line for line in done.output.splitlines() if line.startswith(("Central cost", "Saving"))]
        last_words = done.output.strip().rpartition("\n")[2][:200]
        outcome = f"Failed with status {done.status}: {last_words}" if done.status else " ".join(said[-1:])
        time, memory = (
            ""
            if runs["PyPSA"].status
            else f" ({getattr(done, key) / getattr(runs['PyPSA'], key):.2f} × PyPSA)"
            for key in ("seconds", "peak_mb")
        )
        print(f"{name}: {done.seconds:.1f} s{time}, {done.peak_mb:.0f} MB{memory}. {outcome}")


if __name__ == "__main__":
    main()
