"""What a component lets the dispatch choose in each slot, within which bounds, and at what cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from tieline.shared.arrays import Floats, Indices

Slots = Indices | slice | int


@dataclass(frozen=True)
class Costs:
    """Cost per hour = quadratic · y² + max over the pieces of (slope · y + intercept)."""

    slope: Floats  # slots × controls × pieces
    intercept: Floats
    quadratic: Floats  # slots × controls

    @classmethod
    def straight(cls, *slopes_per_mwh: Floats) -> "Costs":
        """The greatest of some lines through zero, each slots × controls."""
        slope = np.stack(slopes_per_mwh, axis=2)
        return cls(slope, np.zeros(slope.shape), np.zeros(slope.shape[:2]))

    @classmethod
    def joined(cls, parts: Sequence["Costs"]) -> "Costs":
        pieces = np.arange(max(part.slope.shape[2] for part in parts))
        return cls(
            np.hstack([part.slope.take(pieces, axis=2, mode="wrap") for part in parts]),
            np.hstack([part.intercept.take(pieces, axis=2, mode="wrap") for part in parts]),
            np.hstack([part.quadratic for part in parts]),
        )

    def of(self, slots: Indices, controls: Indices) -> "Costs":
        which = np.ix_(slots, controls)
        return Costs(self.slope[which], self.intercept[which], self.quadratic[which])

    def converted(self, rate: Floats) -> "Costs":
        """At one exchange rate a slot."""
        by_piece = rate[:, None, None]
        return Costs(self.slope * by_piece, self.intercept * by_piece, self.quadratic * rate[:, None])

    def kinks_mw(self) -> Floats:
        """Where each piece takes over from all flatter ones: kinks × slots × controls."""
        same_all_day = (self.slope == self.slope[0]).all() and (self.intercept == self.intercept[0]).all()
        slope, intercept = (part[:1] if same_all_day else part for part in (self.slope, self.intercept))
        rise = slope[..., :, None] - slope[..., None, :]
        meet = (intercept[..., None, :] - intercept[..., :, None]) / np.where(rise > 0, rise, 1.0)
        return np.moveaxis(np.sort(np.where(rise > 0, meet, -np.inf).max(axis=-1)), -1, 0)[1:]

    def per_hour(self, control_mw: Floats, slots: Slots = slice(None)) -> Floats:
        """Of each control."""
        slopes, intercepts = (np.moveaxis(part[slots], -1, 0).copy() for part in (self.slope, self.intercept))
        cost = control_mw * slopes[0] + intercepts[0]
        for slope, intercept in zip(slopes[1:], intercepts[1:], strict=True):  # far quicker than a short axis
            np.maximum(cost, control_mw * slope + intercept, out=cost)
        return self.quadratic[slots] * control_mw**2 + cost

    def marginal_per_mwh(self, control_mw: Floats, slots: Slots = slice(None)) -> Floats:
        pieces = control_mw[..., None] * self.slope[slots] + self.intercept[slots]
        slope = np.broadcast_to(self.slope[slots], pieces.shape)
        highest = np.take_along_axis(slope, pieces.argmax(axis=-1)[..., None], axis=-1)[..., 0]
        return highest + 2 * self.quadratic[slots] * control_mw


@dataclass(frozen=True)
class UpDown:
    """One value for each control, either way."""

    up: ArrayLike = 0.0
    down: ArrayLike = 0.0


@dataclass(frozen=True)
class Controls:
    """One control for each name in `of`. Its room up to its bounds may serve the region's security."""

    name: str
    of: Sequence[str]
    injection: sp.csr_array  # buses × controls
    low_mw: Floats  # slots × controls
    high_mw: Floats
    costs: Costs | None = None  # None: free
    reserve_mw: UpDown = UpDown()  # the most that each may hold
    reserve_price: UpDown = UpDown()  # per MW held for an hour
    redispatch_mw: UpDown = UpDown()  # the most that each may move after a contingency
    redispatch_injection: sp.csr_array | None = None  # where that differs from `injection`
    flow: sp.csr_array | None = None  # branches × controls: what each adds to a flow, beside its injection
