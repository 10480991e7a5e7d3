"""What each region of a study has of a round, worked out by hand."""

import pytest

from tests.support.hand_rounds import plain, system
from tests.support.systems import settings, tie
from tieline.shared.messages.interconnection import Contracts
from tieline.study.local_round import solve_locally
from tieline.study.write.outputs import write_results


def benefit_rows(made, out):
    done = solve_locally(made, made.interconnection, dict.fromkeys(made.regions, settings("blend")))
    write_results(out, made.interconnection, done.result, {}, {}, {}, benefits=done.benefits)
    head, *rows = (line.split(",") for line in (out / "benefit.csv").read_text().splitlines())
    assert head[:5] == ["region", "payment", "cost", "cost_alone", "benefit"]
    return {row[0]: pytest.approx([float(cell) for cell in row[1:5]], abs=0.2) for row in rows}


def test_a_benefit_is_the_payment_less_the_cost_plus_the_cost_alone(tmp_path):
    link = tie("link", "N0", "S0", 50).model_copy(update={"cost_per_mwh": 2.0})

    rows = benefit_rows(system([plain("N", [40], 20), plain("S", [80], 45)], [link]), tmp_path)

    # Each bears half of the tie's cost of 100.
    assert rows == {"N": [1625, 1850, 800, 575], "S": [-1625, 1400, 3600, 575]}


def test_help_that_a_contract_needs_is_no_gain_or_loss_from_trade(tmp_path):
    contracts = Contracts(net_export_mw={"N": [50.0], "S": [-50.0]}, dc_flow_mw={"link": [50.0]})
    regions = [plain("N", [40], 20, max_mw=70), plain("S", [80], 45)]

    rows = benefit_rows(system(regions, [tie("link", "N0", "S0", 50)], contracts=contracts), tmp_path)

    # North lacks 20 MW of its contract, which South makes at 45.
    assert rows == {"N": [-900, 1400, 2300, 0], "S": [900, 2250, 1350, 0]}
