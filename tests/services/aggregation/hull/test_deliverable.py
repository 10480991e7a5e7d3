"""What a hull publishes, and its ways on short slots."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.services.aggregation.test_offers import extreme_points, offer_of, worst_miss_mw
from tests.support.systems import random_day, random_study
from tieline.services.aggregation.hull import build
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.region import Region
from tieline.shared.offers.hull.message import WHOLE_RAMP
from tieline.shared.offers.message import Axes
from tieline.shared.offers.programs import offer_block, program_for, solve_within
from tieline.shared.tolerances import TOLERANCE_MW

FEW = OfferSettings(patterns=24)


def in_quarter_hours(system):
    public = system.interconnection
    horizon = public.horizon.model_copy(update={"slot_minutes": 15})
    return replace(system, interconnection=public.for_horizon(horizon, None))


@pytest.mark.parametrize(("seed", "name"), [(0, "A"), (3, "B")])
def test_where_ramps_bind(seed, name):
    system = in_quarter_hours(random_study(seed))
    offer = Region(system.regions[name], system.interconnection).build_offer(FEW)
    assert max(np.max(ways.share) for slot in offer.slots for ways in slot.ways) > 2 * WHOLE_RAMP
    assert worst_miss_mw(offer, system, count=6) < TOLERANCE_MW


def least_mean_share(share, old, new):
    old, new = (np.r_[1 - each.sum(), each].clip(0) for each in (old, new))
    sums = np.vstack([np.kron(np.eye(len(old)), np.ones(len(new))), np.tile(np.eye(len(new)), len(old))])
    return linprog(np.ravel(share), A_eq=sums, b_eq=np.r_[old / old.sum(), new / new.sum()]).fun


def test_the_clearings_rows_keep_the_ways_and_no_more():
    """Against the transport problem written out: no step needs over a whole ramp, and some need all of it."""
    offer, public = offer_of(1, "A", "hull"), random_study(1).interconnection
    program = program_for([offer])
    block = offer_block(program, offer, public, priced=False)
    ties = len(block.boundary.ties)
    program.set_cost(block.change[:, :ties], (-1.0) ** np.arange(len(offer.slots))[:, None])
    assert solve_within(program, [block])
    mixes = [
        np.split(program.value[own], np.cumsum(slot.mixes))
        for own, slot in zip(block._weights, offer.slots, strict=True)
    ]
    needed = [
        least_mean_share(ways.share, mixes[step][ways.mix], mixes[step + 1][ways.mix])
        for step, slot in enumerate(offer.slots[1:])
        for ways in slot.ways
    ]
    assert max(needed) == pytest.approx(WHOLE_RAMP, abs=1e-4)


def test_a_solution_is_held_within_the_ellipsoid():
    offer, public = offer_of(0, "A", "hull"), random_study(0).interconnection
    ties = len(public.ties_of("A"))
    small = Axes(E=(5 * np.eye(ties)).tolist(), e=[0.0] * ties)
    offer = offer.model_copy(
        update={"slots": [s.model_copy(update={"ellipsoid": small}) for s in offer.slots]}
    )
    for point in extreme_points(offer, public, 2, 0):
        assert 4.8 < np.linalg.norm((point - offer.anchor)[:, :ties], axis=1).max() <= 5


@pytest.mark.parametrize("system", [random_study, random_day])
def test_no_group_has_under_five_units_and_no_row_is_for_one(system, monkeypatch):
    found, system, grouping = [], system(2), build.groups_of
    monkeypatch.setattr(
        build, "groups_of", lambda *given: found.append((given[0], grouping(*given))) or found[0][1]
    )
    offer = Region(system.regions["A"], system.interconnection).build_offer(FEW)
    [(model, groups)] = found
    names = [[model.control_name(control).split(" of ")[-1] for control in group] for group in groups]
    assert len(groups) > 1
    assert min(len(set(own)) for own in names) >= 5
    assert not any(slot.links or slot.sums for slot in offer.slots)
    assert not any(name in offer.model_dump_json() for own in names for name in own)
