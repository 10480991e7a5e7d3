"""A grid as the model sees it: only equipment in service, in MW and radians, whatever file it came from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tieline.shared.arrays import Floats, Indices


@dataclass(frozen=True)
class Cost:
    """Cost per hour = quadratic · p² + max over the pieces of (slope · p + intercept), with p in MW."""

    slopes: tuple[float, ...] = (0.0,)
    intercepts: tuple[float, ...] = (0.0,)
    quadratic: float = 0.0

    def per_hour(self, output_mw: Floats) -> Floats:
        pieces = np.multiply.outer(output_mw, self.slopes) + self.intercepts
        return self.quadratic * output_mw**2 + pieces.max(axis=-1)


@dataclass(frozen=True)
class Buses:
    id: tuple[str, ...]
    region: tuple[str, ...]
    load_mw: Floats  # the case's own load, in proportion to which a region's profile is spread
    shunt_mw: Floats  # constant, on top of the load


@dataclass(frozen=True)
class Branches:
    """flow = susceptance · (θ_from − θ_to − shift). A missing limit is infinite."""

    id: tuple[str, ...]  # from a MATPOWER case: the row of mpc.branch, counted from 1
    from_bus: Indices  # positions in Buses
    to_bus: Indices
    susceptance_mw_per_rad: Floats
    shift_rad: Floats
    min_mw: Floats  # the rating, narrowed by any limit on the angle difference
    max_mw: Floats
    emergency_mw: Floats  # either way, after an outage
    resistance_pu: Floats | None = None  # on 100 MVA, and never negative. None: the case gives none


@dataclass(frozen=True)
class DcLines:
    """Controllable. Positive flow leaves `from_bus`."""

    id: tuple[str, ...]  # from a MATPOWER case: the row of mpc.dcline, counted from 1
    from_bus: Indices
    to_bus: Indices
    min_mw: Floats
    max_mw: Floats
    cost_per_mwh: Floats | None = None  # of positive flow. None: all are free
    reverse_cost_per_mwh: Floats | None = None  # at least −cost_per_mwh. None: the same either way
    efficiency: Floats | None = None  # `to_bus` gets this times the flow, of either sign. None: lossless
    # For each line, the ids of further buses and the multiple of its flow that each gets
    further_outputs: tuple[Mapping[str, float], ...] | None = None


@dataclass(frozen=True)
class Units:
    name: tuple[str, ...]
    bus: Indices
    min_mw: Floats  # either may be infinite
    max_mw: Floats
    ramp_mw_per_minute: Floats  # infinite where there is no limit
    cost: tuple[Cost, ...]
    reserve_up_price: Floats  # per MW held for an hour
    reserve_down_price: Floats
    ramp_down_mw_per_minute: Floats | None = None  # None: as fast as up


@dataclass(frozen=True)
class Store:
    """A battery, pumped hydro or a reservoir. Power is measured at the bus."""

    name: str
    bus: str
    charge_mw: float
    discharge_mw: float
    energy_mwh: float
    initial_mwh: float = 0.0
    final_mwh: float = 0.0  # at least
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    cost_per_mwh: float = 0.0  # of discharge
    inflow_mw: float = 0.0  # it may be spilled
    holds_reserve: bool = False
    helps_after_contingency: bool = False
    sustain_minutes: float = 60.0  # for how long its energy must last for either of those
    min_mwh: float = 0.0  # at the end of every slot
    loss_per_hour: float = 0.0  # the share of its energy that leaks away
    spill_cost_per_mwh: float = 0.0
    holding_cost_per_mwh: float = 0.0  # for each hour
    cyclic: bool = False  # it ends as it starts, at a level that the dispatch chooses


@dataclass(frozen=True)
class Demand:
    """Consumption on top of the load, which is served only while that is worth its value."""

    name: str
    bus: str
    max_mw: float
    value_per_mwh: float
    min_mw: float = 0.0


@dataclass(frozen=True)
class Interface:
    """A flowgate: min_mw ≤ Σ weight · flow ≤ max_mw, with each flow in its line's own direction."""

    name: str
    branches: Mapping[str, float]  # inner ones, by id
    min_mw: float = -math.inf
    max_mw: float = math.inf
    ties: Mapping[str, float] = field(default_factory=dict)  # the region's own


@dataclass(frozen=True)
class Grid:
    buses: Buses
    branches: Branches
    dc_lines: DcLines
    units: Units
