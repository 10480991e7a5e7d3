"""Gradient steps for the fit. It works in single precision, which is twice as fast and exact enough."""

import numpy as np

from tieline.shared.arrays import Floats

SINGLE = np.float32
# A policy's points are one array of slots × (centre, anchor, each axis) × z.
CENTRE, ANCHOR, AXES = 0, 1, slice(2, None)
LEAST_SQUARE = 4e-8  # of a gradient: with more, small units hardly move; with less, noise drives them


class Unknown:
    """An array that Adam (Kingma and Ba) moves: each entry by about `scale` times the rate a step."""

    def __init__(self, value: Floats, scale: Floats | float) -> None:
        self.value: Floats = value.astype(SINGLE)
        self.scale: Floats = np.asarray(scale, SINGLE)
        self._mean, self._square = np.zeros_like(self.value), np.zeros_like(self.value)

    def direction(self, gradient: Floats, rate: float) -> Floats:
        self._mean += 0.15 * (gradient - self._mean)
        self._square += 0.02 * (gradient * gradient - self._square)
        return SINGLE(-rate) * self._mean / np.sqrt(self._square + LEAST_SQUARE)

    def descend(self, gradient: Floats, rate: float) -> None:
        self.value += self.scale * self.direction(gradient, rate)

    def widen(self, scale: Floats) -> None:
        """Pads the last axis with zeros, to that of the new scale."""
        self.value, self._mean, self._square = (
            _padded(part, scale.shape[-1]) for part in (self.value, self._mean, self._square)
        )
        self.scale = scale.astype(SINGLE)


class Force:
    """An augmented Lagrangian's push against one family of limits."""

    def __init__(self) -> None:
        self._multiplier: Floats | None = None

    def against(self, excess: Floats, stiffness: float) -> Floats:
        """`excess` is relative to each limit's size. Limits may have been appended since the last call."""
        known = (
            np.zeros_like(excess) if self._multiplier is None else _padded(self._multiplier, excess.shape[-1])
        )
        force = np.clip(known + SINGLE(stiffness) * excess, 0.0, 100.0)
        self._multiplier = known + SINGLE(0.03) * (force - known)
        return force


def _padded(array: Floats, length: int) -> Floats:
    missing = length - array.shape[-1]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)]) if missing else array
