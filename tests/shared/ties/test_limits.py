"""Outages, contingencies and limits of ties, in `central` and in rounds, against cases solved by hand.

Every region has 200 MW of load. Region 1 makes power at 10, region 2 at 50, and region 3 at 30.
"""

import itertools
import json
from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from tests.support.one_bus import TIMES, case, columns, run, study, table
from tieline.shared.errors import InfeasibleError, InputError
from tieline.study.central import central, stand_alone
from tieline.study.load import load_study

CABLE = case([10, 50], dc=[(1, 2, -100, 100)])
# The first line takes two thirds of the flow.
PAIR = case([10, 50], ac=[(1, 2, 0.1, 60, 75), (1, 2, 0.2, 60, 80)])
RING = case([10, 50, 30], ac=[(1, 2, 0.1, 100, 0), (1, 3, 0.1, 100, 0), (3, 2, 0.1, 100, 0)])
# Region 2 has a second bus, 3, with no load. Its line from there may carry 40 MW, or 50 in an emergency.
BEHIND = case([10, 50], ac=[(1, 2, 0.1, 200, 0), (1, 3, 0.1, 200, 0), (3, 2, 0.1, 40, 50)]).replace(
    "];\nmpc.gen =", "3 1 0 0 0 0 2 1 0 230 1 1.1 0.9;\n];\nmpc.gen ="
)
OUTAGES = f"kind,id,start,end,limit_mw\n{{}},1,{TIMES[1]},{TIMES[2]},{{}}\n"


class Solved(NamedTuple):
    grid: str
    keys: str
    flow_mw: dict[str, list[float]]
    saving: float  # against no flow at all
    tables: dict[str, str] = {}  # noqa: RUF012


SOLVED = {
    "an AC tie that is out no longer ties the angles": Solved(
        PAIR,
        'outages = "outages.csv"',
        {"ac-1": [60, 0, 60], "ac-2": [30, 60, 30]},
        40 * 240,
        {"outages": OUTAGES.format("branch", "")},
    ),
    "a derated AC tie holds back its neighbour too": Solved(
        PAIR,
        'outages = "outages.csv"',
        {"ac-1": [60, 20, 60], "ac-2": [30, 10, 30]},
        40 * 210,
        {"outages": OUTAGES.format("branch", 20)},
    ),
    "a series of ratings": Solved(
        PAIR,
        '[series]\nbranch_rating_mw = "ratings.csv"',
        {"ac-1": [40, 90, 60], "ac-2": [20, 45, 30]},
        40 * 285,
        {"ratings": table({"1": [40, 90, 60]})},
    ),
    "a ramp from a starting flow": Solved(
        CABLE, "[ties.dc-1]\nramp_mw_per_hour = 15\ninitial_mw = -10", {"dc-1": [5, 20, 35]}, 40 * 60
    ),
    "a ramp into and out of an outage": Solved(
        CABLE,
        'outages = "outages.csv"\n[ties.dc-1]\nramp_mw_per_hour = 15',
        {"dc-1": [15, 0, 15]},
        40 * 30,
        {"outages": OUTAGES.format("dc", "")},
    ),
    "the receiver gets less": Solved(
        CABLE, '[ties.dc-1]\nloss_factor = "10%"', {"dc-1": [100] * 3}, 3 * (90 * 50 - 100 * 10)
    ),
    "the receiver gets less in reverse too": Solved(
        case([50, 10], dc=[(1, 2, -100, 100)]),
        "[ties.dc-1]\nloss_factor = 0.1",
        {"dc-1": [-100] * 3},
        3 * (90 * 50 - 100 * 10),
    ),
    "a cost by slot stops the flow where it exceeds the spread": Solved(
        CABLE,
        '[series]\ndc_cost_per_mwh = "costs.csv"',
        {"dc-1": [100, 0, 100]},
        100 * (35 + 1),
        {"costs": table({"1": [5, 41, 39]})},
    ),
    "a group": Solved(
        PAIR,
        '[tie_groups.west]\nties = { "ac-1" = 1, "ac-2" = 2 }\nmax_mw = 60',
        {"ac-1": [30] * 3, "ac-2": [15] * 3},
        3 * 40 * 45,
    ),
    "the line that is left takes all, up to its emergency rating": Solved(
        PAIR, "[tie_contingencies.ac-2]", {"ac-1": [50] * 3, "ac-2": [25] * 3}, 3 * 40 * 75
    ),
    # Without ac-1, all that region 2 imports comes over ac-3, and all that region 1 exports goes over ac-2.
    "a lost flow passes through a third region": Solved(
        RING,
        '[tie_contingencies.ac-1]\nshares = { "ac-2" = 1, "ac-3" = 1 }',
        {"ac-1": [200 / 3] * 3, "ac-2": [100 / 3] * 3, "ac-3": [100 / 3] * 3},
        3 * 40 * 100,
    ),
    "a region's own line must take the lost flow": Solved(
        BEHIND, "[tie_contingencies.ac-1]", {"ac-1": [100 / 3] * 3, "ac-2": [50 / 3] * 3}, 3 * 40 * 50
    ),
}


