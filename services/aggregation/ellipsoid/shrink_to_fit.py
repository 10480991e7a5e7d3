"""Makes a fitted policy exact: the paper's shrinking step, as one linear program.

Each slot's set may shift, and shrink about its centre by a factor s. Every limit is linear in both, and
s = 0 with the anchor's own dispatch meets them all, so there is always an answer.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.ellipsoid.limits import PolicyLimits
from tieline.services.aggregation.ellipsoid.policy import Policy, row_ranges, unwatched_excess
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import ProofError
from tieline.shared.solvers.linear import LinearProgram

SLACK_MW = 3e-6  # the anchor's own dispatch is only this exact
LEFT_OUT_MW = 1e-7  # HiGHS's own tolerance: a row missed by more is added
SIDES = (0, 1)  # −row, then row
NEARLY = 2e-3  # rows within this part of their range of a limit are added with the broken ones


def shrink_to_fit(limits: PolicyLimits, policy: Policy, anchor: Floats) -> Policy:
    """`anchor` is a dispatch, as z, that delivers the anchor within all limits."""
    policy = _without_idle_multipliers(limits, replace(policy, axes=_within_equalities(limits, policy.axes)))
    excess = unwatched_excess(limits, policy)
    while True:
        limits.watch(set(excess))
        shrunk = _Shrinking(limits, policy, anchor).solve()
        excess = {entry: mw for entry, mw in unwatched_excess(limits, shrunk).items() if mw > SLACK_MW}
        if not excess:
            return shrunk


def _within_equalities(limits: PolicyLimits, axes: Floats) -> Floats:
    """The fit works in single precision. The equalities must hold in double."""
    scale = limits.range_mw()
    scale[:, limits.model.ties] = np.linalg.norm(axes[:, :, limits.model.ties], axis=1)
    axes = axes * (scale[:, None] > 0)
    correction = np.linalg.pinv(limits.equalities * scale[:, None], rcond=1e-11).transpose(0, 2, 1)
    return axes - (axes @ limits.equalities.mT) @ correction * scale[:, None]


def _without_idle_multipliers(limits: PolicyLimits, policy: Policy) -> Policy:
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


class _Affine(NamedTuple):
    """Rows over the program's columns, and their constants."""

    matrix: sp.csr_array
    constant: Floats


@dataclass(frozen=True, eq=False)
class _Part:
    """The set, or the anchor's dispatch: what the rows give over it is start + matrix · shift ± s · reach."""

    matrix: sp.csr_array
    start: Floats  # slots × rows
    reach: tuple[Floats, Floats]  # likewise: below, then above
    rise: Indices  # slots × z: the shift's columns
    fall: Indices

    def shift(self, value: Floats) -> Floats:
        return value[self.rise] - value[self.fall]


