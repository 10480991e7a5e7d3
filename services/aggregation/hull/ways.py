"""The ways in which weight may pass from one plan to another between two slots.

A way's share is the most of any control's ramp that the step could take. If the shares of all weight
average at most one, every ramp holds.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tieline.services.aggregation.hull.plans import Plan
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.offers.hull.message import HullStep
from tieline.shared.tolerances import PROOF_TOLERANCE_MW

# A way that takes more could carry next to nothing. Only calm plans leave much of a ramp for it.
GREATEST_SHARE, GREATEST_BRISK_SHARE = 25.0, 1.5
SAME_MW = 1e-9  # a solver may return a fixed value with this much noise
SHARE_STEP = 20  # shares are rounded up to this fraction of a ramp


def ways_between(model: RegionModel, plans: Sequence[Plan], used_mw: Sequence[Floats]) -> list[HullStep]:
    """`used_mw` holds for each slot the least, then the most, of plans × ramped controls.

    Only plans that run their stores alike are joined. If none are, the result is empty.
    """
    stored_mw = np.array([plan.dispatch.control_mw[:, model.sums.controls] for plan in plans])
    alike = np.array([(np.abs(stored_mw - each) < SAME_MW).all(axis=(1, 2)) for each in stored_mw])
    is_calm = np.array([plan.is_calm for plan in plans])
    greatest, steps = np.where(is_calm[:, None] | is_calm, GREATEST_SHARE, GREATEST_BRISK_SHARE), []
    for slot, ((low, high), (next_low, next_high)) in enumerate(pairwise(used_mw)):
        rise = _share(next_high[None] - low[:, None], model.ramps.rise_mw[slot])
        fall = _share(high[:, None] - next_low[None], model.ramps.fall_mw[slot])
        source, target = np.nonzero(alike & (np.maximum(rise, fall) <= greatest))
        shares = {"rise": rise[source, target].tolist(), "fall": fall[source, target].tolist()}
        steps.append(HullStep(source=source.tolist(), target=target.tolist(), **shares))
    return steps if any(step.source != step.target for step in steps) else []


def _share(step_mw: Floats, ramp_mw: Floats) -> Floats:
    share = (step_mw - PROOF_TOLERANCE_MW / 2) / np.maximum(ramp_mw, 1e-12)
    may_break = share.max(axis=(0, 1)) > 1
    return np.ceil(SHARE_STEP * share[:, :, may_break].max(axis=2, initial=0.0)) / SHARE_STEP + 0.0