def idle_cost(whole):
    return 3 * 200 * sum(data.grid.units.cost[0].slopes[0] for data in whole.regions.values())


@pytest.mark.parametrize("solved", SOLVED.values(), ids=list(SOLVED))
def test_the_central_optimum(solved, tmp_path):
    whole = load_study(study(tmp_path, solved.grid, solved.keys, **solved.tables))

    optimum = central(whole)

    assert optimum.schedule.flow_mw == {tie: approx(mw, abs=1e-5) for tie, mw in solved.flow_mw.items()}
    assert optimum.cost == approx(idle_cost(whole) - solved.saving, abs=1e-3)
    assert whole.interconnection.physics_faults(optimum.schedule) == []


@pytest.mark.parametrize(
    ("solved", "options"),
    list(zip(SOLVED.values(), itertools.cycle([["--contracts", "zero"], []]))),
    ids=list(SOLVED),
)
def test_a_round_finds_the_same_flows_and_saving(solved, options, tmp_path):
    folder = study(tmp_path / "study", solved.grid, solved.keys, **solved.tables)

    run("solve", folder, "--out", tmp_path / "out", "--workers", 1, "--price-band", 0, *options)

    found = columns(tmp_path / "out" / "schedule.csv")
    assert found == {tie: approx(mw, abs=0.5) for tie, mw in solved.flow_mw.items()}
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["confirmed_saving"] == approx(solved.saving, rel=0.01)


def test_standing_alone_a_dc_tie_comes_to_rest_as_fast_as_it_may(tmp_path):
    whole = load_study(study(tmp_path, CABLE, "[ties.dc-1]\nramp_mw_per_hour = 15\ninitial_mw = 40"))

    assert stand_alone(whole).schedule.flow_mw["dc-1"] == approx([25, 10, 0])


def test_a_ramp_yields_to_an_outage_that_it_cannot_reach(tmp_path):
    keys = 'outages = "outages.csv"\n[ties.dc-1]\nramp_mw_per_hour = 15\ninitial_mw = 100'

    optimum = central(load_study(study(tmp_path, CABLE, keys, outages=OUTAGES.format("dc", ""))))

    assert optimum.schedule.flow_mw["dc-1"] == approx([85, 0, 15])


@pytest.mark.parametrize("seed", range(6))
def test_a_lossy_tie_burns_no_power_at_negative_prices(seed, tmp_path):
    """Against the best of all choices of one direction a slot."""
    random = np.random.default_rng(seed)
    costs, ramp_mw = random.integers(-60, -20, 2), random.integers(20, 150)
    keys = f"[ties.dc-1]\nloss_factor = 0.2\nramp_mw_per_hour = {ramp_mw}"
    whole = load_study(study(tmp_path, case(costs, dc=[(1, 2, -60, 100)]), keys))
    steps, best = np.diff(np.eye(3), axis=0), []
    for forward in itertools.product([True, False], repeat=3):
        price = np.where(forward, costs @ [1, -0.8], costs @ [0.8, -1])
        bounds = [(0, 100) if way else (-60, 0) for way in forward]
        best.append(linprog(price, np.r_[steps, -steps], [ramp_mw] * 4, bounds=bounds).fun)

    assert central(whole).cost == approx(idle_cost(whole) + min(best))


