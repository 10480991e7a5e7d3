"""Keeps what a template sampled, so that an offer after a small change of forecasts need not start anew."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Indices

MOVED_UP_TO = 0.06  # of the load, in any slot: how far the loads, or the controls' ranges, may have moved
MOVED_BANDS = 4


@dataclass(frozen=True)
class Kept:
    key: Hashable  # the template and its settings
    model: RegionModel
    found: Any


class Recalled(NamedTuple):
    model: RegionModel
    found: Any
    slots: Indices  # for each slot of the new horizon, the one of the old at the same time


class Memory:
    """It only saves time: what it gives back must be proved again. It stays in the process that made it."""

    def __init__(self, kept: Kept | None = None) -> None:
        self._earlier = self.kept = kept

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()

    def keep(self, key: Hashable, model: RegionModel, found: Any) -> None:
        """Only for what was sampled afresh, so that small changes cannot add up."""
        self.kept = Kept(key, model, found)

    def recall(self, key: Hashable, model: RegionModel) -> Recalled | None:
        """What an earlier horizon kept, if it covers these times with the same grid and nearly these data."""
        if self._earlier is None or self._earlier.key != key:
            return None
        old = self._earlier.model
        then, now = old.interconnection.horizon, model.interconnection.horizon
        slots = then.slots_at(now)
        if then.slot_minutes != now.slot_minutes or (slots < 0).any() or not _is_alike(old, model, slots):
            return None
        return Recalled(old, self._earlier.found, slots)


def _is_alike(old: RegionModel, new: RegionModel, slots: Indices) -> bool:
    if _layout(old, slots) != _layout(new, np.arange(new.slots)):
        return False
    ties, inner, load_mw = new.ties, new.inner, new.data.load_mw
    unchanged = (
        (old.floor_mw[slots, ties], new.floor_mw[:, ties]),
        (old.ceiling_mw[slots, ties], new.ceiling_mw[:, ties]),
    )
    moved_mw = (
        old.data.load_mw[slots] - load_mw,
        old.floor_mw[slots, inner] - new.floor_mw[:, inner],
        old.ceiling_mw[slots, inner] - new.ceiling_mw[:, inner],
    )
    most_mw = MOVED_UP_TO * np.abs(load_mw).sum(axis=1)
    # Banded costs also move with the dispatch that they lie around.
    middle_mw, play = np.pad(np.mean(new.useful_mw, axis=0), [(0, 0), (0, len(new.boundary.ties))]), new.bands
    costs = old.costs.marginal_per_mwh(middle_mw, slots), new.costs.marginal_per_mwh(middle_mw)
    moves = (old.floor_mw < old.ceiling_mw)[slots] & (new.floor_mw < new.ceiling_mw)
    if not np.isclose(*costs, rtol=MOVED_BANDS * play.width if play else 0.0)[moves].all():
        return False
    return all(np.array_equal(*pair) for pair in unchanged) and all(
        (np.abs(mw).sum(axis=1) <= most_mw).all() for mw in moved_mw
    )


def _layout(model: RegionModel, slots: Indices) -> list[Any]:
    """The controls, and each slot's network and families of limits. Equal networks are one object."""
    by_slot = [
        (model.period_at(slot).network, [model.limits[family].name for family in model.limits_at(slot)])
        for slot in slots.tolist()
    ]
    return [model.interconnection.digest(), [tuple(each.of) for each in model.declared.values()], by_slot]
