"""The likely operating points that an offer should contain, and their distance from it."""

import numpy as np

from tieline.services.aggregation.ellipsoid.descent import AXES, CENTRE, SINGLE
from tieline.services.aggregation.ellipsoid.limits import Limits
from tieline.services.model.network import incidence
from tieline.shared.arrays import Floats

ANCHOR_WEIGHT = 0.05  # beside all the patterns together
SHAKE = 0.05  # targets move by this part of their differences, so that the fit does not learn them by heart


class Targets:
    """The anchor and the patterns, and the gradient of their mean distance from the offer."""

    def __init__(
        self, limits: Limits, anchor: Floats, patterns: Floats, span_mw: float, random: np.random.Generator
    ) -> None:
        self.metric = metric_rows(limits, patterns).astype(SINGLE)
        self._anchor = (anchor[:, None] @ self.metric.T).astype(SINGLE)
        self._away = (np.hstack([anchor[:, None], patterns]) @ self.metric.T).astype(SINGLE) - self._anchor
        count = patterns.shape[1]
        self._weight = np.r_[ANCHOR_WEIGHT, np.full(count, 1 / count)].astype(SINGLE)[:, None]
        self._share = np.ones_like(self._away[:, :, :1])
        self._smoothing_mw, self._random = SINGLE(0.01 * span_mw), random
        self.inner_direction = np.zeros((len(anchor), 1, limits.model.boundary.size), SINGLE)  # a typical ξ

    def pull(self, points: Floats, bounds: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """With respect to the policy's points and to the bounds, which `capacity` bounds in turn."""
        (lower, upper), anchor, forms = bounds[:, :, None], self._anchor, slice(0, bounds.shape[2])
        first, second = (self._random.permutation(self._away.shape[1]) for _ in range(2))
        away = self._away + SINGLE(SHAKE) * (self._away[:, first] - self._away[:, second])
        away[:, 0] = 0.0

        # A target is in the hull if the ray from the anchor through it meets the set, at 1 / share as far.
        edge = np.where(away[:, :, forms] > 0, upper, lower) - anchor[:, :, forms]
        to_bounds = away[:, :, forms] / np.where(edge * away[:, :, forms] > 0, edge, np.inf)
        share = np.clip(self._share, np.clip(to_bounds.max(axis=2, keepdims=True), 0.1, 1.0), 1.0)
        share[:, 0] = 1.0
        targets, points = anchor + away / share, points @ self.metric.T
        direction = nearest_directions(points[:, AXES], targets - points[:, CENTRE, None])
        nearest = points[:, CENTRE, None] + direction @ points[:, AXES]
        miss, ray = nearest - targets, nearest - anchor
        best_share = (away * ray).sum(axis=2, keepdims=True) / ((ray * ray).sum(axis=2, keepdims=True) + 1e-6)
        self._share = share + 1.8 * (best_share - share)  # over-relaxed: the two steps alternate slowly
        self.inner_direction = self._weight.T @ direction / (1 + ANCHOR_WEIGHT)

        # The bounds must hold both the target and the ellipsoid's nearest point to it.
        wanted, nearest = targets[:, :, forms], nearest[:, :, forms]
        within = np.clip(wanted, *capacity)
        outside = within - np.clip(within, lower, upper)
        astray = nearest - np.clip(nearest, np.minimum(lower, wanted), np.maximum(upper, wanted))
        squares = np.einsum("tkm,tkm->tk", miss, miss) + (outside**2 + astray**2).sum(axis=2)
        weight = self._weight * share / np.sqrt(squares + self._smoothing_mw**2)[:, :, None]

        miss[:, :, forms] += astray
        miss *= weight
        by_points, beyond = np.zeros_like(points), weight * (outside + astray)
        by_points[:, CENTRE], by_points[:, AXES] = miss.sum(axis=1), direction.transpose(0, 2, 1) @ miss
        # Bounds that nothing presses on drift outward.
        by_lower, by_upper = (
            0.003 - np.minimum(beyond, 0).sum(axis=1),
            -0.003 - np.maximum(beyond, 0).sum(axis=1),
        )
        return by_points @ self.metric, np.array([by_lower, by_upper])


def metric_rows(limits: Limits, patterns: Floats) -> Floats:
    """Rows over z in which distance is measured, all in MW: the forms, then stand-ins for the angles.

    An angle matters by the redispatch that it takes. So its stand-in is what the interior feeds into the
    terminal (the Ward equivalent), less the net export's part, stretched where units can hardly change it.
    A unit that the patterns (slots × worlds × z) seldom move is dear to move, and counts for little.
    """
    model, ties, units = limits.model, len(limits.model.boundary.ties), limits.model.units
    if not len(model.terminal_bus):
        return limits.forms
    impedance = model.network.angles_rad(
        incidence(model.terminal_bus, len(model.data.grid.buses.id)).T.toarray()
    )
    by_interior = limits.to_boundary[ties:].copy()
    by_interior[:, model.ties] = 0.0
    fed = np.linalg.lstsq(impedance[:, model.terminal_bus], by_interior, rcond=1e-9)[0]
    island = model.network.island[model.terminal_bus] == model.tied_islands[:, None]
    fed = np.vstack([fed, -(island @ fed)])  # each island's origin takes the rest

    range_mw = limits.range_mw().mean(axis=0)[units]
    mobility = patterns[:, :, units].std(axis=1).mean(axis=0) / np.maximum(range_mw, 1e-9)
    willing = range_mw * (mobility + 0.01) ** 2.5
    willing /= max(willing.sum(), 1e-30)
    for inside in model.unit_island == model.tied_islands[:, None]:
        weight = willing * inside
        fed[:, units] -= np.outer(fed[:, units] @ weight / max(weight.sum(), 1e-30), inside)
    variance, basis = np.linalg.eigh(fed[:, units] * willing @ fed[:, units].T)
    stretch = 0.5 / (np.sqrt(np.maximum(variance, 0.0)) + 0.02)
    return np.vstack([limits.forms, stretch[:, None] * basis.T @ fed])


def nearest_directions(axes: Floats, offsets: Floats) -> Floats:
    """For each slot and offset, the ξ in the unit ball for which ξ · axes is nearest to it."""
    eigenvalues, basis = np.linalg.eigh((axes @ axes.transpose(0, 2, 1)).astype(float))
    eigenvalues = np.maximum(eigenvalues, 1e-9 * eigenvalues[:, -1:] + 1e-12)[:, :, None].astype(axes.dtype)
    basis = basis.astype(axes.dtype)
    pull = basis.transpose(0, 2, 1) @ axes @ offsets.transpose(0, 2, 1)
    # ξ = pull / (eigenvalue + damping). Newton's method on 1 / ‖ξ‖ = 1 rises to the damping from below.
    damping = np.maximum((np.abs(pull) - eigenvalues).max(axis=1, keepdims=True), 0.0)
    for _ in range(4):
        inverse = 1 / (eigenvalues + damping)
        squares = (pull * inverse) ** 2
        total = squares.sum(axis=1, keepdims=True)
        damping += (
            np.maximum(np.sqrt(total) - 1, 0.0)
            * total
            / ((squares * inverse).sum(axis=1, keepdims=True) + 1e-30)
        )
    direction = pull / (eigenvalues + damping)
    direction /= np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1.0)
    return (basis @ direction).transpose(0, 2, 1)
