import csv
import json

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from tests.support.tiny_systems import write_tiny
from tieline.cli.main import app
from tieline.shared.errors import InputError
from tieline.study.central import central, stand_alone
from tieline.study.load import load_study

QUICK = {"patterns": 8, "planes": 20}


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_ieee118_has_the_papers_ties_and_is_never_overwritten(tmp_path):
    run("example", "ieee118", "--out", tmp_path)
    study = load_study(tmp_path)
    assert [(tie.kind, tie.bus_in("IEEE118")) for tie in study.interconnection.ties] == [
        ("ac", "17"),
        ("dc", "31"),
    ]
    assert len(study.regions["IEEE118"].grid.buses.id) == 118
    assert central(study).cost < stand_alone(study).cost
    with pytest.raises(InputError, match="already exists"):
        run("example", "ieee118", "--out", tmp_path)


def test_europe5_has_five_regions_and_seven_ties_at_the_first(tmp_path):
    run("example", "europe5", "--out", tmp_path)
    study = load_study(tmp_path)
    assert [len(data.grid.buses.id) for data in study.regions.values()] == [1354, 1888, 1951, 2383, 2869]
    assert len(study.interconnection.ties_of("R1")) == 7


@pytest.mark.parametrize(
    ("template", "coupling"),
    [
        ("hull", "patterns"),
        ("ellipsoid", "‖ξ‖ ≤ 1"),
        ("box", "|ξ| ≤ 1"),
        ("temporal", "vertices"),
        ("blend", "patterns"),
    ],
)
def test_offer_show_brackets_the_schedule(tmp_path, template, coupling):
    study, out = write_tiny(tmp_path / "study", 0, 2, offer=QUICK), tmp_path / "out"
    run("solve", study, "--out", out, "--template", template, "--workers", 1)
    text = run("offer", "show", out / "offers" / "1.json", study)
    assert "Generator 2: DC tie dc-2 at bus 2, to 2" in text
    assert coupling in text and "the coordinator learns" in text
    first = next(line.split() for line in text.splitlines() if line.strip().startswith("2030"))
    flow_mw = float(next(csv.DictReader((out / "schedule.csv").read_text().splitlines()))["dc-1"])
    assert float(first[1]) - 0.1 <= flow_mw <= float(first[3]) + 0.1
    with pytest.raises(InputError, match="another interconnection"):
        run("offer", "show", out / "offers" / "1.json", write_tiny(tmp_path / "other", 0, 2, dc=1))


def test_compare_adds_coverage_columns(tmp_path):
    study = write_tiny(tmp_path, 0, 2, offer=QUICK)
    run(
        "compare",
        study,
        "--out",
        tmp_path,
        "--method",
        "box",
        "--method",
        "temporal",
        "--coverage",
        2000,
        "--workers",
        1,
    )
    alone, box, temporal, _ = json.loads((tmp_path / "compare.json").read_text())["rows"]
    assert alone["coverage_slots_percent"] is None
    assert box["coverage_days_percent"] <= box["coverage_slots_percent"] < temporal["coverage_slots_percent"]


@pytest.mark.parametrize(("slots", "ac", "dc"), [(1, 0, 1), (2, 2, 1)])
def test_figures_are_drawn(tmp_path, slots, ac, dc):
    study = write_tiny(tmp_path / "study", 0, slots, ac, dc, offer=QUICK)
    paths = run("figures", study, "--out", tmp_path / "out", "--workers", 1).splitlines()
    assert len(paths) == 5
    assert all(imread(path)[:, :, :3].std() > 0.03 for path in paths)
    with pytest.raises(InputError, match="unknown region 'West'"):
        run("figures", study, "--out", tmp_path / "out", "--region", "West", "--workers", 1)
