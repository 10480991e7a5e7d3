"""The units whose commitment is open, as arrays, and a region's data once it is decided."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tieline.services.model.by_slot import figures
from tieline.services.model.components import units
from tieline.services.model.controls import Costs
from tieline.services.model.data import RegionData
from tieline.services.model.region_model import RegionModel
from tieline.services.model.switching import is_committable, is_undecided, states, was_on
from tieline.shared.arrays import OPEN, Floats, Indices, Mask

TANGENTS = 8  # that stand for a quadratic cost while the commitment is chosen
HOURS_NOISE = 1e-9

Commitment = Mapping[str, Sequence[int]]  # by unit: 1 or 0 in each slot


def is_open(data: RegionData) -> bool:
    return bool(is_undecided(data).any())


def with_commitment(data: RegionData, on: Commitment) -> RegionData:
    if not on:
        return data
    given = {**data.series.get("unit_on", {}), **{name: np.array(own, float) for name, own in on.items()}}
    return replace(data, series={**data.series, "unit_on": given})


def hours_in_state(data: RegionData, slot_hours: float, slots: int | None = None) -> dict[str, float]:
    """For decided data: how long each committable unit has been on, or off, after so many slots.

    With the last outputs as `initial_mw`, these are the `initial_hours` of what follows. A unit that has not
    switched for as long as is known is left out.
    """
    names, on = data.grid.units.name, np.vstack([was_on(data), states(data)[:slots] != 0])
    before = figures(data, "unit_initial_hours", names, np.inf)
    kept = np.cumprod(on[::-1] == on[-1], axis=0).sum(axis=0)
    hours = np.where(kept == len(on), before + (kept - 1) * slot_hours, kept * slot_hours)
    return {names[n]: float(hours[n]) for n in np.flatnonzero(is_committable(data) & np.isfinite(hours))}


def with_hours_in_state(data: RegionData, hours: Mapping[str, float]) -> RegionData:
    """In place of its own `initial_hours`."""
    others = {quantity: own for quantity, own in data.figures.items() if quantity != "unit_initial_hours"}
    return replace(data, figures=others | ({"unit_initial_hours": dict(hours)} if hours else {}))


@dataclass(frozen=True)
class Fleet:
    """Arrays are slots × units unless they say otherwise. Money is in the interconnection's currency."""

    names: list[str]
    controls: Indices  # of their outputs
    given: Floats  # 1, 0 or `OPEN`, with what the initial state holds fast
    low_mw: Floats  # while on
    high_mw: Floats
    costs: Costs  # while on, with tangents in place of any quadratic part
    start_cost: Floats
    stop_cost: Floats
    steps: units.Steps
    up_slots: Indices  # for each unit: the least, once started
    down_slots: Indices
    was_on: Mask  # for each unit
    before_mw: Floats  # for each unit, or NaN
    after_mw: Floats

    @classmethod
    def of(cls, model: RegionModel) -> Self:
        data, hours = model.data, model.slot_hours
        which = np.flatnonzero(is_undecided(data))
        names, controls = [data.grid.units.name[n] for n in which], model.indices(units.OUTPUT)[which]
        low_mw, high_mw = (mw[:, which] for mw in units.range_mw(data))
        rate, first_on = model.topology.exchange_rate, was_on(data)[which]
        costs = units.running_costs(data).of(np.arange(model.slots), which).converted(rate)
        up_hours, down_hours = (figures(data, f"unit_min_{way}_hours", names, 0.0) for way in ("up", "down"))
        left_hours = np.where(first_on, up_hours, down_hours) - figures(
            data, "unit_initial_hours", names, np.inf
        )

        # The initial state holds until its time is up, or until the operator says otherwise.
        given = states(data)[:, which]
        is_overruled = np.logical_or.accumulate(given == ~first_on)
        is_held = (np.arange(model.slots)[:, None] * hours < left_hours - HOURS_NOISE) & ~is_overruled
        return cls(
            names,
            controls,
            np.where(is_held & (given == OPEN), first_on, given),
            low_mw,
            high_mw,
            _with_tangents(costs, low_mw, high_mw),
            np.outer(rate, figures(data, "unit_start_cost", names, 0.0)),
            np.outer(rate, figures(data, "unit_stop_cost", names, 0.0)),
            units.Steps(*(mw[:, which] for mw in units.steps_mw(data, hours))),
            np.maximum(np.ceil(up_hours / hours - HOURS_NOISE), 1).astype(int),
            np.maximum(np.ceil(down_hours / hours - HOURS_NOISE), 1).astype(int),
            first_on,
            np.array([data.initial_mw.get(name, np.nan) for name in names], float),
            np.array([data.following_mw.get(name, np.nan) for name in names], float),
        )

    @property
    def on_range(self) -> Floats:
        """The least, then the most, of each state."""
        return np.array([self.given == 1, self.given != 0], float)

    def named(self, on: Floats | Mask) -> dict[str, list[int]]:
        return dict(zip(self.names, np.rint(on.T).astype(int).tolist(), strict=True))

    def array(self, on: Commitment) -> Floats:
        return np.array([on[name] for name in self.names], float).T


def _with_tangents(costs: Costs, low_mw: Floats, high_mw: Floats) -> Costs:
    if not costs.quadratic.any():
        return costs
    at_mw, curve = np.linspace(low_mw, high_mw, TANGENTS, axis=-1), costs.quadratic[..., None]
    slope, intercept = (
        (line[..., None] + tangent[..., None, :]).reshape(*low_mw.shape, -1)
        for line, tangent in ((costs.slope, 2 * curve * at_mw), (costs.intercept, -curve * at_mw**2))
    )
    return Costs(slope, intercept, 0 * costs.quadratic)
