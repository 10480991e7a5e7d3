"""What holds slot by slot in a network, checked: availability, commitment, series, outages, interfaces."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tieline.services.inputs.day.commitment import committable, committable_faults, committable_notes
from tieline.services.inputs.day.interfaces import Interfaces, interface_tables, read_interfaces
from tieline.services.inputs.day.outages import PlannedOutage, by_slot, checked_outages
from tieline.services.inputs.day.series import Series
from tieline.services.inputs.grid.build import NamedGrid, as_limits, costless_faults
from tieline.services.inputs.grid.lines import MERGED, Lines
from tieline.services.inputs.grid.stores import final_level_faults
from tieline.services.inputs.settings import InputSettings
from tieline.services.model.components import BY_SLOT, QUANTITIES
from tieline.services.model.data import Outage
from tieline.services.model.quantities import Values
from tieline.shared.arrays import OPEN, Floats, Mask
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.numbers import SOLVER_NOISE
from tieline.shared.tolerances import BROKEN_MW

BySlot = dict[str, dict[str, Floats]]


@dataclass(frozen=True)
class Day:
    """For the whole network, and so in a study for its ties too."""

    available_mw: dict[str, Floats]  # of the renewable units; infinite for one with no forecast
    series: BySlot
    figures: Mapping[str, Mapping[str, float]]
    planned: tuple[PlannedOutage, ...]  # also those outside the horizon
    outages: tuple[Outage, ...]
    interfaces: Interfaces
    source: Mapping[str, str]  # of each kind of series


def checked_day(
    network: NamedGrid,
    series: Series,
    planned: Sequence[PlannedOutage],
    settings: InputSettings,
    horizon: Horizon,
    agreed: Interconnection | None,
    source: str,
    found: Findings,
) -> Day:
    """For a study, which has nothing `agreed` yet, or for the one region of `network`."""
    planned = checked_outages(planned, network, agreed, found)
    outages = by_slot(planned, horizon, found)
    limited = {
        name for quantity, columns in series.by_slot.items() if "interface" in quantity for name in columns
    }
    interfaces = read_interfaces(interface_tables(settings, network), limited, network, agreed, source, found)
    values = _in_use(network, series, agreed, found)
    available_mw = _availability(network, series, values, horizon.slots, found)
    if settings.profile_files()["unit_cost_per_mwh"] and series.complete:
        unpriced = set(network.grid.units.name) - values.get("unit_cost_per_mwh", {}).keys()
        found.add(network.case.source, costless_faults(u for u in network.case.units if u.name in unpriced))
    day = Day(available_mw, values, network.case.figures, planned, outages, interfaces, series.source)
    for kind, fault in _Checks(network, day, series, horizon).faults():
        found.add(series.source.get(kind) or source, fault)
    found.add(source, committable_faults(network))
    found.notes += [f"{source}: {note}" for note in committable_notes(network)]
    for store in network.stores:
        origin = network.case.origins.get(store.name, network.case.source)
        found.add(origin, final_level_faults(store, values, horizon))
    return day


def _in_use(network: NamedGrid, series: Series, agreed: Interconnection | None, found: Findings) -> BySlot:
    """Without the columns of what is out of service, or another region's."""
    ties = agreed.ties if agreed else []
    own = {
        "unit": set(network.grid.units.name),
        "store": {store.name for store in network.stores},
        "demand": {demand.name for demand in network.demands},
    }
    values: BySlot = {}
    for quantity, columns in series.by_slot.items():
        if not columns:
            continue
        of, source, unused = BY_SLOT[quantity].of, series.source[quantity], []
        lines = Lines(network, "ac" if of == "branch" else "dc", ties) if of in ("branch", "dc") else None
        for name, column in columns.items():
            role = lines.role(name) if lines else "inner" if name in own.get(of, [name]) else "out of service"
            if lines and role == "tie" and agreed:
                fault = (
                    "a tie's limits and costs are public, and belong under tie_states in the interconnection"
                )
                found.add(source, [f"{lines.describe(name)} has a column here, but {fault}"])
            elif role == "merged":
                found.add(source, [f"{name} has a column here, but {MERGED}"])
            elif role in ("inner", "tie"):
                values.setdefault(quantity, {})[name] = _tidied(BY_SLOT[quantity].values, column)
            else:
                unused.append(name)
        if unused:
            found.notes.append(
                f"{source}: not used, since these are out of service or outside the region: {listing(unused)}"
            )
    return values


