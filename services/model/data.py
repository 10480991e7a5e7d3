"""All that one region knows about itself for one horizon."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from tieline.services.model.ac.data import AcData
from tieline.services.model.currency import OwnCurrency
from tieline.services.model.grid import Demand, Grid, Interface, Store
from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Contracts
from tieline.shared.messages.schedule import Schedule


@dataclass(frozen=True)
class Outage:
    """Planned. It holds from `first_slot` up to but not in `end_slot`, both counted from 0."""

    kind: Literal["unit", "branch", "dc", "store"]
    id: str
    first_slot: int
    end_slot: int
    limit_mw: float | None = None  # a derating. None: out of service


@dataclass(frozen=True)
class Security:
    """Corrective N-1: after each listed outage the region rebalances with its tie flows unchanged."""

    branches: tuple[str, ...] = ()  # ids of inner branches
    units: tuple[str, ...] = ()  # names
    redispatch_minutes: float = 10.0  # each unit moves by at most this much of its ramp
    renewable_redispatch_mw: float = math.inf  # a further limit on each renewable unit's move
    angle_change_rad: float = math.inf  # of any bus, against the origin of its island


@dataclass(frozen=True)
class RegionData:
    id: str
    grid: Grid  # the region's own buses, units and inner lines; its ties are in the interconnection
    load_mw: Floats  # slots × buses, shunts included
    available_mw: Mapping[str, Floats]  # one value a slot, by unit; these units are the renewable ones
    reserve_up_mw: Floats  # required, one value a slot
    reserve_down_mw: Floats
    security: Security = field(default_factory=Security)
    # Kept free for forecast errors, one value a branch: flows stay in [min + below, max − above].
    margin_below_mw: Floats | None = None
    margin_above_mw: Floats | None = None
    interfaces: tuple[Interface, ...] = ()
    stores: tuple[Store, ...] = ()
    demands: tuple[Demand, ...] = ()
    shedding_price_per_mwh: float | None = None  # None: all load must be served
    outages: tuple[Outage, ...] = ()
    # By the name of a `Quantity`, and then by name or id. A series replaces the equipment's own figure.
    series: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    figures: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    initial_mw: Mapping[str, float] = field(default_factory=dict)  # by unit, before the first slot. 0: off
    initial_flow_mw: Mapping[str, float] = field(default_factory=dict)  # by tie: in force at that time
    # By unit: the output in force just after the last slot, which must stay within a ramp.
    following_mw: Mapping[str, float] = field(default_factory=dict)
    currency: OwnCurrency | None = None  # of every cost above. None: the interconnection's
    losses: bool = True  # whether a round counts those of the branches and the AC ties
    load_includes_losses: bool = True  # those of the dispatch for the contracts
    ac: AcData | None = None  # for the linearised AC model
    # The reference or the contracts before any round, if the interconnection has a trade in their place.
    untraded: Schedule | Contracts | None = None
    # Slots × (branches, then ties): the flows whose losses the load holds. `with_losses` finds them.
    loss_flow_mw: Floats | None = None
    # What it may give up in an emergency: by need, then by bus or for the region. No user gives it.
    shortfall_mw: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
