"""The forms in which a component states its limits within a slot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.services.model.period import Period, Points
from tieline.shared.arrays import Floats, Indices

Which = Indices | slice
NO_ROWS: Indices = np.zeros(0, int)


@dataclass(frozen=True)
class Recourse:
    """What some controls could do besides: an amount w each, with −fall ≤ w ≤ rise and low ≤ y + w ≤ high.

    These limits bind each control by itself, so any mix of pairs (y, w) that keep them keeps them too.
    """

    controls: Indices
    fall_mw: Floats  # one value for each of `controls`
    rise_mw: Floats
    low_mw: Floats  # slots × those controls
    high_mw: Floats
    price: Floats  # per MW of |w| and hour
    guess_is_best: bool = False  # where `Limits.guess` fails, any other w does, and no other is cheaper

    def range_mw(self, control_mw: Floats, slots: Indices | slice | int) -> tuple[Floats, Floats]:
        """The least and the most w."""
        return self.toward(self.low_mw[slots], control_mw), self.toward(self.high_mw[slots], control_mw)

    def toward(self, edge_mw: Floats, control_mw: Floats) -> Floats:
        """The w that takes each control nearest to its edge."""
        return np.minimum(np.maximum(edge_mw - control_mw[..., self.controls], -self.fall_mw), self.rise_mw)


class Coefficients(NamedTuple):
    """value = by_control · y + by_recourse · w + offset"""

    by_control: Floats
    by_recourse: Floats
    offset: Floats  # slots × rows


class Ranges(NamedTuple):
    """Bounds on one slot's flows and controls. Each has two rows: the least, then the most."""

    slot: int
    flow_mw: Floats
    control_mw: Floats


class Limits(ABC):
    """A family of rows low ≤ A·y + B·w + offset ≤ high, which some recourse w must keep.

    A and B are the same throughout its period. A large family is mostly evaluated, and seldom written out.
    """

    kind = "rows"
    recourse: Recourse | None = None
    equalities: Indices = NO_ROWS  # the rows whose bounds always meet
    shown_as: Sequence[str] = ()  # if results are to show each row's value, its name there

    def __init__(self, name: str, period: Period, low: Floats, high: Floats) -> None:
        """`low` and `high` are slots × rows, over the whole horizon."""
        self.name, self.period, self.low, self.high = name, period, low, high
        self.count = low.shape[1]

    @property
    def needs_search(self) -> bool:
        """Whether it has a recourse that a guess may fail to find, so that a dispatch must carry it."""
        return self.recourse is not None and not self.recourse.guess_is_best

    @abstractmethod
    def row_name(self, row: int) -> str: ...

    @abstractmethod
    def values(self, at: Points, rows: Which = slice(None)) -> Floats:
        """A·y + offset for each point. The caller must not write to it."""

    @abstractmethod
    def coefficients(self, rows: Indices, slots: Indices) -> Coefficients: ...

    def effect(self, recourse_mw: Floats) -> Floats:
        """B·w for each row of amounts."""
        raise NotImplementedError(f"{self.name} has no recourse")

    def guess(self, control_mw: Floats, slots: Indices) -> Floats:
        """For each row of controls, a w within the recourse's own limits, found without optimising."""
        return np.zeros((len(control_mw), 0))

    def span(self, within: Ranges) -> Floats:
        """Cheap bounds on A·y + offset, to tell which rows need no closer look: the least, then the most."""
        return np.outer([-np.inf, np.inf], np.ones(self.count))

    def narrowed(self, within: Ranges) -> Ranges:
        """What is left of the ranges where these limits hold."""
        return within

    def values_with(self, at: Points, recourse_mw: Floats) -> Floats:
        return self.values(at) + self.effect(recourse_mw) if recourse_mw.any() else self.values(at)

    def excess(self, values: Floats, slots: Indices | int) -> Floats:
        """How far each value lies outside its bounds. It is negative within them."""
        low, high = (edge[0] if edge.strides[0] == 0 else edge[slots] for edge in (self.low, self.high))
        return np.maximum(values - high, low - values)


class LinearLimits(Limits):
    """low ≤ by_flow · flows + by_control · y ≤ high"""

    def __init__(
        self,
        name: str,
        period: Period,
        row_name: Callable[[int], str],
        bounds: tuple[Floats, Floats],
        by_control: Floats,
        by_flow: sp.csr_array | None = None,
    ) -> None:
        super().__init__(name, period, *bounds)
        self._row_name, self._by_control = row_name, by_control
        self._offset = np.broadcast_to(0.0, self.low.shape)
        if by_flow is not None:
            used = np.unique(by_flow.indices)
            self._by_control = by_control + by_flow[:, used] @ period.flow_rows(used)
            self._offset = period.idle_flow_mw @ by_flow.T

    def row_name(self, row: int) -> str:
        return self._row_name(row)

    def values(self, at: Points, rows: Which = slice(None)) -> Floats:
        values = at.control_mw @ self._by_control[rows].T
        return values if at.slots is None else values + self._offset[at.slots][:, rows]

    def coefficients(self, rows: Indices, slots: Indices) -> Coefficients:
        offset = self._offset[np.ix_(slots, rows)]
        return Coefficients(self._by_control[rows], np.zeros((len(rows), 0)), offset)


class Headroom(Limits):
    """Σ |w| ≥ need: some controls must together be able to move one way, by `sign`."""

    kind = "headroom"
    recourse: Recourse

    def __init__(self, name: str, period: Period, sign: float, recourse: Recourse, need_mw: Floats) -> None:
        super().__init__(name, period, need_mw[:, None], np.full((len(need_mw), 1), np.inf))
        self.sign, self.recourse = sign, recourse

    def row_name(self, row: int) -> str:
        return self.name

    def values(self, at: Points, rows: Which = slice(None)) -> Floats:
        return np.zeros((len(at.control_mw), 1))[:, rows]

    def coefficients(self, rows: Indices, slots: Indices) -> Coefficients:
        return Coefficients(
            np.zeros((len(rows), self.period.size)),
            np.full((len(rows), len(self.recourse.controls)), self.sign),
            np.zeros((len(slots), len(rows))),
        )

    def effect(self, recourse_mw: Floats) -> Floats:
        return self.sign * recourse_mw.sum(axis=1, keepdims=True)

    def guess(self, control_mw: Floats, slots: Indices) -> Floats:
        """All the room that is free to hold, and as much of the rest as is needed."""
        room_mw, price = self._room_mw(control_mw, slots), self.recourse.price
        return self.sign * (
            np.where(price > 0, self.held_mw(control_mw, slots), room_mw) if price.any() else room_mw
        )

    def held_mw(self, control_mw: Floats, slots: Indices) -> Floats:
        """The cheapest amounts that meet the need."""
        held_mw, price = self._room_mw(control_mw, slots), self.recourse.price
        order = np.argsort(price, kind="stable")
        room_mw = held_mw[:, order]
        missing_mw = self.low[slots] - (np.cumsum(room_mw, axis=1) - room_mw)
        held_mw[:, order] = np.where(price[order] < 0, room_mw, np.clip(missing_mw, 0.0, room_mw))
        return held_mw

    def _room_mw(self, control_mw: Floats, slots: Indices) -> Floats:
        edge_mw = self.recourse.high_mw if self.sign > 0 else self.recourse.low_mw
        return self.sign * self.recourse.toward(edge_mw[slots], control_mw)
