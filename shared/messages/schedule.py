"""Schedules, prices, and a region's answer to a schedule."""

from collections.abc import Collection, Iterable

from tieline.shared.messages.wire import Message, Name, Number, Series, SlotNumbers, added


class Schedule(Message):
    """One value a slot. Positive flow leaves a tie's `from_region`."""

    flow_mw: dict[Name, Series]  # by tie
    angle_rad: dict[Name, dict[Name, Series]]  # by region, then by the bus at which an AC tie ends
    # With the linearised AC model: likewise, and at each AC tie's middle.
    voltage_pu: dict[Name, dict[Name, Series]] = added({})
    reactive_mvar: dict[Name, Series] = added({})
    # By region: how much wider its AC limits are, because the base needs that.
    allowance_pu: dict[Name, Series] = added({})

    def only(self, ties: Iterable[str], regions: Collection[str]) -> "Schedule":
        ties = list(ties)
        return Schedule(
            flow_mw={tie: self.flow_mw[tie] for tie in ties},
            angle_rad={region: self.angle_rad.get(region, {}) for region in regions},
            voltage_pu={region: self.voltage_pu[region] for region in regions if region in self.voltage_pu},
            reactive_mvar={tie: self.reactive_mvar[tie] for tie in ties if tie in self.reactive_mvar},
            allowance_pu={region: pu for region, pu in self.allowance_pu.items() if region in regions},
        )


class Prices(Message):
    """What the rest of the system pays one region for a marginal change at its boundary."""

    export_per_mwh: dict[Name, Series]  # by tie
    angle_per_rad_hour: dict[Name, Series]  # by bus
    voltage_per_pu_hour: dict[Name, Series] = added({})  # by bus, with the linearised AC model
    reactive_per_mvarh: dict[Name, Series] = added({})  # by tie, likewise


class Guidance(Message):
    """What a region is told so that it can refine its offer: its own part, and nobody else's."""

    exchange: int  # how many offers the region has made in this round
    schedule: Schedule  # the best confirmed so far
    prices: Prices
    commit: bool = added(False)  # the schedule is only an aim, for which the region is to commit its units
    for_help: bool = added(False)  # with `commit`: a neighbour is in trouble, so units may only be added
    recommitted: bool = added(False)  # it confirmed the schedule under an offer with a lump cost


class Confirmation(Message):
    """Whether a region can deliver its part of a schedule. It holds nothing private."""

    region: Name
    accepted: bool
    cost_change: Number | None = None  # over the horizon, against its own baseline
    reason: str = ""
    cost_change_by_slot: Series = added([])  # for the statement
    short_slots: SlotNumbers = added([])  # from 1: where the schedule leaves it short of more than reserve
