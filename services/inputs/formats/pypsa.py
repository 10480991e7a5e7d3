"""PyPSA networks, as a CSV folder or a netCDF file, through PyPSA itself."""

import math
from collections.abc import Iterator
from datetime import UTC, timedelta
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tieline.services.inputs.case import Branch, Bus, Case, DcLine, Snapshots, Unit, Unsupported, susceptance
from tieline.services.inputs.costs import polynomial_cost
from tieline.services.inputs.findings import listing
from tieline.services.inputs.formats.extras import library, quiet
from tieline.services.inputs.formats.pypsa_folder import tidy_copy
from tieline.services.inputs.names import clean
from tieline.services.inputs.settings import Spelling
from tieline.services.inputs.tables.times import UNDATED
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.files import read_bytes

Row = dict[str, Any]

_WHOLLY_UNSUPPORTED = {
    "StorageUnit": "storage",
    "Store": "storage",
    "Process": "processes",
    "GlobalConstraint": "global_constraints",
}
# Attributes that change the problem once they differ from their default, by the word for `leave_out`.
_UNSUPPORTED_ATTRIBUTES = {
    "expansion": "p_nom_extendable s_nom_extendable",
    "commitment": "committable maintainable",
    "energy_limits": "e_sum_min e_sum_max",
    "set_points": "Generator.p_set Link.p_set p_init",
    "dc_line_costs": "Link.marginal_cost Link.marginal_cost_quadratic",
    "dc_line_ramps": "Link.ramp_limit_up Link.ramp_limit_down Link.delay",
    "phase_shift_control": "phase_shift_min phase_shift_max",
    "signs": "Generator.sign",
}
_FIXED_IN_TIME = {
    "Generator": "p_min_pu p_set marginal_cost marginal_cost_quadratic ramp_limit_up ramp_limit_down",
    "Line": "s_max_pu",
    "Transformer": "s_max_pu phase_shift",
    "Link": "p_min_pu p_max_pu p_set efficiency marginal_cost marginal_cost_quadratic "
    "ramp_limit_up ramp_limit_down",
}
_ZERO_IF_EMPTY = (
    ("generators", "marginal_cost"),
    ("generators", "p_nom"),
    ("links", "p_nom"),
    ("loads", "p_set"),
)
MIN_LINK_EFFICIENCY = 0.9  # below this a link is a conversion, not a line with losses


def read_pypsa(path: Path, spelling: Spelling) -> Case:
    if not path.is_dir():
        read_bytes(path)
    pypsa = library("pypsa", "pypsa", path)
    # Left to itself, PyPSA asks the internet for its newest version whenever it loads a network.
    with quiet("pypsa"), pypsa.option_context("general.allow_network_requests", False):
        try:
            with TemporaryDirectory() as copy:
                source = Path(copy) if path.is_dir() else Path(copy, "network.nc")
                if path.is_dir():
                    tidy_copy(path, source, spelling)
                else:
                    source.symlink_to(path.resolve())  # PyPSA knows the suffix in lower case only
                network, gaps = pypsa.Network(source), _gaps(source)
            if network.has_periods or network.has_scenarios:
                raise InputError(
                    f"{path}: the network has investment periods or scenarios; export one of them"
                )
            network.calculate_dependent_values()
            return _Reader(Case(str(path), notes=gaps), network).read()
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
        f"{attribute} is empty for the {table} {listing(column.index[column.isna()])}; as in PyPSA, it is 0"
        for table, attribute in _ZERO_IF_EMPTY
        if (column := stored(table, attribute)) is not None and column.isna().any()
    ]


