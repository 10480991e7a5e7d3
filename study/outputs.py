"""Writes a round's results into a folder."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from tieline.coordinator.export.files import schedule_files
from tieline.coordinator.page.report import DEFAULT_TITLE, report_html
from tieline.coordinator.result import RoundResult
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.files import writing
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import Offer
from tieline.shared.spreadsheet import slots_csv
from tieline.study.split import folder_names

REPORT_FILE = "report.html"
SUMMARY_FILE = "summary.json"
_FIXED_NAMES = ("schedule.csv", "schedule.json", "schedule.xml", REPORT_FILE, SUMMARY_FILE)
_REGION_FILE = re.compile(r"offers/[\w-]+\.json|(dispatch|reserve-up|reserve-down)/[\w-]+\.csv")


def write_results(
    out: Path,
    interconnection: Interconnection,
    result: RoundResult,
    offers: Mapping[str, Offer],
    dispatches: Mapping[str, UnitDispatch],
    aggregate_seconds: Mapping[str, float],
    title: str = DEFAULT_TITLE,
) -> None:
    """Replaces whatever an earlier round wrote there. `title` heads the report."""
    created, names = datetime.now(UTC), folder_names(interconnection.region_ids)
    files = schedule_files(interconnection, result, created)
    files[REPORT_FILE] = report_html(interconnection, result, created, title)
    files |= {f"offers/{names[region]}.json": offer.model_dump_json() for region, offer in offers.items()}
    for region, units in dispatches.items():
        tables = {
            "dispatch": units.output_mw,
            "reserve-up": units.reserve_up_mw,
            "reserve-down": units.reserve_down_mw,
        }
        for folder, columns in tables.items():
            files[f"{folder}/{names[region]}.csv"] = slots_csv(interconnection.horizon, columns)
    summary = result.model_dump(mode="json", exclude={"clear_seconds"})
    summary["seconds"] = {"aggregate": dict(aggregate_seconds), "clear": result.clear_seconds}
    summary["files"] = list(files)
    _remove_results(out)
    # The summary goes first, so that even after an interruption it lists all that there is to remove.
    for name, text in ({SUMMARY_FILE: json.dumps(summary, indent=1) + "\n"} | files).items():
        with writing((out / name).parent):
            (out / name).write_bytes(text.encode())


def _remove_results(out: Path) -> None:
    """Removes an earlier round's files, which must not pass for a later one's, and none of the user's own."""
    with writing(out):
        for name in _region_files(out):
            (out / name).unlink(missing_ok=True)
            with suppress(OSError):  # unless it is empty
                (out / name).parent.rmdir()
        for name in _FIXED_NAMES:
            (out / name).unlink(missing_ok=True)


def _region_files(out: Path) -> list[str]:
    try:
        listed = json.loads((out / SUMMARY_FILE).read_bytes())["files"]
        return [name for name in listed if _REGION_FILE.fullmatch(name)]
    except (OSError, ValueError, KeyError, TypeError):  # there is none, or it is not ours
        return []
