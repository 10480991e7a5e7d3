"""MATPOWER cases: against PYPOWER, and each trap that they hold."""

import math
from pathlib import Path

import numpy as np
import pytest
from pypower.api import case30, case300, ppoption, rundcopf, rundcpf
from pytest import approx
from scipy.io import savemat

from tests.support.small_study import CASE, assert_same, edited, faults, power_flow_mw, study, whole_grid
from tieline.services.inputs.formats import read_case
from tieline.shared.errors import InputError
from tieline.study.central import central
from tieline.study.load import load_study

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
BRANCH_1 = "11 12 0 0.1 0 300 0 330 0 0 1 -360 360"
COAL_COST, GAS_COST = "2 0 0 3 0.01 20 5 0 0 0", "1 0 0 3 0 0 100 4000 300 14000"

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # PYPOWER's use of np.matrix


def saved(ppc: dict, path: Path) -> Path:
    tables = {name: ppc[name] for name in ("bus", "gen", "branch", "gencost")}
    if path.suffix == ".mat":
        savemat(path, {"mpc": tables | {"version": "2", "baseMVA": ppc["baseMVA"]}})
    else:
        rows = {
            name: ";\n".join(" ".join(map(repr, row)) for row in t.tolist()) for name, t in tables.items()
        }
        path.write_text(
            f"mpc.baseMVA = {ppc['baseMVA']};\n" + "".join(f"mpc.{n} = [{r}];\n" for n, r in rows.items())
        )
    return path


@pytest.mark.parametrize(("seed", "suffix"), [(0, ".m"), (1, ".m"), (2, ".mat")])
def test_flows_equal_pypowers(tmp_path: Path, seed: int, suffix: str) -> None:
    # The 300-bus case has taps, shunts, a negative reactance and gaps in its bus numbers.
    rng, ppc = np.random.default_rng(seed), case300()
    ppc["baseMVA"] = 250.0
    ppc["bus"] = rng.permutation(ppc["bus"])
    ppc["bus"][::3, 9] = 0  # baseKV
    ppc["branch"][rng.choice(411, 12), 9] = rng.uniform(-9, 9, 12)
    ppc["branch"] = np.vstack([ppc["branch"][:5], ppc["branch"]])
    ppc["branch"][:3, 10] = 0
    ppc["gen"][5, 7] = 0
    assert (ppc["branch"][:, 3] < 0).any()
    result, converged = rundcpf(ppc, QUIET)

    grid = whole_grid(read_case(saved(ppc, tmp_path / f"case{suffix}")))
    flow_mw = power_flow_mw(grid, {f"gen-{n}": mw for n, mw in enumerate(result["gen"][:, 1], 1)})

    assert converged
    assert flow_mw == approx(
        {str(n): mw for n, mw in enumerate(result["branch"][:, 13], 1) if n > 3}, abs=1e-6
    )


def test_optimum_equals_pypowers(tmp_path: Path) -> None:
    ppc = case30()  # three areas
    ppc["gen"][2, 7] = 0
    ppc["branch"][0, 5] = 25
    ppc["branch"][1, 11:13] = -2.4, 2.4
    path = saved(ppc, tmp_path / "case.m")
    result = rundcopf(ppc, QUIET)

    assert result["success"] and result["branch"][:2, 17:21].max() > 0.01  # a limit binds
    assert central(load_study(path)).cost == approx(result["f"], rel=1e-6)


def region(tmp_path: Path, *changes: tuple[str, str], keys: str = "", id: str = "1"):
    return load_study(study(tmp_path, keys, edited(CASE, *changes))).regions[id]


@pytest.mark.parametrize("rating", ["0", "Inf"])
def test_a_rating_of_zero_or_infinity_is_no_limit(tmp_path: Path, rating: str) -> None:
    case = edited(CASE, ("0.11 0 300", f"0.11 0 {rating}"), ("0.2 0 60", f"0.2 0 {rating}"))
    loaded = load_study(study(tmp_path, case=case))
    lines = loaded.regions["1"].grid.branches

    assert lines.max_mw.tolist() == [300, math.inf, 300]
    assert lines.emergency_mw.tolist() == [330, math.inf, 300]
    assert loaded.interconnection.ties[0].limits_mw == (-math.inf, math.inf)