class _Reader:
    def __init__(self, case: Case, network: Any) -> None:
        self._case, self._network = case, network

    def _rows(self, component: str) -> list[tuple[str, Row]]:
        frame = self._network.components[component].static
        return list(zip(frame.index, frame.to_dict("records"), strict=True))

    def _series(self, component: str, attribute: str) -> dict[str, Floats]:
        frame = self._network.components[component].dynamic.get(attribute)
        return {} if frame is None else {name: frame[name].to_numpy(float) for name in frame}

    def _unsupported(self, kind: str, what: str) -> None:
        self._case.unsupported.append(Unsupported(kind, what))

    def read(self) -> Case:
        case, carriers = self._case, {}
        for name, row in self._rows("Bus"):
            labels = {
                key: clean(row[key])
                for key in ("region", "area", "country", "zone")
                if isinstance(row.get(key), str | int | float) and row[key] == row[key]
            }
            electric = row["carrier"] in ("AC", "DC", "")
            case.buses.append(
                Bus(
                    clean(name),
                    next(filter(None, labels.values()), ""),
                    labels.get("zone", ""),
                    in_service=electric,
                )
            )
            carriers[name] = row["carrier"]
            if not electric:
                self._unsupported("other_carriers", f"bus {name}, which carries {row['carrier']}")
        self._read_unsupported()
        self._read_branches(carriers)
        self._read_links()
        case.snapshots = self._snapshots()
        self._read_loads(case.snapshots)
        self._read_generators(case.snapshots)
        return case

    def _read_unsupported(self) -> None:
        for component, kind in _WHOLLY_UNSUPPORTED.items():
            for name, row in self._rows(component) if component in self._network.all_components else []:
                if row.get("active", True):
                    self._unsupported(kind, f"{component} {name}")
        for component, attributes in _FIXED_IN_TIME.items():
            rows = {name: row for name, row in self._rows(component) if row["active"]}
            for kind, attribute, default in self._unsupported_attributes(component):
                for name, row in rows.items():
                    if row[attribute] != default and row[attribute] == row[attribute]:
                        self._unsupported(kind, f"{attribute} of {component} {name}")
            for attribute in attributes.split():
                for name, values in self._series(component, attribute).items():
                    if name in rows and not np.allclose(values, rows[name][attribute], equal_nan=True):
                        self._unsupported(
                            "time_series", f"the time series of {attribute} of {component} {name}"
                        )
            for attribute, curves in getattr(self._network.components[component], "piecewise", {}).items():
                if not curves.empty:
                    self._unsupported("piecewise", f"the piecewise {attribute} of a {component}")

    def _unsupported_attributes(self, component: str) -> Iterator[tuple[str, str, Any]]:
        defaults = self._network.components[component].defaults["default"]
        for kind, attributes in _UNSUPPORTED_ATTRIBUTES.items():
            for attribute in (name.removeprefix(f"{component}.") for name in attributes.split()):
                if attribute in defaults:
                    yield kind, attribute, defaults[attribute]

    def _snapshots(self) -> Snapshots:
        index, hours = self._network.snapshots, self._network.snapshot_weightings["objective"].to_numpy(float)
        if index.dtype.kind == "M":
            times = [time.replace(tzinfo=time.tzinfo or UTC) for time in index.to_pydatetime()]
        else:
            times = [UNDATED + timedelta(hours=hours[0] * slot) for slot in range(len(index))]
        steps = {(later - earlier).total_seconds() / 60 for earlier, later in pairwise(times)} or {
            60 * hours[0]
        }
        if len(steps) > 1 or min(steps) <= 0:
            raise InputError(f"{self._case.source}: the snapshots are not evenly spaced in time")
        if not np.allclose(60 * hours, min(steps)):
            self._case.notes.append("each snapshot counts for its length in time, not for its weighting")
        return Snapshots(times, min(steps), {}, {})

    def _read_branches(self, carriers: dict[str, str]) -> None:
        lines = {name for name, _ in self._rows("Line")}
        for component in ("Line", "Transformer"):
            for name, row in self._rows(component):
                id = f"transformer-{name}" if component == "Transformer" and name in lines else name
                on_dc = carriers.get(row["bus0"]) == "DC"  # where flows follow resistance
                stiffness = susceptance(1.0, row["r_pu_eff" if on_dc else "x_pu_eff"])
                rating_mw, shift_rad = (
                    row["s_nom"] * row["s_max_pu"],
                    math.radians(row.get("phase_shift", 0.0)),
                )
                ends = clean(row["bus0"]), clean(row["bus1"])
                branch = Branch(
                    clean(id), *ends, stiffness, shift_rad, -rating_mw, rating_mw, rating_mw, row["active"]
                )
                if math.isfinite(row["v_ang_max"]) and math.isfinite(stiffness) and not on_dc:
                    low_mw, high_mw = sorted(
                        stiffness * (sign * math.radians(row["v_ang_max"]) - shift_rad) for sign in (-1, 1)
                    )
                    branch.min_mw, branch.max_mw = max(-rating_mw, low_mw), min(rating_mw, high_mw)
                self._case.branches.append(branch)
        if closed := sum(branch.in_service and not branch.emergency_mw for branch in self._case.branches):
            self._case.notes.append(
                f"{closed} branches have an s_nom of 0; as in PyPSA, they may carry nothing"
            )

    def _read_links(self) -> None:
        for name, row in self._rows("Link"):
            outputs = any(
                row[key] for key in row if key.startswith("bus") and key[3:].isdecimal() and int(key[3:]) > 1
            )
            is_line = MIN_LINK_EFFICIENCY <= row["efficiency"] <= 1 and not outputs
            low_mw, high_mw = (row["p_nom"] * row[k] if row[k] else 0.0 for k in ("p_min_pu", "p_max_pu"))
            line = DcLine(
                clean(name),
                clean(row["bus0"]),
                clean(row["bus1"]),
                low_mw,
                high_mw,
                row["active"] and is_line,
            )
            self._case.dc_lines.append(line)
            if row["active"] and not is_line:
                self._unsupported(
                    "conversion_links", f"Link {name}, which converts power or has several outputs"
                )
            elif row["active"] and row["efficiency"] < 1:
                self._case.notes.append(
                    f"Link {name} has losses; like every line, it is modelled without them"
                )

    def _read_loads(self, snapshots: Snapshots) -> None:
        """A bus's load in the case is its mean over the snapshots."""
        buses, series = {bus.id: bus for bus in self._case.buses}, self._series("Load", "p_set")
        by_bus: dict[str, Floats] = {}
        for component in ("Load", "ShuntImpedance"):
            for name, row in self._rows(component):
                if (bus := buses.get(clean(row["bus"]))) is None:
                    raise InputError(
                        f"{self._case.source}: {component} {name} is at the unknown bus {row['bus']!r}"
                    )
                if row["active"] and bus.in_service and component == "Load":
                    mw = -row["sign"] * series.get(name, np.full(len(snapshots.times), row["p_set"]))
                    by_bus[bus.id] = by_bus.get(bus.id, 0.0) + mw
                    bus.load_mw += float(mw.mean())
                elif row["active"] and bus.in_service:
                    bus.shunt_mw -= row["sign"] * row["g_pu"]
        if series:
            snapshots.bus_load_mw.update(by_bus)

    def _read_generators(self, snapshots: Snapshots) -> None:
        """One with a time series of p_max_pu is renewable."""
        series = self._series("Generator", "p_max_pu")
        for name, row in self._rows("Generator"):
            size_mw, top = row["p_nom"], max(1.0, series[name].max()) if name in series else row["p_max_pu"]
            ramps = {
                math.inf if math.isnan(row[key]) else row[key] * size_mw
                for key in ("ramp_limit_up", "ramp_limit_down")
            }
            if len(ramps) > 1 and row["active"]:
                self._unsupported("uneven_ramps", f"the faster of the two ramp limits of Generator {name}")
            cost = polynomial_cost([row["marginal_cost_quadratic"], row["marginal_cost"], 0.0])
            limits = size_mw * row["p_min_pu"] if row["p_min_pu"] else 0.0, size_mw * top
            ramp = min(ramps) / snapshots.slot_minutes
            self._case.units.append(
                Unit(clean(name), clean(row["bus"]), *limits, cost, ramp, in_service=row["active"])
            )
            if name in series:
                if np.isnan(series[name]).any():
                    raise InputError(f"{self._case.source}: p_max_pu of Generator {name} has an empty cell")
                snapshots.available_mw[clean(name)] = size_mw * series[name]
