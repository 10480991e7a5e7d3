"""docs/reference.md says what the code says."""

import re
import runpy
import typing

import pytest
from pydantic import BaseModel

from tests.manual.pages import ROOT
from tieline.coordinator.server.settings import CoordinatorSettings
from tieline.services.inputs.folder import RegionSettings
from tieline.services.server.settings import RegionServiceSettings
from tieline.study.load.settings import StudySettings

WRITER = runpy.run_path(str(ROOT / ".ci/reference.py"))
PAGE = WRITER["PAGE"].read_text("utf-8")


def keys_in(kind):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield name
            yield from keys_in(field.annotation)
    for inner in typing.get_args(kind):
        yield from keys_in(inner)


def test_the_page_is_current():
    assert WRITER["page"]() == PAGE, "run `make reference`"


@pytest.mark.parametrize("file", [StudySettings, RegionSettings, RegionServiceSettings, CoordinatorSettings])
def test_it_has_every_key_at_every_depth(file):
    assert [key for key in keys_in(file) if not re.search(rf"[`.]{key}[`.]", PAGE)] == []


def test_a_key_with_no_description_is_refused():
    with pytest.raises(ValueError, match=r"Undescribed: .* under limit_mw"):
        list(WRITER["described_fields"](Undescribed))


class Undescribed(BaseModel):
    name: str
    """What it is called."""
    limit_mw: float
