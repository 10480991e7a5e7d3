"""The paper's R_H as explicit matrices, for the methods that work on the polytope itself.

A slot's internal variables z are its controls, and each family of limits' recourse.
"""

from copy import copy

import numpy as np
import scipy.sparse as sp

from tieline.services.model.frame import FAR_MW
from tieline.services.model.limits import Limits, Recourse
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import ProofError, SolverError
from tieline.shared.solvers.linear import LinearProgram, Term, term_matrix
from tieline.shared.tolerances import BROKEN_MW, PROOF_TOLERANCE_MW

NEW_ROWS_A_SLOT = 25
_LINES_AT_ONCE = 1_000

_Rows = tuple[list[Term], Floats, Floats]  # with slots × rows of lower and upper limits


class Polytope:
    """floor ≤ z ≤ ceiling and low ≤ rows · z ≤ high in each slot, and `ramps` and `sums` on the controls.

    The boundary, times `Boundary.scale`, is to_boundary · z + offset. Only bounds change with the slot: the
    rows of another period have none. Solvers take up the rows from `first_line` on only as they break.
    """

    def __init__(self, model: RegionModel) -> None:
        model.require_kinds("the paper's polytope", ("rows", "headroom", "ramp", "running sum"))
        self.region, self.slots, self.ramps, self.sums = model.data.id, model.slots, model.ramps, model.sums
        limits_mw = np.array([model.low_mw, model.high_mw])
        # A control with no limit is given one beyond anything that the region could use.
        far_mw = 1.0 + np.abs(model.data.load_mw).sum(axis=1).max()
        far_mw += np.where(np.abs(limits_mw) < FAR_MW, np.abs(limits_mw), 0.0).max(axis=(0, 1)).sum()
        self.floor, self.ceiling = limits_mw.clip(-far_mw, far_mw)
        self._control, self.reserves = np.arange(model.size), np.zeros(0, int)

        plain: list[_Rows] = []
        lines: list[_Rows] = []
        for limits in model.limits:
            recourse = (
                self._add_recourse(limits, limits.recourse, plain) if limits.recourse else self._control[:0]
            )
            is_plain = np.isin(np.arange(limits.count), limits.equalities) | (limits.kind == "headroom")
            plain += self._family_rows(limits, np.flatnonzero(is_plain), recourse)
            lines += self._family_rows(limits, np.flatnonzero(~is_plain), recourse)
            if limits.kind == "headroom":
                self.reserves = np.r_[self.reserves, recourse]
        self._set_boundary(model, plain)

        blocks = plain + lines
        self.rows = sp.vstack(
            [term_matrix(terms, low.shape[1], self.size) for terms, low, _ in blocks], "csr"
        )
        self.low = np.hstack([low for _, low, _ in blocks])
        self.high = np.hstack([high for _, _, high in blocks])
        self.first_line = sum(low.shape[1] for _, low, _ in plain)

    @property
    def size(self) -> int:
        return self.floor.shape[1]

    def _add_columns(self, floor: Floats, ceiling: Floats) -> Indices:
        self.floor, self.ceiling = np.hstack([self.floor, floor]), np.hstack([self.ceiling, ceiling])
        return np.arange(self.size - floor.shape[1], self.size)

    def _during(self, slots: Indices, values: Floats, otherwise: float) -> Floats:
        return np.where(np.isin(np.arange(self.slots), slots)[:, None], values, otherwise)

    def _bounded(self, slots: Indices, terms: list[Term], low: Floats, high: Floats) -> _Rows:
        return terms, self._during(slots, low, -np.inf), self._during(slots, high, np.inf)

    def _add_recourse(self, limits: Limits, recourse: Recourse, plain: list[_Rows]) -> Indices:
        """−fall ≤ w ≤ rise and low ≤ y + w ≤ high"""
        slots, controls = limits.period.slots, recourse.controls
        most_mw = min(
            np.ptp([self.floor, self.ceiling]), limits.low.max() if limits.kind == "headroom" else np.inf
        )
        least = np.maximum(
            -np.minimum(recourse.fall_mw, most_mw), recourse.low_mw - self.ceiling[:, controls]
        )
        most = np.minimum(np.minimum(recourse.rise_mw, most_mw), recourse.high_mw - self.floor[:, controls])
        columns = self._add_columns(self._during(slots, least, 0.0), self._during(slots, most, 0.0))
        terms: list[Term] = [(1.0, controls[:, None]), (1.0, columns[:, None])]
        plain.append(self._bounded(slots, terms, recourse.low_mw, recourse.high_mw))
        return columns

    def _family_rows(self, limits: Limits, wanted: Indices, recourse: Indices) -> list[_Rows]:
        """Those of the `wanted` rows that the bounds on z do not already keep."""
        slots, columns, blocks = limits.period.slots, np.r_[self._control, recourse], []
        is_bounded = np.isfinite(limits.low[slots]) | np.isfinite(limits.high[slots])
        wanted = wanted[is_bounded[:, wanted].any(axis=0)]
        middle, half = ((self.ceiling + sign * self.floor)[:, columns] / 2 for sign in (1, -1))
        for first in range(0, len(wanted), _LINES_AT_ONCE):
            some = wanted[first : first + _LINES_AT_ONCE]
            by_control, by_recourse, offset = limits.coefficients(some, np.arange(self.slots))
            rows = np.hstack([by_control, by_recourse])
            low, high = limits.low[:, some] - offset, limits.high[:, some] - offset
            centre, radius = middle @ rows.T, half @ np.abs(rows).T
            if (kept := ((centre + radius > high) | (centre - radius < low))[slots].any(axis=0)).any():
                blocks.append(self._bounded(slots, [(rows[kept], columns)], low[:, kept], high[:, kept]))
        return blocks

    def _set_boundary(self, model: RegionModel, plain: list[_Rows]) -> None:
        """Where the topology changes, the angles get columns, so that one matrix gives x in all slots."""
        scale, ties, first = model.boundary.scale, len(model.boundary.ties), model.periods[0]
        rows, self.offset = first.to_boundary * scale[:, None], first.boundary_offset * scale
        if len(model.periods) == 1:
            self.to_boundary = np.pad(rows, [(0, 0), (0, self.size - model.size)])
            return
        middle, half = ((self.ceiling + sign * self.floor)[:, self._control] / 2 for sign in (1, -1))
        centre = (model.boundary_point(middle) * scale)[:, ties:]
        by_period = [(period.to_boundary * scale[:, None])[ties:] for period in model.periods]
        radius = half @ np.abs(by_period).max(axis=0).T
        angles = self._add_columns(centre - radius, centre + radius)
        for period, by_control in zip(model.periods, by_period, strict=True):
            offset = (period.boundary_offset * scale)[:, ties:]
            terms: list[Term] = [(1.0, angles[:, None]), (-by_control, self._control)]
            plain.append(self._bounded(period.slots, terms, offset, offset))
        self.to_boundary = np.eye(self.size)[np.r_[self._control[model.ties], angles]]
        self.offset = np.zeros(self.offset.shape)

    def link_rows(self, slots: range) -> tuple[sp.csr_array, Floats, Floats]:
        """Over z of these slots, one after another. The running sums need the whole horizon."""
        ramps, sums, count, steps = self.ramps, self.sums, len(slots), slice(slots.start, slots.stop - 1)
        each = sp.eye_array(self.size, format="csr")
        rows = sp.kron(sp.csr_array(np.diff(np.eye(count), axis=0)), each[ramps.controls], "csr")
        low, high = -ramps.fall_mw[steps].ravel(), ramps.rise_mw[steps].ravel()
        if not sums.names or count < self.slots:
            return rows, low, high
        step, now = (part @ each[self._control] for part in (sums.step, sums.now))
        summed = sp.kron(sp.csr_array(np.tri(count)), step) + sp.kron(sp.eye_array(count), now)
        idle = sums.start + np.cumsum(sums.constant, axis=0)
        return (
            sp.vstack([rows, summed], "csr"),
            np.r_[low, (sums.low - idle).ravel()],
            np.r_[high, (sums.high - idle).ravel()],
        )

    def within(self, low_mw: Floats, high_mw: Floats) -> "Polytope":
        """The same, with the ramps' controls held to a window in each slot."""
        narrow = copy(self)
        narrow.floor, narrow.ceiling = self.floor.copy(), self.ceiling.copy()
        narrow.floor[:, self.ramps.controls], narrow.ceiling[:, self.ramps.controls] = low_mw, high_mw
        return narrow

    def slot_rows(self, slot: int) -> tuple[sp.csr_array, Floats, Floats]:
        """All of one slot's limits as rows: first the bounds on z, then `rows`."""
        return (
            sp.vstack([sp.eye_array(self.size), self.rows], "csr"),
            np.r_[self.floor[slot], self.low[slot]],
            np.r_[self.ceiling[slot], self.high[slot]],
        )

    def require(self, slot: int, excess_mw: float) -> None:
        if not excess_mw <= PROOF_TOLERANCE_MW:  # so that NaN counts as broken
            raise ProofError(
                f"region {self.region}: the offer is not proved deliverable: "
                f"a limit is exceeded by {excess_mw:.3g} MW in slot {slot + 1}"
            )


