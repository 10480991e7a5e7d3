"""The rows that a blend offer publishes imply those that it leaves out, as SciPy's LP solver judges it."""

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support.systems import random_study
from tieline.services.aggregation.base_point import BasePoint
from tieline.services.aggregation.blend import rows as rows_module
from tieline.services.aggregation.blend.balances import Balances
from tieline.services.aggregation.blend.disguise import limit_fields, links
from tieline.services.aggregation.blend.limit_rows import limit_rows
from tieline.services.aggregation.blend.mixes import mixes_of
from tieline.services.aggregation.blend.rows import Domain
from tieline.services.aggregation.samples import sample_dispatches
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.region_model import RegionModel
from tieline.shared.executor import Tasks


def mixed(seed, name):
    system = random_study(seed)
    model = RegionModel(system.regions[name], system.interconnection)
    dispatcher = Dispatcher(model)
    baseline = dispatcher.baseline()
    anchor = BasePoint(baseline, dispatcher.shadow_prices(baseline.point), baseline.cost_per_hour)
    patterns, random = sample_dispatches(model, anchor, 12, seed, Tasks()), np.random.default_rng(seed)
    before, now = (
        mixes_of(model, anchor, patterns, slot, Balances.at(model, slot).together, 2, random)
        for slot in (1, 2)
    )
    return model, before, now


def members(*mixes):
    sizes = [size for each in mixes for size in each.sizes]
    return np.repeat(np.eye(len(sizes)), sizes, axis=1)


def test_merged_and_rounded_limits_imply_every_limit(monkeypatch):
    monkeypatch.setattr(rows_module, "CUT_OFF", 0.05)  # so that more rows merge
    monkeypatch.setattr(rows_module, "LEAST_LEFT", 0.05)
    saved = 0
    for seed, name in [(0, "A"), (1, "B"), (2, "C"), (3, "B"), (5, "A")]:
        model, _, mixes = mixed(seed, name)
        domain, ties = Domain(model, mixes), len(model.boundary.ties)
        rows = limit_rows(model, mixes, domain)
        if not len(rows.room):
            continue
        fields = limit_fields(model, domain, rows, np.random.default_rng(0))
        published = np.hstack([fields["limit_by_pattern"], fields["limit_by_export"]])
        balance = model.periods[0].balance[model.topology.tied_islands]
        within = {
            "A_ub": np.vstack([published, np.pad(members(mixes), [(0, 0), (0, ties)])]),
            "b_ub": np.r_[fields["limit"], np.ones(len(mixes.sizes))],
            "A_eq": np.hstack([balance @ mixes.change(mixes.control_mw).T, balance[:, model.ties]]),
            "b_eq": np.zeros(len(balance)),
            "bounds": [(0, 1)] * rows.patterns + list(domain.export_change_mw.T),
        }
        assert min(fields["limit"]) >= 0, "the anchor is cut off"
        assert max(-linprog(-row[:-1], **within).fun - row[-1] for row in rows.table) < 1e-4
        saved += len(rows.room) - len(published)
    assert saved >= 5, "too few rows merged to tell"


@pytest.mark.parametrize(("seed", "name"), [(0, "B"), (1, "A"), (2, "B")])
def test_links_imply_every_ramp_in_both_directions(seed, name):
    model, before, now = mixed(seed, name)
    published = links(model, before, now, np.random.default_rng(0))
    assert any(link.lower is not None for link in published)
    rows, limits = list(members(before, now)), [1.0] * (len(before.sizes) + len(now.sizes))
    for link in published:
        row = np.bincount(link.columns, link.entries, len(rows[0]))
        rows += [row] if link.lower is None else [row, -row]
        limits += [link.limit] if link.lower is None else [link.limit, -link.lower]
    assert min(limits) >= 0, "the anchor is cut off"
    rise_mw = np.vstack([-before.change(before.control_mw), now.change(now.control_mw)])
    step_mw = now.control_mw[0] - before.control_mw[0]
    for unit, ramp_mw in zip(model.ramps.controls, model.ramps.rise_mw[1], strict=True):
        for sign in (1, -1):
            most_mw = sign * step_mw[unit] - linprog(-sign * rise_mw[:, unit], rows, limits).fun
            assert most_mw < ramp_mw + 1e-4
