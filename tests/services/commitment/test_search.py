"""A region's own commitment, and the central one, against every commitment that there is."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.support.fleets import Fleets, Plant, keeps_its_times, random_fleets, two_half_loaded
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.choice import choose_alone, choose_toward, decided
from tieline.services.commitment.fleet import hours_in_state, with_commitment
from tieline.services.commitment.standing import keeping
from tieline.services.inputs.folder import load_region
from tieline.services.model.data import Outage, Security
from tieline.services.model.region_model import RegionModel
from tieline.services.model.switching import states
from tieline.services.region import Region
from tieline.shared.errors import InputError
from tieline.study.central import central, committed_alone, stand_alone
from tieline.study.demo import split_study

EXACT = "commitment_gap = 0\n"
SPARES = [Plant(f"Spare{r}", r, 0, 200, 90, committable=0) for r in (1, 2)]


@pytest.mark.parametrize("seed", range(5))
def test_the_least_cost_is_that_of_brute_force(tmp_path, seed):
    fleets = random_fleets(seed)
    study = fleets.study(tmp_path, EXACT)

    best, alone = central(study), fleets.least_cost(0)

    assert best.cost == approx(fleets.least_cost(fleets.tie_mw), abs=0.05)
    assert all(
        keeps_its_times(p, best.commitment[str(p.region)][p.name])
        for p in fleets.plants[:2]
        if str(p.region) in best.commitment
    )
    assert stand_alone(study).cost == approx(alone, abs=0.05)
    assert stand_alone(committed_alone(study)).cost == approx(alone, abs=0.05)


def test_gurobi_finds_the_same(tmp_path):
    pytest.importorskip("gurobipy")
    fleets = random_fleets(1)
    study = fleets.study(tmp_path, EXACT + 'commitment_solver = "gurobi"')

    assert central(study).cost == approx(fleets.least_cost(fleets.tie_mw), abs=0.05)


def test_a_search_that_runs_out_of_time_gives_what_it_has_and_says_so(tmp_path):
    fleets = random_fleets(1)

    best = central(fleets.study(tmp_path, EXACT + "commitment_seconds = 1e-9"))

    assert "ran out of time" in best.note
    assert best.cost * (1 - 1.5 * best.gap) <= fleets.least_cost(fleets.tie_mw) <= best.cost + 0.05


def test_a_pin_holds_in_its_hour_and_survives_a_split(tmp_path):
    fleets = replace(two_half_loaded(), pins={"South": ["", "", "", 1]})
    study = fleets.study(tmp_path / "study", EXACT)

    best = central(study)

    assert best.commitment["2"]["South"][3] == 1
    assert best.cost == approx(fleets.least_cost(100), abs=0.05)
    own = load_region(split_study(tmp_path / "study", tmp_path / "parties")[1]["region:2"]).data
    assert states(own)[:, 0].tolist() == [-1, -1, -1, 1]
    assert own.figures == study.regions["2"].figures


def test_a_pin_overrules_a_minimum_time(tmp_path):
    plant = Plant("Coal", 1, 40, 200, 20, min_up_hours=9, min_down_hours=2, initial_mw=80, initial_hours=1)
    study = Fleets([plant, *SPARES], [[80] * 4] * 2, pins={"Coal": ["", 0, "", ""]}).study(tmp_path)

    assert choose_alone(study.regions["1"], study.interconnection).on == {"Coal": [1, 0, 0, 1]}


def test_a_unit_that_is_out_is_off_and_pays_to_start_again(tmp_path):
    plant = Plant("Coal", 1, 40, 200, 20, start_cost=1_000, min_up_hours=9, initial_mw=80, initial_hours=1)
    study = Fleets([plant, *SPARES], [[80] * 4] * 2).study(tmp_path)
    data = replace(study.regions["1"], outages=(Outage("unit", "Coal", 1, 2),))

    best = stand_alone(replace(study, regions=study.regions | {"1": data}))

    assert best.cost_by_region["1"] == approx(3 * 80 * 20 + 80 * 90 + 1_000)
    assert best.units["1"].starts == {"Coal": [3]}


def test_a_unit_that_is_off_covers_no_contingency(tmp_path):
    plants = [Plant("Coal", 1, 0, 200, 20, committable=0), Plant("Gas", 1, 10, 200, 50, 100), SPARES[1]]
    study = Fleets(plants, [[80] * 4] * 2).study(tmp_path)
    free, public = study.regions["1"], study.interconnection
    secured = replace(free, security=Security(units=("Coal",)))

    assert choose_alone(free, public).on == {"Gas": [0] * 4}
    assert choose_alone(secured, public).on == {"Gas": [1] * 4}
    assert not Region(secured, public).short_slots


def test_a_region_starts_all_that_it_has_before_it_asks_for_help(tmp_path):
    plants = [Plant("Oil", 1, 10, 50, 900, start_cost=1e5), SPARES[1]]
    study = Fleets(plants, [[40, 40, 400, 40], [80] * 4]).study(tmp_path)
    data, public = study.regions["1"], study.interconnection

    assert choose_alone(data, public).on == {"Oil": [1] * 4}
    assert Region(decided(data, public, OfferSettings()), public).short_slots == [3]


def test_a_region_adds_a_unit_rather_than_fall_just_short_of_the_aim(tmp_path):
    plants = [Plant("Coal", 1, 0, 100, 20, committable=0), Plant("Oil", 1, 0, 20, 30, 5, start_cost=60)]
    study = Fleets([*plants, SPARES[1]], [[50] * 4] * 2).study(tmp_path)
    model, aim_mw = RegionModel(study.regions["1"], study.interconnection), np.array([[9], [9], [50.4], [9]])

    choice, nearest = choose_toward(model, aim_mw, np.full((4, 1), 20.0), OfferSettings(), {"Oil": [0] * 4})

    assert choice.on == {"Oil": [0, 0, 1, 0]} and nearest is None


def test_states_carry_over_to_what_follows(tmp_path):
    plants = [
        Plant(name, 1, 10, 50, 20, initial_mw=10, initial_hours=5) for name in ("Steady", "Late", "Gone")
    ]
    data = Fleets([*plants, *SPARES], [[80] * 4] * 2).study(tmp_path).regions["1"]
    day = with_commitment(data, {"Steady": [1] * 4, "Late": [1, 0, 0, 1], "Gone": [0] * 4})

    assert hours_in_state(day, 0.5) == {"Steady": 7, "Late": 0.5, "Gone": 2}
    assert hours_in_state(day, 0.5, slots=3) == {"Steady": 6.5, "Late": 1, "Gone": 1.5}


def test_only_a_quick_unit_may_start_once_the_day_is_decided(tmp_path):
    plants = [Plant("Slow", 1, 10, 50, 20, min_up_hours=4), Plant("Quick", 1, 10, 50, 20, min_up_hours=1)]
    data = (
        Fleets([*plants, *SPARES], [[80] * 4] * 2, pins={"Slow": [1, "", "", ""]})
        .study(tmp_path)
        .regions["1"]
    )

    kept = keeping(data, {"Slow": [0, 0, 1, -1], "Quick": [0, 0, 1, -1]}, {})

    np.testing.assert_equal(states(kept).T[:2], [[1, 0, 1, -1], [-1, -1, 1, -1]])


@pytest.mark.parametrize(
    ("fleets", "fault"),
    [
        (two_half_loaded(start_cost=-5), r"units.csv, row 2: start_cost of North must be zero or more"),
        (replace(two_half_loaded(), pins={"Spare1": [1, "", 1, 1]}), r"on.csv, row 3, .*'Spare1'.*is empty"),
        (Fleets([Plant("Big", 1, 0, np.inf, 9), *SPARES], [[8] * 4] * 2), "Big is committable, so it needs"),
    ],
)
def test_bad_input_is_named(tmp_path, fleets, fault):
    with pytest.raises(InputError, match=fault):
        fleets.study(tmp_path)