class _Shrinking:
    """Its unknowns are the shifts of the centre and of the anchor's dispatch, s, and the steps' factors.

    An extreme is the greatest value of −row (side 0) or row (side 1) over a part. Each limit bounds a sum
    of extremes.
    """

    def __init__(self, limits: PolicyLimits, policy: Policy, anchor: Floats) -> None:
        self._limits, self._model, model = limits, limits.model, limits.model
        # With the anchor's exports put right first, the shares act on a constant.
        policy = self._policy = replace(policy, anchor=policy.anchor.copy())
        policy.anchor[:, model.ties] = anchor[:, model.ties]
        self._edges = -limits.low + SLACK_MW, limits.high + SLACK_MW
        self._step_mw = policy.step_mw @ (limits.slow_island * policy.shares)
        self._program = program = LinearProgram(scale_by_largest=True)
        self._set, self._anchor = self._parts = self._add_set(), self._add_anchor()
        size_mw = np.linalg.norm(policy.axes[:, :, model.ties], axis=(1, 2))
        self._factor = program.add_columns((model.slots,), 0.0, 1.0, -3 * size_mw - 1.0)
        self._step_factor = program.add_columns(
            (model.slots - 1,), 0.0, 1.0, -0.1 * policy.step_mw.sum(axis=1)
        )
        self._add_equalities(anchor)
        self._has_row = {key: np.zeros(limits.low.shape, bool) for key in product(self._parts, SIDES)}
        self._has_ramp = {  # by the part in a slot, the part in the slot before, and the side
            key: np.zeros(self._step_mw.shape, bool) for key in product(self._parts, self._parts, SIDES)
        }
        self._cuts: set[tuple[_Part, int, int, bytes]] = set()

    def _add_shift(self, price: float, export_price: float, export_room_mw: float) -> Indices:
        model, range_mw = self._model, self._limits.range_mw()
        prices, room_mw = np.full(self._limits.size, price), np.where(range_mw > 0, np.inf, 1.0)
        prices[model.ties], prices[model.size :], room_mw[:, model.ties] = export_price, 1e-3, export_room_mw
        return self._program.add_columns((2, *range_mw.shape), 0.0, room_mw, prices)

    def _add_set(self) -> _Part:
        limits, matrix = self._limits, self._limits.matrix()
        at_centre, least, greatest = row_ranges(limits, self._policy)
        below, above = (
            np.where(np.abs(mw) < LEFT_OUT_MW, 0.0, mw) for mw in (at_centre - least, greatest - at_centre)
        )
        shares = np.zeros((matrix.shape[0], len(limits.slow_island)))
        shares[limits.slow] = (limits.slow_island * self._policy.shares).T
        net = sp.csr_array(limits.forms[len(self._model.boundary.ties) :])
        matrix = (matrix - sp.csr_array(shares) @ net).tocsr()
        return _Part(matrix, at_centre, (below, above), *self._add_shift(0.2, 1.0, np.inf))

    def _add_anchor(self) -> _Part:
        start = self._limits.values(self._policy.anchor)
        return _Part(
            self._limits.matrix(), start, (0 * start, 0 * start), *self._add_shift(0.002, 0.002, 0.0)
        )

    def _add_equalities(self, anchor: Floats) -> None:
        limits, model = self._limits, self._model
        for slots in (period.slots for period in model.periods):
            # Neighbouring terminals' angles are nearly one row, so an orthonormal basis stands in for them.
            equalities, to_boundary = limits.equalities[slots[0]], limits.to_boundary[slots[0]]
            held = np.vstack([to_boundary * model.boundary.scale[:, None], equalities[: limits.balances]])
            held[:, model.ties] = 0.0
            _, sizes, basis = np.linalg.svd(held, full_matrices=False)
            basis = np.where(np.abs(basis) > 1e-12, basis, 0.0)[sizes > 1e-9]
            for part, start, rows in (
                (self._set, self._policy.centre, equalities),
                (self._anchor, self._policy.anchor, np.vstack([basis, equalities[limits.balances :]])),
            ):
                target, tiled = ((anchor - start)[slots] @ rows.T).ravel(), np.tile(rows, (len(slots), 1))
                rise, fall = (
                    np.repeat(columns[slots], len(rows), axis=0) for columns in (part.rise, part.fall)
                )
                self._program.add_rows(len(tiled), [(tiled, rise), (-tiled, fall)], target, target)

    def _extreme(self, part: _Part, side: int, slot: Indices, row: Indices) -> _Affine:
        sign, count, entries = 2.0 * side - 1, len(row), part.matrix[row].tocoo()
        rise, fall = (columns[slot[entries.row], entries.col] for columns in (part.rise, part.fall))
        values = np.r_[sign * entries.data, -sign * entries.data, part.reach[side][slot, row]]
        where = (np.r_[entries.row, entries.row, np.arange(count)], np.r_[rise, fall, self._factor[slot]])
        matrix = sp.csr_array((values, where), shape=(count, self._program.column_count))
        return _Affine(matrix, sign * part.start[slot, row])

    def _extremes_now(self) -> dict[tuple[_Part, int], Floats]:
        """Slots × rows, by part and side."""
        value, found = self._program.value, {}
        for part in self._parts:
            middle = part.start + (part.matrix @ part.shift(value).T).T
            for side in SIDES:
                found[part, side] = (2 * side - 1) * middle + part.reach[side] * value[self._factor, None]
        return found

    def _ramp_excess_mw(
        self, extremes: dict[tuple[_Part, int], Floats], now: _Part, before: _Part, side: int
    ) -> Floats:
        """Steps × ramps: of a fall (side 0) or a rise from anywhere in one part to anywhere in the other."""
        slow, stepped_mw = self._limits.slow, self._program.value[self._step_factor, None] * self._step_mw
        change_mw = extremes[now, side][1:, slow] + extremes[before, 1 - side][:-1, slow] + stepped_mw
        return change_mw - self._limits.ramp_mw[side]

    def _add_broken(self) -> bool:
        extremes, before = self._extremes_now(), self._program.row_count
        self._add_broken_rows(extremes)
        self._add_broken_ramps(extremes)
        self._add_reserve_cuts(extremes)
        return self._program.row_count > before

    def _add_broken_rows(self, extremes: dict[tuple[_Part, int], Floats]) -> None:
        excess = {
            key: np.where(has, -np.inf, extremes[key] - self._edges[key[1]])
            for key, has in self._has_row.items()
        }
        if any((mw > LEFT_OUT_MW).any() for mw in excess.values()):
            for (part, side), mw in excess.items():
                slot, row = np.nonzero(new := mw > LEFT_OUT_MW - NEARLY * np.add(*self._set.reach))
                matrix, constant = self._extreme(part, side, slot, row)
                self._program.add_matrix(matrix, -np.inf, self._edges[side][slot, row] - constant)
                self._has_row[part, side] |= new

    def _add_broken_ramps(self, extremes: dict[tuple[_Part, int], Floats]) -> None:
        excess = {
            key: np.where(has, -np.inf, self._ramp_excess_mw(extremes, *key) - SLACK_MW)
            for key, has in self._has_ramp.items()
        }
        if any((mw > LEFT_OUT_MW).any() for mw in excess.values()):
            for (now, before, side), mw in excess.items():
                ramp_mw = self._limits.ramp_mw[side] + SLACK_MW
                slot, ramp = np.nonzero(new := mw > -NEARLY * ramp_mw)
                row = ramp + self._limits.slow.start
                later, earlier = (
                    self._extreme(now, side, slot + 1, row),
                    self._extreme(before, 1 - side, slot, row),
                )
                where = (np.arange(len(row)), self._step_factor[slot])
                step = sp.csr_array((self._step_mw[slot, ramp], where), shape=later.matrix.shape)
                room_mw = ramp_mw[slot, ramp] - later.constant - earlier.constant
                self._program.add_matrix((later.matrix + earlier.matrix + step).tocsr(), -np.inf, room_mw)
                self._has_ramp[now, before, side] |= new

    def _add_reserve_cuts(self, extremes: dict[tuple[_Part, int], Floats]) -> None:
        """Σ min(room, most) ≥ need is concave, so whichever is the lesser now gives a valid cut."""
        for part, (number, reserve) in product(self._parts, enumerate(self._limits.reserves)):
            side, edge_mw, most_mw, need_mw = reserve
            room_mw, need_mw = edge_mw - extremes[part, side][:, self._model.inner], need_mw - 10 * SLACK_MW
            cramped = (room_mw < most_mw) & (most_mw > 0)
            short = np.where(cramped, room_mw, most_mw).sum(axis=1) < need_mw - SLACK_MW
            for slot in np.flatnonzero(short & (need_mw > 0)).tolist():
                controls = np.flatnonzero(cramped[slot])
                if (key := (part, number, slot, controls.tobytes())) not in self._cuts:
                    self._cuts.add(key)
                    matrix, constant = self._extreme(part, side, np.full(len(controls), slot), controls)
                    spare_mw = most_mw[slot, ~cramped[slot]].sum() - need_mw[slot]
                    limit = spare_mw + (edge_mw[slot, controls] - constant).sum()
                    self._program.add_matrix(
                        sp.csr_array(np.ones((1, len(controls)))) @ matrix, -np.inf, limit
                    )

    def solve(self) -> Policy:
        while True:
            if not self._program.solve():
                raise ProofError(f"region {self._model.data.id}: no policy delivers even the anchor")
            if not self._add_broken():
                break
        value, policy, forms = self._program.value, self._policy, self._limits.forms
        centre, factor = (
            policy.centre + self._set.shift(value),
            np.clip(value[self._factor], 0.0, 1.0)[:, None],
        )
        lower, upper = (
            centre @ forms.T + factor * (edge - policy.centre @ forms.T)
            for edge in (policy.lower, policy.upper)
        )
        # The steps then take whatever ramp is left over.
        extremes, shares = self._extremes_now(), self._limits.slow_island * policy.shares
        left_mw = -np.max([self._ramp_excess_mw(extremes, *key) for key in self._has_ramp], axis=0)
        more_mw = np.where(shares > 0, np.maximum(left_mw, 0.0)[:, None] / np.maximum(shares, 1e-200), np.inf)
        step_mw = policy.step_mw * np.maximum(value[self._step_factor, None], 0.0)
        return replace(
            policy,
            centre=centre,
            axes=factor[:, None] * policy.axes,
            anchor=policy.anchor + self._anchor.shift(value),
            lower=lower,
            upper=upper,
            step_mw=step_mw + more_mw.min(axis=2, initial=1e6),
        )
