"""The hand-written gradient of the ellipsoid's penalty, against finite differences of its definition."""

import numpy as np
import pytest
from pytest import approx

from tests.support.systems import random_study
from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.ellipsoid import penalty as penalty_module
from tieline.services.aggregation.ellipsoid.limits import PolicyLimits
from tieline.services.aggregation.ellipsoid.penalty import Parts, Penalty
from tieline.services.aggregation.ellipsoid.policy import Policy, row_ranges
from tieline.services.aggregation.samples import sample_dispatches
from tieline.services.model.dispatch import Dispatch
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.region_model import RegionModel
from tieline.shared.executor import Tasks

STIFFNESS, WIDTH_MW = 1e-6, 40.0  # so soft that no force reaches its cap


def penalty_value(limits, size_mw, base, at):
    """Σ ½ · stiffness · excess² / size over all limits, from the proof's own ranges."""
    slow, inner = limits.slow, limits.model.inner
    policy = Policy(at.points[:, 0], at.points[:, 2:], base, *at.bounds, at.multipliers, at.shares, at.steps)
    _, least, greatest = row_ranges(limits, policy)
    of_set, of_anchor = np.array([-least, greatest]), np.outer([-1, 1], limits.values(at.points[:, 1]))
    of_anchor, edges = of_anchor.reshape(of_set.shape), np.array([-limits.low, limits.high])
    excesses = [(of_set - edges, size_mw), (of_anchor - edges, size_mw)]
    most = np.maximum(of_set, of_anchor)[:, :, slow]
    change = most[:, 1:] + most[::-1, :-1] + at.steps @ (limits.slow_island * at.shares)
    excesses.append((change - limits.ramp_mw, size_mw[slow]))
    for side, edge_mw, most_mw, need_mw in limits.reserves:
        for extreme in (of_set, of_anchor):
            held = (np.minimum(edge_mw - extreme[side][:, inner], most_mw) * (most_mw > 0)).sum(axis=1)
            excesses.append((1.01 * need_mw - held, np.maximum(need_mw, WIDTH_MW / 10)))
    assert all((excess > 0).any() for excess, _ in excesses), "some family of limits is not tried"
    return sum(np.sum(STIFFNESS / 2 * np.maximum(excess, 0) ** 2 / size) for excess, size in excesses)


@pytest.mark.parametrize("part", Parts._fields)
def test_the_gradient_matches_finite_differences(part, monkeypatch):
    monkeypatch.setattr(penalty_module, "MARGIN", 0.0)
    monkeypatch.setattr(penalty_module, "ROUNDING", 1e-9)
    system, random = random_study(0), np.random.default_rng(1)
    model = RegionModel(system.regions["A"], system.interconnection)
    baseline = Dispatcher(model).baseline()
    point = BasePoint(baseline, Dispatcher(model).shadow_prices(baseline), baseline.cost_per_hour)
    samples = sample_dispatches(model, point, 6, 0, Tasks())
    limits = PolicyLimits(model, point, samples)
    base = limits.lift(baseline.dispatch)
    lifted = np.stack([limits.lift(each) for each in map(Dispatch, samples.control_mw, samples.recourses)], 1)
    penalty = Penalty(limits, base, lifted, np.full(len(limits.forms), WIDTH_MW))

    points = random.normal(0, 15, (model.slots, 2 + model.boundary.size, limits.size))
    points[:, :2] = base[:, None] + 8 * points[:, :2]
    forms = (model.slots, len(limits.forms))
    at = Parts(
        points,
        np.sort(random.normal(0, 40, (2, *forms)), axis=0),
        random.normal(0, 0.2, (*forms, limits.low.shape[1])),
        random.uniform(0, 0.3, len(model.ramps.controls)),
        random.uniform(5, 20, (model.slots - 1, len(limits.slow_island))),
    )
    gradient = getattr(penalty.gradient(Parts(*map(np.copy, at)), STIFFNESS), part)
    for way in np.sign(gradient) * random.uniform(-0.5, 1, (3, *gradient.shape)):
        ahead, behind = (
            penalty_value(limits, penalty._size, base, at._replace(**{part: getattr(at, part) + step * way}))
            for step in (1e-5, -1e-5)
        )
        assert np.sum(gradient * way) == approx((ahead - behind) / 2e-5, rel=1e-4)
