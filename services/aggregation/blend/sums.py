"""The running sums, such as stored energy, as rows over the weights of all slots so far."""

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.blend.disguise import trimmed
from tieline.services.aggregation.blend.mixes import Mixes
from tieline.services.model.region_model import RegionModel
from tieline.shared.offers.blend.message import RunningSums

DECIMALS = 7  # rounding adds up over the day, and must stay below the proof's tolerance


def running_sums(model: RegionModel, base: BasePoint, mixes: Mixes, seed: int) -> RunningSums | None:
    """In changes from the base point. Each has a random scale and place, the same in all slots."""
    sums, slot, random = model.sums, mixes.slot, np.random.default_rng([seed, 0, 2])
    if not sums.names:
        return None
    order, scale = random.permutation(len(sums.names)), random.uniform(1.0, 10.0, len(sums.names))
    at_base, change_mw = sums.values(base.operation.dispatch.control_mw)[slot], mixes.change(mixes.control_mw)
    step, now = (scale[:, None] * (rows @ change_mw.T)[order] for rows in (sums.step, sums.now))
    return RunningSums(
        step=trimmed(step, DECIMALS),
        now=trimmed(now, DECIMALS) if sums.now.nnz else [],
        lower=trimmed(scale * np.minimum(sums.low[slot] - at_base, 0.0)[order], DECIMALS),
        upper=trimmed(scale * np.maximum(sums.high[slot] - at_base, 0.0)[order], DECIMALS),
    )
