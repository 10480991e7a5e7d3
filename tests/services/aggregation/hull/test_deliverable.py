"""Extreme points of hull offers on random grids, as a second model judges them."""

from dataclasses import replace

import pytest

from tests.services.aggregation.test_offers import worst_miss_mw
from tests.support.systems import random_day, random_study
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.region import Region
from tieline.shared.offers.checks import offer_faults
from tieline.shared.offers.registry import parse_offer
from tieline.shared.tolerances import TOLERANCE_MW

FEW = OfferSettings(template="hull", patterns=30)


def published(system, name):
    offer = Region(system.regions[name], system.interconnection).build_offer(FEW)
    assert not offer_faults(offer, system.interconnection, name)
    return parse_offer(offer.model_dump_json())


def in_quarter_hours(system):
    public = system.interconnection
    horizon = public.horizon.model_copy(update={"slot_minutes": 15})
    return replace(system, interconnection=public.for_horizon(horizon, None))


@pytest.mark.parametrize(("seed", "name"), [(0, "A"), (1, "B"), (2, "C"), (3, "B"), (5, "D")])
def test_with_contingencies_reserves_and_ramps(seed, name):
    system = random_study(seed)
    assert worst_miss_mw(published(system, name), system, count=6) < TOLERANCE_MW


@pytest.mark.parametrize(("seed", "name"), [(0, "B"), (1, "A"), (2, "B"), (3, "A")])
def test_on_a_real_day(seed, name):
    system = random_day(seed)
    assert worst_miss_mw(published(system, name), system, count=6) < TOLERANCE_MW


@pytest.mark.parametrize(("seed", "name"), [(0, "A"), (3, "B")])
def test_where_weight_passes_between_plans(seed, name):
    system = in_quarter_hours(random_study(seed))
    offer = published(system, name)
    assert max(max(step.rise + step.fall) for step in offer.steps) > 1
    assert worst_miss_mw(offer, system, count=6) < TOLERANCE_MW
