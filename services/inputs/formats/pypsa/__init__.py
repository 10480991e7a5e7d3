"""PyPSA networks, as a CSV folder or a netCDF file, through PyPSA itself."""

import math
import re
from datetime import UTC, timedelta
from itertools import combinations, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tieline.services.inputs.ac import BusAc, branch_ac, given, with_reactive
from tieline.services.inputs.case import Branch, Bus, Case, Snapshots, susceptance
from tieline.services.inputs.formats.extras import library, quiet
from tieline.services.inputs.formats.pypsa.components import Component, Target, components, text, varies
from tieline.services.inputs.formats.pypsa.folder import tidy_copy
from tieline.services.inputs.formats.pypsa.fuels import Equipment, price_fuels
from tieline.services.inputs.formats.pypsa.generators import read_generators
from tieline.services.inputs.formats.pypsa.links import (
    MIN_LINE_EFFICIENCY,
    ports,
    read_link,
    without_unwanted,
)
from tieline.services.inputs.formats.pypsa.stores import read_stores
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.grid import Demand
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.files import read_bytes
from tieline.shared.messages.interconnection import BASE_MVA
from tieline.shared.tables.findings import listing
from tieline.shared.tables.time.times import UNDATED

# What changes the problem once it differs from its default. By the word for `leave_out`: the attributes,
# and what the model does without them.
_UNSUPPORTED_ATTRIBUTES = {
    "expansion": (
        "p_nom_extendable s_nom_extendable e_nom_extendable",
        "it then keeps its nominal size; or call optimize.fix_optimal_capacities() in PyPSA first",
    ),
    "commitment": ("Link.committable maintainable", "it is then always on"),
    "dc_line_costs": ("Link.marginal_cost_quadratic", "it then has no such cost"),
    "dc_line_ramps": ("Link.delay", "it then delivers at once"),
    "storage_costs": (
        "StorageUnit.marginal_cost_quadratic Store.marginal_cost_quadratic",
        "it then has no such cost",
    ),
}
# These are read, unless `leave_out` has their word.
_OPTIONAL_ATTRIBUTES = {
    "energy_limits": ("e_sum_min e_sum_max", "its energy then has no limit"),
    "set_points": (
        "StorageUnit.p_set Store.p_set p_dispatch_set p_store_set",
        "the dispatch then chooses it",
    ),
    "dc_line_ramps": ("Link.ramp_limit_up Link.ramp_limit_down", "its flow may then change at once"),
    "phase_shift_control": ("phase_shift_min phase_shift_max", "it then stays at its phase_shift"),
    "standing_losses": ("standing_loss", "it then keeps its energy"),
    "storage_costs": ("spill_cost marginal_cost_storage", "it then has no such cost"),
}
_ZERO_IF_EMPTY = (
    ("generators", "marginal_cost"),
    ("generators", "p_nom"),
    ("links", "p_nom"),
    ("storage_units", "p_nom"),
    ("stores", "e_nom"),
    ("loads", "p_set"),
)
_ELECTRICITY = re.compile(r"(?i)|(hv|mv|lv)?[ad]c|el|elec(tric(ity|al)?)?|power|(low|medium|high)[ _]voltage")
NO_FLOW_MW = 1e-9  # a rating of 0 by slot, which in a table would be refused as standing for no limit


def read_pypsa(path: Path, settings: InputSettings) -> Case:
    if not path.is_dir():
        read_bytes(path)  # names a file that is missing or too large
    pypsa = library("pypsa", "pypsa", path)
    # Left to itself, PyPSA asks the internet for its newest version whenever it loads a network.
    with quiet("pypsa"), pypsa.option_context("general.allow_network_requests", False):
        try:
            with TemporaryDirectory() as copy:
                source = Path(copy) if path.is_dir() else Path(copy, "network.nc")
                if path.is_dir():
                    tidy_copy(path, source, settings)
                else:
                    source.symlink_to(path.resolve())  # PyPSA knows the suffix in lower case only
                network, gaps = pypsa.Network(source), _gaps(source)
            if network.has_periods or network.has_scenarios:
                raise InputError(
                    f"{path}: the network has investment periods or scenarios; export one of them"
                )
            network.calculate_dependent_values()
            return _Reader(Case(str(path), notes=gaps), network, settings).read()
        except InputError:
            raise
        except Exception as error:  # PyPSA passes on whatever pandas, xarray and netCDF raise
            raise InputError(
                f"{path}: not a readable PyPSA network ({type(error).__name__}: {error})"
            ) from None


