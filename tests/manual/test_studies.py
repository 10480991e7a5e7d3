"""The manual's examples load."""

import re
from pathlib import Path

from tests.support.small_study import study
from tieline.study.load import load_study

MANUAL = (Path(__file__).parents[2] / "docs/studies.md").read_text("utf-8")


def test_the_examples_load(tmp_path: Path) -> None:
    keys, units = (re.search(rf"(?s)```{kind}\n(.*?)```", MANUAL)[1] for kind in ("toml", "csv"))
    (study(tmp_path, units=units) / "study.toml").write_text('units = "units.csv"\n' + keys)

    loaded = load_study(tmp_path)

    assert loaded.offer_settings["West"].template == "blend"
    assert loaded.regions["West"].grid.units.cost[0].slopes == (21.5,)
    assert loaded.regions["2"].grid.units.name == ("Gas",)
