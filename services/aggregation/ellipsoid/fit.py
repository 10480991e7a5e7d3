"""Fits a policy whose set comes as near as it can to the likely operating points.

The largest ellipsoid is not the most useful one, and this objective is not convex. So it is minimised by
gradient steps (Adam) on all slots at once, with the limits as an augmented Lagrangian. The result only
nearly keeps the limits: `mend` makes it exact.
"""

import numpy as np

from tieline.services.aggregation.ellipsoid.limits import Limits
from tieline.services.aggregation.ellipsoid.policy import Policy, unwatched_excess
from tieline.services.aggregation.ellipsoid.targets import metric_rows, nearest_directions
from tieline.services.aggregation.worlds import P, trade_reach_mw
from tieline.shared.arrays import Floats

STEPS = int(P("STEPS", 600))
SCREENINGS = (
    0,
    0.05,
    0.1,
    0.2,
    0.3,
    0.45,
    0.6,
    0.8,
)  # when unwatched limits are looked for, as parts of the fit
NEW_ROWS_A_SCREENING = 80
MARGIN = P("MARGIN", 0.004)  # of each row's size, kept free so that `mend` has little to do
CENTRE, ANCHOR, AXES = 0, 1, slice(2, None)  # of the second axis of the points
SINGLE = np.float32
PRICE = [None]


def fit_policy(limits: Limits, anchor: Floats, patterns: Floats, seed: int) -> Policy:
    """`anchor` is slots × z, and `patterns` is slots × worlds × z."""
    fit = _Fit(limits, anchor, patterns, np.random.default_rng(seed))
    for step in range(STEPS):
        if step in (int(part * STEPS) for part in SCREENINGS):
            excess = unwatched_excess(limits, fit.policy())
            if limits.watch(set(sorted(excess, key=excess.__getitem__, reverse=True)[:NEW_ROWS_A_SCREENING])):
                fit.take_rows()
        fit.step(step)
    return fit.policy()


class _Adam:
    """One array of unknowns. A step moves each by about `scale` times the rate."""

    def __init__(self, value: Floats, scale: Floats | float) -> None:
        self.value, self.scale = value.astype(SINGLE), np.asarray(scale, SINGLE)
        self.mean, self.square = np.zeros_like(self.value), np.zeros_like(self.value)

    def direction(self, gradient: Floats, rate: float) -> Floats:
        self.mean += 0.15 * (gradient - self.mean)
        self.square += 0.02 * (gradient * gradient - self.square)
        return SINGLE(-rate) * self.mean / np.sqrt(self.square + P("EPS", 1e-7))

    def descend(self, gradient: Floats, rate: float) -> None:
        self.value += self.scale * self.direction(gradient, rate)


class _Force:
    """The augmented Lagrangian's push against one family of limits."""

    def __init__(self) -> None:
        self._multiplier: Floats | None = None

    def against(self, excess: Floats, stiffness: float) -> Floats:
        """`excess` is relative to each limit's size."""
        if self._multiplier is None:
            self._multiplier = np.zeros_like(excess)
        if missing := excess.shape[-1] - self._multiplier.shape[-1]:
            self._multiplier = np.pad(self._multiplier, [(0, 0)] * (excess.ndim - 1) + [(0, missing)])
        force = np.clip(self._multiplier + SINGLE(stiffness) * excess, 0.0, 100.0)
        self._multiplier += SINGLE(P("ETA", 0.03)) * (force - self._multiplier)
        return force


