"""A warm start from another horizon saves solves, and changes no cost."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.support.systems import random_study
from tieline.services.region import Region
from tieline.shared.solvers.linear import LinearProgram


def dispatched(data, interconnection, start, monkeypatch):
    """The region, the cost of its dispatch that trades least, and the pivots that this took."""
    pivots, run = [], LinearProgram._run

    def counted(program, **options):
        status = run(program, **options)
        pivots.append(program._highs.getInfo().simplex_iteration_count)
        return status

    with monkeypatch.context() as patch:
        patch.setattr(LinearProgram, "_run", counted)
        region = Region(data, interconnection.for_horizon(interconnection.horizon, None), start)
        return region, region._baseline.cost_per_hour.sum(), sum(pivots)


@pytest.mark.parametrize(("seed", "name"), [(0, "A"), (2, "C"), (4, "A"), (4, "B"), (6, "A")])
def test_the_next_horizon_costs_the_same_in_fewer_pivots(seed, name, monkeypatch):
    system = random_study(seed)
    today, public = system.regions[name], system.interconnection
    start = dispatched(today, public, None, monkeypatch)[0].warm_start
    tomorrow = replace(today, load_mw=0.98 * today.load_mw)

    _, cold_cost, cold_pivots = dispatched(tomorrow, public, None, monkeypatch)
    _, warm_cost, warm_pivots = dispatched(tomorrow, public, start, monkeypatch)

    assert warm_cost == approx(cold_cost, rel=1e-7)
    assert warm_pivots < cold_pivots / 2


def test_a_start_whose_limits_have_been_lifted_changes_no_cost(monkeypatch):
    system = random_study(4)
    data, public = system.regions["A"], system.interconnection
    start = dispatched(data, public, None, monkeypatch)[0].warm_start
    assert start.watchlist
    lines, units = data.grid.branches, data.grid.units
    no_limit = np.full(len(lines.id), np.inf)
    grid = replace(
        data.grid,
        branches=replace(lines, min_mw=-no_limit, max_mw=no_limit, emergency_mw=no_limit),
        units=replace(units, ramp_mw_per_minute=np.full(len(units.name), np.inf)),
    )
    warm, cold = (
        dispatched(replace(data, grid=grid), public, each, monkeypatch)[1] for each in (start, None)
    )
    assert warm == approx(cold, rel=1e-7)


def test_a_start_from_another_topology_is_ignored(monkeypatch):
    system = random_study(0)
    data, public = system.regions["A"], system.interconnection
    other = replace(data, security=replace(data.security, branches=data.security.branches[:1]))
    start = dispatched(data, public, None, monkeypatch)[0].warm_start
    assert (
        dispatched(other, public, start, monkeypatch)[1:] == dispatched(other, public, None, monkeypatch)[1:]
    )
