"""Checks one slot's published numbers against the model's declarations. It shares no code with their making.

Each pattern has a witness: outputs and recourses for the controls of its group. Weights μ and exports Δp are
delivered by the anchor's dispatch, plus μ times each witness's change from it, with those exports. That keeps
each control's own limits, which are convex. Every other row is linear in (μ, Δp). A certificate says which
published rows imply it; what they leave over is bounded on the mixes, the ellipsoid and the ties' capacities.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.services.aggregation.hull.proof_of_links import Moves, most_over_mixes, require
from tieline.services.aggregation.hull.proof_of_losses import LossWitness, Zone, surplus_change_mw
from tieline.services.model.each_control import EachControl
from tieline.services.model.limits import Limits, Ranges, Recourse
from tieline.services.model.links import Ramp, RunningSum
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices
from tieline.shared.errors import ProofError
from tieline.shared.offers.hull.message import HullSlot
from tieline.shared.tolerances import PROOF_TOLERANCE_MW

PROVED_KINDS = ("rows", "headroom", Ramp.kind, RunningSum.kind)
COST_TOLERANCE = 1e-9  # of the region's cost: the rounding of a sum of floats


class Witness(NamedTuple):
    control_mw: Floats  # dispatches × controls. The first is the anchor's
    recourse_mw: Callable[[int], Floats]  # of a family of limits, for each dispatch
    group: Indices  # of each control, or −1 if it stays as at the anchor
    source: Indices  # for each published weight, the dispatch from which its group takes its values
    loss_axes: LossWitness = MappingProxyType({})


class Certificates(NamedTuple):
    """For some sides of a family's rows: side + shift · balances ≤ factor · a published row. Only a hint."""

    side: Indices  # twice the row, plus one for its lower bound
    shift: Floats
    cover: Indices  # the published row, or −1
    factor: Floats


def prove_slot(
    model: RegionModel,
    slot: int,
    published: HullSlot,
    anchor: Floats,
    baseline_per_hour: float,
    witness: Witness,
    certificates: Mapping[int, Certificates],
    each_control: EachControl,
) -> Moves:
    """Raises unless all that the slot offers is deliverable, at no more than its cost."""
    proof = _Proof(model, slot, published, witness, each_control)
    proof.ranges()
    proof.boundary(anchor)
    proof.limits(certificates)
    proof.losses()
    proof.cost(baseline_per_hour)
    return Moves(witness.control_mw[0], proof.change_mw, witness.group)


