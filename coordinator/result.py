"""What a round decided, and why."""

from typing import Literal

from tieline.shared.schedule import Confirmation, Prices, Schedule
from tieline.shared.wire import Message, Name


class BindingLimit(Message):
    """A limit that holds the schedule back, and what loosening it would save."""

    kind: Literal["tie", "offer"]  # a tie's capacity, or a limit in a region's offer
    owner: Name  # the tie or the region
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
    promised_cost_change: dict[Name, float]  # by region, over the horizon


class Exchange(Message):
    """One pass of offers, clearing and confirmation."""

    number: int  # from 1
    promised_saving: float | None  # None without a reference, or if clearing failed
    confirmed_saving: float | None  # of this exchange's schedule; None if it was refused
    adopted: bool  # whether its schedule became the best so far
    saving: float | None  # of the best schedule so far
    gap_bound: float | None  # proven: no schedule saves more than `saving` plus this
    note: str = ""


class RoundResult(Message):
    format: Literal[1] = 1
    # "traded": `schedule` is a cleared one that all regions confirmed. "reference": the reference stands.
    # "failed": there is no reference to fall back on, and no schedule.
    status: Literal["traded", "reference", "failed"]
    reason: str = ""  # why nothing was traded
    schedule: Schedule | None
    clearing: Clearing | None  # behind `schedule`; if nothing was traded, the last one tried
    confirmations: dict[Name, Confirmation]  # of that clearing
    promised_saving: float | None  # against the reference; None without one
    confirmed_saving: float | None
    gap_bound: float | None
    absent: dict[Name, str]  # regions held at the reference, each with the reason
    exchanges: list[Exchange]
    clear_seconds: float
