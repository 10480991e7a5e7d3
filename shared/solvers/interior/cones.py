"""The algebra of many second-order cones at once, each a run of one vector whose first entry is its radius.

The scaling is Nesterov and Todd's. J is the identity, with its sign turned for all entries but the radii.
"""

import numpy as np

from tieline.shared.arrays import Floats, Indices


class Cones:
    def __init__(self, sizes: Indices) -> None:
        self.count, self._sizes = len(sizes), sizes
        self.heads = np.cumsum(sizes) - sizes
        self.unit = np.zeros(sizes.sum())
        self.unit[self.heads] = 1.0
        self.sign = 2 * self.unit - 1  # the diagonal of J

    def total(self, u: Floats) -> Floats:
        return np.add.reduceat(u, self.heads)

    def spread(self, by_cone: np.ndarray) -> np.ndarray:
        return by_cone.repeat(self._sizes)

    def length(self, u: Floats) -> Floats:
        """Of all entries but the radius."""
        return np.sqrt(self.total(u * u * (1 - self.unit)))

    def size(self, u: Floats) -> Floats:
        """√(uᵀ·J·u)"""
        radius, length = u[self.heads], self.length(u)
        return np.sqrt((radius - length) * (radius + length))

    def product(self, u: Floats, v: Floats) -> Floats:
        """u ∘ v"""
        found = self.spread(u[self.heads]) * v + self.spread(v[self.heads]) * u
        found[self.heads] = self.total(u * v)
        return found

    def quotient(self, v: Floats, u: Floats) -> Floats:
        """The w with u ∘ w = v"""
        head = self.total(self.sign * u * v) / self.size(u) ** 2
        found = (v - self.spread(head) * u) / self.spread(u[self.heads])
        found[self.heads] = head
        return found

    def shrinking(self, u: Floats, step: Floats) -> float:
        """One over the multiple of `step` that takes u to the edge of some cone. Zero if none does."""
        size = self.spread(self.size(u))
        u, step = u / size, step / size
        head = self.total(self.sign * u * step)
        tail = step - self.spread((head + step[self.heads]) / (u[self.heads] + 1)) * u
        return float((self.length(tail) - head).max(initial=0.0))

    def scaling(self, x: Floats, z: Floats) -> tuple[Floats, Floats]:
        """β and v, both by entry, of the W = β · (2·v·vᵀ − J) for which W·z = W⁻¹·x."""
        x_size, z_size = self.spread(self.size(x)), self.spread(self.size(z))
        x, z = x / x_size, z / z_size
        w = (x + self.sign * z) / self.spread(np.sqrt(2 + 2 * self.total(x * z)))
        return np.sqrt(x_size / z_size), (w + self.unit) / self.spread(np.sqrt(2 * w[self.heads] + 2))

    def reflected(self, v: Floats, u: Floats) -> Floats:
        """(2·v·vᵀ − J) · u"""
        return 2 * v * self.spread(self.total(v * u)) - self.sign * u

    def clipped(self, u: Floats, low: float, high: float) -> Floats:
        """u, with both eigenvalues in each cone moved to within the bounds."""
        radius, length = u[self.heads], self.length(u)
        small, large = np.clip([radius - length, radius + length], low, high)
        found = u * self.spread((large - small) / np.maximum(2 * length, 1e-300))
        found[self.heads] = (large + small) / 2
        return found
