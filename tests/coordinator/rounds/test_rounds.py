"""Whole rounds on this machine: by hand, mixed, refined, and when things go wrong."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.support import oracle
from tests.support.systems import by_hand, random_study, region, settings, study, tie
from tieline.coordinator.clearing.clear import clear
from tieline.coordinator.rounds.answers import NoAnswer
from tieline.coordinator.rounds.exchange import run_round
from tieline.services.model.grid import Cost
from tieline.services.region import Region
from tieline.shared.errors import InputError
from tieline.shared.messages.schedule import Schedule
from tieline.shared.offers.ellipsoid import block as ellipsoid_block
from tieline.shared.offers.hull import block as hull_block
from tieline.shared.solvers import parts
from tieline.study.central import central, with_flows, with_reference
from tieline.study.compare.admm import admm
from tieline.study.local_round import solve_locally


def solved(system, *templates, **options):
    chosen = {name: settings(templates[i % len(templates)]) for i, name in enumerate(system.regions)}
    return solve_locally(system, with_reference(system), chosen, **options)


@pytest.mark.parametrize(
    ("templates", "solver"),
    [
        (["ellipsoid"], "auto"),
        (["blend"], "auto"),
        (["hull"], "auto"),
        (["blend", "ellipsoid"], "auto"),
        (["blend"], "clarabel"),
        (["ellipsoid"], "scs"),
        (["blend"], "scs"),
        (["blend", "ellipsoid"], "gurobi"),
    ],
)
def test_two_regions_give_the_result_found_by_hand(templates, solver):
    # South needs 80 MW, then 70. North is cheaper by 25, but only 50 MW can cross.
    done = solved(by_hand(south_load_mw=(80, 70)), *templates, solver=solver)

    result = done.result
    assert result.status == "traded"
    assert result.schedule.flow_mw["link"] == approx([50, 50], abs=1e-2)
    gap_rad = np.subtract(result.schedule.angle_rad["N"]["N0"], result.schedule.angle_rad["S"]["S0"])
    assert gap_rad == approx([0.05, 0.05], abs=1e-5)
    assert result.promised_saving == approx(2500, abs=0.5)
    assert result.confirmed_saving == approx(2500, abs=0.5)
    assert result.confirmations["N"].cost_change == approx(2000, abs=0.5)
    assert result.clearing.prices["N"].export_per_mwh["link"] == approx([20, 20], abs=1e-2)
    assert result.clearing.prices["S"].export_per_mwh["link"] == approx([45, 45], abs=1e-2)
    assert [(limit.kind, limit.owner, limit.slots) for limit in result.clearing.binding] == [
        ("tie", "link", [1, 2])
    ]
    assert done.dispatches["S"].output_mw["S-unit0"] == approx([30, 20], abs=1e-2)


@pytest.mark.parametrize("template", ["ellipsoid", "blend"])
def test_a_tie_with_room_has_one_price_at_both_ends(template):
    # South's 30 MW all come from North, whose cost then sets the price.
    result = solved(by_hand(south_load_mw=(30,)), template).result
    assert result.schedule.flow_mw["link"] == approx([30], abs=0.5)
    assert [result.clearing.prices[name].export_per_mwh["link"][0] for name in "NS"] == approx(
        [20, 20], abs=1e-2
    )
    assert all(limit.kind == "offer" for limit in result.clearing.binding)


@pytest.mark.parametrize(
    ("seed", "templates", "least_share"),
    [
        (1, ["hull"], 0.9),
        (2, ["hull", "blend"], 0.9),
        (0, ["ellipsoid"], 0.78),
        (1, ["blend", "ellipsoid"], 0.97),
        (4, ["blend"], 0.92),
    ],
)
def test_a_schedule_is_deliverable_and_costs_what_was_confirmed_or_less(seed, templates, least_share):
    system = random_study(seed)
    done = solved(system, *templates)
    result = done.result

    reference_cost = with_flows(system, system.interconnection.reference.flow_mw).cost
    assert result.status == "traded"
    assert oracle.cheapest(system, result.schedule.flow_mw) <= reference_cost - result.confirmed_saving + 0.1
    as_operated = sum(dispatch.cost for dispatch in done.dispatches.values())
    assert as_operated == approx(reference_cost - result.confirmed_saving, abs=0.5)
    assert result.confirmed_saving > least_share * (reference_cost - central(system).cost)
    if "ellipsoid" not in templates:  # the others' costs are upper bounds
        assert result.confirmed_saving >= result.promised_saving - 0.01


@pytest.mark.parametrize(
    ("seed", "template", "refine", "share"), [(5, "blend", 4, 0.99), (0, "ellipsoid", 2, 0.8)]
)
def test_refinement_never_loses_and_its_bound_holds(seed, template, refine, share):
    system = random_study(seed)
    result = solved(system, template, refine=refine).result

    possible = with_flows(system, system.interconnection.reference.flow_mw).cost - central(system).cost
    savings = [exchange.saving for exchange in result.exchanges]
    assert len(savings) == refine + 1 and savings == sorted(savings)
    assert all(exchange.confirmed_saving is not None for exchange in result.exchanges)
    assert savings[-1] > max(savings[0], share * possible)
    assert all(e.saving + e.gap_bound >= possible - 0.01 for e in result.exchanges[1:])
    assert result.gap_bound < 0.5 * possible


class Scripted:
    """The regions of the hand case, but South's confirmation is changed or its offer withheld."""

    def __init__(self, system, answer=None, offer=None):
        self.interconnection = with_reference(system)
        self.regions = {name: Region(data, self.interconnection) for name, data in system.regions.items()}
        self.answer, self.offer = answer or {}, offer

    def offers(self):
        offers = {name: region.build_offer(settings("blend")) for name, region in self.regions.items()}
        return offers | ({"S": self.offer} if self.offer else {})

    def confirm(self, exchange, parts, bases):
        answers = {name: self.regions[name].deliver(part, 0.0).confirmation for name, part in parts.items()}
        return {name: a.model_copy(update=self.answer) if name == "S" else a for name, a in answers.items()}


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ({"accepted": False, "reason": "a unit tripped"}, "region S refused: a unit tripped"),
        ({"cost_change": -1500.0}, "the confirmed total is 100.00 worse than the reference"),
    ],
)
def test_the_reference_stands_after_a_refusal_or_a_worse_total(answer, reason):
    regions = Scripted(by_hand(), answer)
    result = run_round(regions.interconnection, regions)
    assert (result.status, result.reason, result.confirmed_saving) == ("reference", reason, 0)
    assert result.schedule == regions.interconnection.reference