class PolytopeProgram:
    """A run of slots of a polytope as a linear program with no cost. `point` is the scaled boundary."""

    def __init__(self, polytope: Polytope, slots: range) -> None:
        self._polytope, self._slots, self.program = polytope, np.array(slots), LinearProgram()
        program, size = self.program, len(polytope.to_boundary)
        self.z = program.add_columns(
            (len(slots), polytope.size), polytope.floor[slots], polytope.ceiling[slots]
        )
        self.point = program.add_columns((len(slots), size))
        self._taken = np.zeros(polytope.low[slots].shape, bool)
        for step, slot in enumerate(slots):
            self._take(step, np.arange(polytope.first_line))
            terms: list[Term] = [(1.0, self.point[step, :, None]), (-polytope.to_boundary, self.z[step])]
            program.add_rows(size, terms, polytope.offset[slot], polytope.offset[slot])
        program.add_matrix(*polytope.link_rows(slots))  # z are the program's first columns

    def _take(self, step: int, rows: Indices) -> None:
        polytope, slot = self._polytope, self._slots[step]
        part = polytope.rows[rows]
        shape = (len(rows), self.program.column_count)
        shifted = sp.csr_array((part.data, self.z[step][part.indices], part.indptr), shape=shape)
        self.program.add_matrix(shifted, polytope.low[slot, rows], polytope.high[slot, rows])
        self._taken[step, rows] = True

    def solve(self) -> Floats:
        """The boundary at the optimum. Each slot's limits are checked again, apart from HiGHS."""
        polytope, slots = self._polytope, self._slots
        while True:
            if not self.program.solve():
                raise SolverError(f"region {polytope.region} has no dispatch within its limits")
            z = self.program.value[self.z]
            values = (polytope.rows @ z.T).T
            excess_mw = np.maximum(values - polytope.high[slots], polytope.low[slots] - values)
            if not (broken := (excess_mw > BROKEN_MW) & ~self._taken).any():
                break
            for step in np.flatnonzero(broken.any(axis=1)).tolist():
                rows = np.flatnonzero(broken[step])
                self._take(step, rows[np.argsort(-excess_mw[step, rows])[:NEW_ROWS_A_SLOT]])
        worst_mw = np.hstack([excess_mw, z - polytope.ceiling[slots], polytope.floor[slots] - z]).max(axis=1)
        polytope.require(int(slots[worst_mw.argmax()]), float(worst_mw.max()))
        return z @ polytope.to_boundary.T + polytope.offset[slots]

    def farthest(self, direction: Floats) -> Floats:
        """The boundary that maximises direction · x, for slots × coordinates."""
        self.program.set_cost(self.point, -direction)
        return self.solve()
