"""What gives or takes power in a pandapower network, as its optimal power flow has it."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from tieline.services.inputs.ac import UnitAc, given, with_reactive
from tieline.services.inputs.case import Bus, Case, DcLine, Unit, Unsupported
from tieline.services.inputs.formats.equivalents import add_lossy_line, add_metered_store, price_dc_line
from tieline.services.inputs.formats.placeholders import settle_unit_limits
from tieline.services.inputs.grid.costs import piecewise_cost, polynomial_cost
from tieline.services.model.grid import Cost, Demand, Store
from tieline.shared.tables.findings import listing
from tieline.shared.tables.names import clean

Row = dict[str, Any]  # an empty cell has no key

NO_LIMIT_MW = 1e9  # pandapower's own figure for none

_UNIT_AC = {
    "output_mvar": "q_mvar",
    "min_mvar": "min_q_mvar",
    "max_mvar": "max_q_mvar",
    "voltage_pu": "vm_pu",
}

_NO_MINIMUM = "these generators have no min_p_mw; as in pandapower, they may take in any power"
_SCALED = (
    "these fixed generators give p_mw times their scaling, as in pandapower's power flow; "
    "its optimum ignores the scaling"
)
_FREE = (
    "as in pandapower's optimum, the costs of these elements do not count, since they are not controllable"
)
_CURVED = (
    "the costs of these are read as convex curves over the power that they take; "
    "pandapower turns the sign of cp2, and does not mirror the ranges of a piecewise cost"
)
_NO_ENERGY = "these storages have no max_e_mwh; as in pandapower, only their power is limited"
_NO_LEVEL = "these storages have no soc_percent, and start empty unless a storage table gives initial_mwh"
_ENERGY = "these storages keep within their energy, which pandapower's optimum does not check"
_FLOOR = "the level of these storages is counted from their min_e_mwh"
_IDLE = (
    "these DC lines have a p_mw of 0, and may carry power from from_bus to to_bus; "
    "pandapower's optimum allows only the other way"
)
_LOSSY = (
    "these DC lines deliver (sent − loss_mw) / (1 + loss_percent / 100), as in pandapower's optimum; "
    "its power flow takes the percentage of what is sent"
)


def is_live(row: Row) -> bool:
    return bool(row.get("in_service", True))


class Injections:
    """Each method reads one row of the table that it is given. Costs come first."""

    def __init__(self, case: Case, buses: dict[str, Bus], leave_out: Collection[str]) -> None:
        self._case, self._buses, self._leave_out = case, buses, leave_out
        self._costs: dict[tuple[str, str], Cost | str] = {}
        self._generators: list[Unit] = []
        self._noted: dict[str, list[str]] = defaultdict(list)  # by note, what it is about

    def finish(self) -> None:
        settle_unit_limits(self._case, self._generators)
        self._case.notes += [f"{note}: {listing(names)}" for note, names in self._noted.items()]

    def bus(self, row: Row, key: str = "bus") -> Bus:
        if clean(row[key]) not in self._buses:
            raise KeyError(f"bus {clean(row[key])}")
        return self._buses[clean(row[key])]

    def cost(self, table: str, row: Row) -> None:
        """Over the element's own power, which for a load is what it takes."""
        if row.get("power_type", "p") != "p":
            return
        if table == "poly_cost":
            quadratic, slope, constant = (
                row.get(key, 0.0) for key in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")
            )
            if row["et"] in ("load", "storage"):  # pandapower turns the sign of all three, and of the power
                quadratic, constant = abs(quadratic), 0.0 - constant
            cost = polynomial_cost([quadratic, slope, constant])
        else:
            cost = piecewise_cost(list(_cost_points(row["points"])))
        element = row["et"], clean(row["element"])
        self._costs[element] = "it has more than one cost" if element in self._costs else cost

    def unit(self, table: str, row: Row) -> None:
        name, cost = _name(table, row), self._costs.get((table, row["index"]), "")
        unit = Unit(name, self.bus(row).id, *_limits_mw(row), cost, in_service=is_live(row))
        unit.ac = given(UnitAc(), **{name: row.get(column) for name, column in _UNIT_AC.items()})
        self._case.units.append(unit)
        if unit.in_service and table != "sgen" and (bus := self.bus(row)).ac:
            is_reference = bus.ac.is_reference or table == "ext_grid" or bool(row.get("slack"))
            bus.ac = replace(bus.ac, holds_voltage=True, is_reference=is_reference)
        if table == "ext_grid":
            return
        if row.get("controllable", table == "gen"):
            self._generators.append(unit)
            self._note(_NO_MINIMUM, name, unit.in_service and "min_p_mw" not in row)
            return
        unit.min_mw = unit.max_mw = _scaled_mw(row, "p_mw")
        unit.cost = cost if cost and table == "gen" else Cost()
        self._note(_FREE, name, unit.in_service and table == "sgen" and cost not in ("", Cost()))
        self._note(_SCALED, name, unit.in_service and table == "gen" and unit.max_mw != row["p_mw"])

    def load(self, table: str, row: Row) -> None:
        if not is_live(row):
            return
        bus, cost = self.bus(row), self._costs.get((table, row["index"]), Cost())
        if "q_mvar" in row:
            bus.ac = with_reactive(bus.ac, _scaled_mw(row, "q_mvar"))
        if row.get("controllable") and f"controllable_{table}" in self._leave_out:
            what = f"the control of {table} {row['index']}"
            self._case.unsupported.append(Unsupported(f"controllable_{table}", what, "it keeps its p_mw"))
        elif row.get("controllable") and table in ("load", "storage"):
            if bus.in_service:
                self._controllable(table, row, bus, cost)
            return
        self._note(_FREE, _name(table, row), cost != Cost())
        if table == "motor":
            mw = _scaled_mw(row, "pn_mech_mw") * row["loading_percent"] / row["efficiency_percent"]
        else:
            mw = _scaled_mw(row, *(("p_a_mw", "p_b_mw", "p_c_mw") if "asymmetric" in table else ("p_mw",)))
        if table in ("storage", "asymmetric_sgen"):  # constant, not part of the load that a profile scales
            bus.shunt_mw += mw if table == "storage" else -mw
        else:
            bus.load_mw += mw

    def _controllable(self, table: str, row: Row, bus: Bus, cost: Cost | str) -> None:
        """A demand or a store where that fits, and else a unit whose output is negative."""
        name, (low_mw, high_mw) = _name(table, row), _limits_mw(row)
        linear = isinstance(cost, Cost) and len(cost.slopes) == 1 and not cost.quadratic
        price = cost.slopes[0] if isinstance(cost, Cost) and linear and not cost.intercepts[0] else None
        if table == "storage" and math.isfinite(row.get("max_e_mwh", math.inf)):
            self._store(name, row, bus, price)
        elif table == "load" and price is not None and math.isfinite(high_mw - low_mw):
            self._case.demands.append(Demand(name, bus.id, high_mw, 0.0 - price, low_mw))
        else:
            if isinstance(cost, Cost):
                cost = replace(cost, slopes=tuple(0.0 - slope for slope in cost.slopes))
            self._case.units.append(Unit(name, bus.id, 0.0 - high_mw, 0.0 - low_mw, cost))
            self._note(_CURVED, name, not linear)
            self._note(_NO_ENERGY, name, table == "storage")

    def _store(self, name: str, row: Row, bus: Bus, price: float | None) -> None:
        low_mw, high_mw = row["min_p_mw"], row["max_p_mw"]
        if not low_mw <= 0 <= high_mw:
            raise ValueError("min_p_mw and max_p_mw must allow it to be idle")
        if price is None:
            what = f"the cost of {name}, which is not one price a MWh"
            self._case.unsupported.append(Unsupported("storage_costs", what, "that cost is then 0"))
        floor_mwh, full_mwh = row.get("min_e_mwh", 0.0), row["max_e_mwh"]
        level_mwh = max(0.0, row.get("soc_percent", 0.0) / 100 * full_mwh - floor_mwh)
        store = Store(name, bus.id, high_mw, 0.0 - low_mw, full_mwh - floor_mwh, level_mwh)
        add_metered_store(self._case, store, bus, 0.0 - (price or 0.0))
        self._note(_ENERGY, name, True)
        self._note(_NO_LEVEL, name, "soc_percent" not in row)
        self._note(_FLOOR, name, floor_mwh != 0)

    def dc_line(self, table: str, row: Row) -> None:
        """It carries power one way only: the way of its set point."""
        ends, backwards = (self.bus(row, "from_bus"), self.bus(row, "to_bus")), row.get("p_mw", 0) < 0
        low_mw, high_mw = float(row.get("loss_mw", 0.0)), float(row.get("max_p_mw", math.inf))
        limits = (-high_mw, 0.0 - low_mw) if backwards else (low_mw, high_mw)
        line = DcLine(row["index"], ends[0].id, ends[1].id, *limits, is_live(row))
        receiver, efficiency = ends[not backwards], 1 / (1 + row.get("loss_percent", 0.0) / 100)
        if line.in_service and all(end.in_service for end in ends):
            price_dc_line(self._case, line, self._costs.get((table, row["index"]), Cost()))
            receiver.shunt_mw += low_mw * efficiency
            self._note(_IDLE, line.id, not row.get("p_mw"))
            self._note(_LOSSY, line.id, bool(low_mw) or efficiency != 1)
        add_lossy_line(self._case, line, receiver, efficiency)

    def _note(self, note: str, name: str, applies: bool) -> None:
        if applies:
            self._noted[note].append(name)


def _name(table: str, row: Row) -> str:
    return clean(row.get("name", "")) or f"{table}-{row['index']}"


def _scaled_mw(row: Row, *keys: str) -> float:
    return float(sum(row[key] for key in keys) * row.get("scaling", 1.0))


def _limits_mw(row: Row) -> tuple[float, float]:
    low_mw, high_mw = float(row.get("min_p_mw", -math.inf)), float(row.get("max_p_mw", math.inf))
    return -math.inf if low_mw <= -NO_LIMIT_MW else low_mw, math.inf if high_mw >= NO_LIMIT_MW else high_mw


def _cost_points(segments: list[list[float]]) -> Iterator[tuple[float, float]]:
    """Each segment is (from MW, to MW, slope); the first one's line passes through zero."""
    mw, money = 0.0, 0.0
    for index, (low_mw, high_mw, slope) in enumerate(segments):
        if not index:
            mw, money = low_mw, low_mw * slope
            yield mw, money
        if low_mw != mw:
            raise ValueError("its segments do not join")
        mw, money = high_mw, money + (high_mw - low_mw) * slope
        yield mw, money
