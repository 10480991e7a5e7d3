"""RAW files as PSS/E writes them, against costs found by hand.

Bus 1 has a unit at 10 and bus 3 one at 50, beside 100 MW of load. Line 1-3 (x = 0.2, 30 MW) and the path
1-2-3 (0.1 each) share a transfer equally, so 60 MW can cross, and the hour costs 5,000 − 40 · 60.
"""

import math

import pytest
from pytest import approx

from tests.services.inputs.grid.grids import cost, notes, with_settings
from tests.support.small_study import edited, faults
from tieline.services.inputs.formats import read_case
from tieline.services.inputs.formats.psse.records import split_fields

LATER = "area two_terminal vsc correction multi_terminal group zone transfer owner facts"


def raw(revision=33, **sections):
    new = revision >= 34
    shunt, name = "0,0," * (revision == 30), "' '," * new

    def line(ends, x, mw):
        return f"{ends},'1',0,{x},0,{name}{mw},0,0{',0' * 9 * new},0,0,0,0,1"

    def unit(bus):
        return f"{bus},'1',0,0,9,-9,1,0,{'0,' * (revision == 35)}100,0,1,0,0,1,1,100,200,0"

    data = {
        "bus": f"1,'A',230,3,{shunt}1,1,1,1,0\n2,'B',230,1,{shunt}1,1,1,1,0\n3,'C',230,2,{shunt}2,1,1,1,0",
        "load": "3,'1',1,2,1,100,0",
        **({"shunt": ""} if revision > 30 else {}),
        "generator": f"{unit(1)}\n{unit(3)}",
        "branch": "\n".join([line("1,2", 0.1, 500), line("2,3", 0.1, 400), line("1,3", 0.2, 30)]),
        **({"switch": ""} if new else {}),
        "transformer": "",
        **dict.fromkeys((LATER.replace("vsc", "vsc switched") if revision == 30 else LATER).split(), ""),
        **dict.fromkeys(["switched", "gne", "machine"] * (revision > 30) + ["substation"] * new, ""),
    } | sections
    head = f"0,100,{revision}\n\n\n" + "0 / solver\n" * new
    return head + "".join(f"{text}\n".lstrip("\n") + "0 / end\n" for text in data.values()) + "Q\n"


@pytest.fixture
def study(tmp_path):
    def written(text):
        (tmp_path / "grid.raw").write_text(text)
        return with_settings(tmp_path / "grid.raw", units="name,cost_per_mwh\n1-1,10\n3-1,50\n")

    return written


def crossing(mw):
    return approx(5000 - 40 * mw)


@pytest.mark.parametrize("revision", range(30, 36))
def test_every_revision(study, revision):
    assert cost(study(raw(revision))) == crossing(60)


@pytest.mark.parametrize("head", ["0, 100.0 / PSS/E-30.3 WED", "0 100 /PSS(tm)E-30", "0,100"])
def test_revision_30_has_no_field_for_it_and_keeps_shunts_with_buses(study, head):
    folder = study(edited(raw(30), ("0,100,30", head), ("'C',230,2,0", "'C',230,2,4")))

    assert cost(folder) == approx(2600 + 4 * 50)
    assert ("states no revision" in notes(folder)) == (head == "0,100")


@pytest.mark.parametrize(
    "name",
    ["FORLI'   ", "FORLI'", "L'AQUILA", "'T HARDE", "D' ANNA ", "L'/EAU ", "A'B'C' ", 'PIPE 12"', "A, B/C"],
)
def test_quotes_in_names(name):
    expected = ["4", name.strip(), "230", "1", "2"]

    assert split_fields(f"4,'{name}', 230,'1 ',2") == expected
    assert split_fields(f"4, '{name}' ,230,' 1',2 / the owner's, 'new'") == expected


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("4 'O'HARA ' 230 '1 '", ["4", "O'HARA", "230", "1"]),
        ("4 'FORLI'  ' 230 1", ["4", "FORLI'", "230", "1"]),
        ("4 'A' ' ' 'B,C' / it's", ["4", "A", "", "B,C"]),
        ("4,'O''HARA',,''", ["4", "O'HARA", "", ""]),
        ("4,\"O'HARA\",O'HARA", ["4", "O'HARA", "O'HARA"]),
        ("4,'OPEN,230,1", None),
    ],
)
def test_other_ways_to_quote(line, fields):
    assert split_fields(line) == fields


@pytest.mark.parametrize("limits", [",9999,-9999", ",99999.0,-99999", ",10000,-10000", ",999,-999", ",,", ""])
def test_a_placeholder_minimum_lets_no_unit_consume(study, limits):
    text = edited(raw(), ("100,200,0\n0", f"100{limits}\n0"), ("2,1,100,0", "2,1,20,0"))

    assert cost(folder := study(text)) == approx(20 * 10)
    assert "minimum output of these units is a placeholder" in notes(folder)


