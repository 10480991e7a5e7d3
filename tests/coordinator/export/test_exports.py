"""The schedule as CSV, JSON and an ENTSO-E document, and `tieline export`."""

import csv
import io
import json
import os
from pathlib import Path

import pytest
from lxml import etree
from typer.testing import CliRunner

from tests.support import rounds
from tests.support.one_bus import CABLE_CODE
from tests.support.rounds import CREATED, eic
from tieline.cli.main import app
from tieline.coordinator.export.entsoe import Header, market_document
from tieline.coordinator.export.files import schedule_files
from tieline.coordinator.export.schedule import ScheduleFile
from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Party
from tieline.shared.ties.schedule_document import document_contracts
from tieline.study.write.outputs import write_results

NAMES = {None: "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"}
AWKWARD_TIES = {"x" * 200: [1.0], "x" * 199 + "y": [2.0], "a\uffff": [3.0], "a": [4.0]}


def document(round, **header):
    return etree.fromstring(market_document(ScheduleFile.of(*round), Header(**header), CREATED).encode())


def texts(element, path):
    return [found.text for found in element.findall(path, NAMES)]


def export(*arguments):
    return CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False).stdout


def test_csv_has_a_time_column_and_fixed_decimals():
    assert schedule_files(*rounds.small(slot_minutes=15), CREATED)["schedule.csv"] == (
        "time,link,cable\n"
        "2030-06-03T00:00Z,30.000000,0.000000\n"
        "2030-06-03T00:15Z,100.000000,20.000000\n"
        "2030-06-03T00:30Z,-45.500000,0.000000\n"
    )


def test_no_name_in_a_csv_is_a_formula():
    names = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "'quoted", 'a,"b"', "<b>x</b>"]
    text = schedule_files(*rounds.traded(["A", "B"], {name: [1.0] for name in names}), CREATED)[
        "schedule.csv"
    ]

    assert next(csv.reader(io.StringIO(text)))[1:] == [f"'{name}" for name in names[:6]] + names[6:]


def test_json_stands_alone_and_keeps_every_digit():
    content = json.loads(schedule_files(*rounds.small(), CREATED)["schedule.json"])

    assert (content["format"], content["status"]) == (1, "traded")
    assert content["horizon"] == {"start": "2030-06-03T00:00:00Z", "slot_minutes": 60, "slots": 3}
    assert content["regions"][1] == {"id": "South", "eic": eic(2)}
    ends = {"id": "cable", "kind": "dc", "from_region": "North", "to_region": "South"}
    assert content["ties"][1] == ends | {"flow_mw": [1e-7, 20, 0]}


def test_a_refused_clearing_exports_the_reference_and_a_failed_round_nothing():
    content = json.loads(schedule_files(*rounds.refused("no"), CREATED)["schedule.json"])

    assert (content["status"], content["reason"], content["ties"][0]["flow_mw"]) == (
        "reference",
        "no",
        [5] * 3,
    )
    assert schedule_files(*rounds.refused(reference=False), CREATED) == {}


def test_the_document_gives_each_direction_its_own_series():
    root = document(rounds.small(slot_minutes=15))

    assert root.tag == f"{{{NAMES[None]}}}Schedule_MarketDocument"
    assert texts(root, "createdDateTime") == ["2030-06-02T12:30:15Z"]
    assert texts(root, "schedule_Time_Period.timeInterval/*") == ["2030-06-03T00:00Z", "2030-06-03T00:45Z"]
    assert texts(root, "TimeSeries/mRID") == [
        "link:forward",
        "link:reverse",
        "cable:forward",
        "cable:reverse",
    ]
    forward, reverse = root.findall("TimeSeries", NAMES)[:2]
    assert texts(forward, "out_Domain.mRID") == texts(reverse, "in_Domain.mRID") == [eic(1)]
    assert texts(forward, "in_Domain.mRID") == texts(reverse, "out_Domain.mRID") == [eic(2)]
    assert texts(forward, "Period/resolution") == ["PT15M"]
    assert texts(forward, "Period/Point/position") == ["1", "2", "3"]
    assert texts(forward, "Period/Point/quantity") == ["30.000000", "100.000000", "0.000000"]
    assert texts(reverse, "Period/Point/quantity") == ["0.000000", "0.000000", "45.500000"]