@pytest.mark.parametrize("seed", range(8))
def test_random_parallel_ties_carry_what_the_worst_loss_of_a_tie_leaves(seed, tmp_path):
    """Two regions, so that each sees every flow. Their one bus each makes flows divide by susceptance."""
    random = np.random.default_rng(seed)
    reactance, rating_mw = random.uniform(0.05, 0.3, 4).round(2), random.integers(20, 70, 4)
    way = random.choice([1, -1], 4)
    lines = [(*(1, 2)[::w], x, mw, 0) for w, x, mw in zip(way, reactance, rating_mw, strict=True)]
    keys = 'outages = "outages.csv"\ntie_contingencies = [1, 2, 3]'
    whole = load_study(study(tmp_path, case([10, 50], lines), keys, outages=OUTAGES.format("branch", "")))

    def most_mw(closed):
        return (rating_mw * reactance)[closed].min() * (1 / reactance[closed]).sum()

    export_mw = [
        min(most_mw([line for line in closed if line != lost]) for lost in (None, 0, 1, 2))
        for closed in ([0, 1, 2, 3], [1, 2, 3], [0, 1, 2, 3])
    ]
    flow_mw = np.array(list(central(whole).schedule.flow_mw.values()))
    assert way @ flow_mw == approx(export_mw, abs=1e-4)


def test_the_shares_that_a_grid_gives_are_its_distribution_factors(tmp_path):
    # Without the first line, 1 MW divides between 0.3 pu direct and 0.1 + 0.1 pu through region 3.
    lines = [(1, 2, 0.1, 100, 0), (2, 1, 0.3, 100, 0), (1, 3, 0.1, 100, 0), (3, 2, 0.1, 100, 0)]
    keys = 'tie_contingencies = [1, "dc-1"]'

    agreed = load_study(study(tmp_path, case([10, 50, 30], lines, [(2, 1, -9, 9)]), keys)).interconnection

    line, cable = agreed.tie_contingencies
    assert line.shares == approx({"ac-2": -0.4, "ac-3": 0.6, "ac-4": 0.6})
    assert cable.shares == approx({"ac-1": -6 / 11, "ac-2": 2 / 11, "ac-3": -3 / 11, "ac-4": -3 / 11})


def test_a_group_that_cannot_hold_is_named(tmp_path):
    keys = '[tie_groups.west]\nties = { "ac-1" = 1, "ac-2" = 1 }\nmin_mw = 100'

    with pytest.raises(InfeasibleError, match=r"tie group west in slots 1-3 \(by up to 10.00 MW\)"):
        central(load_study(study(tmp_path, PAIR, keys)))


@pytest.mark.parametrize(
    ("grid", "keys", "cause"),
    [
        (CABLE, "[ties.dc-2]\ninitial_mw = 1", "ties: unknown tie 'dc-2'"),
        (CABLE, "[ties.dc-1]\nramp = 1", "unknown key 'ties.dc-1.ramp'"),
        (CABLE, "[ties.dc-1]\nloss_factor = 2", 'such as 0.02 or "2%"'),
        (CABLE, "[ties.dc-1]\ninitial_mw = 101", "initial_mw 101 lies outside its limits"),
        (CABLE, "[ties.dc-1]\ncost_per_mwh = -1", "pay to send power both ways"),
        (CABLE, "[tie_contingencies.dc-1]", "no AC path joins its ends"),
        (PAIR, "[ties.ac-1]\nramp_mw_per_hour = 1", "only a DC tie has ramp_mw_per_hour"),
        (PAIR, "[tie_groups.g]\nties = { ac-1 = 1 }", "tie group g: give min_mw, max_mw or both"),
        (PAIR, "[tie_groups.g]\nties = { ac-1 = 1, AC-1 = 1 }\nmax_mw = 1", "tie ac-1 is given twice"),
        (PAIR, "[tie_contingencies.ac-1]\nshares = { ac-2 = 0.5 }", r"region 1's by -0.5"),
        (PAIR, "[saving_shares]\n1 = 0.5\n2 = 0.4", "they sum to 0.9, not 1"),
        (PAIR, "[regions.1]\neic = '10YDE-VE-------3'", "fails its check character"),
        (PAIR, "".join(f"[regions.{n}]\neic = '10YDE-VE-------2'\n" for n in (1, 2)), "have the same EIC"),
    ],
)
def test_faulty_terms_are_named_with_their_file(grid, keys, cause, tmp_path):
    with pytest.raises(InputError, match=rf"study\.toml: .*{cause}"):
        load_study(study(tmp_path, grid, keys))
