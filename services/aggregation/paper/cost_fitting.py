"""Cost planes from points drawn over an offer: tangents, or the paper's least squares (section IV-C)."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.ellipsoid.planes import SlotCost
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.executor import Tasks, runs
from tieline.shared.offers.programs import slot_sets
from tieline.shared.offers.registry import BoxOffer, CostPlanes, EllipsoidOffer, TemporalOffer
from tieline.shared.offers.slot_sets import SlotSet
from tieline.shared.ties.boundary import Boundary

SAMPLES_A_PIECE = 8
CANDIDATES_A_TANGENT = 5
FRESH_POINTS = 20
TRIALS, ROUNDS = 4, 50
SETTLING_ROUNDS = 15  # the last ones, in which no new part is started
SLOTS_A_TASK = 4

Priced = TypeVar("Priced", EllipsoidOffer, BoxOffer, TemporalOffer)


def with_costs(
    offer: Priced, model: RegionModel, base: BasePoint, settings: OfferSettings, tasks: Tasks
) -> Priced:
    """The offer with new planes, and their mean error per hour on fresh points."""
    sets = list(enumerate(slot_sets(offer, model.boundary)))
    calls = [(model, base, [sets[t] for t in run], settings) for run in runs(len(sets), SLOTS_A_TASK)]
    planes, errors = zip(*(slot for run in tasks.map(_price_slots, calls) for slot in run), strict=True)
    return offer.model_copy(update={"cost": list(planes), "cost_error_per_hour": float(np.mean(errors))})


def _price_slots(
    model: RegionModel, base: BasePoint, sets: Sequence[tuple[int, SlotSet]], settings: OfferSettings
) -> list[tuple[CostPlanes, float]]:
    priced = []
    for slot, shape in sets:
        cost, random = SlotCost(model, base, slot), np.random.default_rng([settings.seed, slot])
        fresh = shape.sample(FRESH_POINTS, random)
        if settings.cost_fit == "tangent":
            slope, intercept = _tangents(cost, shape, settings.planes, random)
        else:
            points = shape.sample(SAMPLES_A_PIECE * settings.pieces, random)
            variables = cost_variables(model.boundary, settings)
            values = np.array([cost.at(point)[0] for point in points])
            slope, intercept = fit_max_affine(points @ variables.T, values, settings.pieces, random)
            slope = slope @ variables
        planes = CostPlanes(slope=(slope * model.boundary.scale).tolist(), intercept=intercept.tolist())
        priced.append((planes, float(np.abs(cost_errors(cost, planes, model.boundary, fresh)).mean())))
    return priced


def cost_errors(cost: SlotCost, planes: CostPlanes, boundary: Boundary, changes: Floats) -> Floats:
    """What the planes promise, less the true cost per hour, at each scaled change from the anchor."""
    promised = (changes / boundary.scale @ np.transpose(planes.slope) + planes.intercept).max(axis=1)
    return promised - [cost.at(change)[0] for change in changes]


def _tangents(
    cost: SlotCost, shape: SlotSet, most: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Every other plane goes where the planes so far would draw a coordinator, since they flatter there."""
    points = shape.sample(CANDIDATES_A_TANGENT * most, random)
    points[::2] *= random.random((len(points[::2]), 1))  # an offer also holds the way to its anchor
    points[0] = 0.0
    fitted, taken = np.full(len(points), -np.inf), np.zeros(len(points), bool)
    planes: list[Floats] = []
    for number in range(most):
        appeal = random.random(len(points)) * bool(number)
        if number > 2 and number % 2:
            price = np.mean([planes[i][:-1] for i in random.integers(number, size=3)], axis=0)
            appeal = points @ price - fitted
        chosen = np.where(taken, -np.inf, appeal).argmax()
        value, slope = cost.at(points[chosen])
        planes.append(np.r_[slope.round(5), round(value - slope @ points[chosen], 3)])
        fitted, taken[chosen] = np.maximum(fitted, points @ slope + planes[-1][-1]), True
    distinct = np.unique(np.array(planes) + 0.0, axis=0)
    return distinct[:, :-1], distinct[:, -1]


def cost_variables(boundary: Boundary, settings: OfferSettings) -> Floats:
    """Rows over x: what the fitted cost is a function of."""
    if settings.cost_over == "boundary":
        return np.eye(boundary.size)
    ties = np.eye(len(boundary.ties), boundary.size)
    if settings.cost_over == "ties":
        return ties
    neighbours = np.array([tie.neighbour_of(boundary.region) for tie in boundary.ties])
    return (np.unique(neighbours)[:, None] == neighbours) @ ties


def fit_max_affine(
    points: Floats, values: Floats, pieces: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Slopes and intercepts of at most `pieces` planes whose maximum fits `values` in least squares.

    This is Magnani and Boyd's method: fit a plane to each part of the points, give each point to the plane
    that is highest there, and repeat. It need not settle, so the best of all rounds and trials is kept.
    Parts die out on the way, so a new one is started around a point that is fitted too low.
    """
    middle = points.mean(axis=0)
    _, sizes, basis = np.linalg.svd(points - middle, full_matrices=False)
    spread = sizes / np.sqrt(len(points))
    whitening = basis[spread > 1e-4].T / spread[spread > 1e-4]
    design = np.c_[(points - middle) @ whitening, np.ones(len(points))]
    best = np.linalg.lstsq(design, values)[0][None]
    overall, least = best[0], np.square(design @ best[0] - values).sum()
    # A part with too few points keeps the slope of the single best plane, as far as they leave it open.
    ridge = np.diag(np.r_[np.full(len(overall) - 1, 1e-3), 0.0])
    products, moments = design[:, :, None] * design[:, None], design * (values - design @ overall)[:, None]
    for _ in range(TRIALS):
        seeds = design[random.choice(len(points), min(pieces, len(points)), replace=False)]
        part = (design @ seeds.T - np.square(seeds).sum(axis=1) / 2).argmax(axis=1)  # the nearest seed
        for number in range(ROUNDS):
            members = (np.unique(part)[:, None] == part).astype(float)
            normal = np.tensordot(members, products, 1) + ridge
            planes = overall + np.linalg.solve(normal, (members @ moments)[:, :, None])[:, :, 0]
            heights = design @ planes.T
            if (error := np.square(heights.max(axis=1) - values).sum()) < least:
                best, least = planes, error
            part, short = heights.argmax(axis=1), (values - heights.max(axis=1)).clip(0) ** 2
            if number < ROUNDS - SETTLING_ROUNDS and len(np.unique(part)) < pieces and short.any():
                seed = design[random.choice(len(points), p=short / short.sum())]
                part[np.square(design - seed).sum(axis=1).argsort()[: 2 * len(overall)]] = -1
    slope = best[:, :-1] @ whitening.T
    return slope, best[:, -1] - slope @ middle
