"""A round as one HTML file that works offline."""

from datetime import UTC, datetime
from importlib.metadata import version

from tieline.coordinator.export.files import schedule_files
from tieline.coordinator.result import RoundResult
from tieline.coordinator.verdict import verdict
from tieline.shared.interconnection import Interconnection
from tieline.shared.page.document import assets, offline_document

ROUND_SCRIPTS = ("diagram.js", "round.js")
DEFAULT_TITLE = "Tie-line schedule"


def report_html(
    interconnection: Interconnection, result: RoundResult, created: datetime, title: str = DEFAULT_TITLE
) -> str:
    """Holds what the coordinator knows, less the offers and the boundary angles, which no chart shows."""
    flows_only = {"angle_rad"}
    unshown = {"schedule": True, "prices": {"__all__": {"angle_per_rad_hour"}}}
    data = {
        "made": f"tieline {version('tieline')}, {created.astimezone(UTC):%Y-%m-%d %H:%M} UTC",
        "interconnection": interconnection.model_dump(mode="json", exclude={"reference": flows_only}),
        "result": result.model_dump(mode="json", exclude={"schedule": flows_only, "clearing": unshown}),  # type: ignore[arg-type]
        "files": schedule_files(interconnection, result, created),
    }
    plain = [*verdict(result), "Open this file in a browser with JavaScript to see the charts."]
    return offline_document(title, assets(__package__, *ROUND_SCRIPTS, "report.js"), data, plain).html