@pytest.mark.parametrize(
    ("x", "shift_deg", "limits_deg", "expected_mw"),
    [
        (0.1, 0, "-5 10", (-87.2665, 174.5329)),
        (0.1, 2, "-5 10", (-122.1730, 139.6263)),
        (-0.1, 0, "-5 10", (-174.5329, 87.2665)),
        (0.1, 0, "0 0", (-300, 300)),
        (0.1, 0, "0 360", (0, 300)),
    ],
)
def test_angle_limits_narrow_the_rating(tmp_path: Path, x, shift_deg, limits_deg, expected_mw) -> None:
    lines = region(
        tmp_path, (BRANCH_1, f"11 12 0 {x} 0 300 0 330 0 {shift_deg} 1 {limits_deg}")
    ).grid.branches

    assert (lines.min_mw[0], lines.max_mw[0]) == approx(expected_mw, abs=1e-4)
    assert lines.emergency_mw[0] == 330


def test_a_tie_is_put_on_100_mva_with_its_tap(tmp_path: Path) -> None:
    case = edited(CASE, ("baseMVA = 100", "baseMVA = 400"), ("0.2 0 60 0 0 0 0", "0.2 0 60 0 0 1.1 -3"))
    tie = load_study(study(tmp_path, case=case)).interconnection.ties[0]

    assert (tie.id, tie.reactance_pu, tie.shift_deg) == ("ac-7", 0.055, -3)


def test_zero_reactance_merges_buses_as_a_tiny_one_would(tmp_path: Path) -> None:
    merged, tiny = (
        load_study(study(tmp_path / x, case=edited(CASE, ("22 23 0 0.14 0 300", f"22 23 0 {x} 0 0"))))
        for x in ("0", "1e-7")
    )

    assert merged.regions["2"].grid.buses.id == ("21", "22")
    assert merged.interconnection.ties[1].to_bus == "22"
    assert central(merged).cost == approx(central(tiny).cost, rel=1e-6)


def test_zero_reactance_can_be_replaced(tmp_path: Path) -> None:
    lines = region(tmp_path, ("12 0 0.1 0", "12 0 0 0"), keys="zero_reactance_pu = 1e-4").grid.branches

    assert (lines.susceptance_mw_per_rad[0], lines.max_mw[0]) == (1e6, 300)


def test_what_is_out_of_service_keeps_rows_and_costs_aligned(tmp_path: Path) -> None:
    case = edited(
        CASE,
        ("1 100 1 300", "1 100 0 300"),
        (BRANCH_1, BRANCH_1.replace(" 1 -360", " 0 -360")),
        ("22 1 150", "22 4 150"),
    )
    loaded = load_study(study(tmp_path, case=case))
    east = loaded.regions["2"].grid

    assert (east.buses.id, east.branches.id, east.units.name) == (("21", "23"), ("6",), ("Peaker",))
    assert east.units.cost[0].slopes == (70,)
    assert [tie.id for tie in loaded.interconnection.ties] == ["ac-7", "ac-8"]
    assert "not served: 22" in loaded.notes[0]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("2 0 0 6 0 0 0 0.5 20 5", [5, 7005, 24005]),
        ("2 0 0 1 9 0 0 0 0 0", [9, 9, 9]),
        ("1 0 0 3 0 0 100 2000.02 200 4000", [0, 2000, 4000]),  # concave by rounding only
        ("1 0 0 3 50 900 50 900 100 2000", [-200, 2000, 4200]),
    ],
)
def test_costs(tmp_path: Path, row: str, expected: list[float]) -> None:
    cost = region(tmp_path, (COAL_COST, row)).grid.units.cost[0]

    assert cost.per_hour(np.array([0.0, 100, 200])) == approx(expected)


