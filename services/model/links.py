"""The forms in which a component links the slots."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
import scipy.sparse as sp

from tieline.shared.arrays import Floats, Indices, Mask


class Link(Protocol):
    kind: ClassVar[str]

    @property
    def names(self) -> Sequence[str]: ...


@dataclass(frozen=True)
class Ramp:
    """−fall ≤ y(t+1) − y(t) ≤ rise, for each of `controls`."""

    kind: ClassVar[str] = "ramp"
    names: Sequence[str]
    controls: Indices
    rise_mw: Floats  # (slots − 1) × those controls; infinite where there is no limit
    fall_mw: Floats
    # Where the steps from before the horizon, and to after it, let each be: least and most, as two rows.
    first_mw: Floats
    last_mw: Floats

    @classmethod
    def between(
        cls,
        names: Sequence[str],
        controls: Indices,
        steps_mw: tuple[Floats, Floats],
        before_mw: Floats,
        after_mw: Floats,
    ) -> "Ramp":
        """The rise and the fall have a row for the step into each slot, and one for that out of the last.

        What each control gives before and after the horizon is NaN where that is not known.
        """
        (rise_mw, fall_mw), free_mw = steps_mw, np.array([[-np.inf], [np.inf]])
        first_mw = np.where(np.isnan(before_mw), free_mw, np.add(before_mw, [-fall_mw[0], rise_mw[0]]))
        last_mw = np.where(np.isnan(after_mw), free_mw, np.add(after_mw, [-rise_mw[-1], fall_mw[-1]]))
        return cls(names, controls, rise_mw[1:-1], fall_mw[1:-1], first_mw, last_mw)

    @classmethod
    def joined(cls, parts: Sequence["Ramp"]) -> "Ramp":
        return cls(
            [name for part in parts for name in part.names],
            *(
                np.hstack([getattr(part, key) for part in parts])
                for key in ("controls", "rise_mw", "fall_mw", "first_mw", "last_mw")
            ),
        )

    def only(self, kept: Mask) -> "Ramp":
        by_step = (self.rise_mw, self.fall_mw, self.first_mw, self.last_mw)
        names = [self.names[index] for index in np.flatnonzero(kept).tolist()]
        return Ramp(names, self.controls[kept], *(part[:, kept] for part in by_step))

    def excess(self, control_mw: Floats) -> Floats:
        """For a dispatch of the whole horizon: (slots − 1) × `controls`."""
        step_mw = np.diff(control_mw[..., self.controls], axis=-2)
        return np.maximum(step_mw - self.rise_mw, -step_mw - self.fall_mw)


@dataclass(frozen=True)
class RunningSum:
    """low(t) ≤ start + Σ over τ ≤ t of (step · y(τ) + constant(τ)) + now · y(t) ≤ high(t), in MWh."""

    kind: ClassVar[str] = "running sum"
    names: Sequence[str]
    start: Floats
    step: sp.csr_array  # sums × all controls
    now: sp.csr_array
    constant: Floats  # slots × sums
    low: Floats
    high: Floats

    @classmethod
    def joined(cls, parts: Sequence["RunningSum"]) -> "RunningSum":
        return cls(
            [name for part in parts for name in part.names],
            np.hstack([part.start for part in parts]),
            sp.vstack([part.step for part in parts], "csr"),
            sp.vstack([part.now for part in parts], "csr"),
            *(np.hstack([getattr(part, key) for part in parts]) for key in ("constant", "low", "high")),
        )

    def none(self) -> "RunningSum":
        """Of the same shape, but with no sums."""
        by_slot = (part[:, :0] for part in (self.constant, self.low, self.high))
        return RunningSum([], self.start[:0], self.step[:0], self.now[:0], *by_slot)

    @cached_property
    def controls(self) -> Indices:
        """Those that enter some sum."""
        return np.union1d(self.step.indices, self.now.indices).astype(int)

    def values(self, control_mw: Floats) -> Floats:
        """For a dispatch of the whole horizon: slots × sums."""
        added = (self.step @ control_mw.T).T + self.constant
        return self.start + np.cumsum(added, axis=0) + (self.now @ control_mw.T).T

    def excess(self, control_mw: Floats) -> Floats:
        values = self.values(control_mw)
        return np.maximum(values - self.high, self.low - values)