class _Proof:
    """Its rows run over the weights, and then the exports' changes."""

    def __init__(
        self,
        model: RegionModel,
        slot: int,
        published: HullSlot,
        witness: Witness,
        each_control: EachControl,
    ) -> None:
        self._model, self._slot, self._published, self._witness = model, slot, published, witness
        self._count, self._ties = count, ties = len(published.cost), len(model.boundary.ties)
        self._each_control, self._anchor_mw = each_control, witness.control_mw[0]
        self._at_anchor = Points(model.period_at(slot), witness.control_mw[:1], np.array([slot]))
        self._mix = np.repeat(np.arange(len(published.mixes)), published.mixes)
        self._pattern, self._control = np.nonzero(self._mix[:, None] == witness.group)
        self._row = witness.source[self._pattern]
        self.change_mw = self._changes(witness.control_mw, np.arange(model.size))

        by_export = published.by_export
        assert by_export is not None and published.ellipsoid is not None

        def rows(by_pattern: list, by_exports: list, sign: float = 1.0) -> Floats:
            height = len(by_exports)
            return np.hstack(
                [np.reshape(by_pattern, (height, count)), sign * np.reshape(by_exports, (height, ties))]
            )

        self._balances = rows(published.balance_by_pattern, by_export.balance_by_export, -1.0)
        self._zeros = rows(published.zero_by_pattern, [[0.0] * ties] * len(published.zero_by_pattern))
        self._to_zeros = np.linalg.pinv(self._zeros)
        self._angles = rows(published.angle_by_pattern, by_export.angle_by_export)
        self._bounds = rows(published.limit_by_pattern, published.limit_by_export)
        self._centre, self._axes = (
            np.array(published.ellipsoid.e),
            np.reshape(published.ellipsoid.E, (ties, ties)),
        )
        radius, at_mw = np.linalg.norm(self._axes, axis=1), self._anchor_mw[model.ties]
        # The coordinator keeps the ties' capacities.
        self._fall_mw = np.maximum(model.boundary.low_export_mw[slot] - at_mw, self._centre - radius)
        self._rise_mw = np.minimum(model.boundary.high_export_mw[slot] - at_mw, self._centre + radius)

    def _require(self, excess: Floats, what: str) -> None:
        require(self._model, excess, f"{what} in slot {self._slot + 1}")

    def _changes(self, amounts: Floats, controls: Indices) -> sp.csr_array:
        """Weights × `controls`, from what each of them has in each of the witness's dispatches."""
        pattern, row, column = self._entries(controls)
        values = amounts[row, column] - amounts[0, column]
        changes = sp.csr_array((values, (pattern, column)), (self._count, len(controls)))
        changes.eliminate_zeros()
        return changes

    def _entries(self, controls: Indices) -> tuple[Indices, Indices, Indices]:
        """For each weight and each of `controls` in its group: the weight, its dispatch and the position."""
        position = np.full(self._model.size, -1)
        position[controls] = np.arange(len(controls))
        own = position[self._control] >= 0
        return self._pattern[own], self._row[own], position[self._control[own]]

    def _over_offer(self, by_control: Floats) -> Floats:
        """From controls × values: the change of each value, as a row."""
        return np.vstack([self.change_mw @ by_control, by_control[self._model.ties]]).T

    def _most(self, rows: Floats) -> Floats:
        return most_over_mixes(rows[:, : self._count], self._mix) + self._most_by_export(
            rows[:, self._count :]
        )

    def _most_by_export(self, by_export: Floats) -> Floats:
        by_capacity = np.where(by_export > 0, by_export * self._rise_mw, by_export * self._fall_mw).sum(
            axis=1
        )
        by_ellipsoid = by_export @ self._centre + np.linalg.norm(by_export @ self._axes, axis=1)
        return np.minimum(by_capacity, by_ellipsoid)

    def _farthest(self, rows: Floats) -> Floats:
        return np.maximum(self._most(rows), self._most(-rows))

    def ranges(self) -> None:
        model, slot = self._model, self._slot
        self._require(1.0 * (self._witness.group[model.ties] >= 0), "a tie's freedom")
        inner = np.arange(model.inner.stop)
        for control, mw in (
            (inner, self._anchor_mw[inner]),
            (self._control, self._witness.control_mw[self._row, self._control]),
        ):
            self._require(
                np.maximum(mw - model.high_mw[slot, control], model.low_mw[slot, control] - mw),
                "a control's range",
            )

    def boundary(self, anchor: Floats) -> None:
        model, ties = self._model, self._ties
        missed = np.abs(model.boundary_point(self._anchor_mw[None], self._slot)[0] - anchor)
        angles = self._over_offer(model.period_at(self._slot).to_boundary[ties:].T)
        missed[ties:] += self._farthest(angles - self._angles)
        self._require(missed * model.boundary.scale, "the boundary's angles")

    def limits(self, certificates: Mapping[int, Certificates]) -> None:
        model, slot = self._model, self._slot

        def span(at_anchor: Floats, by_control: Floats) -> Floats:
            by_pattern, by_export = (self.change_mw @ by_control).T, by_control[model.ties].T
            rise, fall = (
                most_over_mixes(rows, self._mix) + self._most_by_export(own)
                for rows, own in ((by_pattern, by_export), (-by_pattern, -by_export))
            )
            return np.array([at_anchor - fall, at_anchor + rise])

        flow_mw = span(self._at_anchor.flow_mw[0], self._each_control.flow_mw)
        within = Ranges(slot, flow_mw, span(self._anchor_mw, self._each_control.control_mw))
        for family in model.limits_at(slot):
            self._family(family, within, certificates[family])
            within = model.limits[family].narrowed(within)

    def _family(self, family: int, within: Ranges, hints: Certificates) -> None:
        limits = self._model.limits[family]
        low, high, (least, most) = limits.low[self._slot], limits.high[self._slot], limits.span(within)
        at_anchor, carriers, effect = self._recourse_effect(family, limits)
        least = least + at_anchor - most_over_mixes(-effect.T, self._mix[carriers])
        most = most + at_anchor + most_over_mixes(effect.T, self._mix[carriers])
        in_doubt = np.column_stack(
            [most > high + PROOF_TOLERANCE_MW / 2, least < low - PROOF_TOLERANCE_MW / 2]
        )
        in_doubt[limits.equalities] = True
        side = np.flatnonzero(in_doubt)
        near, sign = side // 2, 1 - 2 * (side % 2)

        rows = self._over_offer(limits.values(self._each_control, near))
        rows[:, carriers] += effect[:, near].T
        rows *= sign[:, None]
        value = limits.values(self._at_anchor, near)[0] + at_anchor[near]
        room = np.where(sign > 0, high[near] - value, value - low[near])

        shift, cover, factor = (
            np.zeros((len(side), len(self._balances))),
            np.full(len(side), -1),
            np.zeros(len(side)),
        )
        _, own, hinted = np.intersect1d(side, hints.side, True, True)
        shift[own], cover[own], factor[own] = hints.shift[hinted], hints.cover[hinted], hints.factor[hinted]
        rows += shift @ self._balances
        # The balances take an equality's exports out exactly, and the other equalities the rest.
        equal, exports = np.isin(near, limits.equalities), slice(self._count, None)
        rows[equal] -= rows[equal, exports] @ np.linalg.pinv(self._balances[:, exports]) @ self._balances
        rows[equal] -= rows[equal] @ self._to_zeros @ self._zeros
        covered = np.flatnonzero((cover >= 0) & (factor > 0))
        rows[covered] -= factor[covered, None] * self._bounds[cover[covered]]
        room[covered] -= factor[covered] * np.array(self._published.limit)[cover[covered]]
        self._require(self._most(rows) - room, limits.name)

    def _recourse_effect(self, family: int, limits: Limits) -> tuple[Floats, Indices, Floats]:
        """On each row at the anchor; the weights that change it; and by how much."""
        if (recourse := limits.recourse) is None:
            return np.zeros(limits.count), np.zeros(0, int), np.zeros((0, limits.count))
        amount_mw = self._witness.recourse_mw(family)
        self._require(self._recourse_excess(recourse, amount_mw), f"the recourse for {limits.name}")
        change_mw = self._changes(amount_mw, recourse.controls)
        carriers = np.flatnonzero(np.diff(change_mw.indptr))
        effect = limits.effect(np.vstack([amount_mw[0], change_mw[carriers].toarray()]))
        return effect[0], carriers, effect[1:]

    def _recourse_excess(self, recourse: Recourse, amounts_mw: Floats) -> Floats:
        (_, row, column), every = self._entries(recourse.controls), np.arange(len(recourse.controls))
        row, column = np.r_[0 * every, row], np.r_[every, column]
        amount_mw = amounts_mw[row, column]
        after_mw = self._witness.control_mw[row, recourse.controls[column]] + amount_mw
        return np.max(
            [
                after_mw - recourse.high_mw[self._slot, column],
                recourse.low_mw[self._slot, column] - after_mw,
                amount_mw - recourse.rise_mw[column],
                -amount_mw - recourse.fall_mw[column],
            ],
            axis=0,
        )

    def losses(self) -> None:
        """If the anchor has itself used up the allowance, no point misses by much more than it does."""
        model, slot, axes = self._model, self._slot, self._witness.loss_axes
        if (losses := model.losses) is None:
            return
        flow_mw = model.line_flow_mw(self._anchor_mw[None], slot)
        at_anchor_mw = losses.surplus_mw(self._anchor_mw[None], flow_mw, slot)[0]
        allowed_mw = np.maximum(losses.allowance_mw, np.abs(at_anchor_mw) + losses.precision_mw)
        each, branches = self._each_control, self._each_control.flow_mw.shape[1]
        exports = each.control_mw[:, model.ties]
        terms = dict(zip(axes, self._published.losses, strict=True))
        for number, by_square in enumerate(losses.by_square):
            slope = 2 * by_square * flow_mw[0]
            linear = each.control_mw[:, losses.controls[number]] - each.flow_mw @ slope[:branches]
            linear -= exports @ slope[branches:]
            flows = np.hstack([each.loss_roots[number], exports * np.sqrt(by_square[branches:])])
            zone = Zone(self._over_offer(linear[:, None])[0], self._over_offer(flows), self._ties)
            own = terms.get(number), axes.get(number, np.zeros((0, 0)))
            change_mw = np.array(surplus_change_mw(zone, *own, self._mix, self._most))
            self._require(np.abs(at_anchor_mw[number] + change_mw) - allowed_mw[number], "the losses")

    def cost(self, baseline_per_hour: float) -> None:
        """Each control's cost is convex, so that of a mix is at most that mix of the costs."""
        model, slot = self._model, self._slot
        cost = model.offered_costs.per_hour(self._witness.control_mw, slot)
        for family in model.limits_at(slot):
            if (recourse := model.limits[family].recourse) is not None and recourse.price.any():
                cost[:, recourse.controls] += model.recourse_cost(
                    family, self._witness.recourse_mw(family), slot
                )
        by_pattern = self._changes(cost, np.arange(model.size)).sum(axis=1) - np.array(self._published.cost)
        understated = cost[0].sum() - baseline_per_hour - self._published.anchor_cost
        understated += most_over_mixes(by_pattern[None], self._mix)[0]
        if not understated <= COST_TOLERANCE * (np.abs(cost[0]).sum() + 1e3):
            raise ProofError(f"region {model.data.id}: the offer understates a cost in slot {slot + 1}")
