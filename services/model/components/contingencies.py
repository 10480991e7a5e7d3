"""Corrective N-1: after the loss of a branch, a unit or a tie, a redispatch w must restore every limit.

A loss displaces some amount q: a branch's flow or a tie's. Everything else changes in proportion, so the
intact factorisation serves: f' = f + LODF · q. The rows are each branch's flow, each bus's change of angle
if that is limited, each island's balance, and last the balance of a part that the loss cuts off.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from tieline.services.model.components.network import branch_limit_name, ratings_mw
from tieline.services.model.components.units import OUTPUT
from tieline.services.model.frame import Frame
from tieline.services.model.limits import Coefficients, Limits, Ranges, Recourse, Which
from tieline.services.model.network import incidence
from tieline.services.model.period import NEGLIGIBLE, Period, Points
from tieline.shared.arrays import Floats, Indices
from tieline.shared.ties.limits import contingency_shares

MW_PER_RAD = 1_000.0  # brings limited angles to the scale of flows
SPLITS_BELOW = 1e-9  # a branch that carries all of a transfer between its ends is the only path


def limits(frame: Frame, period: Period) -> Iterator[Limits]:
    data, security = frame.data, frame.data.security
    if not (security.branches or security.units or frame.interconnection.tie_contingencies):
        return
    after = _Aftermath(frame, period)
    for branch in map(data.grid.branches.id.index, security.branches):
        if period.network.closed[branch]:
            yield _BranchLoss(after, branch)
    for unit in security.units:
        yield _UnitLoss(after, unit)
    yield from _tie_losses(after)


def splits(period: Period, branch: int) -> bool:
    """Whether the loss of a branch cuts some buses off."""
    return abs(1 - period.network.flows_mw(_transfer_rad(period, branch))[0, branch]) < SPLITS_BELOW


def _transfer_rad(period: Period, branch: int) -> Floats:
    return period.network.angles_rad(period.network.ends[[branch]].toarray())


class _Aftermath:
    """What all of a period's contingencies share: the rows, their bounds, and the controls that may move."""

    def __init__(self, frame: Frame, period: Period) -> None:
        self.frame, self.period, data, network = frame, period, frame.data, period.network
        angle_limit = MW_PER_RAD * data.security.angle_change_rad
        self.flows = slice(0, len(data.grid.branches.id))
        self.angles = slice(
            self.flows.stop, self.flows.stop + len(network.island) * bool(angle_limit < np.inf)
        )
        self.balances = slice(self.angles.stop, self.angles.stop + network.island_count)
        self.cut_off = self.balances.stop
        others = np.where(np.arange(self.flows.stop, self.cut_off + 1) < self.angles.stop, angle_limit, 0.0)
        low_mw, high_mw = ratings_mw(data, period, emergency=True)
        self.low, self.high = _appended(low_mw, -others), _appended(high_mw, others)

        rise_mw, fall_mw = frame.gathered(lambda controls: controls.redispatch_mw)
        is_unit = np.isin(np.arange(frame.size), frame.indices(OUTPUT))  # any of them may be the one lost
        movers = np.flatnonzero((rise_mw > 0) | (fall_mw > 0) | is_unit)
        ranges = frame.floor_mw[:, movers], frame.ceiling_mw[:, movers]
        self.recourse = Recourse(movers, fall_mw[movers], rise_mw[movers], *ranges, np.zeros(len(movers)))
        parts = (
            each.injection if each.redispatch_injection is None else each.redispatch_injection
            for each in frame.declared.values()
        )
        self.injection: sp.csr_array = sp.hstack(list(parts), "csr")[:, movers]
        self.members: Floats = (incidence(network.island, network.island_count) @ self.injection).toarray()
        self._responses: dict[int, Floats] = {}  # to a MW of each, once asked for
        # Where each acts as its own control does, the intact grid's rows serve for it too.
        self.acts_as_control = not (self.injection - frame.injection[:, movers]).count_nonzero()

    def of_angles(self, angles_rad: Floats) -> Floats:
        """All rows' change for each row of changes of the angles. The balances are left at zero."""
        values = np.zeros((len(angles_rad), self.cut_off + 1))
        values[:, self.flows] = self.period.network.flows_mw(angles_rad)
        if self.angles.stop > self.angles.start:
            values[:, self.angles] = MW_PER_RAD * angles_rad
        return values

    def of_recourse(self, amount_mw: Floats) -> Floats:
        """As `of_angles`, in the intact grid. All contingencies move the same few controls."""
        used = np.flatnonzero(amount_mw.any(axis=0)).tolist()
        if new := [control for control in used if control not in self._responses]:
            angles_rad = self.period.network.angles_rad(self.injection[:, new].T.toarray())
            self._responses.update(zip(new, self.of_angles(angles_rad), strict=True))
        return amount_mw[:, used] @ np.array([self._responses[control] for control in used])

    def by_recourse(self, rows: Indices) -> Floats:
        """In the intact grid."""
        period, found = self.period, np.zeros((len(rows), len(self.recourse.controls)))
        is_flow, is_balance = rows < self.flows.stop, (rows >= self.angles.stop) & (rows < self.cut_off)
        if self.acts_as_control:
            found[is_flow] = period.flow_rows(rows[is_flow])[:, self.recourse.controls]
        elif is_flow.any():
            found[is_flow] = period.network.ptdf(rows[is_flow]) @ self.injection
        if (is_angle := ~is_flow & (rows < self.angles.stop)).any():
            buses = incidence(rows[is_angle] - self.angles.start, self.injection.shape[0]).T.toarray()
            found[is_angle] = MW_PER_RAD * period.network.angles_rad(buses) @ self.injection
        found[is_balance] = self.members[rows[is_balance] - self.balances.start]
        return np.where(np.abs(found) > NEGLIGIBLE, found, 0.0)