def test_a_real_negative_minimum_and_an_unlimited_rating_stay(study):
    text = edited(raw(), ("100,200,0\n0", "100,Inf,-15\n0"), ("2,1,100,0", "2,1,20,0"), (",400,", ",9999,"))
    folder = study(text)

    assert cost(folder) == approx(35 * 10 - 15 * 50)
    assert read_case(folder / "grid.raw").branches[1].max_mw == math.inf


def test_a_unit_at_a_load_bus_runs_with_a_note(study):
    folder = study(edited(raw(), ("'C',230,2", "'C',230,1")))

    assert cost(folder) == crossing(60)
    assert "PSS/E ignores them, but here they run: 3-1" in notes(folder)


def test_a_rated_jumper_keeps_its_rating(study):
    """With no reactance from 1 to 2, two thirds of a transfer pass it."""
    assert cost(study(edited(raw(), ("0,0.1,0,500", "0,0,0,50")))) == crossing(75)


def test_a_star_leg_of_zero(study):
    """The legs are 0.2, 0 and 0.1, so a new path from 1 to 3 takes a third, up to its rating of 25 MW."""
    windings = "\n".join(f"1,0,0,{mw}" for mw in (90, 25, 90))
    text = raw(transformer=f"1,3,4,'T',1,1,1\n0,0.2,100,0,0.1,100,0,0.3,100\n{windings}")

    assert cost(study(edited(text, ("3,'C'", "4,'D',20,1,1\n3,'C'")))) == crossing(75)


@pytest.mark.parametrize(
    ("revision", "tap", "table", "factor"),
    [
        (33, "0.95,0,0", "7, 0.9,2.0, 1.0,1.0, 0,0", 1.5 * 0.95),
        (30, "1.2,0,0", "7, 0.9,2.0, 1.1,1.5", 1.5 * 1.2),
        (33, "1,0,-10", "7, -20,1.6, 0,1.0, 20,1.2", 1.3),
        (34, "1,0,0", "7, -20,1.6,0, 0,1.1,0.5, 20,1.2,0, 0,0,0", 1.1 + 0.5 * 0.02 / 0.4),
        (
            35,
            "1,0,5",
            "7" + "".join(f",{t},1,0" for t in range(-6, 0)) + "\n0,1,0, 10,3,0, 0,0,0\n8,1,1,0",
            2,
        ),
    ],
)
def test_impedance_correction(study, revision, tap, table, factor):
    winding = f"{tap},90,0,0{',0' * 9 * (revision > 33)},0,0,{'0,' * (revision == 35)}1.1,0.9,1.1,0.9,33,7"
    text = raw(revision, transformer=f"1,3,0,'T',1,1,1\n0.02,0.4,100\n{winding}\n1,0", correction=table)

    branch = read_case(study(text) / "grid.raw").branches[-1]

    assert branch.susceptance_mw_per_rad == approx(100 / 0.4 / factor)


def substation(states, terminals="1,1,'M','1'\n1,1,'B',2,'1'\n1,2,'B',3,'1'", second_node=1):
    nodes = f"1,'BAR',1,1\n2,'BAY',1,{second_node}\n3,'SPARE',1,1"
    switches = "\n".join(f"1,{node},'1','Q',2,{state},1,0.0001" for node, state in enumerate(states, 2))
    return f"1,'HILL',0,0,0.1\n{nodes}\n0 / nodes\n{switches}\n0 / switches\n{terminals}\n0 / terminals"


@pytest.mark.parametrize("revision", [34, 35])
@pytest.mark.parametrize(
    ("data", "transfer_mw", "note"),
    [
        (substation([1, 0]), 60, ""),
        (substation([2, 1]), 60, ""),
        (substation([0, 1]), 100, "disconnect: branch 1-3-1"),
        (substation([1, 1], second_node=0), 100, "disconnect: branch 1-3-1"),
        (substation([0, 1], "1,2,'B',3,'1'"), 100, "disconnect: branch 1-3-1"),
        (substation([0, 1], "1,2,'M','1'\n1,1,'B',2,'1'\n1,1,'B',3,'1'"), 0, "disconnect: unit 1-1"),
        (substation([0, 1], "1,2,'M','1'\n1,2,'B',3,'1'"), 30, "split off the buses 1-node-2"),
    ],
    ids=["closed", "stuck", "open", "dead-node", "only-that-end", "unit", "split"],
)
def test_breakers_in_substations(study, revision, data, transfer_mw, note):
    folder = study(raw(revision, substation=data))

    assert cost(folder) == crossing(transfer_mw)
    assert note in notes(folder) if note else "breakers" not in notes(folder)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited(raw(), ("'B',230", "'B,230")), "line 5: its quotes do not pair up"),
        (raw(35, substation=substation([1], "1,8,'M','1'")), "node 8 is not in its substation's nodes"),
        (raw(35, substation=substation([0])).partition("0 / switches")[0], "is it cut short?"),
    ],
    ids=["quote", "node", "cut"],
)
def test_faults_are_named(study, text, message):
    assert message in faults(study(text))
