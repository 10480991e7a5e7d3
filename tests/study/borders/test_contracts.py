"""Contracts from tables, interconnection files and ENTSO-E documents."""

import pytest

from tests.support.one_bus import CABLE_CODE, CODES, TIMES, case, study, table, triangle
from tieline.shared.errors import InputError
from tieline.shared.tables.spelling import Spelling
from tieline.study import central
from tieline.study.borders.contracts import read_contracts
from tieline.study.load import load_study

AGREED = {"net_export_mw": {"A": [30.5, 0, -20], "B": [-30.5, 0, 20]}, "dc_flow_mw": {"dc": [10, 0, 0]}}
HUB = "10YEU-CONT-SYNC0"


@pytest.fixture
def read(tmp_path):
    def read(text, agreed=None, notes=None, **spelling):
        path = tmp_path / "contracts.txt"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_contracts(path, agreed or triangle(), Spelling(**spelling), notes).model_dump()

    return read


def series(source, sink, quantities, business="A06", *, more="", step="PT60M", unit="MAW"):
    points = quantities if isinstance(quantities, dict) else dict(enumerate(quantities, 1))
    return (
        f"<TimeSeries><mRID>{source}{sink}{business}{len(more)}</mRID><businessType>{business}</businessType>"
        f"<in_Domain.mRID>{CODES.get(sink, sink)}</in_Domain.mRID>"
        f"<out_Domain.mRID>{CODES.get(source, source)}</out_Domain.mRID>"
        f"{more}<measurement_Unit.name>{unit}</measurement_Unit.name>"
        f"<Period><timeInterval><start>{TIMES[0]}</start><end>{TIMES[3]}</end></timeInterval>"
        f"<resolution>{step}</resolution>"
        + "".join(
            f"<Point><position>{n}</position><quantity>{q}</quantity></Point>" for n, q in points.items()
        )
        + "</Period></TimeSeries>"
    )


def document(*all_series, end=TIMES[3]):
    interval = "schedule_Time_Period.timeInterval"
    return (
        '<Schedule_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:0">'
        f"<{interval}><start>{TIMES[0]}</start><end>{end}</end></{interval}>"
        f"{''.join(all_series)}</Schedule_MarketDocument>"
    )


def with_process(text, process):
    return text.replace(
        "<schedule_Time", f"<process.processType>{process}</process.processType><schedule_Time", 1
    )


def published(*all_series, kind="A09"):
    """As the Transparency Platform has it."""
    text = document(*all_series).replace("<schedule_Time", f"<type>{kind}</type><schedule_Time", 1)
    for old, new in (
        ("Schedule_", "Publication_"),
        ("schedule_Time_P", "p"),
        ("measurement", "quantity_Measure"),
    ):
        text = text.replace(old, new)
    return text


def contract(source, sink, quantities, kind, business="A06"):
    named = f"<contract_MarketAgreement.type>{kind}</contract_MarketAgreement.type>"
    return series(source, sink, quantities, business, more=named).replace("<mRID>", f"<mRID>{kind}")


