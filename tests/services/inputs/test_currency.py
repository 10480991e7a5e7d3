"""Costs in another currency than the interconnection's."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

from tests.support import small_study
from tests.support.hand_rounds import money, plain, run, system
from tests.support.systems import region, tie
from tieline.services.inputs.folder import load_region
from tieline.services.model.currency import OwnCurrency
from tieline.services.model.grid import Cost
from tieline.services.no_trade import dispatch_alone
from tieline.shared.errors import InputError
from tieline.study.load import load_study
from tieline.study.write.split import write_split

ZLOTY = '[regions.2]\ncurrency = "pln"\n'


def test_the_cheaper_region_exports_though_its_figures_are_the_larger():
    poland = replace(plain("P", [40], 120), currency=OwnCurrency("PLN", (0.25,)))

    result = run(system([poland, plain("G", [80], 45)], [tie("link", "P0", "G0", 50)], currency="EUR"))

    # 120 PLN are 30 EUR, so the price is midway between 30 and 45.
    assert result.schedule.flow_mw["link"] == approx([50], abs=0.01)
    assert money(result, "payment")["P"] == approx(50 * 37.5, abs=0.05)
    assert result.settlement["P"].currency == "EUR"


def test_each_slot_takes_its_own_rate_for_curved_costs_and_reserves_too():
    unit = (0, 0, 200, np.inf, Cost((10.0,), (7.0,), 0.5), 3.0, 0)
    begins = tuple(datetime(2030, 1, 1, hour, tzinfo=UTC) for hour in (0, 1))
    own = replace(
        region("P", [[20], [20]], [unit], reserves=(0.1, 0)), currency=OwnCurrency("PLN", (0.25, 0.2), begins)
    )
    made = system([own, plain("G", [0, 0], 45)], [tie("link", "P0", "G0", 50)], currency="EUR")

    in_zloty = 0.5 * 20**2 + 10 * 20 + 7 + 3 * 2
    assert dispatch_alone(own, made.interconnection, None)[1] == approx([0.25 * in_zloty, 0.2 * in_zloty])


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        (f'currency = "EUR"\n{ZLOTY}', "give exchange_rate, in EUR for one PLN"),
        (f"{ZLOTY}exchange_rate = 0.23", "the interconnection names no currency"),
        ('currency = "EUR"\n[regions.2]\nexchange_rate = 0.23', "but not the currency"),
        (f'currency = "PLN"\n{ZLOTY}exchange_rate = 0.23', "remove exchange_rate"),
        (f'currency = "EUR"\n{ZLOTY}exchange_rate = 0', "a number above zero"),
        (f'currency = "EUR"\n{ZLOTY}exchange_rate.June = 0.2', "each key should be a date"),
        (f'currency = "EUR"\n{ZLOTY}exchange_rate.2030-03-05 = 0.2', "begins on 2030-03-05, after the slot"),
        ('currency = "€"', "a code of three letters"),
    ],
)
def test_costs_that_cannot_be_set_beside_the_others_are_refused(tmp_path, keys, fault):
    assert fault in small_study.faults(small_study.study(tmp_path, keys))


def test_a_split_keeps_the_rates_by_local_day_and_a_folder_without_them_is_refused(tmp_path):
    rates = "[regions.2.exchange_rate]\n2030-03-04 = 0.2\n2030-03-01 = 0.25\n"
    keys = f'currency = "EUR"\ntime_zone = "Atlantic/Azores"\n{ZLOTY}{rates}'
    made = load_study(small_study.study(tmp_path / "study", keys))

    folder = write_split(made, made.interconnection, tmp_path / "parties")["2"]

    own = load_region(folder)
    assert own.data.currency.rate_by_slot(own.interconnection.horizon).tolist() == [0.25, 0.2, 0.2]
    lines = (folder / "region.toml").read_text().splitlines(keepends=True)
    (folder / "region.toml").write_text("".join(x for x in lines if not x.startswith(("[exchange", "2030"))))
    with pytest.raises(InputError, match="give exchange_rate"):
        load_region(folder)
