"""Scenario coverage: the share of a region's deliverable scenarios that an offer contains.

The sampler knows only the region's limits. It finds extreme days, each the farthest that the region can go
along random prices, and draws each scenario uniformly from a simplex of them, so that it is deliverable.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from tieline.services.aggregation.paper.polytope import Polytope, PolytopeProgram
from tieline.services.model.data import RegionData
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Mask
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.block import Membership
from tieline.shared.offers.programs import has_cones, offer_block, program_for, solve_within
from tieline.shared.offers.registry import Offer
from tieline.shared.solvers.distance import DistancePenalty
from tieline.shared.solvers.linear import LinearProgram
from tieline.shared.tolerances import TOLERANCE_MW

POOLS = 10  # drawn apart from one another, so that their spread shows the whole error of sampling
DAYS_A_POOL = 24
CONFIDENCE = 0.95
MOST_SOLVED = 200  # scenarios, for an offer of which each takes a linear program to test
_BATCH = 2_000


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


def _shares(test: Membership, batches: Iterator[Floats]) -> list[float]:
    return [float(np.concatenate(inside).mean()) for inside in zip(*map(test, batches), strict=True)]


def _share(by_pool: Floats, count: int) -> Share:
    """Student's interval over the pools, widened to the exact binomial one where the pools all agree."""
    mean = float(by_pool.mean())
    half = stats.t.ppf((1 + CONFIDENCE) / 2, POOLS - 1) * stats.sem(by_pool)
    exact = stats.binomtest(round(mean * count), count).proportion_ci(CONFIDENCE)
    low, high = max(min(mean - half, exact.low), 0.0), min(max(mean + half, exact.high), 1.0)
    return Share(100 * mean, 100 * float(low), 100 * float(high))


def membership(offer: Offer, interconnection: Interconnection) -> Membership:
    """A test of scaled scenarios. It says which of their slots, and which of them whole, lie in the offer."""
    block = offer_block(program_for([offer]), offer, interconnection, priced=False)
    return block.membership() or _Solved(offer, interconnection)


class _Solved:
    """Tests each scenario whole, and one of its slots in turn, by its distance from the offer."""

    def __init__(self, offer: Offer, interconnection: Interconnection) -> None:
        self._program, self._turn = program_for([offer]) if has_cones(offer) else LinearProgram(), 0
        self._block = offer_block(self._program, offer, interconnection, priced=False)
        boundary = self._block.boundary
        exports = self._block.point[:, : len(boundary.ties)]
        self._program.set_bounds(exports, boundary.min_export_mw, boundary.max_export_mw)
        self._pull = DistancePenalty(self._program, self._block.point)

    def __call__(self, points: Floats) -> tuple[Mask, Mask]:
        slots = np.arange(points.shape[1])
        if (held := self._block.holds_in_slots(points)) is not None:
            pairs = zip(points, held, strict=True)
            return held, np.array([each.all() and self._reaches(point, each) for point, each in pairs])
        whole = np.array([self._reaches(point, slots >= 0) for point in points])
        turns, self._turn = self._turn + np.arange(len(points)), self._turn + len(points)
        rows = zip(points, whole, turns % len(slots), strict=True)
        return np.array(
            [inside or self._reaches(point, slots == slot) for point, inside, slot in rows]
        ), whole

    def _reaches(self, point: Floats, slots: Mask) -> bool:
        self._pull.aim(point)
        self._pull.shape(np.inf, slots[:, None, None])
        if not solve_within(self._program, [self._block]):
            return False
        return bool(np.abs(self._pull.distance()[slots]).max(initial=0.0) <= TOLERANCE_MW)