def test_an_absent_region_stays_at_the_reference_while_the_others_trade():
    made = [
        region(n, [[60]], [(0, 0, 200, np.inf, Cost((c,)), 0, 0)])
        for n, c in (("N", 20.0), ("S", 90.0), ("W", 30.0))
    ]
    regions = Scripted(
        study(made, [tie("ns", "N0", "S0", 50, 0.1), tie("nw", "N0", "W0", 40)]), offer=NoAnswer("down")
    )
    result = run_round(regions.interconnection, regions)
    assert result.absent == {"S": "down"}
    assert result.schedule.flow_mw == {"ns": approx([0], abs=1e-6), "nw": approx([40])}


@pytest.mark.parametrize("template", ["ellipsoid", "blend"])
def test_a_round_works_with_no_reference_even_for_a_region_that_must_import(template):
    result = solved(by_hand(south_load_mw=(80, 70), south_max_mw=60, wants_reference=False), template).result
    # The base brings South the 20 and 10 MW that it lacks. The other 30 and 40 save 25 each.
    assert (result.status, result.confirmed_saving) == ("traded", approx(1750, abs=0.5))
    assert result.schedule.flow_mw["link"] == approx([50, 50], abs=1e-2)


def both_short(template):
    short = [
        region(n, [[10], [mw], [10]], [(0, 0, 50, np.inf, Cost((9.0,)), 0, 0)])
        for n, mw in (("N", 60), ("S", 55))
    ]
    return solved(study(short, [tie("link", "N0", "S0", 50)], wants_reference=False), template)


def test_two_regions_that_cannot_help_each_other_keep_their_own_shortfalls():
    done = both_short("blend")
    assert {name: own.short_mw for name, own in done.dispatches.items()} == {
        "N": {"load": approx([0, 10, 0], abs=0.01)},
        "S": {"load": approx([0, 5, 0], abs=0.01)},
    }


