"""pandapower's JSON, against answers recorded from pandapower by data/record_pandapower.py."""

import json
from pathlib import Path

import pytest
from pytest import approx

from tests.support.small_study import DATA, faults, power_flow_mw, whole_grid
from tieline.services.inputs.formats import read_case
from tieline.study.central import central
from tieline.study.load import load_study

NETWORK = DATA / "pandapower.json"
ANSWERS = json.loads((DATA / "pandapower_answers.json").read_text())


def changed(tmp_path: Path, table: str, **cells: object) -> Path:
    """The network with `cells` set in the first row of a table."""
    content = json.loads(NETWORK.read_text())
    frame = json.loads(content["_object"][table]["_object"])
    if not frame["data"]:
        frame["index"], frame["data"] = [0], [[None] * len(frame["columns"])]
    for column, value in cells.items():
        frame["data"][0][frame["columns"].index(column)] = value
    content["_object"][table]["_object"] = json.dumps(frame)
    (tmp_path / "net.json").write_text(json.dumps(content))
    return tmp_path / "net.json"


def test_flows_equal_pandapowers() -> None:
    flow_mw = power_flow_mw(whole_grid(read_case(NETWORK)), ANSWERS["output_mw"], {"0": 30})

    assert {id: flow_mw.get(id, 0) for id in ANSWERS["flow_mw"]} == approx(ANSWERS["flow_mw"], abs=1e-6)


def test_optimum_equals_pandapowers() -> None:
    study = load_study(NETWORK)

    assert list(study.regions) == ["East", "West"]
    assert central(study).cost == approx(ANSWERS["optimum"], rel=1e-6)


def test_version_2_nests_its_tables_in_a_string(tmp_path: Path) -> None:
    content = json.loads(NETWORK.read_text())
    (tmp_path / "old.json").write_text(json.dumps(content | {"_object": json.dumps(content["_object"])}))

    assert read_case(tmp_path / "old.json").branches == read_case(NETWORK).branches


@pytest.mark.parametrize(
    ("table", "cells", "message"),
    [
        ("tcsc", {"in_service": True}, "cannot represent tcsc 0"),
        ("storage", {"controllable": True}, "storage 0: min_p_mw is missing"),
        ("trafo", {"tap_dependency_table": True}, "trafo 0: id_characteristic_table is missing"),
        ("impedance", {"xtf_pu": 0.5}, "cannot represent the second reactance of impedance 0"),
        ("line", {"length_km": None}, "line 0: length_km is missing"),
        ("load", {"bus": 99}, "load 0: bus 99 is missing"),
        ("bus", {"zone": None}, "no area is given for these buses: "),
    ],
)
def test_faults_are_named(tmp_path: Path, table: str, cells: dict, message: str) -> None:
    assert message in faults(changed(tmp_path, table, **cells))
