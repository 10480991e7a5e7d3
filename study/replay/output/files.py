"""The tables, the rounds and the report that a replay writes for its reader."""

import csv
import io
import shutil
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import Any

from tieline.shared.files import writing
from tieline.shared.spreadsheet import as_text
from tieline.shared.web.document import assets, offline_document
from tieline.study.replay.output.folder import ReplayFolder
from tieline.study.replay.output.summary import Row, Summary, is_counted, no_trade_cost
from tieline.study.replay.records import ACTUAL, CENTRAL, CONTRACTS, ROUNDS, STAND_ALONE, Day, Options
from tieline.study.write.outputs import REPORT_FILE, SUMMARY_FILE, write_results

DAYS_FILE, ROUNDS_FOLDER = "days.csv", "rounds"


def cost_columns(options: Options, has_contracts: bool) -> list[str]:
    main, others = [STAND_ALONE, CENTRAL, ROUNDS], [*options.baseline_columns]
    others += [CONTRACTS] if has_contracts else []
    return [prefix + way for ways in (main, others) for prefix in ("", ACTUAL) for way in ways]


def day_costs(day: Day, columns: Iterable[str]) -> list[float | None]:
    """Contracts that are zero all day are stand-alone operation."""
    return [day.costs.get(name, day.costs.get(name.replace(CONTRACTS, STAND_ALONE))) for name in columns]


class DaysFile:
    """It grows as days end, in whichever order, and is sorted at last."""

    def __init__(self, folder: ReplayFolder, columns: Sequence[str]) -> None:
        self._folder, self._columns = folder, columns
        self.write([])

    def add(self, day: Day) -> None:
        self._folder.append(DAYS_FILE, _csv([self._cells(day)]))

    def write(self, days: Iterable[Day]) -> None:
        self._folder.write(DAYS_FILE, _csv([["date", *self._columns, "failure"], *map(self._cells, days)]))

    def _cells(self, day: Day) -> list[Any]:
        return [str(day.date), *day_costs(day, self._columns), "; ".join(day.failure.splitlines())]


def write_all(folder: ReplayFolder, summary: Summary, all_rounds: bool) -> None:
    tables = {
        "months": summary.months(),
        "regions": summary.regions(),
        "borders": summary.borders(),
        "ties": summary.ties(),
    }
    for name, rows in tables.items():
        folder.write(f"{name}.csv", _csv([rows[0], *(row.values() for row in rows)] if rows else []))
    whole = [day for day in summary.days if not day.failure]
    folder.join_ledgers([day.date for day in whole])
    _write_rounds(folder, summary.title, whole if all_rounds else summary.worst())
    folder.write(REPORT_FILE, _report(summary, tables))


def _write_rounds(folder: ReplayFolder, title: str, days: Sequence[Day]) -> None:
    """Each as `tieline solve` writes one, but for the offers. Those of an earlier report go."""
    with writing(rounds := folder.path / ROUNDS_FOLDER):
        for earlier in list(rounds.glob(f"????-??-??/*/{SUMMARY_FILE}")):
            shutil.rmtree(earlier.parent)
            if not any(earlier.parent.parent.iterdir()):
                earlier.parent.parent.rmdir()
    for day in days:
        for name, done in folder.rounds(day.date).items():
            write_results(
                rounds / str(day.date) / name,
                done.interconnection,
                done.result,
                {},
                done.dispatches,
                done.aggregate_seconds,
                title=f"{title}, {day.date}, {name}",
                benefits=done.benefits,
                true_saving=done.true_saving,
            )


def headline(summary: Summary) -> str:
    if not summary.counted:
        return "No day has figures."
    own, count = summary.totals()[0], len(summary.counted)
    share = "" if own["captured_percent"] is None else f", {own['captured_percent']:z.2f}% of the optimum's"
    return f"In {count} day{'s' if count > 1 else ''} the rounds saved {own['saving']:z,.0f}{share}."


def _report(summary: Summary, tables: dict[str, list[Row]]) -> str:
    days = summary.days
    data = tables | {
        "made": f"tieline {version('tieline')}",
        "dates": [str(day) for day in summary.dates],
        "currency": next((day.currency for day in days if day.currency), None),
        "knowledge": summary.knowledge,
        "has_actual": summary.has_actual,
        "has_contracts": any(CONTRACTS in day.costs for day in days),
        "warnings": summary.warnings(),
        "totals": summary.totals(),
        "no_trade_cost": sum(map(no_trade_cost, summary.counted)),
        "days": summary.by_day(),
        "deviation_mwh": sum(day.deviation_mwh for day in summary.counted),
        "notes": [[str(day.date), note] for day in days if is_counted(day) for note in day.notes],
        "worst": [{"date": str(day.date), "rounds": day.rounds} for day in summary.worst()],
    }
    plain = [
        headline(summary),
        summary.knowledge,
        *summary.warnings(),
        "Open this file in a browser with JavaScript to see the tables and charts.",
    ]
    return offline_document(f"{summary.title}: replay", assets(__package__, "report.js"), data, plain).html


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    def cell(value: Any) -> Any:
        return (
            f"{value:z.2f}"
            if isinstance(value, float)
            else as_text(value)
            if isinstance(value, str)
            else value
        )

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()
