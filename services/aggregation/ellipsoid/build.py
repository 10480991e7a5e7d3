"""Assembles an `ellipsoid` offer: fit, shrink, prove, and then price."""

from dataclasses import replace

import numpy as np

from tieline.services.aggregation.base_point import BasePoint, header
from tieline.services.aggregation.ellipsoid.fit import fit_policy
from tieline.services.aggregation.ellipsoid.limits import PolicyLimits
from tieline.services.aggregation.ellipsoid.planes import LikelySet, tangent_planes
from tieline.services.aggregation.ellipsoid.policy import Policy
from tieline.services.aggregation.ellipsoid.proof import prove
from tieline.services.aggregation.ellipsoid.shrink_to_fit import shrink_to_fit
from tieline.services.aggregation.ellipsoid.targets import metric_rows, nearest_directions
from tieline.services.aggregation.samples import Samples
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.dispatch import Dispatch
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.executor import Tasks, runs
from tieline.shared.offers.registry import Bounds, CostPlanes, Ellipsoid, EllipsoidOffer

SLOTS_A_TASK = 4


def ellipsoid_offer(
    model: RegionModel, base: BasePoint, samples: Samples, settings: OfferSettings, tasks: Tasks
) -> EllipsoidOffer:
    [(limits, policy)] = tasks.stage(0.0, 0.4).map(find_policy, [(model, base, samples, settings.seed)])
    b, ellipsoids = published_set(limits, policy, base.point)
    prove(limits, policy, base.point, b, ellipsoids)

    # PolicyLimits that bind in some scenario are likely to bind near it.
    base = replace(
        base,
        prices=replace(base.shadow_prices, watchlist=base.shadow_prices.watchlist | samples.watchlist),
    )
    shapes = list(enumerate(_slot_sets(limits, policy, base.point, b, samples)))
    calls = [(model, base, [shapes[t] for t in run], settings) for run in runs(model.slots, SLOTS_A_TASK)]
    priced = [slot for run in tasks.stage(0.4, 1.0).map(_price_slots, calls) for slot in run]
    return EllipsoidOffer(
        **header(model, base),
        b=b,
        ellipsoids=ellipsoids,
        cost=[planes for planes, _ in priced],
        cost_error_per_hour=float(np.mean([error for _, error in priced])),
    )


def find_policy(
    model: RegionModel, base: BasePoint, samples: Samples, seed: int
) -> tuple[PolicyLimits, Policy]:
    limits, dispatch = PolicyLimits(model, base, samples), base.operation.dispatch
    at_anchor = limits.lift(dispatch)
    lifted = np.stack(
        [limits.lift(each) for each in map(Dispatch, samples.control_mw, samples.recourses)], axis=1
    )
    return limits, shrink_to_fit(limits, fit_policy(limits, at_anchor, lifted, seed), at_anchor)


def published_set(limits: PolicyLimits, policy: Policy, anchor: Floats) -> tuple[Bounds, list[Ellipsoid]]:
    model, boundary = limits.model, limits.model.boundary
    ties, size = len(boundary.ties), boundary.size
    centre, axes = model.boundary_point(policy.centre[:, : model.size]), policy.axes @ limits.to_boundary.mT
    # Bounds that the proof does not use only say where the ellipsoid is, with room to spare.
    radius = (
        1.01 * np.linalg.norm(axes @ boundary.forms.T, axis=1)
        + 0.01 / np.r_[boundary.scale, np.ones(len(boundary.islands))]
    )
    lower, upper = centre @ boundary.forms.T - radius, centre @ boundary.forms.T + radius
    used = np.r_[:ties, size : len(boundary.forms)]
    upper[:, used] = np.clip(upper[:, used], policy.lower, policy.upper)
    lower[:, used] = np.clip(lower[:, used], policy.lower, policy.upper)

    at_anchor = anchor @ boundary.forms.T
    least, greatest = np.minimum(lower, at_anchor), np.maximum(upper, at_anchor)
    ramp_lower, ramp_upper = least[1:] - greatest[:-1], greatest[1:] - least[:-1]
    shared = (limits.slow_island * policy.shares).any(axis=1)
    step_mw, anchor_step_mw = np.where(shared, policy.step_mw, np.inf), np.diff(at_anchor, axis=0)[:, size:]
    ramp_lower[:, size:] = np.maximum(ramp_lower[:, size:], anchor_step_mw - step_mw)
    ramp_upper[:, size:] = np.minimum(ramp_upper[:, size:], anchor_step_mw + step_mw)
    b = Bounds(
        lower=lower.tolist(),
        upper=upper.tolist(),
        ramp_lower=ramp_lower.tolist(),
        ramp_upper=ramp_upper.tolist(),
    )
    return b, [Ellipsoid(E=E.T.tolist(), e=e.tolist()) for E, e in zip(axes, centre, strict=True)]


def _slot_sets(
    limits: PolicyLimits, policy: Policy, anchor: Floats, b: Bounds, samples: Samples
) -> list[LikelySet]:
    model, boundary = limits.model, limits.model.boundary
    metric = metric_rows(limits, samples.control_mw.transpose(1, 0, 2))[:, : model.size]
    offsets = (samples.control_mw - policy.centre[:, : model.size]).transpose(1, 0, 2) @ metric.T
    likely = nearest_directions(policy.axes[:, :, : model.size] @ metric.T, offsets.mT).mT
    centre = (model.boundary_point(policy.centre[:, : model.size]) - anchor) * boundary.scale
    axes = policy.axes @ limits.to_boundary.mT * boundary.scale
    form_scale = np.r_[boundary.scale, np.ones(len(boundary.islands))]
    lower, upper = ((np.array(edge) - anchor @ boundary.forms.T) * form_scale for edge in (b.lower, b.upper))
    return [
        LikelySet(centre[t], axes[t], boundary.forms, lower[t], upper[t], likely[t])
        for t in range(model.slots)
    ]


def _price_slots(
    model: RegionModel, base: BasePoint, shapes: list[tuple[int, LikelySet]], settings: OfferSettings
) -> list[tuple[CostPlanes, float]]:
    return [
        tangent_planes(model, base, slot, shape, settings.planes, settings.seed) for slot, shape in shapes
    ]
