"""Fits a policy whose set comes as near as it can to the likely operating points.

The largest ellipsoid is not the most useful one, and this objective is not convex. So it is minimised by
gradient steps on all slots at once, with the limits as an augmented Lagrangian. The result only nearly
keeps the limits: `shrink_to_fit` makes it exact.
"""

import numpy as np

from tieline.services.aggregation.ellipsoid.descent import ANCHOR, AXES, CENTRE, SINGLE, Unknown
from tieline.services.aggregation.ellipsoid.limits import PolicyLimits
from tieline.services.aggregation.ellipsoid.penalty import Parts, Penalty
from tieline.services.aggregation.ellipsoid.policy import Policy, unwatched_excess
from tieline.services.aggregation.ellipsoid.targets import Targets
from tieline.services.model.equivalent import trade_reach_mw
from tieline.shared.arrays import Floats

STEPS = 450
SCREENINGS = (0, 20, 45, 90, 135, 200, 270, 360)  # the steps before which unwatched limits are looked for
NEW_ROWS_A_SCREENING = 80


def fit_policy(limits: PolicyLimits, anchor: Floats, samples: Floats, seed: int) -> Policy:
    """`anchor` is slots × z, and `samples` is slots × scenarios × z."""
    fit = _Fit(limits, anchor, samples, np.random.default_rng(seed))
    # OpenBLAS can flag a product of finite numbers as invalid. A real NaN would fail the proof.
    with np.errstate(invalid="ignore"):
        for step in range(STEPS):
            if step in SCREENINGS:
                fit.screen()
            fit.step(step)
    return fit.policy()


