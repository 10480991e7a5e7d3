"""What a clearing found."""

from typing import Literal

from tieline.shared.messages.schedule import Prices, Schedule
from tieline.shared.messages.wire import Message, Name, added


class BindingLimit(Message):
    """A limit that holds the schedule back."""

    # Of a tie, of a group of ties, in a region's offer, a region's cap, or a manual schedule.
    kind: Literal["tie", "group", "offer", "cap", "manual"]
    owner: Name  # the tie, the group, the region or the order
    limit: str
    slots: list[int]  # counted from 1


class Band(Message):
    """The flows on a tie that both of its regions' offers allow, taken one slot at a time."""

    min_mw: list[float]
    max_mw: list[float]


class Clearing(Message):
    """The cheapest schedule inside all offers."""

    schedule: Schedule
    prices: dict[Name, Prices]  # by region
    binding: list[BindingLimit]
    bands: dict[Name, Band]  # by tie
    promised_cost_change: dict[Name, float]  # by region, over the horizon, against its own baseline
    offered_cost: dict[Name, list[float]] = added({})  # the same by slot, on which payments rest
    islands: dict[Name, list[list[Name]]] = added({})  # of each offer: they say which angles are priced
    # By region that runs other units than alone. The promise has the first, and `offered_cost` the second.
    lump_cost: dict[Name, float] = added({})
    covered_lump_cost: dict[Name, float] = added({})
    at_edges: bool = added(False)  # it minimised the offered costs, and did not lean toward likelier ones
    inexact_slots: list[int] = added([])  # where the solver missed its tolerance; counted from 1
