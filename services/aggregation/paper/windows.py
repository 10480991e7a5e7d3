"""Frees the slots from one another: each slow unit gets a window a slot, within a ramp of all of the next."""

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.paper.polytope import Polytope
from tieline.services.aggregation.samples import Samples
from tieline.shared.errors import InputError, SolverError
from tieline.shared.solvers.linear import LinearProgram, Term

_QUANTILES = np.linspace(0.1, 1.0, 7)
_SPARE_WORTH = np.array([0.03, 0.02, 0.01])  # of each third of a ramp beyond all samples


def decoupled(polytope: Polytope, base: BasePoint, samples: Samples) -> Polytope:
    """Any dispatch of each slot of the result keeps the ramps. The anchor's dispatch is one of them.

    A MW of window is worth the share of the samples that use it.
    """
    if polytope.sums.names:
        raise InputError(
            f"region {polytope.region}: a set for each slot cannot express {polytope.sums.names[0]}"
        )
    slow, ramp_mw = polytope.ramps.controls, np.array([polytope.ramps.rise_mw, polytope.ramps.fall_mw])
    if polytope.slots == 1 or not slow.size:
        return polytope
    at_mw = base.operation.dispatch.control_mw[:, slow]
    sign = np.array([1.0, -1.0])[:, None, None]  # above the anchor, then below
    used_mw = np.maximum(sign[:, None] * (samples.control_mw[:, :, slow] - at_mw), 0.0)
    corners_mw = np.quantile(used_mw, _QUANTILES, axis=1)
    spare_mw = np.broadcast_to(ramp_mw.min(axis=(0, 1)) / 3, (len(_SPARE_WORTH), 2, *at_mw.shape))
    widths_mw = np.concatenate([np.diff(corners_mw, axis=0, prepend=0.0), spare_mw])
    worth = np.r_[1.1 - _QUANTILES, _SPARE_WORTH][:, None, None, None]
    room_mw = np.maximum([polytope.ceiling[:, slow] - at_mw, at_mw - polytope.floor[:, slow]], 0.0)

    program = LinearProgram()
    reach = program.add_columns(room_mw.shape, 0.0, room_mw)
    parts = program.add_columns(widths_mw.shape, 0.0, widths_mw, -worth)
    terms: list[Term] = [(1.0, reach.reshape(-1, 1)), (-1.0, parts.reshape(len(parts), -1).T)]
    program.add_rows(reach.size, terms, 0.0, 0.0)
    # top(t+1) − bottom(t) ≤ rise and top(t) − bottom(t+1) ≤ fall
    left_mw = np.maximum(ramp_mw - sign * np.diff(at_mw, axis=0), 0.0)
    terms = [(1.0, reach[:, 1:].reshape(-1, 1)), (1.0, reach[::-1, :-1].reshape(-1, 1))]
    program.add_rows(left_mw.size, terms, -np.inf, left_mw.ravel())
    if not program.solve():
        raise SolverError(f"region {polytope.region} found no windows for its units")

    above_mw, below_mw = np.maximum(program.value[reach], 0.0)
    low_mw, high_mw = at_mw - below_mw, at_mw + above_mw
    excess_mw = ([high_mw[1:] - low_mw[:-1], high_mw[:-1] - low_mw[1:]] - ramp_mw).max(axis=(0, 2))
    polytope.require(int(excess_mw.argmax()) + 1, float(excess_mw.max()))
    return polytope.within(low_mw, high_mw)