def test_no_two_schedules_share_an_id_unless_their_revisions_are_counted():
    all_rounds = rounds.small(), rounds.refused(), rounds.small(slot_minutes=5)
    alone = [texts(document(each), "mRID")[0] for each in all_rounds]
    counted = [texts(document(each, revision=n), "mRID") for n, each in enumerate(all_rounds, 1)]

    assert len(set(alone)) == 3
    assert texts(document(rounds.small()), "mRID") == alone[:1]
    assert counted[0] == counted[1] != counted[2]


def test_each_series_names_its_line_and_its_kind():
    public, result = rounds.small()
    changes = {"kind": "ac", "reactance_pu": 0.1}, {"eic": CABLE_CODE}
    ties = [tie.model_copy(update=change) for tie, change in zip(public.ties, changes, strict=True)]

    root = document((public.model_copy(update={"ties": ties}), result))

    lines = root.findall("TimeSeries/connectingLine_RegisteredResource.mRID", NAMES)[::2]
    assert [(line.text, line.get("codingScheme")) for line in lines] == [("link", "A02"), (CABLE_CODE, "A01")]
    assert texts(root, "TimeSeries/objectAggregation") == ["A07", "A07", "A09", "A09"]


def test_a_document_reads_back_as_the_contracts_of_its_schedule():
    public, result = rounds.small(slot_minutes=5)

    contracts, _ = document_contracts(etree.tostring(document((public, result))), public, "-")

    assert contracts.net_export_mw == {"North": [30, 120, -45.5], "South": [-30, -120, 45.5]}
    assert contracts.dc_flow_mw == {"link": [30, 100, -45.5], "cable": [0, 20, 0]}


@pytest.mark.parametrize(
    ("code", "cause"),
    [("10YDE-VE-------3", "region South: .* fails its check character"), (eic(1), "have the same EIC")],
)
def test_a_wrong_code_is_refused(code, cause):
    public, result = rounds.small()

    with pytest.raises(InputError, match=cause):
        document((public.replaced(regions=[public.regions[0], Party(id="South", eic=code)]), result))


def test_series_ids_stay_text_short_and_distinct():
    assert texts(document(rounds.hostile()), "TimeSeries/mRID")[::2] == [
        f"{n}:forward" for n in rounds.HOSTILE
    ]
    ids = texts(document(rounds.traded(["A", "B"], AWKWARD_TIES)), "TimeSeries/mRID")
    assert len(set(ids)) == 8
    assert max(map(len, ids)) == 60


def test_what_the_document_cannot_hold_is_named():
    public, result = rounds.small(slot_minutes=0.5)
    public = public.model_copy(update={"regions": [public.regions[0], Party(id="South")]})

    with pytest.raises(InputError, match=r"region South has no EIC code.*\n.*whole minutes"):
        document((public, result))
    assert list(schedule_files(public, result, CREATED)) == ["schedule.csv", "schedule.json"]


@pytest.mark.skipif(
    "ENTSOE_XSD" not in os.environ, reason="set ENTSOE_XSD to the folder of ENTSO-E's schemas"
)
def test_documents_are_valid_under_the_published_schema():
    schema = etree.XMLSchema(file=str(Path(os.environ["ENTSOE_XSD"], "iec62325-451-2-schedule_v5_2.xsd")))

    for round in (
        rounds.large(),
        rounds.hostile(),
        rounds.traded(["A", "B"], AWKWARD_TIES),
        rounds.traded(["A"], {}),
    ):
        schema.assertValid(document(round))
    schema.assertValid(root := document(rounds.small(), process="intraday", revision=999))
    root.find("type", NAMES).text = "no such code"
    assert not schema.validate(root)


@pytest.fixture
def results(tmp_path):
    write_results(
        tmp_path, *rounds.traded(["A", "B", "C"], {"ab": [1.0], "ac": [2.0], "bc": [3.0]}), {}, {}, {}
    )
    return tmp_path