@pytest.mark.parametrize(
    "case",
    [
        edited(CASE, (BRANCH_1, BRANCH_1.replace(" ", ", "))),
        edited(CASE, (BRANCH_1, "11 12 0 ... the rest's below; ]\n 0.1 0 300 0 330 0 0 1 -360 360")),
        edited(CASE, (BRANCH_1, f"%{{\n12 13 0 9 0 0 0 0 0 0 1 0 0;\n %{{\n%}}\n];\n%}}\n{BRANCH_1}")),
        edited(CASE, (BRANCH_1, "11 12 0 1/10 0 2*150 0 300 + 30 0 0 1 -360 +3.6d2 % it's 100% [ok]\n")),
        edited(CASE, ("2 0 0 2 70 0 0 0 0 0;", "2 0 0 2 70 0 0 0 0 0;" + "\n2 0 0 4 -9 9 9 9 0 0;" * 4)),
        CASE.replace(";\n", "\r\n"),
        CASE.replace("mpc", "grid"),
        CASE.replace("'Gas';", "'Gas' 'a;%''b}';").replace("'Coal'", '"Coal"'),
        CASE.replace(";\n'", ", '"),
        edited(CASE, ("12 1 60", "12 1 60e3"), ("13 1 40", "13 1 4e4"))
        + "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...\n PD, QD] = idx_bus;\nk = 10^3;\n"
        + "mpc.bus(1:3, [PD, QD]) = mpc.bus(1:3, [PD QD]) / k;\nend\n",
        edited(CASE, ("0.2 0 60", "0.2 0 0"))
        + "define_constants;\nmpc.branch(mpc.branch(:, RATE_A) == 0, RATE_A) = 60;\n"
        + "if 0\n mpc.bus(:, PD) = 0;\nend\n",
        edited(
            CASE,
            ("];\nmpc.gencost", "11 23 0 1 0 0 0 0 0 0 1 0 0\n];\nmpc.branch(end, :) = [];\nmpc.gencost"),
        ),
    ],
    ids=[
        "commas",
        "continuation",
        "block-comment",
        "arithmetic",
        "reactive-costs",
        "no-semicolons",
        "other-name",
        "strings",
        "names-in-a-row",
        "rescaled",
        "masked",
        "row-deleted",
    ],
)
def test_spellings_give_the_same_study(tmp_path: Path, case: str) -> None:
    assert_same(load_study(study(tmp_path, case=case)).regions, load_study(study(tmp_path)).regions)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_encodings(tmp_path: Path, encoding: str) -> None:
    (study(tmp_path) / "grid.m").write_bytes(("% réseau\n" + CASE).encode(encoding))

    assert list(load_study(tmp_path).regions["1"].available_mw) == ["Wind Süd"]


def test_names_in_a_mat_file(tmp_path: Path) -> None:
    ppc = case30()
    names = np.array([[f"Ünit {n}"] for n in range(6)], dtype=object)
    savemat(
        tmp_path / "c.mat",
        {"other": {k: ppc[k] for k in ("baseMVA", "bus", "gen", "branch")} | {"gen_name": names}},
    )

    assert [unit.name for unit in read_case(tmp_path / "c.mat").units] == list(names.flat)


@pytest.mark.parametrize(("version", "ramp_mw_per_minute"), [({}, 2.0), ({"version": 1}, np.inf)])
def test_loose_tables_in_a_mat_file_keep_their_ramps_unless_they_are_of_version_1(
    tmp_path: Path, version: dict[str, int], ramp_mw_per_minute: float
) -> None:
    ppc = case30()
    ppc["gen"][:, 18] = 60
    savemat(tmp_path / "c.mat", {k: ppc[k] for k in ("baseMVA", "bus", "gen", "branch")} | version)

    assert {unit.ramp_mw_per_minute for unit in read_case(tmp_path / "c.mat").units} == {ramp_mw_per_minute}


