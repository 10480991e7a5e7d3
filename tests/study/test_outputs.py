"""The folder of results, and the summary in the terminal."""

import json

import pytest

from tests.support import rounds
from tieline.cli.summary import print_round
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.errors import InputError
from tieline.study.write.outputs import write_results

DISPATCH = UnitDispatch(
    output_mw={"=Secret": [1.5, 2, 3]},
    reserve_up_mw={"=Secret": [4, 5, 6]},
    reserve_down_mw={"=Secret": [7, 8, 9]},
    cost=98765.4,
)


def listing(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def test_dispatch_and_reserves_are_written_and_kept_out_of_the_report(tmp_path):
    write_results(tmp_path, *rounds.small(), {}, {"North": DISPATCH}, {"North": 1.5})

    for folder, first in (("dispatch", "1.500000"), ("reserve-up", "4.000000"), ("reserve-down", "7.000000")):
        lines = (tmp_path / folder / "North.csv").read_text().splitlines()
        assert lines[:2] == ["time,'=Secret", f"2030-06-03T00:00Z,{first}"]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format"], summary["seconds"]) == (1, {"aggregate": {"North": 1.5}, "clear": 0.25})
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Secret" not in report
    assert "98765" not in report


def test_a_real_day_gets_its_tables_and_its_warnings(tmp_path):
    write_results(tmp_path, *rounds.small(slot_minutes=30), {}, {"North": rounds.REAL_DAY}, {})

    def lines(folder):
        return (tmp_path / folder / "North.csv").read_text().splitlines()

    assert lines("dispatch")[1] == "2030-06-03T00:00Z,0.000000,-4.000000"
    assert lines("stored-energy")[3] == "2030-06-03T01:00Z,11.000000"
    assert lines("commitment")[:3] == ["time,coal", "2030-06-03T00:00Z,0", "2030-06-03T00:30Z,1"]
    assert lines("outages")[:2] == ["time,kind,id,limit_mw", "2030-06-03T00:30Z,branch,'=9,80.0"]
    assert json.loads((tmp_path / "summary.json").read_text())["notes"] == [
        "Region North sheds load: 2.25 MWh at bus 12, up to 3.00 MW in slots 2-3.",
        "Store <b>pond</b> of region North charges and discharges at once, up to 2.00 MW in slot 2.",
        "Interface west of region North binds in slot 3.",
    ]


def test_an_earlier_rounds_files_go_and_the_users_own_stay(tmp_path):
    write_results(tmp_path, *rounds.settled(), {}, {"N": DISPATCH, "S": rounds.REAL_DAY}, {})
    (tmp_path / "dispatch" / "mine.csv").write_text("mine")

    write_results(tmp_path, *rounds.refused(reference=False), {}, {}, {})

    assert listing(tmp_path) == ["dispatch", "dispatch/mine.csv", "report.html", "summary.json"]


@pytest.mark.parametrize("summary", ['{"files": ["../kept.csv", "notes.txt"]}', '{"files": 3}', "[]", "{"])
def test_a_foreign_summary_removes_nothing_else(tmp_path, summary):
    (out := tmp_path / "out").mkdir()
    for path in (kept := [tmp_path / "kept.csv", out / "notes.txt"]):
        path.touch()
    (out / "summary.json").write_text(summary)

    write_results(out, *rounds.small(), {}, {}, {})

    assert all(path.exists() for path in kept)


def test_a_regions_name_cannot_leave_the_folder(tmp_path):
    names = ["../../up", "a/b", "A/B"]
    write_results(tmp_path, *rounds.traded(names, {"t": [0.0] * 3}), {}, dict.fromkeys(names, DISPATCH), {})

    assert listing(tmp_path / "dispatch") == ["A-B-2.csv", "a-b.csv", "up.csv"]


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (out := tmp_path / "a-file").touch()

    with pytest.raises(InputError, match="a-file: cannot be written"):
        write_results(out, *rounds.small(), {}, {}, {})


def test_the_terminal_shows_names_as_they_are(capsys):
    print_round(*rounds.traded(["[red]A[/red]", ":smile:"], {"[/t]": [100.0, -20.0]}))

    row, *verdict = capsys.readouterr().out.splitlines()[1:]
    assert row.split() == ["[/t]", "[red]A[/red]", ":smile:", "-20.0", "40.0", "100.0", "slot", "1"]
    assert verdict[-1] == "Saving over the reference: 1,234.00 confirmed, 1,200.00 promised."
