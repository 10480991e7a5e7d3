import numpy as np
import pytest
from pytest import approx
from scipy.spatial import ConvexHull

from tests.support.tiny_systems import farthest, tiny, true_corners
from tieline.services.aggregation.paper.inscribe import boundary_shape, inscribe
from tieline.services.aggregation.paper.polytope import Polytope
from tieline.services.aggregation.paper.vertex_search import search_vertices
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.offers.checks import offer_faults
from tieline.shared.offers.point_hull import Hull
from tieline.shared.offers.registry import parse_offer
from tieline.study.central import central, stand_alone, with_flows, with_reference
from tieline.study.local_round import solve_locally
from tieline.study.paper.projection import project_slot

SECURE = {
    "reserves": {"up": 0.05, "down": 0.03},
    "security": {"branches": [1], "units": ["B"], "redispatch_minutes": 45},
}


def quick(template):
    return OfferSettings(template=template, patterns=8, planes=20)


@pytest.mark.parametrize("seed", range(4))
def test_projection_equals_brute_force(tmp_path, seed):
    study = tiny(tmp_path, seed, 1)
    found = project_slot(RegionModel(study.regions["1"], study.interconnection), 0)
    corners = true_corners(study.regions["1"])
    assert ConvexHull(found).volume == approx(ConvexHull(corners).volume, rel=1e-6)
    assert Hull(corners).holds(found, 1e-5).all()


@pytest.mark.parametrize(("size", "rank"), [(3, 0), (3, 1), (4, 2), (4, 4)])
def test_vertex_search_recovers_flat_polytopes(size, rank):
    random = np.random.default_rng(rank)
    points = 5 + 30 * random.normal(size=(25, rank)) @ random.normal(size=(rank, size))
    found = search_vertices(lambda way: points[(points @ way).argmax()], size, 500, random)
    ways = random.normal(size=(size, 200))
    assert found.exact
    assert (found.points @ ways).max(axis=0) == approx((points @ ways).max(axis=0))


def test_vertex_search_says_when_it_stopped_short():
    found = search_vertices(
        lambda way: 50 * way / (np.linalg.norm(way) or 1), 3, 30, np.random.default_rng(0)
    )
    assert not found.exact


def test_ellipsoid_is_the_largest_in_the_true_set(tmp_path):
    import cvxpy as cp

    study = tiny(tmp_path, 1, 1)
    polytope = Polytope(RegionModel(study.regions["1"], study.interconnection))
    _, axes = boundary_shape(polytope, 0, inscribe(polytope, range(1), "ellipsoid")[0])
    facets = ConvexHull(true_corners(study.regions["1"]) / 100).equations
    E, e = cp.Variable((2, 2), PSD=True), cp.Variable(2)
    inside = cp.norm(facets[:, :2] @ E, axis=1) + facets[:, :2] @ e + facets[:, 2] <= 0
    best = np.exp(cp.Problem(cp.Maximize(cp.log_det(E)), [inside]).solve(cp.CLARABEL))
    assert 0.9 * best <= abs(np.linalg.det(axes / 100)) <= 1.001 * best  # an affine policy may fall short


@pytest.mark.parametrize("template", ["box", "temporal"])
@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (1, {"ac": 2, "dc": 1}), (2, {"ac": 3, "dc": 0}), (3, {"ac": 1, "dc": 1, **SECURE})],
)
def test_extreme_schedules_are_delivered(tmp_path, template, seed, options):
    study = tiny(tmp_path, seed, 3, **options)
    agreed, random = with_reference(study), np.random.default_rng(seed)
    offer = parse_offer(Region(study.regions["1"], agreed).build_offer(quick(template)).model_dump_json())
    assert not offer_faults(offer, agreed, "1")
    model = RegionModel(study.regions["1"], agreed)
    dispatcher, points = Dispatcher(model), []
    for direction in random.normal(size=(15, 3 * model.boundary.size)):
        points.append(farthest(offer, agreed, direction))
        assert dispatcher.deliver(points[-1] / model.boundary.scale) is not None
    assert np.ptp(points, axis=0).max() > 1.0


def test_temporal_is_exact_for_one_slot_and_mixes_with_box(tmp_path):
    study = tiny(tmp_path, 0, 1)
    agreed, best, worst = with_reference(study), central(study).cost, stand_alone(study).cost
    costs = {}
    for other in ("temporal", "box"):
        result = solve_locally(study, agreed, {"1": quick("temporal"), "2": quick(other)}).result
        assert result.status == "traded"
        costs[other] = with_flows(study, result.schedule.flow_mw).cost
    assert costs["temporal"] == approx(best, abs=0.01 * (worst - best))
    assert best - 1 <= costs["box"] < worst


@pytest.mark.parametrize(
    ("template", "change", "fault"),
    [
        ("box", {"boxes": []}, "boxes has 0 entries, not 1"),
        ("temporal", {"vertices": [[[1.0]]]}, "vertices of slot 1 must be 1 × 2"),
        ("temporal", {"cost": []}, "cost has 0 entries, not 1"),
    ],
)
def test_misshapen_offers_are_named(tmp_path, template, change, fault):
    study = tiny(tmp_path, 0, 1)
    offer = Region(study.regions["1"], study.interconnection).build_offer(quick(template))
    assert offer_faults(offer.model_copy(update=change), study.interconnection, "1") == [fault]