def _gaps(source: Path) -> list[str]:
    """Notes on the numbers that are missing in the files. A loaded network no longer shows them."""
    import pandas as pd
    import xarray

    def stored(table: str, attribute: str) -> Any:
        if source.is_dir():
            file = source / f"{table}.csv"
            return pd.read_csv(file, index_col=0, dtype=str).get(attribute) if file.exists() else None
        with xarray.open_dataset(source) as data:
            return data[name].to_series() if (name := f"{table}_{attribute}") in data else None

    return [
        f"{attribute} is empty for the {table} {listing(map(text, column.index[column.isna()]))}; "
        "as in PyPSA, it is 0"
        for table, attribute in _ZERO_IF_EMPTY
        if (column := stored(table, attribute)) is not None and column.isna().any()
    ]


def _bus_ac(bus: Component) -> BusAc:
    limits = {"min_pu": bus.static["v_mag_pu_min"] or None, "max_pu": bus.static["v_mag_pu_max"]}
    return given(BusAc(), base_kv=bus.static["v_nom"], voltage_pu=float(bus["v_mag_pu_set"][0]), **limits)


def _follow_links(pairs: list[tuple[Bus, Bus]], others: set[str]) -> None:
    """Of the `others`, a bus with no region of its own gets that of the nearest one that links reach."""
    unplaced = {bus.id for bus, _ in pairs if bus.id in others and not bus.area}
    while reached := [(bus, near) for bus, near in pairs if bus.id in unplaced and near.id not in unplaced]:
        for bus, near in reached:
            bus.follows = bus.follows or near.follows or near.id
            unplaced.discard(bus.id)


