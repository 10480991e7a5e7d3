"""An offer as columns and rows of a program: the same set for the coordinator and for the region."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.message import Axes, OfferHeader, PlanesOffer
from tieline.shared.offers.slot_sets import SlotSet
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term
from tieline.shared.ties.boundary import Boundary

WORTH_NOTING = 1e-4  # per hour and MW: a smaller dual is a solver's noise

# Of scenarios × slots × scaled coordinates: which of their slots, and which of them whole, lie in an offer.
Membership = Callable[[Floats], tuple[Mask, Mask]]


@dataclass(frozen=True)
class Description:
    """One slot of an offer, for people."""

    coupling: str
    shape: Axes | None
    notes: list[str]


def matrix(rows: ArrayLike, height: int, width: int) -> Floats:
    return np.array(rows, float).reshape(height, width)


class OfferBlock(ABC):
    """`change` holds (x − anchor) · `Boundary.scale`. If `priced`, the cost per hour joins the objective."""

    has_cones: ClassVar[bool] = False

    def __init__(self, program: Program, offer: OfferHeader, interconnection: Interconnection) -> None:
        self.program, self.slot_hours = program, interconnection.horizon.slot_hours
        self.boundary = Boundary(interconnection, offer.region, offer.islands)
        self.anchor = matrix(offer.anchor, self.boundary.slots, self.boundary.size) * self.boundary.scale
        self.change = program.add_columns(self.anchor.shape)

    @cached_property
    def point(self) -> Indices:
        """Columns for x · `Boundary.scale`. Ask for them before solving."""
        point = self.program.add_columns(self.anchor.shape)
        terms: list[Term] = [(1.0, point.reshape(-1, 1)), (-1.0, self.change.reshape(-1, 1))]
        self.program.add_rows(point.size, terms, self.anchor.ravel(), self.anchor.ravel())
        return point

    def add_broken_rows(self) -> bool:
        """Checks the program's solution against the rows left out of each slot. True if any was added."""
        return False

    def broken_steps(self) -> Mask:
        """For each slot but the last, whether the solution breaks a ramp to the next that was left out."""
        return np.zeros(self.boundary.slots - 1, bool)

    def add_ramps(self, steps: Mask) -> None:
        """Adds the broken ramps. These steps are joined anyway, so it may add others of them."""
        return None

    def stop_leaning(self) -> None:
        """Prices the program by the offered costs, where it would lean toward likelier ones."""
        return None

    @abstractmethod
    def cost_per_hour(self) -> Floats:
        """What the offer promises for the program's solution, in each slot."""

    @abstractmethod
    def binding(self) -> dict[str, list[int]]:
        """The limits that hold the program's solution back, each with its slots."""

    @abstractmethod
    def describe(self, slot: int) -> Description: ...

    def membership(self) -> Membership | None:
        """A test of many scenarios at once. None if each takes a solver."""
        return None

    def holds_in_slots(self, points: Floats) -> Mask | None:
        """The slots' half of `Membership`, for an offer whose whole horizon takes a solver."""
        return None

    def step_band_mw(self) -> tuple[Floats, Floats]:
        """The least, then the most, by which each tie's export can rise from each slot to the next."""
        low_mw, high_mw = self.export_band_mw()
        return low_mw[1:] - high_mw[:-1], high_mw[1:] - low_mw[:-1]

    def export_band_mw(self) -> Floats:
        """The least, then the most, of each tie's export in each slot, within its capacity."""
        return np.clip(self._export_reach_mw(), self.boundary.low_export_mw, self.boundary.high_export_mw)

    def flow_band_mw(self) -> Floats:
        """Likewise, for the flow in the tie's own direction."""
        return np.sort([self.boundary.flow_mw(edge) for edge in self.export_band_mw()], axis=0) + 0.0

    @abstractmethod
    def _export_reach_mw(self) -> tuple[Floats, Floats]:
        """Bounds on each tie's export in each slot."""


class PlanesBlock(OfferBlock):
    """An offer whose cost in each slot is the highest of some planes."""

    slot_sets: ClassVar[Callable[..., Sequence[SlotSet]]]  # of an offer and its boundary, with no program

    def __init__(
        self, program: Program, offer: PlanesOffer, interconnection: Interconnection, priced: bool
    ) -> None:
        super().__init__(program, offer, interconnection)
        slots, size = self.change.shape
        self._planes = [
            (
                matrix(planes.slope, len(planes.intercept), size) / self.boundary.scale,
                np.array(planes.intercept),
            )
            for planes in offer.cost
        ]
        if priced:
            cost = program.add_columns((slots,), cost=1.0)
            for slot, (slope, intercept) in enumerate(self._planes):
                program.add_rows(
                    len(slope), [(1.0, cost[slot]), (-slope, self.change[slot])], intercept, np.inf
                )

    def cost_per_hour(self) -> Floats:
        change = self.program.value[self.change]
        return np.array(
            [
                (slope @ x + intercept).max()
                for (slope, intercept), x in zip(self._planes, change, strict=True)
            ]
        )

    def _cost_note(self, slot: int) -> str:
        return f"Cost: the highest of {len(self._planes[slot][1])} planes."

    def _band_mw(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The exports' range over the hull of the anchor and a set, from the set's extreme changes."""
        ties = slice(0, len(self.boundary.ties))
        return (self.anchor + np.minimum(low, 0.0))[:, ties], (self.anchor + np.maximum(high, 0.0))[:, ties]
