"""The certificate of an offer: an affine policy, and how far it takes each row.

The policy dispatches z = centre + ξ · axes for the point e + Eξ. For any multipliers λ on the bounds
lower ≤ Gz ≤ upper, a row a·z = (a − λG)·z + λ·Gz stays, over the ellipsoid within the bounds, within

    (a − λG)·centre + λ·middle ± (‖axes · (a − λG)‖ + |λ|·half-width).

So the ellipsoid may reach past the bounds at no cost to a row that the bounds already protect.

A slow unit's output is y = r + share · (n − n_anchor), with n its island's net export. Its ramp holds if the
ranges of r in two slots, and the share of the bound on the step of n − n_anchor, fit within it together.
"""

from dataclasses import dataclass

import numpy as np

from tieline.services.aggregation.ellipsoid.limits import Limits
from tieline.shared.arrays import Floats


@dataclass(frozen=True)
class Policy:
    centre: Floats  # slots × z
    axes: Floats  # slots × ξ × z
    anchor: Floats  # slots × z: any dispatch that delivers the anchor
    lower: Floats  # slots × forms
    upper: Floats
    multipliers: Floats  # slots × forms × rows; rows beyond these have none
    shares: Floats  # for each slow unit
    step_mw: Floats  # (slots − 1) × tied islands


def row_ranges(limits: Limits, policy: Policy) -> tuple[Floats, Floats, Floats]:
    """Each row's value at the centre, and its least and greatest over the ellipsoid within the bounds."""
    points = np.concatenate([policy.centre[:, None], policy.axes], axis=1)
    values, forms = limits.values(points), points @ limits.forms.T
    net = forms[:, :, forms.shape[2] - len(limits.slow_island) :].copy()
    net[:, 0] -= net_export_mw(limits, policy.anchor)
    values[:, :, limits.slow] -= net @ (limits.slow_island * policy.shares)
    at_centre, known = values[:, 0].copy(), slice(0, policy.multipliers.shape[2])
    forms[:, 0] -= (policy.upper + policy.lower) / 2
    values[:, :, known] -= forms @ policy.multipliers
    radius = np.linalg.norm(values[:, 1:], axis=1)
    radius[:, known] += np.einsum("tf,tfr->tr", (policy.upper - policy.lower) / 2, np.abs(policy.multipliers))
    return at_centre, values[:, 0] - radius, values[:, 0] + radius


def net_export_mw(limits: Limits, z: Floats) -> Floats:
    return z @ limits.forms[len(limits.forms) - len(limits.slow_island) :].T


def unwatched_excess(limits: Limits, policy: Policy) -> dict[tuple[int, int], float]:
    """The flows and angles with no row in `limits` that the policy takes too far, and by how much."""
    model, excess = limits.model, {}
    worst = [np.zeros(len(state.low)) for state in model.states]
    points = np.concatenate([policy.centre[:, None], policy.anchor[:, None], policy.axes], axis=1)
    for slot, z in enumerate(points):
        flow_mw = model.flow_change_mw(z[:, : model.size])
        flow_mw[:2] += model.idle_flow_mw[slot]
        for number, state in enumerate(model.states):
            move_mw = np.zeros((len(z), model.unit_count))
            move_mw[:, limits.movers[number]] = z[:, limits.move_columns[number]]
            values = state.watched(flow_mw, move_mw)
            radius = np.sqrt(np.einsum("ij,ij->j", values[2:], values[2:]))
            above = np.maximum(values[0] + radius, values[1]) - state.high
            below = state.low - np.minimum(values[0] - radius, values[1])
            worst[number] = np.maximum(worst[number], np.maximum(above, below))
    watched = set(limits.watched)
    for number, state in enumerate(model.states):
        for index in np.flatnonzero(~(worst[number] <= 0)).tolist():
            if (number, index) not in watched and index != state.lost_branch:
                excess[number, index] = float(worst[number][index])
    return excess
