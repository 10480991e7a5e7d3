"""An auditor's check of an offer against the inputs that it commits to."""

import json
from dataclasses import replace

import pytest

from tests.support.systems import random_study, settings
from tieline.services.audit.check import audit_offer
from tieline.services.audit.inputs import OfferInputs, committed, read_inputs
from tieline.services.model.grid import Cost
from tieline.services.region import Region
from tieline.shared.errors import InputError


@pytest.fixture(scope="module")
def inputs():
    made = random_study(1)
    return OfferInputs(made.regions["A"], made.interconnection, settings("blend"))


def audited(inputs, data=None, **changes):
    """The offer is built from `data` and with `changes`, and commits to `inputs`."""
    region = Region(data or inputs.data, inputs.interconnection)
    offer, body = committed(region.build_offer(inputs.settings.model_copy(update=changes)), inputs)
    return audit_offer(offer, body.content(), "inputs")


def with_units(data, **changes):
    return replace(data, grid=replace(data.grid, units=replace(data.grid.units, **changes)))


def test_an_honest_offer_is_built_again_to_the_last_digit(inputs):
    verdict = audited(inputs)

    assert not verdict.faults and "the same offer at the same prices" in verdict.passed[-1]


def test_an_honest_offer_from_other_samples_passes_and_says_so(inputs):
    verdict = audited(inputs, seed=7)

    assert not verdict.faults and "a sample and no proof" in verdict.passed[-2]


def test_overstated_costs_are_found(inputs):
    costs = tuple(
        Cost(tuple(1.3 * s for s in c.slopes), tuple(1.3 * i for i in c.intercepts), 1.3 * c.quadratic)
        for c in inputs.data.grid.units.cost
    )

    assert "do not follow from the inputs" in audited(inputs, with_units(inputs.data, cost=costs)).faults[-1]


def test_an_offer_of_more_than_the_inputs_can_deliver_is_found(inputs):
    larger = with_units(
        inputs.data, max_mw=3 * inputs.data.grid.units.max_mw, min_mw=inputs.data.grid.units.min_mw - 200
    )

    assert "cannot deliver" in audited(inputs, larger).faults[0]


def test_the_salt_hides_equal_inputs_and_other_inputs_do_not_fit(inputs):
    offer = Region(inputs.data, inputs.interconnection).build_offer(inputs.settings)
    (first, _), (second, body) = committed(offer, inputs), committed(offer, inputs)

    assert first.commitment != second.commitment
    assert first.model_dump(exclude={"commitment"}) == offer.model_dump()
    assert audit_offer(first, body.content(), "inputs").faults == [
        "these are not the inputs that it commits to"
    ]


@pytest.mark.parametrize("name", ["pathlib:Path", "tieline.services.audit.package:Path"])
def test_inputs_may_name_only_records_of_a_regions_data(name):
    content = json.dumps({"format": 1, "tieline": "9.9", "inputs": {"$": name, "fields": {}}}).encode()

    with pytest.raises(InputError, match=r"audit them with tieline 9\.9"):
        read_inputs(content, "inputs")
