"""UCTE-DEF, against costs found by hand."""

import math

import pytest
from pytest import approx

from tests.services.inputs.grid.grids import cost, notes, with_settings
from tests.support.small_study import faults
from tieline.study.load import load_study


def node(code, load_mw=0, given_mw=0, most_mw=None):
    limits = "" if most_mw is None else f" {0:7.1f} {-most_mw:7.1f}"
    return f"{code} {'Zürich':12} 0 0 {'':6} {load_mw:7.1f} {0:7.1f} {-given_mw:7.1f} {0:7.1f}{limits}"


def line(start, end, ohm, amperes, status=0):
    return f"{start} {end} 1 {status} {0:6.3f} {ohm:6.3f} {0:8.4f} {amperes:6}"


GRID = "\n".join(
    [
        "##C 2007.05.01",
        "##N",
        "##ZCH",
        node("SALPS 11", 0, 100, 900),
        node("SALPS 12"),
        "##ZIT",
        node("ICITY 11", 700, 50, 800),
        node("ICITY 21", 60, 25),
        "##ZXX",
        node("XAL_CI11"),
        node("XAL_CI12"),
        "##L",
        line("SALPS 11", "XAL_CI11", 4, 400),
        line("XAL_CI11", "ICITY 11", 6, 300),
        line("SALPS 12", "XAL_CI12", 4, 400),
        line("XAL_CI12", "ICITY 11", 6, 500),
        "##T",
        "SALPS 11 SALPS 12 1 0 380.0 380.0 900.0 0.0000 10.000 0.000000 0.0000   2000",
        "ICITY 21 ICITY 11 1 0 220.0 380.0 300.0 0.0000 10.000 0.000000 0.0000   2000",
        "##R",
        f"SALPS 11 SALPS 12 1 {'':19}1.000 90.00  9   0       SYMM",
        "",
    ]
)
UNITS = "name,cost_per_mwh\nSALPS 11,15\nICITY 11,70\n"
MW_PER_AMPERE = math.sqrt(3) * 0.38


def study(folder, text=GRID, keys="", encoding="utf-8"):
    (folder / "day ahead.UCT").write_text(text, encoding)
    return with_settings(folder / "day ahead.UCT", keys, units=UNITS)


def total(amperes):
    return 735 * 70 - amperes * MW_PER_AMPERE * (70 - 15)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_two_countries(tmp_path, encoding):
    """The path through the transformer has twice the reactance, and so half the flow."""
    path = study(tmp_path, encoding=encoding)

    assert [tie.id for tie in load_study(path).interconnection.ties] == ["ac-XAL_CI11", "ac-XAL_CI12"]
    assert cost(path) == approx(total(300 + 150))
    assert "so they give what the file schedules" in notes(path)


def test_its_phase_shifter_may_be_a_control(tmp_path):
    assert cost(study(tmp_path, keys="free_phase_shifters = true")) == approx(total(300 + 400))


def test_what_cannot_be_read_is_named(tmp_path):
    assert "ICITY 99" in faults(study(tmp_path, GRID.replace("XAL_CI11 ICITY 11", "XAL_CI11 ICITY 99")))
    assert "##TT" in faults(
        study(tmp_path, f"{GRID}##TT\nSALPS 11 SALPS 12 1   1 0.0000 11.000 0.000 0.000\n")
    )
