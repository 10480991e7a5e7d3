"""Reserves, held by whichever controls declare that they can."""

from collections.abc import Iterator

import numpy as np

from tieline.services.model.frame import Frame
from tieline.services.model.limits import Headroom, Recourse
from tieline.services.model.period import Period
from tieline.shared.arrays import Floats


def limits(frame: Frame, period: Period) -> Iterator[Headroom]:
    """y + r_up ≤ max, y − r_down ≥ min, 0 ≤ r ≤ what each may hold, Σ r ≥ requirement"""
    data, prices = frame.data, frame.gathered(lambda controls: controls.reserve_price)
    sides = zip(
        ("up", "down"), (data.reserve_up_mw, data.reserve_down_mw), most_mw(frame), prices, strict=True
    )
    for way, need_mw, each_mw, price in sides:
        holders = np.flatnonzero(each_mw)
        if not (np.any(need_mw) or (price[holders] < 0).any()):
            continue
        none, free = np.zeros(len(holders)), np.full((frame.slots, len(holders)), np.inf)
        room: dict[str, tuple[Floats, Floats, Floats, Floats]] = {
            "up": (none, each_mw[holders], -free, frame.ceiling_mw[:, holders]),
            "down": (each_mw[holders], none, frame.floor_mw[:, holders], free),
        }
        paid = frame.recourse_price(price[holders], period.slots[0])
        recourse = Recourse(holders, *room[way], paid, guess_is_best=True)
        sign = 1.0 if way == "up" else -1.0
        yield Headroom(f"the {way} reserve", period, sign, recourse, np.asarray(need_mw, float))


def most_mw(frame: Frame) -> tuple[Floats, Floats]:
    """What each control could hold at best: up, then down."""
    span_mw = frame.ceiling_mw.max(axis=0) - frame.floor_mw.min(axis=0)
    up_mw, down_mw = frame.gathered(lambda controls: controls.reserve_mw)
    return np.minimum(up_mw, span_mw), np.minimum(down_mw, span_mw)
