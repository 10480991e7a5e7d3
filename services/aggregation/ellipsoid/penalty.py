"""The limits as a penalty in the fit, with its gradient."""

from typing import NamedTuple

import numpy as np

from tieline.services.aggregation.ellipsoid.descent import ANCHOR, AXES, CENTRE, SINGLE, Force
from tieline.services.aggregation.ellipsoid.limits import PolicyLimits
from tieline.shared.arrays import Floats

MARGIN = 0.003  # of each row's range over the set, kept free so that `shrink_to_fit` has little to do
ROUNDING = 1e-3  # of each one's usual size: how far the corners of norms are rounded off
_SIGNS = np.array([-1.0, 1.0], SINGLE)[:, None, None]


class Parts(NamedTuple):
    """What the fit moves, as in `Policy`; or a gradient with respect to each."""

    points: Floats
    bounds: Floats
    multipliers: Floats
    shares: Floats
    steps: Floats


class Penalty:
    def __init__(self, limits: PolicyLimits, anchor: Floats, samples: Floats, width_mw: Floats) -> None:
        """`width_mw` is the usual size of a change in each form."""
        self._limits, self._samples, self._width_mw = limits, samples, width_mw
        self._ties = len(limits.model.boundary.ties)
        self._forms = limits.forms[:, limits.model.ties].astype(SINGLE)  # over the exports
        self._anchor_net = (anchor @ limits.forms[self._ties :].T).astype(SINGLE)
        self._ramp_mw = limits.ramp_mw.astype(SINGLE)
        self._on_set, self._on_anchor, self._on_ramp = Force(), Force(), Force()
        self._reserves = [
            (Force(), side, edge_mw.astype(SINGLE), most_mw.astype(SINGLE), need_mw)
            for side, edge_mw, most_mw, need_mw in limits.reserves
        ]
        self.take_rows()

    def take_rows(self) -> None:
        """Follows `PolicyLimits.watch`."""
        limits, span_mw = self._limits, self._width_mw.max()
        self._moves = limits.sparse_rows[limits.slow.stop :].astype(SINGLE)
        self._dense = limits.dense_rows.astype(SINGLE)
        size = limits.sparse_rows @ limits.range_mw().mean(axis=0)
        size[limits.slow] = self._ramp_mw.min(axis=(0, 1), initial=np.inf)
        travel = np.ptp(self._samples @ limits.dense_rows.T, axis=1).mean(axis=0)
        by_ties = np.abs(limits.dense_rows[:, limits.model.ties]) @ self._width_mw[: self._ties]
        size = np.r_[size, np.maximum(travel, 0.1 * by_ties)]
        self._size = np.clip(size, 1e-4 * span_mw, 4 * span_mw).astype(
            SINGLE
        )  # what an excess is relative to
        self._edges = np.clip([-limits.low, limits.high], -1e12, 1e12).astype(SINGLE)  # of −row and of row
        self.multiplier_scale = (
            0.3 * self._size / self._width_mw[:, None] / np.sqrt(len(self._forms))
        ).astype(SINGLE)

    def gradient(self, at: Parts, stiffness: float) -> Parts:
        """The first half follows `row_ranges`, with its corners rounded off. The second half retraces it."""
        points, multipliers, slow, ties = at.points, at.multipliers, self._limits.slow, self._ties
        values = self._rows_at(points.reshape(-1, points.shape[2])).reshape(*points.shape[:2], -1)
        exports = self._limits.model.ties
        forms = points[:, :, exports] @ self._forms.T
        forms[:, ANCHOR] = 0.0  # the anchor is one point, and needs neither shares nor multipliers
        net = forms[:, :, ties:].copy()
        net[:, CENTRE] -= self._anchor_net
        shares = (self._limits.slow_island * at.shares).astype(SINGLE)
        values[:, :, slow] -= net @ shares
        half_width = (at.bounds[1] - at.bounds[0])[:, None] / 2
        forms[:, CENTRE] -= at.bounds.mean(axis=0)
        values -= forms @ multipliers
        least_norm, least_magnitude = ROUNDING * self._size, 2 * ROUNDING * self.multiplier_scale
        norm = np.sqrt(np.einsum("tcr,tcr->tr", values[:, AXES], values[:, AXES]) + least_norm**2)
        magnitude = np.sqrt(multipliers * multipliers + least_magnitude**2)
        radius = norm - least_norm + (half_width @ (magnitude - least_magnitude))[:, 0]

        of_set, of_anchor = _SIGNS * values[:, CENTRE] + radius, _SIGNS * values[:, ANCHOR]
        on_set, on_anchor, on_step = self._forces(of_set, of_anchor, at.steps @ shares, stiffness)

        by_radius = on_set.sum(axis=0)
        values *= (by_radius / norm)[:, None]
        values[:, CENTRE], values[:, ANCHOR] = on_set[1] - on_set[0], on_anchor[1] - on_anchor[0]
        by_forms = -(multipliers @ values.mT).mT
        by_multipliers = half_width.transpose(0, 2, 1) * by_radius[:, None] * multipliers / magnitude
        by_multipliers -= forms.transpose(0, 2, 1) @ values
        by_middle, by_half_width = -by_forms[:, CENTRE], (magnitude @ by_radius[:, :, None])[:, :, 0]
        by_forms[:, :, ties:] -= values[:, :, slow] @ shares.T
        by_forms[:, ANCHOR] = 0.0
        by_shares = at.steps.T @ on_step - (net.transpose(0, 2, 1) @ values[:, :, slow]).sum(axis=0)
        by_points = self._by_points(np.vstack(list(values))).reshape(points.shape)
        by_points[:, :, exports] += by_forms @ self._forms
        return Parts(
            by_points,
            np.array([by_middle - by_half_width, by_middle + by_half_width]) / 2,
            by_multipliers,
            (by_shares * self._limits.slow_island).sum(axis=0),
            on_step @ shares.T,
        )

    def _rows_at(self, z: Floats) -> Floats:
        """As `PolicyLimits.values`. Most rows are single controls, quicker copied than multiplied."""
        moves = (self._moves @ z.T).T if self._moves.nnz else z[:, :0]
        slow = z.take(self._limits.model.ramps.controls, axis=1)
        return np.hstack([z[:, : self._limits.slow.start], slow, moves, z @ self._dense.T])

    def _by_points(self, by_rows: Floats) -> Floats:
        """The transpose of `_rows_at`."""
        slow, split = self._limits.slow, by_rows.shape[1] - len(self._dense)
        by_points = by_rows[:, split:] @ self._dense
        by_points[:, : slow.start] += by_rows[:, : slow.start]
        by_points[:, self._limits.model.ramps.controls] += by_rows[:, slow]
        if self._moves.nnz:
            by_points += by_rows[:, slow.stop : split] @ self._moves
        return by_points

    def _forces(
        self, of_set: Floats, of_anchor: Floats, stepped_mw: Floats, stiffness: float
    ) -> tuple[Floats, Floats, Floats]:
        """The push against each argument. The first two are the greatest −row and row: 2 × slots × rows."""
        model, slow = self._limits.model, self._limits.slow
        on_set = self._on_set.against(
            (of_set + MARGIN * of_set.sum(axis=0) - self._edges) / self._size, stiffness
        )
        on_anchor = self._on_anchor.against((of_anchor - self._edges) / self._size, stiffness)

        # The rise from the least of one slot to the greatest of the next, and likewise the fall.
        greatest = np.maximum(of_set[:, :, slow], of_anchor[:, :, slow])
        change_mw = greatest[:, 1:] + greatest[::-1, :-1] + stepped_mw
        on_ramp = self._on_ramp.against(
            (change_mw - (1 - 2 * MARGIN) * self._ramp_mw) / self._size[slow], stiffness
        )
        on_greatest = np.zeros_like(greatest)
        on_greatest[:, 1:] += on_ramp
        on_greatest[::-1, :-1] += on_ramp
        on_anchor[:, :, slow] = on_greatest * (of_anchor[:, :, slow] > of_set[:, :, slow])
        on_set[:, :, slow] = on_greatest - on_anchor[:, :, slow]

        # Reserves are constant over the set, so they come from the room beyond each unit's extremes.
        for force, side, edge_mw, most_mw, need_mw in self._reserves:
            room_mw = edge_mw - np.array([of_set[side, :, model.inner], of_anchor[side, :, model.inner]])
            short_mw = 1.01 * need_mw - np.sum(np.minimum(room_mw, most_mw), axis=2, where=most_mw > 0)
            short = np.where(need_mw > 0, short_mw / np.maximum(need_mw, self._width_mw.max() / 10), -1.0)
            push = force.against(short.astype(SINGLE), stiffness)[..., None] * (
                (most_mw > 0) & (room_mw < most_mw)
            )
            on_set[side, :, model.inner] += push[0]
            on_anchor[side, :, model.inner] += push[1]
        return on_set, on_anchor, on_ramp.sum(axis=0)
