"""A round from contracts, through the command line."""

import csv

import pytest
from pytest import approx
from typer.testing import CliRunner

from tests.support.pair import pair
from tieline.cli.main import app
from tieline.coordinator.rounds.result import NothingTraded
from tieline.services.model.dispatch import DispatchBlock
from tieline.shared.errors import InputError


def solve(folder, *options):
    arguments = ["solve", str(folder), "--out", str(folder / "out"), "--workers", "1", *options]
    return CliRunner().invoke(app, arguments)


def column(path, name):
    return [float(row[name]) for row in csv.DictReader(path.read_text().splitlines())]


@pytest.fixture
def most_regions_in_one_program(monkeypatch):
    """Watches every program in which a region's grid is stated."""
    regions_by_program, state = {}, DispatchBlock.__init__

    def watched(block, program, model, *rest, **options):
        regions_by_program.setdefault(program, set()).add(model.data.id)
        state(block, program, model, *rest, **options)

    monkeypatch.setattr(DispatchBlock, "__init__", watched)
    return lambda: max(map(len, regions_by_program.values()))


@pytest.mark.parametrize(
    ("key", "options", "regions", "base_mw"),
    [
        ("", [], 2, None),
        ("", ["--contracts", "zero"], 1, [0, 0]),
        ("", ["--contracts", "agreed.csv", "--refine", "1"], 1, [-10, 5]),
        ('contracts = "agreed.csv"', [], 1, [-10, 5]),
        ('contracts = "agreed.csv"', ["--contracts", "zero"], 1, [0, 0]),
    ],
)
def test_only_a_reference_takes_a_solve_of_the_whole_grid(
    tmp_path, monkeypatch, most_regions_in_one_program, key, options, regions, base_mw
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "agreed.csv").write_text(
        "time,North,South\n2030-01-01T00:00Z,10,-10\n2030-01-01T00:30Z,-5,5\n"
    )
    pair(tmp_path, key)

    assert solve(tmp_path, *options).exit_code == 0

    assert most_regions_in_one_program() == regions
    if base_mw:
        assert column(tmp_path / "out/base.csv", "ac-1") == approx(base_mw, abs=0.01)
    saving = 25 * sum(50 + mw for mw in base_mw or [0, 0]) / 2
    assert column(tmp_path / "out/settlement.csv", "gain") == approx([saving / 2] * 2, abs=0.05)


def test_contracts_beyond_the_ties_are_refused_by_file_and_slot(tmp_path):
    pair(tmp_path)
    (path := tmp_path / "agreed.csv").write_text(
        "time,1,2\n2030-01-01T00:00Z,0,0\n2030-01-01T00:30Z,60,-60\n"
    )

    error = solve(tmp_path, "--contracts", str(path)).exception

    assert isinstance(error, InputError)
    assert "agreed.csv: region North's net export is to be 60 MW in slot 2" in str(error)
    assert not (tmp_path / "out").exists()


def test_a_round_that_leaves_the_reference_standing_is_no_success(tmp_path):
    (tmp_path / "best.csv").write_text("time,ac-1\n2030-01-01T00:00Z,-50\n2030-01-01T00:30Z,-50\n")
    pair(tmp_path, 'reference = "best.csv"')

    error = solve(tmp_path).exception

    assert isinstance(error, NothingTraded) and error.exit_status == 3
    assert not (tmp_path / "out/settlement.csv").exists()
