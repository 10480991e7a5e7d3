"""`central`, `solve` and `compare` as a user runs them."""

import csv
import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest
from pytest import approx

from tests.support import oracle
from tests.support.two_days import write_study
from tieline.cli.main import main
from tieline.shared.offers.registry import parse_offer
from tieline.study.examples.demo import write_demo_study
from tieline.study.load import load_study

CASE = """mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 40 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 {load} 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 50 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 45 0];
"""


def tieline(*arguments):
    with (
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as errors,
        patch("sys.argv", ["tieline", *map(str, arguments)]),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert "Traceback" not in errors.getvalue()
    return subprocess.CompletedProcess(arguments, ended.value.code or 0, out.getvalue(), errors.getvalue())


def in_its_own_process(*arguments):
    """For what hangs on the terminal or on workers. Its imports take a second."""
    command = [sys.executable, "-c", "from tieline.cli.main import main; main()", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert "Traceback" not in done.stderr
    return done


def case(folder, load=80):
    (folder / "grid.m").write_text(CASE.format(load=load))
    return folder / "grid.m"


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path, monkeypatch):
    case(tmp_path)
    (tmp_path / "study.toml").write_text('case = "grid.m"\nregions.1.name = "Zoë"\n', encoding="utf-8")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = in_its_own_process("central", tmp_path)
    assert done.returncode == 0
    assert r"region Zo\xeb: 1,800.00" in done.stdout


def test_central_prints_json(tmp_path):
    assert json.loads(tieline("central", case(tmp_path), "--json").stdout)["cost"] == approx(
        20 * 90 + 45 * 30
    )


@pytest.mark.parametrize("command", ["central", "solve"])
def test_a_note_on_the_input_is_shown_beside_the_result(tmp_path, command):
    case(tmp_path)
    (tmp_path / "load.csv").write_text("time,1,2\n2030-01-01 00:00,40,80\n2030-01-01 01:00,40,70\n")
    (tmp_path / "study.toml").write_text('case = "grid.m"\nload = "load.csv"\n')
    options = ["--out", tmp_path / "out", "--workers", 1] if command == "solve" else []

    done = tieline(command, tmp_path, *options)

    assert done.returncode == 0
    assert any(line.startswith("note:") and "UTC" in line for line in done.stderr.splitlines())


def test_solve_writes_a_deliverable_schedule_for_the_example(tmp_path):
    write_demo_study(tmp_path / "study")
    done = in_its_own_process(
        "solve", tmp_path / "study", "--out", tmp_path, "--template", "blend", "--patterns", 20
    )

    assert (
        done.returncode == 0
        and "Saving over the reference" in done.stdout
        and "Offer of region" in done.stderr
    )
    with (tmp_path / "schedule.csv").open() as file:
        rows = list(csv.DictReader(file))
    flow_mw = {tie: [float(row[tie]) for row in rows] for tie in rows[0] if tie != "time"}
    assert oracle.cheapest(load_study(tmp_path / "study"), flow_mw) is not None
    seconds = json.loads((tmp_path / "summary.json").read_text())["seconds"]
    assert sorted(seconds["aggregate"]) == ["City", "North", "South"] and seconds["clear"] > 0
    assert parse_offer((tmp_path / "offers" / "City.json").read_bytes()).template == "blend"


def test_compare_writes_one_row_a_method(tmp_path):
    methods = ["ellipsoid", "blend", "blend refined", "admm cold", "admm warm"]
    chosen = [word for method in methods for word in ("--method", method)]
    assert (
        tieline(
            "compare", case(tmp_path), "--out", tmp_path, "--refine", 1, "--workers", 1, *chosen
        ).returncode
        == 0
    )

    rows = json.loads((tmp_path / "compare.json").read_text())["rows"]
    assert [row["method"] for row in rows] == ["stand-alone", *methods, "central"]
    assert [row["cost"] for row in rows] == approx([4400] + [3150] * 6, abs=2)
    assert [row["saving_captured_percent"] for row in rows] == approx([0] + [100] * 6, abs=0.2)
    assert [row["exchanges"] for row in rows[:4]] == [0, 1, 1, 2] and rows[4]["exchanges"] > 2
    assert 0 < rows[2]["bytes_sent"] < rows[3]["bytes_sent"]
    with (tmp_path / "compare.csv").open() as file:
        assert [float(row["cost"]) for row in csv.DictReader(file)] == [row["cost"] for row in rows]


@pytest.mark.parametrize(
    ("load", "options", "status", "cause"),
    [
        (80, ["--template", "elipsoid"], 2, "choose from"),
        (80, ["--patterns", "1"], 2, "patterns"),
    ],
)
def test_bad_input_gets_its_cause_and_exit_status(tmp_path, load, options, status, cause):
    done = tieline("solve", case(tmp_path, load), "--out", tmp_path / "out", "--workers", 1, *options)
    assert done.returncode == status and cause in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_region_in_trouble_gets_a_schedule_and_its_shortfall_is_named(tmp_path):
    done = tieline("solve", case(tmp_path, 170), "--out", tmp_path / "out", "--workers", 1)

    assert done.returncode == 0 and "Region 1 helps with 50.00 MW in slot 1." in done.stdout + done.stderr
    assert "Region 2 is left short of supply for its load, by up to 20.00 MW in slot 1." in done.stdout
    (row,) = csv.DictReader((tmp_path / "out/shortfall/2.csv").read_text().splitlines())
    assert float(row["load"]) == approx(20, abs=0.01)


def test_a_round_on_two_workers_gives_the_files_of_one(tmp_path):
    study = write_study(tmp_path / "study", slots=14)
    for workers in (1, 2):
        options = ["--patterns", 12, "--workers", workers, "--out", tmp_path / str(workers)]
        run = tieline if workers == 1 else in_its_own_process
        assert run("solve", study, "--contracts", "zero", *options).returncode == 0

    for name in ("base.csv", "schedule.csv", "settlement.csv"):
        assert (tmp_path / "1" / name).read_text() == (tmp_path / "2" / name).read_text()
