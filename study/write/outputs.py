"""Writes a round's results into a folder."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from tieline.coordinator.export.files import schedule_files
from tieline.coordinator.export.report.document import DEFAULT_TITLE, Inside, report_html
from tieline.coordinator.rounds.result import RoundResult
from tieline.services.dispatch_results import TABLES, dispatch_notes, dispatch_tables, dispatch_warnings
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.files import write_file, writing
from tieline.shared.ledger.benefit import Benefit, regions_csv
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.offers.registry import Offer
from tieline.shared.statements import statement_csv
from tieline.study.write.split import folder_names

REPORT_FILE = "report.html"
SUMMARY_FILE = "summary.json"
_AC_NAMES = ("voltage_pu.csv", "reactive_mvar.csv", "allowance_pu.csv")
_FIXED_NAMES = (
    "schedule.csv",
    "schedule.json",
    "schedule.xml",
    "base.csv",
    "shift_deg.csv",
    *_AC_NAMES,
    "settlement.csv",
    "benefit.csv",
    REPORT_FILE,
    SUMMARY_FILE,
)
# The rest is for its owner alone.
_PASSED_ON = ("schedule.csv", "schedule.json", "schedule.xml", "base.csv", "shift_deg.csv", *_AC_NAMES)
_REGION_FILE = re.compile(rf"offers/[\w-]+\.json|({'|'.join(TABLES)}|statements)/[\w-]+\.csv")


def write_results(
    out: Path,
    interconnection: Interconnection,
    result: RoundResult,
    offers: Mapping[str, Offer],
    dispatches: Mapping[str, UnitDispatch],
    aggregate_seconds: Mapping[str, float],
    title: str = DEFAULT_TITLE,
    benefits: Mapping[str, Benefit] | None = None,
    true_saving: float | None = None,
) -> None:
    """Replaces whatever an earlier round wrote there. `title` heads the report."""
    created, names = datetime.now(UTC), folder_names(interconnection.region_ids)
    files = schedule_files(interconnection, result, created)
    files[REPORT_FILE] = study_report(interconnection, result, dispatches, title)
    files |= {f"offers/{names[region]}.json": offer.model_dump_json() for region, offer in offers.items()}
    for region, units in dispatches.items():
        tables = dispatch_tables(interconnection.horizon, units)
        files |= {f"{folder}/{names[region]}.csv": text for folder, text in tables.items()}
    for region, statement in result.settlement.items():
        files[f"statements/{names[region]}.csv"] = statement_csv(interconnection.horizon, statement)
    if benefits:
        files["benefit.csv"] = regions_csv(benefits, interconnection.currency)
    summary = result.model_dump(mode="json", exclude={"clear_seconds"})
    if true_saving is not None:
        summary["true_saving"] = true_saving
    summary["seconds"] = {"aggregate": dict(aggregate_seconds), "clear": result.clear_seconds}
    if notes := notes_on(interconnection, dispatches):
        summary["notes"] = notes
    summary["files"] = list(files)
    _remove_results(out)
    # The summary goes first, so that even after an interruption it lists all that there is to remove.
    for name, text in ({SUMMARY_FILE: json.dumps(summary, indent=1) + "\n"} | files).items():
        write_file(out / name, text.encode(), private=name not in _PASSED_ON)


def notes_on(interconnection: Interconnection, dispatches: Mapping[str, UnitDispatch]) -> list[str]:
    horizon = interconnection.horizon
    return [line for region, own in dispatches.items() for line in dispatch_notes(horizon, region, own)]


def study_report(
    interconnection: Interconnection, result: RoundResult, dispatches: Mapping[str, UnitDispatch], title: str
) -> str:
    """The coordinator's report, with the regions' stores, outages and the like, where they have any."""
    shown = {"stored_mwh", "off_slots", "outages", "consumption_mw", "shed_mw", "binding_interfaces"}
    shown |= {"starts", "starts_alone"}
    inside = Inside(
        {
            r: own.model_dump(mode="json", include=shown, exclude_defaults=True)
            for r, own in dispatches.items()
        },
        [
            line
            for r, own in dispatches.items()
            for line in dispatch_warnings(interconnection.horizon, r, own)
        ],
    )
    return report_html(interconnection, result, datetime.now(UTC), title, inside)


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