ON_DC = "<objectAggregation>A09</objectAggregation>"
ON_LINE = "<connectingLine_RegisteredResource.mRID>{}</connectingLine_RegisteredResource.mRID>"
CABLE, BACK = series("A", "B", [10, 0, 0], more=ON_DC), series("B", "A", [0, 0, 20])
SPELLINGS = {
    "plain": table({"A": [30.5, 0, -20], "B": [-30.5, 0, 20], "C": [0, 0, 0], "dc": [10, 0, 0]}),
    "empty cells": table({"a (MW)": [30.5, "", -20], "Region B": [-30.5, "", 20], "DC": [10, "", ""]}),
    "codes": table({CODES["A"]: [30.5, 0, -20], CODES["B"]: [-30.5, 0, 20], "dc": [10, 0, 0]}),
    "a German spreadsheet": (
        "Zeit (UTC);A;B;dc\r\n04.03.2030 00:00;30,5;-30,5;10\r\n04.03.2030 01:00;0;0;0\r\n"
        "04.03.2030 02:00;-20;20;0\r\n"
    ).encode("utf-16"),
    "a schedule": table({"ab": [15.5, 1, -20], "bc": [-5, 1, 0], "ca": [-5, 1, 0], "dc": [10, 0, 0]}),
    "an interconnection": triangle(contracts=AGREED).model_dump_json(),
    "borders": document(series("A", "B", [20.5, 0, 0]), BACK, CABLE, series("A", "A", [9] * 3, "A02")),
    "transit": document(series("A", "C", [20.5, 0, 0]), series("C", "B", [20.5, 0, 0]), BACK, CABLE),
    "totals beside details": document(
        series("A", "B", [30.5, 0, 0], "A05"), series("B", "A", [0, 0, 20], "A05"), BACK, CABLE
    ),
    "netted totals beside those of trade": document(
        series("A", "B", [30.5, 0, -20], "B63"), series("A", "B", [7, 7, 7], "A05"), BACK, CABLE
    ),
    "an intraday total": with_process(document(series("A", "B", [20.5, 0, 0]), BACK, CABLE), "A18"),
    "net positions": document(
        series("A", HUB, [30.5, 0, -20], "B09"), series(HUB, "B", [30.5, 0, -20], "B09"), CABLE
    ),
    "variable blocks": document(
        series("A", "B", {1: 20.5, 5: 0}, more="<curveType>A03</curveType>", step="PT15M"), BACK, CABLE
    ),
    "energy by the half hour": document(
        series("A", "B", [10, 10.5, 0, 0, 0, 0], step="PT30M", unit="MWH"), BACK, CABLE
    ).encode("utf-16"),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=list(SPELLINGS))
def test_every_spelling_gives_the_same_contracts(read, text):
    assert read(text, date_order="day-first") == AGREED


@pytest.mark.parametrize(
    ("text", "mw"),
    [
        (published(contract("A", "C", [5, 6, 7], "A01"), contract("C", "A", [0, 1, 0], "A01")), [5, 5, 7]),
        (published(contract("A", "C", [5, 6, 7], "A01"), contract("A", "C", [1, 1, 1], "A07")), [6, 7, 8]),
        (published(contract("A", "C", [5, 6, 7], "A01"), contract("A", "C", [9, 0, 9], "A05")), [9, 0, 9]),
        (
            published(
                contract("A", "C", [5, 6, 7], "A01"),
                contract("A", "C", [9, 9], "A05").replace(TIMES[3], TIMES[2]),
            ),
            [9, 9, 7],
        ),
        (
            published(
                *(contract("A", HUB, [mw] * 3, kind, "B09") for mw, kind in ((5, "A01"), (8, "A05"))),
                contract(HUB, "C", [8] * 3, "A05", "B09"),
                kind="A25",
            ),
            [8, 8, 8],
        ),
    ],
    ids=["both ways", "day-ahead and intraday", "and the total", "a total of some hours", "net positions"],
)
def test_published_contracts_add_up_unless_their_total_is_there(read, text, mw):
    assert read(text) == {"net_export_mw": {"A": mw, "C": [-each for each in mw]}}


def test_slots_with_no_row_are_zero_and_that_is_said(read):
    notes = []

    assert read(table({"dc": [7, 8]}), notes=notes) == {"dc_flow_mw": {"dc": [7, 8, 0]}}
    assert "no row for slot 3, so the contracts are zero there" in notes[0]


def test_hourly_contracts_hold_for_shorter_slots(read):
    halves = triangle(horizon={"start": TIMES[1], "slot_minutes": 30, "slots": 3})

    assert read(table({"dc": [7, 8, 9]}), halves) == {"dc_flow_mw": {"dc": [8, 8, 9]}}


