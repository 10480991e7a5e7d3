"""Rounds that decide which units run."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.support.fleets import Fleets, Plant, keeps_its_times, random_fleets, two_half_loaded
from tests.support.one_bus import columns, run
from tieline.coordinator.rounds.recheck import result_faults
from tieline.services.commitment.region import CommittingRegion
from tieline.services.dispatch_results import commitment
from tieline.shared.offers.checks import offer_faults
from tieline.study.local_round import solve_locally

SAVING = 3_000 + 4 * (700 + 80 * (21 - 20))  # of the South's plant, which need not start


def round_of(fleets, folder, keys="", **options):
    study = fleets.study(folder, keys)
    return solve_locally(study, study.interconnection, **options)


def padded(monkeypatch, region, by):
    honest = CommittingRegion._lump_cost
    monkeypatch.setattr(
        CommittingRegion, "_lump_cost", lambda own, band: honest(own, band) + by * (own.id == region)
    )


def test_one_plant_serves_both_and_the_files_say_so(tmp_path):
    out = tmp_path / "out"

    said = run("solve", two_half_loaded().written(tmp_path / "study"), "--out", out, "--workers", 1).output

    summary = json.loads((out / "summary.json").read_text())
    assert columns(out / "commitment" / "1.csv") == {"North": [1] * 4}
    assert columns(out / "commitment" / "2.csv") == {"South": [0] * 4}
    assert [each["saving"] for each in summary["exchanges"]] == approx([4 * 40, SAVING], abs=1)
    assert "In region 2, trade avoided 1 start (South), and caused 0 starts." in said


@pytest.mark.parametrize(("seed", "band"), [(0, 0), (1, 0.05), (2, 0), (3, 0.05)])
def test_the_promises_hold(tmp_path, seed, band):
    fleets = random_fleets(seed)

    done = round_of(fleets, tmp_path, f"price_band = {band}")

    result, cost = done.result, sum(own.cost for own in done.dispatches.values())
    on = {unit: own for each in done.dispatches.values() for unit, own in commitment(each, 4).items()}
    states = np.array([on.get(plant.name, [1] * 4) for plant in fleets.plants])
    assert all(keeps_its_times(plant, on[plant.name]) for plant in fleets.plants[:2])
    assert fleets.cost(states, fleets.tie_mw) <= cost + 0.05
    assert done.true_saving == approx(fleets.least_cost(0) - cost, abs=0.001 * cost)
    assert done.true_saving + 0.05 >= result.confirmed_saving >= result.exchanges[0].saving
    assert all(own.benefit_cents >= -2 for own in done.benefits.values())
    assert not result_faults(done.interconnection, result)


@pytest.mark.parametrize("is_included", [True, False])
def test_the_new_commitment_supplies_the_losses_of_its_trade(tmp_path, is_included):
    study = two_half_loaded().study(tmp_path)
    tie = study.interconnection.ties[0].model_copy(update={"resistance_pu": 0.03})
    regions = {r: replace(data, load_includes_losses=is_included) for r, data in study.regions.items()}
    public = study.interconnection.replaced(ties=[tie])

    done = solve_locally(replace(study, regions=regions, interconnection=public), public)

    assert done.dispatches["2"].starts == {"South": []}
    assert done.dispatches["1"].output_mw["North"] == approx([160 + 0.03 * 81**2 / 100] * 4, abs=0.3)


def for_a_neighbour():
    """The North needs no plant for itself, and its marginal price pays for no start."""
    plants = [
        Plant("North", 1, 40, 200, 20, 100, start_cost=4_000, min_up_hours=3),
        Plant("Hydro", 1, 0, 15, 5, committable=0),
        Plant("Oil", 2, 0, 200, 90, committable=0),
    ]
    return Fleets(plants, [[10] * 4, [80] * 4])


def test_a_start_for_a_neighbour_is_paid_by_an_adjustment(tmp_path):
    done = round_of(for_a_neighbour(), tmp_path, refine=1)

    assert done.result.recommitted == ["1"]
    assert sum(done.result.settlement["1"].adjustment_cents) / 100 == approx(4_400 - 4 * 5 * 15, abs=2)
    assert done.benefits["1"].benefit_cents == approx(0, abs=100)
    assert done.true_saving == approx(4 * (80 * 90 - 5 * 5 - 75 * 20 - 100) - 4_000, abs=2)


def test_a_lump_cost_far_above_the_outlook_loses_the_trade(tmp_path, monkeypatch):
    padded(monkeypatch, "1", 5_000)

    done = round_of(for_a_neighbour(), tmp_path)

    assert done.result.status == "traded" and not done.result.recommitted
    assert "more for its commitment than its outlook allows" in done.result.exchanges[1].note
    assert done.dispatches["1"].off_slots == {"North": [1, 2, 3, 4]}


def test_commitments_that_are_no_better_give_way_to_the_first(tmp_path, monkeypatch):
    padded(monkeypatch, "2", 2 * SAVING)

    done = round_of(two_half_loaded(), tmp_path)

    assert [each.adopted for each in done.result.exchanges] == [True, False]
    assert done.true_saving == approx(4 * 40, abs=1)
    assert done.dispatches["2"].starts == {"South": [1]}


def test_a_unit_starts_to_help_a_neighbour_in_trouble_who_pays_for_it(tmp_path):
    fleets = for_a_neighbour()
    plants = [replace(plant, max_mw=55) if plant.name == "Hydro" else plant for plant in fleets.plants]
    fleets = replace(fleets, plants=plants, load_mw=[[50] * 4, [80, 80, 80, 260]])

    done = round_of(fleets, tmp_path)

    assert done.result.base.help_mw["1"] == approx([0, 0, 0, 60], abs=0.01)
    assert not done.dispatches["2"].short_mw and done.dispatches["1"].starts["North"]
    assert sum(done.result.settlement["1"].help_cents) / 100 > 4_000
    assert not result_faults(done.interconnection, done.result)


def test_a_helper_starts_nothing_that_would_leave_it_with_a_surplus(tmp_path):
    done = round_of(replace(for_a_neighbour(), load_mw=[[10] * 4, [80, 80, 80, 260]]), tmp_path)

    assert done.result.base.help_mw["1"] == approx([0, 0, 0, 5], abs=0.01)
    assert list(done.result.base.short_slots) == ["2"] and not done.result.recommitted


def test_with_no_open_unit_there_is_one_exchange(tmp_path):
    done = round_of(replace(two_half_loaded(), pins=dict.fromkeys(["North", "South"], [1] * 4)), tmp_path)

    assert len(done.result.exchanges) == 1
    assert all("outlook" not in offer.model_dump() for offer in done.offers.values())


def first_offer(fleets, folder):
    study = fleets.study(folder, "price_band = 0.05")
    region = CommittingRegion(study.regions["1"], study.interconnection)
    return region.build_offer(study.offer_settings["1"]), study.interconnection


def test_an_outlook_tells_only_the_bands(tmp_path):
    fleets = for_a_neighbour()
    alike = replace(fleets.plants[0], start_cost=3_990, per_mwh=20.2, per_hour=95)
    other = replace(fleets, plants=[alike, *fleets.plants[1:]])

    (one, public), (same, _) = first_offer(fleets, tmp_path / "a"), first_offer(other, tmp_path / "b")

    assert one.outlook and one == same
    (group,) = one.outlook.groups
    moves_mw = {abs(row[0]) for stances in group.stances for each in stances for row in each.effect}
    assert not moves_mw & {40, 200}
    assert "North" not in one.model_dump_json()
    broken = one.model_copy(
        update={"outlook": one.outlook.model_copy(update={"slots": one.outlook.slots[1:]})}
    )
    assert offer_faults(broken, public, "1") == [
        "the outlook's rows, stances and plans must each have 4 slots"
    ]