def _appended(by_slot: Floats, columns: Floats) -> Floats:
    """It stays one row in memory if it was."""
    rows = by_slot[:1] if by_slot.strides[0] == 0 else by_slot
    wide = np.hstack([rows, np.tile(columns, (len(rows), 1))])
    return np.broadcast_to(wide, (len(by_slot), wide.shape[1]))


class _Contingency(Limits):
    recourse: Recourse
    spread: Floats | None = None  # the change of each row per MW displaced

    def __init__(self, after: _Aftermath, lost: str) -> None:
        super().__init__(f"the loss of {lost}", after.period, after.low, after.high)
        self._after, self.recourse = after, after.recourse
        self.equalities = np.arange(after.balances.start, after.balances.stop)

    def _displaced(self, at: Points) -> Floats:
        raise NotImplementedError

    def _displaced_row(self, slots: Indices) -> Coefficients:
        raise NotImplementedError

    def _displaced_range(self, within: Ranges) -> Floats:
        raise NotImplementedError

    def row_name(self, row: int) -> str:
        after, grid = self._after, self._after.frame.data.grid
        if row < after.flows.stop:
            what = branch_limit_name(grid, row)
        elif row < after.angles.stop:
            what = f"the change of angle at bus {grid.buses.id[row - after.angles.start]}"
        else:
            what = "the balance" + (" of the part that is cut off" if row == after.cut_off else "")
        return f"{what} after {self.name}"

    def values(self, at: Points, rows: Which = slice(None)) -> Floats:
        which = np.arange(self.count)[rows]
        if self.spread is None:
            values = np.zeros((len(at.control_mw), len(which)))
        else:
            values = np.multiply.outer(self._displaced(at), self.spread[rows])
        if len(which) == self.count and isinstance(rows, slice):
            values[:, self._after.flows] += at.flow_mw
        else:
            is_flow = which < self._after.flows.stop
            values[:, is_flow] += at.flow_mw[:, which[is_flow]]
        return values

    def coefficients(self, rows: Indices, slots: Indices) -> Coefficients:
        period, is_flow = self.period, rows < self._after.flows.stop
        by_control, offset = np.zeros((len(rows), period.size)), np.zeros((len(slots), len(rows)))
        by_control[is_flow] = period.flow_rows(rows[is_flow])
        offset[:, is_flow] = period.idle_flow_mw[np.ix_(slots, rows[is_flow])]
        by_recourse = self._after.by_recourse(rows)
        if self.spread is not None:
            displaced, spread = self._displaced_row(slots), self.spread[rows]
            by_control += spread[:, None] * displaced.by_control
            by_recourse += spread[:, None] * displaced.by_recourse
            offset += displaced.offset * spread
        return Coefficients(by_control, by_recourse, offset)

    def effect(self, recourse_mw: Floats) -> Floats:
        after, moved = self._after, np.flatnonzero(recourse_mw.any(axis=1))
        values = np.zeros((len(recourse_mw), self.count))
        if moved.size:
            values[moved] = self._after_loss(after.of_recourse(recourse_mw[moved]))
            values[moved, after.balances] = recourse_mw[moved] @ after.members.T
        return values

    def _after_loss(self, intact_change: Floats) -> Floats:
        return intact_change

    def guess(self, control_mw: Floats, slots: Indices) -> Floats:
        return np.zeros((len(control_mw), len(self.recourse.controls)))

    def span(self, within: Ranges) -> Floats:
        span = np.zeros((2, self.count))
        span[:, self._after.flows] = within.flow_mw
        if self.spread is not None:
            shifted = np.outer(self._displaced_range(within), self.spread)
            span += [shifted.min(axis=0), shifted.max(axis=0)]
        return span


