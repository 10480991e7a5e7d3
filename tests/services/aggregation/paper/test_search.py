import sys
from functools import partial

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from tests.support.tiny_systems import farthest, tiny, true_corners
from tieline.services.aggregation.paper.inscribe import inscribe
from tieline.services.aggregation.paper.polytope import Polytope
from tieline.services.aggregation.paper.search.build import generator_rows, recombined
from tieline.services.aggregation.paper.search.outliers import find_outlier
from tieline.services.aggregation.paper.search.sets import Deliverable, Projector
from tieline.services.aggregation.paper.search.shrink import shrink
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.model.region_model import RegionModel
from tieline.services.region import Region
from tieline.shared.errors import InputError, ProofError
from tieline.study.central import with_reference
from tieline.study.local_round import solve_locally, with_template

SEARCH = OfferSettings(certifier="search", planes=20)


def facets_of(study):
    return np.unique(ConvexHull(true_corners(study.regions["1"])).equations.round(8), axis=0)


def excess_mw(extreme, facets):
    return max(row[:-1] @ extreme(row[:-1]).ravel() + row[-1] for row in facets)


def unshrunk(study):
    """The slots' ellipsoids, with tie bounds that cut nothing off."""
    polytope = Polytope(RegionModel(study.regions["1"], study.interconnection))
    policies = inscribe(polytope, range(polytope.slots), "ellipsoid")
    wide = [np.full(len(generator_rows(polytope.slots)), 500.0)] * 2
    return Deliverable(polytope), recombined(polytope, policies, wide), policies


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_global_search_agrees_with_vertex_enumeration(tmp_path, solver):
    pytest.importorskip({"scip": "pyscipopt", "gurobi": "gurobipy"}[solver])
    study = tiny(tmp_path, 0, 2)
    (deliverable, candidate, policies), facets = unshrunk(study), facets_of(study)
    verdicts = []
    for radius in (0.95, 0.75, 0.6, 0.45, 0.3):
        candidate.radius = np.full(2, radius)
        verdicts.append(find_outlier(deliverable, candidate, policies, solver, 120) is not None)
        assert verdicts[-1] == (excess_mw(candidate.farthest, facets) > 0)
    assert set(verdicts) == {True, False}


def test_global_search_alone_shrinks_the_set_inside(tmp_path):
    study = tiny(tmp_path, 1, 2)
    deliverable, candidate, policies = unshrunk(study)
    assert excess_mw(candidate.farthest, facets := facets_of(study)) > 1
    projector = Projector(deliverable, np.arange(4))
    shrink(
        candidate,
        projector,
        np.zeros((0, 4)),
        partial(find_outlier, deliverable, candidate, policies, "scip", 120),
    )
    assert -10 < excess_mw(candidate.farthest, facets) <= 1e-3


@pytest.mark.parametrize("seed", [2, 3])
def test_published_offer_lies_in_the_true_set_and_trades(tmp_path, seed):
    study = tiny(tmp_path, seed, 2)
    agreed = with_reference(study)
    done = solve_locally(study, agreed, dict.fromkeys(study.regions, SEARCH))
    assert done.result.status == "traded"
    assert excess_mw(lambda way: farthest(done.offers["1"], agreed, way), facets_of(study)) <= 2e-3


def test_a_time_out_publishes_nothing(tmp_path):
    study = tiny(tmp_path, 0, 3)
    with pytest.raises(ProofError, match=r"no offer is published.*did not finish"):
        Region(study.regions["1"], study.interconnection).build_offer(
            SEARCH.model_copy(update={"search_seconds": 1e-9})
        )


@pytest.mark.parametrize(("solver", "module"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_a_missing_solver_names_its_extra(tmp_path, monkeypatch, solver, module):
    monkeypatch.setitem(sys.modules, module, None)
    study = tiny(tmp_path, 0, 1)
    with pytest.raises(InputError, match=rf"tieline\[{solver}\]"):
        Region(study.regions["1"], study.interconnection).build_offer(
            SEARCH.model_copy(update={"search_solver": solver})
        )


def test_search_is_refused_for_other_templates(tmp_path):
    with pytest.raises(InputError, match="search is for the template ellipsoid"):
        with_template(tiny(tmp_path, 0, 1), "box", certifier="search")


@pytest.mark.parametrize("seed", range(3))
def test_branching_finds_what_sticks_out_by_a_hair(tmp_path, seed):
    """Just past the true edge, so a bound that claims too much would hide the outlier."""
    study = tiny(tmp_path, seed, 2)
    (deliverable, candidate, policies), facets = unshrunk(study), facets_of(study)
    centre, axes = (
        candidate.e.ravel(),
        np.einsum("ftx,txk->ftk", facets[:, :-1].reshape(-1, 2, 2), candidate.E),
    )
    edge = (-(facets[:, :-1] @ centre + facets[:, -1]) / np.linalg.norm(axes, axis=2).sum(axis=1)).min()
    candidate.radius = np.full(2, 1.003 * edge)
    assert find_outlier(deliverable, candidate, policies, "scip", 120) is not None
