"""The two methods that the paper compares itself with. Each offers a Cartesian product of one set a slot."""

import numpy as np

from tieline.services.aggregation.base_point import BasePoint, header
from tieline.services.aggregation.paper.cost_fitting import with_costs
from tieline.services.aggregation.paper.inscribe import SLOTS_A_TASK, boundary_shape, inscribe
from tieline.services.aggregation.paper.polytope import Polytope, PolytopeProgram
from tieline.services.aggregation.paper.vertex_search import search_vertices
from tieline.services.aggregation.paper.windows import decoupled
from tieline.services.aggregation.samples import Samples
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.executor import Tasks, runs
from tieline.shared.offers.registry import Box, BoxOffer, TemporalOffer
from tieline.shared.solvers.distance import DistancePenalty

MOST_VERTICES = 200  # a slot, besides the points nearest to the samples
# Of the way from the anchor. At a corner every unit may be at a limit, with no room to make up a loss.
SHARE_WITH_LOSSES = 0.85


def box_offer(
    model: RegionModel, base: BasePoint, samples: Samples, settings: OfferSettings, tasks: Tasks
) -> BoxOffer:
    """Cubic inner approximation: in each slot, the box of greatest volume that holds the anchor."""
    polytope, scale = decoupled(Polytope(model), base, samples), model.boundary.scale
    found = tasks.stage(0.0, 0.6).map(
        inscribe, [(polytope, run, "box", base.point * scale) for run in runs(model.slots, SLOTS_A_TASK)]
    )
    shapes = (boundary_shape(polytope, *pair) for pair in enumerate(box for run in found for box in run))
    share = _offered_share(model)
    shapes = (
        ((at + share * (e - at), share * E) for (e, E), at in zip(shapes, base.point * scale, strict=True))
        if share < 1
        else shapes
    )
    boxes = [Box(E=((E.round(9) + 0.0) / scale[:, None]).tolist(), e=(e / scale).tolist()) for e, E in shapes]
    offer = BoxOffer(**header(model, base), boxes=boxes, cost=[])
    return with_costs(offer, model, base, settings, tasks.stage(0.6, 1.0))


def temporal_offer(
    model: RegionModel, base: BasePoint, samples: Samples, settings: OfferSettings, tasks: Tasks
) -> TemporalOffer:
    """Temporal decomposition: each slot's own polytope, by its vertices."""
    polytope, scale = decoupled(Polytope(model), base, samples), model.boundary.scale
    likely = (model.boundary_point(samples.control_mw) * scale).transpose(1, 0, 2)
    calls = [(polytope, run, likely[run], settings.seed) for run in runs(model.slots, SLOTS_A_TASK)]
    found = tasks.stage(0.0, 0.6).map(_slot_vertices, calls)
    corners = [points / scale for run in found for points in run]
    if (share := _offered_share(model)) < 1:
        corners = [at + share * (points - at) for points, at in zip(corners, base.point, strict=True)]
    vertices = [points.tolist() for points in corners]
    offer = TemporalOffer(**header(model, base), vertices=vertices, cost=[])
    return with_costs(offer, model, base, settings, tasks.stage(0.6, 1.0))


def _offered_share(model: RegionModel) -> float:
    return SHARE_WITH_LOSSES if model.losses else 1.0


def _slot_vertices(polytope: Polytope, slots: range, likely: Floats, seed: int) -> list[Floats]:
    return [_vertices(polytope, slot, targets, seed) for slot, targets in zip(slots, likely, strict=True)]


def _vertices(polytope: Polytope, slot: int, likely: Floats, seed: int) -> Floats:
    """Where they are too many to list, the hull is made to reach the likely points as nearly as it can."""
    problem, random = PolytopeProgram(polytope, range(slot, slot + 1)), np.random.default_rng([seed, slot])
    found = search_vertices(lambda way: problem.farthest(way)[0], likely.shape[1], MOST_VERTICES, random)
    points = list(found.points)
    if not found.exact:
        problem.program.set_cost(problem.point, 0.0)
        pull = DistancePenalty(problem.program, problem.point[0])
        pull.shape(np.inf, 1.0)
        for target in likely:
            pull.aim(target)
            points.append(problem.solve()[0])
    return np.array(points)[np.unique(np.round(points, 4), axis=0, return_index=True)[1]]
