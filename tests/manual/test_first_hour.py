"""Runs the commands of the tutorial's first part."""

import csv
import os
import shlex
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.manual.pages import blocks
from tests.support.cluster import tieline

PAGE = "docs/tutorial.md#One grid, on one machine"


def test_a_case_gets_to_a_settled_round(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = ""

    for program, *words in map(shlex.split, "".join(blocks(PAGE, "sh")).splitlines()):
        if program != "tieline":
            subprocess.run([program, *words], check=True)
            continue
        if words == ["check", "my-study"]:
            Path("my-study/study.toml").write_text(*blocks(PAGE, "toml"))
        printed += tieline(*words, *(["--workers", 1] if words[0] in ("solve", "compare") else []))

    assert [shown for shown in blocks(PAGE, "text") if shown not in printed] == []
    gains = [
        float(row["gain"]) for row in csv.DictReader(Path("out/settlement.csv").read_text().splitlines())
    ]
    assert min(gains) >= 0 < sum(gains)
    assert "Saving %" in printed and Path("out/report.html").exists()


def test_the_version_is_the_installed_one():
    assert tieline("--version") == f"tieline {version('tieline')}\n"


@pytest.mark.parametrize(("typed", "offered"), [("region upl", "upload"), ("solve --te", "--template")])
def test_the_shell_completes_commands_and_flags(typed, offered):
    asked = {"_TIELINE_COMPLETE": "complete_bash", "COMP_WORDS": f"tieline {typed}", "COMP_CWORD": "2"}
    program = Path(sys.executable).with_name("tieline")

    done = subprocess.run([program], env=os.environ | asked, capture_output=True, text=True, check=True)

    assert done.stdout.split() == [offered]
