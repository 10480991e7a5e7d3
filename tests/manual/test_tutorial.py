"""Runs the commands of docs/tutorial.md, with each service as a process on loopback."""

import csv
import os
import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from pytest import approx

from tests.manual.pages import blocks
from tests.support.cluster import tieline, until
from tests.support.forked import Forked
from tests.support.one_bus import columns
from tieline.shared.messages.interconnection import Interconnection
from tieline.study.demo.parties import free_ports

DOCS = Path(__file__).parents[2] / "docs"
LATER = "docs/tutorial.md#A timetable, an outage and an invoice"


def succeeds(words):
    with suppress(AssertionError):
        tieline(*words)
        return True


@pytest.mark.service
def test_three_companies_get_from_their_own_cases_to_an_invoice(tmp_path, monkeypatch):
    shutil.copytree(DOCS / "tutorial", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    ports, page = free_ports(4), "docs/tutorial.md#Three companies"
    script = "".join(blocks(page, "sh") + blocks(LATER, "sh"))
    script = re.sub(r":840(\d)", lambda found: f":{ports[int(found[1])]}", script)
    printed, is_early = "", False

    with ExitStack() as services:
        for line in filter(None, script.splitlines()):
            program, *words = shlex.split(line, comments=True)
            if program == "kill":
                services.close()
            elif program == "sleep":
                is_early = True  # so the commands up to the next of the shell's wait for their services
            elif program != "tieline":
                subprocess.run(line, shell=True, check=True)
                is_early = False
            elif words[-1] == "&":
                *words, _, log, _ = words
                service = Forked(words, os.environ | {"TIELINE_WORKERS": "1"}, tmp_path / log)
                services.callback(service.wait)
                services.callback(service.terminate)
            elif words[0] == "health" or (is_early and words[1] in ("upload", "schedule")):
                until(lambda words=words: succeeds(words), line)
            else:
                printed += tieline(*words)

    for shown in blocks(page, "text"):
        assert shown.strip() in printed
    assert "City-201_North-102,ac,North,102,City,201,-160,160,0.05,0" in Path("north-ties.csv").read_text()
    base, schedule = (columns(Path("results", name)) for name in ("base.csv", "schedule.csv"))
    base_mw, traded_mw = (
        [a + b for a, b in zip(flow["City-201_North-102"], flow["Coast-301_North-103"], strict=True)]
        for flow in (base, schedule)
    )
    assert base_mw == approx([20, 40, 40, 40], abs=0.01)
    assert max(traded_mw) == approx(220, abs=0.01)  # cheap hydro fills the group's limit
    rows = list(csv.DictReader(Path("results", "settlement.csv").read_text().splitlines()))
    assert [row["region"] for row in rows] == ["North", "City", "Coast"]
    assert sum(float(row["payment"]) for row in rows) == approx(0, abs=1e-6)
    assert min(float(row["gain"]) for row in rows) >= 0 < sum(float(row["gain"]) for row in rows)
    invoices = [
        list(csv.DictReader(path.read_text().splitlines())) for path in Path("hub/invoices").glob("*.csv")
    ]
    assert sum(float(row["amount"]) for own in invoices for row in own) == approx(0, abs=1e-6)
    assert "refund" in {row["kind"] for own in invoices for row in own} and len(invoices) == 3
    assert (
        "EUR to region North." in printed and "EUR" in Path("city/invoices/invoice-1-City.html").read_text()
    )


def test_the_reference_pages_file_is_valid():
    (example,) = blocks("docs/interconnection.md", "json")

    agreed = Interconnection.model_validate_json(example)

    assert agreed.flow_limits_mw(agreed.ties[0])[1].tolist() == [150, 100, 0]
