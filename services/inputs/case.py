"""A case file's content in the model's units, whatever its format, before anything is checked or left out."""

import math
import re
from dataclasses import dataclass, field, replace
from datetime import datetime

from tieline.services.inputs.ac import BranchAc, BusAc, UnitAc
from tieline.services.model.grid import Cost, Demand, Interface, Store
from tieline.shared.arrays import Floats


@dataclass(slots=True)
class Bus:
    id: str
    area: str = ""  # empty where the file gives none
    zone: str = ""
    load_mw: float = 0.0
    shunt_mw: float = 0.0
    in_service: bool = True
    name: str = ""
    follows: str = ""  # for a made-up bus, such as a star point: the bus whose region it shares
    boundary: bool = False  # stands for a neighbour's grid, and takes the exchange as its shunt_mw
    carrier: str = ""  # what it carries, if that is no electricity
    ac: BusAc | None = field(default=None, compare=False)


@dataclass(slots=True)
class Branch:
    id: str
    from_bus: str
    to_bus: str
    susceptance_mw_per_rad: float  # infinite for a closed switch or zero reactance
    shift_rad: float = 0.0
    min_mw: float = -math.inf
    max_mw: float = math.inf
    emergency_mw: float = math.inf
    in_service: bool = True
    name: str = ""
    ac: BranchAc | None = field(default=None, compare=False)  # None for a switch
    shift_range_deg: tuple[float, ...] = field(default=(), compare=False)  # of a phase shifter's taps
    resistance_pu: float | None = field(default=None, compare=False)  # on 100 MVA. None: that of `ac`

    @property
    def loss_resistance_pu(self) -> float:
        """A negative one is an equivalent's, and would make power."""
        usual = self.ac.resistance_pu if self.ac else 0.0
        return max(usual if self.resistance_pu is None else self.resistance_pu, 0.0)


@dataclass(slots=True)
class DcLine:
    id: str
    from_bus: str
    to_bus: str
    min_mw: float = -math.inf
    max_mw: float = math.inf
    in_service: bool = True
    cost_per_mwh: float = 0.0
    reverse_cost_per_mwh: float | None = None  # None: the same either way
    efficiency: float = 1.0  # the share of its flow that arrives. A line with losses is never a tie
    further_outputs: dict[str, float] = field(default_factory=dict)  # by bus: a multiple of its flow


@dataclass(slots=True)
class Unit:
    name: str
    bus: str
    min_mw: float = -math.inf
    max_mw: float = math.inf
    cost: Cost | str = ""  # text: why the file's cost cannot be used; empty if it gives none
    ramp_mw_per_minute: float = math.inf
    reserve_up_price: float = 0.0
    reserve_down_price: float = 0.0
    in_service: bool = True
    ramp_down_mw_per_minute: float | None = None  # None: as fast as up
    initial_mw: float | None = None
    renewable: bool | None = None  # None: it is, if it has a series of what is available
    ac: UnitAc | None = field(default=None, compare=False)
    follows_weather: bool = field(default=False, compare=False)  # by its fuel or carrier


def is_weather(fuel: object) -> bool:
    """Such as wind, onwind, offwind-ac, solar rooftop or PV."""
    return bool(re.search(r"wind|solar|\bpv\b", str(fuel), re.IGNORECASE))


@dataclass(frozen=True)
class Unsupported:
    """Something in the file that the model cannot represent."""

    kind: str  # the word by which the `leave_out` setting accepts its loss
    what: str
    instead: str = ""  # what is modelled in its place


@dataclass(frozen=True)
class Snapshots:
    """Time series that a case carries itself."""

    times: list[datetime]  # in UTC
    slot_minutes: float
    bus_load_mw: dict[str, Floats]
    available_mw: dict[str, Floats]
    series: dict[str, dict[str, Floats]] = field(default_factory=dict)


@dataclass
class Case:
    source: str
    buses: list[Bus] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    dc_lines: list[DcLine] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    unsupported: list[Unsupported] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    snapshots: Snapshots | None = None
    stores: list[Store] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    interfaces: list[Interface] = field(default_factory=list)  # with ties among their branches
    figures: dict[str, dict[str, float]] = field(default_factory=dict)  # as `RegionData.figures`
    origins: dict[str, str] = field(default_factory=dict)  # by store or demand: the row that last set it
    idle: set[str] = field(default_factory=set)  # stores and demands that a table took out of service

    def copy(self) -> "Case":
        """One whose equipment can be changed."""
        return replace(
            self,
            branches=list(map(replace, self.branches)),
            dc_lines=list(map(replace, self.dc_lines)),
            units=list(map(replace, self.units)),
            stores=list(self.stores),
            demands=list(self.demands),
            figures={quantity: dict(cells) for quantity, cells in self.figures.items()},
            origins=dict(self.origins),
            idle=set(self.idle),
        )

    def set_figure(self, quantity: str, name: str, figure: float) -> None:
        self.figures.setdefault(quantity, {})[name] = float(figure)


def susceptance(base_mva: float, reactance_pu: float) -> float:
    """MW per radian."""
    return base_mva / reactance_pu if reactance_pu else math.inf


def rated_branch(
    id: str,
    ends: tuple[str, str],
    susceptance_mw_per_rad: float,
    *,
    shift_deg: float = 0.0,
    rating_mw: float = 0.0,
    emergency_mw: float = 0.0,
    in_service: bool = True,
    name: str = "",
) -> Branch:
    """A rating of 0 means no limit, and an emergency rating of 0 means the normal one."""
    rating_mw = rating_mw or math.inf
    return Branch(
        id,
        *ends,
        susceptance_mw_per_rad,
        math.radians(shift_deg),
        -rating_mw,
        rating_mw,
        emergency_mw or rating_mw,
        in_service,
        name,
    )