class _Fit:
    def __init__(self, limits: Limits, anchor: Floats, patterns: Floats, random: np.random.Generator) -> None:
        self._limits, self._patterns, self._random = limits, patterns, random
        model = limits.model
        self._ties = len(model.boundary.ties)
        self._forms, self._metric = limits.forms.astype(SINGLE), metric_rows(limits).astype(SINGLE)
        self._targets, self._anchor = (
            (patterns @ self._metric.T).astype(SINGLE),
            (anchor @ self._metric.T).astype(SINGLE)[:, None],
        )
        self._share = np.ones_like(self._targets[:, :, :1])
        at_forms = patterns @ limits.forms.T
        reach_mw = trade_reach_mw(model)
        reach_mw = np.r_[reach_mw, limits.forms[self._ties :, model.ties] @ reach_mw]
        self._width_mw = np.maximum(np.ptp(at_forms, axis=1).mean(axis=0) / 2, reach_mw / 20)
        self._span_mw = float(self._width_mw.max())
        self._anchor_net = (anchor @ limits.forms[self._ties :].T).astype(SINGLE)

        travel = np.linalg.norm(self._targets - self._anchor, axis=2, keepdims=True)
        importance = (
            travel.mean(axis=0) * P("TM", 0.5) + travel * (1 - P("TM", 0.5)) + P("IC", 0.1) * self._span_mw
        ) ** -P("IP", 0)
        cost = (
            np.array([model.cost_per_hour(patterns[:, k, : model.size]) for k in range(patterns.shape[1])]).T
            - model.cost_per_hour(anchor[:, : model.size])[:, None]
        )
        net = (patterns - anchor[:, None])[:, :, model.ties].sum(axis=2)
        strain = np.maximum(cost - PRICE[0][:, None] * net, 0.0)
        strain = P("SM", 0.5) * strain.mean(axis=0) + (1 - P("SM", 0.5)) * strain
        importance = (
            importance * (strain + P("SC", 0.1) * strain.mean() + 1e-6)[:, :, None] ** -P("SP", 0)
        ).astype(SINGLE)
        self._importance = importance / importance.sum(axis=1, keepdims=True)
        self._start_points(anchor)
        self._bounds = _Adam(np.array([at_forms.min(axis=1), at_forms.max(axis=1)]), self._width_mw)
        spare = np.full(len(model.tied_islands), np.inf)
        self._capacity = np.array(
            [np.r_[model.boundary.min_export_mw, -spare], np.r_[model.boundary.max_export_mw, spare]]
        )
        self._capacity = self._capacity + np.outer([-1, 1], 0.02 * self._width_mw)
        self._ramp_mw = model.ramp_mw[model.slow_units].astype(SINGLE)
        net_width_mw = self._width_mw[self._ties :]
        self._usual_step_mw = (P("US", 0.25) * model.slot_hours ** P("USP", 0.75) * net_width_mw).astype(
            SINGLE
        )
        net = at_forms[:, :, self._ties :] - self._anchor_net[:, None]
        self._needed_step_mw = np.abs(np.diff(net, axis=0)).astype(SINGLE)
        self._steps = _Adam(
            np.maximum(3 * self._usual_step_mw, self._needed_step_mw.mean(axis=1)), net_width_mw
        )
        unit_range_mw = limits.range_mw()[:, model.slow_units].mean(axis=0)
        self._shares = _Adam(
            np.zeros(len(self._ramp_mw)), P("WS", 0.3) * self._nimbleness * unit_range_mw / self._span_mw
        )
        self._multipliers = _Adam(np.zeros((model.slots, len(self._forms), 0)), 0.0)
        self._row_force, self._anchor_force, self._ramp_force, self._reserve_force = (
            _Force() for _ in range(4)
        )
        self.take_rows()

    def _start_points(self, anchor: Floats) -> None:
        """Starts from the patterns' mean, with axes that are their regression on the boundary."""
        limits, model = self._limits, self._limits.model
        scale = limits.range_mw()
        # Many units that all step one way must not move the boundary by more than its own size.
        self._nimbleness = min(
            1.0, P("NIM", 1) * np.sqrt(self._span_mw / max(scale[:, model.units].sum(axis=1).mean(), 1e-9))
        )
        scale = self._nimbleness * np.minimum(scale, 4 * self._span_mw)
        scale[:, model.ties] = self._width_mw[: self._ties]
        self._flat = _row_space(limits.equalities, scale)
        self._flat_anchor = _row_space(
            np.vstack([limits.equalities, limits.to_boundary * model.boundary.scale[:, None]]), scale
        )

        centre, size = self._patterns.mean(axis=1), model.boundary.size
        spread = self._patterns - centre[:, None]
        scores = np.linalg.svd(spread @ self._metric.T, full_matrices=False)[0][:, :, :size]
        axes = 0.01 * self._random.normal(size=(model.slots, size, limits.size))
        axes = scale[:, None] * (axes - axes @ self._flat.transpose(0, 2, 1) @ self._flat)
        axes[:, : scores.shape[2]] += (
            P("R0", 1.0) * scores.transpose(0, 2, 1) @ spread / np.sqrt(spread.shape[1])
        )
        self._points = _Adam(np.concatenate([centre[:, None], anchor[:, None], axes], axis=1), scale[:, None])

    def take_rows(self) -> None:
        """Follows `Limits.watch`."""
        limits, model = self._limits, self._limits.model
        self._sparse, self._dense = limits.sparse_rows.astype(SINGLE), limits.dense_rows.astype(SINGLE)
        self._sparse_back = self._sparse.T.tocsr()
        size = limits.sparse_rows @ limits.range_mw().mean(axis=0)
        size[limits.slow] = self._ramp_mw
        travel = np.ptp(self._patterns @ limits.dense_rows.T, axis=1).mean(axis=0)
        size = np.r_[
            size,
            np.maximum(travel, 0.1 * np.abs(limits.dense_rows[:, model.ties]) @ self._width_mw[: self._ties]),
        ]
        self._size = np.clip(size, 1e-4 * self._span_mw, 4 * self._span_mw).astype(SINGLE)
        margin = P("M0", 0) * np.minimum(self._size, limits.high - limits.low)
        self._edges = np.clip([-limits.low, limits.high], -1e12, 1e12).astype(SINGLE)  # of −row and of row
        self._inner_edges = (self._edges - margin).astype(SINGLE)
        multipliers, more = self._multipliers, len(size) - self._multipliers.value.shape[2]
        multipliers.value, multipliers.mean, multipliers.square = (
            np.pad(part, [(0, 0), (0, 0), (0, more)])
            for part in (multipliers.value, multipliers.mean, multipliers.square)
        )
        multipliers.scale = (
            P("LS", 0.3) * self._size / self._width_mw[:, None] / np.sqrt(len(self._forms))
        ).astype(SINGLE)

    def policy(self) -> Policy:
        points, (lower, upper) = self._points.value.astype(float), self._bounds.value.astype(float)
        multipliers, shares, steps = (
            a.value.astype(float) for a in (self._multipliers, self._shares, self._steps)
        )
        return Policy(
            points[:, CENTRE], points[:, AXES], points[:, ANCHOR], lower, upper, multipliers, shares, steps
        )

    def step(self, number: int) -> None:
        done = number / STEPS
        rate = P("LR", 0.03) * min(1.0, (number + 1) / 20) * ((1 - done) ** 2 + 0.004)
        if number % (2 + self._limits.model.boundary.size // 24) == 0:
            self._pull = self._pull_of_targets()
        by_points, by_bounds, by_multipliers, by_shares, by_steps = self._push_of_limits(
            P("RHO", 3) * P("RHOG", 10) ** done
        )
        by_steps -= P("SW", 0.5) * np.exp(
            -self._steps.value / self._usual_step_mw
        )  # the chance of needing a larger step

        by_steps -= (self._needed_step_mw > self._steps.value[:, None]).mean(axis=1, dtype=SINGLE)
        points = self._points
        move = self._along_equalities(
            points.direction(
                self._along_equalities((by_points + self._pull[0]) * points.scale) / self._span_mw, rate
            )
        )
        points.value += points.scale * move
        self._bounds.descend(by_bounds + self._pull[1], rate)
        bounds = np.clip(self._bounds.value, *self._capacity)
        # An empty set keeps every limit, so the bounds are made to hold one point of the ellipsoid.
        at_forms = points.value @ self._forms.T
        inner = at_forms[:, CENTRE] + (self._inner_direction @ at_forms[:, AXES])[:, 0]
        spare = P("SPARE", 0.01) * self._width_mw
        self._bounds.value[:] = np.minimum(bounds[0], inner - spare), np.maximum(bounds[1], inner + spare)
        self._multipliers.descend(by_multipliers * self._multipliers.scale / self._span_mw, rate)
        self._shares.descend(by_shares * self._shares.scale / self._span_mw, rate)
        self._steps.descend(by_steps, rate)
        np.maximum(self._shares.value, 0.0, out=self._shares.value)
        np.maximum(self._steps.value, 0.0, out=self._steps.value)

    def _along_equalities(self, move: Floats) -> Floats:
        anchor = move[:, ANCHOR, None]
        anchor = anchor - anchor @ self._flat_anchor.transpose(0, 2, 1) @ self._flat_anchor
        move = move - move @ self._flat.transpose(0, 2, 1) @ self._flat
        move[:, ANCHOR, None] = anchor
        return move

    def _pull_of_targets(self) -> tuple[Floats, Floats]:
        """The gradient of the mean distance to the targets, with respect to the points and the bounds."""
        count, anchor, (lower, upper) = self._targets.shape[1], self._anchor, self._bounds.value[:, :, None]
        forms = slice(0, lower.shape[2])
        # Shaken toward one another, so that the fit does not learn these few points by heart.
        shake = (
            self._targets[:, self._random.permutation(count)]
            - self._targets[:, self._random.permutation(count)]
        )
        away = self._targets + SINGLE(P("SHK", 0.0)) * shake - anchor
        away += SINGLE(P("ISO", 0.0) * self._span_mw) * self._random.standard_normal(away.shape[1:], SINGLE)
        # A target near the anchor is in the hull if the ray through it meets the set further out.
        edge = np.where(away[:, :, forms] > 0, upper, lower) - anchor[:, :, forms]
        least = np.clip(
            (away[:, :, forms] / np.where(edge * away[:, :, forms] > 0, edge, np.inf)).max(
                axis=2, keepdims=True
            ),
            P("WMIN", 0.1),
            1.0,
        )
        share = np.clip(self._share, least, 1.0)
        targets = anchor + away / share
        points = self._points.value @ self._metric.T
        direction = nearest_directions(points[:, AXES], targets - points[:, CENTRE, None])
        nearest = points[:, CENTRE, None] + direction @ points[:, AXES]
        self._inner_direction = self._importance.transpose(0, 2, 1) @ direction
        miss, ray = nearest - targets, nearest - anchor
        best = (away * ray).sum(axis=2, keepdims=True) / ((ray * ray).sum(axis=2, keepdims=True) + 1e-6)
        self._share = share + P("OVER", 1.8) * (best - share)
        # The bounds must hold both the target and the ellipsoid's nearest point to it.
        wanted, nearest = targets[:, :, forms], nearest[:, :, forms]
        within = np.clip(wanted, *self._capacity.astype(SINGLE))
        outside = within - np.clip(within, lower, upper)
        astray = P("AST", 1) * (
            nearest - np.clip(nearest, np.minimum(lower, wanted), np.maximum(upper, wanted))
        )
        squares = np.einsum("tkm,tkm->tk", miss, miss) + (outside**2 + astray**2).sum(axis=2)
        weight = (
            self._importance
            * share
            / np.sqrt(squares + SINGLE(P("HUB", 0.003) * self._span_mw) ** 2)[:, :, None]
        )
        weight *= (
            (np.sqrt(squares)[:, :, None] / SINGLE(self._span_mw * P("CC", 0.1)) + 1) ** -P("CP", 0)
        ).astype(SINGLE)
        self.loss = float(np.sqrt(squares).mean())
        miss[:, :, forms] += astray
        miss *= weight
        by_points = np.zeros_like(points)
        by_points[:, CENTRE], by_points[:, AXES] = miss.sum(axis=1), direction.transpose(0, 2, 1) @ miss
        # A little log det: neighbours' ellipsoids meet only if none is flatter than it has to be.
        axes = points[:, AXES].astype(float)
        gram = axes @ axes.transpose(0, 2, 1) + (P("THIN", 0.003) * self._span_mw) ** 2 * np.eye(
            axes.shape[1]
        )
        by_points[:, AXES] -= (
            P("VOLW", 0.0) * self._span_mw / axes.shape[1] ** P("VP", 0.5) * np.linalg.solve(gram, axes)
        )
        beyond = weight * (outside + astray)
        by_bounds = -np.array([np.minimum(beyond, 0.0).sum(axis=1), np.maximum(beyond, 0.0).sum(axis=1)])
        by_bounds += P("BW", 0.003) * np.array([1.0, -1.0], SINGLE)[:, None, None]
        return by_points @ self._metric, by_bounds

    def _push_of_limits(self, stiffness: float) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The gradient of the penalties. The first half follows `row_ranges`, and the second retraces it."""
        points, multipliers, slow, ties = (
            self._points.value,
            self._multipliers.value,
            self._limits.slow,
            self._ties,
        )
        flat, split = points.reshape(-1, points.shape[2]), self._sparse.shape[0]
        values = np.hstack([(self._sparse @ flat.T).T, flat @ self._dense.T]).reshape(*points.shape[:2], -1)
        forms = points @ self._forms.T
        forms[:, ANCHOR] = 0.0  # the anchor is one point, and needs neither shares nor multipliers
        net = forms[:, :, ties:].copy()
        net[:, CENTRE] -= self._anchor_net
        shares = (self._limits.slow_island * self._shares.value).astype(SINGLE)
        values[:, :, slow] -= net @ shares
        lower, upper = self._bounds.value
        half_width = (upper - lower)[:, None] / 2
        forms[:, CENTRE] -= (upper + lower) / 2
        values -= forms @ multipliers
        norm = np.sqrt(np.einsum("tcr,tcr->tr", values[:, AXES], values[:, AXES]) + (1e-3 * self._size) ** 2)
        magnitude = np.sqrt(multipliers * multipliers + (0.002 * self._multipliers.scale) ** 2)
        radius = norm - 1e-3 * self._size + (half_width @ (magnitude - 0.002 * self._multipliers.scale))[:, 0]
        signs = np.array([-1.0, 1.0], SINGLE)[:, None, None]
        on_set, on_anchor, by_steps, by_share_steps = self._forces(
            signs * values[:, CENTRE] + radius, signs * values[:, ANCHOR], shares, stiffness
        )

        by_radius = on_set.sum(axis=0)
        values *= (by_radius / norm)[:, None]
        values[:, CENTRE], values[:, ANCHOR] = on_set[1] - on_set[0], on_anchor[1] - on_anchor[0]
        by_forms = -(values @ multipliers.transpose(0, 2, 1))
        by_multipliers = (
            half_width.transpose(0, 2, 1) * by_radius[:, None] * multipliers / magnitude
            - forms.transpose(0, 2, 1) @ values
        )
        by_middle, by_half_width = -by_forms[:, CENTRE], (magnitude @ by_radius[:, :, None])[:, :, 0]
        by_forms[:, :, ties:] -= values[:, :, slow] @ shares.T
        by_forms[:, ANCHOR] = 0.0
        by_shares = (
            (by_share_steps - (net.transpose(0, 2, 1) @ values[:, :, slow]).sum(axis=0))
            * self._limits.slow_island
        ).sum(axis=0)
        flat = values.reshape(len(flat), -1)
        by_points = ((self._sparse_back @ flat[:, :split].T).T + flat[:, split:] @ self._dense).reshape(
            points.shape
        )
        by_bounds = np.array([by_middle - by_half_width, by_middle + by_half_width]) / 2
        return by_points + by_forms @ self._forms, by_bounds, by_multipliers, by_shares, by_steps

    def _forces(
        self, of_set: Floats, of_anchor: Floats, shares: Floats, stiffness: float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Takes the greatest −row and row over the set and at the anchor, and gives the push against each."""
        model, slow = self._limits.model, self._limits.slow
        on_set = self._row_force.against(
            (of_set + MARGIN * of_set.sum(axis=0) - self._inner_edges) / self._size, stiffness
        )
        on_anchor = self._anchor_force.against((of_anchor - self._edges) / self._size, stiffness)

        # The rise from the least of one slot to the greatest of the next, and likewise the fall.
        greatest = np.maximum(of_set[:, :, slow], of_anchor[:, :, slow])
        change = greatest[:, 1:] + greatest[::-1, :-1] + self._steps.value @ shares
        on_ramp = self._ramp_force.against(
            (change - (1 - 2 * MARGIN) * self._ramp_mw) / self._size[slow], stiffness
        )
        on_greatest = np.zeros_like(greatest)
        on_greatest[:, 1:] += on_ramp
        on_greatest[::-1, :-1] += on_ramp
        on_anchor[:, :, slow] = on_greatest * (of_anchor[:, :, slow] > of_set[:, :, slow])
        on_set[:, :, slow] = on_greatest - on_anchor[:, :, slow]

        # Reserves are constant over the set, so they come from the room beyond each unit's extremes.
        room = (self._edges - np.array([of_set, of_anchor]))[..., model.units]
        need_mw = model.reserve_need_mw[::-1]
        short = (
            1.01 * need_mw
            - np.minimum(room, model.reserve_limit_mw)[..., model.reserve_limit_mw > 0].sum(axis=3)
        ) / np.maximum(need_mw, self._span_mw / 10)
        on_reserve = self._reserve_force.against(np.where(need_mw > 0, short, -1.0).astype(SINGLE), stiffness)
        on_room = on_reserve[..., None] * ((room < model.reserve_limit_mw) & (model.reserve_limit_mw > 0))
        on_set[..., model.units] += on_room[0]
        on_anchor[..., model.units] += on_room[1]
        on_step = on_ramp.sum(axis=0)
        return on_set, on_anchor, on_step @ shares.T, self._steps.value.T @ on_step


def _row_space(rows: Floats, scale: Floats) -> Floats:
    """For each slot, an orthonormal basis of the scaled rows, padded with zeros."""
    _, sizes, basis = np.linalg.svd(rows * scale[:, None], full_matrices=False)
    return (basis * (sizes > 1e-9 * sizes[:, :1])[:, :, None]).astype(SINGLE)
