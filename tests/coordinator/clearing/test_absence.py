"""Who still trades when a region is absent. X is the one that is."""

import pytest
from pytest import approx

from tests.support.hand_rounds import money, plain, run, system
from tests.support.systems import tie
from tieline.coordinator.export.schedule import ScheduleFile
from tieline.coordinator.rounds.exchange import InForce
from tieline.shared.messages.interconnection import Contracts, TieGroup, TieState
from tieline.shared.messages.schedule import Schedule

REGIONS = [plain("N", [40], 20), plain("S", [80], 45), plain("W", [60], 90), plain("X", [60], 5)]


def ac(name):
    return tie(name, f"{name[0]}0", f"{name[1]}0", 50, 0.1)


def dc(name):
    return tie(name, f"{name[0]}0", f"{name[1]}0", 50)


@pytest.mark.parametrize("gone", ["down", "silent"])
@pytest.mark.parametrize("kind", [ac, dc])
def test_a_tie_in_no_mesh_is_held_at_the_contract_while_the_others_trade(kind, gone):
    contracts = Contracts(
        net_export_mw={"X": [15], "N": [-15]}, dc_flow_mw={"XN": [15]} if kind is dc else {}
    )
    result = run(system(REGIONS, [kind("XN"), ac("NS"), dc("NW")], contracts=contracts), **{gone: ["X"]})

    assert (result.status, list(result.absent), result.keep_contracts) == ("traded", ["X"], [])
    assert result.schedule.flow_mw == {
        name: approx([mw], abs=0.01) for name, mw in {"XN": 15, "NS": 50, "NW": 50}.items()
    }
    assert sum(money(result, "gain").values()) == approx(50 * 25 + 50 * 70, abs=0.1)
    assert "X" not in result.settlement


def test_a_region_in_a_mesh_with_it_keeps_its_contracts_and_those_beyond_trade():
    made = system(REGIONS, [ac("XW"), ac("WX"), ac("WN"), ac("NS")])
    result = run(made, down=["X"])

    assert (result.committed, result.keep_contracts) == (["N", "S"], ["W"])
    assert result.schedule.flow_mw == {"WN": approx([0], abs=0.01), "NS": approx([50], abs=0.01)}
    assert [each.id for each in ScheduleFile.of(made.interconnection, result).ties] == ["WN", "NS"]

    later = run(made, InForce(result.schedule))
    assert later.base.schedule.flow_mw["NS"] == approx([50], abs=0.01)


def test_its_dc_tie_ramps_to_the_contract():
    ties = [dc("XN").model_copy(update={"ramp_mw_per_hour": 10.0}), dc("NS"), dc("NW")]
    result = run(system(REGIONS, ties, tie_states={"XN": TieState(initial_mw=30)}), down=["X"])

    assert (result.status, result.schedule.flow_mw["XN"]) == ("traded", approx([20], abs=0.01))


def test_a_limit_that_cannot_be_checked_holds_its_other_ties():
    group = {"north": TieGroup(ties={"XW": 1, "NS": 1}, max_mw=30)}
    result = run(system(REGIONS, [ac("XW"), ac("WX"), dc("NS")], tie_groups=group), down=["X"])

    assert result.schedule.flow_mw == {"NS": approx([0], abs=0.01)}
    assert not result.succeeded


def test_in_one_mesh_everybody_keeps_their_contracts():
    result = run(system(REGIONS, [ac("XN"), ac("NS"), ac("SW"), ac("WX")]), down=["X"])

    assert (result.status, result.keep_contracts, result.succeeded) == ("failed", ["N", "S", "W"], False)


def test_its_ties_stay_at_what_is_in_force():
    made = system(REGIONS, [dc("XN"), dc("NS"), dc("NW")])
    in_force = Schedule(flow_mw={"XN": [35], "NS": [10], "NW": [50]}, angle_rad={})
    result = run(made, InForce(in_force), down=["X"])

    assert result.schedule.flow_mw["XN"] == approx([35], abs=0.002)
    assert result.confirmed_saving == approx(40 * 25, abs=0.1)


def test_a_round_in_which_no_two_neighbours_meet_is_no_trade():
    ties = [dc("XN"), dc("NS"), dc("NW")]
    reference = Schedule(flow_mw={each.id: [0] for each in ties}, angle_rad={})
    result = run(system(REGIONS, ties, reference=reference), down=["N", "X"])

    assert (result.status, result.succeeded) == ("reference", False)
    assert result.reason == "offers are missing (region N: down; region X: down)"
