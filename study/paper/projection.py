"""The exact set of one slot's boundary points, where it has few dimensions."""

import numpy as np

from tieline.services.aggregation.paper.polytope import Polytope, PolytopeProgram
from tieline.services.aggregation.paper.vertex_search import search_vertices
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.errors import InputError
from tieline.shared.offers.point_hull import FACETS_UP_TO

MOST_VERTICES = 5_000


def project_slot(model: RegionModel, slot: int, onto: Floats | None = None) -> Floats:
    """The vertices of what the region can deliver in one slot by itself, in x times `Boundary.scale`.

    With `onto`, whose rows are forms of those coordinates, it is that set's shadow on them.
    """
    forms = np.eye(model.boundary.size) if onto is None else onto
    problem = PolytopeProgram(Polytope(model), range(slot, slot + 1))
    found = search_vertices(
        lambda way: forms @ problem.farthest(way @ forms)[0],
        len(forms),
        MOST_VERTICES,
        np.random.default_rng(0),
    )
    if not found.exact:
        raise InputError(
            f"region {model.data.id}: an exact projection takes at most {FACETS_UP_TO} dimensions "
            f"and {MOST_VERTICES:,} vertices"
        )
    return found.points
