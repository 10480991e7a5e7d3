"""The ENTSO-E documents of a day's rounds, as a receiver sees them one after another."""

from lxml import etree
from pytest import approx

from tests.support import grid
from tests.support.cluster import tieline
from tieline.services.inputs.forecast.stated import Forecast
from tieline.shared.messages.timeline import spelled


def texts(path, tag):
    return [found.text for found in etree.parse(path).findall("/".join(f"{{*}}{t}" for t in tag.split("/")))]


def test_an_intraday_round_revises_the_document_of_its_day(cluster, day, tmp_path):
    command = "coordinator", "round", cluster.coordinator.folder, "--horizon", day.horizon_digest(), "--out"
    tieline(*command, tmp_path / "day")
    dearer = Forecast(series={"unit_cost_per_mwh": {name: [99] * 3 for name in grid.UNITS["1"]}})
    cluster.operators["1"].upload(cluster.upload("1", day, forecast=dearer))

    tieline(*command, tmp_path / "later", "--from", spelled(day.horizon.times()[1]))

    first, second = (tmp_path / name / "schedule.xml" for name in ("day", "later"))
    for tag in ("mRID", "schedule_Time_Period.timeInterval/start", "schedule_Time_Period.timeInterval/end"):
        assert texts(first, tag) == texts(second, tag) != []
    assert texts(first, "process.processType") + texts(second, "process.processType") == ["A01", "A18"]
    assert int(*texts(second, "revisionNumber")) == int(*texts(first, "revisionNumber")) + 1
    before, after = (
        [*map(float, texts(each, "TimeSeries/Period/Point/quantity"))] for each in (first, second)
    )
    assert after[::3] == before[::3] and after[1::3] != approx(before[1::3], abs=1)
    assert cluster.operator.schedule_file(day.horizon_digest(), "xml") == second.read_text()
    tieline("export", tmp_path / "later", "--out", again := tmp_path / "again.xml")
    assert texts(again, "process.processType") == ["A18"]
