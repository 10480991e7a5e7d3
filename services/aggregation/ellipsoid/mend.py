"""Makes a fitted policy exact: the paper's shrinking step, as one linear program.

Each slot's set may shift, and shrink about its centre by a factor s. Every limit is linear in both, and
s = 0 with the anchor's own dispatch meets them all, so there is always an answer.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.ellipsoid.limits import Limits
from tieline.services.aggregation.ellipsoid.policy import Policy, row_ranges, unwatched_excess
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import ProofError
from tieline.shared.solvers.linear import LinearProgram

SLACK_MW = 3e-6  # the anchor's own dispatch is only this exact
NEARLY = 2e-3  # rows within this part of their range of a limit are added with the broken ones


def mend(limits: Limits, policy: Policy, anchor: Floats) -> Policy:
    """`anchor` is a dispatch, as z, that delivers the anchor within all limits."""
    policy = _without_idle_multipliers(limits, replace(policy, axes=_within_equalities(limits, policy.axes)))
    excess = unwatched_excess(limits, policy)
    while True:
        limits.watch(set(excess))
        mended = _Mending(limits, policy, anchor).solve()
        excess = {entry: mw for entry, mw in unwatched_excess(limits, mended).items() if mw > SLACK_MW}
        if not excess:
            return mended


def _within_equalities(limits: Limits, axes: Floats) -> Floats:
    """The fit works in single precision. The equalities must hold in double."""
    scale = limits.range_mw()
    scale[:, limits.model.ties] = np.linalg.norm(axes[:, :, limits.model.ties], axis=1)
    axes = axes * (scale[:, None] > 0)
    correction = np.linalg.pinv(limits.equalities * scale[:, None], rcond=1e-11).transpose(0, 2, 1)
    return axes - (axes @ limits.equalities.T) @ correction * scale[:, None]


def _without_idle_multipliers(limits: Limits, policy: Policy) -> Policy:
    """Where a row has no room at all, the fit's noise in its multipliers would pass for a violation."""
    _, least, greatest = row_ranges(limits, policy)
    _, plain_least, plain_greatest = row_ranges(
        limits, replace(policy, multipliers=policy.multipliers[:, :, :0])
    )
    excess, plain_excess = (
        np.maximum(high - limits.high, limits.low - low)
        for low, high in ((least, greatest), (plain_least, plain_greatest))
    )
    helps = (excess < plain_excess) | (greatest - least < plain_greatest - plain_least) & (excess <= 0)
    return replace(policy, multipliers=policy.multipliers * helps[:, None])