class _BranchLoss(_Contingency):
    """It acts like a transfer between the branch's ends."""

    spread: Floats

    def __init__(self, after: _Aftermath, branch: int) -> None:
        super().__init__(after, f"branch {after.frame.data.grid.branches.id[branch]}")
        self._branch, transfer = branch, after.of_angles(_transfer_rad(after.period, branch))[0]
        if abs(1 - transfer[branch]) < SPLITS_BELOW:
            # Each part balances exactly when the intact branch would carry nothing.
            self.spread = (np.arange(self.count) == after.cut_off).astype(float)
            self.equalities = np.append(self.equalities, after.cut_off)
        else:
            self.spread = transfer / (1 - transfer[branch])
        self.spread[branch] = -1.0

    def _displaced(self, at: Points) -> Floats:
        return at.flow_mw[:, self._branch]

    def _displaced_row(self, slots: Indices) -> Coefficients:
        lost = np.array([self._branch])
        offset = self.period.idle_flow_mw[np.ix_(slots, lost)]
        return Coefficients(self.period.flow_rows(lost), self._after.by_recourse(lost), offset)

    def _displaced_range(self, within: Ranges) -> Floats:
        return within.flow_mw[:, self._branch]

    def _after_loss(self, intact_change: Floats) -> Floats:
        return intact_change + intact_change[:, self._branch, None] * self.spread


