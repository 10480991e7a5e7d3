"""The example that everyone tries first captures what the README says, with every default."""

from pytest import approx

import tieline
from tests.support import oracle
from tieline.study.central import stand_alone
from tieline.study.examples.demo import write_demo_study
from tieline.study.load import load_study


def test_a_round_from_contracts_captures_95_percent_of_the_saving_and_reports_no_more(tmp_path):
    write_demo_study(tmp_path)
    whole = load_study(tmp_path)
    alone, least = stand_alone(whole).cost, oracle.cheapest(whole)

    result = tieline.solve(tieline.load_study(tmp_path), contracts="zero")

    assert 0.95 <= (alone - result.cost) / (alone - least) <= 1.0001
    assert 0.9 * result.true_saving < result.saving < result.true_saving
    assert result.true_saving == approx(alone - result.cost, abs=0.03 * (alone - least))
