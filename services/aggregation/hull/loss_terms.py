"""What a slot's weights and exports lose, as a few anonymous squares.

With flows scaled so that losses are their squared length, a change Vx from the anchor's a loses
2 a · Vx + ‖Vx‖². The second part is written along a few orthogonal axes. What they leave over does not
depend on the exports, and is bounded by a plane over the weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, orth

from tieline.services.aggregation.hull.patterns import Patterns
from tieline.services.aggregation.hull.publish import trimmed
from tieline.services.aggregation.hull.rows import Domain
from tieline.services.model.each_control import EachControl
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.offers.hull.message import LossTerms

# Shares of the allowance: for the chords, the bound on the rest, what the coordinator may leave unused,
# and rounding.
CHORDS, REST, SPARE, ROUNDING = 0.125, 0.625, 0.125, 0.1
LIKELY_REST = 0.1  # more axes are added while the scenarios leave more than this share to the bound
FURTHER_AXES, USUAL_AXES = (0, 2, 4, 6, 9, 12, 16, 24, 32, 48, 64, 96), 24
# The chords and the rest make a schedule supply too much. The region's own dispatch takes that back unless
# the angles at many ties hold it, so with more ties than this they are finer: up to so many times in MW.
FEW_TIES, FINEST = 6, 16.0
NEGLIGIBLE = 1e-9


class ZoneTerms(NamedTuple):
    zone: int
    published: LossTerms
    axes: Floats  # the columns of the zone's `loss_roots` × published rows. Only the proof sees them


def loss_terms(
    model: RegionModel, patterns: Patterns, domain: Domain, each_control: EachControl
) -> list[ZoneTerms]:
    """For each zone whose losses can change."""
    if (losses := model.losses) is None:
        return []
    slots, count = np.array([patterns.slot]), len(patterns.source)
    anchor_mw, ties = patterns.control_mw[:1], model.ties
    flow_mw = model.line_flow_mw(anchor_mw, slots)
    left_mw = losses.allowance_mw - np.abs(losses.surplus_mw(anchor_mw, flow_mw, slots)[0])
    fineness = float(np.clip((len(model.boundary.ties) / FEW_TIES) ** 2, 1.0, FINEST))
    most_axes = round(USUAL_AXES * fineness**0.5)
    found, branches = [], each_control.flow_mw.shape[1]
    for zone in np.flatnonzero(patterns.group[losses.controls] >= 0).tolist():
        room_mw = max(left_mw[zone], losses.precision_mw[zone])
        # It shows in the offer, so it must not vary with the noise of a solver.
        room_mw = 2.0 ** (np.floor(8 * np.log2(room_mw)) / 8)
        own, scaled = np.sqrt(losses.by_square[zone, branches:]), each_control.loss_roots[zone]
        by_pattern, by_export = (patterns.change_mw @ scaled).T, scaled[ties].T
        axes, rest_mw = _axes(patterns, by_pattern, by_export, LIKELY_REST * room_mw / fineness, most_axes)
        row = losses.tangents(each_control.period, slots, np.array([zone]), flow_mw)[0][0]
        cover = np.r_[patterns.change_mw @ row - rest_mw, row[ties]]

        squares, mixes = max(axes.shape[1] + np.count_nonzero(own), 1), len(patterns.sizes)
        most_mw = patterns.most(cover[None, :count])[0] + domain.most(cover[None, count:])[0]
        quantum = ROUNDING * room_mw / (2 * mixes * (1 + np.sqrt(squares * max(most_mw, 1.0))))
        decimals = int(np.ceil(-np.log10(quantum)))
        may_bind = patterns.most(rest_mw[None])[0] > REST * room_mw
        published = LossTerms(
            cover_by_pattern=trimmed(cover[:count], decimals),
            cover_by_export=trimmed(cover[count:], decimals + 6),
            by_pattern=trimmed(axes.T @ by_pattern, decimals),
            by_export=trimmed(axes.T @ by_export, decimals + 6),
            by_tie=trimmed(own, decimals + 6),
            step=float(f"{0.99 * np.sqrt(4 * CHORDS * room_mw / (fineness * squares)):.3g}"),
            spare_mw=float(f"{SPARE * room_mw:.3g}"),
            rest_by_pattern=trimmed(rest_mw, decimals) if may_bind else [],
            most_rest_mw=float(f"{REST * room_mw:.3g}") if may_bind else 0.0,
        )
        found.append(ZoneTerms(zone, published, axes))
    return found


def _axes(
    patterns: Patterns, by_pattern: Floats, by_export: Floats, enough_mw: float, most: int
) -> tuple[Floats, Floats]:
    """All that the exports move, and then what the patterns move most. With the bound on the rest."""
    axes = orth(by_export, NEGLIGIBLE) if by_export.any() else by_export[:, :0]
    left = by_pattern - axes @ (axes.T @ by_pattern)
    products = left.T @ left
    if not (most := min(most, *left.shape)):
        return axes, np.zeros(left.shape[1])
    # Patterns that the scenarios use count for more.
    use = np.sqrt(patterns.weights.mean(axis=0) + 0.2 * len(patterns.sizes) / len(products))
    if len(left) < len(products):
        sizes, further = eigh((left * use) @ (left * use).T)
    else:
        sizes, mixes = eigh(products * use * use[:, None], subset_by_index=(len(use) - most, len(use) - 1))
        further = (left * use) @ mixes
    further = further[:, sizes > NEGLIGIBLE * max(sizes[-1], 1.0)][:, ::-1][:, :most]
    further = np.linalg.qr(np.hstack([axes, further]))[0][:, axes.shape[1] :]
    along = further.T @ left
    for count in FURTHER_AXES:
        rest_mw = _plane_above(patterns, products - along[:count].T @ along[:count])
        if (patterns.weights @ rest_mw).mean() <= enough_mw or count >= most:
            break
    return np.hstack([axes, further[:, :count]]), rest_mw


def _plane_above(patterns: Patterns, products: Floats) -> Floats:
    """μ · products · μ ≤ plane · μ: by convexity within a mix, and by the greatest product with any other."""
    others = np.where(patterns.mix[:, None] == patterns.mix, 0.0, products)
    return np.diag(products).clip(0.0) + patterns.most(others)
