"""Whatever is private is created for its owner alone, under the usual umask and in an open folder."""

import os
import stat

import pytest

from tests.support.cluster import tieline
from tests.support.two_days import write_study
from tieline.shared.files import create_privately, write_file


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def open_to_others(folder):
    return {
        str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file() and mode(path) & 0o077
    }


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_results_split_folders_and_a_folder_that_was_there(tmp_path):
    study, out, own = write_study(tmp_path / "study", slots=2), tmp_path / "out", tmp_path / "own"
    for folder in (out, own, tmp_path / "parties/1"):
        folder.mkdir(parents=True)
    agreed = tmp_path / "parties/coordinator/interconnection.json"

    tieline("solve", study, "--out", out, "--workers", 1, "--patterns", 4)
    tieline("split", study, "--out", tmp_path / "parties")
    options = "--region", 1, "--case", study / "grid.m", "--interconnection", agreed
    tieline("region", "init", own, *options, "--url", "https://127.0.0.1:8401")

    assert (out / "dispatch/1.csv").exists() and open_to_others(out) == {"schedule.csv", "schedule.json"}
    assert open_to_others(tmp_path / "parties") == {"coordinator/interconnection.json"}
    assert (mode(own), open_to_others(own)) == (0o700, {"card.json"})
    assert os.umask(0o022) == 0o022


def test_a_file_that_was_open_is_closed_before_it_is_written(tmp_path):
    (path := tmp_path / "dispatch.json").write_text("an earlier, longer text")

    write_file(path, b"{}", private=True)

    assert (mode(path), path.read_text()) == (0o600, "{}")


@pytest.mark.parametrize(("chosen", "used"), [(0o022, 0o077), (0o002, 0o077), (0o027, 0o027)])
def test_a_service_shares_with_its_group_only_where_that_was_chosen(chosen, used):
    os.umask(chosen)

    create_privately()

    assert os.umask(0o022) == used
