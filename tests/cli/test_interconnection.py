"""`tieline interconnection`."""

import json

import pytest

from tests.support.one_bus import CODES, TIMES, case, run, study, table, triangle
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection
from tieline.study.load import load_study

HEAD = "id,kind,from_region,from_bus,to_region,to_bus,rating_mw,reactance_pu\n"
LINE = "x,ac,A,1,B,2,100,0.1\n"


@pytest.fixture
def write(tmp_path):
    def write(*tables, options=("--start", TIMES[0], "--slots", 3)):
        paths = [tmp_path / f"ties{number}.csv" for number in range(1, len(tables) + 1)]
        for path, text in zip(paths, tables, strict=True):
            path.write_text(text)
        return Interconnection.model_validate_json(run("interconnection", "write", *paths, *options).stdout)

    return write


def test_the_regions_own_lists_give_the_ties_of_the_whole_grid(tmp_path, write):
    lines = [(1, 2, 0.1, 60, 0), (2, 1, 0.2, 70, 0), (3, 1, -0.05, 0, 0)]
    grid = case([10, 50, 30], lines, [(3, 2, -20, 90)]).replace("70 0 0 0 0 1", "70 0 0 1.25 3 1")
    whole = load_study(study(tmp_path, grid)).interconnection
    lists = [run("interconnection", "borders", tmp_path / "grid.m", "--region", n).stdout for n in (2, 3, 1)]

    def figures(tie):
        way = 1 if tie.from_region < tie.to_region else -1
        ends = [(tie.from_region, tie.from_bus), (tie.to_region, tie.to_bus)][::way]
        return tie.kind, ends, sorted(way * mw for mw in tie.limits_mw), tie.reactance_pu, way * tie.shift_deg

    ties = write(*lists).ties
    assert sorted(map(figures, ties)) == sorted(map(figures, whole.ties))
    assert [tie.id for tie in ties] == ["1-1_2-2", "1-1_2-2_2", "2-2_3-3_dc", "1-1_3-3"]


def test_a_table_in_ohms_from_a_spreadsheet_with_terms(tmp_path, write):
    text = (
        "Name;Type;From region;From bus;To region;To bus;Rating (MW);X (ohm);kV;Loss factor\n"
        "'=x;AC;Nord;1;Süd;2;1.200,5;16;400;\ncable;HVDC;SÜD;3;nord;4;600;;;2,5%\n"
    )
    (tmp_path / "terms.toml").write_text(
        f"[regions.nord]\neic = '{CODES['A']}'\n[tie_contingencies.cable]\nshares = {{ '=x' = -1 }}"
    )
    options = "--start", "2030-07-01 00:00", "--time-zone", "Europe/Paris", "--terms", tmp_path / "terms.toml"

    agreed = write(text, options=options)

    line, cable = agreed.ties
    assert (line.id, line.limits_mw, line.reactance_pu) == ("=x", (-1200.5, 1200.5), 0.01)
    assert (cable.kind, cable.from_region, cable.loss_factor) == ("dc", "Süd", 0.025)
    assert [(region.id, region.eic) for region in agreed.regions] == [("Nord", CODES["A"]), ("Süd", None)]
    assert agreed.horizon.labels()[::23] == ["2030-06-30T22:00Z", "2030-07-01T21:00Z"]
    assert (agreed.tie_contingencies[0].shares, agreed.contracts.model_dump()) == ({"=x": -1}, {})