def test_with_no_reference_and_no_common_schedule_the_slots_and_ties_are_named():
    result = both_short("ellipsoid").result  # which counts on any help that the ties could carry
    assert (result.status, result.schedule) == ("failed", None)
    assert "the offers conflict on tie link in slot 2 (by up to 15." in result.reason


def test_a_region_refuses_what_it_cannot_deliver_and_says_nothing_private():
    system = by_hand()
    south = Region(system.regions["S"], with_reference(system))
    delivery = south.deliver(Schedule(flow_mw={"link": [0, 45]}, angle_rad={"S": {"S0": [0, 0]}}))
    assert (delivery.confirmation.accepted, delivery.dispatch) == (False, None)
    assert not any(character.isdigit() for character in delivery.confirmation.reason)
    with pytest.raises(InputError, match="tie link has 1 values for 2 slots"):
        south.deliver(Schedule(flow_mw={"link": [0]}, angle_rad={"S": {"S0": [0, 0]}}))


def test_a_system_with_no_ties_has_an_empty_schedule():
    system = by_hand()
    alone = replace(system, interconnection=system.interconnection.model_copy(update={"ties": []}))
    result = solved(alone, "ellipsoid").result
    assert result.schedule.flow_mw == {} and result.confirmed_saving == approx(0, abs=1e-6)


def test_highs_is_refused_for_ellipsoids():
    done = solved(by_hand(), "ellipsoid")
    with pytest.raises(InputError, match="highs cannot solve"):
        clear(done.interconnection, done.offers, "highs")


def test_admm_reaches_the_central_optimum_and_starts_nearer_from_a_cleared_schedule():
    system = random_study(0)
    best = central(system).cost
    possible = with_flows(system, system.interconnection.reference.flow_mw).cost - best
    clearing = solved(system, "blend").result.clearing

    cold = admm(system, system.interconnection)
    warm = admm(system, system.interconnection, clearing.schedule, clearing.prices)

    assert cold.converged and warm.converged
    assert [cold.cost, warm.cost] == approx([best, best], abs=0.01 * possible)
    assert system.interconnection.shape_faults(cold.schedule) == []
    early_cold = admm(system, system.interconnection, max_iterations=2)
    early_warm = admm(system, system.interconnection, clearing.schedule, clearing.prices, max_iterations=2)
    assert not early_cold.converged
    best_mw = np.array(list(central(system).schedule.flow_mw.values()))
    cold_mw, warm_mw = (np.array(list(run.schedule.flow_mw.values())) for run in (early_cold, early_warm))
    assert np.abs(warm_mw - best_mw).mean() < np.abs(cold_mw - best_mw).mean() / 2


def with_slow_ramps(offer):
    """An ellipsoid offer whose first tie may step by only 1 MW more or less than at the anchor."""
    if offer.template != "ellipsoid":
        return offer
    step_mw = np.diff(np.array(offer.anchor)[:, 0])
    lower, upper = np.array(offer.b.ramp_lower), np.array(offer.b.ramp_upper)
    lower[:, 0], upper[:, 0] = step_mw - 1, step_mw + 1
    b = offer.b.model_copy(update={"ramp_lower": lower.tolist(), "ramp_upper": upper.tolist()})
    return offer.model_copy(update={"b": b})


@pytest.mark.parametrize("template", ["ellipsoid", "blend"])
def test_clearing_slot_by_slot_finds_the_optimum_of_one_whole_program(template, monkeypatch):
    done = solved(random_study(1, slots=6), template)
    offers = {name: with_slow_ramps(offer) for name, offer in done.offers.items()}
    apart = clear(done.interconnection, offers)
    assert any("ramp" in limit.limit for limit in apart.binding)

    monkeypatch.setattr(parts, "FEWEST_COLUMNS_A_CALL", 10**9)
    monkeypatch.setattr(hull_block, "FIRST_ROWS_A_SLOT", 10**9)
    monkeypatch.setattr(ellipsoid_block, "NEAR", -1.0)
    whole = clear(done.interconnection, offers, "clarabel")

    assert sum(apart.promised_cost_change.values()) == approx(
        sum(whole.promised_cost_change.values()), abs=0.05
    )
