"""An auditor's check of one offer: its commitment, its proof and its prices."""

import hashlib
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from tieline.services.audit.inputs import read_inputs
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import SolverError
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Schedule
from tieline.shared.offers.checks import offer_faults
from tieline.shared.offers.programs import offer_block, program_for, solve_within
from tieline.shared.offers.registry import Offer

PROBES = 8
# Two honest builds from the same data differ by a few percent in what they earn at the same prices.
MOST_APART = 0.1


@dataclass
class Verdict:
    passed: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def check(self, holds: bool, claim: str, fault: str) -> bool:
        (self.passed if holds else self.faults).append(claim if holds else fault)
        return holds


def audit_offer(offer: Offer, content: bytes, source: str, executor: Executor | None = None) -> Verdict:
    """`content` holds the inputs as the region committed to them."""
    verdict = Verdict()
    if not verdict.check(
        hashlib.sha256(content).hexdigest() == offer.commitment,
        "it commits to these inputs",
        "these are not the inputs that it commits to",
    ):
        return verdict
    inputs = read_inputs(content, source)
    public = inputs.interconnection
    if faults := offer_faults(offer, public, inputs.data.id):
        verdict.faults += [f"it does not fit its inputs: {fault}" for fault in faults]
        return verdict
    region, again = inputs.built_again(executor)
    if again.model_dump(exclude={"commitment"}) == offer.model_dump(exclude={"commitment"}):
        verdict.passed.append("built and proved again from them, it is the same offer at the same prices")
        return verdict

    # A refined offer, another machine or another version may find other samples, equally good.
    verdict.passed.append("an offer was built and proved again from them, with other samples")
    top_price = RegionModel(inputs.data, public).high_price_per_mwh
    random, ties = (
        np.random.default_rng(),
        len(public.ties_of(offer.region)),
    )  # the region cannot foresee them
    earned, undelivered = np.zeros((PROBES, 2)), 0
    for probe, level in enumerate(np.linspace(0, 1.5 * top_price, PROBES)):
        price = level + 0.1 * top_price * random.normal(size=ties) * np.ones((public.horizon.slots, 1))
        (part, earned[probe, 0]), (_, earned[probe, 1]) = (_best(o, public, price) for o in (offer, again))
        undelivered += region.dispatch_for(part) is None
    verdict.check(
        not undelivered,
        f"the inputs deliver each of {PROBES} schedules on its edge, which is a sample and no proof",
        f"the inputs cannot deliver {undelivered} of {PROBES} schedules that it holds",
    )
    apart = np.abs(earned[:, 0] - earned[:, 1]).sum() / max(np.abs(earned[:, 1]).sum(), 1.0)
    verdict.check(
        apart <= MOST_APART,
        f"at {PROBES} sets of prices it earns within {apart:.1%} of what the new one does",
        f"its costs or its size do not follow from the inputs: what it earns differs by {apart:.0%}",
    )
    return verdict


def _best(offer: Offer, public: Interconnection, price_per_mwh: Floats) -> tuple[Schedule, float]:
    """The schedule that earns most beyond its cost at these prices of its exports, and how much an hour."""
    program = program_for([offer])
    block = offer_block(program, offer, public)
    boundary, ties = block.boundary, price_per_mwh.shape[1]
    export = program.add_columns(
        price_per_mwh.shape, boundary.low_export_mw, boundary.high_export_mw, -price_per_mwh
    )
    program.add_rows(
        export.size, [(1.0, export.reshape(-1, 1)), (-1.0, block.point[:, :ties].reshape(-1, 1))], 0.0, 0.0
    )
    if not solve_within(program, [block]):
        raise SolverError(f"the offer of region {offer.region} holds no schedule")
    sold = (price_per_mwh * (program.value[export] - block.anchor[:, :ties])).sum()
    return boundary.schedule(program.value[block.point] / boundary.scale), sold - block.cost_per_hour().sum()