class _UnitLoss(_Contingency):
    """Its own redispatch takes it to zero."""

    def __init__(self, after: _Aftermath, name: str) -> None:
        super().__init__(after, f"unit {name}")
        control = after.frame.indices(OUTPUT)[after.frame.data.grid.units.name.index(name)]
        usual, is_lost = after.recourse, after.recourse.controls == control
        self._lost = int(is_lost.argmax())
        self.recourse = replace(
            usual,
            fall_mw=np.where(is_lost, np.inf, usual.fall_mw),
            rise_mw=np.where(is_lost, np.inf, usual.rise_mw),
            low_mw=np.where(is_lost, 0.0, usual.low_mw),
            high_mw=np.where(is_lost, 0.0, usual.high_mw),
        )
        self._may_help = (after.members[after.members[:, self._lost].argmax()] != 0) & ~is_lost

    def guess(self, control_mw: Floats, slots: Indices) -> Floats:
        """The roomiest of its island take over. With too little room, they fall short of balance."""
        low_mw, high_mw = self.recourse.range_mw(control_mw, slots)
        lost_mw = control_mw[:, self.recourse.controls[self._lost], None]
        room = np.maximum(np.where(lost_mw > 0, high_mw, -low_mw), 0.0) * self._may_help
        ranked = -np.sort(-room, axis=1)
        needed = np.cumsum(ranked, axis=1) - ranked <= 2 * np.abs(lost_mw)
        room *= room >= np.where(needed, ranked, np.inf).min(axis=1, keepdims=True)
        amount_mw = room * np.clip(lost_mw / np.maximum(room.sum(axis=1, keepdims=True), 1e-12), -1.0, 1.0)
        amount_mw[:, self._lost] = -lost_mw[:, 0]
        return amount_mw


class _TieLoss(_Contingency):
    """The exports change by `shift` times the lost flow, which is by_control · y + assumed."""

    def __init__(
        self, after: _Aftermath, lost: str, shift: Floats, by_control: Floats, assumed_mw: Floats
    ) -> None:
        super().__init__(after, lost)
        self._by_control, self._assumed_mw = by_control, assumed_mw
        change = np.zeros((1, after.frame.size))
        change[0, after.frame.ties] = shift
        self.spread = after.of_angles(after.period.angle_change_rad(change))[0]
        imbalance = after.period.balance @ change[0]
        self.spread[after.balances] = np.where(np.abs(imbalance) > NEGLIGIBLE, imbalance, 0.0)

    def _displaced(self, at: Points) -> Floats:
        return at.control_mw @ self._by_control + (0.0 if at.slots is None else self._assumed_mw[at.slots])

    def _displaced_row(self, slots: Indices) -> Coefficients:
        none = np.zeros((1, len(self.recourse.controls)))
        return Coefficients(self._by_control[None], none, self._assumed_mw[slots, None])

    def _displaced_range(self, within: Ranges) -> Floats:
        used = self._by_control != 0  # one export at most, so the ends of its range are the extremes
        return within.control_mw[:, used] @ self._by_control[used] + self._assumed_mw[within.slot]


def _tie_losses(after: _Aftermath) -> Iterator[_TieLoss]:
    """A region at neither end of the lost tie does not know its flow, so it holds for both of its limits."""
    frame, slot = after.frame, int(after.period.slots[0])
    interconnection, boundary = frame.interconnection, frame.boundary
    by_id, own = {tie.id: tie for tie in interconnection.ties}, [tie.id for tie in boundary.ties]
    positions = [list(by_id).index(tie) for tie in own]
    for contingency in interconnection.tie_contingencies:
        lost = by_id[contingency.tie]
        shift = contingency_shares(interconnection, contingency)[slot, positions] * boundary.export_sign
        if not (interconnection.in_service(lost)[slot] and shift.any()):
            continue
        if lost.id not in own:
            for way, flow_mw in zip(("least", "most"), interconnection.flow_limits_mw(lost), strict=True):
                yield _TieLoss(
                    after, f"tie {lost.id} at its {way} flow", shift, np.zeros(frame.size), flow_mw
                )
            continue
        end = own.index(lost.id)
        # A lossy tie's flow is one multiple of the export when sending, and another when receiving.
        for arriving in dict.fromkeys([1.0, float(boundary.arriving_share[end])]):
            by_control = (
                np.eye(1, frame.size, frame.ties.start + end)[0] * boundary.export_sign[end] / arriving
            )
            scaled = np.where(np.arange(len(own)) == end, arriving * shift, shift)
            yield _TieLoss(after, f"tie {lost.id}", scaled, by_control, np.zeros(frame.slots))
