"""`tieline check` and `tieline split`, as a user runs them."""

import sys
from collections.abc import Callable
from pathlib import Path

import pytest
from pytest import approx

from tests.support.small_study import LOAD, edited, study
from tieline.cli.main import main
from tieline.shared.files import read_interconnection

Run = Callable[..., tuple[int, str, str]]


@pytest.fixture
def run(monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]) -> Run:
    def command(*arguments: object) -> tuple[int, str, str]:
        monkeypatch.setattr(sys, "argv", ["tieline", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return command


def test_split_then_check_each_folder(run: Run, tmp_path: Path) -> None:
    assert run("split", study(tmp_path), "--out", tmp_path / "out")[0] == 0
    reference = read_interconnection(tmp_path / "out/coordinator/interconnection.json").reference
    assert [sum(flows) for flows in zip(*reference.flow_mw.values(), strict=True)] == approx(
        [0, 0, 0], abs=1e-4
    )

    for path in (tmp_path, tmp_path / "out/2", tmp_path / "out/2/region.toml"):
        status, out, _ = run("check", path)
        assert status == 0
        assert "region 2: 3 buses, 3 branches, 2 units (0 renewable), 3 ties" in out


def test_bad_input_exits_2_with_every_fault(run: Run, tmp_path: Path) -> None:
    status, _, errors = run("check", study(tmp_path, "colour = 1", load=edited(LOAD, (",120", ",x"))))

    assert (status, [line[:7] for line in errors.splitlines()]) == (2, ["error: "] * 2)
    assert run("check", tmp_path / "nowhere")[0] == 2
    assert run("split", study(tmp_path), "--out", tmp_path / "grid.m")[0] == 2


def test_a_region_that_cannot_serve_its_load_is_named(run: Run, tmp_path: Path) -> None:
    status, _, errors = run("check", study(tmp_path, load=edited(LOAD, ("210.25", "5000"))))

    assert status == 0 and "short of supply for its load" in errors
    assert "region 2" in errors and "slot 2" in errors and "region 1" not in errors


def test_a_folder_of_loose_files_is_told_what_it_needs(run: Run, tmp_path: Path) -> None:
    (study(tmp_path) / "study.toml").rename(tmp_path / "study.toml.txt")
    assert "did you mean 'study.toml.txt'?" in run("check", tmp_path)[2]

    (tmp_path / "study.toml.txt").unlink()
    status, _, errors = run("check", tmp_path)

    assert status == 2 and 'write one that names the grid, as in case = "grid.m"' in errors