def test_two_ends_fill_each_others_gaps_and_the_tighter_rating_holds(write):
    (tie,) = write(HEAD + "x,ac,A,1,B,,100,0.1\n", HEAD + "X,,B,7.0,,,80,0.1005\n").ties

    assert (tie.from_region, tie.to_bus, tie.limits_mw, tie.reactance_pu) == ("A", "7", (-80, 80), 0.1)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ([LINE + LINE], "ties1.csv, row 3: tie x is already in row 2"),
        ([LINE.replace("0.1", "")], "ties1.csv, row 2: tie x: an AC tie needs a reactance_pu"),
        ([LINE.replace("100", "0")], "row 2: rating_mw is 0"),
        ([LINE.replace("ac", "cable")], "row 2: kind must be ac or dc"),
        ([LINE.replace("B,2", "B,")], "row 2: tie x: fill in to_bus"),
        ([LINE.replace("B", "a")], "row 2: tie x: both ends lie in region A"),
        ([LINE, "x,ac,B,2,A,1,100,0.2\n"], "ties2.csv, row 2: .*ties1.csv, row 2.* 0.1 there and 0.2 here"),
        ([LINE, "y,ac,B,2,A,1,100,0.1\n"], "tie y has the ends of tie x"),
    ],
)
def test_a_faulty_table_is_refused_by_row(write, tables, cause):
    with pytest.raises(InputError, match=cause):
        write(*(HEAD + rows for rows in tables))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--start", "2030-01-01"], "has no offset"),
        (["--start", "2030-10-27 02:30", "--time-zone", "Europe/Paris"], "the clocks change"),
        (["--start", TIMES[0], "--slots", 0], "slots"),
    ],
)
def test_a_doubtful_horizon_is_refused(write, options, cause):
    with pytest.raises(InputError, match=cause):
        write(HEAD + LINE, options=options)


def test_listing_borders_asks_which_areas_are_the_regions_own(tmp_path):
    grid = study(tmp_path, case([1, 2], [(1, 2, 0.1, 60, 0)])) / "grid.m"

    with pytest.raises(InputError, match="say with --area which of these are region North's own: 1, 2"):
        run("interconnection", "borders", grid, "--region", "North")
    with pytest.raises(InputError, match="no line in service leaves area 1, 2"):
        run("interconnection", "borders", grid, "--region", "North", "--area", 1, "--area", 2)


def test_check_gives_the_digests_and_refuses_a_mistyped_code(tmp_path, write):
    agreed, path = write(HEAD + LINE), tmp_path / "interconnection.json"
    path.write_text(agreed.model_dump_json())

    assert agreed.horizon_digest()[:16] in run("interconnection", "check", tmp_path).stdout
    content = agreed.model_dump(mode="json")
    content["regions"][0]["eic"] = CODES["A"].replace("VE", "EV")
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"region A: the EIC 10YDE-EV-------2 fails its check character"):
        run("interconnection", "check", path)


def test_the_next_day_takes_its_own_outages_contracts_and_starting_flow(tmp_path):
    standing = triangle(
        {"ramp_mw_per_hour": 9}, tie_states={"bc": {"out_slots": [1, 3]}, "dc": {"initial_mw": 1}}
    )
    (tmp_path / "interconnection.json").write_text(standing.model_dump_json())
    (tmp_path / "contracts.csv").write_text(table({"dc": [0, 5, 6, 7]}))
    outages = tmp_path / "outages.csv"
    outages.write_text(
        f"tie,start,end,limit_mw\nAB,{TIMES[3]},,\ndc,{TIMES[0]},{TIMES[3]},30\ndc,,{TIMES[2]},20\n"
    )
    options = "--start", TIMES[1], "--outages", outages, "--contracts", tmp_path / "contracts.csv"

    done = run("interconnection", "day", tmp_path, *options, "--initial", "dc=-4")

    day = Interconnection.model_validate_json(done.stdout)
    assert day.model_dump()["tie_states"] == {
        "ab": {"out_slots": [3]},
        "bc": {"out_slots": [2]},
        "dc": {"min_mw": [-20, -30, None], "max_mw": [20, 30, None], "initial_mw": -4},
    }
    assert (day.contracts.dc_flow_mw, day.digest()) == ({"dc": [5, 6, 7]}, standing.digest())
    assert "tie bc: its outages" in done.stderr and "initial_mw" not in done.stderr
    outages.write_text(f"id,start,end\nzz,,\nab,{TIMES[1]},{TIMES[0]}\n")
    with pytest.raises(InputError, match=r"row 2: unknown tie 'zz'.*\n.*row 3: .* before it starts"):
        run("interconnection", "day", tmp_path, *options)
