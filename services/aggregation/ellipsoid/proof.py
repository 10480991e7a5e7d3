"""Checks, in plain NumPy and apart from any solver, that a policy delivers every schedule in an offer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.services.aggregation.ellipsoid.limits import PolicyLimits
from tieline.services.aggregation.ellipsoid.policy import Policy, row_ranges, unwatched_excess
from tieline.shared.arrays import Floats
from tieline.shared.errors import ProofError
from tieline.shared.offers.registry import Bounds, Ellipsoid
from tieline.shared.tolerances import PROOF_TOLERANCE_MW
from tieline.shared.wording import slot_ranges


def prove(
    limits: PolicyLimits, policy: Policy, anchor: Floats, b: Bounds, ellipsoids: list[Ellipsoid]
) -> None:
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
    limits: PolicyLimits, policy: Policy, anchor: Floats, b: Bounds, ellipsoids: list[Ellipsoid]
) -> Iterator[tuple[str, Floats]]:
    model, boundary = limits.model, limits.model.boundary
    slots, size, ties, scale = model.slots, boundary.size, len(boundary.ties), boundary.scale
    axes = np.reshape([ellipsoid.E for ellipsoid in ellipsoids], (slots, size, size)).transpose(0, 2, 1)
    centre = np.reshape([ellipsoid.e for ellipsoid in ellipsoids], (slots, size))
    missed = np.abs(model.boundary_point(policy.centre[:, : model.size]) - centre)
    yield (
        "the policy misses the ellipsoid",
        scale * (missed + np.linalg.norm(policy.axes @ limits.to_boundary.mT - axes, axis=1)),
    )
    yield (
        "the policy misses the anchor",
        scale * np.abs(model.boundary_point(policy.anchor[:, : model.size]) - anchor),
    )
    points = np.stack([policy.centre, policy.anchor], axis=1)
    missed = np.abs(points @ limits.equalities.mT - limits.equal_to[:, None]).max(axis=1)
    yield "a balance is broken", missed + np.linalg.norm(policy.axes @ limits.equalities.mT, axis=1)

    used = np.r_[:ties, size : len(boundary.forms)]  # the bounds on angles only describe the ellipsoid
    lower, upper = (np.reshape(edge, (slots, -1))[:, used] for edge in (b.lower, b.upper))
    _, least, greatest = row_ranges(limits, replace(policy, lower=lower, upper=upper))
    at_anchor = limits.values(policy.anchor)
    for low, high in ((least, greatest), (at_anchor, at_anchor)):
        yield "a limit is exceeded", np.maximum(high - limits.high, limits.low - low)
        for side, edge_mw, most_mw, need_mw in limits.reserves:
            room_mw = edge_mw - (high if side else -low)[:, model.inner]
            yield "a reserve is short", need_mw - np.clip(room_mw, 0, most_mw).sum(axis=1)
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
    fall_mw = greatest[:-1] - least[1:] - fall @ up - rise @ down
    rise_mw = greatest[1:] - least[:-1] + rise @ up + fall @ down
    yield "a ramp is exceeded", np.maximum(fall_mw - model.ramps.fall_mw, rise_mw - model.ramps.rise_mw)
