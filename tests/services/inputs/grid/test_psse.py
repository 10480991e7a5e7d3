"""PSS/E RAW files, against PowSyBl's own import and DC power flow."""

import math
import re
from pathlib import Path

import pypowsybl
import pytest
from pytest import approx

from tests.support.small_study import edited, faults, power_flow_mw, whole_grid
from tieline.services.inputs.formats import read_case
from tieline.study.load import load_study


def raw(revision: int = 33, **sections: str) -> str:
    """A case with every winding and impedance code, laid out for one revision."""
    new = revision >= 34

    def ratings(normal: int, emergency: int) -> str:
        return f"{normal},0,{emergency}" + ",0" * 9 * new

    def line(ends: str, x: float, status: int = 1) -> str:
        name = "' '," * new
        return f"{ends},0.01,{x},0,{name}{ratings(300, 330)},0,0,0,0,{status},1,0,1,1"

    def winding(tap: str, normal: int = 200) -> str:
        return f"{tap},{ratings(normal, 0)},0,0,{'0,' * (revision == 35)}1.1,0.9,1.1,0.9,33,0,0,0,0"

    def unit(name: str, mw: int, status: int = 1) -> str:
        extra = "0," * (revision == 35)
        return f"{name},{mw},0,99,-99,1,0,{extra}100,0,1,0,0,1,{status},100,400,5,{extra}1,1"

    data = {
        "BUS": "1,'ONE, A/B',400,3,1,7,1,1,0\n2,'TWO',400,1,1,7,1,1,0\n3,'THREE',220,2,2,7,1,1,0\n"
        "4,'FOUR',220,1,2,8,1,1,0\n5,'FIVE',20,1,2,8,1,1,0",
        "LOAD": "4,'1',1,2,8,150,0,0,0,0,0,1,1\n4,'2',0,2,8,999,0,0,0,0,0,1,1\n5,'1',1,2,8,30,0,0,0,0,0,1,1",
        "FIXED SHUNT": "",
        "GENERATOR": "\n".join([unit("1,'G1'", 140), unit("3,'1 '", 40), unit("3,'2 '", 70, status=0)]),
        "BRANCH": "\n".join([line("1,2,'A'", 0.05), line("3,4,'1'", 0.08), line("3,4,'2'", 0.01, status=0)]),
        **({"SYSTEM SWITCHING DEVICE": ""} if new else {}),
        "TRANSFORMER": "\n".join(
            [
                f"2,3,0,'1',2,2,1,0,0,2,'kV',1,1,1\n0,0.12,300\n{winding('410,0,4')}\n225,0",
                f"1,4,0,'1',1,1,1,0,0,2,'pu',1,1,1\n0.002,0.2,100\n{winding('1.05,0,0')}\n0.95,0",
                "2,4,5,'T',3,3,1,0,0,2,'three',1,1,1\n9e5,0.1,300,4e5,0.15,100,3e5,0.2,100,1,0",
                *(
                    winding(tap, mw)
                    for tap, mw in (("1.02,410,0", 300), ("1,230,-3", 250), ("0.98,21,0", 60))
                ),
            ]
        ),
    }
    later = "AREA,TWO-TERMINAL DC,VSC DC LINE,IMPEDANCE CORRECTION,MULTI-TERMINAL DC,MULTI-SECTION LINE,ZONE"
    later += ",INTER-AREA TRANSFER,OWNER,FACTS DEVICE,SWITCHED SHUNT,GNE"
    later += ",INDUCTION MACHINE" * (revision > 32) + ",SUBSTATION" * new
    data |= dict.fromkeys(later.split(","), "")
    data |= {name.replace("_", " ").replace("TERMINAL", "-TERMINAL"): text for name, text in sections.items()}
    head = (
        f"0,200,{revision},0,0,50 / made up\n\n\n"
        + "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n" * new
    )
    return (
        head
        + "".join(f"{text}\n".lstrip("\n") + f"0 / END OF {name} DATA\n" for name, text in data.items())
        + "Q\n"
    )


def written(tmp_path: Path, text: str) -> Path:
    (tmp_path / "case.raw").write_text(text)
    return tmp_path / "case.raw"


@pytest.mark.parametrize("revision", [32, 33, 35])
def test_flows_equal_powsybls(tmp_path: Path, revision: int) -> None:
    path = written(tmp_path, raw(revision))
    network = pypowsybl.network.load(path)
    pypowsybl.loadflow.run_dc(network, pypowsybl.loadflow.Parameters(distributed_slack=False))
    expected_mw = {id[2:].strip(): mw for id, mw in network.get_branches().p1.dropna().items() if mw}
    expected_mw |= {
        f"2-4-5-T-w{n}": network.get_3_windings_transformers()[f"p{n}"].iloc[0] for n in (1, 2, 3)
    }

    assert power_flow_mw(whole_grid(read_case(path)), {"1-G1": 140, "3-1": 40}) == approx(
        expected_mw, abs=1e-6
    )


