"""Why no more was traded, and what changed, on rounds that can be worked out by hand."""

from datetime import UTC, datetime

import pytest

from tests.support.hand_rounds import plain, run, system
from tests.support.systems import horizon, tie
from tieline.coordinator.rounds.held_back import held_by, held_by_for
from tieline.shared.messages.held_by import HeldBy
from tieline.shared.messages.interconnection import TieGroup, TieState
from tieline.shared.messages.schedule import Schedule
from tieline.shared.shift.account import Account
from tieline.shared.shift.change import flows_before, forced_by_ties, tie_changes
from tieline.shared.shift.flows import TieLimits, net_export_mw
from tieline.shared.shift.why import SlotFacts, sentence
from tieline.shared.timeline.in_force import Standing

AT = datetime(2029, 12, 31, 12, tzinfo=UTC)


def facts(made, result, slot, region=None):
    agreed = made.interconnection
    found = held_by_for(agreed, result, region) if region else held_by(agreed, result)
    prices = {r: own for r, own in result.clearing.prices.items() if region in (None, r)}
    flow_mw = {name: mw[slot] for name, mw in result.schedule.flow_mw.items()}
    account = Account("r1", AT, result.status, agreed, found, prices)
    return SlotFacts(account, slot, TieLimits(agreed, region).flows(slot, flow_mw), region)


def said(*arguments):
    return sentence(facts(*arguments).causes())


@pytest.fixture(scope="module")
def pair():
    """North makes energy at 20 and South at 45. South needs 80, then 30, then 80 while the tie is out."""
    regions = [plain("N", [40, 40, 40], 20), plain("S", [80, 30, 80], 45)]
    made = system(regions, [tie("link", "S0", "N0", 50)], tie_states={"link": TieState(out_slots=[3])})
    return made, run(made)


def test_a_full_tie_is_named_with_its_direction_and_the_prices_that_the_reader_knows(pair):
    full = "No more was traded, because tie link is full at 50.0 MW from region N to region S"

    assert said(*pair, 0) == f"{full} (priced 20.00 and 45.00 per MWh)."
    assert said(*pair, 0, "N") == f"{full} (priced 20.00 per MWh here)."
    assert net_export_mw(facts(*pair, 0, "N").ties, "N") == pytest.approx(50, abs=1e-3)


def test_with_room_on_the_tie_the_prices_have_met(pair):
    assert "no price gap is left: no limit binds, and at 20.00 per MWh" in said(*pair, 1)
    assert "no limit of this region binds, and at 20.00 per MWh" in said(*pair, 1, "S")


def test_a_tie_that_is_out_is_named_and_has_no_price(pair):
    assert said(*pair, 2) == said(*pair, 2, "S") == "No more was traded, because tie link is out of service."


def test_a_region_learns_of_a_neighbours_absence_and_of_no_limit_that_is_not_its_own():
    regions = [plain("A", [10], 20), plain("B", [10], 30), plain("C", [150], 45), plain("D", [50], 60)]
    ties = [tie("ab", "A0", "B0", 100), tie("bc", "B0", "C0", 100), tie("cd", "C0", "D0", 100)]
    made = system(regions, ties, tie_groups={"neck": TieGroup(ties={"bc": 1}, max_mw=25)})
    result = run(made, down=["D"])

    for reader in (None, "C"):
        assert said(made, result, 0, reader) == (
            "No more was traded, because region D took no part, and the group of ties neck is at its limit."
        )
    assert held_by_for(made.interconnection, result, "A") == []
    assert held_by_for(made.interconnection, result, "D") is None


def test_only_the_region_in_trouble_and_the_coordinator_hear_of_an_emergency():
    made = system([plain("N", [40], 20), plain("S", [80], 45, max_mw=10)], [tie("link", "N0", "S0", 50)])
    result = run(made)

    assert all("region S needed emergency help" in said(made, result, 0, reader) for reader in (None, "S"))
    assert "because region N gave help, which comes before trade, and tie link is full" in said(
        made, result, 0, "N"
    )
    assert "S" not in {each.owner for each in held_by_for(made.interconnection, result, "N")}


def test_a_refused_clearing_explains_nothing(pair):
    made, _ = pair

    def refuse_trade(part, answer):
        return answer.model_copy(update={"accepted": abs(part.flow_mw["link"][0]) < 1})

    assert held_by(made.interconnection, run(made, answer=refuse_trade)) is None


def test_a_sentence_has_the_weightiest_three_causes_and_counts_the_rest(pair):
    found = [HeldBy(kind="offer", owner=name, limit="a ramp", slots=[1]) for name in "WXYZ"]
    found.append(HeldBy(kind="cap", owner="{N}", limit="its cap", slots=[1]))
    account = Account("r1", AT, "traded", pair[0].interconnection, found)

    assert sentence(SlotFacts(account, 0, [], None).causes()) == (
        "No more was traded, because region {N} is held by its cap, the offer of region W is held by a ramp,"
        " the offer of region X is held by a ramp, and 2 more limits bind."
    )


def test_a_change_is_counted_from_what_stood_in_each_slot(pair):
    def layer(slots, flow_mw):
        return Standing(horizon(slots), "", lambda: Schedule(flow_mw={"link": flow_mw}, angle_rad={}))

    own = layer(3, [-50, -30, 0])
    before = flows_before(own, [layer(1, [-50]), layer(3, [7, -25, -40])])

    (change,) = tie_changes(own, before)
    assert (change.slot.start.hour, change.before_mw, change.after_mw, change.slots) == (2, -40, 0, 2)
    assert list(forced_by_ties(pair[0].interconnection, before)) == [
        "Tie link is out of service, and could not carry what stood."
    ]
    assert tie_changes(own, flows_before(own, []))[0].before_mw is None
