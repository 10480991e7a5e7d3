"""The likely operating points that an offer should contain, and their distance from it."""

import numpy as np

from tieline.services.aggregation.ellipsoid.descent import AXES, CENTRE, SINGLE
from tieline.services.aggregation.ellipsoid.limits import PolicyLimits
from tieline.services.model.network import incidence
from tieline.shared.arrays import Floats

ANCHOR_WEIGHT = 0.05  # beside all the samples together
SHAKE = 0.05  # targets move by this part of their differences, so that the fit does not learn them by heart


class Targets:
    """The anchor and the samples, and the gradient of their mean distance from the offer.

    Its arrays are slots × rows of the metric × targets: NumPy is slow along a short last axis.
    """

    def __init__(
        self,
        limits: PolicyLimits,
        anchor: Floats,
        samples: Floats,
        span_mw: float,
        random: np.random.Generator,
    ) -> None:
        self.metric = metric_rows(limits, samples).astype(SINGLE)
        self._anchor = (self.metric @ anchor[:, :, None]).astype(SINGLE)
        self._away = (self.metric @ np.hstack([anchor[:, None], samples]).mT).astype(SINGLE) - self._anchor
        count = samples.shape[1]
        self._weight = np.r_[ANCHOR_WEIGHT, np.full(count, 1 / count)].astype(SINGLE)
        self._share = np.ones_like(self._away[:, :1])
        self._smoothing_mw, self._random = SINGLE(0.01 * span_mw), random
        self.inner_direction = np.zeros((len(anchor), 1, limits.model.boundary.size), SINGLE)  # a typical ξ

    def pull(self, points: Floats, bounds: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """With respect to the policy's points and to the bounds, which `capacity` bounds in turn."""
        (lower, upper), anchor, forms = bounds[..., None], self._anchor, slice(0, bounds.shape[2])
        first, second = (self._random.permutation(self._away.shape[2]) for _ in range(2))
        away = self._away + SINGLE(SHAKE) * (self._away.take(first, 2) - self._away.take(second, 2))
        away[:, :, 0] = 0.0

        # A target is in the hull if the ray from the anchor through it meets the set, at 1 / share as far.
        above, below = upper - anchor[:, forms], lower - anchor[:, forms]
        to_bounds = np.maximum(
            away[:, forms] / np.where(above > 0, above, np.inf),
            away[:, forms] / np.where(below < 0, below, -np.inf),
        )
        share = np.minimum(np.maximum(self._share, to_bounds.max(axis=1, keepdims=True, initial=0.1)), 1.0)
        share[:, :, 0] = 1.0
        targets, points = anchor + away / share, points @ self.metric.T
        centre, axes = points[:, CENTRE, :, None], points[:, AXES]
        direction = nearest_directions(axes, targets - centre)
        nearest = centre + axes.mT @ direction
        miss, ray = nearest - targets, nearest - anchor
        best_share = _dot(away, ray) / (_dot(ray, ray) + 1e-6)
        self._share = share + 1.8 * (best_share - share)  # over-relaxed: the two steps alternate slowly
        self.inner_direction = (direction @ self._weight)[:, None] / (1 + ANCHOR_WEIGHT)

        # The bounds must hold both the target and the ellipsoid's nearest point to it.
        wanted, nearest = targets[:, forms], nearest[:, forms]
        within = _between(wanted, *capacity[..., None])
        outside = within - _between(within, lower, upper)
        astray = nearest - _between(nearest, np.minimum(lower, wanted), np.maximum(upper, wanted))
        squares = _dot(miss, miss) + _dot(outside, outside) + _dot(astray, astray)
        weight = self._weight * share / np.sqrt(squares + self._smoothing_mw**2)

        miss[:, forms] += astray
        miss *= weight
        by_points, beyond = np.zeros_like(points), weight * (outside + astray)
        by_points[:, CENTRE], by_points[:, AXES] = miss.sum(axis=2), direction @ miss.mT
        # Bounds that nothing presses on drift outward.
        by_lower = 0.003 - np.minimum(beyond, 0).sum(axis=2)
        by_upper = -0.003 - np.maximum(beyond, 0).sum(axis=2)
        return by_points @ self.metric, np.array([by_lower, by_upper])


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("tmk,tmk->tk", first, second)[:, None]


def _between(values: Floats, low: Floats, high: Floats) -> Floats:
    """Several times quicker than `np.clip`, when the bounds are arrays."""
    return np.minimum(np.maximum(values, low), high)


def metric_rows(limits: PolicyLimits, samples: Floats) -> Floats:
    """Rows over z in which distance is measured, all in MW: the forms, then stand-ins for the angles.

    An angle matters by the redispatch that it takes. So its stand-in is what the interior feeds into the
    terminal (the Ward equivalent), less the net export's part, stretched where units can hardly change it.
    A unit that the samples (slots × scenarios × z) seldom move is dear to move, and counts for little.
    """
    model, topology = limits.model, limits.model.topology
    network, terminal_bus, units = (
        topology.whole_network,
        topology.terminal_bus,
        np.flatnonzero(model.supply_sign > 0),
    )
    if not len(terminal_bus):
        return limits.forms
    impedance = network.angles_rad(incidence(terminal_bus, len(model.data.grid.buses.id)).T.toarray())
    by_interior = np.pad(impedance @ model.injection, [(0, 0), (0, limits.size - model.size)])
    by_interior[:, model.ties] = 0.0
    fed = np.linalg.lstsq(impedance[:, terminal_bus], by_interior, rcond=1e-9)[0]
    island = network.island[terminal_bus] == topology.tied_islands[:, None]
    fed = np.vstack([fed, -(island @ fed)])  # each island's origin takes the rest

    range_mw = limits.range_mw().mean(axis=0)[units]
    mobility = samples[:, :, units].std(axis=1).mean(axis=0) / np.maximum(range_mw, 1e-9)
    willing = range_mw * (mobility + 0.01) ** 2.5
    willing /= max(willing.sum(), 1e-30)
    for inside in limits.feeds_island[:, units]:
        weight = willing * inside
        fed[:, units] -= np.outer(fed[:, units] @ weight / max(weight.sum(), 1e-30), inside)
    variance, basis = np.linalg.eigh(fed[:, units] * willing @ fed[:, units].T)
    stretch = 0.5 / (np.sqrt(np.maximum(variance, 0.0)) + 0.02)
    return np.vstack([limits.forms, stretch[:, None] * basis.T @ fed])


def nearest_directions(axes: Floats, offsets: Floats) -> Floats:
    """For each slot and column of offsets, the ξ in the unit ball for which ξ · axes is nearest to it."""
    eigenvalues, basis = np.linalg.eigh((axes @ axes.mT).astype(float))
    eigenvalues = np.maximum(eigenvalues, 1e-9 * eigenvalues[:, -1:] + 1e-12)[:, :, None].astype(axes.dtype)
    basis = basis.astype(axes.dtype)
    pull = basis.mT @ axes @ offsets
    # ξ = pull / (eigenvalue + damping). Newton's method on 1 / ‖ξ‖ = 1 rises to the damping from below.
    damping = (np.abs(pull) - eigenvalues).max(axis=1, keepdims=True, initial=0.0)
    for _ in range(4):
        damped = eigenvalues + damping
        direction = pull / damped
        total = _dot(direction, direction)
        damping += np.maximum(np.sqrt(total) - 1, 0.0) * total / (_dot(direction, direction / damped) + 1e-30)
    direction = pull / (eigenvalues + damping)
    return basis @ (direction / np.maximum(np.sqrt(_dot(direction, direction)), 1.0))