class _Mending:
    """Its unknowns are the shifts of the centre and of the anchor's dispatch, s, and the steps' factors.

    `_extreme(kind, side, slot, row)` is the greatest value of −row (side 0) or row (side 1), over the set
    (kind 0) or at the anchor (kind 1). Each limit bounds a sum of extremes.
    """

    def __init__(self, limits: Limits, policy: Policy, anchor: Floats) -> None:
        self._limits, self._policy, self._model = limits, policy, limits.model
        model, slots = limits.model, limits.model.slots
        # With the anchor's exports put right first, the shares act on a constant.
        policy = self._policy = replace(policy, anchor=policy.anchor.copy())
        policy.anchor[:, model.ties] = anchor[:, model.ties]
        at_centre, least, greatest = row_ranges(limits, policy)
        self._start = np.array([at_centre, limits.values(policy.anchor)])
        self._reach = np.array([at_centre - least, greatest - at_centre])
        self._reach[np.abs(self._reach) < 1e-7] = 0.0
        self._edges = np.array([-limits.low, limits.high]) + SLACK_MW
        matrix = limits.matrix()
        shares = np.zeros((matrix.shape[0], len(limits.slow_island)))
        shares[limits.slow] = (limits.slow_island * policy.shares).T
        net = sp.csr_array(limits.forms[len(model.boundary.ties) :])
        self._matrices = [(matrix - sp.csr_array(shares) @ net).tocsr(), matrix]
        self._step_mw = policy.step_mw @ (limits.slow_island * policy.shares)

        program = self._program = LinearProgram(scale_by_largest=True)
        price = np.full((2, 1, limits.size), 0.2) * [[[1.0]], [[0.01]]]
        price[0, :, model.ties], price[:, :, model.size :] = 1.0, 1e-3
        room = np.where(limits.range_mw() > 0, np.inf, 1.0) * np.ones((2, 1, 1))
        room[0, :, model.ties], room[1, :, model.ties] = np.inf, 0.0
        self._shift = program.add_columns((2, 2, slots, limits.size), 0.0, room, price)  # rises, then falls
        size_mw = np.linalg.norm(policy.axes[:, :, model.ties], axis=(1, 2))
        self._factor = program.add_columns((slots,), 0.0, 1.0, -3 * size_mw - 1.0)
        self._step_factor = program.add_columns((slots - 1,), 0.0, 1.0, -0.1 * policy.step_mw.sum(axis=1))
        self._add_equalities(anchor)
        self._has_row = np.zeros((2, *self._edges.shape), bool)
        self._has_ramp = np.zeros((2, 2, 2, slots - 1, len(model.slow_units)), bool)
        self._cuts: set[bytes] = set()

    def _add_equalities(self, anchor: Floats) -> None:
        limits, model = self._limits, self._model
        # Neighbouring terminals' angles are nearly one row, so an orthonormal basis stands in for them.
        held = np.vstack(
            [limits.to_boundary * model.boundary.scale[:, None], limits.equalities[: len(model.balance)]]
        )
        held[:, model.ties] = 0.0
        _, sizes, basis = np.linalg.svd(held, full_matrices=False)
        basis = np.where(np.abs(basis) > 1e-12, basis, 0.0)[sizes > 1e-9]
        for kind, start in enumerate((self._policy.centre, self._policy.anchor)):
            rows = np.vstack([basis, limits.equalities[len(model.balance) :]]) if kind else limits.equalities
            target = ((anchor - start) @ rows.T).ravel()
            tiled = np.tile(rows, (model.slots, 1))
            rise, fall = np.repeat(self._shift[:, kind], len(rows), axis=1)
            self._program.add_rows(len(tiled), [(tiled, rise), (-tiled, fall)], target, target)

    def _extreme(
        self, kind: Indices, side: Indices, slot: Indices, row: Indices
    ) -> tuple[sp.csr_array, Floats]:
        """As rows over the program's columns, and constants."""
        sign, count = 2.0 * side - 1, len(row)
        entries = sp.vstack(self._matrices, "csr")[kind * self._matrices[0].shape[0] + row].tocoo()
        rise, fall = self._shift[:, kind[entries.row], slot[entries.row], entries.col]
        signed = sign[entries.row] * entries.data
        values = np.r_[signed, -signed, self._reach[side, slot, row] * (kind == 0)]
        where = (np.r_[entries.row, entries.row, np.arange(count)], np.r_[rise, fall, self._factor[slot]])
        return sp.csr_array((values, where), shape=(count, self._program.column_count)), sign * self._start[
            kind, slot, row
        ]

    def _extremes_now(self) -> Floats:
        """kinds × sides × slots × rows"""
        value = self._program.value
        shift = value[self._shift[0]] - value[self._shift[1]]
        middle = self._start + [
            (matrix @ part.T).T for matrix, part in zip(self._matrices, shift, strict=True)
        ]
        extremes = np.stack([-middle, middle], axis=1)
        extremes[0] += self._reach * value[self._factor, None]
        return extremes

    def _changes_mw(self, extremes: Floats) -> Floats:
        """The most that each slow unit may have to change: kinds × kinds before × sides × steps × units."""
        slow, stepped_mw = (
            extremes[..., self._limits.slow],
            self._program.value[self._step_factor, None] * self._step_mw,
        )
        return slow[:, None, :, 1:] + slow[None, :, ::-1, :-1] + stepped_mw

    def _add_broken(self) -> bool:
        model, program, before = self._model, self._program, self._program.row_count
        extremes = self._extremes_now()
        excess = np.where(self._has_row, -np.inf, extremes - self._edges)
        if (excess > 1e-7).any():
            kind, side, slot, row = np.nonzero(new := excess > -NEARLY * self._reach.sum(axis=0) + 1e-7)
            matrix, constant = self._extreme(kind, side, slot, row)
            program.add_matrix(matrix, -np.inf, self._edges[side, slot, row] - constant)
            self._has_row |= new

        ramp_mw = model.ramp_mw[model.slow_units] + SLACK_MW
        excess = np.where(self._has_ramp, -np.inf, self._changes_mw(extremes) - ramp_mw)
        if (excess > 1e-7).any():
            kind, kind_before, side, slot, unit = np.nonzero(new := excess > -NEARLY * ramp_mw)
            row = unit + self._limits.slow.start
            (now, first), (earlier, second) = (
                self._extreme(kind, side, slot + 1, row),
                self._extreme(kind_before, 1 - side, slot, row),
            )
            where = (np.arange(len(row)), self._step_factor[slot])
            step = sp.csr_array((self._step_mw[slot, unit], where), shape=now.shape)
            program.add_matrix((now + earlier + step).tocsr(), -np.inf, ramp_mw[unit] - first - second)
            self._has_ramp |= new
        self._add_reserve_cuts(extremes)
        return program.row_count > before

    def _add_reserve_cuts(self, extremes: Floats) -> None:
        """Σ min(room, limit) ≥ need is concave, so whichever is the lesser now gives a valid cut."""
        model = self._model
        room_mw, need_mw = (
            (self._edges - SLACK_MW - extremes)[..., model.units],
            model.reserve_need_mw[::-1] - 10 * SLACK_MW,
        )
        cramped = (room_mw < model.reserve_limit_mw) & (model.reserve_limit_mw > 0)
        short = np.where(cramped, room_mw, model.reserve_limit_mw).sum(axis=3) < need_mw - SLACK_MW
        for kind, side, slot in np.argwhere(short & (need_mw > 0)).tolist():
            units = np.flatnonzero(cramped[kind, side, slot])
            if (key := np.r_[kind, side, slot, units].tobytes()) not in self._cuts:
                self._cuts.add(key)
                kinds, sides, slots = np.tile([[kind], [side], [slot]], len(units))
                matrix, constant = self._extreme(kinds, sides, slots, units)
                spare_mw = (
                    model.reserve_limit_mw.sum() - model.reserve_limit_mw[units].sum() - need_mw[side, slot]
                )
                limit = spare_mw + (self._edges[side, slot, units] - SLACK_MW - constant).sum()
                self._program.add_matrix(sp.csr_array(np.ones((1, len(units)))) @ matrix, -np.inf, limit)

    def solve(self) -> Policy:
        while True:
            if not self._program.solve():
                raise ProofError(f"region {self._model.data.id}: no policy delivers even the anchor")
            if not self._add_broken():
                break
        value, policy, forms = self._program.value, self._policy, self._limits.forms
        centre, anchor = (
            np.array([policy.centre, policy.anchor]) + value[self._shift[0]] - value[self._shift[1]]
        )
        factor = np.clip(value[self._factor], 0.0, 1.0)[:, None]
        lower, upper = (
            centre @ forms.T + factor * (edge - policy.centre @ forms.T)
            for edge in (policy.lower, policy.upper)
        )
        # The steps then take whatever ramp is left over.
        left_mw = self._model.ramp_mw[self._model.slow_units] - self._changes_mw(self._extremes_now()).max(
            axis=(0, 1, 2)
        )
        shares = self._limits.slow_island * policy.shares
        more_mw = np.where(shares > 0, np.maximum(left_mw, 0.0)[:, None] / np.maximum(shares, 1e-300), np.inf)
        step_mw = policy.step_mw * np.maximum(value[self._step_factor, None], 0.0) + more_mw.min(
            axis=2, initial=1e6
        )
        return replace(
            policy,
            centre=centre,
            axes=factor[:, None] * policy.axes,
            anchor=anchor,
            lower=lower,
            upper=upper,
            step_mw=step_mw,
        )
