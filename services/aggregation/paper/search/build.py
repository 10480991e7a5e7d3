"""Algorithm 2: an ellipsoid for each slot and a polytope for each tie, recombined and then shrunk."""

from functools import partial

import numpy as np

from tieline.services.aggregation.base_point import BasePoint, header
from tieline.services.aggregation.paper.cost_fitting import with_costs
from tieline.services.aggregation.paper.inscribe import SLOTS_A_TASK, Inscribed, boundary_shape, inscribe
from tieline.services.aggregation.paper.polytope import Polytope, PolytopeProgram
from tieline.services.aggregation.paper.search.outliers import find_outlier, open_solver
from tieline.services.aggregation.paper.search.sets import Candidate, Deliverable, Projector
from tieline.services.aggregation.paper.search.shrink import shrink
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import ProofError
from tieline.shared.executor import Tasks, runs
from tieline.shared.offers.registry import Bounds, Ellipsoid, EllipsoidOffer
from tieline.shared.ties.boundary import Boundary

RANDOM_STARTS = 10


def searched_offer(
    model: RegionModel, base: BasePoint, settings: OfferSettings, tasks: Tasks
) -> EllipsoidOffer:
    """Raises ProofError unless the global search ends by finding no outlier."""
    open_solver(settings.search_solver)  # a missing solver is reported before any work
    polytope, boundary = Polytope(model), model.boundary
    try:
        found = tasks.stage(0.0, 0.1).map(
            inscribe, [(polytope, run, "ellipsoid") for run in runs(model.slots, SLOTS_A_TASK)]
        )
        ties = [(polytope, tie, settings.seed) for tie in range(len(boundary.ties))]
        b = tasks.stage(0.1, 0.4).map(tie_bounds, ties)
        policies = [policy for run in found for policy in run]
        [(bounds, ellipsoids)] = tasks.stage(0.4, 0.9).map(
            _adjusted, [(polytope, boundary, policies, b, settings)]
        )
    except ProofError as error:
        raise ProofError(f"region {model.data.id}: no offer is published: {error}") from None
    offer = EllipsoidOffer(**header(model, base), b=bounds, ellipsoids=ellipsoids, cost=[], hull="horizon")
    return with_costs(offer, model, base, settings, tasks.stage(0.9, 1.0))


def generator_rows(slots: int) -> Floats:
    """A^tie: one tie's power in each slot and its change to the next, and then both negated."""
    rows = np.vstack([np.eye(slots), np.diff(np.eye(slots), axis=0)])
    return np.vstack([rows, -rows])


def _starts(rows: Floats, seed: int) -> Floats:
    return np.vstack([rows, np.random.default_rng(seed).normal(size=(RANDOM_STARTS, rows.shape[1]))])


def tie_bounds(polytope: Polytope, tie: int, seed: int) -> Floats:
    """b^tie: starts around the shadow of R_L on one tie's exports, and shrinks into it.

    The search here is only local, since it is the recombined set that must be proved.
    """
    slots, size = polytope.offset.shape
    A, problem = generator_rows(slots), PolytopeProgram(polytope, range(slots))
    b = np.array([row @ problem.farthest(np.outer(row, np.eye(size)[tie]))[:, tie] for row in A])
    candidate = Candidate(A, b, np.zeros((0, 1)), np.zeros((0, 1, 1)), np.zeros(0))
    shrink(candidate, Projector(Deliverable(polytope), tie + size * np.arange(slots)), _starts(A, seed), None)
    return candidate.b


def recombined(polytope: Polytope, policies: list[Inscribed], b: list[Floats]) -> Candidate:
    slots, size = polytope.offset.shape
    e, E = zip(*(boundary_shape(polytope, *pair) for pair in enumerate(policies)), strict=True)
    A = np.kron(generator_rows(slots), np.eye(len(b), size))
    return Candidate(A, np.transpose(b).ravel(), np.array(e), np.array(E), np.ones(slots))


def _adjusted(
    polytope: Polytope,
    boundary: Boundary,
    policies: list[Inscribed],
    b: list[Floats],
    settings: OfferSettings,
) -> tuple[Bounds, list[Ellipsoid]]:
    deliverable, candidate = Deliverable(polytope), recombined(polytope, policies, b)
    # Each slot keeps its own limits already, so the outliers lie where some form swings between two slots.
    swings = np.kron(np.diff(np.eye(polytope.slots), axis=0), np.unique(boundary.forms, axis=0))
    search = partial(
        find_outlier, deliverable, candidate, policies, settings.search_solver, settings.search_seconds
    )
    projector = Projector(deliverable, np.arange(candidate.e.size))
    shrink(candidate, projector, _starts(np.vstack([swings, -swings]), settings.seed), search)
    return _published(candidate, boundary)


def _published(candidate: Candidate, boundary: Boundary) -> tuple[Bounds, list[Ellipsoid]]:
    """The paper bounds only the ties. The other bounds in `b` are set where they cut nothing off."""
    slots, ties = boundary.slots, len(boundary.ties)
    e = candidate.e / boundary.scale
    E = candidate.E * candidate.radius[:, None, None] / boundary.scale[:, None]
    centre, reach = e @ boundary.forms.T, 1.01 * np.linalg.norm(boundary.forms @ E, axis=2) + 1e-6
    lower, upper = centre - reach, centre + reach
    ramp_lower, ramp_upper = lower[1:] - upper[:-1], upper[1:] - lower[:-1]
    most, negated = candidate.b.reshape(2, -1, ties)
    least = np.minimum(-negated, most)
    lower[:, :ties], ramp_lower[:, :ties] = least[:slots], least[slots:]
    upper[:, :ties], ramp_upper[:, :ties] = most[:slots], most[slots:]
    bounds = Bounds(
        lower=lower.tolist(),
        upper=upper.tolist(),
        ramp_lower=ramp_lower.tolist(),
        ramp_upper=ramp_upper.tolist(),
    )
    return bounds, [Ellipsoid(E=axes.tolist(), e=middle.tolist()) for axes, middle in zip(E, e, strict=True)]
