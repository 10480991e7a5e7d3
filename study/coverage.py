"""Scenario coverage: the share of a region's deliverable scenarios that an offer contains.

The sampler knows only the region's limits. It finds extreme days, each the farthest that the region can go
along random prices, and draws each scenario uniformly from a simplex of them, so that it is deliverable.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from tieline.services.aggregation.paper.polytope import Polytope, PolytopeProgram
from tieline.services.model.data import RegionData
from tieline.services.model.pull import Pull
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.boundary import Boundary
from tieline.shared.geometry.ellipsoid_block import EllipsoidArrays
from tieline.shared.geometry.hull import FACETS_UP_TO, Hull
from tieline.shared.geometry.product_blocks import box_sets, vertex_sets
from tieline.shared.geometry.programs import offer_block, solve_within
from tieline.shared.geometry.slot_sets import BoxSet, EllipsoidSet, between
from tieline.shared.interconnection import TOLERANCE_MW, Interconnection
from tieline.shared.offer import BlendOffer, BoxOffer, EllipsoidOffer, Offer, TemporalOffer
from tieline.shared.solvers.linear import LinearProgram

POOLS = 10  # drawn apart from one another, so that their spread shows the whole error of sampling
DAYS_A_POOL = 24
CONFIDENCE = 0.95
MOST_SOLVED = 200  # scenarios, for an offer of which each takes a linear program to test
_BATCH = 2_000

Flags = NDArray[np.bool_]
Test = Callable[[Floats], tuple[Flags, Flags]]


@dataclass(frozen=True)
class Share:
    """In percent, with a 95% confidence interval."""

    percent: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.percent:.1f} ({self.low:.1f}–{self.high:.1f})"


@dataclass(frozen=True)
class Coverage:
    slots: Share  # of single slots, with no regard to ramps
    days: Share  # of whole horizons
    scenarios: int


class Sampler:
    def __init__(self, data: RegionData, interconnection: Interconnection, seed: int = 0) -> None:
        """A day's price for each coordinate is the sum of two standard normals: the day's and the slot's."""
        model, random = RegionModel(data, interconnection), np.random.default_rng(seed)
        self.interconnection, self.boundary, self._seed = interconnection, model.boundary, seed
        problem, size = PolytopeProgram(Polytope(model), range(model.slots)), model.boundary.size
        days = POOLS * DAYS_A_POOL
        prices = random.normal(size=(days, 1, size)) + random.normal(size=(days, model.slots, size))
        self._days = np.reshape(
            [problem.farthest(p) for p in prices], (POOLS, DAYS_A_POOL, model.slots, size)
        )

    def scenarios(self, pool: int, count: int) -> Iterator[Floats]:
        """From one pool, in batches of scenarios × slots × scaled coordinates."""
        corners = min(self.boundary.size + 1, DAYS_A_POOL)  # those of a simplex in one slot's space
        random = np.random.default_rng([self._seed, pool, 1])
        for first in range(0, count, _BATCH):
            weights = random.dirichlet(np.ones(corners), min(_BATCH, count - first))
            weights = random.permuted(np.pad(weights, [(0, 0), (0, DAYS_A_POOL - corners)]), axis=1)
            yield np.tensordot(weights, self._days[pool], 1)


