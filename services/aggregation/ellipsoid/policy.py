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

from tieline.services.aggregation.ellipsoid.limits import PolicyLimits
from tieline.services.model.period import Points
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


def row_ranges(limits: PolicyLimits, policy: Policy) -> tuple[Floats, Floats, Floats]:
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


def net_export_mw(limits: PolicyLimits, z: Floats) -> Floats:
    return z @ limits.forms[len(limits.forms) - len(limits.slow_island) :].T


def unwatched_excess(limits: PolicyLimits, policy: Policy) -> dict[tuple[int, int], float]:
    """The families' rows that `limits` lacks and that the policy takes too far, and by how much."""
    model, worst = limits.model, dict[int, Floats]()
    for slot in range(model.slots):
        period = model.period_at(slot)
        z = np.vstack([policy.centre[slot], policy.anchor[slot], policy.axes[slot]])
        points, axes = (
            Points(period, z[:2, : model.size], np.full(2, slot)),
            Points(period, z[2:, : model.size]),
        )
        for number in filter(limits.has_rows, model.limits_at(slot)):
            family, amount_mw = model.limits[number], z[:, :0]
            if movers := limits.movers.get(number):
                amount_mw = np.zeros((len(z), len(movers.recourse.controls)))
                amount_mw[:, movers.positions] = z[:, movers.columns]
            along = family.values_with(axes, amount_mw[2:])
            excess = family.excess(family.values_with(points, amount_mw[:2]), slot)
            excess[0] += np.sqrt(np.einsum("ij,ij->j", along, along))
            excess[:, family.equalities] = 0.0  # `limits` has them all
            worst[number] = np.maximum(worst.get(number, 0.0), excess.max(axis=0))
    watched = set(limits.watched)
    return {
        (number, row): float(by_row[row])
        for number, by_row in worst.items()
        for row in np.flatnonzero(~(by_row <= 0)).tolist()
        if (number, row) not in watched
    }
