"""The likely operating points that an offer should contain, and their distance from it."""

import numpy as np

from tieline.services.aggregation.ellipsoid.limits import Limits
from tieline.services.aggregation.worlds import P
from tieline.services.model.network import incidence
from tieline.shared.arrays import Floats


def metric_rows(limits: Limits) -> Floats:
    """Rows over z in whose values distance is measured, all in MW: first the forms, then the angles' stand-ins.

    An angle matters by the redispatch that it takes. So its stand-in is what the interior feeds into the
    terminal (the Ward equivalent), less the net export's part, stretched where units can hardly change it.
    """
    model, ties = limits.model, len(limits.model.boundary.ties)
    if not len(model.terminal_bus):
        return limits.forms
    impedance = model.network.angles_rad(
        incidence(model.terminal_bus, len(model.data.grid.buses.id)).T.toarray()
    )
    by_interior = limits.to_boundary[ties:].copy()
    by_interior[:, model.ties] = 0.0
    fed = np.linalg.lstsq(impedance[:, model.terminal_bus], by_interior, rcond=1e-9)[0]
    island = model.network.island[model.terminal_bus] == model.tied_islands[:, None]
    fed = np.vstack([fed, -(island @ fed)])  # each island's origin takes the rest
    range_mw = limits.range_mw().mean(axis=0)[model.units]
    for number in model.tied_islands:
        weight = range_mw * (model.unit_island == number)
        fed[:, model.units] -= np.outer(
            fed[:, model.units] @ weight / max(weight.sum(), 1e-9), model.unit_island == number
        )
    basis, ease, _ = np.linalg.svd(fed[:, model.units] * np.sqrt(range_mw / max(range_mw.sum(), 1e-9)))
    ease = np.r_[ease, np.zeros(len(basis) - len(ease))]
    stretch = P("QW", 1) * (ease + P("QE", 0.03)) ** -P("QP", 0.5)
    return np.vstack([limits.forms, stretch[:, None] * basis.T @ fed])


def nearest_directions(axes: Floats, offsets: Floats) -> Floats:
    """For each slot and offset, the ξ in the unit ball for which ξ · axes is nearest to it."""
    eigenvalues, basis = np.linalg.eigh((axes @ axes.transpose(0, 2, 1)).astype(float))
    eigenvalues = np.maximum(eigenvalues, 1e-9 * eigenvalues[:, -1:] + 1e-12)[:, :, None].astype(axes.dtype)
    basis = basis.astype(axes.dtype)
    pull = basis.transpose(0, 2, 1) @ axes @ offsets.transpose(0, 2, 1)
    # ξ = pull / (eigenvalue + damping). Newton's method on 1 / ‖ξ‖ = 1 rises to the damping from below.
    damping = np.maximum((np.abs(pull) - eigenvalues).max(axis=1, keepdims=True), 0.0)
    for _ in range(4):
        inverse = 1 / (eigenvalues + damping)
        squares = (pull * inverse) ** 2
        total = squares.sum(axis=1, keepdims=True)
        damping += (
            np.maximum(np.sqrt(total) - 1, 0.0)
            * total
            / ((squares * inverse).sum(axis=1, keepdims=True) + 1e-30)
        )
    direction = pull / (eigenvalues + damping)
    direction /= np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1.0)
    return (basis @ direction).transpose(0, 2, 1)