def _tidied(values: Values, column: Floats) -> Floats:
    if values.holds == "flag":
        return np.where(np.abs(column - column.round()) <= SOLVER_NOISE, column.round() + 0.0, column)
    return as_limits(column) if values.may_be_infinite else column


def _availability(
    network: NamedGrid, series: Series, values: BySlot, slots: int, found: Findings
) -> dict[str, Floats]:
    """For the renewable units, in their order. That of any other unit caps its maximum in `values`."""
    renewable = {unit.name: unit.renewable for unit in network.case.units}
    available_mw = {}
    for name, max_mw in zip(network.grid.units.name, network.grid.units.max_mw, strict=True):
        mw = series.available.get(name)
        if mw is not None and renewable[name] is False:
            maxima = values.setdefault("unit_max_mw", {})
            maxima[name] = np.minimum(mw, maxima.get(name, max_mw))
        elif mw is not None or renewable[name]:
            available_mw[name] = np.full(slots, np.inf) if mw is None else mw
    if idle := [u.name for u in network.case.units if not u.in_service and u.name in series.available]:
        found.notes.append(
            f"{series.source['available']}: not used, since these units are out of service: {listing(idle)}"
        )
    return available_mw


class _Checks:
    """Each yields a kind of series, and its faults. NaN, which stands for a known fault, passes them all."""

    def __init__(self, network: NamedGrid, day: Day, series: Series, horizon: Horizon) -> None:
        self._network, self._day, self._series, self._horizon = network, day, series, horizon

    def faults(self) -> Iterator[tuple[str, list[str]]]:
        grid, day = self._network.grid, self._day
        yield from self._signs()
        yield "", list(self._figure_faults())
        yield "available", list(self._short_of_minimum())
        units, dc = grid.units, grid.dc_lines
        yield from self._crossed("unit", units.name, units.min_mw, units.max_mw)
        yield from self._crossed("dc", dc.id, dc.min_mw, dc.max_mw)
        interfaces = [*day.interfaces.of_ties, *(i for own in day.interfaces.by_region.values() for i in own)]
        for of, items in (("demand", self._network.demands), ("interface", interfaces)):
            names, low_mw, high_mw = (
                [getattr(i, key) for i in items] for key in ("name", "min_mw", "max_mw")
            )
            yield from self._crossed(of, names, low_mw, high_mw)
        stores, none = self._network.stores, np.full(len(units.name), np.inf)
        least_mwh, most_mwh = [s.min_mwh for s in stores], [s.energy_mwh for s in stores]
        yield from self._crossed("store", [store.name for store in stores], least_mwh, most_mwh, "mwh")
        yield from self._crossed("unit", units.name, -none, none, "mwh")
        shift_deg = np.degrees(grid.branches.shift_rad)
        yield from self._crossed("branch", grid.branches.id, shift_deg, shift_deg, "shift_deg")
        yield from self._dc_costs()

    def _value(self, quantity: str, name: str, usual: float) -> Floats:
        return np.broadcast_to(self._day.series.get(quantity, {}).get(name, usual), self._horizon.slots)

    def _when(self, wrong: Mask) -> str:
        return f"at {local(self._horizon.times()[wrong.argmax()])}"

    def _running(self, unit: str) -> Mask:
        running = self._value("unit_on", unit, 1.0) != 0
        for outage in self._day.outages:
            if (outage.kind, outage.id, outage.limit_mw) == ("unit", unit, None):
                running[outage.first_slot : outage.end_slot] = False
        return running

    def _signs(self) -> Iterator[tuple[str, list[str]]]:
        for quantity, columns in self._day.series.items():
            allowed, words = BY_SLOT[quantity].values.allowed, BY_SLOT[quantity].values.must_be
            free = committable(self._network.case) if quantity == "unit_on" else ()
            yield (
                quantity,
                [
                    f"{quantity} of {name} is {values[wrong.argmax()]:g} {self._when(wrong)}, "
                    f"but must be {words}"
                    for name, values in columns.items()
                    if (
                        wrong := ~allowed(values)
                        & ~np.isnan(values)
                        & ((values != OPEN) | (name not in free))
                    ).any()
                ],
            )

    def _figure_faults(self) -> Iterator[str]:
        for quantity, figures in self._day.figures.items():
            values = QUANTITIES[quantity].values
            for name, figure in figures.items():
                if not values.allowed(np.array(figure)):
                    yield f"{quantity} of {name} is {figure:g}, but must be {values.must_be}"

    def _short_of_minimum(self) -> Iterator[str]:
        units = self._network.grid.units
        for name, usual_mw, max_mw in zip(units.name, units.min_mw, units.max_mw, strict=True):
            if (mw := self._series.available.get(name)) is None or usual_mw > max_mw:
                continue
            min_mw = self._value("unit_min_mw", name, usual_mw)
            if (short := (mw < min_mw - BROKEN_MW) & self._running(name)).any():
                yield (
                    f"unit {name} has {mw[short.argmax()]:g} MW available {self._when(short)}, below its "
                    f"minimum output of {min_mw[short.argmax()]:g} MW{_times(short)}"
                )

    def _crossed(
        self,
        of: str,
        names: Sequence[str],
        min_mw: Sequence[float] | Floats,
        max_mw: Sequence[float] | Floats,
        what: str = "mw",
    ) -> Iterator[tuple[str, list[str]]]:
        faults: dict[str, list[str]] = {f"{of}_min_{what}": [], f"{of}_max_{what}": []}
        given: dict[str, dict[str, Any]] = {
            q: {**self._day.figures.get(q, {}), **self._series.by_slot.get(q, {})} for q in faults
        }
        unit = {"mw": "MW", "mwh": "MWh", "shift_deg": "degrees"}[what]
        for name, *usual in zip(names, min_mw, max_mw, strict=True):
            if not (quantities := [quantity for quantity in faults if name in given.get(quantity, ())]):
                continue
            low, high = (
                np.broadcast_to(given.get(quantity, {}).get(name, mw), self._horizon.slots)
                for quantity, mw in zip(faults, usual, strict=True)
            )
            if (wrong := (high < low - BROKEN_MW) & (self._running(name) if of == "unit" else True)).any():
                faults[quantities[0]].append(
                    f"{'DC line' if of == 'dc' else of} {name} has a maximum of {high[wrong.argmax()]:g} "
                    f"{unit} {self._when(wrong)}, below its minimum of {low[wrong.argmax()]:g} {unit}"
                    + _times(wrong)
                )
        yield from faults.items()

    def _dc_costs(self) -> Iterator[tuple[str, list[str]]]:
        for line in self._network.case.dc_lines:
            kinds = [
                q
                for q in ("dc_cost_per_mwh", "dc_reverse_cost_per_mwh")
                if line.id in self._day.series.get(q, ())
            ]
            if not kinds:
                continue
            forward = self._value("dc_cost_per_mwh", line.id, line.cost_per_mwh)
            usual = forward if line.reverse_cost_per_mwh is None else line.reverse_cost_per_mwh
            reverse = self._day.series.get("dc_reverse_cost_per_mwh", {}).get(line.id, usual)
            if (wrong := forward + reverse < 0).any():
                yield (
                    kinds[0],
                    [
                        f"DC line {line.id}: its costs each way sum to less than zero {self._when(wrong)}, "
                        f"so it would earn by carrying power to and fro{_times(wrong)}"
                    ],
                )


def _times(wrong: Mask) -> str:
    return f" (in {wrong.sum()} slots)" if wrong.sum() > 1 else ""