@pytest.mark.parametrize(
    "text",
    [
        raw(32),
        raw(34),
        "@! a heading\n" + raw(35).replace("\n1,2,'A'", "\n@! I, J, CKT\n1,2,'A'"),
        re.sub(r" / END.*", "", raw()),
        raw().replace(",", " ").replace("ONE ", "ONE,").replace("\n", "\r\n"),
        edited(raw(), ("1,2,'A',0.01,0.05,0,300,0,330,0,0,0,0,1,1,0,1,1", "1,-2,A,,5E-2,,300,,330")),
        raw().partition("0 / END OF AREA")[0],
    ],
    ids=["32", "34", "35", "bare-terminators", "blanks", "defaults-and-metered-end", "no-later-sections"],
)
def test_spellings_give_the_same_case(tmp_path: Path, text: str) -> None:
    assert read_case(written(tmp_path, text)) == read_case(written(tmp_path, raw()))


def test_limits_loads_and_dc_lines(tmp_path: Path) -> None:
    text = raw(
        34,
        LOAD="4,'1',1,2,8,100,0,7,0,3,0,1,1,0,20,0,1",
        FIXED_SHUNT="4,'1',1,2.5,0",
        SYSTEM_SWITCHING_DEVICE="3,4,'@1',0.0001,500" + ",0" * 11 + ",1",
        TWOTERMINAL_DC="'LCC',2,5,400,500\n1,2\n3,2",
        VSC_DC_LINE="'VSC',1,1\n2,1,1,300,1,0,0,0,150\n4,2,1,40,1,0,0,0,160",
    )
    case = read_case(written(tmp_path, edited(text, ("'three',1", "'three',3"))))
    branches = {branch.id: branch for branch in case.branches}

    assert (case.buses[3].load_mw, case.buses[3].shunt_mw) == (110, -17.5)
    assert [(u.name, u.min_mw, u.max_mw, u.in_service) for u in case.units[1:]] == [
        ("3-1", 5, 400, True),
        ("3-2", 5, 400, False),
    ]
    assert [(branches[id].max_mw, branches[id].emergency_mw) for id in ("1-2-A", "2-3-1", "3-4-@1")] == [
        (300, 330),
        (200, 200),
        (500, 500),
    ]
    assert [branches[f"2-4-5-T-w{n}"].in_service for n in (1, 2, 3)] == [True, True, False]
    assert [(d.id, d.from_bus, d.to_bus, d.min_mw, d.max_mw) for d in case.dc_lines] == [
        ("LCC", "1", "3", 0, 200),
        ("VSC", "2", "4", -150, 150),
    ]


def test_a_study_takes_costs_from_a_units_table_and_regions_from_zones(tmp_path: Path) -> None:
    assert "no cost is given for these units: 1-G1, 3-1" in faults(written(tmp_path, raw()))
    (tmp_path / "units.csv").write_text("name,cost_per_mwh,ramp_mw_per_minute\n1-G1,20,3\n3-1,45,\n")
    (tmp_path / "study.toml").write_text('case = "case.raw"\nunits = "units.csv"\nregions_from = "zone"')

    loaded = load_study(tmp_path)

    assert [tie.id for tie in loaded.interconnection.ties] == [
        "ac-3-4-1",
        "ac-1-4-1",
        "ac-2-4-5-T-w2",
        "ac-2-4-5-T-w3",
    ]
    assert [cost.slopes for cost in loaded.regions["7"].grid.units.cost] == [(20,), (45,)]
    assert loaded.regions["7"].grid.units.ramp_mw_per_minute.tolist() == [3, math.inf]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw(29), "line 1: the file states revision 29"),
        (raw()[:600], "is it cut short?"),
        (edited(raw(), ("0.01,0.05", "0.01,x")), "line 19: field 5 should be a number, not 'x'"),
        (edited(raw(), ("'THREE',220", "'THREE',0")), "bus 3 has a base of 0 kV"),
        (raw(FACTS_DEVICE="'F1',1,2,1\n'STATCOM',1,0,1"), "cannot represent series FACTS device F1; "),
        (raw(MULTITERMINAL_DC="'M',1,1,0,1\n1\n1"), "cannot represent multi-terminal DC line M"),
        (raw(INDUCTION_MACHINE="4,'1',1"), "cannot represent induction machine 4-1"),
        (raw().replace(",33,0,0,0,0\n225", ",33,1,0,0,0\n225"), "table 1, which 2-3-1 uses, is not in"),
    ],
    ids=lambda value: value[:30] if len(value) < 99 else "",
)
def test_faults_are_named(tmp_path: Path, text: str, message: str) -> None:
    assert message in faults(written(tmp_path, text))
