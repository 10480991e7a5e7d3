"""The examples of docs/extending.md do what it says."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.manual.pages import blocks
from tests.support.cluster import tieline
from tests.support.systems import region, settings, study, tie
from tieline.services.inputs import formats
from tieline.services.model import components
from tieline.services.model.diagnosis import explain_infeasibility
from tieline.services.model.grid import Cost
from tieline.study.central import with_reference
from tieline.study.local_round import solve_locally


@pytest.fixture(scope="module")
def examples():
    names = {}
    exec("".join(blocks("docs/extending.md", "python")), names)
    return names


def coal_beside_gas(north_load_mw):
    north = region("N", [[north_load_mw]], [(0, 0, 200, np.inf, Cost((20.0,)), 0, 0)])
    north = replace(north, grid=replace(north.grid, units=replace(north.grid.units, name=("N coal",))))
    south = region("S", [[80]], [(0, 0, 200, np.inf, Cost((45.0,)), 0, 0)])
    return study([north, south], [tie("link", "N0", "S0", 50, 0.1)])


@pytest.mark.parametrize("template", ["hull", "blend"])
def test_the_component_holds_in_a_round_and_is_named(examples, template, monkeypatch):
    monkeypatch.setattr(components, "LIMITS", (*components.LIMITS, examples["limits"]))
    whole, short = coal_beside_gas(40), coal_beside_gas(120)

    done = solve_locally(whole, with_reference(whole), dict.fromkeys(whole.regions, settings(template)))

    assert done.result.schedule.flow_mw["link"] == approx([60 - 40], abs=0.5)  # the tie could carry 50
    (cause,) = explain_infeasibility(short.regions["N"], short.interconnection)
    assert "the coal permit is missed by up to 10.00 MW" in cause


def test_the_reader_gives_a_study_and_drops_nothing_silently(examples, tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "_read", lambda path, _: examples["read_toy"](path))
    grid = {
        "buses": [["n", "N", 40], ["s", "S", 80]],
        "lines": [["link", "n", "s", 0.1, 50]],
        "units": [["coal", "n", 200, 20], ["gas", "s", 200, 45]],
        "converters": ["C1"],
    }
    (tmp_path / "grid.toy").write_text(json.dumps(grid))
    (tmp_path / "study.toml").write_text('case = "grid.toy"\nleave_out = ["converters"]\n')

    assert "converter C1" in tieline("check", tmp_path / "grid.toy", status=2)
    assert f"Central cost: {90 * 20 + 30 * 45:,.2f}" in tieline("central", tmp_path)
