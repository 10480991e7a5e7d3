"""Checks the published numbers against the model's declarations. It shares no code with their making.

Each piece has a witness: a dispatch and its recourses. A point of the piece is delivered by the witness's
inner controls with the point's own exports. A mix of points is delivered by that mix of dispatches, which
keeps each slot's limits because they are convex, and keeps the links because every plan's pieces do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from tieline.services.model.dispatch import Recourses, recourse_mw
from tieline.services.model.frame import DRIFT
from tieline.services.model.limits import Limits
from tieline.services.model.links import Ramp, RunningSum
from tieline.services.model.period import Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import ProofError
from tieline.shared.offers.hull.message import HullSlot, HullStep
from tieline.shared.tolerances import PROOF_TOLERANCE_MW

PROVED_KINDS = ("rows", "headroom", Ramp.kind, RunningSum.kind)
COST_TOLERANCE = 1e-9  # of the region's cost: the rounding of a sum of floats


@dataclass(frozen=True)
class Extent:
    """The least, then the most, over each plan's pieces in one slot: 2 × plans × values."""

    ramped_mw: Floats  # each control that has a ramp
    step_mwh: Floats  # what the slot adds to each running sum for later slots
    now_mwh: Floats  # and for itself


def prove_slot(
    model: RegionModel,
    slot: int,
    published: HullSlot,
    anchor: Floats,
    baseline_per_hour: float,
    witness_mw: Floats,
    recourses: Sequence[Recourses],
) -> Extent:
    """Raises unless every point of every piece is deliverable in this slot, at no more than its cost."""
    period, boundary, ties = model.period_at(slot), model.boundary, len(model.boundary.ties)
    centre, slots = anchor + np.array(published.e), np.full(len(witness_mw), slot)
    shape, radius = np.array(published.shape), np.array(published.radius)[:, None]
    loops = np.reshape(published.loops, (-1, boundary.size))
    axes = [
        np.reshape([axis @ loops[first:] for first, axis in enumerate(each)], (-1, boundary.size))
        for each in published.E
    ]
    control_mw = witness_mw.copy()
    control_mw[:, model.ties] = centre[:, :ties]
    along = [_controls_for(model, slot, each) for each in axes]

    def width(by_shape: Sequence[Floats]) -> Floats:
        """The most by which linear values change within each piece, from their change along each axis."""
        return radius * np.array([np.linalg.norm(each, axis=0) for each in by_shape])[shape]

    def require(excess: Floats, what: str) -> None:
        _require(model, excess, f"{what} in slot {slot + 1}")

    missed = np.abs(model.boundary_point(control_mw, slot) - centre)
    missed += width([each @ period.to_boundary.T - x for each, x in zip(along, axes, strict=True)])
    require(missed * boundary.scale, "the boundary's angles")
    swing_mw = width(along)
    outside_mw = np.maximum(control_mw - model.high_mw[slot], model.low_mw[slot] - control_mw) + swing_mw
    require(outside_mw[:, model.inner], "a control's range")  # the coordinator keeps the ties' capacities

    at, changes = Points(period, control_mw, slots), Points(period, np.vstack(along))
    starts = np.cumsum([len(each) for each in along])[:-1]
    for family in model.limits_at(slot):
        limits = model.limits[family]
        amount_mw = recourse_mw(model, family, control_mw, slots, recourses)
        excess = limits.excess(limits.values_with(at, amount_mw), slot)
        by_axis = limits.values(changes)
        near = excess.max(axis=0) + radius.max() * np.linalg.norm(by_axis, axis=0) > 0
        require(excess[:, near] + width(np.split(by_axis[:, near], starts)), limits.name)
        require(
            _recourse_excess(limits, slot, control_mw, swing_mw, amount_mw), f"the recourse for {limits.name}"
        )

    cost = model.cost_per_hour(control_mw, slot) + swing_mw @ np.abs(model.costs.slope[slot]).max(axis=1)
    if (cost - baseline_per_hour - published.cost > COST_TOLERANCE * (np.abs(cost) + 1)).any():
        raise ProofError(f"region {model.data.id}: the offer understates a cost in slot {slot + 1}")

    def extent(values: Floats, swing: Floats) -> Floats:
        least, most = values - swing, values + swing
        return np.array(
            [(least[plan].min(axis=0), most[plan].max(axis=0)) for plan in published.plans]
        ).swapaxes(0, 1)

    ramped, sums = model.all_ramps.controls, model.sums
    return Extent(
        extent(control_mw[:, ramped], swing_mw[:, ramped]),
        *(extent(control_mw @ rows.T, swing_mw @ abs(rows).T) for rows in (sums.step, sums.step + sums.now)),
    )


