"""Every schedule inside an offer can be delivered, as a second model judges it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.oracle import Judge
from tests.support.systems import by_hand, random_day, random_study, settings
from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.ellipsoid import limits as limits_module
from tieline.services.aggregation.ellipsoid.build import find_policy, published_set
from tieline.services.aggregation.ellipsoid.proof import prove
from tieline.services.aggregation.hull import sampling
from tieline.services.aggregation.samples import sample_dispatches
from tieline.services.model import dispatch
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.grid import Cost, Store
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.errors import InputError, ProofError
from tieline.shared.executor import Tasks
from tieline.shared.offers.checks import offer_faults
from tieline.shared.offers.programs import contains, offer_block, program_for, solve_within
from tieline.shared.offers.registry import parse_offer
from tieline.shared.ties.boundary import Boundary
from tieline.shared.tolerances import TOLERANCE_MW
from tieline.study.central import with_reference
from tieline.study.local_round import solve_locally

TEMPLATES = ["ellipsoid", "blend", "hull"]


@cache
def offer_of(seed, name, template):
    system = random_study(seed)
    return parse_offer(
        Region(system.regions[name], system.interconnection).build_offer(settings(template)).model_dump_json()
    )


def extreme_points(offer, interconnection, count, seed):
    """In random directions; every other one flips from slot to slot, which strains the ramps the most."""
    random = np.random.default_rng(seed)
    program = program_for([offer])
    block = offer_block(program, offer, interconnection, priced=False)
    boundary, ties = block.boundary, len(block.boundary.ties)
    program.set_bounds(
        block.point[:, :ties],
        np.maximum(boundary.low_export_mw, -1e4),
        np.minimum(boundary.high_export_mw, 1e4),
    )
    for number in range(count):
        direction = random.normal(size=block.point.shape)
        if number % 2:
            along = (
                direction[0] if number > 3 else np.arange(boundary.size) < ties
            )  # first of all, the net export
            direction = np.outer((-1.0) ** (np.arange(boundary.slots) + number // 2), along)
        program.set_cost(block.point, direction)
        assert solve_within(program, [block])
        yield program.value[block.point] / boundary.scale


def worst_miss_mw(offer, system, count=8):
    boundary = Boundary(system.interconnection, offer.region, offer.islands)
    judge = Judge(system.regions[offer.region], system.interconnection, boundary)
    points = list(extreme_points(offer, system.interconnection, count, 0))
    assert np.ptp(np.array(points)[:, :, : len(boundary.ties)], axis=0).max() > 5, (
        "the offer is next to nothing"
    )
    return max(map(judge.miss_mw, points))


@pytest.mark.parametrize("template", TEMPLATES)
@pytest.mark.parametrize(
    ("seed", "name"), [(0, "A"), (1, "B"), (2, "C"), (3, "B"), (4, "A"), (5, "D"), (1, "A"), (7, "B")]
)
def test_extreme_points_and_zigzags_are_deliverable(seed, name, template):
    assert worst_miss_mw(offer_of(seed, name, template), random_study(seed)) < TOLERANCE_MW


@pytest.mark.parametrize("template", TEMPLATES)
@pytest.mark.parametrize(("seed", "name"), [(0, "B"), (1, "A"), (2, "B"), (3, "A")])
def test_offers_for_a_real_day_are_deliverable(seed, name, template):
    system = random_day(seed)
    offer = Region(system.regions[name], system.interconnection).build_offer(settings(template))
    assert not offer_faults(offer, system.interconnection, name)
    assert worst_miss_mw(parse_offer(offer.model_dump_json()), system, count=6) < TOLERANCE_MW


@pytest.mark.parametrize(("template", "dropped"), [("blend", {"sums": None}), ("hull", {"plan": []})])
def test_the_judge_catches_an_offer_without_its_running_sums(template, dropped):
    system, battery = by_hand((65, 45, 55)), Store("battery", "S0", 30, 30, 20, 10, 10)
    south = replace(system.regions["S"], stores=(battery,), grid=_without_slack(system.regions["S"].grid))
    system = replace(system, regions=system.regions | {"S": south})
    offer = Region(south, system.interconnection).build_offer(settings(template))
    reckless = offer.model_copy(update={"slots": [s.model_copy(update=dropped) for s in offer.slots]})
    assert worst_miss_mw(offer, system) < TOLERANCE_MW < 0.1 < worst_miss_mw(reckless, system)


def _without_slack(grid):
    """Its unit must run flat out, so nothing can stand in for a store."""
    return replace(grid, units=replace(grid.units, min_mw=np.array([55.0]), max_mw=np.array([55.0])))


@pytest.mark.parametrize("template", TEMPLATES)
def test_refined_offers_are_deliverable(template):
    system = random_study(3)
    done = solve_locally(
        system, system.interconnection, dict.fromkeys(system.regions, settings(template)), refine=1
    )
    for name in "AB":
        assert done.offers[name].priced_cost_bound is not None
        assert worst_miss_mw(done.offers[name], system, count=6) < TOLERANCE_MW


@pytest.mark.parametrize("template", TEMPLATES)
def test_offers_are_deliverable_with_outages_handled_as_in_a_large_region(template, monkeypatch):
    monkeypatch.setattr(dispatch, "CORRECT_APART_FROM_CONTROLS", 0)
    monkeypatch.setattr(limits_module, "ALL_MOVE_UP_TO", 0)
    system = random_study(7)
    offer = Region(system.regions["B"], system.interconnection).build_offer(settings(template))
    assert worst_miss_mw(offer, system) < TOLERANCE_MW


@pytest.mark.parametrize(("template", "field"), [("blend", "links"), ("hull", "ways")])
def test_the_judge_catches_an_offer_without_its_ramps(template, field):
    offer = offer_of(1, "A", template)
    reckless = offer.model_copy(
        update={"slots": [slot.model_copy(update={field: []}) for slot in offer.slots]}
    )
    assert worst_miss_mw(reckless, random_study(1)) > 0.1


@cache
def certificate():
    system = random_study(0)
    model = RegionModel(system.regions["A"], system.interconnection)
    baseline = Dispatcher(model).baseline()
    anchor = BasePoint(baseline, Dispatcher(model).shadow_prices(baseline), baseline.cost_per_hour)
    return *find_policy(model, anchor, sample_dispatches(model, anchor, 24, 0, Tasks()), 0), anchor.point


def test_an_offer_inflated_beyond_its_policy_fails_the_proof():
    limits, policy, anchor = certificate()
    b, ellipsoids = published_set(limits, policy, anchor)
    prove(limits, policy, anchor, b, ellipsoids)
    larger = [e.model_copy(update={"E": (1.01 * np.array(e.E)).tolist()}) for e in ellipsoids]
    with pytest.raises(ProofError, match="the policy misses the ellipsoid"):
        prove(limits, policy, anchor, b, larger)


@pytest.mark.parametrize(
    ("inflate", "cause"),
    [
        (lambda p: replace(p, axes=1.1 * p.axes), "exceeded|short"),
        (lambda p: replace(p, step_mw=50 * p.step_mw + 500, shares=p.shares + 0.2), "a ramp is exceeded"),
        (lambda p: replace(p, centre=p.centre + np.eye(p.centre.shape[1])[0]), "a balance is broken"),
        (lambda p: replace(p, multipliers=p.multipliers * np.nan), "exceeded"),
    ],
    ids=["axes", "ramp bound", "balance", "NaN"],
)
def test_an_offer_inflated_together_with_its_policy_fails_the_proof(inflate, cause):
    limits, policy, anchor = certificate()
    policy = inflate(policy)
    with pytest.raises(ProofError, match=cause):
        prove(limits, policy, anchor, *published_set(limits, policy, anchor))


@pytest.mark.parametrize("template", TEMPLATES)
def test_an_offer_contains_the_reference_and_its_extremes_and_nothing_beyond(template):
    interconnection, offer = random_study(0).interconnection, offer_of(0, "A", template)
    boundary = Boundary(interconnection, "A", offer.islands)
    anchor = boundary.point(interconnection.reference)
    assert contains(offer, interconnection, interconnection.part(interconnection.reference, "A"))
    for point in extreme_points(offer, interconnection, 3, 1):
        assert contains(offer, interconnection, boundary.schedule(point))
        assert contains(offer, interconnection, boundary.schedule((point + anchor) / 2))
        assert not contains(offer, interconnection, boundary.schedule(anchor + 1.01 * (point - anchor)))


@pytest.mark.parametrize("template", TEMPLATES)
def test_a_round_gets_the_same_offer_byte_for_byte_whatever_the_neighbours_data(template):
    system = by_hand()
    public, south = with_reference(system), system.regions["S"]
    cheap = replace(
        south.grid, units=replace(south.grid.units, cost=(Cost((5.0,)),), max_mw=np.array([300.0]))
    )
    changed = replace(
        system, regions=system.regions | {"S": replace(south, grid=cheap, load_mw=south.load_mw / 2)}
    )
    first, second = (
        solve_locally(each, public, dict.fromkeys(system.regions, settings(template))).offers
        for each in (system, changed)
    )
    assert first["S"].model_dump_json() != second["S"].model_dump_json()
    assert first["N"].model_dump_json() == second["N"].model_dump_json()


@pytest.mark.parametrize("template", TEMPLATES)
def test_an_offer_does_not_depend_on_earlier_calls(template):
    system = random_study(0)
    busy = Region(system.regions["A"], system.interconnection)
    first = offer_of(0, "A", template)
    boundary = Boundary(system.interconnection, "A", first.islands)
    assert busy.deliver(
        boundary.schedule(next(extreme_points(first, system.interconnection, 1, 2)))
    ).confirmation.accepted
    assert busy.build_offer(settings(template)) == first


@pytest.mark.parametrize(
    ("template", "damage", "cause"),
    [
        ("ellipsoid", lambda o: o["ellipsoids"][1]["E"].pop(), "E of slot 2 must be"),
        (
            "ellipsoid",
            lambda o: o["b"]["lower"][0].__setitem__(0, 1e9),
            "b.lower exceeds b.upper in slot 1: export on ac0",
        ),
        ("ellipsoid", lambda o: o["cost"].pop(), "cost has 3 entries, not 4"),
        ("ellipsoid", lambda o: o.update(horizon_digest="0"), "another horizon"),
        ("blend", lambda o: o["islands"][0].pop(), "islands must list each of these ties once"),
        (
            "blend",
            lambda o: o["slots"][1]["links"].append({"columns": [10**6], "entries": [1], "limit": 0}),
            "a link of slot 2",
        ),
        (
            "blend",
            lambda o: o["slots"][0]["links"].append({"columns": [0], "entries": [1], "limit": 0}),
            "no slot before it",
        ),
        ("blend", lambda o: o["slots"][0]["mixes"].append(1), "cost of slot 1 has"),
        ("hull", lambda o: o["slots"][1]["ways"][0]["share"].pop(), "the ways' shares of slot 2 must be"),
        ("hull", lambda o: o["slots"][1]["ways"][0].update(mix=99), "name a mix that is not there"),
        ("hull", lambda o: o["slots"][0].update(plan=[1]), "plan of slot 1 has 1 entries"),
        ("hull", lambda o: o["slots"][0]["ellipsoid"]["E"][0].__setitem__(0, 0), "positive on its diagonal"),
    ],
)
def test_a_misshapen_offer_is_named(template, damage, cause):
    offer = offer_of(0, "A", template)
    content = offer.model_dump()
    damage(content)
    assert cause in "; ".join(offer_faults(type(offer)(**content), random_study(0).interconnection, "A"))


def test_an_offer_with_a_nan_is_refused_by_its_place():
    text = offer_of(0, "A", "ellipsoid").model_dump_json().replace('"anchor":[[', '"anchor":[[NaN,')
    with pytest.raises(InputError, match=r"malformed offer: ellipsoid\.anchor\.0\.0"):
        parse_offer(text)


@pytest.mark.parametrize(("seed", "name", "template"), [(1, "A", "hull"), (0, "A", "blend")])
def test_an_offer_after_a_small_change_of_forecasts_samples_nothing_and_is_deliverable(
    seed, name, template, monkeypatch
):
    system = random_study(seed)
    public = system.interconnection.replaced(reference=None)
    data = system.regions[name]
    first = Region(data, public)
    first.build_offer(settings(template))
    wind = {unit: 0.97 * mw for unit, mw in data.available_mw.items()}
    moved, far = (replace(data, load_mw=factor * data.load_mw, available_mw=wind) for factor in (1.02, 0.8))

    monkeypatch.setattr(sampling, "sample_dispatches", None)
    offer = Region(moved, public, first.warm_start).build_offer(settings(template))
    assert worst_miss_mw(offer, replace(system, regions={name: moved}, interconnection=public)) < TOLERANCE_MW
    with pytest.raises(TypeError, match="not callable"):
        Region(far, public, first.warm_start).build_offer(settings(template))
