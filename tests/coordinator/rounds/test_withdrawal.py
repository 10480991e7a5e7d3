"""A seller fails, and its buyer cannot do without it. Amounts are worked out by hand."""

import pytest

from tests.coordinator.rounds.test_emergency import LINK, about, short_mw, solved, tripped
from tests.support.hand_rounds import plain, system
from tests.support.systems import tie
from tieline.coordinator.rounds.verdict import verdict
from tieline.shared.messages.interconnection import Contracts


def sold(**mw):
    return {"contracts": Contracts(net_export_mw={region: [each] * 2 for region, each in mw.items()})}


@pytest.mark.parametrize("template", ["hull", "blend"])
def test_the_buyer_is_left_short_by_what_the_seller_cannot_give(template):
    # N can spare 30 of the 100 that it sold in slot 2. S makes 120 of its 200 at most.
    north, south = plain("N", [50, 170], 20), plain("S", [200, 200], 45, 120)

    done = solved(system([north, south], [LINK], **sold(N=100, S=-100)), template=template)

    assert done.result.schedule.flow_mw["link"] == about([100, 30])
    assert short_mw(done) == {"S": {"load": about([0, 50])}}
    said = " ".join(verdict(done.result))
    assert "Region N fails to deliver 70.00 MW in slot 2" in said and "S stays in trouble in slot 2" in said


def test_a_third_region_gives_what_help_it_can_to_both():
    north, south = tripped(plain("N", [20, 20], 20), 1), plain("S", [200, 200], 45, 120)
    ties = [LINK, tie("es", "E0", "S0", 60)]

    done = solved(system([north, south, plain("E", [10, 10], 60)], ties, **sold(N=100, S=-100)))

    assert done.result.schedule.flow_mw["es"][1] == about(60)
    assert sum(own["load"][1] for own in short_mw(done).values()) == about(20 + 80 - 60)


def test_a_buyer_that_can_spare_it_needs_no_second_round():
    north, south = plain("N", [50, 170], 20), plain("S", [200, 200], 45)

    done = solved(system([north, south], [LINK], **sold(N=100, S=-100)))

    assert done.result.base.shortfall_mw == {"N": about([0, 70])} and not done.result.withdrawn_mw
