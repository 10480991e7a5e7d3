"""The page on a real day: its examples load, and it names every key and column."""

import re

from tests.manual.pages import blocks, text_of
from tests.support.small_study import study
from tieline.services.inputs.day.outage_lists import COLUMNS
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.inputs.grid.equipment import TABLES
from tieline.services.inputs.settings import SeriesSettings
from tieline.study.load import load_study

PAGE = text_of("docs/studies.md#A real day")


def test_the_examples_are_one_study(tmp_path):
    tables = dict(re.findall(r"(?s)`(\w+)\.csv`\n```csv\n(.*?)```", PAGE))

    loaded = load_study(study(tmp_path, re.search(r"(?s)```toml\n(.*?)```", PAGE)[1], **tables))

    assert [store.name for data in loaded.regions.values() for store in data.stores] == ["Battery", "Lake"]
    assert loaded.interconnection.tie_states["dc-1"].max_mw == [10, None, None]


def test_the_python_example_runs():
    names = {}

    exec(blocks("docs/api.md#Python", "python")[0], names)

    assert names["larger"].stores.energy_mwh.tolist() == [800]
    assert (len(names["study"].outages), len(names["calm"].outages)) == (1, 0)
    assert names["dear"].series("unit_cost_per_mwh")["City coal"].tolist() == [90] * 24


def test_every_key_and_column_is_described():
    text = "".join(
        text_of(f"docs/{page}.md") for page in ("studies", "commitment", "operations", "reference")
    )
    keys = [
        *SeriesSettings.model_fields,
        *COLUMNS,
        *(k for t in TABLES.values() for k in t.layout.columns),
    ]
    keys += Forecast.model_fields.keys() - Forecast().model_dump().keys() - {"in_force"}

    assert [key for key in keys if not re.search(rf"[`.]{key}`", text)] == []
