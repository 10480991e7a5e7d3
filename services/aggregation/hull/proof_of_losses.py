"""Checks that every point of a slot supplies its true losses, to within the model's allowance.

With flows scaled so that losses are their squared length, the point x = (μ, Δp) has the flows a + Vx. The
witness is a set of orthonormal axes Q. Then ‖Vx‖² = ‖QᵀVx‖² + ‖rest‖², the published rows are QᵀV but for
rounding, and the rest lies between zero and a plane over the weights.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from tieline.services.aggregation.hull.proof_of_links import most_over_mixes
from tieline.shared.arrays import Floats, Indices
from tieline.shared.offers.hull.message import LossTerms

ORTHONORMAL_TO = 1e-10

# By zone, in the order in which the slot publishes them: the axes of its squares.
LossWitness = Mapping[int, Floats]


class Zone(NamedTuple):
    """All over x."""

    linear: Floats  # the change of ℓ, less 2 a · V
    flows: Floats  # V: on the zone's branches, in any orthonormal coordinates, and then on all ties
    ties: int


def surplus_change_mw(
    zone: Zone, terms: LossTerms | None, axes: Floats, mix: Indices, most: Callable[[Floats], Floats]
) -> tuple[float, float]:
    """The least and the most, from the anchor's. `most` bounds rows over the offer."""

    def length(rows: Floats) -> float:
        return float(np.linalg.norm(np.maximum(most(rows), most(-rows))))

    linear, count = zone.linear, len(mix)
    if terms is None:
        return float(-most(-linear[None])[0] - length(zone.flows) ** 2), float(most(linear[None])[0])
    if np.abs(axes.T @ axes - np.eye(axes.shape[1])).max(initial=0.0) > ORTHONORMAL_TO:
        return -np.inf, np.inf
    inner, on_ties = np.split(zone.flows, [len(zone.flows) - zone.ties])
    height, cover = len(terms.by_pattern), np.r_[terms.cover_by_pattern, terms.cover_by_export]
    published = np.block(
        [
            [np.reshape(terms.by_pattern, (height, count)), np.reshape(terms.by_export, (height, zone.ties))],
            [np.zeros((zone.ties, count)), np.diag(terms.by_tie)],
        ]
    )
    along = axes.T @ inner
    rest = inner - axes @ along
    products = rest[:, :count].T @ rest[:, :count]
    plane = np.diag(products) + most_over_mixes(products * (mix[:, None] != mix), mix)
    plane = np.pad(plane, (0, zone.ties))

    # The published squares sum to no more than the cover. The exports' part of the rest is only noise.
    rounded = length(np.vstack([along, on_ties]) - published)
    noise = length(rest * (np.arange(rest.shape[1]) >= count))
    error_mw = rounded * (2 * np.sqrt(max(most(cover[None])[0], 0.0)) + rounded)
    error_mw += noise * (2 * np.sqrt(most(plane[None])[0]) + noise)

    held = linear - cover  # what is supplied for the rest
    held_mw = most(held[None])[0]
    if terms.rest_by_pattern:
        beyond = held - np.pad(terms.rest_by_pattern, (0, zone.ties))
        held_mw = min(held_mw, terms.most_rest_mw + most(beyond[None])[0])
    chords_mw = (height + np.count_nonzero(terms.by_tie)) * terms.step**2 / 4
    return float(-most((plane - held)[None])[0] - error_mw), held_mw + chords_mw + terms.spare_mw + error_mw
