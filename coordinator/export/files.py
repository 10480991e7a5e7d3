"""The files in which a round is passed on. They hold nothing that is private to a region."""

from datetime import datetime

from tieline.coordinator.export.entsoe import Header, market_document, market_document_faults
from tieline.coordinator.export.schedule import ScheduleFile
from tieline.coordinator.result import RoundResult
from tieline.shared.interconnection import Interconnection


def schedule_files(
    interconnection: Interconnection, result: RoundResult, created: datetime
) -> dict[str, str]:
    """By name, the schedule in each format that can hold it. A failed round has none."""
    if result.schedule is None:
        return {}
    schedule = ScheduleFile.of(interconnection, result)
    files = {"schedule.csv": schedule.as_csv(), "schedule.json": schedule.as_json()}
    if not market_document_faults(schedule):
        files["schedule.xml"] = market_document(schedule, Header(), created)
    return files