def test_an_array_of_cases_in_a_mat_file_is_refused(tmp_path: Path) -> None:
    keys = ("baseMVA", "bus", "gen", "branch")
    cases = np.empty(2, [(key, object) for key in keys])
    cases[0] = cases[1] = tuple(case30()[key] for key in keys)
    savemat(tmp_path / "c.mat", {"mpc": cases})

    assert "mpc is an array of 2 cases; keep one" in faults(tmp_path / "c.mat")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 400 10", "1 5 10", "unit Coal at bus 11: its maximum (PMAX) of 5 MW is below its minimum"),
        ("0.11 0 300", "0.11 0 -300", "branch 2 (bus 12 to 13): its ratings and angle limits allow no flow"),
        ("0.11 0 300", "NaN 0 300", "mpc.branch row 2: BR_X is NaN"),
        ("0.11 0 300", "0,11 0 300", "grid.m, line 20: this row has 14 values, but the first has 13"),
        ("12 13 0 0.11", "12 99 0 0.11", "branch 2 ends at bus 99, which the case does not have"),
        ("13 1 40", "12 1 40", "bus 12 is listed 2 times"),
        ("23 1 50", "30 1 7 0 0 0 2 1 0 0 1 1 1;\n23 1 50", "the island of bus 30 has 7.10"),
        (
            GAS_COST,
            "1 0 0 3 0 0 100 4000 300 11000",
            "unit Gas at bus 21: its piecewise cost is not convex: the point at 100 MW",
        ),
        (GAS_COST, "1 0 0 3 0 0 100 4000 90 5000", "must rise in MW, but 90 follows 100 (mpc.gencost row 3)"),
        (GAS_COST, "1 0 0 4 0 0 100 4000 300 14000", "NCOST is 4, which does not fit"),
        (COAL_COST, "2 0 0 4 1 0.01 20 5 0 0", "polynomial of degree 3"),
        (COAL_COST, "2 0 0 3 -0.01 20 5 0 0 0", "the quadratic coefficient is -0.01"),
        (COAL_COST + ";", "", "mpc.gencost has 3 rows for the 4 rows of mpc.gen"),
        ("'Gas';", "", "mpc.gen_name has 3 names for the 4 rows"),
        ("1 1 -20 30", "1 1 40 30", "DC line 1: its maximum of 30 MW is below its minimum"),
        ("mpc.baseMVA = 100;", "", "mpc.baseMVA must be set"),
        ("};\n", "};\nmpc = scale_load(2, mpc);", "line 43: scale_load is unknown here"),
        ("};\n", "};\nfor i = 1:3\n mpc.bus(i, 3) = 0;\nend", "line 43: this code is not supported"),
        ("};\n", "};\nx = 1:1e12;", "line 43: the result is too large"),
        ("};\n", "", "the file ends inside a table"),
        (
            "};\n",
            "};\nmpc.reserves.req = [5];",
            'cannot represent mpc.reserves; to go on without, add "zonal_reserves" to leave_out',
        ),
        ("};\n", "};\nmpc.if.lims = [1 -5 5];", "mpc.if needs the tables map"),
        (
            "};\n",
            "};\nmpc.if.map = [1 1; 1 -9];\nmpc.if.lims = [1 -5 5];",
            "mpc.if.map row 2: there is no branch 9",
        ),
        ("};\n", "};\nmpc.dclinecost = [2 0 0 3 1 7 0];", "cannot represent the cost of DC line 1"),
    ],
)
def test_faults_are_named(tmp_path: Path, old: str, new: str, message: str) -> None:
    assert message in faults(study(tmp_path, case=edited(CASE, (old, new))))


def test_what_the_model_lacks_is_left_out_only_on_request(tmp_path: Path) -> None:
    loaded = load_study(study(tmp_path, 'leave_out = ["interfaces"]', CASE + "mpc.if.lims = [1 -5 5];"))

    assert "left out, as the settings ask: mpc.if" in loaded.notes[0]


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path: Path, seed: int) -> None:
    rng, refused = np.random.default_rng(seed), 0
    for _ in range(60):
        at = rng.integers(len(CASE))
        damage = rng.choice(["", "]", "'", "(", "-", "1e999", "{", ";", "=", " 0 ", ":", "NaN", "."])
        try:
            load_study(study(tmp_path, case=CASE[:at] + damage + CASE[at + rng.integers(4) :]))
        except InputError as error:
            refused += 1
            assert all(str(tmp_path) in fault for fault in error.faults)
    assert refused > 20
