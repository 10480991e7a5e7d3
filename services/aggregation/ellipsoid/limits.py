"""A region's declarations as explicit rows over z = (controls, recourse of the families that need one)."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.samples import Samples
from tieline.services.model.dispatch import Dispatch, recourse_mw
from tieline.services.model.limits import Headroom, Recourse
from tieline.services.model.network import incidence
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask

ALL_MOVE_UP_TO = 80  # of a recourse's controls; where there are more, only those that some sample moves
NO_RAMP_MW = 1e7  # stands in for a step with no limit


class Movers(NamedTuple):
    """The part of one family's recourse that the policy uses. The rest stays at zero."""

    recourse: Recourse
    positions: Indices  # in the recourse
    columns: Indices  # in z


class Reserve(NamedTuple):
    """Σ min(edge − sign · y, most) ≥ need, over all inner controls. Its arrays have a row for each slot."""

    side: int  # 0 if the sign is −1, else 1
    edge_mw: Floats
    most_mw: Floats
    need_mw: Floats


class PolicyLimits:
    """low ≤ rows · z ≤ high and equalities · z = equal_to. The rows of another period have no bounds.

    The rows are, in order: each inner control; each control with a ramp again, without bounds; each
    recourse; each control after its recourse; and the families' rows that are watched so far.
    """

    def __init__(self, model: RegionModel, base: BasePoint, samples: Samples) -> None:
        model.require_kinds("the template ellipsoid", ("rows", "headroom", "ramp"))
        self.model, self.size, inner, ramps = model, model.size, model.ties.start, model.ramps
        dispatches = [base.operation.dispatch, *map(Dispatch, samples.control_mw, samples.recourses)]
        self.movers = {
            family: self._add_movers(family, limits.recourse, dispatches)
            for family, limits in enumerate(model.limits)
            if limits.recourse is not None and not isinstance(limits, Headroom)
        }
        self.slow = slice(inner, inner + len(ramps.controls))
        self.ramp_mw = np.minimum([ramps.fall_mw, ramps.rise_mw], NO_RAMP_MW)
        self._set_sparse_rows()
        self.dense_rows = np.zeros((0, self.size))
        self.watched: list[tuple[int, int]] = []  # (family, row) of each dense row
        self.reserves = _reserves(model)

        ties, network = len(model.boundary.ties), model.topology.whole_network
        # What the bounds b apply to: each export, then each island's net export.
        self.forms = np.zeros((ties + len(model.boundary.islands), self.size))
        self.forms[:, model.ties] = np.vstack(
            [np.eye(ties), model.boundary.forms[model.boundary.size :, :ties]]
        )
        supply = (
            incidence(network.island, network.island_count)[model.topology.tied_islands] @ model.injection
        )
        self.feeds_island = supply.toarray() > 0.999  # tied islands × controls
        self.slow_island = self.feeds_island[:, ramps.controls].astype(float)
        by_period = [np.pad(p.to_boundary, [(0, 0), (0, self.size - model.size)]) for p in model.periods]
        self.to_boundary = np.array(by_period)[model.period_number]  # slots × x × z
        self._set_equalities()
        self.watch({(family, row) for _, family, row in samples.watchlist})

    def _add_movers(self, family: int, recourse: Recourse, dispatches: list[Dispatch]) -> Movers:
        model, slots = self.model, self.model.limits[family].period.slots
        moved = self._must_move(recourse, slots)
        for each in dispatches:
            known = [each.recourses] * len(slots)
            moved |= recourse_mw(model, family, each.control_mw[slots], slots, known).any(axis=0)
        positions = np.flatnonzero(moved | (moved.any() and len(moved) <= ALL_MOVE_UP_TO))
        self.size += len(positions)
        return Movers(recourse, positions, np.arange(self.size - len(positions), self.size))

    def _must_move(self, recourse: Recourse, slots: Indices) -> Mask:
        """Those of its controls that may lie outside their range after it, such as a lost unit."""
        low_mw, high_mw = (edge[:, recourse.controls] for edge in (self.model.low_mw, self.model.high_mw))
        return np.asarray(((low_mw < recourse.low_mw) | (high_mw > recourse.high_mw))[slots].any(axis=0))

    def _pinned(self, family: int) -> Mask:
        """Of the movers, those that must move to one value. An equality holds them, in place of a row."""
        (recourse, positions, _), slots = self.movers[family], self.model.limits[family].period.slots
        is_fixed = (recourse.low_mw == recourse.high_mw)[slots].all(axis=0)
        return (self._must_move(recourse, slots) & is_fixed)[positions]

    def _during(self, family: int) -> Mask:
        return np.isin(np.arange(self.model.slots), self.model.limits[family].period.slots)[:, None]

    def _set_sparse_rows(self) -> None:
        model, free = self.model, np.full((self.model.slots, len(self.model.ramps.controls)), np.inf)
        reaches, ranges, controls = [], [], [np.zeros(0, int)]
        for family, (recourse, positions, _) in self.movers.items():
            during, limited = self._during(family), self._during(family) & ~self._pinned(family)
            reaches.append(
                np.where(during, np.array([-recourse.fall_mw, recourse.rise_mw])[:, None, positions], 0.0)
            )
            edges_mw = np.array([recourse.low_mw[:, positions], recourse.high_mw[:, positions]])
            ranges.append(np.where(limited, edges_mw, [[[-np.inf]], [[np.inf]]]))
            controls.append(recourse.controls[positions])
        self._moved_control = np.concatenate(controls)
        identity = sp.eye_array(self.size, format="csr")
        moves = identity[model.size :]
        self.sparse_rows = sp.vstack(
            [
                identity[model.inner],
                identity[model.ramps.controls],
                moves,
                moves + identity[self._moved_control],
            ],
            "csr",
        )
        own = np.array([model.low_mw[:, model.inner], model.high_mw[:, model.inner]])
        self.low, self.high = np.concatenate([own, [-free, free], *reaches, *ranges], axis=2)

    def _set_equalities(self) -> None:
        """Slots × rows × z. The `balances`, which have no recourse, come first. Spare rows are zero."""
        model, by_period = self.model, []
        for period in model.periods:
            plain: list[tuple[Floats, Floats]] = []
            others: list[tuple[Floats, Floats]] = [(np.zeros((0, self.size)), np.zeros((model.slots, 0)))]
            for family in model.limits_at(period.slots[0]):
                limits = model.limits[family]
                if limits.equalities.size:
                    rows, offset = self._family_rows(family, limits.equalities)
                    equal_to, used = limits.low[:, limits.equalities] - offset, rows.any(axis=1)
                    (others if family in self.movers else plain).append((rows[used], equal_to[:, used]))
                if family in self.movers:
                    (recourse, positions, columns), pinned = self.movers[family], self._pinned(family)
                    after = self.sparse_rows[
                        self.slow.stop + len(self._moved_control) + columns[pinned] - model.size
                    ]
                    others.append((after.toarray(), recourse.low_mw[:, positions[pinned]]))
            by_period.append(
                [
                    (np.vstack([r for r, _ in part]), np.hstack([v for _, v in part]))
                    for part in (plain, others)
                ]
            )
        self.balances, rest = (max(len(parts[which][0]) for parts in by_period) for which in (0, 1))
        self.equalities = np.zeros((model.slots, self.balances + rest, self.size))
        self.equal_to = np.zeros(self.equalities.shape[:2])
        for period, parts in zip(model.periods, by_period, strict=True):
            for first, (block, values) in zip((0, self.balances), parts, strict=True):
                self.equalities[period.slots, first : first + len(block)] = block
                self.equal_to[period.slots, first : first + len(block)] = values[period.slots]

    def _family_rows(self, family: int, wanted: Indices) -> tuple[Floats, Floats]:
        by_control, by_recourse, offset = self.model.limits[family].coefficients(
            wanted, np.arange(self.model.slots)
        )
        rows = np.pad(by_control, [(0, 0), (0, self.size - self.model.size)])
        if movers := self.movers.get(family):
            rows[:, movers.columns] = by_recourse[:, movers.positions]
        return rows, offset

    def has_rows(self, family: int) -> bool:
        """False for a family that is one of the `reserves`."""
        return not isinstance(self.model.limits[family], Headroom)

    def watch(self, wanted: set[tuple[int, int]]) -> bool:
        """Appends a row for each (family, row) that is new. True if there was any."""
        new = sorted(entry for entry in wanted - set(self.watched) if self.has_rows(entry[0]))
        for family in sorted({family for family, _ in new}):
            limits, some = (
                self.model.limits[family],
                np.array([row for number, row in new if number == family]),
            )
            rows, offset = self._family_rows(family, some)
            self.dense_rows, during = np.vstack([self.dense_rows, rows]), self._during(family)
            self.low = np.hstack([self.low, np.where(during, limits.low[:, some] - offset, -np.inf)])
            self.high = np.hstack([self.high, np.where(during, limits.high[:, some] - offset, np.inf)])
        self.watched += new
        return bool(new)

    def matrix(self) -> sp.csr_array:
        return sp.vstack([self.sparse_rows, sp.csr_array(self.dense_rows)], "csr")

    def values(self, z: Floats) -> Floats:
        """Of every row, for any array whose last axis is z."""
        flat = z.reshape(-1, self.size)
        values = np.hstack([(self.sparse_rows @ flat.T).T, flat @ self.dense_rows.T])
        return values.reshape(*z.shape[:-1], -1)

    def lift(self, dispatch: Dispatch) -> Floats:
        """A dispatch of the whole horizon as z."""
        z = np.pad(dispatch.control_mw, [(0, 0), (0, self.size - self.model.size)])
        for family, (_, positions, columns) in self.movers.items():
            if len(positions):
                slots = self.model.limits[family].period.slots
                known = [dispatch.recourses] * len(slots)
                amount_mw = recourse_mw(self.model, family, dispatch.control_mw[slots], slots, known)
                z[np.ix_(slots, columns)] = amount_mw[:, positions]
        return z

    def range_mw(self) -> Floats:
        """How far each inner control and each recourse can go in each slot. The exports get zero."""
        model, moved = self.model, self._moved_control
        span_mw, useful_mw = np.zeros((model.slots, self.size)), model.useful_mw[1] - model.useful_mw[0]
        span_mw[:, model.inner] = np.minimum((model.high_mw - model.low_mw)[:, model.inner], useful_mw)
        reach_mw = np.maximum(self.high, -self.low)[:, self.slow.stop : self.slow.stop + len(moved)]
        span_mw[:, model.size :] = np.minimum(reach_mw, useful_mw[:, moved])
        return span_mw


def _reserves(model: RegionModel) -> list[Reserve]:
    """Each requirement once, over all periods."""
    found, shape = dict[str, Reserve](), (model.slots, model.ties.start)
    for limits in model.limits:
        if isinstance(limits, Headroom):
            side, recourse, slots = int(limits.sign > 0), limits.recourse, limits.period.slots
            empty = Reserve(side, np.zeros(shape), np.zeros(shape), np.zeros(model.slots))
            reserve, which = found.setdefault(limits.name, empty), np.ix_(slots, recourse.controls)
            reserve.edge_mw[which] = (recourse.high_mw if side else -recourse.low_mw)[slots]
            reserve.most_mw[which] = recourse.rise_mw if side else recourse.fall_mw
            reserve.need_mw[slots] = limits.low[slots, 0]
    return list(found.values())