def coverage(offers: dict[str, Offer], samplers: dict[str, Sampler], count: int) -> Coverage:
    """The mean over the regions, each with `count` scenarios, or `MOST_SOLVED` if they take a solver."""
    tests = {region: membership(offer, samplers[region].interconnection) for region, offer in offers.items()}
    count = max(
        POOLS, min(count, MOST_SOLVED) if any(isinstance(t, _Solved) for t in tests.values()) else count
    )
    shares = [
        [_shares(test, samplers[region].scenarios(pool, count // POOLS)) for pool in range(POOLS)]
        for region, test in tests.items()
    ]
    count -= count % POOLS
    slots, days = np.mean(shares, axis=0).T
    return Coverage(_share(slots, count), _share(days, count), count)


def _shares(test: Test, batches: Iterator[Floats]) -> list[float]:
    return [float(np.concatenate(inside).mean()) for inside in zip(*map(test, batches), strict=True)]


def _share(by_pool: Floats, count: int) -> Share:
    """Student's interval over the pools, widened to the exact binomial one where the pools all agree."""
    mean = float(by_pool.mean())
    half = stats.t.ppf((1 + CONFIDENCE) / 2, POOLS - 1) * stats.sem(by_pool)
    exact = stats.binomtest(round(mean * count), count).proportion_ci(CONFIDENCE)
    low, high = max(min(mean - half, exact.low), 0.0), min(max(mean + half, exact.high), 1.0)
    return Share(100 * mean, 100 * float(low), 100 * float(high))


def membership(offer: Offer, interconnection: Interconnection) -> Test:
    """A test of scaled scenarios. It says which of their slots, and which of them whole, lie in the offer."""
    boundary = Boundary(interconnection, offer.region, offer.islands)
    anchor = np.reshape(offer.anchor, (boundary.slots, boundary.size)) * boundary.scale
    if isinstance(offer, EllipsoidOffer):
        return partial(_in_ellipsoids, EllipsoidArrays(offer, boundary), offer.hull == "horizon", anchor)
    if isinstance(offer, BoxOffer):
        return partial(_in_boxes, box_sets(offer, boundary), anchor)
    if isinstance(offer, TemporalOffer):
        hulls = [Hull(shape.vertices) for shape in vertex_sets(offer, boundary)]
        if max(hull.rank for hull in hulls) <= FACETS_UP_TO:
            return partial(_in_hulls, hulls, anchor)
    return _Solved(offer, interconnection)


def _stretches(sets: Sequence[BoxSet | EllipsoidSet], change: Floats) -> tuple[Floats, Floats]:
    """A change d lies in the hull of the anchor and a set if s · d lies in the set for some s ≥ 1."""
    least, most = np.transpose([shape.stretch(change[:, t]) for t, shape in enumerate(sets)], (1, 2, 0))
    return np.maximum(least, 1.0), most


def _at_anchor(change: Floats) -> Flags:
    return np.abs(change).max(axis=2, initial=0.0) <= TOLERANCE_MW


def _in_boxes(sets: list[BoxSet], anchor: Floats, points: Floats) -> tuple[Flags, Flags]:
    least, most = _stretches(sets, points - anchor)
    inside = (least <= most) | _at_anchor(points - anchor)
    return inside, np.all(inside, axis=1)


def _in_ellipsoids(
    arrays: EllipsoidArrays, one_weight: bool, anchor: Floats, points: Floats
) -> tuple[Flags, Flags]:
    change = points - anchor
    least, most = _stretches(arrays.slot_sets(within_ties=False), change)
    inside = (least <= most) | _at_anchor(change)
    steps = (np.diff(change, axis=1) @ arrays.forms.T).reshape(len(points), -1)
    slow, fast = between(
        steps, arrays.ramp_lower.ravel() - TOLERANCE_MW, arrays.ramp_upper.ravel() + TOLERANCE_MW
    )
    if one_weight:
        whole = np.maximum(least.max(axis=1), slow) <= np.minimum(most.min(axis=1), fast)
        return inside, whole | _at_anchor(change).all(axis=1)
    return inside, np.all(inside, axis=1) & (slow <= 1) & (fast >= 1)


def _in_hulls(hulls: list[Hull], anchor: Floats, points: Floats) -> tuple[Flags, Flags]:
    inside = np.transpose(
        [hull.holds(points[:, t] - anchor[t], TOLERANCE_MW) for t, hull in enumerate(hulls)]
    )
    return inside, np.all(inside, axis=1)


class _Solved:
    """Tests each scenario whole, and one of its slots in turn, by its distance from the offer."""

    def __init__(self, offer: BlendOffer | TemporalOffer, interconnection: Interconnection) -> None:
        self._program, self._turn = LinearProgram(), 0
        self._block = offer_block(self._program, offer, interconnection, priced=False)
        boundary = self._block.boundary
        exports = self._block.point[:, : len(boundary.ties)]
        self._program.set_bounds(exports, boundary.min_export_mw, boundary.max_export_mw)
        self._pull = Pull(self._program, self._block.point)

    def __call__(self, points: Floats) -> tuple[Flags, Flags]:
        slots = np.arange(points.shape[1])
        whole = np.array([self._reaches(point, slots >= 0) for point in points])
        turns, self._turn = self._turn + np.arange(len(points)), self._turn + len(points)
        rows = zip(points, whole, turns % len(slots), strict=True)
        return np.array(
            [inside or self._reaches(point, slots == slot) for point, inside, slot in rows]
        ), whole

    def _reaches(self, point: Floats, slots: Flags) -> bool:
        self._pull.aim(point)
        self._pull.shape(np.inf, slots[:, None, None])
        if not solve_within(self._program, [self._block]):
            return False
        return bool(np.abs(self._pull.distance()[slots]).max(initial=0.0) <= TOLERANCE_MW)
