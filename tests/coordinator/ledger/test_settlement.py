"""Who pays whom: by hand, by invariants on random grids, and under audit."""

from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from tests.support.hand_rounds import money, plain, run, system
from tests.support.systems import random_study, region, settings, tie
from tieline.coordinator.ledger.cents import divided, over_slots, rounded
from tieline.coordinator.ledger.settle import settle
from tieline.coordinator.ledger.value import values
from tieline.coordinator.rounds.exchange import InForce
from tieline.coordinator.rounds.recheck import result_faults, signed_claims
from tieline.services.model.grid import Cost
from tieline.shared.messages.timeline import Amounts
from tieline.shared.statements import statement_csv, totals, totals_csv
from tieline.study.local_round import solve_locally

PAIR = [plain("N", [40, 40], 20), plain("S", [80, 70], 45)]
LINK = tie("link", "N0", "S0", 50)


@pytest.fixture(scope="module")
def full_tie():
    made = system(PAIR, [LINK])
    return made.interconnection, run(made)


def test_each_end_of_a_full_tie_gets_its_own_price_and_half_the_rent(full_tie):
    public, result = full_tie

    assert statement_csv(public.horizon, result.settlement["S"]).splitlines()[:2] == [
        "time,traded_mwh,energy,congestion,help,adjustment,payment,cost_change,gain",
        "2030-01-01T00:00Z,-50.000,-2250.00,625.00,0.00,0.00,-1625.00,-2250.00,625.00",
    ]
    assert money(result, "gain") == approx({"N": 1250, "S": 1250}, abs=0.02)


def test_a_tie_with_room_earns_no_rent_though_its_ends_have_different_prices():
    # North reaches South's one bus over a full tie, and over an inner line and a tie with room.
    north = region("N", [[40, 0]], [(0, 0, 300, np.inf, Cost((20.0,)), 0, 0)], [(0, 1, 1000, 0, np.inf)])
    west = region("W", [[0, 0]], [(0, 0, 0, np.inf, Cost((1.0,)), 0, 0)], [(0, 1, 1000, 0, np.inf)])
    ties = [
        tie("full", "N0", "S0", 40, 0.1),
        tie("nw", "N1", "W0", 500, 0.1),
        tie("ws", "W1", "S0", 500, 0.1),
    ]
    result = run(system([north, plain("S", [100], 45), west], ties))

    # The long way has four times the reactance, so 50 MW arrive, and each saves 25.
    assert result.schedule.flow_mw["nw"] == approx([10], abs=0.01)
    assert money(result, "congestion") == approx({"N": 625, "S": 625, "W": 0}, abs=0.2)
    assert money(result, "payment")["W"] == approx(0, abs=0.2)


def test_a_dc_ties_loss_and_cost_come_out_of_the_rent():
    result = run(system(PAIR, [LINK.model_copy(update={"loss_factor": 0.1, "cost_per_mwh": 2.0})]))

    # In each slot 50 MW are made at 20 and carried at 2, and 45 MW replace energy at 45.
    assert result.confirmed_saving == approx(2 * (45 * 45 - 50 * 22), abs=0.1)
    assert money(result, "cost_change") == approx({"N": 2100, "S": -3950}, abs=0.1)
    assert money(result, "gain") == approx({"N": 925, "S": 925}, abs=0.1)


@pytest.mark.parametrize("shares", [{}, {"N": 0.8, "S": 0.2}])
@pytest.mark.parametrize(("of_schedule", "of_base"), [(2200, 0), (0, -2200), (-9000, 0)])
def test_no_figure_in_a_confirmation_changes_a_payment(shares, of_schedule, of_base):
    def padded(part, answer):
        more = (of_schedule if part.flow_mw["link"][0] > 1 else of_base) * (answer.region == "N")
        return answer.model_copy(update={"cost_change": answer.cost_change + more})

    result = run(system(PAIR, [LINK], saving_shares=shares), answer=padded)

    assert result.confirmed_saving == approx(2500 - of_schedule + of_base, abs=0.05)
    assert money(result, "payment")["N"] == approx(4000 if shares else 3250, abs=0.05)


def test_a_region_that_the_prices_leave_below_its_offered_cost_is_made_whole(full_tie):
    public, result = full_tie
    offered = result.clearing.offered_cost | {"N": [1750.0, 1750.0]}
    clearing = result.clearing.model_copy(update={"offered_cost": offered})

    statements = settle(public, result.model_copy(update={"clearing": clearing}))

    assert [sum(statements[r].adjustment_cents) for r in "NS"] == approx([25_000, -25_000], abs=5)


def test_a_later_round_divides_what_its_offers_save_over_the_schedule_in_force():
    shares = {"saving_shares": {"N": 0.8, "S": 0.2}}
    narrow = run(system(PAIR, [tie("link", "N0", "S0", 20)], **shares))

    result = run(system(PAIR, [LINK], **shares), InForce(narrow.schedule))

    # 30 MW more for two hours cost North 1,200, and save 1,500.
    assert money(result, "payment") == approx({"N": 1200 + 0.8 * 1500, "S": -2400}, abs=0.1)


