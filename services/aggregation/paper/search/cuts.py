"""A linear bound on the distance of any outlier, which spares the global search much of its branching.

Take any affine z(ξ) with C·z + d = x and G·z = g. The follower's dual objective then equals π·(F·z(ξ) − f),
so it is at most π·v, where v holds each row's greatest excess over the candidate. A poor z(ξ) only makes the
bound weak. Here each slot's dispatch may look at the slots on either side, and is chosen to make v small.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.paper.search.sets import Deliverable, solved
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import SolverError

_SPARE_MW = 0.05  # each row is asked to keep this much free
_SCREENINGS = 5


@dataclass(frozen=True)
class Leader:
    """The candidate: a unit ball of ξ a slot, within rows · ξ ≤ limits. z = centre + axes · ξ gives its x."""

    slots: int
    slot_of: Indices  # for each entry of ξ
    rows: Floats
    limits: Floats
    centre: Floats
    axes: Floats


def row_excess_mw(deliverable: Deliverable, leader: Leader) -> Floats:
    """v. It is worked out afresh from the solver's policy, so it holds however inexact that is."""
    F, multipliers = deliverable.F, np.zeros((len(deliverable.f), len(leader.limits)))
    by_slot = leader.slot_of[:, None] == np.arange(leader.slots)

    def excess_mw(policy: Floats, multipliers: Floats) -> Floats:
        """For any Λ ≥ 0: F·z ≤ F·centre + Λ·limits + Σ over the slots of ‖F·axes − Λ·rows‖"""
        values = F @ policy
        radius = np.sqrt((values[:, 1:] - multipliers @ leader.rows) ** 2 @ by_slot).sum(axis=1)
        return values[:, 0] + multipliers @ leader.limits + radius - deliverable.f

    plain = np.c_[leader.centre, leader.axes]
    best = excess_mw(plain, multipliers)
    taken = (np.diff(F.indptr) <= 2) | (best > -_SPARE_MW)  # flows are taken up as they break
    for _ in range(_SCREENINGS):
        if best.max() <= 0:
            break
        try:
            found = excess_mw(*_better_policy(deliverable, leader, plain, taken))
        except SolverError:
            break
        best = min(best, found, key=lambda excess: excess.clip(0).sum())
        if not (found[~taken] > 0).any():
            break
        taken |= found > -_SPARE_MW
    return best


def _better_policy(
    deliverable: Deliverable, leader: Leader, plain: Floats, taken: Any
) -> tuple[Floats, Floats]:
    import cvxpy as cp  # slow to import

    F, size = deliverable.F, len(plain) // leader.slots
    fixed = sp.vstack([deliverable.C, deliverable.G], "csr")
    column_slot = np.r_[-9, leader.slot_of]  # the first column of a policy is its centre

    def near(first: int, last: int) -> Indices:
        return np.flatnonzero((column_slot < 0) | ((column_slot >= first - 1) & (column_slot <= last + 1)))

    spans = [slice(slot * size, (slot + 1) * size) for slot in range(leader.slots)]
    kept = [rows[rows.any(axis=1)] for rows in (fixed[:, span].toarray() for span in spans)]
    changes = [cp.Variable((size, len(near(slot, slot)))) for slot in range(leader.slots)]
    limits: list[Any] = [rows @ change == 0 for rows, change in zip(kept, changes, strict=True)]

    chosen = np.flatnonzero(taken & (np.diff(F.indptr) > 0))
    ends = (
        np.array(
            [edge.reduceat(F[chosen].indices, F[chosen].indptr[:-1]) for edge in (np.minimum, np.maximum)]
        ).T
        // size
    )
    shortfalls, groups = [], []
    for first, last in np.unique(ends, axis=0).tolist():
        rows, columns = chosen[(ends == (first, last)).all(axis=1)], near(first, last)
        values = (F[rows] @ plain)[:, columns] + sum(
            F[rows][:, spans[slot]]
            @ changes[slot]
            @ sp.csr_array(near(slot, slot)[:, None] == columns, dtype=float)
            for slot in range(first, last + 1)
        )
        local = np.flatnonzero(~np.delete(leader.rows, columns[1:] - 1, axis=1).any(axis=1))
        bounds = np.c_[leader.limits, -leader.rows][np.ix_(local, columns)]
        length = np.maximum(np.linalg.norm(bounds, axis=1), 1e-6)
        weights = cp.Variable((len(rows), len(local)), nonneg=True)
        values = values + weights @ sp.csr_array(bounds / length[:, None])
        slots = np.unique(column_slot[columns[1:]])
        radius = sum(cp.norm(values[:, column_slot[columns] == slot], axis=1) for slot in slots)
        shortfalls.append(cp.sum(cp.pos(values[:, 0] + radius - deliverable.f[rows] + _SPARE_MW)))
        groups.append((rows, local, weights, length))
    if not solved(cp.Problem(cp.Minimize(sum(shortfalls)), limits)):
        raise SolverError("no policy was found")

    policy, multipliers = plain.copy(), np.zeros((len(deliverable.f), len(leader.limits)))
    for slot, (equalities, change) in enumerate(zip(kept, changes, strict=True)):
        step = np.asarray(change.value)
        policy[spans[slot], near(slot, slot)] += step - np.linalg.lstsq(equalities, equalities @ step)[0]
    for rows, local, weights, length in groups:
        multipliers[np.ix_(rows, local)] = np.asarray(weights.value).clip(0) / length
    return policy, multipliers