def test_a_dc_flow_counts_once_and_at_its_sending_end(read):
    lossy, line = triangle({"loss_factor": 0.1, "eic": CABLE_CODE}), ON_LINE.format(CABLE_CODE)
    received, sent = series("B", "A", [9] * 3, "B67", more=line), series("B", "A", [10] * 3, "B68", more=line)
    expected = {"net_export_mw": {"B": [10] * 3, "A": [-10] * 3}, "dc_flow_mw": {"dc": [-10] * 3}}

    assert read(document(received), lossy) == read(document(received, sent), lossy) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table({"A": [0, 5, 5], "B": [0, -4, -5]}), rf"sum to 1 MW, not zero, in slot 2 \({TIMES[1]}\)"),
        (table({"dc": [0, 0, 51]}), "tie dc is to carry 51 MW in slot 3 .* outside -50.0 to 50.0"),
        (table({"A": [0, 201, 0], "B": [0, -201, 0]}), "net export is to be 201 MW in slot 2 .* allow 200"),
        (table({"D": [0, 0, 0]}), "unknown region or DC tie 'D'"),
        (table({"A": [0, 0, 0], "ab": [0, 0, 0]}), "no contract is made on ab"),
        (table({"A": [0, "n/a", 0]}), "row 3, column 'A': 'n/a' is not a number"),
        (table({"A": [0, 0, 0]}).replace("03-04", "03-05"), f"no row for {TIMES[0]}"),
        (triangle().model_dump_json(), "holds no contracts"),
        (document(BACK, end=TIMES[2]), "leaves out slot 3"),
        (document(BACK, BACK), "is given 2 times"),
        (document(series("A", HUB, [1] * 3)), f"no region has the EIC {HUB}"),
        (document(series("A", "B", [1, 1])), "position 3 of 3 is missing"),
        (document(series("A", "B", [1] * 4)), "position '4' is not one of the period's 3"),
        (document(series("A", "B", [1, "1,5", 1])), "position 2: the quantity '1,5'"),
        (document(series("A", "B", [1] * 3, "A26")), "business type 'A26'"),
        (document(series("A", "B", [1] * 3, unit="MAR")), "unit 'MAR'"),
        (document(series("A", "B", [1] * 3, step="P1M")), "resolution 'P1M'"),
        (document(series("A", "C", [1] * 3, more=ON_DC)), "there are 0 DC ties between regions A and C"),
        (document(series("A", "B", [1] * 3, more=ON_LINE.format(CABLE_CODE))), "give that tie its `eic`"),
        (document(series("A", "B", [0, 300, 0])), "is to be 300 MW in slot 2"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]>" + document(), "no DOCTYPE"),
        ("<Acknowledgement_MarketDocument/>", "not a Schedule_MarketDocument"),
        (with_process(document(BACK), "A02"), "process type A02 .* only changes"),
        (with_process(document(BACK), "A19"), "process type A19 .* only changes"),
        (published(BACK, kind="A11"), "type 'A11' is no commercial schedule"),
        (published(contract("A", "C", [1] * 3, "A07")), "only intraday contracts"),
        (document(BACK)[:-9], "not valid XML"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_refusal_names_the_file_and_the_cause(read, text, cause):
    with pytest.raises(InputError, match=rf"contracts\.txt.*{cause}"):
        read(text)


def test_contracts_must_fit_outages_and_groups(read):
    text = table({"A": [150] * 3, "B": [-150] * 3})
    group = {"ties": {"ab": 1, "ca": -1}, "max_mw": 120}

    with pytest.raises(InputError, match=r"150 MW in slot 3 .* allow 100 MW"):
        read(text, triangle(tie_states={"ab": {"out_slots": [3]}}))
    with pytest.raises(InputError, match=r"likewise in slots 2-3.* groups.* allow 120 MW"):
        read(text, triangle(tie_groups={"out of A": group}))


def test_a_study_with_contracts_never_solves_the_whole_grid(tmp_path, monkeypatch):
    keys = 'contracts = "contracts.csv"\n[regions.1]\nname = "North"'
    grid, contracts = case([10, 50], ac=[(1, 2, 0.1, 60, 0)]), table({"1": [5] * 3, "2": [-5] * 3})
    monkeypatch.delattr(central, "WholeSystem")

    agreed = central.with_reference(load_study(study(tmp_path, grid, keys, contracts=contracts)))

    assert (agreed.reference, agreed.contracts.net_export_mw) == (None, {"2": [-5] * 3, "North": [5] * 3})


def test_reference_flows_that_physics_forbids_become_contracts(tmp_path):
    grid = case([10, 50], ac=[(1, 2, 0.1, 60, 0), (1, 2, 0.2, 60, 0)])
    flows = table({"ac-1": [10] * 3, "ac-2": [20] * 3})

    agreed = central.with_reference(load_study(study(tmp_path, grid, 'reference = "flows.csv"', flows=flows)))

    assert (agreed.reference, agreed.contracts.net_export_mw) == (None, {"1": [30] * 3, "2": [-30] * 3})
