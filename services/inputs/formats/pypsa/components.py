"""A PyPSA network's components as plain data, in which any attribute may be one figure or one a snapshot."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tieline.services.inputs.case import Bus, Case, Snapshots, Unsupported
from tieline.services.inputs.formats.pypsa.folder import TEXT_MARK
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.tables.names import clean


def text(cell: object) -> str:
    return "" if cell is None or cell != cell else clean(cell).removeprefix(TEXT_MARK)


@dataclass(frozen=True)
class Component:
    kind: str
    name: str
    static: dict[str, Any]
    series: dict[str, Floats]
    curves: dict[str, Any]  # piecewise attributes, each a frame of points
    slots: int

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def __getitem__(self, attribute: str) -> Floats:
        """One value a snapshot."""
        if attribute in self.series:
            return self.series[attribute]
        return np.full(self.slots, self.static[attribute], dtype=float)

    @property
    def active(self) -> bool:
        return bool(self.static.get("active", True))

    def changed(self, **attributes: Any) -> "Component":
        """With other values, each one figure or one a snapshot."""
        static, series = dict(self.static), {k: v for k, v in self.series.items() if k not in attributes}
        for key, value in attributes.items():
            (series if isinstance(value, np.ndarray) else static)[key] = value
        return replace(self, static=static, series=series)

    def scaled(self, attribute: str, size: float) -> Floats:
        """A per-unit attribute times a size, of which a share of 0 is 0 even if it is infinite."""
        share = self[attribute]
        return np.multiply(share, size, out=np.zeros(self.slots), where=share != 0)


def components(network: Any, kind: str) -> list[Component]:
    if kind not in network.all_components:
        return []
    stored, slots = network.components[kind], len(network.snapshots)
    by_name = {
        name: Component(kind, text(name), row, {}, {}, slots)
        for name, row in zip(stored.static.index, stored.static.to_dict("records"), strict=True)
    }
    inputs = stored.defaults.index[stored.defaults["status"] != "Output"]
    for attribute, frame in stored.dynamic.items():
        if attribute in inputs or attribute == "status":
            for name, values in zip(frame.columns, frame.to_numpy(float).T, strict=True):
                if name in by_name:
                    by_name[name].series[attribute] = values
    for attribute, frame in getattr(stored, "piecewise", {}).items():
        for name in frame.columns.unique(0) if not frame.empty else []:
            by_name[name].curves[attribute] = frame[name].dropna(how="all")
    return list(by_name.values())


def varies(values: Floats) -> bool:
    return not np.array_equal(values, np.full_like(values, values[0]), equal_nan=True)


@dataclass(frozen=True)
class Target:
    """The case that is being filled."""

    case: Case
    snapshots: Snapshots
    buses: dict[str, Bus]
    other_carriers: set[str]  # the buses that do not carry electricity
    leave_out: Collection[str]

    def bus(self, component: Component, port: str = "bus") -> Bus:
        if (name := text(component.static[port])) not in self.buses:
            raise self.error(f"{component} is at the unknown bus {name!r}")
        return self.buses[name]

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.case.source}: {fault}")

    def refuse(self, kind: str, what: str, instead: str) -> None:
        self.case.unsupported.append(Unsupported(kind, what, instead))

    def holds(self, kind: str, what: str, instead: str) -> bool:
        """For what the model can represent: whether it does, since `leave_out` may still have its word."""
        if kind in self.leave_out:
            self.refuse(kind, what, instead)
        return kind not in self.leave_out

    def series(self, quantity: str, name: str, values: Floats, usual: float) -> None:
        """Keeps `values` as a series unless all are the `usual` figure."""
        if (values != usual).any():
            self.snapshots.series.setdefault(quantity, {})[name] = values

    def by_slot(self, quantity: str, name: str, values: Floats, usual: float) -> float:
        """Keeps `values` as a series if they vary, and returns the equipment's own figure."""
        if np.isnan(values).any() and varies(values):
            raise self.error(f"the series that gives {quantity} of {name} has an empty cell")
        if varies(values):
            self.snapshots.series.setdefault(quantity, {})[name] = values
        return float(usual)

    def constant(self, component: Component, attribute: str) -> float:
        """An attribute of which the model holds one figure only."""
        if not varies(values := component[attribute]):
            return float(values[0])
        self.refuse("time_series", f"the time series of {attribute} of {component}", "its mean then holds")
        return float(np.nanmean(values))

    def limits(self, component: Component, sign: float = 1.0) -> tuple[Floats, Floats]:
        """Of a generator's or a link's power, by snapshot. A set point is both."""
        size, set_point = component.static["p_nom"], component["p_set"]
        low, high = (
            sign * np.where(np.isnan(set_point), component.scaled(share, size), set_point)
            for share in ("p_min_pu", "p_max_pu")
        )
        return (low, high) if sign > 0 else (high, low)