class _Reader:
    def __init__(self, case: Case, network: Any, settings: InputSettings) -> None:
        self._case, self._network, self._settings = case, network, settings
        case.snapshots = self._snapshots()
        self._target = Target(case, case.snapshots, {}, set(), settings.leave_out)

    def read(self) -> Case:
        case, target = self._case, self._target
        branches = [*self._checked("Line"), *self._checked("Transformer")]
        links = components(self._network, "Link")
        self._read_branches(branches, self._read_buses(branches, links))
        links = [without_unwanted(target, link) for link in links]
        stores, loads = self._active("StorageUnit", "Store"), self._active("Load")
        equipment = Equipment(components(self._network, "Generator"), stores, links, loads)
        if "other_carriers" not in self._settings.leave_out:
            price_fuels(target, equipment, self._defaults("Generator"))
        for link in self._checked("Link", equipment.links):
            read_link(target, link)
        self._read_loads()
        generators = self._checked("Generator", equipment.generators)
        read_generators(target, generators, self._network.is_solved)
        if "storage" in self._settings.leave_out:  # and so whatever the model lacks of them is no fault
            for store in equipment.stores:
                target.refuse("storage", str(store), "")
        else:
            for kind in ("StorageUnit", "Store"):
                read_stores(target, self._checked(kind, [s for s in equipment.stores if s.kind == kind]))
        for process in self._active("Process"):
            target.refuse("processes", str(process), "it then carries nothing")
        for constraint in self._active("GlobalConstraint"):
            target.refuse("global_constraints", str(constraint), "it then does not hold")
        return case

    def _active(self, *kinds: str) -> list[Component]:
        return [item for kind in kinds for item in components(self._network, kind) if item.active]

    def _defaults(self, kind: str) -> dict[str, Any]:
        return self._network.components[kind].defaults["default"].to_dict()

    def _checked(self, kind: str, items: list[Component] | None = None) -> list[Component]:
        """The components, with whatever the model lacks of them refused, and without what is left out."""
        items, defaults = components(self._network, kind) if items is None else items, self._defaults(kind)
        unwanted = [entry for entry in _OPTIONAL_ATTRIBUTES.items() if entry[0] in self._settings.leave_out]
        for word, (attributes, instead) in [*_UNSUPPORTED_ATTRIBUTES.items(), *unwanted]:
            own = (name.removeprefix(f"{kind}.") for name in attributes.split())
            for attribute, default in ((name, defaults[name]) for name in own if name in defaults):
                for i, item in enumerate(items):
                    if item.active and ((values := item[attribute])[~np.isnan(values)] != default).any():
                        self._target.refuse(word, f"{attribute} of {item}", instead)
                        items[i] = item.changed(**{attribute: default})
        for item in items if kind != "Generator" else ():
            for attribute in item.curves.keys() - {"capital_cost"} if item.active else ():
                what = f"the piecewise {attribute} of {item}"
                self._target.refuse("piecewise", what, "its plain figure then holds")
        return items

    def _snapshots(self) -> Snapshots:
        index, weightings = self._network.snapshots, self._network.snapshot_weightings
        hours = weightings["objective"].to_numpy(float)
        if index.dtype.kind == "M":
            times = [time.replace(tzinfo=time.tzinfo or UTC) for time in index.to_pydatetime()]
        else:
            times = [UNDATED + timedelta(hours=hours[0] * slot) for slot in range(len(index))]
        steps = {(later - earlier).total_seconds() / 60 for earlier, later in pairwise(times)} or {
            60 * hours[0]
        }
        if len(steps) > 1 or min(steps) <= 0:
            raise InputError(f"{self._case.source}: the snapshots are not evenly spaced in time")
        used = ["objective", "stores"] if self._active("StorageUnit", "Store") else ["objective"]
        if np.isfinite(self._network.generators[["e_sum_min", "e_sum_max"]].to_numpy(float)).any():
            used.append("generators")
        if not np.allclose(60 * weightings[used].to_numpy(float), min(steps)):
            self._case.notes.append(
                "each snapshot counts for its length in time, not for its weighting, "
                "so costs and stored energy differ from PyPSA's"
            )
        return Snapshots(times, min(steps), {}, {})

    def _read_buses(self, branches: list[Component], links: list[Component]) -> dict[str, str]:
        """Returns their carriers. To PyPSA's optimisation a carrier is only a label, and so it is here."""
        target, carriers = self._target, {}
        for item in components(self._network, "Bus"):
            labels = {key: text(item.static.get(key)) for key in ("region", "area", "country", "zone")}
            area = next(filter(None, labels.values()), "")
            self._case.buses.append(Bus(item.name, area, labels["zone"], ac=_bus_ac(item)))
            target.buses[item.name], carriers[item.name] = self._case.buses[-1], text(item.static["carrier"])
        wired = {carriers.get(text(branch.static[port])) for branch in branches for port in ("bus0", "bus1")}
        others = {bus: c for bus, c in carriers.items() if c not in wired and not _ELECTRICITY.fullmatch(c)}
        others |= dict.fromkeys(sorted(self._unnamed_fuels(branches, links) - others.keys()), "fuel")
        if not others or len(others) == len(carriers):
            return carriers
        target.other_carriers.update(others)
        for bus_id, carrier in others.items():
            target.buses[bus_id].carrier = carrier
        ends = [[target.bus(link, port) for port in ports(link)] for link in links]
        pairs = [pair for own in ends for pair in combinations(own, 2)]
        _follow_links(pairs + [pair[::-1] for pair in pairs], set(others))
        if "other_carriers" in self._settings.leave_out:
            for bus_id, carrier in others.items():
                target.buses[bus_id].in_service = False
                target.refuse("other_carriers", f"bus {bus_id}, which carries {carrier}", "")
        else:
            self._case.notes.append(
                f"as in PyPSA, the buses that carry {listing(dict.fromkeys(others.values()))} are dispatched "
                "with the rest; their loads count as fixed demands, and their generators hold no reserve"
            )
        return carriers

    def _unnamed_fuels(self, branches: list[Component], links: list[Component]) -> set[str]:
        """Buses with no line and no load, from which links only convert."""
        ends = [
            (text(link.static[port]), port, link) for link in links if link.active for port in ports(link)
        ]
        fuels = {bus for bus, port, _ in ends if port == "bus0"}
        for bus, port, link in ends:
            if (
                port != "bus0"
                or link["efficiency"].max() >= MIN_LINE_EFFICIENCY
                or link["p_min_pu"].min() < 0
            ):
                fuels.discard(bus)
        fuels -= {text(branch.static[port]) for branch in branches for port in ("bus0", "bus1")}
        return (
            fuels - {text(load.static["bus"]) for load in self._active("Load")}
        ) & self._target.buses.keys()

    def _read_branches(self, branches: list[Component], carriers: dict[str, str]) -> None:
        target, lines = self._target, {item.name for item in branches if item.kind == "Line"}
        for item in branches:
            id = f"transformer-{item.name}" if item.kind != "Line" and item.name in lines else item.name
            ends = text(item.static["bus0"]), text(item.static["bus1"])
            on_dc = carriers.get(ends[0]) == "DC"  # where flows follow resistance
            stiffness = susceptance(1.0, item.static["r_pu_eff" if on_dc else "x_pu_eff"])
            shifts = item.kind == "Transformer" and item.active
            shift_rad = self._read_shift(item, id) if shifts else 0.0
            rating_mw = item.scaled("s_max_pu", item.static["s_nom"])
            low_mw, high_mw = -math.inf, math.inf
            if (
                math.isfinite(angle_deg := item.static["v_ang_max"])
                and math.isfinite(stiffness)
                and not on_dc
            ):
                low_mw, high_mw = sorted(
                    stiffness * (s * math.radians(angle_deg) - shift_rad) for s in (-1, 1)
                )
            usual_mw = float(rating_mw.max())
            branch = Branch(id, *ends, stiffness, shift_rad, -usual_mw, usual_mw, usual_mw, item.active)
            branch.min_mw, branch.max_mw = max(-usual_mw, low_mw), min(usual_mw, high_mw)
            if on_dc:
                branch.resistance_pu = BASE_MVA * item.static["r_pu_eff"]
            else:
                impedance_pu, tap = (
                    complex(item.static["r_pu"], item.static["x_pu"]),
                    item.static.get("tap_ratio", 1.0),
                )
                # A tap at bus1 is the inverse tap at bus0, with the impedance taken across it.
                across = tap**2 if item.static.get("tap_side") == 1 and tap else 1.0
                branch.ac = branch_ac(impedance_pu * across, 1.0, item.static["b_pu"] / across, tap / across)
            if varies(rating_mw) and item.active:
                if branch.min_mw != -branch.max_mw:
                    what = f"the time series of s_max_pu of {item}, beside its uneven angle limits"
                    target.refuse("time_series", what, "the tighter side then holds both ways")
                if not rating_mw.all():
                    self._case.notes.append(
                        f"as in PyPSA, {item} carries nothing where its s_max_pu is 0, but stays closed "
                        "and so holds the angles at its ends together; an outage opens it"
                    )
                rating_mw = np.minimum(np.where(rating_mw, rating_mw, NO_FLOW_MW), min(-low_mw, high_mw))
                target.by_slot("branch_rating_mw", id, rating_mw, usual_mw)
            self._case.branches.append(branch)
        if closed := sum(branch.in_service and not branch.emergency_mw for branch in self._case.branches):
            self._case.notes.append(
                f"{closed} branches have an s_nom of 0; as in PyPSA, they may carry nothing"
            )

    def _read_shift(self, item: Component, id: str) -> float:
        """A transformer's usual shift in radians. Its range, or its shift by snapshot, makes it a control."""
        target, shift_deg = self._target, item["phase_shift"]
        range_deg = item.static["phase_shift_min"], item.static["phase_shift_max"]
        is_free = range_deg[0] < range_deg[1]
        if not is_free and (not varies(shift_deg) or "time_series" in target.leave_out):
            return math.radians(target.constant(item, "phase_shift"))
        if math.isfinite(item.static["v_ang_max"]):
            what = f"v_ang_max of {item}, whose shift changes"
            target.refuse("angle_limits", what, "it then limits the flow as at the usual shift")
        for edge, degrees in zip(("min", "max"), range_deg, strict=True):
            if is_free:
                self._case.set_figure(f"branch_{edge}_shift_deg", id, np.clip(degrees, -180, 180))
            else:
                target.by_slot(f"branch_{edge}_shift_deg", id, shift_deg, 0.0)
        return math.radians(np.clip(shift_deg.mean(), *range_deg) if is_free else shift_deg.mean())

    def _read_loads(self) -> None:
        """A bus's load in the case is its mean over the snapshots."""
        target, by_bus, has_series = self._target, dict[str, Floats](), False
        for load in self._active("Load"):
            bus, mw = target.bus(load), -load.static["sign"] * load["p_set"]
            if bus.in_service and bus.id in target.other_carriers:
                high_mw = target.by_slot("demand_max_mw", load.name, mw, mw.max())
                low_mw = target.by_slot("demand_min_mw", load.name, mw, mw.min())
                self._case.demands.append(Demand(load.name, bus.id, high_mw, 0.0, low_mw))
            elif bus.in_service:
                by_bus[bus.id] = by_bus.get(bus.id, 0.0) + mw
                bus.load_mw += float(mw.mean() if "p_set" in load.series else mw[0])
                bus.ac = with_reactive(bus.ac, -load.static["sign"] * float(load["q_set"].mean()))
                has_series |= "p_set" in load.series
        if has_series:
            target.snapshots.bus_load_mw.update(by_bus)
        for shunt in self._active("ShuntImpedance"):
            bus = target.bus(shunt)
            bus.ac = with_reactive(bus.ac, shunt_mvar=-shunt.static["sign"] * shunt.static["b_pu"])
        shunts = [shunt for shunt in self._active("ShuntImpedance") if shunt.static["g_pu"]]
        for shunt in shunts:
            target.bus(shunt).shunt_mw -= shunt.static["sign"] * shunt.static["g_pu"]
        if shunts:
            self._case.notes.append(
                "these shunts take power, as in PyPSA's power flow but not in its optimisation: "
                + listing(shunt.name for shunt in shunts)
            )
