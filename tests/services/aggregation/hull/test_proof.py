"""The proof refuses published numbers that claim more than their witnesses can deliver."""

from functools import cache

import numpy as np
import pytest

from tests.services.aggregation.hull.test_deliverable import FEW, in_quarter_hours
from tests.support.systems import random_day, random_study
from tieline.services.aggregation.hull import build
from tieline.services.aggregation.hull.proof import prove_slot
from tieline.services.aggregation.hull.proof_of_links import prove_links
from tieline.services.model.limits import Headroom
from tieline.services.region import Region
from tieline.shared.errors import InputError, ProofError


@cache
def proofs_of(kind, template="hull"):
    """The arguments of each slot's proof, and those of the links' proof."""
    system, slots, links = in_quarter_hours(random_study(3)) if kind == "slow" else random_day(0), [], []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(build, "prove_slot", lambda *given: slots.append(given) or prove_slot(*given))
        patch.setattr(build, "prove_links", lambda *given: links.extend(given) or prove_links(*given))
        region = Region(system.regions["B"], system.interconnection)
        region.build_offer(FEW.model_copy(update={"template": template}))
    return slots, links


def times(field, factor, more=0.0):
    return lambda part: {field: (factor * np.array(getattr(part, field)) + more).tolist()}


def larger_ellipsoid(slot):
    return {"ellipsoid": slot.ellipsoid.model_copy(update=times("E", 100)(slot.ellipsoid))}


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (times("limit", 1.001, 1), "ratings|the loss of|reserve"),
        (times("limit_by_pattern", 1, -2), "ratings|the loss of|reserve"),
        (times("balance_by_pattern", 1.0001), "balance"),
        (lambda slot: {"zero_by_pattern": slot.zero_by_pattern[1:]}, "the loss of|balance"),
        (times("angle_by_pattern", 1, 1e-6), "angles"),
        (times("cost", 1, -0.02), "understates a cost"),
        (larger_ellipsoid, "ratings|the loss of"),
    ],
)
def test_a_slot_that_claims_a_little_more_is_refused(change, fault, monkeypatch):
    model, number, slot, *rest = proofs_of("slow")[0][1]
    if change is larger_ellipsoid:  # else the ties' capacities would still hold the flows
        monkeypatch.setattr(model.boundary, "high_export_mw", 100 * model.boundary.high_export_mw)
    with pytest.raises(ProofError, match=fault):
        prove_slot(model, number, slot.model_copy(update=change(slot)), *rest)


def test_a_witness_without_its_reserve_is_refused(monkeypatch):
    given = proofs_of("slow")[0][0]
    reserve = next(limits for limits in given[0].limits if isinstance(limits, Headroom))
    monkeypatch.setattr(reserve, "low", reserve.low + 1e4)
    with pytest.raises(ProofError, match="reserve"):
        prove_slot(*given)


def test_a_witness_beyond_a_units_range_is_refused():
    *before, witness, certificates, each_control = proofs_of("slow")[0][0]
    control_mw = witness.control_mw.copy()
    control_mw[1:] += 0.01
    with pytest.raises(ProofError, match="a control's range"):
        prove_slot(*before, witness._replace(control_mw=control_mw), certificates, each_control)


def each(field, change):
    return lambda slot: {field: [part.model_copy(update=change(part)) for part in getattr(slot, field)]}


@pytest.mark.parametrize(
    ("kind", "template", "change", "fault"),
    [
        ("slow", "hull", each("ways", times("share", 1, -1)), "a ramp"),
        ("slow", "hull", lambda slot: {"ways": slot.ways[1:]}, "a ramp"),
        ("slow", "blend", each("links", times("limit", 1.02)), "a ramp"),
        ("day", "hull", lambda slot: {"plan": []}, "a running sum"),
        ("day", "hull", lambda slot: {"plan": np.sign(slot.plan).tolist()}, "a running sum"),
        ("day", "blend", lambda s: {"sums": s.sums.model_copy(update=times("upper", 1, 0.1)(s.sums))}, "sum"),
    ],
)
def test_links_that_allow_a_little_more_are_refused(kind, template, change, fault):
    model, slots, moves = proofs_of(kind, template)[1]
    with pytest.raises(ProofError, match=fault):
        prove_links(model, [slot.model_copy(update=change(slot)) for slot in slots], moves)


def test_an_unknown_kind_of_limit_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(build, "PROVED_KINDS", ("rows", "ramp", "running sum"))
    with pytest.raises(InputError, match="the template hull cannot express the up reserve"):
        proofs_of.__wrapped__("slow")
