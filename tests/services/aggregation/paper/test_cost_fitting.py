import numpy as np
import pytest
from pytest import approx

from tests.support.tiny_systems import tiny
from tieline.services.aggregation.paper.cost_fitting import fit_max_affine
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.offers.programs import slot_sets
from tieline.shared.offers.slot_sets import EllipsoidSet
from tieline.study.central import with_reference


def test_fit_recovers_known_planes():
    random = np.random.default_rng(0)
    slopes, intercepts = np.array([[1.0, 0], [-1, 2], [0, -3]]), np.array([0.0, 0.5, -1])
    points, fresh = random.uniform(-2, 2, (2, 400, 2))
    slope, intercept = fit_max_affine(points, (points @ slopes.T + intercepts).max(axis=1), 6, random)
    assert len(intercept) <= 6
    assert (fresh @ slope.T + intercept).max(axis=1) == approx(
        (fresh @ slopes.T + intercepts).max(axis=1), abs=0.02
    )


def test_one_piece_is_plain_least_squares_even_on_a_flat_set():
    random = np.random.default_rng(1)
    x = random.uniform(0, 3, 100)
    points = np.c_[x, 2 * x]
    slope, intercept = fit_max_affine(points, x**2, 1, random)
    assert points @ slope[0] + intercept[0] == approx(np.polyval(np.polyfit(x, x**2, 1), x), abs=1e-4)


def test_samples_are_uniform_in_a_cut_ellipsoid():
    """The centroid of a half disc lies 4 / 3π of its radius from the cut."""
    half = EllipsoidSet(
        np.zeros(2), np.diag([100.0, 2.0]), np.eye(2), np.array([0.5, -9]), np.array([200, 9])
    )
    points = half.sample(4_000, np.random.default_rng(0))
    assert points[:, 0].min() >= 0.49
    assert points.mean(axis=0) / [100, 2] == approx([4 / 3 / np.pi, 0], abs=0.025)


@pytest.mark.parametrize("cost_fit", ["tangent", "least-squares"])
def test_planes_match_the_confirmed_cost(tmp_path, cost_fit):
    study = tiny(tmp_path, 0, 1)
    agreed = with_reference(study)
    region, boundary = Region(study.regions["1"], agreed), RegionModel(study.regions["1"], agreed).boundary
    offer = region.build_offer(
        OfferSettings(template="temporal", patterns=4, planes=40, pieces=16, cost_fit=cost_fit)
    )
    changes, planes = slot_sets(offer, boundary)[0].sample(20, np.random.default_rng(9)), offer.cost[0]
    true = [
        region.deliver(boundary.schedule(offer.anchor + change)).confirmation.cost_change
        for change in changes
    ]
    error = np.abs((changes @ np.transpose(planes.slope) + planes.intercept).max(axis=1) - true)
    assert max(error.mean(), offer.cost_error_per_hour) < 0.01 * np.ptp(true)


def test_ties_to_one_neighbour_share_a_slope(tmp_path):
    study = tiny(tmp_path, 0, 2, ac=2, dc=0)
    settings = OfferSettings(patterns=8, cost_fit="least-squares", pieces=4, cost_over="neighbours")
    offer = Region(study.regions["1"], with_reference(study)).build_offer(settings)
    slope = np.vstack([planes.slope for planes in offer.cost])
    assert len(slope) <= 8
    assert slope[:, 0] == approx(slope[:, 1])
    assert slope[:, 0].min() > 5
    assert not slope[:, 2].any()