def test_export_addresses_one_regions_ties(results):
    parties = ["--sender", "10XEXAMPLE-SENDL", "--receiver", "10XEXAMPLE-RECVN"]
    export(
        results,
        "--region",
        "C",
        *parties,
        "--process",
        "intraday",
        "--revision",
        2,
        "--out",
        results / "c.xml",
    )

    root = etree.parse(results / "c.xml")
    assert texts(root, "TimeSeries/mRID")[::2] == ["ac:forward", "bc:forward"]
    assert texts(root, "domain.mRID") == [eic(3)]
    assert [texts(root, f"{side}_MarketParticipant.mRID")[0] for side in ("sender", "receiver")] == parties[
        1::2
    ]
    assert texts(root, "process.processType") + texts(root, "revisionNumber") == ["A18", "2"]
    assert export(results / "schedule.json", "--format", "csv", "--region", "A").startswith("time,ab,ac\n")
    assert export(results, "--format", "json") == (results / "schedule.json").read_text()


@pytest.mark.parametrize(
    ("options", "edit", "cause"),
    [
        (["--region", "D"], None, "there is no region D; the regions are A, B, C"),
        (["--sender", "short"], None, "sender: .*'short'"),
        (["--sender", "10XEXAMPLE-SENDM"], None, "sender: .*fails its check character"),
        (["--revision", "0"], None, "revision: .*greater than or equal to 1"),
        ([], ('"slots": 1', '"slots": 2'), "tie ab has 1 values for 2 slots"),
        ([], ('"to_region": "B"', '"to_region": "Z"'), "tie ab: region Z is not listed"),
        ([], ('"format": 1', '"format": 2'), "format: Input should be 1"),
    ],
)
def test_export_names_what_is_wrong(results, options, edit, cause):
    if edit:
        (results / "schedule.json").write_text((results / "schedule.json").read_text().replace(*edit))

    with pytest.raises(InputError, match=cause):
        export(results, *options)


def test_a_replacement_takes_the_id_parties_and_next_revision_of_what_was_sent(results):
    sent, following = results / "sent.xml", results / "next.xml"
    export(results, "--sender", "10XEXAMPLE-SENDL", "--process", "intraday", "--out", sent)
    write_results(
        results, *rounds.traded(["A", "B", "C"], {"ab": [9.0], "ac": [2.0], "bc": [3.0]}), {}, {}, {}
    )

    export(results, "--replaces", sent, "--out", following)

    first, second = etree.parse(sent), etree.parse(following)
    for tag in ("mRID", "sender_MarketParticipant.mRID", "process.processType"):
        assert texts(first, tag) == texts(second, tag)
    assert {*texts(second, "revisionNumber"), *texts(second, "TimeSeries/version")} == {"2"}
    write_results(results, *rounds.small(), {}, {}, {})
    with pytest.raises(InputError, match="a revision must cover the same time"):
        export(results, "--replaces", sent)


def test_an_intraday_round_revises_the_days_document_and_repeats_its_other_slots(tmp_path):
    day, later = tmp_path / "day", tmp_path / "later"
    write_results(day, *rounds.traded(["A", "B"], {"ab": [1.0, -2.0, 3.0]}), {}, {}, {})
    rest = json.loads((day / "schedule.json").read_text())
    horizon = ScheduleFile(**rest).horizon
    rest["horizon"] |= {"start": horizon.labels()[2], "slots": 1}
    rest["ties"][0]["flow_mw"] = [-9.0]
    later.write_text(json.dumps(rest))

    export(later, "--replaces", day / "schedule.xml", "--out", tmp_path / "next.xml")

    first, second = etree.parse(day / "schedule.xml"), etree.parse(tmp_path / "next.xml")
    for tag in ("mRID", "schedule_Time_Period.timeInterval/start", "schedule_Time_Period.timeInterval/end"):
        assert texts(first, tag) == texts(second, tag)
    assert texts(second, "process.processType") + texts(second, "revisionNumber") == ["A18", "2"]
    assert list(map(float, texts(second, "TimeSeries/Period/Point/quantity"))) == [1, 0, 0, 0, 2, 9]


def test_export_of_a_failed_round_says_that_there_is_no_schedule(results):
    write_results(results, *rounds.refused(reference=False), {}, {}, {})

    with pytest.raises(InputError, match="it found no schedule"):
        export(results)
