"""Rounds under caps and orders, and what an order makes of a slot. Amounts are worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.hand_rounds import Parties, money, plain, system
from tests.support.systems import random_study, settings, tie
from tieline.coordinator.rounds.exchange import InForce, run_round
from tieline.coordinator.rounds.manual import under
from tieline.coordinator.rounds.recheck import result_faults
from tieline.coordinator.rounds.restraints import Restraints, aimed_within
from tieline.coordinator.rounds.standing import net_export_mw
from tieline.coordinator.rounds.verdict import verdict
from tieline.services.aggregation.templates import BUILDERS
from tieline.shared.controls.limits import trade_limits
from tieline.shared.errors import InputError
from tieline.shared.ledger.terms import Terms
from tieline.shared.messages.controls import Cap, Order
from tieline.shared.messages.interconnection import Contracts
from tieline.shared.timeline.in_force import schedule_of, series_of

LINK = tie("link", "N0", "S0", 100, 0.1)
RING = [LINK, tie("se", "S0", "E0", 100, 0.1), tie("en", "E0", "N0", 100, 0.1)]


def about(values):
    return pytest.approx(values, abs=0.02)


def cap(region, mw=None, **more):
    return Cap(id="0" * 8, region=region, **{"export_mw": mw, "import_mw": mw} | more)


def order(public, kind, mw, slots=slice(None), tie="link", ends=("N", "S"), parties=None):
    times = [*public.horizon.times(), public.horizon.end]
    first, end, _ = slots.indices(public.horizon.slots)
    return Order(
        **{"start": times[first], "end": times[end], "nonce": "0" * 8, "reason": "", "proposer": None},
        **{"kind": kind, "tie": tie, "mw": mw, "price_per_mwh": 30},
        **{"region": ends[0], "counterpart": ends[1], "parties": parties or list(ends)},
    )


class Offering(Parties):
    def __init__(self, made, template):
        super().__init__(made)
        self.settings = settings(template)

    def offers(self):
        return {name: each.build_offer(self.settings) for name, each in self.regions.items()}


def run(made, caps=(), orders=(), standing=None, template="blend"):
    """As the coordinator plans it: a later round runs on a part, with what stands as its reference."""
    public, in_force = made.interconnection, None
    limits = trade_limits(public, Terms(public).contract_flows_mw, caps, orders)
    restraints = Restraints(limits, public.contracts or Contracts())
    if standing:
        public = public.replaced(reference=standing, contracts=None)
        if aimed := aimed_within(public, restraints):
            public, in_force = aimed, InForce(standing)
    parties = Offering(replace(made, interconnection=public), template)
    result = run_round(public, parties, in_force=in_force, restraints=restraints)
    assert result.committed and result_faults(public, result) == []
    return result


def pair(slots=2, ties=(LINK,), **terms):
    return system([plain("N", [50] * slots, 20, 300), plain("S", [150] * slots, 45)], list(ties), **terms)


def three():
    return system([plain("N", [50], 20, 400), plain("S", [90], 45), plain("E", [60], 60)], RING)


@pytest.fixture(scope="module")
def full():
    """100 MW from N to S, in both slots."""
    return run(pair()).schedule


def test_a_cap_counts_beyond_the_contracts_in_the_slots_that_it_touches():
    made = pair(3, contracts=Contracts(net_export_mw={"N": [30] * 3, "S": [-30] * 3}))
    times = made.interconnection.horizon.times()
    between = {"start": times[0].replace(minute=59), "end": times[2]}

    result = run(made, [cap("S", import_mw=25, **between), cap("N", import_mw=0)])

    assert result.schedule.flow_mw["link"] == about([55, 55, 100])
    assert [(b.owner, b.limit, b.slots) for b in result.clearing.binding if b.kind == "cap"] == [
        ("S", "its cap", [1, 2])
    ]


@pytest.mark.parametrize("template", BUILDERS)
def test_a_suspended_seller_buys_back_at_the_buyers_cost(full, template):
    result = run(pair(), [cap("N", 0, suspends=True)], standing=full, template=template)

    assert result.schedule.flow_mw["link"] == about([0, 0])
    assert money(result, "payment") == pytest.approx({"N": -200 * 45, "S": 200 * 45}, rel=0.002)
    assert "Region N takes back 100.00 MW in slots 1-2, to keep within its own cap." in verdict(result)


def test_a_buyer_that_caps_its_imports_gets_only_the_sellers_cost_back(full):
    result = run(pair(), [cap("S", 40, tie="link")], standing=full)

    assert result.schedule.flow_mw["link"] == about([40, 40])
    assert money(result, "payment") == pytest.approx({"N": -120 * 20, "S": 120 * 20}, abs=1)


def test_a_ramp_that_cannot_meet_a_cap_at_once_comes_as_near_as_it_can():
    cable = tie("link", "N0", "S0", 100).model_copy(update={"ramp_mw_per_hour": 40})
    made = pair(3, [cable], tie_states={"link": {"initial_mw": 100}})

    result = run(made, [cap("N", 0, suspends=True)], standing=run(made).schedule)

    assert result.schedule.flow_mw["link"] == about([60, 20, 0])


def test_the_others_in_a_mesh_trade_on_through_a_suspended_region():
    result = run(made := three(), [cap("S", 0, suspends=True)], standing=run(made).schedule)

    assert [net_export_mw(made.interconnection, result.schedule, r)[0] for r in "NSE"] == about([60, 0, -60])
    assert result.schedule.flow_mw["link"] == about([20])


def test_a_cap_on_a_tie_in_a_mesh_limits_its_flow_but_not_the_contracts():
    made = three()
    with_contracts = made.interconnection.replaced(contracts=Contracts(net_export_mw={"N": [90], "S": [-90]}))

    free, bound = (
        run(replace(made, interconnection=each), [cap("N", 30, tie="link")])
        for each in (made.interconnection, with_contracts)
    )

    assert free.schedule.flow_mw["link"] == about([30])
    assert bound.schedule.flow_mw["link"] == about([60]) and not bound.base.shortfall_mw


@pytest.mark.parametrize(("seed", "template"), [(1, "hull"), (2, "ellipsoid")])
def test_a_suspension_holds_on_random_meshed_grids(seed, template):
    made = random_study(seed, slots=2)
    made = replace(made, interconnection=made.interconnection.replaced(reference=None, contracts=Contracts()))
    public, region = made.interconnection, made.interconnection.region_ids[0]
    before = run(made, template=template).schedule
    assert np.abs(net_export_mw(public, before, region)).max() > 1

    after = run(made, [cap(region, 0, suspends=True)], standing=before, template=template).schedule

    assert net_export_mw(public, after, region) == about([0, 0])
    assert all(after.flow_mw[t.id] == about([0, 0]) for t in public.ties_of(region) if t.kind == "dc")


def test_the_newest_order_holds_and_a_cap_yields_to_a_schedule_that_was_signed():
    made = pair(3)
    public = made.interconnection
    newest_first = [
        order(public, "curtailment", 70, slice(1, 3)),
        order(public, "schedule", -10, slice(0, 2)),
    ]

    assert run(made, orders=newest_first).schedule.flow_mw["link"] == about([-10, 70, 70])
    assert run(made, [cap("S", 5)], newest_first[1:]).schedule.flow_mw["link"] == about([-10, -10, 5])


def test_an_order_in_a_mesh_moves_the_flows_as_the_reactances_say():
    public = three().interconnection
    held = {key: values[0] for key, values in series_of(run(three()).schedule).items()}
    cut = order(public, "curtailment", 120, tie=None, parties=["E", "N", "S"])

    after = under(cut, public, 0, held, {})

    # N exported 150. Of the 30 less to S, two thirds went on the direct tie.
    assert [after[t.id,] - held[t.id,] for t in RING] == about([-20, 10, 10])
    assert public.physics_faults(schedule_of({key: [value] for key, value in after.items()})) == []
    assert under(cut, public, 0, after, {}) is None
    with pytest.raises(InputError, match="would move tie se, whose regions are not both parties"):
        under(cut.model_copy(update={"parties": ["N", "S"]}), public, 0, held, {})


def test_with_nothing_in_force_an_order_starts_from_the_contracts_and_guesses_at_no_other_mesh():
    made = system([plain(name, [50], 20) for name in "NSEW"], [*RING, tie("cable", "W0", "N0", 80)])
    public = made.interconnection
    by_cable = order(public, "schedule", 25, tie="cable", ends=("W", "N"))
    in_ring = order(public, "schedule", 60, tie=None, parties=["E", "N", "S"])

    def flows_mw(given):
        found = under(given, public, 0, {}, {"link": 30, "cable": 10})
        return {key[0]: mw for key, mw in found.items() if len(key) == 1}

    assert flows_mw(by_cable) == about({"cable": 25})
    # N's net export of 30 − 10 rises by 40, so 70 go to S.
    assert flows_mw(in_ring) == about({"link": 140 / 3, "se": -70 / 3, "en": -70 / 3, "cable": 10})
    with pytest.raises(InputError, match=r"tie cable would carry 81\.00 MW"):
        flows_mw(by_cable.model_copy(update={"mw": 81}))
