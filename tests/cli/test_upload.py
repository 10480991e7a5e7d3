"""`tieline region upload` with a real day, against a region's own process."""

import pytest
from typer.testing import CliRunner

from tests.services.inputs.day.test_solved import STORE, chain
from tests.support.real_day import by_slot, outages
from tieline.cli.main import app
from tieline.services.client import RegionClient
from tieline.study.demo import split_study
from tieline.study.demo.parties import LocalParty, free_ports, introduce, running


@pytest.mark.service
def test_uploads_reach_the_dispatch(tmp_path):
    chain(tmp_path / "study", "offer.patterns = 4")
    agreed, folders = split_study(tmp_path / "study", tmp_path / "parties")
    urls = (f"https://127.0.0.1:{port}" for port in free_ports(len(folders)))
    introduce(folders, dict(zip(folders, urls, strict=True)))
    folder = folders["region:1"]
    (tmp_path / "out.csv").write_text(outages(("unit", "Cheap", 0, 1)))
    (tmp_path / "stores.csv").write_text(STORE + "Lake,2,0,40,50,0,1,1,0")
    (tmp_path / "least.csv").write_text(by_slot({"Local": [0, 0, 7]}))

    def upload(*options):
        return CliRunner().invoke(app, ["region", "upload", str(folder), "--no-wait", *map(str, options)])

    with (
        running([LocalParty("region:1", folder, {"workers": 1})]),
        RegionClient.from_folder(folder) as client,
    ):
        first = upload("--outages", tmp_path / "out.csv", "--storage", tmp_path / "stores.csv")
        second = upload(
            "--amend", "--initial-mwh", "lake=25", "--series", f"unit_min_mw={tmp_path / 'least.csv'}"
        )
        refused = upload("--branch-out", "ac-3")
        output_mw = client.dispatch(agreed.horizon_digest()).output_mw

    assert (first.exit_code, second.exit_code) == (0, 0)
    assert "tie ac-3 joins two regions: a tie's outage is public" in f"{refused.output}{refused.exception}"
    # The region serves its own 60 MW, and spends the lake while its cheap unit is out.
    assert output_mw["Cheap"] == pytest.approx([0, 60, 53], abs=1e-3)
    assert output_mw["Local"] == pytest.approx([35, 0, 7], abs=1e-3)
    assert output_mw["Lake"] == pytest.approx([25, 0, 0], abs=1e-3)
