"""A round as one HTML file that works offline."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from tieline.coordinator.export.files import schedule_files
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.rounds.verdict import gains, verdict
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.web.document import assets, offline_document

DEFAULT_TITLE = "Tie-line schedule"


@dataclass(frozen=True)
class Inside:
    """What a study, unlike a coordinator, knows of the regions' own equipment."""

    by_region: dict[str, dict[str, Any]] = field(default_factory=dict)  # as inside.js reads it
    warnings: list[str] = field(default_factory=list)


def round_scripts() -> list[str]:
    """The views of a round, for the report and for the coordinator's page."""
    return assets(__package__, "diagram.js", "settlement.js", "round.js")


def report_html(
    interconnection: Interconnection,
    result: RoundResult,
    created: datetime,
    title: str = DEFAULT_TITLE,
    inside: Inside | None = None,
) -> str:
    """Holds what the coordinator knows, less the offers and the boundary angles, which no chart shows."""
    inside, flows_only = inside or Inside(), {"angle_rad"}
    unshown: dict[str, Any] = {
        "schedule": flows_only,
        "clearing": {"schedule": True, "islands": True, "prices": {"__all__": {"angle_per_rad_hour"}}},
        "base": {"schedule": flows_only},
    }
    data = {
        "made": f"tieline {version('tieline')}, {created.astimezone(UTC):%Y-%m-%d %H:%M} UTC",
        "interconnection": interconnection.model_dump(mode="json", exclude={"reference": flows_only}),
        "result": result.model_dump(mode="json", exclude=unshown),
        "files": schedule_files(interconnection, result, created),
        "inside": inside.by_region,
        "warnings": inside.warnings,
    }
    plain = [
        *gains(result),
        *verdict(result),
        *inside.warnings,
        "Open this file in a browser with JavaScript to see the charts.",
    ]
    scripts = [*round_scripts(), *assets(__package__, "report.js")]
    return offline_document(title, scripts, data, plain).html
