"""Turns cost data into convex curves. Each function returns the curve, or the reason why there is none."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tieline.services.model.grid import Cost

Point = tuple[float, float]  # MW, cost per hour

# A point may lie above the convex curve by a cent plus this share of the curve's rise.
ROUNDING_SHARE = 2e-4
PROBE_MW, FAR_MW = 1.0, 1e9  # where a curve shows its slope near 0, and towards no limit


def polynomial_cost(coefficients: Sequence[float]) -> Cost | str:
    """Highest power first."""
    if not all(map(math.isfinite, coefficients)):
        return "its cost has a coefficient that is not a finite number"
    *higher, quadratic, slope, constant = [0.0, 0.0, 0.0, *map(float, coefficients)]
    if any(higher):
        degree = len(np.trim_zeros(np.array(coefficients), "f")) - 1
        return f"its cost is a polynomial of degree {degree}; the highest supported is 2"
    if quadratic < 0:
        return f"its cost is not convex: the quadratic coefficient is {quadratic:g}"
    return Cost((slope,), (constant,), quadratic)


def piecewise_cost(points: Sequence[Point]) -> Cost | str:
    if not all(math.isfinite(value) for point in points for value in point):
        return "its cost has a point that is not a finite number"
    points = [point for i, point in enumerate(points) if i == 0 or point != points[i - 1]]
    if not points:
        return "its piecewise cost has no points"
    if len(points) == 1:
        return Cost((0.0,), (points[0][1],))
    for (before_mw, _), (after_mw, _) in pairwise(points):
        if after_mw <= before_mw:
            return f"the points of its cost must rise in MW, but {after_mw:g} follows {before_mw:g}"
    hull = _lower_hull(points)
    mw, money = np.array(points).T
    excess = money - np.interp(mw, *np.array(hull).T)
    if excess.max() > 0.01 + ROUNDING_SHARE * np.ptp(money):
        return (
            f"its piecewise cost is not convex: the point at {mw[excess.argmax()]:g} MW lies "
            f"{excess.max():.4g} an hour above the convex curve"
        )
    slopes = tuple(_slope(start, end) for start, end in pairwise(hull))
    return Cost(slopes, tuple(y - slope * x for slope, (x, y) in zip(slopes, hull, strict=False)))


def costs_each_way(cost: Cost | str, min_mw: float, max_mw: float) -> tuple[float, float] | None:
    """A DC line's cost of a MWh forwards and backwards, if its curve over the flow is no more than that."""
    if isinstance(cost, str) or cost.quadratic:
        return None
    forward, backward = (float(cost.per_hour(np.array(mw))) / abs(mw) for mw in (PROBE_MW, -PROBE_MW))
    # A convex curve that meets two rays at 0, near it and at its ends lies on them.
    flows_mw = np.clip([min_mw, 0.0, max_mw], -FAR_MW, FAR_MW)
    on_rays = np.maximum(forward * flows_mw, -backward * flows_mw)
    return (round(forward, 9), round(backward, 9)) if np.allclose(cost.per_hour(flows_mw), on_rays) else None


def _slope(start: Point, end: Point) -> float:
    return (end[1] - start[1]) / (end[0] - start[0])


def _lower_hull(points: Sequence[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull
