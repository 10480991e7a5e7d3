"""Price bands: costs as others may see them. docs/privacy.md has the promise.

The bands' edges are ±(1 + w)^k for whole k, and zero stays zero. From a given dispatch, each rise costs the
top of its band and each fall saves the bottom, which bounds the true change in cost from above.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from tieline.services.model.controls import Costs
from tieline.shared.arrays import Floats

FEWEST_STEPS = 8  # of a curved cost, whose step is a power of two in MW; there are at most twice as many
DECIMALS_MW = 6  # what a solver leaves beyond these could differ with the true costs
DECIMALS_KINK_MW = 4  # likewise for where two straight parts meet
NO_COST = 1e-9  # per MWh: what arithmetic leaves of a cost of zero


@dataclass(frozen=True)
class Bands:
    width: float
    around_mw: Floats  # slots × controls
    held_mw: dict[int, Floats] = field(default_factory=dict)  # by family with a priced recourse: slots × |w|
    reach: float = 1.0  # how far prices lie from their bands' middles toward the edges

    def edges(self, price: Floats) -> tuple[Floats, Floats]:
        """The bottom and the top of each price's band."""
        size = np.maximum(np.abs(price), NO_COST)
        inner = (1 + self.width) ** np.floor(np.round(np.log(size) / np.log1p(self.width), 9))
        sign = np.sign(price) * (size > NO_COST)
        ends = sign * inner, sign * inner * (1 + self.width)
        return np.minimum(*ends), np.maximum(*ends)

    def price(self, price: Floats, way: Floats | float) -> Floats:
        """For a rise, where `way` is 1, or for a fall, where it is −1."""
        bottom, top = self.edges(price)
        return (top + bottom + way * self.reach * (top - bottom)) / 2

    def at_edges(self) -> "Bands":
        return replace(self, reach=1.0)

    def costs(self, true: Costs, range_mw: Floats, useful_mw: Floats) -> Costs:
        """Zero at `around_mw`. Each range holds the least, then the most, of slots × controls.

        Nothing of the true costs is left but the bands of their slopes, and where those bands change.
        """
        around_mw, (low_mw, high_mw) = self.around_mw[..., None], range_mw[..., None]
        kinks_mw = np.moveaxis(true.kinks_mw(), 0, -1).round(DECIMALS_KINK_MW)
        kinks_mw = np.broadcast_to(kinks_mw, (*self.around_mw.shape, kinks_mw.shape[-1]))
        steps_mw = _grid_mw(true, useful_mw)
        knots_mw = np.sort(np.dstack([low_mw, high_mw, kinks_mw, steps_mw]).clip(low_mw, high_mw))
        # A step's chord lies above the curve. Within the step that holds the dispatch, its far end does.
        start_mw, end_mw = knots_mw[..., :-1], knots_mw[..., 1:]
        middle_mw, is_split = (start_mw + end_mw) / 2, (start_mw < around_mw) & (around_mw < end_mw)
        straight = replace(true, quadratic=0 * true.quadratic)
        slope = np.stack([straight.marginal_per_mwh(mw) for mw in np.moveaxis(middle_mw, -1, 0)], axis=-1)
        falls, rises = (
            self.price(slope + 2 * true.quadratic[..., None] * np.where(is_split, far_mw, middle_mw), way)
            for far_mw, way in ((start_mw, -1.0), (end_mw, 1.0))
        )
        starts_mw = np.dstack([np.minimum(start_mw, around_mw), np.maximum(start_mw, around_mw)])
        ends_mw = np.dstack([np.minimum(end_mw, around_mw), np.maximum(end_mw, around_mw)])
        return _through(np.dstack([falls, rises]), starts_mw, ends_mw, around_mw)


def settled_mw(control_mw: Floats, low_mw: Floats, high_mw: Floats) -> Floats:
    """A dispatch without the solver's noise."""
    near = 10.0**-DECIMALS_MW
    inside_mw = np.where(control_mw > high_mw - near, high_mw, control_mw.round(DECIMALS_MW) + 0.0)
    return np.where(control_mw < low_mw + near, low_mw, inside_mw)


def _grid_mw(true: Costs, useful_mw: Floats) -> Floats:
    """Where curved costs step. Steps at the bands' own edges would give the curves away."""
    if not true.quadratic.any():
        return np.zeros((*true.quadratic.shape, 0))
    low_mw, high_mw = useful_mw[..., None]
    step_mw = 2.0 ** np.floor(np.log2(np.maximum(high_mw - low_mw, 1e-3) / FEWEST_STEPS))
    grid_mw = step_mw * (np.floor(low_mw / step_mw) + np.arange(2 * FEWEST_STEPS + 2))
    return np.where(true.quadratic[..., None] > 0, grid_mw, -np.inf)


def _through(slope: Floats, start_mw: Floats, end_mw: Floats, zero_mw: Floats) -> Costs:
    """The curve with these slopes on these consecutive parts, as few pieces as can give it."""
    is_part = end_mw > start_mw
    before = np.maximum.accumulate(np.where(is_part, slope, -np.inf), axis=-1)
    is_new = is_part & (slope > np.pad(before[..., :-1], [(0, 0), (0, 0), (1, 0)], constant_values=-np.inf))
    count = is_new.sum(axis=-1, keepdims=True)
    # A curve with fewer pieces than others repeats its last, and a control that cannot move costs nothing.
    rank = np.minimum(np.arange(max(count.max(initial=0), 1)), np.maximum(count - 1, 0))
    chosen = np.take_along_axis(np.argsort(~is_new, axis=-1, kind="stable"), rank, axis=-1)
    slope = np.take_along_axis(slope, chosen, axis=-1) * (count > 0)
    kinks_mw = np.take_along_axis(start_mw, chosen, axis=-1)
    intercept = -np.cumsum(np.diff(slope, axis=-1, prepend=slope[..., :1]) * kinks_mw, axis=-1)
    intercept -= (slope * zero_mw + intercept).max(axis=-1, keepdims=True)
    return Costs(slope + 0.0, intercept + 0.0, np.zeros(slope.shape[:2]))
