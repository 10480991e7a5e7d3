"""The likely operating points that an offer should contain, and their distance from it."""

import numpy as np

from tieline.services.aggregation.ellipsoid.limits import Limits
from tieline.services.aggregation.worlds import P
from tieline.shared.arrays import Floats


def metric_rows(limits: Limits) -> Floats:
    """Rows over z in whose values distance is measured, all in MW: the exports, each island's net export,
    and what the interior feeds into each terminal (its Ward equivalent), which stands in for the angles."""
    model, ties = limits.model, len(limits.model.boundary.ties)
    buses = np.eye(1, len(model.data.grid.buses.id), 0)[:0] if not len(model.terminal_bus) else None
    if buses is not None:
        return limits.forms * np.r_[np.ones(ties), np.full(len(limits.forms) - ties, P("NW", 1))][:, None]
    unit_injection = np.zeros((len(model.terminal_bus), len(model.data.grid.buses.id)))
    unit_injection[np.arange(len(unit_injection)), model.terminal_bus] = 1.0
    impedance = model.network.angles_rad(unit_injection)[:, model.terminal_bus]
    by_interior = limits.to_boundary[ties:].copy()
    by_interior[:, model.ties] = 0.0
    fed = np.linalg.lstsq(impedance, by_interior, rcond=1e-9)[0]
    # Less what an even spread of the net export would feed: that part is counted already.
    for island, net in zip(model.tied_islands, limits.forms[ties:], strict=True):
        here = model.network.island[model.terminal_bus] == island
        fed[here] -= net / (here.sum() + 1)
    islands = model.network.island[model.terminal_bus] == model.tied_islands[:, None]
    return np.vstack(
        [
            limits.forms[:ties],
            P("NW", 1) * limits.forms[ties:],
            P("QW", 1) * fed,
            -P("QW", 1) * (islands @ fed),
        ]
    )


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