def test_fixed_shares_replace_the_prices():
    result = run(system(PAIR, [LINK], saving_shares={"N": 0.8, "S": 0.2}))

    assert money(result, "gain") == approx({"N": 2000, "S": 500}, abs=0.05)


def test_a_region_that_gives_only_its_total_has_it_spread_by_volume():
    result = run(
        system([plain("N", [40, 40], 20), plain("S", [80, 10], 45)], [LINK]),
        answer=lambda _, answer: answer.model_copy(update={"cost_change_by_slot": []}),
    )

    assert result.settlement["S"].cost_change_cents == approx([-225_000, -45_000], abs=20)


@pytest.mark.parametrize(("seed", "template"), [(1, "blend"), (2, "ellipsoid")])
def test_on_random_grids_money_is_conserved_and_nobody_loses(seed, template):
    made = random_study(seed)
    public = made.interconnection
    result = solve_locally(made, public, dict.fromkeys(made.regions, settings(template))).result

    # Before any rounding: the rents, found tie by tie, are what the regions' prices leave over.
    energy, rent = values(public, result.clearing, public.reference)
    assert sum(energy.values()) + sum(rent.values()) == approx(0, abs=0.02)
    for shares in ({}, dict(zip("ABCD", (0.5, 0.25, 0.25, 0), strict=True))):
        statements = settle(public.replaced(saving_shares=shares), result).values()
        gains = [sum(own.gain_cents) for own in statements]
        assert not np.sum([own.payment_cents for own in statements], axis=0).any()
        offered = [100 * result.clearing.promised_cost_change[own.region] for own in statements]
        assert (
            min(np.subtract([sum(own.payment_cents) for own in statements], offered)) >= -public.horizon.slots
        )
        assert sum(gains) == round(100 * result.confirmed_saving)
        for own in statements:
            assert sum(own.cost_change_cents) == approx(100 * result.cost_change(own.region), abs=1)


def test_no_cent_is_lost():
    random = np.random.default_rng(0)
    for _ in range(200):
        amounts = random.normal(size=random.integers(1, 7)) * 10.0 ** random.integers(0, 10)
        whole = rounded(amounts, total := round(amounts.sum()))
        assert whole.sum() == total and np.abs(whole - amounts).max() < 1
        weights = np.maximum(amounts, 0)
        parts = divided(abs(total), weights)
        assert parts.sum() == abs(total) and parts.min() >= 0
        balanced = np.r_[whole, -total]
        by_slot = over_slots(balanced, weights)
        assert (by_slot.sum(axis=1) == balanced).all() and not by_slot.sum(axis=0).any()


def test_totals_cover_the_slots_of_a_range_and_add_no_gains_of_the_same_slot(full_tie):
    public, result = full_tie
    today, own = public.horizon, result.settlement["N"]
    tomorrow = today.model_copy(update={"start": today.start + timedelta(days=1)})

    found = totals([(today, own), (today, own), (tomorrow, own)], today.times()[1], tomorrow.times()[1])

    assert found["N"].payment_cents == approx(3 * 162_500, abs=3)
    assert found["N"].gain_cents is None
    assert totals([(today, own), (tomorrow, own)])["N"].gain_cents == approx(4 * 62_500, abs=4)
    assert totals_csv({"=x": Amounts.of(-5, -1005), "y": Amounts.of(5, None)}, "EUR").splitlines() == [
        "region,payment,cost_change,gain,currency",
        "'=x,-0.05,-10.05,10.00,EUR",
        "y,0.05,,,EUR",
    ]


@pytest.mark.parametrize(
    ("cents", "fault"),
    [
        ({"N": 1}, "the payments of slot 1 sum to 0.01"),
        ({"N": 500, "S": -500}, "statement of region N: its adjustment does not follow"),
        ({"N": 200_000, "S": -200_000}, "statement of region N: its adjustment does not follow"),
    ],
)
def test_the_audit_finds_a_changed_settlement(full_tie, cents, fault):
    public, result = full_tie
    changed = {
        name: own.model_copy(update={"adjustment_cents": [cents.get(name, 0), 0]})
        for name, own in result.settlement.items()
    }

    assert fault in result_faults(public, result.model_copy(update={"settlement": changed}))[0]


def test_the_audit_covers_the_base_and_the_saving(full_tie):
    public, result = full_tie

    assert [
        (claim.region, round(claim.part.flow_mw["link"][0])) for claim in signed_claims(public, result)
    ] == [*(("N", 50), ("S", 50), ("N", 0), ("S", 0))]
    assert (
        "confirmations save 2500"
        in result_faults(public, result.model_copy(update={"confirmed_saving": 9}))[0]
    )
    assert "one statement for each" in result_faults(public, result.model_copy(update={"settlement": {}}))[0]
