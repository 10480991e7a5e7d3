import numpy as np
import pytest

from tests.support.tiny_systems import farthest, tiny, true_corners
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.offers.point_hull import Hull
from tieline.shared.offers.programs import contains
from tieline.study.central import with_reference
from tieline.study.compare.coverage import POOLS, Sampler, coverage, membership


def test_scenarios_are_seeded_and_deliverable(tmp_path):
    study = tiny(tmp_path, 0, 3, ac=2, dc=1)
    data, agreed = study.regions["1"], study.interconnection
    points, again, other = (next(Sampler(data, agreed, seed).scenarios(3, 30)) for seed in (0, 0, 1))
    assert np.array_equal(points, again)
    assert not np.allclose(points, other)
    model = RegionModel(data, agreed)
    dispatcher = Dispatcher(model)
    assert all(dispatcher.deliver(point / model.boundary.scale) for point in points)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"template": "ellipsoid"},
        {"certifier": "search"},
        {"template": "box"},
        {"template": "temporal"},
        {"template": "blend"},
    ],
    ids=str,
)
def test_fast_membership_agrees_with_the_coordinator(tmp_path, options):
    study = tiny(tmp_path, 2, 2)
    agreed, data, random = with_reference(study), study.regions["1"], np.random.default_rng(0)
    offer = Region(data, agreed).build_offer(OfferSettings(patterns=8, planes=5, **options))
    boundary = RegionModel(data, agreed).boundary
    edge = np.array([farthest(offer, agreed, way) for way in random.normal(size=(12, 4))])
    points = np.concatenate([edge + pull * (edge.mean(axis=0) - edge) for pull in (0.03, -0.03)])
    slots, days = membership(offer, agreed)(points)
    assert days.tolist() == [contains(offer, agreed, boundary.schedule(point)) for point in points]
    assert days.tolist() == [True] * 12 + [False] * 12
    assert slots[:12].all()


def test_an_exact_offer_covers_all_and_a_box_the_share_counted_directly(tmp_path):
    study = tiny(tmp_path, 0, 1)
    agreed, data = with_reference(study), study.regions["1"]
    samplers, region = {"1": Sampler(data, agreed)}, Region(data, agreed)
    exact, box = (
        region.build_offer(OfferSettings(template=t, patterns=4, planes=5)) for t in ("temporal", "box")
    )
    whole = coverage({"1": exact}, samplers, 100_000)
    assert (whole.days.percent, whole.scenarios) == (100, 100_000)
    assert 99.99 < whole.days.low < 100

    points = np.concatenate([next(samplers["1"].scenarios(pool, 1_000))[:, 0] for pool in range(POOLS)])
    assert Hull(true_corners(data)).holds(points, 1e-5).all()
    counted = 100 * (np.abs(points - box.boxes[0].e) <= np.diag(box.boxes[0].E)).all(axis=1).mean()
    share = coverage({"1": box}, samplers, 10_000).slots
    assert share.percent == pytest.approx(counted, abs=0.05)
    other = coverage({"1": box}, {"1": Sampler(data, agreed, seed=5)}, 10_000).slots
    assert 0 < max(share.low, other.low) < min(share.high, other.high) < 100
