"""Checks, in plain NumPy and apart from any solver, that a policy delivers every schedule in an offer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.services.aggregation.ellipsoid.limits import Limits
from tieline.services.aggregation.ellipsoid.policy import Policy, row_ranges, unwatched_excess
from tieline.shared.arrays import Floats
from tieline.shared.errors import ProofError
from tieline.shared.offer import Bounds, Ellipsoid
from tieline.shared.wording import slot_ranges

PROOF_TOLERANCE_MW = 1e-4


def prove(limits: Limits, policy: Policy, anchor: Floats, b: Bounds, ellipsoids: list[Ellipsoid]) -> None:
    """Takes the set as it is published. Raises unless the policy keeps every limit over all of it.

    Each slot's limits are convex and hold over the set and at the anchor, so they hold over their hull.
    The ramps are checked from either to either, so each slot may weigh the two as it likes.
    """
    for name, excess_mw in _excesses(limits, policy, anchor, b, ellipsoids):
        broken = ~(excess_mw <= PROOF_TOLERANCE_MW)  # so that NaN counts as broken
        if broken.any():
            slots = np.flatnonzero(broken.reshape(len(broken), -1).any(axis=1)).tolist()
            raise ProofError(
                f"region {limits.model.data.id}: the offer is not proved deliverable: "
                f"{name} by {excess_mw.max():.3g} MW in {slot_ranges(slots)}"
            )


def _excesses(
    limits: Limits, policy: Policy, anchor: Floats, b: Bounds, ellipsoids: list[Ellipsoid]
) -> Iterator[tuple[str, Floats]]:
    model, boundary = limits.model, limits.model.boundary
    slots, size, ties, scale = model.slots, boundary.size, len(boundary.ties), boundary.scale
    axes = np.reshape([ellipsoid.E for ellipsoid in ellipsoids], (slots, size, size)).transpose(0, 2, 1)
    centre = np.reshape([ellipsoid.e for ellipsoid in ellipsoids], (slots, size))
    missed = np.abs(model.boundary_point(policy.centre[:, : model.size]) - centre)
    yield (
        "the policy misses the ellipsoid",
        scale * (missed + np.linalg.norm(policy.axes @ limits.to_boundary.T - axes, axis=1)),
    )
    yield (
        "the policy misses the anchor",
        scale * np.abs(model.boundary_point(policy.anchor[:, : model.size]) - anchor),
    )
    missed = np.abs(np.array([policy.centre, policy.anchor]) @ limits.equalities.T - limits.equal_to).max(
        axis=0
    )
    yield "a balance is broken", missed + np.linalg.norm(policy.axes @ limits.equalities.T, axis=1)

    used = np.r_[:ties, size : len(boundary.forms)]  # the bounds on angles only describe the ellipsoid
    lower, upper = (np.reshape(edge, (slots, -1))[:, used] for edge in (b.lower, b.upper))
    _, least, greatest = row_ranges(limits, replace(policy, lower=lower, upper=upper))
    at_anchor = limits.values(policy.anchor)
    for low, high in ((least, greatest), (at_anchor, at_anchor)):
        yield "a limit is exceeded", np.maximum(high - limits.high, limits.low - low)
        room_mw = np.array([limits.high - high, low - limits.low])[:, :, model.units]
        yield (
            "a reserve is short",
            (model.reserve_need_mw - np.clip(room_mw, 0, model.reserve_limit_mw).sum(axis=2)).T,
        )
    worst_mw = np.max([0.0, *unwatched_excess(limits, policy).values()])
    yield "a limit with no row is exceeded", np.full(slots, worst_mw)

    anchor_step = np.diff(anchor @ boundary.forms[size:].T, axis=0)
    fall, rise = (
        np.reshape(edge, (slots - 1, len(boundary.forms)))[:, size:] - anchor_step
        for edge in (b.ramp_lower, b.ramp_upper)
    )
    shares = limits.slow_island * policy.shares
    least, greatest = (
        np.minimum(least, at_anchor)[:, limits.slow],
        np.maximum(greatest, at_anchor)[:, limits.slow],
    )
    up, down = np.maximum(shares, 0.0), np.minimum(shares, 0.0)
    change_mw = np.maximum(
        greatest[1:] - least[:-1] + rise @ up + fall @ down,
        greatest[:-1] - least[1:] - fall @ up - rise @ down,
    )
    yield "a ramp is exceeded", change_mw - model.ramp_mw[model.slow_units]
