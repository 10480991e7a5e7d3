"""The examples of docs/extending.md do what it says."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.manual.pages import ROOT, blocks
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
    north = replace(north, figures={"unit_cooling_mw": {"N coal": 60}})
    return study([north, south], [tie("link", "N0", "S0", 50, 0.1)])


@pytest.mark.parametrize("template", ["hull", "blend"])
def test_the_component_holds_in_a_round_and_is_named(examples, template, monkeypatch):
    monkeypatch.setattr(components, "LIMITS", (*components.LIMITS, examples["limits"]))
    whole, short = coal_beside_gas(40), coal_beside_gas(120)

    done = solve_locally(whole, with_reference(whole), dict.fromkeys(whole.regions, settings(template)))

    assert done.result.schedule.flow_mw["link"] == approx([60 - 40], abs=0.5)  # the tie could carry 50
    (cause,) = explain_infeasibility(short.regions["N"], short.interconnection)
    assert "the cooling of N coal is missed by up to 10.00 MW" in cause


EVERY_PATH = """
import sys
from pathlib import Path

from tests.support.real_day import by_slot
from tests.support.region_day import RegionDay
from tests.support.small_study import study
from tieline.services.model.dispatcher import Dispatcher
from tieline.services.model.region_model import RegionModel
from tieline.study.load import load_study
from tieline.study.write.split import write_split

def show(data, agreed):
    model = RegionModel(data, agreed)
    (cooling,) = (each for each in model.limits if each.name == "cooling")
    assert (Dispatcher(model).baseline().dispatch.control_mw[:, :2] <= cooling.high + 1e-6).all()
    print(cooling.high.T.tolist())

here, keys = Path(sys.argv[1]), 'units = "u.csv"\\nseries.unit_cooling_mw = "c.csv"'
whole = load_study(study(here, keys, u="name,cooling_mw\\nCoal,95", c=by_slot({"Wind Süd": [9, 30, 9]})))
show(whole.regions["1"], whole.interconnection)
region = RegionDay(write_split(whole, whole.interconnection, here / "out")["1"], here)
show(region.data(), region.agreed())
region.upload({"units": {"Coal": {"cooling_mw": 99}}}, unit_cooling_mw=by_slot({"Wind Süd": [8, 28, 8]}))
show(region.data(), region.agreed())
region.drop(("unit_cooling_mw.csv", "time,Coal\\n2030-03-04T01:00Z,97\\n"))
show(region.data(region.slots(1, 3), region.horizon), region.agreed(region.slots(1, 3)))
"""


def test_a_quantity_takes_its_component_and_nothing_else(tmp_path):
    package = shutil.copytree(ROOT / "api", tmp_path / "tieline")
    shutil.copytree(ROOT / "services", package / "services")
    for name in ("coordinator", "shared", "study"):
        (package / name).symlink_to(ROOT / name)
    listed = package / "services/model/components/__init__.py"
    listed.with_name("cooling.py").write_text(blocks("docs/extending.md", "python")[0], "utf-8")
    listed.write_text(
        listed.read_text().replace("LIMITS = (", "from . import cooling\nLIMITS = (cooling.limits,")
    )
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT)))}

    said = subprocess.check_output([sys.executable, "-P", "-c", EVERY_PATH, tmp_path], env=os.environ | paths)

    assert list(map(json.loads, said.splitlines())) == [
        [[95, 95, 95], [9, 30, 9]],  # the study
        [[95, 95, 95], [9, 30, 9]],  # the region's folder
        [[99, 99, 99], [8, 28, 8]],  # an upload
        [[97, 99], [28, 8]],  # the inbox, in a later round
    ]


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
