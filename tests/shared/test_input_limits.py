"""Input past a stated limit is refused, and input within it is read, under a cap on memory and time."""

import io
import json
import re
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from tests.support.small_study import LOAD, assert_same, faults, study
from tieline.shared.files import decode
from tieline.shared.messages.wire import MAX_REGIONS, MAX_SLOTS, MAX_TIES
from tieline.shared.ties import checks
from tieline.study.load import load_study

CAP_MB, CAP_CPU_SECONDS = 1_000, 60
CAPPED = f"""
import resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_DATA, ({CAP_MB} * 10**6,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, ({CAP_CPU_SECONDS},) * 2)
from tieline.shared.errors import InputError
from tieline.shared.files import read_interconnection
from tieline.study.load import load_study
for path in map(Path, sys.argv[1:]):
    try:
        (read_interconnection if path.suffix == ".json" else load_study)(path)
        print("read")
    except InputError as error:
        print(error.faults[0])
"""


def workbook(rows=(), **cells):
    book = openpyxl.Workbook()
    for row in [*(line.split(",") for line in LOAD.split()), *rows]:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(content := io.BytesIO())
    return content.getvalue()


def ring(path, slots, terms, with_contracts=False):
    """The most regions and ties. Its groups and contingencies name `terms` ties."""
    regions, idle = [f"R{i}" for i in range(MAX_REGIONS)], [0.0] * slots
    ties = [
        {"id": f"t{i}", "kind": "dc", "from_region": regions[i % MAX_REGIONS], "from_bus": "a"}
        | {"to_region": regions[(i + 1) % MAX_REGIONS], "to_bus": "b", "min_mw": -9, "max_mw": 9}
        for i in range(MAX_TIES)
    ]
    members = terms // MAX_TIES - 1
    content = {
        "regions": [{"id": id} for id in regions],
        "ties": ties,
        "horizon": {"start": "2030-01-01T00:00Z", "slot_minutes": 5, "slots": slots},
        "tie_contingencies": [
            {"tie": f"t{i}", "shares": {f"t{(i + MAX_REGIONS) % MAX_TIES}": 1}} for i in range(MAX_TIES)
        ],
        "tie_groups": {
            f"g{i}": {"ties": {f"t{(i + k) % MAX_TIES}": 1 for k in range(members)}, "max_mw": 50}
            for i in range(MAX_TIES)
        },
    }
    if with_contracts:
        content["reference"] = {"flow_mw": {tie["id"]: idle for tie in ties}, "angle_rad": {}}
        one, minus_one = [1] * slots, [-1] * slots
        content["contracts"] = {"net_export_mw": {"R0": one, "R1": minus_one}, "dc_flow_mw": {"t0": one}}
    path.write_text(json.dumps(content))
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="it caps a process's memory")
def test_large_inputs_under_a_cap(tmp_path):
    huge = study(tmp_path / "huge")
    with (huge / "load.csv").open("a") as file:
        file.truncate(206_000_000)
    bomb = io.BytesIO()
    with (
        zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a", "w") as file,
    ):
        file.writelines(bytes(10**6) for _ in range(301))
    later = [[f"2030-03-{day:02}T{hour:02}:00Z", 1, 2] for day in range(4, 32) for hour in range(24)][3:]
    slots = checks.MAX_FLOWS // MAX_TIES
    expected = {
        study(tmp_path / "stray", "horizon.slots = 3", load=workbook(later, XFD2="x", XFC900000=1)): "read",
        huge: "load.csv: it is larger than the limit of 100 MB",
        study(
            tmp_path / "cells", load="time,1,2\n" + ("1," * 99 + "\n") * 130_000
        ): "more cells than the limit",
        study(
            tmp_path / "ragged", load="time,1" + ",x" * 9_000 + "\n" + "1\n" * 9_000
        ): "more cells than the limit",
        study(tmp_path / "rows", load="time,1,2\n" + "1\n" * 1_200_000): "more rows than the limit",
        study(tmp_path / "bomb", load=bomb.getvalue()): "unpacked, it is larger than the limit of 300 MB",
        study(tmp_path / "deep", "x = " + "[" * 5_000 + "]" * 5_000): "it is nested too deeply",
        study(tmp_path / "dotted", "x." * 500_000 + "x = 1"): "it is nested too deeply",
        ring(tmp_path / "long.json", MAX_SLOTS, 4_000): "exceed the limit of 600,000 flows",
        ring(tmp_path / "dense.json", slots, 8_000): "exceeds the limit of 6,666 for 300 slots",
        ring(tmp_path / "most.json", slots, 6_000, with_contracts=True): "read",
    }

    done = subprocess.run([sys.executable, "-P", "-c", CAPPED, *expected], capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    pairs = zip(expected.values(), done.stdout.splitlines(), strict=True)
    assert [said for wanted, said in pairs if wanted not in said] == []


def test_a_stray_cell_changes_nothing(tmp_path):
    clean = load_study(study(tmp_path))

    assert_same(load_study(study(tmp_path, load=workbook(XFD1="x", XFD3=7))).regions, clean.regions)


def with_stored_value(content, stored):
    """As a spreadsheet saves the formula in D2 or B3."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            text = re.sub(
                r'(<c r="(?:D2|B3)")(><f>.*?</f>)<v ?/?>(</v>)?', stored, source.read(name).decode()
            )
            target.writestr(name, text)
    return result.getvalue()


def test_a_formula_needs_its_stored_value(tmp_path):
    clean, uncalculated = load_study(study(tmp_path)), workbook(B3="=100+20")

    assert "Sheet: the formulas in B3 have no stored value" in faults(study(tmp_path, load=uncalculated))
    for content in (
        with_stored_value(uncalculated, r"\1\2<v>120</v>"),
        with_stored_value(workbook(D2='=""'), r'\1 t="str"\2<v></v>'),
    ):
        assert_same(load_study(study(tmp_path, load=content)).regions, clean.regions)


@pytest.mark.parametrize("text", ["é", "name;€\nŒuvre;5\n", "Süd,Île\n", 'a = "l’eau"'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_text_is_read_in_the_usual_encodings(text, encoding):
    assert decode(text.encode(encoding)) == text
