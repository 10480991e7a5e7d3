"""What the command line loads, and what `compare` runs unasked."""

import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from tests.support.pair import pair
from tieline.cli.main import app

EVERY_HELP = """
import contextlib, io, json, sys
import typer
from tieline.cli.main import app

def show_help(command, words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        app([*words, "--help"], standalone_mode=False)
    assert "Usage" in out.getvalue(), words
    yield " ".join(words)
    for name, below in getattr(command, "commands", {}).items():
        yield from show_help(below, [*words, name])

print(json.dumps([list(show_help(typer.main.get_command(app), [])), list(sys.modules)]))
"""
SOLVERS = {"clarabel", "cvxpy", "gurobipy", "highspy", "pyscipopt", "scs"}


def test_no_help_imports_a_solver_or_a_numerical_library():
    commands, modules = json.loads(subprocess.check_output([sys.executable, "-c", EVERY_HELP]))

    assert {"", "solve", "offer show", "region serve", "coordinator round", "keys trust"} <= set(commands)
    assert (SOLVERS | {"fastapi", "numpy", "pandas", "scipy"}) & set(modules) == set()


@pytest.mark.parametrize("flags", [[], ["--all"]])
def test_compare_runs_the_box_only_when_asked_and_says_so(tmp_path, flags):
    pair(tmp_path)
    words = ["compare", str(tmp_path), "--out", str(tmp_path), "--workers", "1", "--refine", "1", *flags]

    done = CliRunner().invoke(app, words, catch_exceptions=False)

    methods = {row["method"] for row in json.loads((tmp_path / "compare.json").read_text())["rows"]}
    assert methods >= {"ellipsoid", "blend", "temporal", "blend refined", "admm cold", "admm warm"}
    assert ("box" in methods, "box: left out" in done.stdout) == (bool(flags), not flags)