def _controls_for(model: RegionModel, slot: int, changes: Floats) -> Floats:
    """The exports, and the angles of parted islands, that come nearest to each change of x."""
    to_boundary, drift = model.period_at(slot).to_boundary, model.columns[DRIFT]
    control_mw = np.zeros((len(changes), model.size))
    control_mw[:, model.ties] = changes[:, : len(model.boundary.ties)]
    control_mw[:, drift] = (changes - control_mw @ to_boundary.T) @ np.linalg.pinv(to_boundary[:, drift]).T
    return control_mw


def _recourse_excess(
    limits: Limits, slot: int, control_mw: Floats, swing_mw: Floats, amount_mw: Floats
) -> Floats:
    if (recourse := limits.recourse) is None:
        return np.zeros(0)
    after_mw = control_mw[:, recourse.controls] + amount_mw
    outside_mw = np.maximum(after_mw - recourse.high_mw[slot], recourse.low_mw[slot] - after_mw)
    too_far_mw = np.maximum(amount_mw - recourse.rise_mw, -amount_mw - recourse.fall_mw)
    return np.maximum(outside_mw + swing_mw[:, recourse.controls], too_far_mw)


def prove_links(model: RegionModel, extents: Sequence[Extent], steps: Sequence[HullStep]) -> None:
    """Raises unless each plan keeps every link, whichever of its pieces it takes in each slot."""
    ramps, sums = model.all_ramps, model.sums
    least, most = np.stack([each.ramped_mw for each in extents], axis=2)  # plans × slots × controls
    plans = list(range(len(least)))
    stay = HullStep(source=plans, target=plans, rise=[1.0] * len(plans), fall=[1.0] * len(plans))
    joined = np.zeros((len(plans), len(plans)))
    for slot, way in enumerate(steps or [stay] * (model.slots - 1)):
        joined[way.source, way.target] = 1.0
        for share, ramp_mw, step_mw in (
            (way.rise, ramps.rise_mw[slot], most[way.target, slot + 1] - least[way.source, slot]),
            (way.fall, ramps.fall_mw[slot], most[way.source, slot] - least[way.target, slot + 1]),
        ):
            # A ramp that no way breaks by itself needs no share.
            may_break = ~(step_mw.max(axis=0) <= ramp_mw + PROOF_TOLERANCE_MW)
            excess_mw = step_mw[:, may_break] - np.outer(share, ramp_mw[may_break])
            _require(model, excess_mw, f"a ramp after slot {slot + 1}")

    # Weight never leaves a family of plans that ways join, so each family must keep the sums by itself.
    family = connected_components(joined, directed=False)[1]
    step, now = (
        np.stack([getattr(each, key) for each in extents], axis=2) for key in ("step_mwh", "now_mwh")
    )
    step, now = (
        np.array(
            [
                [edge(part[side, family == each], axis=0) for each in family]
                for side, edge in enumerate((np.min, np.max))
            ]
        )
        for part in (step, now)
    )
    least, most = sums.start + np.cumsum(step + sums.constant, axis=2) - step + now
    _require(model, np.maximum(most - sums.high, sums.low - least), "a running sum")


def _require(model: RegionModel, excess: Floats, what: str) -> None:
    if not (worst := excess.max(initial=0.0)) <= PROOF_TOLERANCE_MW:
        raise ProofError(f"region {model.data.id}: the offer is not proved: it misses {what} by {worst:.2g}")
