"""The proof refuses published numbers that claim more than their witnesses can deliver."""

import numpy as np
import pytest

from tests.services.aggregation.hull.test_deliverable import FEW, in_quarter_hours
from tests.support.systems import random_day, random_study
from tieline.services.aggregation.hull import build
from tieline.services.aggregation.hull.proof import prove_links, prove_slot
from tieline.services.model.limits import Headroom
from tieline.services.region import Region
from tieline.shared.errors import InputError, ProofError
from tieline.shared.offers.hull.message import HullStep


def proofs_of(system, name):
    """The arguments of each slot's proof, and those of the links' proof."""
    slots, links = [], []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(build, "prove_slot", lambda *given: slots.append(given) or prove_slot(*given))
        patch.setattr(build, "prove_links", lambda *given: links.extend(given) or prove_links(*given))
        Region(system.regions[name], system.interconnection).build_offer(FEW)
    return slots, links


@pytest.fixture(scope="module")
def slow():
    return proofs_of(in_quarter_hours(random_study(3)), "B")


def _shifted(slot, column, by):
    return {"e": (np.array(slot.e) + by * np.eye(len(slot.e[0]))[column]).tolist()}


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda slot: {"radius": [1.05 * radius for radius in slot.radius]}, "ratings|the loss of"),
        (lambda slot: _shifted(slot, 0, 0.001), "balance|angles"),
        (lambda slot: _shifted(slot, -1, 1e-5), "angles"),
        (lambda slot: {"cost": [cost - 0.02 for cost in slot.cost]}, "understates a cost"),
    ],
)
def test_a_slot_that_claims_a_little_more_is_refused(slow, change, fault):
    model, number, slot, *rest = slow[0][1]
    with pytest.raises(ProofError, match=fault):
        prove_slot(model, number, slot.model_copy(update=change(slot)), *rest)


def test_a_witness_without_its_reserve_is_refused(slow, monkeypatch):
    model = slow[0][0][0]
    reserve = next(limits for limits in model.limits if isinstance(limits, Headroom))
    monkeypatch.setattr(reserve, "low", reserve.low + 1e4)
    with pytest.raises(ProofError, match="reserve"):
        prove_slot(*slow[0][0])


def test_shares_that_understate_a_ramp_are_refused(slow):
    model, extents, steps = slow[1]
    halved = [step.model_copy(update={"rise": [share / 2 for share in step.rise]}) for step in steps]
    with pytest.raises(ProofError, match="a ramp"):
        prove_links(model, extents, halved)


def test_weight_may_not_pass_between_different_uses_of_a_store():
    model, extents, _ = proofs_of(random_day(0), "B")[1]
    source, target = np.indices((extents[0].step_mwh.shape[1],) * 2).reshape(2, -1).tolist()
    anyhow = HullStep(source=source, target=target, rise=[1e3] * len(source), fall=[1e3] * len(source))
    with pytest.raises(ProofError, match="a running sum"):
        prove_links(model, extents, [anyhow] * (model.slots - 1))


def test_an_unknown_kind_of_limit_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(build, "PROVED_KINDS", ("rows", "ramp", "running sum"))
    with pytest.raises(InputError, match="the template hull cannot express the up reserve"):
        proofs_of(random_study(3), "B")