class _Fit:
    def __init__(
        self, limits: PolicyLimits, anchor: Floats, samples: Floats, random: np.random.Generator
    ) -> None:
        self._limits, model = limits, limits.model
        ties, at_forms, reach_mw = len(model.boundary.ties), samples @ limits.forms.T, trade_reach_mw(model)
        reach_mw = np.r_[reach_mw, limits.forms[ties:, model.ties] @ reach_mw]
        self._width_mw = width_mw = np.maximum(np.ptp(at_forms, axis=1).mean(axis=0) / 2, reach_mw / 20)
        self._span_mw = span_mw = float(width_mw.max())
        self._targets = Targets(limits, anchor, samples, span_mw, random)
        self._penalty = Penalty(limits, anchor, samples, width_mw)

        range_mw = limits.range_mw()
        # Many units that all step one way must not move the boundary by more than its own size.
        caution = min(1.0, np.sqrt(span_mw / model.flexible_mw))
        scale = caution * np.minimum(range_mw, 4 * span_mw)
        scale[:, model.ties] = width_mw[:ties]
        self._fixed = _row_space(limits.equalities, scale)
        boundary_rows = limits.to_boundary * model.boundary.scale[:, None]
        self._fixed_at_anchor = _row_space(np.hstack([limits.equalities, boundary_rows]), scale)
        self._points = Unknown(self._first_points(anchor, samples, scale, random), scale[:, None])

        # The bounds reach a little past the ties' capacities, so that shrinking leaves those in reach.
        self._capacity = np.full((2, len(width_mw)), np.inf, SINGLE) * np.array([[-1], [1]], SINGLE)
        self._capacity[:, :ties] = model.boundary.min_export_mw, model.boundary.max_export_mw
        self._capacity += np.outer([-0.02, 0.02], width_mw)
        self._bounds = Unknown(np.array([at_forms.min(axis=1), at_forms.max(axis=1)]), width_mw)
        self._multipliers = Unknown(np.zeros((model.slots, len(width_mw), 0)), 0.0)
        self._multipliers.widen(self._penalty.multiplier_scale)

        slow_range_mw = range_mw[:, model.ramps.controls].mean(axis=0)
        self._shares = Unknown(np.zeros(len(slow_range_mw)), 0.9 * caution * slow_range_mw / span_mw)
        # A scenario is the same all day. Real neighbours change their minds, and need larger steps.
        self._usual_step_mw = (0.22 * model.slot_hours * width_mw[ties:]).astype(SINGLE)
        self._needed_step_mw = np.abs(
            np.diff((at_forms - (anchor @ limits.forms.T)[:, None])[:, :, ties:], axis=0)
        )
        self._steps = Unknown(
            np.maximum(3 * self._usual_step_mw, self._needed_step_mw.mean(axis=1)), width_mw[ties:]
        )
        self._unknowns = self._points, self._bounds, self._multipliers, self._shares, self._steps

    def _first_points(
        self, anchor: Floats, samples: Floats, scale: Floats, random: np.random.Generator
    ) -> Floats:
        """The samples' mean, with axes that are their regression on the boundary, and some noise."""
        centre, size = samples.mean(axis=1, keepdims=True), self._limits.model.boundary.size
        spread = samples - centre
        scores = np.linalg.svd(spread @ self._targets.metric.T, full_matrices=False)[0][:, :, :size]
        axes = scale[:, None] * _across(
            0.01 * random.normal(size=(len(scale), size, scale.shape[1])), self._fixed
        )
        axes[:, : scores.shape[2]] += scores.transpose(0, 2, 1) @ spread / np.sqrt(spread.shape[1])
        return np.concatenate([centre, anchor[:, None], axes], axis=1)

    def policy(self) -> Policy:
        points, (lower, upper), multipliers, shares, steps = (
            each.value.astype(float) for each in self._unknowns
        )
        return Policy(
            points[:, CENTRE], points[:, AXES], points[:, ANCHOR], lower, upper, multipliers, shares, steps
        )

    def screen(self) -> None:
        excess = unwatched_excess(self._limits, self.policy())
        if self._limits.watch(
            set(sorted(excess, key=excess.__getitem__, reverse=True)[:NEW_ROWS_A_SCREENING])
        ):
            self._penalty.take_rows()
            self._multipliers.widen(self._penalty.multiplier_scale)

    def step(self, number: int) -> None:
        done, (points, bounds, multipliers, shares, steps) = number / STEPS, self._unknowns
        rate = 0.03 * min(1.0, (number + 1) / 20) * ((1 - done) ** 2 + 0.004)
        if number % (2 + self._limits.model.boundary.size // 24) == 0:  # it changes slowly, and costs much
            self._pull = self._targets.pull(points.value, bounds.value, self._capacity)
        push = self._penalty.gradient(
            Parts(*(each.value for each in self._unknowns)), stiffness=2.2 * 10**done
        )

        gradient = self._along_equalities((push.points + self._pull[0]) * points.scale) / self._span_mw
        points.value += points.scale * self._along_equalities(points.direction(gradient, rate))
        bounds.descend(push.bounds + self._pull[1], rate)
        multipliers.descend(push.multipliers * multipliers.scale / self._span_mw, rate)
        shares.descend(push.shares * shares.scale / self._span_mw, rate)
        too_small = 0.5 * np.exp(
            -steps.value / self._usual_step_mw
        )  # the chance that a larger step is needed
        steps.descend(
            push.steps - too_small - (self._needed_step_mw > steps.value[:, None]).mean(axis=1), rate
        )

        shares.value, steps.value = np.maximum(shares.value, 0), np.maximum(steps.value, 0)
        # An empty set keeps every limit, so the bounds are made to hold one point of the ellipsoid.
        exports = self._limits.model.ties
        at_forms = points.value[:, :, exports] @ self._limits.forms[:, exports].T.astype(SINGLE)
        inner = at_forms[:, CENTRE] + (self._targets.inner_direction @ at_forms[:, AXES])[:, 0]
        (lower, upper), spare = np.clip(bounds.value, *self._capacity), 0.01 * self._width_mw
        bounds.value[:] = np.minimum(lower, inner - spare), np.maximum(upper, inner + spare)

    def _along_equalities(self, move: Floats) -> Floats:
        kept = _across(move, self._fixed)
        kept[:, ANCHOR, None] = _across(move[:, ANCHOR, None], self._fixed_at_anchor)
        return kept


def _row_space(rows: Floats, scale: Floats) -> Floats:
    """For each slot, an orthonormal basis of the scaled rows, padded with zeros."""
    _, sizes, basis = np.linalg.svd(rows * scale[:, None], full_matrices=False)
    return (basis * (sizes > 1e-9 * sizes[:, :1])[:, :, None]).astype(SINGLE)


def _across(vectors: Floats, basis: Floats) -> Floats:
    return vectors - vectors @ basis.transpose(0, 2, 1) @ basis
